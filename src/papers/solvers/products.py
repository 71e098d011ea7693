"""Matrix products for compiled kernels, on the calling thread.

In a kernel, ``@`` and ``numpy.linalg`` call scipy's BLAS, whose threads are not numpy's. Each pool
spins for a while after a call, so code that alternates between the two waits milliseconds for a
core. The library therefore never calls scipy's BLAS, and kernels multiply with these functions.

A product is covered by tiles that are summed in vector registers. Tiles overlap at the edges.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from papers.arrays import Matrix, Vector
from papers.compiled import compiled, helper, leaf

# A tile's sums fill most of AVX2's sixteen registers of four numbers. Other processors differ in
# speed only.
LANES = 4
TILE_ROWS, TILE_COLUMNS = 4, 12
LONG_STRIP, SHORT_STRIP = 32, 8

_IN_ANY_ORDER = {"reassoc", "contract", "nsz"}
vectorised = compiled(fastmath=_IN_ANY_ORDER)
vectorised_helper, vectorised_leaf = helper(fastmath=_IN_ANY_ORDER), leaf(fastmath=_IN_ANY_ORDER)


@intrinsic(prefer_literal=True)
def _tile(
    _: Any,
    left: Any,
    right: Any,
    out: Any,
    row: Any,
    column: Any,
    count: Any,
    rows: Any,
    width: Any,
) -> Any:
    """Set ``rows`` x ``width`` entries of ``out``, from ``row`` and ``column`` on, to those of
    ``left[:, :count] @ right[:count]``. A vector counts as one row. Nothing is checked for bounds.

    Left to itself, numba keeps the sums in memory, at half the speed.
    """
    sizes_are_known = all(isinstance(size, types.IntegerLiteral) for size in (rows, width))
    doubles = left.dtype == right.dtype == out.dtype == types.float64
    if not (sizes_are_known and doubles and right.layout == out.layout == "C"):
        return None
    lanes = min(width.literal_value, LANES)
    register = ir.VectorType(ir.DoubleType(), lanes)
    first_lane = ir.VectorType(ir.IntType(32), lanes)(None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def entry(place: int, i: Any, j: Any, kind: Any) -> Any:
            """Point at entry (i, j) of the argument in that place, as a number or a register."""
            array_type = signature.args[place]
            array = context.make_array(array_type)(context, builder, arguments[place])
            indices = [i, j][-array_type.ndim :]
            pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
            return builder.bitcast(pointer, kind.as_pointer())

        top, start, terms = arguments[3:6]
        down = [builder.add(top, top.type(i)) for i in range(rows.literal_value)]
        across = [builder.add(start, top.type(j)) for j in range(0, width.literal_value, lanes)]
        sums = [[cgutils.alloca_once_value(builder, register(None)) for _ in across] for _ in down]
        with cgutils.for_range(builder, terms) as term:
            values = [builder.load(entry(1, term.index, j, register), align=8) for j in across]
            for i, totals in zip(down, sums, strict=True):
                weight = builder.load(entry(0, i, term.index, register.element))
                weights = builder.insert_element(register(None), weight, ir.IntType(32)(0))
                weights = builder.shuffle_vector(weights, weights, first_lane)
                for value, total in zip(values, totals, strict=True):
                    scaled = builder.fmul(weights, value, flags=["contract"])
                    summed = builder.fadd(builder.load(total), scaled, flags=["contract"])
                    builder.store(summed, total)
        for i, totals in zip(down, sums, strict=True):
            for j, total in zip(across, totals, strict=True):
                builder.store(builder.load(total), entry(2, i, j, register), align=8)

    return types.void(left, right, out, *[types.intp] * 3, rows, width), generate


@vectorised_leaf
def dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@vectorised_leaf
def combine(rows: Matrix, weights: Vector, count: int, out: Vector) -> None:
    """Set ``out`` to the weighted sum of the first ``count`` rows, or of their first entries."""
    width = len(out)
    if width >= LONG_STRIP:
        for start in range(0, width, LONG_STRIP):
            _tile(weights, rows, out, 0, min(start, width - LONG_STRIP), count, 1, LONG_STRIP)
    elif width >= SHORT_STRIP:
        for start in range(0, width, SHORT_STRIP):
            _tile(weights, rows, out, 0, min(start, width - SHORT_STRIP), count, 1, SHORT_STRIP)
    else:
        for start in range(width):
            _tile(weights, rows, out, 0, start, count, 1, 1)


@vectorised
def product(left: Matrix, right: Matrix) -> Matrix:
    """Return ``left @ right``. Zeros at the end of the rows of ``left`` cost nothing."""
    out = np.empty((len(left), right.shape[1]))
    _multiply(left, right, out, False)
    return out


@vectorised
def lower_product(left: Matrix, right: Matrix) -> Matrix:
    """Return a matrix whose lower triangle is that of ``left @ right``."""
    out = np.zeros((len(left), right.shape[1]))
    _multiply(left, right, out, True)
    return out


@vectorised
def gain(jacobian: Matrix, weights: Vector) -> Matrix:
    """Return a matrix whose lower triangle is that of :math:`H^T W H`.

    It skips the zeros that make up most of a network's Jacobian.
    """
    m, n = jacobian.shape
    out, touched = np.zeros((n, n)), np.empty(n, np.uint64)
    for i in range(m):
        count = np.uint64(0)
        for j in range(n):
            touched[count] = j
            count += np.uint64(jacobian[i, j] != 0)
        for place in range(count):
            column = touched[place]
            scaled = weights[i] * jacobian[i, column]
            if 2 * count > n:  # Whole registers then beat picking out the entries.
                for other in range(n):
                    out[column, other] += scaled * jacobian[i, other]
            else:
                for earlier in range(place + np.uint64(1)):
                    out[column, touched[earlier]] += scaled * jacobian[i, touched[earlier]]
    return out


@vectorised
def transposed(matrix: Matrix) -> Matrix:
    out = np.empty((matrix.shape[1], len(matrix)))
    for j in range(len(out)):
        for i in range(len(matrix)):
            out[j, i] = matrix[i, j]
    return out


@vectorised_leaf
def _multiply(left: Matrix, right: Matrix, out: Matrix, lower: bool) -> None:
    height, width = out.shape
    if height < TILE_ROWS or width < TILE_COLUMNS:
        for i in range(height):
            combine(right, left[i], len(right), out[i])
        return
    for start in range(0, height, TILE_ROWS):
        row, count = min(start, height - TILE_ROWS), 0
        for i in range(row, row + TILE_ROWS):
            length = len(right)
            while length > count and left[i, length - 1] == 0:
                length -= 1
            count = length
        for column in range(0, min(row + TILE_ROWS, width) if lower else width, TILE_COLUMNS):
            first = min(column, width - TILE_COLUMNS)
            _tile(left, right, out, row, first, count, TILE_ROWS, TILE_COLUMNS)
