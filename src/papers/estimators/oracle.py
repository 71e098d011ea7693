"""The estimator that is told which readings are bad: the yardstick for all others."""

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import unmasked
from papers.errors import InputError
from papers.estimators.model import Model, checked_problem
from papers.estimators.result import Fit
from papers.estimators.wls import refit


def oracle(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike, *, bad: ArrayLike) -> Fit:
    r"""Minimise :math:`\sum_{i \notin S} (y_i - h_i(x))^2 / \sigma_i^2`.

    ``bad`` is the mask of the set :math:`S` of readings that truly carry a gross error. Raises
    ``UnobservableError`` if the others do not determine the state.
    Kibria, Kim and Raich, the denominator of eq. (12).
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    mask = np.asarray(unmasked("bad", bad))
    if mask.dtype != bool or mask.shape != y.shape:
        raise InputError(f"bad must hold True or False for each of the {len(y)} readings")
    return refit(model, y, sigma, x0, mask)
