"""``papers estimate`` on a series: its files, its report, and jobs that are cut short."""

import os
import pickle
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from papers import estimate, read_network, read_readings, simulate_readings
from papers.diagnosis.results.history import Calendar, History
from papers.diagnosis.series import job, plan
from papers.files import record_file
from papers.files.folders import files_in
from papers.publish import file_order
from papers.studies.your_grid.sample import COLUMNS

COMMAND = ["estimate", "case14", "day.csv", "--out", "out"]
LONG, SHORT, SINCE = "P bus 4", "Q bus 9", 30
READERS = {"csv": partial(pd.read_csv, float_precision="round_trip"), "parquet": pd.read_parquet}


@cache
def day(count=80):
    """One meter is bad from some time on, and another one worse, but for three snapshots."""
    table = simulate_readings(read_network("case14"), snapshots=count)
    table.loc[(table["name"] == LONG) & (table["time"] >= SINCE), "value"] += 20
    table.loc[(table["name"] == SHORT) & table["time"].between(5, 7), "value"] += 60
    times = pd.Timestamp("2026-03-01") + table["time"] * pd.Timedelta("15min")
    return table[COLUMNS].assign(time=times)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr(plan, "STACKED_SNAPSHOTS", 16)
    monkeypatch.setattr(plan, "PERIOD", 40)
    monkeypatch.setattr(file_order, "ROWS_AT_ONCE", 1500)
    monkeypatch.setattr(record_file, "PIECE_BYTES", 100_000)
    day().to_csv(tmp_path / "day.csv", index=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("order", ["time", "name", "value"])
def test_streamed_tables_are_those_of_the_whole_series(papers, order, form):
    day().sample(frac=0.98, random_state=0).sort_values(order).to_csv("day.csv", index=False)
    assert papers(*COMMAND, "--format", form, "--jobs", 2)[0] == 0
    whole = estimate(read_network("case14"), read_readings("day.csv"))
    for name, expected in {
        "buses": whole.buses.rename_axis(["time", "bus"]).reset_index(),
        "branches": whole.branches.reset_index(0),
        "measurements": whole.measurements.reset_index(),
        "snapshot_tests": whole.snapshots.reset_index(),
        "causes": whole.causes.drop(columns=["rivals", "buses"]),
    }.items():
        written = READERS[form](f"out/{name}.{form}")
        for column, cells in expected.items():
            if cells.dtype.kind in "fib":
                np.testing.assert_allclose(written[column].astype(float), cells.astype(float), 1e-9)
            else:
                both = written[column].astype(object), cells.astype(object)
                texts = (each.mask(each.isna(), "").map(str) for each in both)
                assert next(texts).tolist() == next(texts).tolist(), (name, column)


def test_a_wide_table_gives_the_same_state(papers):
    day().pivot(index="time", columns="name", values="value").to_csv("wide.csv")
    day().drop(columns=["time", "value"]).drop_duplicates("name").to_csv("meters.csv", index=False)
    papers(*COMMAND)
    code, _, errors = papers("estimate", "case14", "wide.csv", "--meters=meters.csv", "--out=wide")
    assert (code, errors) == (0, "")
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{out}/buses.csv") for out in ("out", "wide")))
    assert pd.read_csv("wide/measurements.csv")["cell"][0] == "B2"


def test_another_format_leaves_no_table_of_the_run_before(papers):
    papers(*COMMAND)
    papers(*COMMAND, "--format", "parquet")
    assert {Path(name).suffix for name in files_in(Path("out"))} == {".parquet", ".html"}


def test_the_report_says_which_meter_since_when(papers):
    _, out, _ = papers(*COMMAND)
    assert re.search(rf"{LONG}.* 50 of 80 snapshots, chiefly from 2026-03-01 07:30 to .*19:45", out)
    assert out.index(f"  {LONG}:") < out.index(f"  {SHORT}:")
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert report.index("12 h 30 min") < report.index("45 min")
    bar = rf'<title>{LONG}<.*\n.*"shade-3" d="M(\S+) \d+h([\d.]+)'
    left, width = re.search(bar, report).groups()
    assert (float(left), float(width)) == (270 + 680 * SINCE / 80, 680 * 50 / 80)


def test_a_stray_flag_does_not_date_a_fault_and_a_hole_does_not_lengthen_it():
    times = pd.date_range("2026-01-01", periods=1000, freq="min").delete(range(600, 800))
    history = History(Calendar(times))
    for place in (3, *range(500, 700, 2), 790):
        history.add(place)
    assert (history.spell, history.length, sum(history.bins)) == ((500, 698), 102 * 60, 102)
    assert not history.scattered
    strays = History(None)
    for place in (3, 4, 200, 500, 790):
        strays.add(place)
    assert strays.scattered


@pytest.fixture
def cut_short(papers, monkeypatch):
    """Interrupt a job in its fifth chunk; the list gets the first snapshot of each that is done."""
    done, estimated = [], job.estimated

    def counted(plan, chunk):
        if len(done) == 4 and not Path("interrupted").exists():
            Path("interrupted").touch()
            raise KeyboardInterrupt
        done.append(chunk.first)
        return estimated(plan, chunk)

    papers(*COMMAND[:-1], "whole")
    papers(*COMMAND, "--method", "wls")
    earlier = contents("out")
    monkeypatch.setattr(job, "estimated", counted)
    code, _, errors = papers(*COMMAND, "--jobs", 1)
    assert code == 1
    assert "56 of 80 snapshots are kept; repeat the command with --resume" in errors
    assert {p.name: p.read_bytes() for p in Path("out").iterdir() if p.is_file()} == earlier
    return done


def test_a_job_goes_on_where_it_was_cut_short(papers, cut_short):
    code, _, errors = papers(*COMMAND, "--resume")
    assert (code, errors) == (0, "resuming: 56 of 80 snapshots are finished\n")
    assert sorted(cut_short) == [0, 16, 32, 40, 56, 72]
    assert contents("out") == contents("whole")


def test_it_goes_on_only_when_asked(papers, cut_short):
    assert "starting again" in papers(*COMMAND)[2]
    assert len(cut_short) == 4 + 6
    assert contents("out") == contents("whole")


@pytest.mark.parametrize("change", ["reading", "option"])
def test_another_job_does_not_go_on_from_it(papers, cut_short, change):
    if change == "reading":
        day().assign(value=day()["value"].mask(day().index == 9, 1)).to_csv("day.csv", index=False)
    code, _, errors = papers(*COMMAND, "--resume", *["--alpha", "0.01"] * (change == "option"))
    assert code == 2
    assert "leave out --resume" in errors
    assert list(Path("out").glob(".unfinished-job-*/*.part"))


@pytest.mark.parametrize("more", [[], ["--overwrite"]])
def test_another_job_leaves_it_and_says_so(papers, cut_short, more):
    [job_folder] = Path("out").glob(".unfinished-job-*")
    code, _, errors = papers(*COMMAND, "--method", "wls", *more)
    assert code == 0
    assert str(job_folder) in errors
    assert "56 of 80 snapshots are finished" in papers(*COMMAND, "--resume")[2]
    assert contents("out") == contents("whole")


@pytest.mark.parametrize("step", ["estimation.read_network", "estimation.write_report"])
def test_an_interruption_at_any_step_names_resume(papers, monkeypatch, step):
    monkeypatch.setattr(f"papers.publish.{step}", Mock(side_effect=KeyboardInterrupt))
    code, _, errors = papers(*COMMAND)
    assert code == 1
    assert re.search("interrupted.*--resume", errors)


def test_a_file_that_turns_up_during_the_work_costs_no_snapshot(papers, monkeypatch):
    def report(dossier, folder, *_):
        for place in (folder, Path("out")):
            (place / "report.html").write_text("a page")

    with monkeypatch.context() as patch:
        patch.setattr("papers.publish.estimation.write_report", report)
        assert papers(*COMMAND)[0] == 2
    assert "80 of 80 snapshots are finished" in papers(*COMMAND, "--resume", "--overwrite")[2]


@pytest.mark.parametrize("content", [b"", pickle.dumps(os.getcwd)])
def test_a_damaged_piece_is_named_and_can_be_deleted(papers, cut_short, content):
    [piece] = Path("out").glob(".unfinished-job-*/results-1.part")
    piece.write_bytes(content)
    code, _, errors = papers(*COMMAND, "--resume")
    assert code == 2
    assert f"{piece} is damaged" in errors
    piece.unlink()
    assert papers(*COMMAND, "--resume")[0] == 0
    assert contents("out") == contents("whole")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_real_process_shows_progress_and_is_stopped(tmp_path, how):
    pty = pytest.importorskip("pty")
    termios = pytest.importorskip("termios")
    day(400).to_csv(tmp_path / "day.csv", index=False)
    command = [sys.executable, "-m", "papers", *COMMAND, "--method", "lnr", "--jobs", "2"]
    terminal, inside = pty.openpty()
    termios.tcsetwinsize(inside, (24, 100))
    restored = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, cwd=tmp_path, stderr=inside, **restored) as run:
        os.close(inside)
        shown = b""
        while not re.search(rb"estimating.* [1-9]\d*/400 \[[\d:]+<[\d:]+", shown):
            shown += os.read(terminal, 1000)
        run.send_signal(getattr(signal, how))
        with suppress(OSError):
            while os.read(terminal, 1000):
                time.sleep(0.01)
    os.close(terminal)
    assert run.returncode != 0
    assert all(path.name.startswith(".unfinished") for path in (tmp_path / "out").iterdir())
    again = subprocess.run([*command, "--resume"], cwd=tmp_path, capture_output=True, check=True)
    assert re.search(rb"resuming: [1-9]\d* of 400", again.stderr)
    subprocess.run([*command, "--out", "whole"], cwd=tmp_path, check=True)
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(tmp_path):
    script = "import papers.cli, papers.compiled as c, papers.solvers.logarithm as m\n"
    script += "with c.announcing(papers.cli._say_compiling): m.log(2.0)"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    runs = [subprocess.run([sys.executable, "-c", script], check=True, **options) for _ in "12"]
    assert [b"compiling" in run.stderr for run in runs] == [True, False]
