"""Compile numerical kernels once, keep them between runs, and let Ctrl-C through unharmed.

This rests on numba's internals, so pyproject.toml bounds its version.
"""

import os
import re
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, event
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.pythonapi import PythonAPI
from numba.core.registry import CPUDispatcher

from papers.resources import PACKAGE

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
# For an argument of a helper: numba would compile that again for each literal number.
intp: Any = np.intp
# Left unsaid, the first two come from whichever caller is compiled first, and so the last digits
# would differ between workers. No kernel is called from C.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nopython": True}


@overload
def compiled(kernel: Kernel, /) -> Kernel: ...
@overload
def compiled(**options: Any) -> Callable[[Kernel], Kernel]: ...
def compiled(kernel: Any = None, /, **options: Any) -> Any:
    """Act as ``numba.njit``, with a disk cache wherever one can be written."""
    if kernel is None:
        return lambda kernel: compiled(kernel, **options)
    # numba watches only a kernel's own file, and would keep the old code of those that it calls.
    # It names the cached files after the function, so the name gets a digest of those sources.
    kernel.__qualname__ += f"-{_version(Path(kernel.__code__.co_filename))}"
    dispatcher = _Dispatcher(kernel, targetoptions=_OPTIONS | options, pipeline_class=_Compiler)
    with suppress(RuntimeError):  # No cache folder is writable: compile on each start.
        dispatcher.enable_caching()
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
            if isinstance(started.data["dispatcher"], _Dispatcher):
                once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class _ResultsInC(PythonAPI):
    """Hands a kernel's result to Python without running any Python code.

    numba runs some to unpickle the class of an array, and to make a named tuple. A Ctrl-C that came
    during the kernel is raised just there. numba misses it, and goes on with a null pointer to a
    SystemError or a segmentation fault.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._named_tuples: list[Any] = []

    def serialize_object(self, obj: Any) -> Any:
        return obj if isinstance(obj, type) else super().serialize_object(obj)

    def unserialize(self, obj: Any) -> Any:
        if not isinstance(obj, type):
            return super().unserialize(obj)
        kind = ir.FunctionType(self.pyobj, [self.cstring])
        loaded = cgutils.get_or_insert_function(self.module, kind, "PyImport_AddModule")
        name = self.context.insert_const_string(self.module, obj.__module__)
        found = self.object_getattr_string(self.builder.call(loaded, [name]), obj.__name__)
        self._named_tuples += [found] * hasattr(obj, "_fields")
        return found

    def call(self, callee: Any, *arguments: Any) -> Any:
        if callee not in self._named_tuples:
            return super().call(callee, *arguments)
        return self.call_method(self.get_c_object("PyTuple_Type"), "__new__", (callee, *arguments))


class _Compiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        target = self.state.targetctx
        self.state.targetctx = target.subtarget(get_python_api=partial(_ResultsInC, target))

    def compile_extra(self, kernel: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(kernel.__qualname__)
        library.enable_object_caching()
        library._finalize_final_module = partial(_with_own_copies, library)
        self.state.library = library
        return super().compile_extra(kernel)


def _with_own_copies(library: Any) -> None:
    """Have a kernel call its own copy of each helper, so that it always rounds alike.

    numba optimises a helper again inside each caller, and then binds all of them to whichever copy
    is loaded first. The last digits would depend on what has run before, and on what was cached.
    """
    library._finalized = True
    # Callers get what the cache would give them.
    library._shared_module = binding.parse_bitcode(library._get_module_for_linking().as_bitcode())
    library._finalized = False
    for function in library._final_module.functions:
        if function.linkage == binding.Linkage.linkonce_odr:
            function.linkage = binding.Linkage.internal
    type(library)._finalize_final_module(library)


class _Dispatcher(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        main = threading.current_thread() is threading.main_thread()
        if main and not global_compiler_lock.is_locked():
            # LLVM calls back into Python, where a Ctrl-C is lost. Other threads get no signals.
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(self.compile, signature).result()
        if signature in self.overloads or not self.stats.cache_path:
            return super().compile(signature)
        with global_compiler_lock, _checked(Path(self.stats.cache_path), self.py_func):
            return super().compile(signature)


@contextmanager
def _checked(folder: Path, kernel: Any) -> Iterator[None]:
    """Drop a kernel's cached files unless they are as it left them: numba would run any bytes."""
    name, version = re.sub("[<>]", "", kernel.__qualname__).rsplit("-", 1)
    prefix = f"{Path(kernel.__code__.co_filename).stem}.{name}-"
    record, recorded = folder / f"{prefix}checksum", b""

    def files() -> list[Path]:
        names = os.listdir(folder)  # noqa: PTH208 (a glob for each kernel slows the start)
        return [folder / n for n in names if n.startswith(prefix) and n.endswith((".nbi", ".nbc"))]

    def checksum() -> bytes:
        return f"{version} {_checksum(files())}".encode()

    with suppress(OSError):  # Another process may be at the same files.
        recorded = record.read_bytes() if record.exists() else b""
        for path in files() if recorded != checksum() else ():
            path.unlink(missing_ok=True)
    yield
    with suppress(OSError):
        if (now := checksum()) != recorded:
            record.write_bytes(now)


def _checksum(paths: Iterable[Path]) -> str:
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sorted(paths))):08x}"


@cache
def _version(source: Path) -> str:
    """Return a digest of a module, and of those of ours that it imports at any depth."""
    found, waiting = {source}, [source]
    while waiting:
        waiting += (new := _imported(waiting.pop()) - found)
        found |= new
    return _checksum(path for path in found if path.is_file())


@cache
def _imported(source: Path) -> frozenset[Path]:
    text = source.read_text(encoding="utf-8") if source.is_file() else ""
    paths = []
    for module, names in re.findall(r"\nfrom papers([\w.]*) import ([\w, ]*)", text):
        place = PACKAGE.joinpath(*module.split("."))
        if place.is_dir():
            paths += [place / f"{name}.py" for name in ("__init__", *names.split(", "))]
        else:
            paths.append(place.with_suffix(".py"))
    return frozenset(paths)
