"""A real scheduler and real workers, all on the loopback address."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client

from papers import InputError, compare, read_network, simulate_readings
from papers.lab import cluster
from papers.lab.arithmetic import variables_in_force
from papers.lab.monte_carlo import monte_carlo
from papers.resources import PACKAGE

pytestmark = pytest.mark.slow

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(*arguments, **variables):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(
        command, env=os.environ | variables, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(address, **variables):
    return dask("worker", address, "--nthreads", 1, "--no-nanny", **variables)


def wait_for_workers(address, count):
    with Client(address) as client:
        client.wait_for_workers(count, timeout=90)


@pytest.fixture
def scheduler(tmp_path):
    announcement = tmp_path / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", announcement):
        deadline = time.monotonic() + 90
        while not announcement.exists() or not announcement.read_text().endswith("}"):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        yield json.loads(announcement.read_text())["address"]


@pytest.fixture
def two_workers(scheduler):
    with worker(scheduler) as first, worker(scheduler) as second:
        wait_for_workers(scheduler, 2)
        yield first, second


def test_a_chapters_tables_are_identical_everywhere(scheduler, two_workers, tmp_path):
    def tables(name, *where):
        out = tmp_path / name
        command = ["run", "your_grid", "-p", "trials", "12", "--out", out, *where]
        subprocess.run([sys.executable, "-m", "papers", *command], check=True)
        return {path.name: path.read_bytes() for path in (out / "tables").iterdir()}

    alone = tables("one", "--jobs", "1")
    assert alone
    assert tables("two", "--jobs", "2") == alone
    assert tables("cluster", "--scheduler", scheduler) == alone


def test_a_comparison_is_the_same_on_the_cluster(scheduler, two_workers):
    methods = {"idle": lambda model, y, sigma, x0: x0, "lnr": "lnr"}
    alone, shared = (
        compare(methods, "case9", trials=6, **where).draws.drop(columns="seconds")
        for where in ({"jobs": 1}, {"scheduler": scheduler})
    )
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)


def test_a_worker_killed_mid_run_changes_nothing(scheduler, two_workers, monkeypatch, tmp_path):
    victim, log = two_workers[0].pid, str(tmp_path / "trials of the victim")

    def trial(rng):
        time.sleep(0.01)
        if os.getpid() == victim:
            with Path(log).open("a") as file:
                file.write(".")
            if len(Path(log).read_text()) > 12:
                os.kill(victim, 9)
        return {"x": rng.normal()}

    monkeypatch.setenv("PAPERS_JOBS", "1")
    alone = monte_carlo("draws", trial, 240, seed=0)
    monkeypatch.setenv("PAPERS_SCHEDULER", scheduler)
    pd.testing.assert_frame_equal(monte_carlo("draws", trial, 240, seed=0), alone, check_exact=True)
    assert two_workers[0].poll() == -9


def test_a_series_survives_a_killed_worker(scheduler, two_workers, tmp_path):
    readings = simulate_readings(read_network("case_ieee30"), bad=2, snapshots=600)
    readings.drop(columns=["true_value", "gross_error"]).to_parquet(tmp_path / "day.parquet")

    def started(out, *where):
        command = ["estimate", "case_ieee30", "day.parquet", "--out", out, *where]
        return subprocess.Popen([sys.executable, "-m", "papers", *command], cwd=tmp_path)

    assert started("alone", "--jobs", "1").wait() == 0
    with started("cluster", "--scheduler", scheduler) as job, Client(scheduler) as client:
        while not (busy := [name for name, tasks in client.processing().items() if tasks]):
            assert job.poll() is None
            time.sleep(0.01)
        [victim] = client.run(os.getpid, workers=busy[:1]).values()
        os.kill(victim, 9)
        assert job.poll() is None
    assert job.returncode == 0
    assert {each.poll() for each in two_workers} == {-9, None}
    alone, shared = (
        {path.name: path.read_bytes() for path in (tmp_path / out).iterdir()}
        for out in ("alone", "cluster")
    )
    assert "measurements.csv" in alone
    assert shared == alone


def test_a_worker_with_other_code_is_refused(scheduler, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "papers", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "papers" / "newer.py").write_text("NEWER = True")
    with worker(scheduler, PYTHONPATH=str(tmp_path)):
        wait_for_workers(scheduler, 1)
        with pytest.raises(InputError, match="another version"), cluster.connect(scheduler):
            pass


def test_a_scheduler_without_workers_or_no_scheduler_is_refused(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 2)
    with pytest.raises(InputError, match="no workers"), cluster.connect(scheduler):
        pass
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach"), cluster.connect(address):
            pass


def test_a_worker_rounds_as_the_chapter_does_however_it_was_started(scheduler, monkeypatch):
    if not (pinned := variables_in_force()):
        pytest.skip("this processor has no AVX2")
    for name in pinned:
        monkeypatch.delenv(name)
    with worker(scheduler):
        for name, value in (pinned | {"PAPERS_SCHEDULER": scheduler}).items():
            monkeypatch.setenv(name, value)
        wait_for_workers(scheduler, 1)
        seen = monte_carlo("kernels", lambda _: variables_in_force(), 2, seed=0)
        assert seen.drop(columns="trial").to_dict("records") == [pinned] * 2


def test_a_sweep_is_the_same_on_the_cluster(scheduler, two_workers, tmp_path):
    def table(name, *where):
        command = ["sweep", "linear_bad_data", "--over", "sigma", "1,2", "--only", "fig4"]
        command += ["-p", "trials", "6", "--out", tmp_path / name, *where]
        subprocess.run([sys.executable, "-m", "papers", *command], check=True)
        return (tmp_path / name / "tables/fig4.csv").read_bytes()

    assert table("cluster", "--scheduler", scheduler) == table("alone", "--jobs", "1")
