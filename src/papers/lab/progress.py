"""Say how long work will take: with a bar on a terminal, and in a line anywhere if it is long."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from tqdm import tqdm

# In seconds: how long the pace is watched, and what wait is worth a line.
WATCHED, LONG = 10, 60


@contextmanager
def progress(name: str, total: int | None, unit: str, **options: Any) -> Iterator[Any]:
    shown = os.isatty(_terminal())
    with (
        os.fdopen(_terminal(), "w", closefd=False) if shown else nullcontext() as file,
        tqdm(
            total=total, desc=name, unit=unit, file=file, disable=not shown, leave=False, **options
        ) as bar,
    ):
        yield bar


class Forecast:
    """Says once, from the pace of its trials, that an experiment will take long."""

    def __init__(self, name: str, trials: int) -> None:
        self._name, self._trials, self._due = name, trials, True
        self._marks = [(time.monotonic(), 0)]

    def update(self, done: int) -> None:
        self._marks.append((now := time.monotonic(), done))
        # The first half includes the workers' start and any compiling, unless it is all there is.
        since, before = self._marks[(len(self._marks) - 1) // 2]
        seconds, count = now - since, done - before
        if not self._due or seconds < (WATCHED if before and count >= 4 else 3 * LONG):
            return
        if (left := seconds / count * (self._trials - done)) > LONG:
            self._due = False
            line = (
                f"papers: the {self._trials:,} trials of '{self._name}' will take about "
                f"{left / 60:,.0f} min more; the parameter trials sets their number\n"
            )
            with suppress(OSError):  # The terminal may be gone.
                os.write(_terminal(), (("\r" if os.isatty(_terminal()) else "") + line).encode())


def _terminal() -> int:
    # A Jupyter kernel sends stderr to the page, and keeps a copy of the one that it inherited.
    return getattr(sys.stderr, "_original_stdstream_copy", None) or 2
