"""The meters to distrust, one row each, however many snapshots there are."""

from collections.abc import Hashable, Iterable

import pandas as pd

from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.results.flagged import FlaggedReading, flagged_readings
from papers.diagnosis.results.history import Calendar, History

UNITS = {"v": "pu", "va": "°", "p": "MW", "q": "MVAr", "i": "kA", "ia": "°", "phi": "°", "pf": ""}


class Suspects:
    """The worst reading of each meter that is flagged, or may be the bad one of a group."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._meters: dict[Hashable, tuple[FlaggedReading, History]] = {}

    def add(self, readings: Iterable[tuple[int, FlaggedReading]], first: int = 0) -> "Suspects":
        """Take in the readings of later snapshots, whose places count from ``first``."""
        for place, reading in sorted(readings, key=lambda pair: pair[0]):
            # Twin meters without a name are one in a series, and two in a single snapshot.
            key = reading.subject if self._calendar.times is not None else len(self._meters)
            worst, history = self._meters.get(key) or (reading, History(self._calendar))
            history.add(first + place)
            worse = (reading.bad, reading.size) > (worst.bad, worst.size)
            self._meters[key] = reading if worse else worst, history
        return self

    def __len__(self) -> int:
        return len(self._meters)

    def table(self, most: int | None = None) -> pd.DataFrame:
        """Return a row for each meter; those that were suspect longest come first, then the worst.

        ``size`` is the estimated error in standard deviations, ``snapshots`` counts those in which
        the meter is suspect, ``reading`` is the label of its worst reading, and ``finding`` says in
        a few words what is wrong with that one.
        """
        ranked = sorted(self._meters.values(), key=lambda m: (-m[1].length, -m[0].bad, -m[0].size))
        worst, histories = [m[0] for m in ranked[:most]], [m[1] for m in ranked[:most]]
        return pd.DataFrame(worst, columns=FlaggedReading._fields).assign(
            meter=["" if pd.isna(each.name) else each.name for each in worst],
            quantity=[each.place for each in worst],
            unit=[UNITS[each.measurement_type] for each in worst],
            snapshots=[history.count for history in histories],
            finding=[what_is_wrong(each) for each in worst],
            rivals=[each.other_causes for each in worst],
            history=histories,
        )


def suspects(result: Estimate) -> pd.DataFrame:
    """Return :meth:`Suspects.table` for a whole result."""
    readings = flagged_readings(result.measurements, result._times)
    return Suspects(Calendar(result._times)).add(readings).table()


def what_is_wrong(meter: FlaggedReading) -> str:
    fault = _convention(meter.factor)
    if meter.group:
        words = f"undecided, group {meter.group}" + (f"; perhaps {fault}" if fault else "")
    else:
        words = fault or "bad"
    return words + ("; in a cluster" if meter.clustered else "")


def _convention(factor: float) -> str:
    if pd.isna(factor):
        return ""
    if factor < 0:
        return "sign reversed"
    times = f"{factor:,.0f}" if factor >= 1000 else f"{factor:.4g}"
    return f"unit: reads {times} times the right value"
