"""A generalised M-estimator: Huber's loss, with a lower threshold where a reading has leverage."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Matrix, Vector
from papers.estimators.iteration import constraints_met, iterate
from papers.estimators.model import Model, checked_problem
from papers.estimators.residuals import analyse, normalized_limit
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.solvers.least_squares import Jacobian, factorize, has_noise, weights_of

# Huber's threshold, in standard deviations of a reading's own residual.
THRESHOLD = 1.5
# A critical reading would otherwise have no threshold at all.
LEAST_WEIGHT = 0.05
# Beyond its threshold a reading has no curvature. It gets this share of that of plain reweighting,
# which would crawl.
FLAT_SHARE = 0.02
STEP_LENGTHS = 2.0 ** np.arange(3, -8, -1)
# A step that lowers the loss by less than this is not worth taking.
LEAST_GAIN, MOST_STEPS = 1e-4, 100


def schweppe_huber(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike) -> Fit:
    r"""Minimise :math:`\sum_i w_i^2 \rho(r_i / \sigma_i w_i)`, where :math:`\rho` is Huber's loss.

    Schweppe's weight is :math:`w_i = \sqrt{1 - K_{ii}}`, with the leverages K at ``x0``. The
    arguments are those of :func:`~papers.wls`, and ``bad`` marks the residuals too large for sigma.
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    exact, ordinary = sigma == 0, has_noise(sigma)
    huber = _Huber(sigma, THRESHOLD * schweppe_weights(model, sigma, x0))
    # Far from the answer, the linearised problem is no guide.
    start = wls(model, y, sigma, x0, tol=1e-2, max_iterations=10).x
    bends = huber.weights if exact.any() or getattr(model, "curved", False) else None
    options: dict[str, Any] = {"max_iterations": MOST_STEPS, "bend_weights": bends}
    fit = iterate(model, y, start, huber.step, huber.loss, exact=exact, **options)
    return replace(fit, bad=huber.sizes(fit.residual) > normalized_limit(ordinary.sum()))


def schweppe_weights(model: Model, sigma: Vector, x: Vector) -> Vector:
    leverage = analyse(model.jacobian(x), np.zeros(len(sigma)), sigma).leverage
    return np.maximum(np.sqrt(1 - leverage), LEAST_WEIGHT)


class _Huber:
    """The loss with a threshold for each reading, and its minimum in a linear model."""

    def __init__(self, sigma: Vector, limits: Vector) -> None:
        self.weights, self.limits, self._exact = weights_of(sigma), limits, sigma == 0
        self._inverse = 1 / np.where(has_noise(sigma), sigma, np.inf)

    def sizes(self, r: Matrix) -> Matrix:
        return np.abs(r) * self._inverse

    def loss(self, r: Matrix) -> Any:
        """Of one residual, or of one in each row."""
        sizes = self.sizes(r)
        inside = np.minimum(sizes, self.limits)
        return (inside * (2 * sizes - inside)).sum(axis=-1)

    def step(self, H: Jacobian, r: Vector) -> Vector:
        # The first step meets the exact rows, and the later ones keep them.
        dx = self._direction(H, r, 1.0)
        rest = r - H @ dx
        for _ in range(MOST_STEPS):
            more = self._direction(H, rest, FLAT_SHARE)
            trials = rest - STEP_LENGTHS[:, None] * (H @ more)
            best = np.argmin(losses := self.loss(trials))
            if losses[best] > self.loss(rest) - LEAST_GAIN / 10:
                break
            dx, rest = dx + STEP_LENGTHS[best] * more, trials[best]
        settled = self.loss(r) - self.loss(rest) < LEAST_GAIN
        return 0 * dx if settled and constraints_met(r[self._exact], 1.0, 1e-8).all() else dx

    def _direction(self, H: Jacobian, r: Vector, flat_share: float) -> Vector:
        sizes = self.sizes(r)
        slack = np.where(sizes > self.limits, flat_share, 1)
        shares = slack * self.limits / np.maximum(sizes, self.limits)
        return factorize(H, self.weights * shares).solve(r / slack)
