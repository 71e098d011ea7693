"""Refresh the executed notebooks that nbval compares with: ``make notebooks``."""

import shutil
import sys

from papers.publish import catalogue, runs
from papers.resources import BOOK, NOTEBOOKS


def refresh_references(chapters: list[str]) -> None:
    runs.refresh(chapters, BOOK / "chapters", {})
    for name in chapters:
        shutil.copyfile(BOOK / "chapters" / name / f"{name}.ipynb", NOTEBOOKS / f"{name}.ipynb")


if __name__ == "__main__":
    refresh_references(sys.argv[1:] or catalogue.chapters())
