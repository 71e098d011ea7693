"""A number of compiled code that holds one value for each of several snapshots.

Snapshots on one set of meters share every index, and sparse arithmetic spends most of its time on
indices. A kernel that keeps to arithmetic and to the functions here runs unchanged on arrays of
plain numbers and on arrays of lanes, where each instruction serves ``LANES`` snapshots.

Python holds such an array with the shape (packs, length, LANES).
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, overload, register_model
from numba.np.arrayobj import populate_array

from papers.arrays import Matrix
from papers.compiled import helper, intp, leaf

# One cache line, and one register of AVX-512. Other processors use several registers.
LANES = 8
REGISTER = ir.VectorType(ir.DoubleType(), LANES)

Packed = np.ndarray


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


LANES_TYPE = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, REGISTER)


@lower_cast(types.Number, _Lanes)
def _to_every_lane(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(REGISTER(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _llvm(builder: Any, name: str, value: Any) -> Any:
    suffix = f"v{LANES}f64" if value.type == REGISTER else "f64"
    kind = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, [value])


def _define(function: Any, operands: int, generate: Any) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, given: Any, _: Any) -> Any:
            kind = LANES_TYPE
            fit = kind in given and all(kind.unify(None, g) or g == kind for g in given)
            return signature(kind, *[kind] * operands) if fit else None

    @lower_builtin(function, *[_Lanes] * operands)
    def lower(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return generate(builder, *values)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, 2, getattr(ir.IRBuilder, _instruction))
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(abs, 1, lambda builder, value: _llvm(builder, "fabs", value))


def _common(*given: Any) -> Any:
    return LANES_TYPE if LANES_TYPE in given else types.float64


def _of_each_lane(name: str) -> Any:
    @intrinsic
    def function(_: Any, value: Any) -> Any:
        kind = _common(value)
        return kind(kind), lambda _, builder, __, values: _llvm(builder, name, values[0])

    return function


cos, sin, rint = map(_of_each_lane, ("cos", "sin", "rint"))


@intrinsic
def if_above(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then if value > limit else otherwise``, lane by lane."""
    kind = _common(value, limit, then, otherwise)

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return kind(kind, kind, kind, kind), generate


def _view(drops_axis: bool) -> Any:
    @intrinsic
    def view(_: Any, array: Any) -> Any:
        if not (array.dtype == types.float64 and array.layout == "C"):
            return None
        kind = types.Array(LANES_TYPE, array.ndim - drops_axis, "C", aligned=False)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = context.make_array(array)(context, builder, values[0])
            made, number = context.make_array(kind)(context, builder), given.itemsize.type
            *shape, width = cgutils.unpack_tuple(builder, given.shape)
            strides = cgutils.unpack_tuple(builder, given.strides)[:-1]
            if not drops_axis:
                shape, strides = (
                    [*shape, builder.udiv(width, number(LANES))],
                    [*strides, number(8 * LANES)],
                )
            data = builder.bitcast(given.data, made.data.type)
            populate_array(made, data, shape, strides, number(8 * LANES), given.meminfo)
            if context.enable_nrt:
                context.nrt.incref(builder, kind, made._getvalue())
            return made._getvalue()

        return kind(array), generate

    return view


# Both view a contiguous array as one of lanes. The last axis has LANES entries and goes, or it has
# a multiple of that and shrinks.
as_lanes, in_lanes = _view(True), _view(False)


def zeros_like(array: Any, length: int) -> Any:
    """In a kernel, return so many zeros of the kind that ``array`` holds."""
    raise NotImplementedError


@overload(zeros_like, strict=False)
def _zeros_like(array: Any, length: Any) -> Any:
    if array.dtype == LANES_TYPE:
        return lambda array, length: as_lanes(scratch(length))
    return lambda array, length: np.zeros(length)


def empty(snapshots: int, length: int) -> Packed:
    """Return room for a vector of each snapshot, on the boundaries of cache lines."""
    packs = -(-snapshots // LANES)
    room = np.empty((packs * length + 1) * LANES)
    first = -room.ctypes.data % (8 * LANES) // 8
    return room[first : first + packs * length * LANES].reshape(packs, length, LANES)


@leaf()
def gather(rows: Matrix, pack: int, out: Matrix) -> None:
    """Put a pack's ``rows`` into the lanes of ``out``; spare lanes repeat the last row."""
    for first in range(0, len(out), 64):
        part = out[first : first + 64]
        for lane in range(LANES):
            row = rows[min(pack * LANES + lane, len(rows) - 1), first:]
            for i in range(len(part)):
                part[i, lane] = row[i]


@leaf()
def scatter(packed: Matrix, pack: int, rows: Matrix) -> None:
    """Undo :func:`gather`."""
    for first in range(0, len(packed), 64):
        part = packed[first : first + 64]
        for lane in range(min(LANES, len(rows) - pack * LANES)):
            row = rows[pack * LANES + lane, first:]
            for i in range(len(part)):
                row[i] = part[i, lane]


@helper()
def scratch_rows(length: int, width: int) -> Matrix:
    """Return zeros that start on the boundary of a cache line."""
    room = np.zeros(length * width + LANES)
    first = intp(-intp(room.ctypes.data) % (8 * LANES) // 8)
    return room[first : first + length * width].reshape(length, width)


@helper()
def scratch(length: int) -> Matrix:
    """Return one pack of zeros."""
    return scratch_rows(length, intp(LANES))
