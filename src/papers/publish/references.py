"""Refresh the executed notebooks that nbval compares with: ``make notebooks``."""

import shutil
import sys
from dataclasses import replace
from typing import Any

import nbformat

from papers.lab import dataflow
from papers.lab.contents import CHECKED_CALLS, Contents
from papers.publish import catalogue, runs
from papers.publish.record import PARAMETERS, read_record
from papers.resources import BOOK, NOTEBOOKS


def refresh_references(chapters: list[str]) -> None:
    for name in chapters:  # First, or the runs would call their own experiments edited.
        replace(Contents.of(name), experiments=experiments(name)).save(name)
    runs.refresh(chapters, BOOK / "chapters", {})
    for name in chapters:
        shutil.copyfile(BOOK / "chapters" / name / f"{name}.ipynb", NOTEBOOKS / f"{name}.ipynb")
        files = set(read_record(BOOK / "chapters" / name)["files"])
        files -= {f"{name}.ipynb", f"{name}.html", PARAMETERS}
        Contents(shown_by_cells(name), experiments(name), sorted(files)).save(name)


def experiments(chapter: str) -> list[str]:
    found = dataflow.statements(catalogue.code(chapter))
    return [dataflow.experiment_digest(each) for each in found if each.calls(*CHECKED_CALLS)]


def shown_by_cells(chapter: str) -> dict[str, list[str]]:
    cells = nbformat.read(NOTEBOOKS / f"{chapter}.ipynb", 4).cells
    return {dataflow.digest(c.source): _shown(c) for c in cells if c.cell_type == "code"}


def _shown(cell: Any) -> list[str]:
    about = [output.get("metadata", {}).get("papers", {}) for output in cell.outputs]
    exhibits = [each["name"] for each in about if "name" in each]
    return exhibits + [claim for each in about for claim in each.get("claims", ())]


if __name__ == "__main__":
    refresh_references(sys.argv[1:] or catalogue.chapters())
