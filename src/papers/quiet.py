"""Hide another library's warnings and log lines for a while, from this thread alone.

``warnings.catch_warnings`` and ``logging.disable`` act on the whole process, and threads that
overlap in them restore each other's settings, which then stay for good.
"""

import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ContextDecorator, contextmanager, suppress
from typing import Any, cast


class _Pattern(threading.local):
    """Stands for a filter's regular expression, and matches only where a thread has set one."""

    match: Any = re.compile("(?!)").match


@contextmanager
def ignoring(*categories: type[Warning], module: str = "") -> Iterator[None]:
    """Ignore this thread's warnings of these categories, or of all, from matching modules."""
    pattern = _Pattern()
    pattern.match = re.compile(module).match
    added = [("ignore", None, each, pattern, 0) for each in categories or [Warning]]
    with keeping_filters:
        try:
            _filters()[:0] = added
            yield
        finally:
            del pattern.match  # Another thread may have copied the filters meanwhile.
            _remove(added)


def _filters() -> list[Any]:
    return cast(list[Any], warnings.filters)


def _remove(entries: list[Any]) -> None:
    for entry in entries:
        with suppress(ValueError):
            _filters().remove(entry)


class _PandasOnThreads(ContextDecorator):
    """Removes the filters that pandas leaves behind when calls of ours overlap on threads.

    pandas uses ``catch_warnings`` all through, and one of its filters would hide every
    ``InputWarning``.
    """

    _OF_PANDAS = (
        *(("ignore", kind) for kind in (UserWarning, RuntimeWarning, FutureWarning)),
        *((action, DeprecationWarning) for action in ("ignore", "always")),
    )

    def __init__(self) -> None:
        self._lock, self._calls, self._threads = threading.RLock(), 0, set[int]()
        self._before: list[Any] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._before, self._threads = list(warnings.filters), set()
            self._calls += 1
            self._threads.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if len(self._threads) > 1:
                _remove([entry for entry in list(_filters()) if self._is_left_behind(entry)])

    def _is_left_behind(self, entry: Any) -> bool:
        action, _, category, module, _ = entry
        if module:
            return isinstance(module, _Pattern) and not self._calls
        return (action, category) in self._OF_PANDAS and entry not in self._before


keeping_filters = _PandasOnThreads()


@contextmanager
def unlogged(name: str | None = None) -> Iterator[None]:
    """Drop what this thread logs; or, given a logger's ``name``, what any thread logs there."""
    thread = threading.get_ident()
    handlers = {*logging.root.handlers, *logging.getLogger(name).handlers, logging.lastResort}
    shown: Callable[[logging.LogRecord], bool] = (
        (lambda record: record.name.partition(".")[0] != name)
        if name
        else (lambda record: record.thread != thread)
    )
    try:
        for handler in filter(None, handlers):
            handler.addFilter(shown)
        yield
    finally:
        for handler in filter(None, handlers):
            handler.removeFilter(shown)
