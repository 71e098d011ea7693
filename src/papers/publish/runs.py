"""Keep a folder of runs up to date, with several chapters running at once."""

import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from papers.errors import RunError
from papers.lab import environment
from papers.publish import catalogue
from papers.publish.arithmetic import pinned_environment
from papers.publish.fingerprint import fingerprint
from papers.publish.record import read_record

# The parameters that differ from the defaults, in every chapter alike.
Changes = Mapping[str, int]

POLL_SECONDS = 0.1
# The slowest chapters, in order. They start first, so that the cores finish together.
SLOWEST = (
    *("comparison", "state_and_time", "multiple_snapshots"),
    *("causes", "composed_error", "linear_bad_data", "nonlinear_bad_data", "your_grid"),
)


def is_current(chapter: str, folder: Path, changes: Changes) -> bool:
    """Say whether ``folder`` holds a whole run of today's chapter with these parameters."""
    record = read_record(folder)
    wanted = catalogue.settings_type(chapter).checked(changes).model_dump(mode="json")
    return (
        "fingerprint" in record  # To find one takes half a second, while no chapter runs.
        and record["fingerprint"] == fingerprint(catalogue.source(chapter))
        and record["parameters"] == wanted
        and all((folder / name).is_file() for name in record["files"])
    )


def refresh(chapters: Sequence[str], runs: Path, changes: Changes) -> None:
    """Execute into ``runs`` each of ``chapters`` that is not current there."""
    waiting = [name for name in chapters if not is_current(name, runs / name, changes)]
    for name in chapters:
        if name not in waiting:
            print(f"{name} is up to date", flush=True)
    waiting.sort(key=lambda name: SLOWEST.index(name) if name in SLOWEST else len(SLOWEST))
    # A core per chapter keeps all cores busy while one draws.
    cores = environment.jobs()
    at_once = min(cores, len(waiting))
    running: dict[str, subprocess.Popen[bytes]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                name = waiting.pop(0)
                running[name] = _launch(name, runs / name, changes, cores // at_once)
            time.sleep(POLL_SECONDS)
            for name in [name for name in running if running[name].poll() is not None]:
                if running.pop(name).returncode:
                    raise RunError(f"the chapter {name} failed")
    finally:
        for process in running.values():
            process.terminate()
            process.wait()


def _launch(chapter: str, out: Path, changes: Changes, jobs: int) -> subprocess.Popen[bytes]:
    print(f"executing {chapter}", flush=True)
    where = [] if environment.scheduler() else ["--jobs", str(jobs)]
    parameters = [word for name, value in changes.items() for word in ("-p", name, str(value))]
    arguments = ["run", chapter, *parameters, "--out", str(out), *where]
    command = [sys.executable, "-P", "-m", "papers", *arguments]
    return subprocess.Popen(command, env=pinned_environment())
