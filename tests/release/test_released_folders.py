"""A folder that a release has filled takes the next run, and the user's own files in it stay."""

import json
import os
import shutil
from functools import partial
from pathlib import Path

import pytest

from papers import InputError
from papers.files.folders import claimed, files_in
from papers.resources import DATA

STORED = Path(__file__).parent / "folders"
NEW = ["branches", "buses", "causes", "measurements"]


def written_long_ago(folder):
    for name in files_in(folder):
        os.utime(folder / name, (1e9, 1e9))


@pytest.fixture
def estimate(command, tmp_path):
    readings = DATA / "your_grid_readings.csv"
    return partial(command, "estimate", "case_ieee30", readings, "--out", tmp_path)


@pytest.mark.parametrize("version", ["version1", "version2"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_an_estimate_replaces_a_released_one(estimate, tmp_path, version, form):
    shutil.copytree(STORED / version, tmp_path, dirs_exist_ok=True)
    written_long_ago(tmp_path)
    assert estimate("--format", form) == 0
    assert files_in(tmp_path) == [*(f"{name}.{form}" for name in NEW), "report.html"]


def test_the_users_tables_beside_released_ones_stay(estimate, tmp_path, capsys):
    shutil.copytree(STORED / "version1", tmp_path, dirs_exist_ok=True)
    shutil.copy(STORED / "version2/pseudo_measurements.csv", tmp_path)
    shutil.copy(DATA / "your_grid_readings.csv", tmp_path / "measurements.csv")
    written_long_ago(tmp_path)
    (tmp_path / "buses.csv").touch()
    assert estimate() == 2
    assert "buses.csv, measurements.csv (no run" in capsys.readouterr().err
    assert estimate("--overwrite") == 0
    assert "pseudo_measurements.csv" in files_in(tmp_path)


@pytest.mark.parametrize(
    ("record", "content", "kind"),
    [
        ("run.json", json.dumps({"chapter": "primer", "files": ["a", "b"]}), "papers run primer"),
        (".site-files", "a\nb", "papers book"),
    ],
)
def test_a_released_record_tells_whose_the_files_are(tmp_path, record, content, kind):
    for name in ("a", "b", "mine", record):
        (tmp_path / name).write_text(content)
    written_long_ago(tmp_path)
    refused = pytest.raises(InputError, match=f"written by {kind}")
    with refused, claimed(tmp_path, "papers run causes", ["a"]):
        pass
    with claimed(tmp_path, kind, ["a"]) as output, output.staged() as folder:
        (folder / "a").touch()
    assert files_in(tmp_path) == ["a", "mine"]
