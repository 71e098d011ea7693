"""A progress bar with the time left, shown on a terminal only."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from tqdm import tqdm


@contextmanager
def progress(name: str, total: int | None, unit: str, **options: Any) -> Iterator[Any]:
    # A Jupyter kernel sends stderr to the page, and keeps a copy of the one that it inherited.
    terminal = getattr(sys.stderr, "_original_stdstream_copy", None) or 2
    shown = os.isatty(terminal)
    with (
        os.fdopen(terminal, "w", closefd=False) if shown else nullcontext() as file,
        tqdm(
            total=total, desc=name, unit=unit, file=file, disable=not shown, leave=False, **options
        ) as bar,
    ):
        yield bar
