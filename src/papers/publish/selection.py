"""The part of a chapter that some of its figures, tables or claims need."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from papers.errors import InputError, unknown
from papers.lab import dataflow, verdicts
from papers.lab.contents import Contents
from papers.lab.dataflow import Statement, backward_slice
from papers.publish import catalogue


@dataclass(frozen=True)
class Selection:
    """The ``statements`` to run, in order, so that the code cells ``targets`` show their results.

    ``names`` are those asked for, with the claims that rest on nothing more. None is everything.
    """

    cells: list[str]
    statements: list[Statement]
    targets: set[int]
    names: list[str] | None
    edited: bool = False

    @property
    def start(self) -> Statement:
        return next(each for each in self.statements if each.calls("start"))


def select(chapter: str, only: Sequence[str] = ()) -> Selection:
    """Select what ``only`` names, or else all exhibits and claims, but no exercise."""
    contents, cells = Contents.of(chapter), catalogue.code(chapter)
    every = dataflow.statements(cells)
    shown = [contents.cells.get(dataflow.digest(source)) for source in cells]
    start = next(each for each in every if each.calls("start"))

    def of(targets: set[int]) -> set[Statement]:
        return backward_slice([start, *(each for each in every if each.cell in targets)])

    # Only running an edited or a new cell tells what it shows.
    edited = {each.cell for each in every if shown[each.cell] is None and each.cell > start.cell}
    targets = set() if only else edited | {cell for cell, held in enumerate(shown) if held}
    for name in only:
        found = {cell for cell, held in enumerate(shown) if name in (held or ())}
        quoted = any(quote + name + quote in cells[cell] for cell in edited for quote in "\"'")
        if not (found or (edited and (quoted or name in contents.names))):
            raise InputError(unknown(f"figure, table or claim of {chapter}", name, contents.names))
        targets |= found or edited
    names = list(dict.fromkeys(only))
    judging = [each for each in every if each.calls("run.judge")]
    data = {
        each
        for each in of(targets - {each.cell for each in judging})
        if each.cell > start.cell and not each.is_definition
    }
    for claim in judging:
        more = [each for each in of({claim.cell}) - data - {claim} if each.cell > start.cell]
        if claim.needs & data and all(each.is_definition for each in more):
            targets.add(claim.cell)
            names += shown[claim.cell] or ()
    needed = of(targets)
    statements = [each for each in every if each in needed]
    is_edited = any(each.cell in edited for each in statements)
    return Selection(cells, statements, targets, names if only else None, is_edited)


def cut(notebook: Any, selection: Selection, changed: Sequence[str]) -> None:
    """Leave in a chapter's ``notebook`` only its opening, its parameters and the selection."""
    from nbformat.v4 import new_code_cell, new_markdown_cell

    names = list(dict.fromkeys(selection.names or ()))
    departures = verdicts.changes(changed, selection.edited) if changed or selection.edited else ""
    kept = [
        notebook.cells[0],
        new_markdown_cell(f"This page holds only `{'`, `'.join(names)}`. {departures}"),
        new_markdown_cell("**Parameters and imports**", metadata={"tags": ["hide-cell"]}),
    ]
    for number, cell in enumerate(cell for cell in notebook.cells if cell.cell_type == "code"):
        own = [each for each in selection.statements if each.cell == number]
        if "parameters" not in cell.metadata.get("tags", ()):
            cell.source = "\n".join(_with_comments(each, cell.source) for each in own).strip()
        if number == selection.start.cell:
            cell.source += f"\nrun.judge_only({names!r})"
        elif number > selection.start.cell:
            cell.metadata.pop("tags", None)
        kept += [cell] * bool(cell.source)
    notebook.cells = [*kept, new_code_cell("run.claims_table()")]


def _with_comments(statement: Statement, source: str) -> str:
    lines, first = source.split("\n"), statement.lines.start
    while first and lines[first - 1][:1] in ("", "#"):
        first -= 1
    return "\n".join(lines[first : statement.lines.stop])
