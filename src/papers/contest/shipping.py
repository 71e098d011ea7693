"""Send a user's own functions to workers whole, and not by the name of their module."""

import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from papers.resources import PACKAGE


@contextmanager
def sent_whole(functions: Iterable[Any]) -> Iterator[None]:
    """A worker may lack the user's file, or still hold the version from before an edit."""
    with ExitStack() as registered:
        for function in filter(callable, functions):
            module = _users_module(function)
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                if _travels(function):
                    registered.callback(cloudpickle.unregister_pickle_by_value, module)
                else:
                    cloudpickle.unregister_pickle_by_value(module)
        yield


def _users_module(function: Any) -> ModuleType | None:
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", None) or "")
    if not (file := getattr(module, "__file__", None)):
        return None
    installed = str(PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages()
    return None if any(Path(file).is_relative_to(home) for home in installed) else module


def _travels(function: Any) -> bool:
    try:
        cloudpickle.dumps(function)
    except Exception:  # Any object in its module may refuse, in its own way.
        return False
    return True
