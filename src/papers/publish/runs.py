"""Keep a folder of runs up to date, with several chapters running at once."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from threading import Event

from papers.errors import InputError, RunError
from papers.lab import environment
from papers.publish import catalogue
from papers.publish.chapter import claimed_for, run_chapter
from papers.publish.fingerprint import fingerprint
from papers.publish.record import read_record

# The parameters that differ from the defaults, in every chapter alike.
Changes = Mapping[str, int]

# The slowest chapters, in order. They start first, so that the cores finish together.
SLOWEST = (
    *("comparison", "state_and_time", "multiple_snapshots"),
    *("causes", "composed_error", "linear_bad_data", "nonlinear_bad_data", "your_grid"),
)


def is_current(chapter: str, folder: Path, changes: Changes) -> bool:
    """Say whether ``folder`` holds a whole run of today's chapter with these parameters."""
    record = read_record(folder)
    wanted = catalogue.settings(chapter, changes).model_dump(mode="json")
    return (
        "fingerprint" in record  # To find one takes half a second, while no chapter runs.
        and record["fingerprint"] == fingerprint(catalogue.source(chapter))
        and record["parameters"] == wanted
        and not record.get("only")
        and all((folder / name).is_file() for name in record["files"])
    )


def refresh(chapters: Sequence[str], runs: Path, changes: Changes, overwrite: bool = False) -> None:
    """Execute into ``runs`` each of ``chapters`` that is not current there."""
    waiting = [name for name in chapters if not is_current(name, runs / name, changes)]
    for name in waiting:
        with claimed_for(name, runs / name, overwrite):  # Refuse before any chapter starts.
            pass
    for name in chapters:
        if name not in waiting:
            _say(f"{name} is up to date")
    waiting.sort(key=lambda name: SLOWEST.index(name) if name in SLOWEST else len(SLOWEST))
    if waiting:
        _side_by_side(waiting, runs, changes, overwrite)


def _side_by_side(chapters: Sequence[str], runs: Path, changes: Changes, overwrite: bool) -> None:
    """A core per chapter keeps all cores busy while one draws. A thread waits on each kernel."""
    cores, stop = environment.jobs(), Event()
    at_once = min(cores, len(chapters))
    jobs = None if environment.scheduler() else cores // at_once
    settings = {name: catalogue.settings(name, changes) for name in chapters}

    def run(name: str) -> None:
        if stop.is_set():
            return
        _say(f"executing {name}")
        try:
            run_chapter(settings[name], runs / name, jobs, overwrite=overwrite, stop=stop)
        except (InputError, RunError) as error:
            raise RunError(f"the chapter {name} failed: {error}") from None
        _say(f"wrote {runs / name / name}.html")

    with ThreadPoolExecutor(at_once) as threads:
        try:
            for done in as_completed([threads.submit(run, name) for name in chapters]):
                done.result()
        finally:
            stop.set()


def _say(line: str) -> None:
    print(f"{line}\n", end="", flush=True)  # One write, so that the threads' lines stay whole.
