"""Build the site from the chapters' runs."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from papers.errors import RunError
from papers.files.folders import claimed, files_in
from papers.publish import catalogue, runs
from papers.publish.extension import RUNS
from papers.publish.kernel import SELDOM_COLLECT
from papers.resources import BOOK

# What Sphinx writes at the top of every site.
_OF_SPHINX = ("genindex.html", "search.html", "searchindex.js", "objects.inv", ".buildinfo")
_JUPYTER_BOOK = "from jupyter_book.cli.main import main; main()"


def build_book(
    out: Path, kept_runs: Path | None, changes: runs.Changes, overwrite: bool = False
) -> None:
    """Execute the chapters that are not current in ``kept_runs``, and write the site to ``out``."""
    with (
        claimed(out, "papers book", _site_files(), overwrite) as output,
        output.staged() as site,
        tempfile.TemporaryDirectory() as scratch,
    ):
        folder = kept_runs or Path(scratch, "runs")
        runs.refresh(catalogue.chapters(), folder, changes, overwrite)
        render(folder, site)


def _sources() -> list[str]:
    return [name for name in files_in(BOOK) if not name.startswith(("_build/", "chapters/"))]


def _site_files() -> list[str]:
    """Return those of the site's names that are known before it is built."""
    pages = [name.removesuffix(".md") for name in _sources() if name.endswith(".md")]
    pages += [f"chapters/{chapter}" for chapter in catalogue.chapters()]
    static = [name for name in _sources() if name.startswith("_static/")]
    return [*(f"{page}.html" for page in pages), *static, *_OF_SPHINX]


def render(run_folder: Path, site: Path) -> None:
    """Write the site for the runs in ``run_folder``. Any warning of Sphinx is an error."""
    with tempfile.TemporaryDirectory() as scratch:
        builder = [sys.executable, "-P", "-c", f"{SELDOM_COLLECT}; {_JUPYTER_BOOK}"]
        command = [
            *builder,
            "build",
            "-W",
            "--keep-going",
            "-q",
            "--path-output",
            scratch,
            str(BOOK),
        ]
        variables = os.environ | {RUNS: str(run_folder.resolve())}
        done = subprocess.run(command, capture_output=True, text=True, check=False, env=variables)
        if done.returncode:
            complaints = done.stderr.replace(f"{BOOK}/", "").split("Traceback")[0]
            raise RunError(f"Jupyter Book could not build the site:\n{complaints or done.stderr}")
        shutil.copytree(Path(scratch, "_build", "html"), site, dirs_exist_ok=True)
