"""Run one chapter into a folder."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from threading import Event

import nbformat

from papers.errors import InputError
from papers.files.folders import OutputFolder, claimed
from papers.lab import cluster, environment
from papers.lab.arithmetic import pinned_variables
from papers.lab.contents import Contents
from papers.lab.outputs import kind_of_run
from papers.lab.settings import ChapterSettings
from papers.publish import catalogue, kernel, selection
from papers.publish.blocks import blocks
from papers.publish.fingerprint import fingerprint
from papers.publish.record import PARAMETERS, RECORD, from_here, read_claims, write_record
from papers.publish.standalone import standalone_page


def run_chapter(
    settings: ChapterSettings,
    out: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    *,
    only: Sequence[str] = (),
    overwrite: bool = False,
    stop: Event | None = None,
) -> None:
    """Execute the chapter that ``settings`` belong to; on failure, leave ``out`` as it was.

    ``only`` names the exhibits and claims to compute. The run ends when a thread sets ``stop``.
    """
    parameters = settings.model_dump(mode="json")
    changed, written = settings.changed(), catalogue.notebook_values(settings.chapter)
    # A default that follows other parameters is passed as it was resolved, if any of them changed.
    passed = {
        name: from_here(value)
        for name, value in parameters.items()
        if value != written.get(name, value) and (changed or written[name] is not None)
    }
    source = kernel.read_source(catalogue.source(settings.chapter))
    if only:
        selection.cut(source, selection.select(settings.chapter, only), changed)
    with recording(settings, out, jobs, scheduler, overwrite, only) as (variables, keep):
        keep(kernel.execute(source, passed, variables, stop))


def claimed_for(chapter: str, out: Path, overwrite: bool) -> AbstractContextManager[OutputFolder]:
    names = [f"{chapter}.ipynb", f"{chapter}.html", PARAMETERS, RECORD]
    return claimed(out, kind_of_run(chapter), names + Contents.of(chapter).files, overwrite)


@contextmanager
def recording(
    settings: ChapterSettings,
    out: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    only: Sequence[str] = (),
) -> Iterator[tuple[dict[str, str], Callable[[kernel.Notebook], None]]]:
    """Yield the variables for a run's kernel, and a function that takes the executed notebook.

    The run's files move to ``out`` if the block succeeds.
    """
    chapter, started = settings.chapter, time.perf_counter()
    with claimed_for(chapter, out, overwrite) as output, output.staged() as folder:
        variables = cluster.checked_variables(jobs, scheduler)
        digest = fingerprint(catalogue.source(chapter))

        def keep(notebook: kernel.Notebook) -> None:
            # The page says why, if one of the book's own exhibits has nothing to show.
            _require_shown(set(only) - set(Contents.of(chapter).names), folder)
            nbformat.write(notebook, folder / f"{chapter}.ipynb")
            page = standalone_page(catalogue.title(chapter), blocks(notebook))
            (folder / f"{chapter}.html").write_text(page, encoding="utf-8")
            write_record(
                folder,
                settings.model_dump(mode="json"),
                chapter=chapter,
                seed=settings.seed,
                fingerprint=digest,
                seconds=round(time.perf_counter() - started, 1),
                workers=variables[environment.SCHEDULER] or variables[environment.JOBS],
                only=list(only),
                arithmetic=pinned_variables(),
            )

        yield pinned_variables() | variables | {environment.OUT: str(folder)}, keep


def _require_shown(names: set[str], folder: Path) -> None:
    for name in sorted(names):
        is_claim = any(claim["id"] == name for claim in read_claims(folder))
        if not (is_claim or (folder / "tables" / f"{name}.csv").is_file()):
            raise InputError(f"the edited notebook shows no {name}")
