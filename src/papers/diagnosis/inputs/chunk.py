"""The readings of consecutive snapshots, one by one and on common meters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.meter_list import MeterList
from papers.diagnosis.inputs.readings import Readings
from papers.files.coded import Rows
from papers.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Chunk:
    first: int
    """The place of its first snapshot in the series."""
    times: pd.Index | None
    sizes: Indices
    rows: Rows

    def __len__(self) -> int:
        return len(self.sizes)

    def own(self, snapshot: int) -> slice:
        """Return where a snapshot's rows stand."""
        return slice(*self.starts[snapshot : snapshot + 2])

    def labels(self, snapshot: int) -> pd.Index:
        return self.rows.labels[self.own(snapshot)]

    def readings(self, meters: MeterList, snapshot: int) -> Readings:
        rows = self.rows[self.own(snapshot)]
        return meters.readings(rows.entry, rows.value, rows.std_dev)

    @cached_property
    def starts(self) -> Indices:
        return np.append(0, np.cumsum(self.sizes))


class CommonMeters:
    """Gives every snapshot a row for every meter. A reading that it lacks is an empty one."""

    def __init__(self, meters: MeterList, chunk: Chunk) -> None:
        self._meters, self._chunk = meters, chunk
        entry, sizes = chunk.rows.entry, chunk.sizes
        self._slot: Indices | None = None
        if (sizes == sizes[0]).all() and (entry.reshape(len(sizes), -1) == entry[: sizes[0]]).all():
            self.entries = entry[: sizes[0]]
            self.numbers = meters.numbers(self.entries, sizes[:1])
            return
        numbers = meters.numbers(entry, sizes)
        # An order that no chunk decides lets the chunks share what is worked out for the meters.
        own = np.full(numbers.max() + 1, -1)
        own[numbers] = entry
        self.numbers = np.flatnonzero(own >= 0)
        self.entries = own[self.numbers]
        column = (np.cumsum(own >= 0) - 1)[numbers]
        self._slot = column + len(self.numbers) * np.repeat(np.arange(len(sizes)), sizes)
        # Meters at one place may still differ in their unit or clock.
        placed, unit = meters.placed, np.nan_to_num(meters.placed.unit)
        differing = unit[entry] != unit[own[numbers]]
        if "clock" in meters.columns:
            differing |= placed.clock[entry] != placed.clock[own[numbers]]
        self._differing = np.add.reduceat(differing, chunk.starts[:-1]) > 0

    @property
    def padded(self) -> bool:
        """Whether any snapshot's own rows are others, or in another order."""
        return self._slot is not None

    @cached_property
    def readings(self) -> Readings:
        rows, meters = self._chunk.rows, self._meters
        if self._slot is None:
            return meters.readings(self.entries, self.spread(rows.value), self.spread(rows.std_dev))
        y, sigma, stated = meters.per_unit(rows.entry, rows.value, rows.std_dev)
        numbers = self.spread(y, 0), self.spread(sigma, np.inf), self.spread(stated, np.inf)
        return meters.placed[self.entries].with_numbers(*numbers)

    @property
    def alike(self) -> Indices:
        """The snapshots whose meters have the units and clocks of the common ones."""
        return np.flatnonzero(~self._differing) if self.padded else np.arange(len(self._chunk))

    def columns(self, snapshot: int) -> Indices:
        """Return the common meter of each of a snapshot's own rows."""
        if self._slot is None:
            return np.arange(len(self.numbers))
        return self._slot[self._chunk.own(snapshot)] - snapshot * len(self.numbers)

    def labels(self, snapshot: int) -> pd.Index:
        """Return a snapshot's labels by common meter; those of readings that it lacks are void."""
        labels = self._chunk.labels(snapshot)
        if self._slot is None:
            return labels
        source = np.zeros(len(self.numbers), np.intp)
        source[self.columns(snapshot)] = np.arange(len(labels))
        return labels[source]

    def spread(self, column: np.ndarray, lacking: Any = None) -> np.ndarray:
        """Return a value for each row of the chunk as one for each snapshot and common meter."""
        shape = len(self._chunk), len(self.numbers)
        if self._slot is None:
            return column.reshape(shape)
        table = np.full(shape, lacking, column.dtype)
        table.ravel()[self._slot] = column
        return table

    def rows_of(self, snapshots: Indices) -> tuple[Any, Any]:
        """Return the rows of these snapshots in the chunk, and in a flat table of just those."""
        chunk, width = self._chunk, len(self.numbers)
        if len(snapshots) == len(chunk):
            return slice(None), slice(None) if self._slot is None else self._slot
        rank = np.full(len(chunk), -1)
        rank[snapshots] = np.arange(len(snapshots))
        rank = np.repeat(rank, chunk.sizes)
        rows = np.flatnonzero(rank >= 0)
        return rows, slice(None) if self._slot is None else self._slot[rows] % width + width * rank[
            rows
        ]
