"""A generalised M-estimator: Huber's loss, with a lower threshold where a reading has leverage."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Vector
from papers.estimators.iteration import iterate
from papers.estimators.model import Model, checked_problem
from papers.estimators.residuals import analyse, normalized_limit
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.solvers.least_squares import factorize, has_noise, weights_of

# Huber's threshold, in standard deviations of a reading's own residual.
THRESHOLD = 1.5
# A critical reading would otherwise have no threshold at all.
LEAST_WEIGHT = 0.05
# Reweighting converges linearly, so it gets many steps, and ends once one promises this little.
MOST_STEPS, LEAST_GAIN = 500, 1e-4


def schweppe_huber(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike) -> Fit:
    r"""Minimise :math:`\sum_i w_i^2 \rho(r_i / \sigma_i w_i)`, where :math:`\rho` is Huber's loss.

    Schweppe's weight is :math:`w_i = \sqrt{1 - K_{ii}}`, with the leverages K at ``x0``. The
    arguments are those of :func:`~papers.wls`, and ``bad`` marks the residuals too large for sigma.
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    weights, ordinary = weights_of(sigma), has_noise(sigma)
    inverse = 1 / np.where(ordinary, sigma, np.inf)
    limits = THRESHOLD * schweppe_weights(model, sigma, x0)

    def step(H: Any, r: Vector) -> Vector:
        shares = limits / np.maximum(np.abs(r) * inverse, limits)
        dx = factorize(H, weights * shares).solve(r)
        settled = shares @ (H @ dx * inverse) ** 2 < LEAST_GAIN
        return np.zeros(len(dx)) if settled and not np.any(np.abs(r[sigma == 0]) > 1e-8) else dx

    def loss(r: Vector) -> float:
        size = np.abs(r) * inverse
        inside = np.minimum(size, limits)
        return float(inside @ (2 * size - inside))

    # From afar every residual is beyond its threshold, and reweighting crawls.
    start = wls(model, y, sigma, x0, tol=1e-2, max_iterations=10).x
    bends = weights if getattr(model, "curved", False) else None
    options: dict[str, Any] = {"max_iterations": MOST_STEPS, "bend_weights": bends}
    fit = iterate(model, y, start, step, loss, exact=sigma == 0, **options)
    return replace(fit, bad=np.abs(fit.residual) * inverse > normalized_limit(ordinary.sum()))


def schweppe_weights(model: Model, sigma: Vector, x: Vector) -> Vector:
    leverage = analyse(model.jacobian(x), np.zeros(len(sigma)), sigma).leverage
    return np.maximum(np.sqrt(1 - leverage), LEAST_WEIGHT)
