"""Build the site from the chapters' runs."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from papers.errors import RunError
from papers.files.folders import claimed, files_in
from papers.publish import catalogue, runs
from papers.publish.addresses import Repository, repository
from papers.publish.kernel import SELDOM_COLLECT
from papers.publish.overviews import overviews
from papers.publish.pages import chapter_page
from papers.publish.sliders import PLOTLY_ON_SITE, plotly_script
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
        source = Path(scratch, "book")
        _assemble(source, run_folder, repository())
        builder = [sys.executable, "-P", "-c", f"{SELDOM_COLLECT}; {_JUPYTER_BOOK}"]
        command = [*builder, "build", "-W", "--keep-going", "-q", str(source)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            complaints = done.stderr.replace(f"{source}/", "").split("Traceback")[0]
            raise RunError(f"Jupyter Book could not build the site:\n{complaints or done.stderr}")
        shutil.copytree(source / "_build" / "html", site, dirs_exist_ok=True)
    shutil.copyfile(plotly_script(), site / PLOTLY_ON_SITE)


def _assemble(source: Path, run_folder: Path, hosted: Repository | None) -> None:
    # File by file: a read-only install would pass its permissions on to a copied tree.
    for name in _sources():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(BOOK / name, source / name)
    chapters = source / "chapters"
    for chapter in catalogue.chapters():
        shutil.copytree(run_folder / chapter, chapters / chapter)
        page = chapter_page(chapters / chapter, hosted)
        (chapters / f"{chapter}.md").write_text(page, encoding="utf-8")
    for name, markdown in overviews(chapters).items():
        (chapters / f"_{name}.md").write_text(markdown + "\n", encoding="utf-8")
    if hosted:
        config = yaml.safe_load((source / "_config.yml").read_text(encoding="utf-8"))
        config["repository"] = {"url": hosted.url}
        config["html"] |= {"use_repository_button": True, "use_issues_button": True}
        (source / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
