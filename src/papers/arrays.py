"""Array types, and the checks that turn a user's numbers into them."""

import math
from enum import EnumType, IntEnum
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from papers.errors import InputError

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
# Unsigned, so that a kernel which indexes with them need not check for negative ones.
Offsets = NDArray[np.uint32]


class _CodeType(EnumType):
    # numpy asks each operand's class for attributes, and discards any error in the answer. Python
    # 3.11's enums answer in Python code, where a Ctrl-C would be raised and so be lost.
    __getattr__ = type.__getattribute__


class Code(IntEnum, metaclass=_CodeType):
    """An ``IntEnum`` for use with arrays."""


def unmasked(name: str, values: Any) -> Any:
    """Return ``values``, unless they have masked entries, whose fill values would count as data."""
    if isinstance(values, np.ndarray) and hasattr(values, "mask") and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; leave them out, or fill them in")
    if isinstance(values, list | tuple):
        for part in values:
            if isinstance(part, np.ndarray | list | tuple):
                unmasked(name, part)
    return values


def finite_array(name: str, values: ArrayLike, ndim: int, dtype: type = float) -> NDArray[Any]:
    """Return ``values`` as a contiguous finite array, or say what is wrong with ``name``."""
    unmasked(name, values)
    try:
        given = np.asarray(values)
        dropped_part = np.iscomplexobj(given) and dtype is not complex
        array = given if dropped_part else np.asarray(given, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if dropped_part:
        raise InputError(f"{name} must be real, but it is complex")
    if array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}")
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:
        place = tuple(np.argwhere(~finite)[0].tolist())
        label = f"{name}{list(place)}" if place else name
        raise InputError(f"{label} is {array[place]}, but it must be finite")
    return array


def finite_matrix(name: str, values: ArrayLike) -> Matrix:
    """Return a dense or sparse matrix as a finite array that is not empty."""
    array = finite_array(name, values.toarray() if hasattr(values, "toarray") else values, 2)
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    return array


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but it is {value!r}")
    return int(value)


def peak(values: NDArray[Any]) -> float:
    """Return the largest magnitude, or NaN if there is one; ``max`` is slower on short arrays."""
    sizes = np.abs(values)
    return float(sizes.item(sizes.argmax()))


def medians(values: NDArray[Any], counted: Mask) -> Any:
    """Return the median of the ``counted`` values along the last axis, or 0 if there are none."""
    count = np.count_nonzero(counted, axis=-1, keepdims=True)
    if not count.any():
        return np.zeros(count.shape[:-1])
    ordered, most = np.where(counted, values, np.inf), int(count.max())
    if count.min() == most:  # Then one partition serves all rows, and is several times quicker.
        ordered.partition(most // 2)
        return (ordered[..., : (most + 1) // 2].max(axis=-1) + ordered[..., most // 2]) / 2
    ordered.sort()
    middle = np.take_along_axis(ordered, np.concatenate([count - 1, count], -1) // 2, -1)
    return np.where(count[..., 0] > 0, (middle[..., 0] + middle[..., 1]) / 2, 0)


def counts_in(groups: Indices, marks: Mask, size: int) -> Indices:
    """Count the ``marks`` along the last axis by their ``groups``, of which there are ``size``."""
    row, column = np.divmod(np.flatnonzero(marks), max(len(groups), 1))
    shape = *marks.shape[:-1], size
    return np.bincount(row * size + groups[column], minlength=math.prod(shape)).reshape(shape)


def any_in(groups: Indices, marks: Mask, size: int) -> Mask:
    return counts_in(groups, marks, size) > 0
