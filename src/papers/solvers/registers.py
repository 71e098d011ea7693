"""Runs of ``LANES`` neighbouring numbers of a vector, as one value of :mod:`~papers.lanes`.

The compiler's own vector loops begin with tests that cost more than a short column of a factor.
Nothing here checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from papers.lanes import LANES, LANES_TYPE, REGISTER


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), REGISTER.as_pointer())


def _is_vector(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.ndim == 1 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    """Return ``array[first : first + LANES]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return (LANES_TYPE(array, types.intp), generate) if _is_vector(array) else None


@intrinsic
def store(_: Any, array: Any, first: Any, run: Any) -> Any:
    """Set ``array[first : first + LANES]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=8)

    return (types.none(array, types.intp, LANES_TYPE), generate) if _is_vector(array) else None


@intrinsic
def total(_: Any, run: Any) -> Any:
    """Return the sum of the lanes."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums, width = values[0], LANES
        while width := width // 2:
            halves = (
                ir.VectorType(ir.IntType(32), width)(list(range(first, first + width)))
                for first in (0, width)
            )
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, half) for half in halves))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(LANES_TYPE), generate
