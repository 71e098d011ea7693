"""An executed notebook as the sequence of things that a reader sees."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from papers.publish.kernel import Notebook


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


Block = Text | Listing | Answer | Picture


def blocks(notebook: Notebook) -> list[Block]:
    """Return the page's blocks. The answer, which is computed last, follows the question."""
    found = [block for cell in notebook.cells for block in _of_cell(cell)]
    answers = [block for block in found if isinstance(block, Answer)]
    opening, *rest = (block for block in found if not isinstance(block, Answer))
    return [opening, *answers, *rest]


def _of_cell(cell: Any) -> Iterator[Block]:
    if cell.cell_type != "code":
        yield Text(cell.source)
        return
    about = [output.get("metadata", {}).get("papers", {}) for output in cell.outputs]
    markdown = [output.get("data", {}).get("text/markdown", "") for output in cell.outputs]
    if "answer" in cell.metadata.get("tags", ()):
        yield Answer("\n\n".join(markdown))
        return
    # Code that only puts numbers into sentences would be read twice.
    if {entry.get("kind") for entry in about} != {"prose"}:
        yield Listing(cell.source)
    for number, (output, entry) in enumerate(zip(cell.outputs, about, strict=True)):
        if entry.get("kind") == "figure":
            png = base64.b64decode(output.data["image/png"])
            yield Picture(entry["name"], png, entry["alt"], caption=markdown[number + 1])
        elif entry.get("kind") == "caption":
            continue
        elif "text/markdown" in output.get("data", {}):
            yield Text(markdown[number], table=entry.get("name"))
        else:
            yield Listing(output.get("text") or output.data["text/plain"], "text")
