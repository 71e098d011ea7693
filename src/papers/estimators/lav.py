"""Least absolute value: the mixed norm with no allowance for noise."""

from typing import Any

from numpy.typing import ArrayLike

from papers.estimators.model import Model
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.result import Fit


def lav(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike, **options: Any) -> Fit:
    r"""Minimise :math:`\sum_i |y_i - h_i(x)| / \sigma_i`, one linear program per step.

    This is the case :math:`\epsilon = 0` of :func:`nonlinear_mixed_norm`. Xu, Wang and Tang (2011,
    nonlinear measurements), eq. (V.2).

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
    **options
        ``jacobian``, ``safeguarded``, ``tol``, ``max_iterations`` and ``keep_iterates``, as there.

    Returns
    -------
    Fit
        The state, and that sum. ``bad`` marks the residuals that are too large for ``sigma``.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> t = np.linspace(0, 2, 12)
    >>> model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
    >>> y = model.h([2.0, 0.7])
    >>> y[3] += 1
    >>> fit = papers.lav(model, y, sigma=0.01, x0=[1.0, 1.0])
    >>> fit.x.round(3).tolist(), np.flatnonzero(fit.bad).tolist()
    ([2.0, 0.7], [3])
    """
    return nonlinear_mixed_norm(model, y, sigma, x0, eps=0.0, **options)
