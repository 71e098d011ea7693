"""The step of weighted least squares: Gauss-Newton, with second-order help where that crawls."""

from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from papers.arrays import Vector
from papers.errors import UnobservableError
from papers.estimators.iteration import HALVINGS, MERIT_RESOLUTION, SUFFICIENT_DECREASE, bent_trials
from papers.solvers.least_squares import Factor, Jacobian, factorize

# The first residuals are too large to say anything about the curvature at the minimum.
CURVATURE_AFTER = 2
# Where Newton's matrix is indefinite, these shares of its concave part are tried in turn.
CONCAVE_SHARES = (1.0, 0.9, 0.5)
# Gauss-Newton has converged by then, unless second derivatives matter.
SECANTS_AFTER, SECANTS = 10, 6
# A constraint's violation costs this many times its multiplier; above 2 the penalty is exact.
PENALTY = 4
LONGEST_STRETCH = 64


def observable_factor(H: Jacobian, weights: Vector) -> Factor:
    """Factorise, or raise :class:`~papers.UnobservableError`."""
    factor = factorize(H, weights)
    if not factor.observable:
        raise rank_error(int(np.count_nonzero(weights)), H.shape[1])
    return factor


def rank_error(readings: int, states: int) -> UnobservableError:
    return UnobservableError(
        f"the {readings} readings in use do not determine all {states} states: the Jacobian is "
        "rank-deficient"
    )


class LeastSquaresSteps:
    """Stands in for the model in the outer iteration, to learn where each step starts."""

    factor: Factor

    def __init__(self, model: Any, y: Vector, weights: Vector, plain: bool) -> None:
        self.model, self.y, self.weights, self.plain = model, y, weights, plain
        self.curved = not plain and getattr(model, "curved", False)
        self.exact = weights == np.inf
        self.constrained = bool(np.count_nonzero(self.exact))
        self.finite = np.where(self.exact, 0.0, weights)
        self.count, self.x, self.indefinite = 0, np.zeros(0), False
        # From the last linear problem. A precise meter's own residual is mostly the last step's
        # second-order error, and would give a wrong curvature.
        self.pull = np.zeros(len(y))
        self.history: deque[tuple[Vector, Vector]] = deque(maxlen=SECANTS + 1)

    def h(self, x: Vector) -> Vector:
        return self.model.h(x)

    def jacobian(self, x: Vector) -> Jacobian:
        self.count, self.x = self.count + 1, x
        return self.model.jacobian(x)

    def step(self, H: Jacobian, r: Vector) -> Vector:
        self.factor = self._factor(H)
        if self.curved or self.constrained:
            dx, pull = self.factor.solve_with_pulls(self._padded(r))
            self.pull = pull[: len(r)]
        else:
            dx = self.factor.solve(r)
        if self.plain or self.count <= SECANTS_AFTER:
            return dx
        return self._with_secants(H.T @ np.where(self.exact, self.pull, self.finite * r), r)

    def bent_search(
        self, x: Vector, r: Vector, H: Jacobian, dx: Vector
    ) -> tuple[Vector, Vector] | None:
        """Backtrack along the bent step, with each constraint priced by its multiplier."""
        penalty = np.where(self.exact, PENALTY * np.abs(self.pull), 0)

        def merit(residual: Vector) -> float:
            return float((self.finite * residual) @ residual + penalty @ np.abs(residual))

        now, change = merit(r), H @ dx
        slope = max((self.finite * r) @ change + penalty @ np.abs(r) / 2, 0)
        # Across a short line a reading is a small difference of large terms.
        rounding = np.finfo(float).eps * (abs(H) @ (np.abs(x) + 1))
        slack = MERIT_RESOLUTION * now + (2 * self.finite * np.abs(r) + penalty) @ rounding

        def below(ceiling: float, t: float) -> tuple[Vector, Vector] | None:
            wanted = r - np.where(self.exact, min(t, 1), t) * change
            trials = bent_trials(self.model, self.y, x + t * dx, wanted, self._solve)
            return next((trial for trial in trials if merit(trial[1]) <= ceiling), None)

        t = 1.0
        while not (moved := below(now - SUFFICIENT_DECREASE * t * slope + slack, t)):
            if (t := t / 2) < 0.5**HALVINGS:
                return None
        # Near a saddle the step is too short, since it ignores the way down.
        while self.indefinite and 1 <= t < LONGEST_STRETCH:
            if not (further := below(merit(moved[1]) - slack, t := 2 * t)):
                break
            moved = further
        return moved

    def _solve(self, r: Vector) -> Vector:
        return self.factor.solve(self._padded(r))

    def _padded(self, r: Vector) -> Vector:
        """Add zeros for the rows that carry the curvature."""
        return np.append(r, np.zeros(self.factor.H.shape[0] - len(r)))

    def _factor(self, H: Jacobian) -> Factor:
        """Factorise the gain matrix plus the second derivatives that the model offers."""
        if not (self.curved and self.count > CURVATURE_AFTER):
            return observable_factor(H, self.weights)
        rows, weights = self.model.curvature(self.x, self.pull)
        both = np.vstack([H, rows]) if isinstance(H, np.ndarray) else sparse.vstack([H, rows])
        for share in CONCAVE_SHARES:
            factor = factorize(both, np.append(self.weights, np.maximum(weights, share * weights)))
            self.indefinite = share < 1
            if factor.convex:
                return factor
        return observable_factor(both, np.append(self.weights, np.maximum(weights, 0)))

    def _with_secants(self, descent: Vector, r: Vector) -> Vector:
        """Return the limited-memory BFGS step whose first Hessian is the factorised matrix."""
        self.history.append((self.x, descent))
        changes = [(b[0] - a[0], a[1] - b[1]) for a, b in pairwise(self.history)]
        pairs = [(s, change) for s, change in changes if s @ change > 0]
        shares = []
        for s, change in reversed(pairs):
            shares.append(s @ descent / (s @ change))
            descent = descent - shares[-1] * change
        dx = self.factor.solve_normal(descent)
        for (s, change), share in zip(pairs, reversed(shares), strict=True):
            dx = dx + s * (share - change @ dx / (s @ change))
        if self.constrained:
            dx = dx + self._solve(self.exact * (r - (self.factor.H @ dx)[: len(r)]))
        return dx
