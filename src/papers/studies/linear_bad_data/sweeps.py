"""State errors over a grid of conditions and weights, and how to compare and draw them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from papers.arrays import Vector
from papers.lab import style
from papers.lab.intervals import Interval, bootstrap, mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The three weights that a figure compares, by position, and the method that each stands for.
SMALL, MIDDLE, LARGE = range(3)
LOOK_OF_WEIGHTS = ("wls", "mixed", "lav")
# Errors closer than this are tied, and smaller ones are exact recovery.
RESOLUTION = 1e-6
AXES = {"sigma": ("σ", "noise level $\\sigma$"), "rho": ("ρ", "share of wrong readings $\\rho$")}


@dataclass(frozen=True)
class Sweep:
    """``error[trial, level, lam]``, where ``levels`` are values of ``axis``: sigma or rho."""

    axis: str
    levels: Sequence[float]
    lams: Sequence[float]
    error: NDArray[np.float64]

    def gap(self, lam: int, other: int, level: int | slice = slice(None)) -> Interval:
        """Return by how much one weight's error exceeds another's, on the same draws."""
        return mean(_per_trial(self.error[:, level, lam] - self.error[:, level, other]))

    def gap_to_best_rival(self, lam: int, level: int | slice = slice(None)) -> Interval:
        gaps = [self.gap(lam, other, level) for other in range(len(self.lams)) if other != lam]
        return max(gaps, key=lambda gap: gap.value)

    def ratio(self, lam: int, other: int, level: int | slice = slice(None)) -> Interval:
        """Return the geometric mean of paired error ratios, which no single run dominates."""
        logs = np.log(np.maximum(self.error[:, level], RESOLUTION))
        found = mean(_per_trial(logs[..., lam] - logs[..., other]))
        with np.errstate(over="ignore"):
            return Interval(*np.exp([found.value, found.low, found.high]).round(9).tolist())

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
            for j, lam in enumerate(self.lams)
            for i, level in enumerate(self.levels)
        )

    def winners(self) -> str:
        """Say which weight has the least mean error at which levels."""
        best = np.round(self.error.mean(axis=0) / RESOLUTION).argmin(axis=1)
        parts = [
            f"λ = {lam:g} at {AXES[self.axis][0]} = "
            + ", ".join(f"{level:g}" for level in np.array(self.levels)[best == j])
            for j, lam in enumerate(self.lams)
            if j in best
        ]
        return f"The least mean error goes to {'; to '.join(parts)}."

    def _best(self, error: NDArray[np.float64]) -> NDArray[np.float64]:
        # Whole ranges of weights give one and the same estimate: take the middle of the tie.
        tied = error <= error.min(axis=-1, keepdims=True) + RESOLUTION
        return tied @ np.array(self.lams, float) / tied.sum(axis=-1)


def draw_three(axes: "Axes", data: pd.DataFrame, axis: str, column: str) -> None:
    """Draw ``column`` for the small, middle and large weight, in their methods' colours."""
    for method, (lam, rows) in zip(LOOK_OF_WEIGHTS, data.groupby("lam"), strict=True):
        style.curve(axes, rows, axis, column, label=f"$\\lambda = {lam:g}$", **style.look(method))
    axes.set_xlabel(AXES[axis][1])


def _per_trial(values: NDArray[np.float64]) -> Vector:
    return values.reshape(len(values), -1).mean(axis=1)
