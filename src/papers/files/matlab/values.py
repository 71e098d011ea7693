"""MATLAB's values and its arithmetic on them.

A matrix is a two-dimensional array of floats or booleans, a cell array is one of objects, a struct
is a dict, and text is a str.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from papers.files.matlab.bounds import Budget, ScriptError, check_depth

Value = Any

_ARITHMETIC = {"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power}
_LOGIC = {"&": np.logical_and, "|": np.logical_or}
_COMPARISONS = {"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater}
_COMPARISONS |= {"<=": np.less_equal, ">=": np.greater_equal}


def scalar(number: float) -> np.ndarray:
    return np.array(number, float, ndmin=2)


def is_cells(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_matrix(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != object


def numbers(value: Value) -> np.ndarray:
    if not is_matrix(value):
        raise ScriptError("numbers are needed here, not text, a cell array or a struct")
    return value.astype(float, copy=False)


def one_number(value: Value) -> float:
    if numbers(value).size != 1:
        raise ScriptError(f"one number is needed here, not {size_of(value)}")
    return float(value[0, 0])


def truths(value: Value) -> np.ndarray:
    if np.isnan(numbers(value)).any():
        raise ScriptError("NaN is neither true nor false")
    return value != 0


def size_of(value: np.ndarray) -> str:
    return "{} by {}".format(*value.shape)


def in_a_cell(value: Value) -> np.ndarray:
    # numpy frees nested arrays by recursion, which a loop could drive beyond the stack.
    if not (is_matrix(value) or isinstance(value, str)):
        raise ScriptError("a cell may hold numbers or text only")
    cell = np.empty((1, 1), object)
    cell[0, 0] = value
    return cell


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """Copy what an assignment could change in place; nothing changes the content of a cell."""
    check_depth(depth)
    budget.step()
    if isinstance(value, dict):
        return {name: copied(field, budget, depth + 1) for name, field in value.items()}
    if isinstance(value, str):
        return value
    budget.allow(*value.shape)
    return value.copy()


def real(result: np.ndarray, *given: np.ndarray) -> np.ndarray:
    """Refuse a result that numpy has as NaN, where MATLAB has a complex number."""
    made = np.isnan(result)
    for each in given:
        made &= ~np.isnan(each)
    if made.any():
        raise ScriptError("the result is not a real number")
    return result


def unary(sign: str, value: Value) -> np.ndarray:
    return ~truths(value) if sign == "~" else -numbers(value) if sign == "-" else numbers(value)


def binary(left: Value, sign: str, right: Value, budget: Budget) -> np.ndarray:
    a, b = numbers(left), numbers(right)
    unfit = f"{sign} is not evaluated between {size_of(a)} and {size_of(b)} numbers"
    if sign == "*" and a.size != 1 != b.size:
        if a.shape[1] != b.shape[0]:
            raise ScriptError(unfit)
        budget.allow(*a.shape, b.shape[1])
        return a @ b
    if (sign in ("/", "^") and b.size != 1) or (sign == "^" and a.size != 1):
        raise ScriptError(f"{unfit}; did you mean .{sign}?")
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise ScriptError(unfit) from None
    budget.allow(*shape)
    if sign in _LOGIC:
        return _LOGIC[sign](truths(a), truths(b))
    if sign in _COMPARISONS:
        return _COMPARISONS[sign](a, b)
    result = _ARITHMETIC[f".{sign}" if sign in ("*", "/", "^") else sign](a, b)
    return real(result, a, b) if "^" in sign else result


def span(start: float, step: float, stop: float, budget: Budget) -> np.ndarray:
    if not np.isfinite([start, step, stop]).all():
        raise ScriptError("a range must be finite")
    # 0:0.1:0.3 has four members, although 0.3/0.1 is a little below 3.
    count = max(np.floor((stop - start) / step * (1 + 4e-16)) + 1, 0) if step else 0
    budget.allow(count)
    return start + step * np.arange(count)[None]


def side_by_side(parts: Sequence[Value], budget: Budget) -> Value:
    if parts and all(isinstance(part, str) for part in parts):
        budget.allow(sum(map(len, parts)))
        return "".join(parts)
    return _joined(parts, 1, budget)


def stacked(rows: Sequence[Value], budget: Budget) -> Value:
    """Rows of text become a column of cells."""
    if rows and all(isinstance(row, str) for row in rows):
        return rows[0] if len(rows) == 1 else _joined([in_a_cell(row) for row in rows], 0, budget)
    return _joined(rows, 0, budget)


def _joined(parts: Sequence[Value], axis: int, budget: Budget) -> np.ndarray:
    filled = [part for part in parts if not (isinstance(part, np.ndarray) and part.shape == (0, 0))]
    if not filled:
        return np.zeros((0, 0))
    if not (all(map(is_matrix, filled)) or all(map(is_cells, filled))):
        raise ScriptError("numbers, text, cell arrays and structs cannot be mixed in a matrix")
    if len({part.shape[1 - axis] for part in filled}) > 1:
        raise ScriptError("the parts of this matrix differ in size")
    budget.allow(sum(part.size for part in filled))
    return np.concatenate(filled, axis)
