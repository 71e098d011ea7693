"""A logarithm that the compiler can run on many numbers at once, unlike that of the C library."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from papers.compiled import compiled

_ROOT_OF_A_HALF = 0x3FE6A09E667F3BCD


@intrinsic
def _same_bits(_: Any, value: Any) -> Any:
    other = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(other))

    return other(value), generate


@compiled(inline="always")
def log(x: float) -> float:
    """Return the logarithm of a positive number, and NaN for infinity."""
    bits = _same_bits(x)
    exponent = (bits - _ROOT_OF_A_HALF) >> 52
    near_one = _same_bits(bits - (exponent << 52))
    s = (near_one - 1) / (near_one + 1)
    z = s * s
    # The series of 2 artanh(s), for |s| < 0.172.
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail))))
    return np.float64(np.int32(exponent)) * 0.6931471805599453 + 2 * s * series + (x - x)
