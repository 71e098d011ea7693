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

    Parameters
    ----------
    model : Model
        The map from n states to m readings.
    y : array_like, shape (m,)
        The readings, each in the unit that ``model`` gives it.
    sigma : float or array_like, shape (m,)
        The noise's standard deviation, in the units of ``y``. 0 makes a reading exact, and ``inf``
        leaves it out.
    x0 : array_like, shape (n,)
        The first guess, in the units of the state.
    safeguarded : bool
        False takes plain Gauss-Newton steps in full. True adds a line search, and second-order
        terms where Gauss-Newton crawls.
    tol : float
        Stop when no state moves by more than this, in its own unit.
    max_iterations : int
        Give up after so many steps, with ``converged`` false.
    keep_iterates : bool
        Whether to fill ``Fit.iterates``.

    Returns
    -------
    Fit
        The state and :math:`J`. No reading is flagged.

    Raises
    ------
    UnobservableError
        If the readings do not determine the state at ``x0``.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> t = np.linspace(0, 2, 12)
    >>> model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
    >>> y = model.h([2.0, 0.7])
    >>> fit = papers.wls(model, y, sigma=0.01, x0=[1.0, 1.0])
    >>> fit.converged, fit.x.round(3).tolist()
    (True, [2.0, 0.7])
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    steps = LeastSquaresSteps(model, y, weights_of(sigma), plain=not safeguarded)
    return iterate(
        steps,
        y,
        x0,
        steps.step,
        lambda r: float((steps.finite * r).dot(r)),
        exact=steps.exact if steps.constrained else None,
        safeguarded=safeguarded,
        tol=tol,
        max_iterations=max_iterations,
        keep_iterates=keep_iterates,
        search=steps.bent_search if steps.constrained or steps.curved else None,
    )


def refit(
    model: Model, y: Vector, sigma: Vector | float, x0: Vector, bad: Mask, **options: Any
) -> Fit:
    """Run :func:`wls` without the readings in the mask ``bad``, and flag them."""
    kept = np.where(bad, np.inf, checked_sigma(sigma, len(bad)))
    return replace(wls(model, y, kept, x0, **options), bad=bad.copy())
