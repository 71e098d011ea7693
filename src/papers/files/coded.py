"""Readings in the form that a series needs: each meter and each time once, and rows of numbers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.errors import MOST_LISTED, counted, listed

# The columns that tell one meter from another.
METER_IDENTITY = ["name", "measurement_type", "element_type", "element", "side"]


@dataclass(frozen=True, eq=False)
class Rows:
    """Some readings."""

    labels: pd.Index
    position: Indices
    """It grows from the first row of the source to the last."""
    entry: Indices
    """The row of the table of meters."""
    value: Vector
    std_dev: Vector

    def __len__(self) -> int:
        return len(self.entry)

    def __getitem__(self, rows: Indices | slice) -> "Rows":
        return Rows(*(column[rows] for column in vars(self).values()))


class CodedReadings(ABC):
    meters: pd.DataFrame
    """The distinct meters, each labelled as its first reading is."""
    counts: Indices
    """How often each of them is read."""
    times: pd.Index | None
    sizes: Indices
    """The number of readings in each snapshot."""
    in_order: bool
    """Whether the source has its readings snapshot by snapshot."""

    @abstractmethod
    def pieces(self) -> Iterator[Rows]:
        """Yield all readings, in the order of the source."""

    @abstractmethod
    def labels(self, position: Indices) -> pd.Index:
        """Return those of the readings at these positions."""

    @abstractmethod
    def divided(self, edges: Indices) -> Callable[[int], Rows]:
        """Return a function from k to the readings of the snapshots from ``edges[k]`` to the next.

        They come snapshot by snapshot, and within each in the order of the source.
        """


class MarkedRows:
    """The number of some rows, and the labels of the first few."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[tuple[int, Hashable]] = []

    def add(self, labels: pd.Index, position: Indices, marked: Mask) -> None:
        rows = np.flatnonzero(marked)
        self.count += len(rows)
        if len(rows):
            rows = rows[np.argsort(position[rows], kind="stable")[:MOST_LISTED]]
            self._first += zip(position[rows].tolist(), labels[rows], strict=True)
            self._first = sorted(self._first, key=lambda pair: pair[0])[:MOST_LISTED]

    @property
    def labels(self) -> list[Hashable]:
        return [label for _, label in self._first]

    def listed(self) -> str:
        return listed(self.labels, self.count)

    def counted(self) -> str:
        return counted("row", "rows", self.labels, self.count)
