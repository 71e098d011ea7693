"""Checks on the arguments of the bounds."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Mask, unmasked
from papers.errors import InputError


def number(name: str, value: float, low: float = 0.0, high: float = math.inf) -> float:
    """Return ``value``, which must lie between ``low`` and ``high``, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def support_mask(support: ArrayLike, m: int) -> Mask:
    """Return the mask of the readings that ``support`` lists by position, or is itself."""
    given = np.asarray(unmasked("support", support))
    if given.dtype == bool and given.shape == (m,):
        return given
    whole = given.size == 0 or given.dtype.kind in "iu"
    if given.ndim != 1 or not whole or ((given < 0) | (given >= m)).any():
        raise InputError(f"support must list positions from 0 to {m - 1}, not {support!r}")
    return np.isin(np.arange(m), given)
