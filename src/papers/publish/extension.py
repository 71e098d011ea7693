"""The Sphinx extension that fills the book's pages from the chapters' runs.

With it, ``jupyter-book build book`` executes the chapters that are not current, as ``make book``
does. ``papers book`` has done that itself, and names the folder in ``PAPERS_RUNS``.
"""

import os
import re
import shutil
from functools import cache
from pathlib import Path
from typing import Any

from papers.publish import catalogue
from papers.publish.addresses import repository
from papers.publish.overviews import overviews
from papers.publish.pages import chapter_page
from papers.publish.sliders import PLOTLY_ON_SITE, plotly_script

RUNS = "PAPERS_RUNS"
PLACEHOLDER = "<!-- The build fills this page from the run of notebooks/{}.py. -->\n"
_OVERVIEW = re.compile(r"^<!-- overview: (\w+) -->$", re.MULTILINE)


def setup(app: Any) -> dict[str, Any]:
    book = Path(app.srcdir)
    runs = Path(os.environ.get(RUNS) or book / "chapters")
    # Sphinx takes a path that starts with a slash from the book's folder.
    link = "/" + Path(os.path.relpath(runs, book)).as_posix()
    parts = cache(lambda: overviews(runs, link))

    def prepare(_: Any, config: Any) -> None:
        _add_missing_pages(book)
        if not os.environ.get(RUNS):
            from papers.publish.runs import refresh

            refresh(catalogue.chapters(), runs, {})
        if hosted := repository():
            buttons = {"use_repository_button": True, "use_issues_button": True}
            config.html_theme_options |= {"repository_url": hosted.url, **buttons}

    def fill(_: Any, page: str, source: list[str]) -> None:
        if page.startswith("chapters/"):
            source[0] = chapter_page(runs / Path(page).name, link, repository())
        else:
            source[0] = _OVERVIEW.sub(lambda mark: parts()[mark[1]], source[0])

    def add_plotly(_: Any, error: Exception | None) -> None:
        if not error and app.builder.format == "html":
            shutil.copyfile(plotly_script(), Path(app.outdir, PLOTLY_ON_SITE))

    # Before the table of contents lists the files to leave out, which include the runs' notebooks.
    app.connect("config-inited", prepare, priority=100)
    app.connect("env-get-outdated", lambda _, env, *__: env.found_docs)
    app.connect("source-read", fill)
    app.connect("build-finished", add_plotly)
    return {"parallel_read_safe": True}


def _add_missing_pages(book: Path) -> None:
    for chapter in catalogue.chapters():
        if not (page := book / "chapters" / f"{chapter}.md").exists():
            page.parent.mkdir(exist_ok=True)
            page.write_text(PLACEHOLDER.format(chapter), encoding="utf-8")
