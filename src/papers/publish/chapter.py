"""Run one chapter into a folder."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from threading import Event

import nbformat

from papers.files.folders import OutputFolder, claimed
from papers.lab import cluster, environment
from papers.lab.outputs import chapter_files, kind_of_run
from papers.lab.settings import ChapterSettings
from papers.publish import catalogue, kernel
from papers.publish.fingerprint import fingerprint
from papers.publish.record import PARAMETERS, RECORD, write_record
from papers.publish.standalone import standalone_page


def run_chapter(
    settings: ChapterSettings,
    out: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    *,
    overwrite: bool = False,
    inherited: Mapping[str, str] | None = None,
    stop: Event | None = None,
) -> None:
    """Execute the chapter that ``settings`` belong to; on failure, leave ``out`` as it was.

    The kernel gets the ``inherited`` variables too, and ends when another thread sets ``stop``.
    """
    parameters = settings.model_dump(mode="json")
    changes = {name: parameters[name] for name in settings.changed()}
    with recording(settings, out, jobs, scheduler, overwrite) as (variables, keep):
        source = kernel.read_source(catalogue.source(settings.chapter))
        keep(kernel.execute(source, changes, {**(inherited or {}), **variables}, stop))


def claimed_for(chapter: str, out: Path, overwrite: bool) -> AbstractContextManager[OutputFolder]:
    names = [f"{chapter}.ipynb", f"{chapter}.html", PARAMETERS, RECORD]
    return claimed(out, kind_of_run(chapter), names + chapter_files(chapter), overwrite)


@contextmanager
def recording(
    settings: ChapterSettings,
    out: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Iterator[tuple[dict[str, str], Callable[[kernel.Notebook], None]]]:
    """Yield the variables for a run's kernel, and a function that takes the executed notebook.

    The run's files move to ``out`` if the block succeeds.
    """
    chapter, started = settings.chapter, time.perf_counter()
    variables = environment.variables(jobs, scheduler)
    with claimed_for(chapter, out, overwrite) as output, output.staged() as folder:
        if address := variables[environment.SCHEDULER]:
            with cluster.connect(address):  # Fail now, not at the first experiment.
                pass
        digest = fingerprint(catalogue.source(chapter))

        def keep(notebook: kernel.Notebook) -> None:
            nbformat.write(notebook, folder / f"{chapter}.ipynb")
            page = standalone_page(catalogue.title(chapter), notebook)
            (folder / f"{chapter}.html").write_text(page, encoding="utf-8")
            write_record(
                folder,
                settings.model_dump(mode="json"),
                chapter=chapter,
                seed=settings.seed,
                fingerprint=digest,
                seconds=round(time.perf_counter() - started, 1),
                workers=address or variables[environment.JOBS],
            )

        yield variables | {environment.OUT: str(folder)}, keep
