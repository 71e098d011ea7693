"""The network of a chapter: any that ``papers.read_network`` reads, by name or as a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator

from papers.lab.markdown import literal

if TYPE_CHECKING:
    from papers.grid import Case

# The book's own need no check, which would take two seconds to load pandapower.
_KNOWN = ("case9", "case14", "case30", "case_ieee30", "case39", "case57", "case118")


def case(source: str) -> "Case":
    """Load a network only when it is asked for, so that checking other parameters is quick."""
    from papers.grid import load_case

    return load_case(source)


def title(source: str) -> str:
    """Return the network's name for a page, as Markdown, and without its folder."""
    return literal(Path(source).name)


def _solvable(source: Any) -> str:
    if isinstance(source, Mapping):
        raise ValueError("give a case's name or a file; pandapower.to_json saves a network as one")
    source = str(source)
    if source not in _KNOWN:
        case(source)
        if Path(source).exists():  # The record of the run must hold in any working folder.
            return str(Path(source).absolute())
    return source


NetworkSource = Annotated[str, BeforeValidator(_solvable)]
