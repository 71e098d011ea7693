"""Compile numerical kernels once, and keep them between runs."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

from numba import njit

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


@overload
def compiled(kernel: Kernel, /) -> Kernel: ...
@overload
def compiled(**options: Any) -> Callable[[Kernel], Kernel]: ...
def compiled(kernel: Any = None, /, **options: Any) -> Any:
    """Act as ``numba.njit``, with a disk cache wherever one can be written."""
    if kernel is None:
        return lambda kernel: compiled(kernel, **options)
    options["no_cfunc_wrapper"] = True  # No kernel is called from C, so that need not be compiled.
    try:
        return njit(cache=True, **options)(kernel)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile on each start.
        return njit(**options)(kernel)
