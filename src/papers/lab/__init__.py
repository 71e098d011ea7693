"""What every chapter works with: trials, intervals, claims, figures and tables."""

from importlib import import_module
from typing import Any

# What a notebook needs. It loads on first use, so that checking parameters is quick.
_HOMES = {
    "start": "papers.lab.run",
    "Figure": "papers.lab.exhibits",
    "Prose": "papers.lab.exhibits",
    "Table": "papers.lab.exhibits",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'papers.lab' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
