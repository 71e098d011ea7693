"""Refresh the executed notebooks that nbval compares with: ``make notebooks``."""

import shutil
import sys

import yaml

from papers.lab.outputs import CHAPTER_FILES
from papers.publish import catalogue, runs
from papers.publish.record import PARAMETERS, read_record
from papers.resources import BOOK, NOTEBOOKS


def refresh_references(chapters: list[str]) -> None:
    runs.refresh(chapters, BOOK / "chapters", {})
    written = yaml.safe_load(CHAPTER_FILES.read_bytes())
    for name in chapters:
        files = set(read_record(BOOK / "chapters" / name)["files"])
        written[name] = sorted(files - {f"{name}.ipynb", f"{name}.html", PARAMETERS})
        shutil.copyfile(BOOK / "chapters" / name / f"{name}.ipynb", NOTEBOOKS / f"{name}.ipynb")
    listing = yaml.safe_dump(written, default_flow_style=None, width=90)
    heading = "# The files that each notebook writes. `make notebooks` refreshes this list.\n"
    CHAPTER_FILES.write_text(heading + listing, encoding="utf-8")


if __name__ == "__main__":
    refresh_references(sys.argv[1:] or catalogue.chapters())
