"""Read, set and delete parts of a matrix. An index is a value, or None for a bare colon."""

from collections.abc import Sequence

import numpy as np

from papers.arrays import Indices
from papers.files.matlab.bounds import Budget, ScriptError
from papers.files.matlab.values import Value, is_cells, numbers, size_of


def extents(array: Value, count: int) -> tuple[int, ...]:
    """Return how far each of ``count`` indices reaches."""
    if not isinstance(array, np.ndarray):
        raise ScriptError("only a matrix or a cell array can be indexed")
    if count not in (1, 2):
        raise ScriptError(f"a matrix takes one or two indices, not {count}")
    return (array.size,) if count == 1 else array.shape


def found(mask: np.ndarray) -> np.ndarray:
    """Return the places, from 1 and column by column, that are not zero."""
    places = np.flatnonzero(mask.T) + 1.0
    if mask.size <= 1 and mask.shape[0] == mask.shape[1] and not len(places):
        return np.zeros((0, 0))
    return places[None] if len(mask) == 1 else places[:, None]


def part_of(array: np.ndarray, indices: Sequence[Value], budget: Budget) -> np.ndarray:
    places = _places(array, indices, budget)
    if len(places) == 2:
        return array[np.ix_(*places)]
    part, index = array.T.flat[places[0]], indices[0]
    if index is None:
        return part[:, None]
    shape = (found(index) if index.dtype == bool else index).shape
    if array.size != 1 and 1 in array.shape and 1 in shape:
        shape = (1, -1) if len(array) == 1 else (-1, 1)
    return part.reshape(shape, order="F")


def with_part(array: np.ndarray, indices: Sequence[Value], part: Value, budget: Budget) -> Value:
    """Set a part in place, and return the array, which is a new one if it had to grow."""
    if is_cells(array) != is_cells(part) or not isinstance(part, np.ndarray):
        raise ScriptError("a matrix takes numbers only, and a cell array cells")
    if array.dtype == bool and part.dtype != bool:
        raise ScriptError("a matrix of truth values takes no numbers")
    places = _places(array, indices, budget, may_grow=len(indices) == 2 or 1 in array.shape)
    shape = tuple(map(len, places))
    if array.shape == (0, 0) and any(index is None for index in indices):
        raise ScriptError("a colon has no length in an empty matrix")
    fits = part.size == shape[0] if len(shape) == 1 else _sides(part.shape) == _sides(shape)
    if part.size != 1 and not fits:
        wanted = " by ".join(map(str, shape))
        raise ScriptError(f"{size_of(part)} numbers do not fit a part of {wanted}")
    reach = [each.max(initial=-1) + 1 for each in places]
    if len(places) == 1:
        beyond = reach[0] > array.size
        reach = ([1, *reach] if len(array) == 1 else [*reach, 1]) if beyond else [0, 0]
    array = _grown(array, np.maximum(reach, array.shape), budget)
    filling = part if part.size == 1 else part.reshape(shape, order="F")
    if len(places) == 2:
        array[np.ix_(*places)] = filling
    else:
        array.T.flat[places[0]] = filling
    return array


def without_part(array: np.ndarray, indices: Sequence[Value], budget: Budget) -> np.ndarray:
    places = _places(array, indices, budget)
    budget.allow(*array.shape)
    if len(indices) == 1 and 1 in array.shape and indices[0] is not None:
        return np.delete(array, places[0], axis=int(len(array) == 1))
    if len(indices) == 1 or not any(index is None for index in indices):
        raise ScriptError("only whole rows or columns can be deleted")
    axis = int(indices[1] is not None)
    return np.delete(array, places[axis], axis)


def _sides(shape: tuple[int, ...]) -> list[int]:
    return [side for side in shape if side != 1]


def _grown(array: np.ndarray, shape: Indices, budget: Budget) -> np.ndarray:
    if tuple(shape) == array.shape:
        return array
    budget.allow(*shape)
    grown = np.zeros(tuple(shape), array.dtype)
    if is_cells(array):
        grown.fill(np.zeros((0, 0)))
    grown[: len(array), : array.shape[1]] = array
    return grown


def _places(
    array: np.ndarray, indices: Sequence[Value], budget: Budget, may_grow: bool = False
) -> list[Indices]:
    places = []
    for index, extent in zip(indices, extents(array, len(indices)), strict=True):
        if index is None:
            places.append(np.arange(extent))
            continue
        chosen = (found(index) if numbers(index).size and index.dtype == bool else index).T.ravel()
        if not ((chosen >= 1) & (chosen % 1 == 0)).all():
            raise ScriptError("an index must be a whole number from 1 up")
        if (last := chosen.max(initial=0)) > extent:
            if not may_grow:
                raise ScriptError(f"the index {last:g} is outside a matrix of {size_of(array)}")
            budget.allow(last)
        places.append(chosen.astype(np.intp) - 1)
    budget.allow(*map(len, places))
    return places
