"""Make every run of a chapter round alike on every x86-64 processor that has AVX2.

An iteration that fails to converge magnifies round-off, and pandapower's bad-data test divides by
it at a critical reading. So a few counts depend on which kernels the libraries choose.
"""

import os
from importlib.metadata import version

from llvmlite.binding import get_host_cpu_features

_COMMON_KERNELS = {
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
}
if tuple(map(int, version("numpy").split(".")[:2])) < (2, 4):
    del _COMMON_KERNELS["NPY_DISABLE_CPU_FEATURES"]  # It knows the features by other names.


def pinned_variables() -> dict[str, str]:
    """Return the environment variables that choose the kernels. The user's own values win."""
    features = get_host_cpu_features()
    capable = all(features.get(name) for name in ("avx2", "fma", "bmi2"))
    chosen = _COMMON_KERNELS if capable else {}
    return chosen | variables_in_force()


def variables_in_force() -> dict[str, str]:
    return {name: os.environ[name] for name in _COMMON_KERNELS if name in os.environ}
