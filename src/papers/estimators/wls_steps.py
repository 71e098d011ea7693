"""The step of weighted least squares: Gauss-Newton, with second-order help where that crawls."""

from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from papers.arrays import Vector
from papers.errors import UnobservableError
from papers.solvers.least_squares import Factor, Jacobian, factorize

# The first residuals are too large to say anything about the curvature at the minimum.
CURVATURE_AFTER = 2
# Gauss-Newton has converged by then, unless second derivatives matter.
SECANTS_AFTER, SECANTS = 10, 6


def observable_factor(H: Jacobian, weights: Vector) -> Factor:
    """Factorise, or raise :class:`~papers.UnobservableError`."""
    factor = factorize(H, weights)
    if not factor.observable:
        raise UnobservableError(
            f"the {np.count_nonzero(weights)} readings in use do not determine all "
            f"{H.shape[1]} states: the Jacobian is rank-deficient"
        )
    return factor


class LeastSquaresSteps:
    """Stands in for the model in the outer iteration, to learn where each step starts."""

    def __init__(self, model: Any, weights: Vector, plain: bool) -> None:
        self.model, self.weights, self.plain = model, weights, plain
        self.finite = np.where(weights == np.inf, 0.0, weights)
        self.count, self.x = 0, np.zeros(0)
        self.history: deque[tuple[Vector, Vector]] = deque(maxlen=SECANTS + 1)

    def h(self, x: Vector) -> Vector:
        return self.model.h(x)

    def jacobian(self, x: Vector) -> Jacobian:
        self.count, self.x = self.count + 1, x
        return self.model.jacobian(x)

    def step(self, H: Jacobian, r: Vector) -> Vector:
        factor = self._factor(H, r)
        # With constraints the secants would need their multipliers too.
        if self.plain or self.count <= SECANTS_AFTER or (self.weights == np.inf).any():
            added = factor.H.shape[0] - len(r)
            return factor.solve(np.append(r, np.zeros(added)) if added else r)
        return self._with_secants(factor, H.T @ (self.finite * r))

    def _factor(self, H: Jacobian, r: Vector) -> Factor:
        """Factorise the gain matrix plus the second derivatives that the model offers."""
        wanted = (
            not self.plain and self.count > CURVATURE_AFTER and hasattr(self.model, "curvature")
        )
        extra = self.model.curvature(self.x, self.finite * r) if wanted else None
        if extra is None:
            return observable_factor(H, self.weights)
        rows, weights = extra
        both = np.vstack([H, rows]) if isinstance(H, np.ndarray) else sparse.vstack([H, rows])
        factor = factorize(both, np.append(self.weights, weights))
        if factor.observable:
            return factor
        # Newton's matrix is indefinite here, so keep only its convex part.
        return observable_factor(both, np.append(self.weights, np.maximum(weights, 0)))

    def _with_secants(self, factor: Factor, descent: Vector) -> Vector:
        """Return the limited-memory BFGS step whose first Hessian is the factorised matrix."""
        self.history.append((self.x, descent))
        changes = [(b[0] - a[0], a[1] - b[1]) for a, b in pairwise(self.history)]
        pairs = [(s, change) for s, change in changes if s @ change > 0]
        shares = []
        for s, change in reversed(pairs):
            shares.append(s @ descent / (s @ change))
            descent = descent - shares[-1] * change
        dx = factor.solve_normal(descent)
        for (s, change), share in zip(pairs, reversed(shares), strict=True):
            dx = dx + s * (share - change @ dx / (s @ change))
        return dx
