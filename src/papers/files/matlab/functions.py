"""The functions of MATLAB that a script may call."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from papers.files.matlab.bounds import Budget, ScriptError
from papers.files.matlab.indexing import found
from papers.files.matlab.values import Value, is_cells, numbers, one_number, real, scalar

# It takes the arguments, and returns its results in order.
Function = Callable[[Sequence[Value], Budget], Sequence[Value]]

# They print, and so change nothing.
PRINTING = ("disp", "fprintf", "warning")

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_REAL = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"isinf": np.isinf, "isnan": np.isnan},
}


def constants(*results: Value) -> Function:
    def call(arguments: Sequence[Value], _: Budget) -> Sequence[Value]:
        _counted(arguments, 0)
        return results

    return call


def _counted(arguments: Sequence[Value], *counts: int) -> Sequence[Value]:
    if len(arguments) not in counts:
        wanted = " or ".join(map(str, counts))
        raise ScriptError(f"the function is evaluated with {wanted} arguments only")
    return arguments


def _of_numbers(function: Callable[[np.ndarray], Value]) -> Function:
    def call(arguments: Sequence[Value], _: Budget) -> Sequence[Value]:
        given = numbers(*_counted(arguments, 1))
        result = function(given)
        return [real(result, given) if result.shape == given.shape else result]

    return call


def _shape(value: Value) -> tuple[int, ...]:
    if isinstance(value, str):
        return min(len(value), 1), len(value)
    return (1, 1) if isinstance(value, dict) else value.shape


def _of_shape(function: Callable[[int, int], object]) -> Function:
    return lambda arguments, _: [np.array(function(*_shape(*_counted(arguments, 1))), ndmin=2)]


def _size(arguments: Sequence[Value], _: Budget) -> Sequence[Value]:
    shape = _shape(_counted(arguments, 1, 2)[0])
    if len(arguments) == 1:
        return [np.array([shape], float)]
    if (axis := one_number(arguments[1])) not in (1, 2):
        raise ScriptError("a matrix has the dimensions 1 and 2")
    return [scalar(shape[int(axis) - 1])]


def _filled(number: float, arguments: Sequence[Value], budget: Budget) -> Sequence[Value]:
    sides = np.concatenate([numbers(each).ravel() for each in _counted(arguments, 1, 2)])
    if len(sides) not in (1, 2) or not ((sides >= 0) & (sides % 1 == 0)).all():
        raise ScriptError("a size must be one or two whole numbers")
    budget.allow(sides[0], sides[-1])
    return [np.full((int(sides[0]), int(sides[-1])), number)]


def _repeated(arguments: Sequence[Value], budget: Budget) -> Sequence[Value]:
    block, [copies] = numbers(_counted(arguments, 2, 3)[0]), _filled(0, arguments[1:], budget)
    budget.allow(*block.shape, *copies.shape)
    return [np.tile(block, copies.shape)]


def _struct(arguments: Sequence[Value], _: Budget) -> Sequence[Value]:
    names, fields = arguments[::2], arguments[1::2]
    named = len(names) == len(fields) and all(isinstance(name, str) for name in names)
    if not named or any(map(is_cells, fields)):
        raise ScriptError("struct takes pairs of a name and a value that is no cell array")
    return [dict(zip(names, fields, strict=True))]


FUNCTIONS: dict[str, Function] = {
    **{name: constants(scalar(number)) for name, number in _CONSTANTS.items()},
    **{name: _of_numbers(function) for name, function in _REAL.items()},
    "true": constants(np.array([[True]])),
    "false": constants(np.array([[False]])),
    "find": _of_numbers(found),
    "isempty": _of_shape(lambda rows, columns: rows * columns == 0),
    "numel": _of_shape(lambda rows, columns: float(rows * columns)),
    "length": _of_shape(lambda rows, columns: float(rows and columns and max(rows, columns))),
    "size": _size,
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "repmat": _repeated,
    "struct": _struct,
}
