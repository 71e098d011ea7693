"""Least trimmed squares: fit the readings that fit best, then put back those that agree."""

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Mask, Vector
from papers.estimators.cauchy import cauchy_fit
from papers.estimators.model import Model, checked_problem
from papers.estimators.observability import removable
from papers.estimators.residuals import normalized_limit
from papers.estimators.result import Fit
from papers.estimators.wls import refit
from papers.solvers.least_squares import Jacobian, factorize, has_noise, weights_of

# So many of the readings are trimmed, but at most half of those beyond the number of states.
TRIMMED_SHARE = 0.25
RANDOM_STARTS, MOST_CONCENTRATIONS = 8, 20
# A trimmed reading keeps this share of its weight, so that the state stays determined.
FAINT = 1e-6


def trimmed_squares(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike) -> Fit:
    """Minimise the sum of the smallest squared residuals, and refit without the outliers.

    The minimum is sought on the model linearised at a robust fit, from that fit, from least squares
    and from random starts. The arguments are those of :func:`~papers.wls`.
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    rough, weights = cauchy_fit(model, y, sigma, x0), weights_of(sigma)
    H, count = model.jacobian(rough.x), int(has_noise(sigma).sum())
    spare = int(np.sum(sigma < np.inf)) - len(x0)
    trimmed = best_trimming(H, rough.residual, sigma, min(int(TRIMMED_SHARE * count), spare // 2))

    factor = factorize(H, np.where(trimmed, FAINT, 1) * weights)
    dx = factor.solve(rough.residual)
    spread = np.sqrt(np.where(trimmed, sigma**2 + factor.fitted_variance(), np.inf))
    sizes = np.abs(rough.residual - H @ dx) / spread
    outliers = np.flatnonzero(sizes > normalized_limit(count))
    bad = removable(H, sigma, outliers[np.argsort(-sizes[outliers])])
    return refit(model, y, sigma, rough.x, bad)


def best_trimming(H: Jacobian, r: Vector, sigma: Vector, count: int) -> Mask:
    """Mark the ``count`` readings without which the linear problem has the least squares found."""
    weights, inverse = weights_of(sigma), 1 / np.where(has_noise(sigma), sigma, np.inf)

    def squares_after(shares: Vector) -> Vector:
        return ((r - H @ factorize(H, shares * weights).solve(r)) * inverse) ** 2

    def concentrated(squares: Vector) -> tuple[float, Mask]:
        """Trim the largest squares and refit, which can only lower the sum of the others."""
        trimmed = np.zeros(len(r), bool)
        for _ in range(MOST_CONCENTRATIONS):
            largest = np.argsort(-squares, kind="stable")[: max(count, 0)]
            if trimmed[largest].all():
                break
            trimmed = np.bincount(largest, minlength=len(r)) > 0
            squares = squares_after(np.where(trimmed, FAINT, 1))
        return float(squares[~trimmed].sum()), trimmed

    # A random few of a grid's meters seldom determine its state. Such weights favour a few that do.
    lots = FAINT ** np.random.default_rng(0).random((RANDOM_STARTS, len(r)))
    starts = [(r * inverse) ** 2, *map(squares_after, [np.ones(len(r)), *lots])]
    return min(map(concentrated, starts), key=lambda found: round(found[0], 6))[1]
