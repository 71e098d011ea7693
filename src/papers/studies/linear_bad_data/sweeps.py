"""State errors over a grid of conditions and weights, and how to compare and draw them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from papers.arrays import Indices, Mask, Vector
from papers.lab import style
from papers.lab.doing_nothing import DoingNothing
from papers.lab.intervals import Interval, bootstrap, mean, ratio_of_means
from papers.studies.linear_bad_data.wording import spans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The three weights that a figure compares, by position, and the method that each stands for.
SMALL, MIDDLE, LARGE = range(3)
LOOK_OF_WEIGHTS = ("wls", "mixed", "lav")
# Errors closer than this are tied, and smaller ones are exact recovery.
RESOLUTION = 1e-6
AXES = {"sigma": ("σ", "noise level $\\sigma$"), "rho": ("ρ", "share of wrong readings $\\rho$")}

Level = int | slice
EVERY = slice(None)


@dataclass(frozen=True)
class Sweep:
    """``error[trial, level, lam]``, where ``levels`` are values of ``axis``: sigma or rho."""

    axis: str
    levels: Sequence[float]
    lams: Sequence[float]
    error: NDArray[np.float64]
    nothing: DoingNothing

    def gap(self, lam: int, other: int, level: Level = EVERY) -> Interval:
        """Return by how much one weight's error exceeds another's, on the same draws."""
        return mean(per_trial(self.error[:, level, lam] - self.error[:, level, other]))

    def ratio(self, lam: int, other: int, level: Level = EVERY) -> Interval:
        """Return the ratio of two weights' mean errors, on the same draws."""
        error = np.maximum(self.error[:, level], RESOLUTION)
        return ratio_of_means(error[..., lam], error[..., other])

    def best_lams(self) -> NDArray[np.float64]:
        """Return the best weight of each trial at each level."""
        return self._best(self.error)

    def best_lam_on_average(self, level: int) -> Interval:
        return bootstrap(lambda error: float(self._best(error.mean(axis=0))), self.error[:, level])

    def summary(self, **columns: Any) -> pd.DataFrame:
        """Return a row per level and weight, with a column for each statistic of the errors."""
        return pd.DataFrame(
            {self.axis: level, "lam": lam}
            | {name: statistic(self.error[:, i, j]) for name, statistic in columns.items()}
            | self.nothing.columns(self.error[:, i, j])
            for j, lam in enumerate(self.lams)
            for i, level in enumerate(self.levels)
        )

    def leaders(self) -> Indices:
        """Return, for each level, the position of the weight with the least mean error."""
        return np.round(self.error.mean(axis=0) / RESOLUTION).argmin(axis=1)

    def useful(self) -> Mask:
        """Return, for each level, whether some weight's mean error beats doing nothing."""
        return self.error.mean(axis=0).min(axis=1) <= self.nothing.error

    def winners(self, among: Mask | bool = True) -> str:
        """Say which weight has the least mean error at which levels."""
        leads = [(self.leaders() == j) & among for j in range(len(self.lams))]
        parts = [
            f"λ = {lam:g} at {AXES[self.axis][0]} = {spans(self.levels, where)}"
            for lam, where in zip(self.lams, leads, strict=True)
            if where.any()
        ]
        return f"The least mean error goes to {'; to '.join(parts)}." if parts else ""

    def useless(self) -> str:
        """Say at which levels no weight's mean error beats doing nothing."""
        if self.useful().all():
            return f"At every level, some weight does better than {self.nothing.name}."
        return (
            f"At {AXES[self.axis][0]} = {spans(self.levels, ~self.useful())}, even the best weight "
            f"does worse on average than {self.nothing.name}."
        )

    def _best(self, error: NDArray[np.float64]) -> NDArray[np.float64]:
        # Whole ranges of weights give one and the same estimate: take the middle of the tie.
        tied = error <= error.min(axis=-1, keepdims=True) + RESOLUTION
        return tied @ np.array(self.lams, float) / tied.sum(axis=-1)


def draw_three(axes: "Axes", data: pd.DataFrame, axis: str, column: str) -> None:
    """Draw ``column`` for the small, middle and large weight, in their methods' colours."""
    for method, (lam, rows) in zip(LOOK_OF_WEIGHTS, data.groupby("lam"), strict=True):
        style.curve(axes, rows, axis, column, label=f"$\\lambda = {lam:g}$", **style.look(method))
    axes.set_xlabel(AXES[axis][1])


def per_trial(values: NDArray[np.float64]) -> Vector:
    return values.reshape(len(values), -1).mean(axis=1)
