"""The points of the interior-point method, and how those of one program start the next.

Successive linearisations have nearly the same central path down to a gap of the size of their
difference. The optimum itself is a poor start, as it lies on the boundary.
"""

from typing import NamedTuple

import numpy as np

from papers.arrays import Vector
from papers.compiled import compiled
from papers.solvers.least_squares import Factor, has_noise

# A point is kept whenever the gap has fallen by this factor.
SPACING = 4
# A start's gap is at least so many times the change between the two programs.
MARGIN = 30


class Point(NamedTuple):
    """Primal and dual variables, or a change in them. A cone's first entry is its radius."""

    x: Vector
    parts: Vector  # p and q
    slacks: Vector  # 1 - u and 1 + u
    noise: Vector  # t and z
    pull: Vector  # the bound on the norm of u, and -u

    def moved(self, change: "Point", length: float) -> "Point":
        return Point(*(_moved(*pair, length) for pair in zip(self, change, strict=True)))

    def gap(self) -> float:
        return float(self.parts @ self.slacks + self.noise @ self.pull)


@compiled
def _moved(here: Vector, step: Vector, length: float) -> Vector:
    return here + length * step


class Trail:
    """Points on the central path of the last program, each with its residual."""

    def __init__(self) -> None:
        self._kept: list[tuple[float, Point, Vector]] = []
        self._last: tuple[float, Point, Vector] | None = None
        self._level = np.nan

    def keep(self, point: Point, residual: Vector) -> None:
        self._last = gap, *_ = point.gap(), point, residual
        # What is no further from the optimum than this point belongs to a path since left.
        self._kept = [each for each in self._kept if each[0] > gap]
        if not self._kept or self._kept[-1][0] >= SPACING * gap:
            self._kept.append(self._last)

    def resume(self, factor: Factor, y: Vector, sigma: Vector, level: float) -> Point | None:
        """Return a start for the program with this least-squares ``factor``, if there is one.

        It is the last point whose gap far exceeds its infeasibility. Each step shrinks that at
        least as fast as the gap, so the gap remains the measure of the error.
        """
        kept, last, same = self._kept, self._last, level == self._level
        self._kept, self._last, self._level = [], None, level
        if last is None or not same:
            return None
        soft = has_noise(sigma)

        def fitted(readings: Vector) -> tuple[Vector, Vector]:
            x = factor.solve(readings)
            return x, (readings - factor.H @ x)[soft] / sigma[soft]

        # The dual must be orthogonal to the new matrix, and the residual within its reach.
        dual = np.zeros(len(y))
        dual[soft] = last[1].pull[1:] * sigma[soft]
        typical = np.quantile(np.abs(last[2][soft] / sigma[soft]), 0.75)
        change = typical * np.abs(last[1].pull[1:] - fitted(dual)[1]).sum()
        change += np.abs(fitted(y - np.where(soft, last[2], 0))[1]).sum()
        for gap, point, residual in [last, *reversed(kept)]:
            if gap >= MARGIN * change:
                x, unmet = fitted(y - np.where(soft, residual, 0))
                # Most of the change is in a few readings. Unless p and q take it up, with some
                # room to spare, those readings cut every step short.
                taken = np.maximum(np.append(unmet, -unmet), 0) + np.tile(np.abs(unmet), 2)
                return point._replace(x=x, parts=point.parts + taken)
        return None
