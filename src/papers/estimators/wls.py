"""Weighted least squares by Gauss-Newton."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Mask, Vector
from papers.estimators.iteration import iterate
from papers.estimators.model import Model, checked_problem, checked_sigma
from papers.estimators.result import Fit
from papers.estimators.wls_steps import LeastSquaresSteps
from papers.solvers.least_squares import weights_of


def wls(
    model: Model,
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    safeguarded: bool = True,
    tol: float = 1e-8,
    max_iterations: int = 50,
    keep_iterates: bool = False,
) -> Fit:
    r"""Minimise :math:`J(x) = \sum_i (y_i - h_i(x))^2 / \sigma_i^2`, starting from ``x0``.

    ``y`` has shape (m,), ``x0`` shape (n,), and ``sigma`` is one number or m of them. A reading
    with :math:`\sigma_i = 0` is met exactly, and one with :math:`\sigma_i = \infty` is left out.
    ``safeguarded=False`` takes plain Gauss-Newton steps in full. The default adds a line search,
    and second-order terms where Gauss-Newton crawls.
    Raises :class:`~papers.UnobservableError` if the readings do not determine the state at ``x0``.
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    weights, exact = weights_of(sigma), sigma == 0
    finite = np.where(exact, 0.0, weights)
    steps = LeastSquaresSteps(model, weights, plain=not safeguarded)
    return iterate(
        steps,
        y,
        x0,
        steps.step,
        lambda r: float((finite * r) @ r),
        exact=exact,
        safeguarded=safeguarded,
        tol=tol,
        max_iterations=max_iterations,
        keep_iterates=keep_iterates,
    )


def refit(
    model: Model, y: Vector, sigma: Vector | float, x0: Vector, bad: Mask, **options: Any
) -> Fit:
    """Run :func:`wls` without the readings in the mask ``bad``, and flag them."""
    kept = np.where(bad, np.inf, checked_sigma(sigma, len(bad)))
    return replace(wls(model, y, kept, x0, **options), bad=bad.copy())
