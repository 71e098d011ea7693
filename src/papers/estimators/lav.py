"""Least absolute value: the mixed norm with no allowance for noise."""

from typing import Any

from numpy.typing import ArrayLike

from papers.estimators.model import Model
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.result import Fit


def lav(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike, **options: Any) -> Fit:
    r"""Minimise :math:`\sum_i |y_i - h_i(x)| / \sigma_i`, one linear program per step.

    The arguments and ``options`` are those of :func:`nonlinear_mixed_norm`, of which this is the
    case :math:`\epsilon = 0`. Xu, Wang and Tang (2011, nonlinear measurements), eq. (V.2).
    """
    return nonlinear_mixed_norm(model, y, sigma, x0, eps=0.0, **options)
