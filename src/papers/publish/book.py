"""Build the site from the chapters' runs."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from papers.errors import RunError
from papers.files.folders import files_in, staged
from papers.publish import catalogue, runs
from papers.publish.addresses import Repository, repository
from papers.publish.kernel import SELDOM_COLLECT
from papers.publish.overviews import overviews
from papers.publish.pages import chapter_page
from papers.publish.sliders import PLOTLY_ON_SITE, plotly_script
from papers.resources import BOOK

# Lists the site's files, so that the next build can remove those that it no longer makes.
MANIFEST = ".site-files"
_JUPYTER_BOOK = "from jupyter_book.cli.main import main; main()"


def build_book(out: Path, kept_runs: Path | None, changes: runs.Changes) -> None:
    """Execute the chapters that are not current in ``kept_runs``, and write the site to ``out``."""
    manifest = out / MANIFEST
    earlier = manifest.read_text(encoding="utf-8").splitlines() if manifest.is_file() else []
    with staged(out, outdated=earlier) as site, tempfile.TemporaryDirectory() as scratch:
        folder = kept_runs or Path(scratch, "runs")
        runs.refresh(catalogue.chapters(), folder, changes)
        render(folder, site)
        (site / MANIFEST).write_text("\n".join(files_in(site)), encoding="utf-8")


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
    for name in files_in(BOOK):
        if not name.startswith(("_build/", "chapters/")):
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
