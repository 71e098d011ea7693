"""``papers estimate`` as a user runs it: its memory and report on a long series, and its start."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

import psutil
from moving_loads import MovingLoads
from timing import Targets, in_turns

from papers.resources import DATA

ESTIMATE = [sys.executable, "-m", "papers", "estimate"]
FEW, MANY, LONGEST = 200, 2000, 10_000


def measured(*arguments):
    """Return the seconds and the peak of resident MB, with those of any worker processes."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen([*ESTIMATE, *arguments], stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with_children = [run, *run.children(recursive=True)]
            peak = max(peak, sum(map(resident, with_children)))
            time.sleep(0.02)
    assert run.returncode == 0
    return time.perf_counter() - started, peak / 1e6


def resident(process):
    try:
        return process.memory_info().rss
    except psutil.Error:
        return 0


def files(loads, count):
    """Yield what each file is, and the arguments that read it."""
    table = loads.table(loads.values(0.02)[0][:count])
    for kind, rows in {
        "in order of time": table,
        "meter by meter": table.sort_values("name", kind="stable"),
        "shuffled": table.sample(frac=1, random_state=0),
    }.items():
        rows.to_csv("day.csv", index=False)
        yield f"CSV, {kind}", ["day.csv"]
    rows.to_parquet("day.parquet", index=False)
    yield "Parquet in and out, shuffled", ["day.parquet", "--format", "parquet"]
    table.pivot(index="time", columns="name", values="value").to_csv("day.csv")
    loads.meters.drop(columns="value").to_csv("meters.csv", index=False)
    yield "wide CSV", ["day.csv", "--meters", "meters.csv"]


def memory(targets):
    loads, runs = MovingLoads("case118", MANY), {}
    for count in (FEW, FEW, MANY):  # The first round may have to compile.
        for kind, arguments in files(loads, count):
            runs.setdefault(kind, {})[count] = measured("case118", *arguments, "--out", "out")
    for kind, own in runs.items():
        sizes = (f"{count:,} snapshots {s:.1f} s, {mb:.0f} MB" for count, (s, mb) in own.items())
        print(f"case118, 2% bad, {kind}: {'; '.join(sizes)}")
        targets.at_most("  ratio of memory", own[MANY][1] / own[FEW][1], 1.3)


def report(targets):
    loads, sizes = MovingLoads("case_ieee30", LONGEST), []
    for count in (LONGEST // 10, LONGEST):
        loads.table(loads.values(0.02)[0][:count]).to_parquet("day.parquet")
        seconds, _ = measured("case_ieee30", "day.parquet", "--out", "out")
        sizes.append(Path("out/report.html").stat().st_size / 1e3)
        print(f"case_ieee30, {count:,} snapshots: {seconds:.1f} s, a report of {sizes[-1]:.0f} kB")
    targets.at_most("  ratio of the reports' sizes", sizes[1] / sizes[0], 1.3)


def start(targets):
    commands = (
        [*ESTIMATE, "case_ieee30", DATA / "your_grid_readings.csv", "--out", "out"],
        [sys.executable, "-c", "import pandapower"],
    )
    calls = [partial(subprocess.run, each, check=True, capture_output=True) for each in commands]
    ours, theirs = in_turns(calls, rounds=7)
    print(f"one snapshot of case_ieee30: {ours}; import pandapower: {theirs}")
    targets.at_most("  seconds more", ours.median - theirs.median, 1)
    started = time.perf_counter()
    calls[0](env=os.environ | {"NUMBA_CACHE_DIR": str(Path("kernels").resolve())})
    print(f"  the first time, which compiles: {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    targets, parts = Targets(), {part.__name__: part for part in (start, memory, report)}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name](targets)
    targets.exit()
