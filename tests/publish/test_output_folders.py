"""No command harms a file that is not its own."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from papers import InputError
from papers.files.folders import claimed, files_in
from papers.lab import Table, outputs, start
from papers.publish import book, catalogue, kernel
from papers.resources import DATA

ESTIMATE = ["estimate", "case_ieee30", DATA / "your_grid_readings.csv"]


@pytest.fixture
def mine(tmp_path):
    def write(*names):
        for path in (tmp_path / name for name in names):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("my own work")
        return lambda: all((tmp_path / name).read_text() == "my own work" for name in names)

    return write


@pytest.fixture
def executed(monkeypatch):
    """Chapters end at once, as if they had no code; the list counts them."""
    calls = []

    def execute(notebook, *_):
        calls.append(notebook)
        notebook.cells = notebook.cells[:1]
        return notebook

    monkeypatch.setattr(kernel, "execute", execute)
    monkeypatch.setattr("papers.publish.chapter.standalone_page", lambda title, _: title)
    monkeypatch.setattr("papers.publish.chapter.fingerprint", lambda _: "")
    return calls


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (ESTIMATE, "out/measurements.csv"),
        ([*ESTIMATE, "--format", "parquet"], "out/buses.parquet"),
        ([*ESTIMATE, "--unobservable", "fill"], "out/pseudo_measurements.csv"),
        (["run", "linear_bad_data"], "out/tables/fig3.csv"),
        (["run", "linear_bad_data"], "out/parameters.yaml"),
        (["run", "your_grid"], "out/report.html"),
        (["book"], "out/index.html"),
        (["book", "--runs", "runs"], "runs/primer/run.json"),
    ],
)
def test_a_file_in_the_way_is_named_before_the_work(papers, mine, executed, command, name):
    untouched = mine(name)
    code, _, errors = papers(*command, "--out", "out")
    assert (code, errors.count("\n")) == (2, 1)
    assert Path(name).name in errors
    assert untouched()
    assert (files_in(Path()), executed) == ([name], [])


def test_files_that_are_not_in_the_way_stay(papers, mine):
    names = "pseudo_measurements.csv", "meters_to_add.csv", "snapshot_tests.csv", "buses.parquet"
    untouched = mine(*names, ".unfinished-notes/a")
    mine("measurements.csv")
    assert papers(*ESTIMATE, "--out", ".", "--overwrite")[0] == 0
    assert papers(*ESTIMATE, "--out", ".")[0] == 0
    assert untouched()


def test_another_chapters_results_stay(papers, executed):
    assert papers("run", "primer", "--out", "out")[0] == 0
    code, _, errors = papers("run", "causes", "--out", "out")
    assert code == 2
    assert "run.json (written by papers run primer)" in errors
    assert papers("run", "causes", "--out", "out", "--overwrite")[0] == 0
    assert papers(*ESTIMATE, "--out", "out")[0] == 0
    assert papers("run", "causes", "--out", "out")[0] == 0
    assert {"primer.html", "causes.html", "report.html"} < set(files_in(Path("out")))


def test_a_site_loses_only_its_own_pages(papers, mine, monkeypatch):
    pages, untouched = iter(["first.html", "second.html"]), mine("out/CNAME")
    monkeypatch.setattr(book.runs, "refresh", lambda *_: None)
    monkeypatch.setattr(book, "render", lambda _, site: (site / next(pages)).touch())
    assert [papers("book", "--out", "out")[0] for _ in "12"] == [0, 0]
    assert files_in(Path("out")) == ["CNAME", "second.html"]
    assert untouched()


@pytest.mark.parametrize("command", [ESTIMATE, ["run", "primer"], ["book"]])
def test_a_folder_in_use_is_refused(papers, command):
    with claimed(Path("out"), "another", []):
        code, _, errors = papers(*command, "--out", "out", "--overwrite")
    assert code == 2
    assert "another run is writing to out" in errors


def test_a_notebook_under_papermill_keeps_to_the_same_rules(mine, monkeypatch, tmp_path, request):
    request.addfinalizer(outputs._held.close)
    settings, untouched = catalogue.settings_type("primer"), mine("claims.json", "tables/own.csv")
    monkeypatch.setenv("PAPERS_OUT", str(tmp_path))
    with pytest.raises(InputError, match=r"claims\.json"):
        start(settings, {})
    shutil.move(tmp_path / "claims.json", tmp_path / "moved")
    for value in (1, 2):  # A cell may be run again.
        start(settings, {})
        Table("new", pd.DataFrame({"a": [value]}), "")._ipython_display_()
    assert (tmp_path / "tables/new.csv").read_text().split() == ["a", "2"]
    with pytest.raises(InputError, match=r"tables/own\.csv"):
        Table("own", pd.DataFrame({"a": [1]}), "")._ipython_display_()
    with pytest.raises(InputError, match="another run"), claimed(tmp_path, "another", []):
        pass
    shutil.move(tmp_path / "moved", tmp_path / "claims.json")
    assert untouched()
    monkeypatch.setenv("PAPERS_OVERWRITE", "1")
    start(settings, {}).claims_table()
    assert not untouched()
