"""An executed notebook as the sequence of things that a reader sees."""

import ast
import base64
import html
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from papers.lab.markdown import folded
from papers.lab.slider import PLOTLY

# The tag of a cell that lies in a fold.
HIDDEN = "hide-cell"
CODE = "Code"
# A line that is all bold opens a fold, and labels it.
_LABEL = re.compile(r"\*\*([^*\n]+)\*\*(\n.*|)", re.DOTALL)


@dataclass(frozen=True)
class Text:
    """Markdown. ``table`` names the table that it shows, if any."""

    markdown: str
    table: str | None = None


@dataclass(frozen=True)
class Listing:
    """Python code, or with ``language="text"`` what it printed."""

    source: str
    language: str = "python"


@dataclass(frozen=True)
class Answer:
    markdown: str


@dataclass(frozen=True)
class Picture:
    name: str
    png: bytes
    alt: str
    caption: str


@dataclass(frozen=True)
class Frames:
    """A slider's frames, as a Plotly figure."""

    name: str
    figure: dict[str, Any]
    parameter: str
    alt: str
    caption: str


@dataclass(frozen=True)
class Fold:
    """What the reader sees only after a click on ``label``."""

    label: str
    inside: list["Block"]

    def around(self, content: str) -> str:
        return folded(html.escape(self.label), content, "code" if self.label == CODE else "aside")


Block = Text | Listing | Answer | Picture | Frames | Fold


def blocks(notebook: Any) -> list[Block]:
    """Return the page's blocks. The answer, which is computed last, follows the question."""
    found: list[Block] = []
    for hidden, cells in groupby(notebook.cells, _is_hidden):
        run = list(cells)
        found += _folds(run) if hidden else [block for cell in run for block in _of_cell(cell)]
    answers = [block for block in found if isinstance(block, Answer)]
    opening, *rest = (block for block in found if not isinstance(block, Answer))
    return [opening, *answers, *rest]


def opened(page: Iterable[Block]) -> list[Block]:
    """Return the blocks with every fold replaced by what it holds."""
    return [b for block in page for b in (block.inside if isinstance(block, Fold) else [block])]


def _is_hidden(cell: Any) -> bool:
    return not {HIDDEN, "injected-parameters"}.isdisjoint(cell.metadata.get("tags", ()))


def _folds(cells: Iterable[Any]) -> list[Fold]:
    folds: list[Fold] = []
    for cell in cells:
        if cell.cell_type == "markdown" and (opening := _LABEL.fullmatch(cell.source)):
            folds.append(Fold(opening[1], [Text(opening[2].strip())]))
        elif folds:
            folds[-1].inside.extend(_of_cell(cell))
        else:
            folds.append(Fold(CODE, list(_of_cell(cell))))
    return folds


def _of_cell(cell: Any) -> Iterator[Block]:
    if cell.cell_type != "code":
        yield Text(cell.source)
        return
    tags = cell.metadata.get("tags", ())
    about = [output.get("metadata", {}).get("papers", {}) for output in cell.outputs]
    markdown = [output.get("data", {}).get("text/markdown", "") for output in cell.outputs]
    if "answer" in tags:
        yield Answer("\n\n".join(markdown))
        return
    yield from _code(cell, {entry.get("kind") for entry in about})
    for number, (output, entry) in enumerate(zip(cell.outputs, about, strict=True)):
        if entry.get("kind") == "figure":
            png = base64.b64decode(output.data["image/png"])
            yield Picture(entry["name"], png, entry["alt"], caption=markdown[number + 1])
        elif entry.get("kind") == "slider":
            words = entry["parameter"], entry["alt"], markdown[number + 1]
            yield Frames(entry["name"], output.data[PLOTLY], *words)
        elif entry.get("kind") == "caption":
            continue
        elif "text/markdown" in output.get("data", {}):
            yield Text(markdown[number], table=entry.get("name"))
        else:
            yield Listing(output.get("text") or output.data["text/plain"], "text")


def _code(cell: Any, shown: set[str | None]) -> list[Block]:
    """Return a cell's code as the page has it, given the kinds of output that it shows."""
    listing = Listing(cell.source)
    if "show-input" in cell.metadata.get("tags", ()):
        return [listing]
    # Code that only puts numbers into sentences would be read twice, and no later cell needs it.
    if shown == {"prose"} and all(isinstance(s, ast.Expr) for s in ast.parse(cell.source).body):
        return []
    draws = not shown.isdisjoint({"figure", "table", "slider", "prose"})
    return [Fold(CODE, [listing])] if draws and not _is_hidden(cell) else [listing]
