"""The methods' names, and what both the plots and the claims read from the tidy tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from papers.arrays import Indices, Matrix, Vector
from papers.clocks import Precision
from papers.lab.intervals import UNMEASURED, Interval, bootstrap, median, ratio_of_means
from papers.studies.pmu_sites import Placement
from papers.studies.state_and_time.scenes import Scene

AO, PROJECTION, BOUND = "AO", "variable projection", "Cramér-Rao bound"
INTERPOLATION, TAYLOR, ZERO = "interpolation", "Taylor", "answering 0"
RETIMED, IDEAL, AFTERWARDS = "retimed by G-AO", "retimed exactly", "samples shifted afterwards"
ON_AVERAGES, ON_SUMS = "damping on averages", "damping on sums"
PMU, SCADA, UNIDENTIFIABLE = "PMUs", "SCADA, identifiable", "SCADA, not identifiable"
# A fit has failed if its error is a tenth of the state's own power.
FAILED_ERROR = 0.1
# One error is "close", "similar" or "comparable" to another within this factor.
CLOSE = 1.5


def plural(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def gossip_label(rounds: int, algorithm: str = "G-AO") -> str:
    return f"{algorithm}, {plural(rounds, 'round')}"


def most_gossip(trials: pd.DataFrame) -> str:
    """Return the name of the G-AO that has the most rounds."""
    rounds = trials["method"].drop_duplicates().str.extract(r"^G-AO, ([\d,]+) rounds?$")[0].dropna()
    return gossip_label(max((int(each.replace(",", "")) for each in rounds), default=0))


def skewed_mean(sample: ArrayLike) -> Interval:
    """Return the mean of squared errors, with an interval that stays positive."""
    return bootstrap(np.mean, sample)


def column(trials: pd.DataFrame, method: str, value: str = "state_error", **point: Any) -> Vector:
    """Return one method's values at a ``point``, in the order of the trials."""
    chosen = trials["method"] == method
    for name, level in point.items():
        chosen &= trials[name] == level
    return trials.loc[chosen, value].to_numpy(dtype=float)


def by_trial(trials: pd.DataFrame, method: str, x: str, value: str = "state_error") -> Matrix:
    """Return one method's values with a row for each trial and a column for each ``x``."""
    return column(trials, method, value).reshape(-1, trials[x].nunique())


def ratio(top: Matrix, bottom: Matrix, *, of_each: bool = False) -> Interval:
    """Return the ratio of the means, or the median ``of_each`` trial's; a bound must be finite."""
    if top.shape != bottom.shape or not np.isfinite([top, bottom]).all():
        return UNMEASURED
    if not of_each:
        return ratio_of_means(top, bottom)
    return median(top / bottom) if bottom.all() else UNMEASURED


def versus(
    trials: pd.DataFrame, top: str, bottom: str, value: str = "state_error", **point: Any
) -> Interval:
    return ratio(*(column(trials, method, value, **point) for method in (top, bottom)))


def against_bound(
    trials: pd.DataFrame, rates: str, method: str, value: str = "state_error"
) -> Interval:
    return ratio(*(column(trials, method, each, rates=rates) for each in (value, f"least_{value}")))


def extreme(pick: Any, intervals: list[Interval]) -> Interval:
    """Return the ``min`` or the ``max``, which is unknown if any of them is."""
    known = intervals and all(each.is_finite for each in intervals)
    return pick(intervals, key=lambda each: each.value) if known else UNMEASURED


def slope(x: ArrayLike, values: Matrix, average: Any = np.mean) -> Interval:
    """Return the log-log slope of the trials' ``average`` against ``x``."""
    centred = np.log(x) - np.log(x).mean()
    if len(centred) < 2:
        return UNMEASURED
    weights = centred / (centred @ centred)
    return bootstrap(lambda v: weights @ np.log(average(v, axis=0) + 1e-300), values)


def gossip_exponent(trials: pd.DataFrame, curve: str) -> Interval:
    groups = trials[trials["curve"] == curve].dropna().groupby("trial")
    return median([np.polyfit(np.log(g["power"]), np.log(g["error"]), 1)[0] for _, g in groups])


def two_digits(value: float) -> float:
    return float(f"{value:.2g}")


@dataclass(frozen=True)
class Transient:
    """The run of Fig. 9: ``rows`` has an error for each method, iteration, bus and clock."""

    rows: pd.DataFrame
    scene: Scene
    placement: Placement
    fisher: Precision

    def errors(self, method: str, of: str) -> Matrix:
        """Return a row for the start and for each iteration, and a column for each bus or clock."""
        mine = self.rows[(self.rows["method"] == method) & (self.rows["of"] == of)]
        return mine.pivot(index="iteration", columns="position", values="error").to_numpy()

    @property
    def unseen(self) -> Indices:
        return np.flatnonzero(~self.placement.seen(self.placement.few))

    @property
    def first_scada(self) -> int:
        return sum(sensor.carrier != 0 for sensor in self.scene.sensors)

    def clocks(self) -> dict[str, list[int]]:
        """Sort the sensors into groups, but for the first, which defines the time."""
        scadas, lost = range(self.first_scada, len(self.scene.sensors)), self.fisher.unidentifiable
        return {
            PMU: list(range(1, self.first_scada)),
            SCADA: [p for p in scadas if p not in lost],
            UNIDENTIFIABLE: [p for p in scadas if p in lost],
        }

    def numbers(self, buses: Any) -> list[int]:
        numbers = self.placement.case.numbers
        return [numbers[bus] for bus in buses]
