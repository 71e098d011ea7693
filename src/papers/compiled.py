"""Compile numerical kernels once, and keep them between runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

import numpy as np
from numba import njit
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
# For an argument of a helper: numba would compile that again for each literal number.
intp: Any = np.intp


@overload
def compiled(kernel: Kernel, /) -> Kernel: ...
@overload
def compiled(**options: Any) -> Callable[[Kernel], Kernel]: ...
def compiled(kernel: Any = None, /, **options: Any) -> Any:
    """Act as ``numba.njit``, with a disk cache wherever one can be written."""
    if kernel is None:
        return lambda kernel: compiled(kernel, **options)
    # Left unsaid, the first two come from whichever caller is compiled first, and so the last
    # digits would differ between workers. No kernel is called from C.
    options = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    try:
        dispatcher = njit(cache=True, **options)(kernel)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable: compile on each start.
        return njit(**options)(kernel)
    # numba watches only a kernel's own file, and would keep the old code of those that it calls.
    with suppress(AttributeError, OSError):
        index = dispatcher._cache._cache_file
        index._source_stamp = index._source_stamp, sorted(_stamps(kernel.__module__))
    return dispatcher


def helper(**options: Any) -> Callable[[Kernel], Kernel]:
    """Compile what only other kernels call, and so needs no way in from Python."""
    return compiled(no_cpython_wrapper=True, **options)


def leaf(**options: Any) -> Callable[[Kernel], Kernel]:
    """Compile a helper that makes and returns no array, and so need not count references."""
    return helper(_nrt=False, **options)


@contextmanager
def announcing(tell: Callable[[], object]) -> Iterator[None]:
    """Call ``tell`` when the first kernel of ours has to be compiled, and not just loaded."""
    once = cache(tell)

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("papers."):
                once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@cache
def _stamps(module: str) -> frozenset[tuple[float, int]]:
    """Return the age and size of each module of ours that this one has imported from."""
    sources = {
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        for value in vars(sys.modules[module]).values()
    }
    stamps: set[tuple[float, int]] = set()
    for name in sources - {module, __name__, None}:
        path = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        if name.startswith("papers.") and path.stem != "__init__":
            stamps |= {(path.stat().st_mtime, path.stat().st_size), *_stamps(name)}
    return frozenset(stamps)
