"""State errors of several methods over the levels of noise or of bad data, on the same draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix
from papers.lab.doing_nothing import DoingNothing
from papers.lab.intervals import UNMEASURED, Interval, bootstrap, mean, paired, ratio_of_means
from papers.studies.linear_bad_data.metering import PowerGrid
from papers.studies.wording import spans

# Errors closer than this are tied, and smaller ones are exact recovery.
RESOLUTION = 1e-6
AXES = {"sigma": ("σ", "noise level $\\sigma$"), "rho": ("ρ", "share wrong $\\rho$")}
# The state of a Gaussian problem has length 1.
ZERO = DoingNothing("answering 0", 1.0)

Level = int | slice
EVERY = slice(None)
Item = TypeVar("Item")


def weight(method: str) -> float:
    """Return the weight of a method called "λ = 8", and NaN for any other."""
    return float(pd.to_numeric(str(method).removeprefix("λ = "), errors="coerce"))


def middle_of(weights: Sequence[Item]) -> Item:
    return weights[len(weights) // 2]


@dataclass(frozen=True)
class Sweep:
    """``error[trial, level, method]``, where ``levels`` are values of ``axis``: sigma or rho."""

    axis: str
    levels: list[float]
    methods: list[str]
    error: Matrix
    grid: PowerGrid | None = None

    @classmethod
    def of(cls, trials: pd.DataFrame, grid: PowerGrid | None = None) -> "Sweep":
        """Of several meter sets, take the first. A column ``lam`` makes each weight a method."""
        if "meters" in trials:
            trials = trials[trials["meters"] == trials["meters"].iloc[0]]
        if "lam" in trials:
            trials = trials[trials["method"] == trials["method"].iloc[0]]
            names = {lam: f"λ = {lam:.12g}" for lam in trials["lam"].unique()}
            trials = trials.assign(method=trials["lam"].map(names))
        axis = next(name for name in AXES if name in trials)
        wide, levels = paired(trials, "error", axis), sorted(trials[axis].unique().tolist())
        error = np.ascontiguousarray(wide.to_numpy(float)).reshape(-1, len(levels), wide.shape[1])
        return cls(axis, levels, list(wide), error, grid)

    @property
    def nothing(self) -> DoingNothing:
        return self.grid.nothing if self.grid else ZERO

    @property
    def weights(self) -> list[str]:
        """The methods that are weights of the mixed program, in order; failing those, all."""
        named = [method for method in self.methods if not math.isnan(weight(method))]
        return sorted(named, key=weight) or self.methods

    @property
    def three(self) -> tuple[str, str, str]:
        """The small, the middle and the large weight. Of fewer than three, some are the same."""
        return self.weights[0], middle_of(self.weights), self.weights[-1]

    def errors(self, method: str, level: Level = EVERY) -> Matrix:
        return self.error[:, level, self.methods.index(method)]

    def gap(self, method: str, other: str, level: Level = EVERY) -> Interval:
        """Return by how much one method's error exceeds another's."""
        return mean(_per_trial(self.errors(method, level) - self.errors(other, level)))

    def ratio(self, method: str, other: str, level: Level = EVERY) -> Interval:
        """Return the ratio of mean errors.

        On a network, runaway fits would dominate it. There it is the ratios' geometric mean.
        """
        top, bottom = (np.maximum(self.errors(name, level), RESOLUTION) for name in (method, other))
        if not self.grid:
            return ratio_of_means(top, bottom)
        if self.mostly_lost(np.minimum(top, bottom)):
            return UNMEASURED
        logs = mean(_per_trial(np.log(top) - np.log(bottom)))
        return Interval(*np.exp([logs.value, logs.low, logs.high]).round(9).tolist())

    def mostly_lost(self, errors: Matrix) -> bool:
        """Say whether most of these fits ran away, so that their errors are only the cap."""
        return bool(self.grid and np.mean(errors >= self.grid.lost) > 0.5)

    def best_lams(self) -> Matrix:
        """Return the best weight of each trial at each level."""
        return _best(self.error, self.lams)

    def best_lam_on_average(self, level: int) -> Interval:
        lams = self.lams
        return bootstrap(lambda error: float(_best(error.mean(axis=0), lams)), self.error[:, level])

    @property
    def lams(self) -> Matrix:
        return np.array([weight(method) for method in self.methods])

    def summary(self, **columns: Any) -> pd.DataFrame:
        """Return a row per method and level, with a column for each statistic of the errors."""
        return pd.DataFrame(
            {self.axis: level, "method": method, "lam": weight(method)}
            | {name: statistic(self.errors(method, i)) for name, statistic in columns.items()}
            | self.nothing.columns(self.errors(method, i))
            for method in self.methods
            for i, level in enumerate(self.levels)
        )

    def leaders(self) -> Any:
        """Return, for each level, the method with the least mean error."""
        return np.array(self.methods)[np.round(self.error.mean(axis=0) / RESOLUTION).argmin(axis=1)]

    def useful(self) -> Mask:
        """Return, for each level, whether some method's mean error beats doing nothing."""
        return self.error.mean(axis=0).min(axis=1) <= self.nothing.error

    def at(self, chosen: Mask) -> str:
        return f"{AXES[self.axis][0]} = {spans(self.levels, chosen)}" if np.any(chosen) else ""

    def winners(self, among: Mask | bool = True) -> str:
        """Say which method has the least mean error at which levels."""
        leads = {method: self.at((self.leaders() == method) & among) for method in self.methods}
        parts = [f"{method} at {where}" for method, where in leads.items() if where]
        return f"The least mean error goes to {'; to '.join(parts)}." if parts else ""

    def useless(self) -> str:
        """Say at which levels no method's mean error beats doing nothing."""
        if self.useful().all():
            return f"At every level, some method does better than {self.nothing.name}."
        return (
            f"At {self.at(~self.useful())}, even the best method does worse on average than "
            f"{self.nothing.name}."
        )


def _best(error: Matrix, lams: Matrix) -> Matrix:
    # Whole ranges of weights give one and the same estimate: take the middle of the tie.
    tied = error <= error.min(axis=-1, keepdims=True) + RESOLUTION
    return tied @ lams / tied.sum(axis=-1)


def _per_trial(values: Matrix) -> Matrix:
    return values.reshape(len(values), -1).mean(axis=1)
