"""Put into words what a result lacks or leaves open, once for all its snapshots."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Mask
from papers.errors import counted, listed

# A bus's status, if the readings do not determine it: with what that means.
GAPS = {
    "unobservable": "the readings do not determine the voltage",
    "magnitude only": "the readings give the voltage's magnitude, but no angle to the reference,",
    "not unique": "another state may fit as well, since a reading of P or Q is missing,",
    "filled": "the estimate rests on forecasts from the network file",
}
POWERS = {"p": "active", "q": "reactive"}
DIRECTION_ADVICE = (
    ". The estimate shows one answer, and its standard deviations cover the other; a reading of "
    "that power or of the current's angle would settle it"
)


class _Occasions:
    """The snapshots in which something holds anywhere, and the places where it ever does."""

    def __init__(self) -> None:
        self.places: Counter[Any] = Counter()
        self.count, self.first = 0, None

    def add(self, marks: Mask, places: list[Any], times: pd.Index) -> None:
        """``marks`` has a row for each of the ``times``, and a column for each place."""
        counts, when = marks.sum(axis=0), marks.any(axis=1)
        for k in np.flatnonzero(counts).tolist():
            self.places[places[k]] += int(counts[k])
        self.first = self.first if self.count or not when.any() else times[when.argmax()]
        self.count += int(when.sum())


class Gaps:
    """The buses that are not determined and the directions in doubt, in any number of snapshots."""

    def __init__(self) -> None:
        self._snapshots, self._timed = 0, False
        self.buses = {status: _Occasions() for status in GAPS}
        self._directions = {letter: _Occasions() for letter in POWERS}

    def add(self, buses: pd.DataFrame, branches: pd.DataFrame, times: pd.Index) -> "Gaps":
        """Take in these tables; ``times`` is the index of the snapshots' table."""
        self._snapshots, self._timed = self._snapshots + len(times), times.name == "time"
        if not buses["observable"].all():
            status = buses["status"].to_numpy().reshape(len(times), -1)
            labels = buses.index[: status.shape[1]].get_level_values(-1).tolist()
            for name, occasions in self.buses.items():
                occasions.add(status == name, labels, times)
        doubts = branches["direction_in_doubt"].to_numpy().reshape(len(times), -1)
        if any(doubts.flat):
            names = [
                f"{row.element_type} {row.element}"
                + (f" ({row.name})" if _is_text(row.name) else "")
                for row in branches.iloc[: doubts.shape[1]].itertuples()
            ]
            for letter, occasions in self._directions.items():
                occasions.add((doubts == letter) | (doubts == "pq"), names, times)
        return self

    def warnings(self) -> list[str]:
        notes = [f"{note}{DIRECTION_ADVICE}" for note in self.directions()]
        return notes + [
            f"{GAPS[status]} at {counted('bus', 'buses', each.places)}{self._how_often(each)}"
            for status, each in self.buses.items()
            if each.count
        ]

    def lines(self) -> list[str]:
        """Count the buses of each status, for a summary."""
        return [
            f"{status} buses: {len(each.places):,} ({listed(each.places)}){self._how_often(each)}"
            for status, each in self.buses.items()
            if each.count
        ]

    def directions(self) -> list[str]:
        """Name the branches whose active or reactive power may run the other way."""
        return [
            f"the readings cannot tell the direction of the {POWERS[letter]} power in "
            f"{listed(each.places)}{self._how_often(each)}"
            for letter, each in self._directions.items()
            if each.count
        ]

    def _how_often(self, occasions: _Occasions) -> str:
        if not self._timed:
            return ""
        if occasions.count == 1:
            return f", at time {occasions.first}"
        return f", in {occasions.count:,} of {self._snapshots:,} snapshots"


def _is_text(name: object) -> bool:
    return isinstance(name, str) and bool(name.strip())
