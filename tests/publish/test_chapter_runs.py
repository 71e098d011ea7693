import json
import shutil
import subprocess
import sys

import nbformat
import pytest

from papers.errors import RunError
from papers.files.folders import files_in
from papers.publish import audit, runs
from papers.publish.record import read_claims, read_record
from papers.resources import NOTEBOOKS, ROOT

CHAPTER = "your_grid"
CHANGES = {"trials": 3, "seed": 5}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    kept = tmp_path_factory.mktemp("runs")
    runs.refresh([CHAPTER], kept, CHANGES)
    return kept / CHAPTER


@pytest.mark.slow
def test_a_run_writes_its_files_and_its_record_repeats_it(papers, folder, tmp_path):
    expected = {f"{CHAPTER}.ipynb", f"{CHAPTER}.html", "claims.json", "report.html", "run.json"}
    expected |= {"figures/drill.png", "figures/drill.pdf", "tables/drill.csv"}
    assert expected < set(files_in(folder))
    record = read_record(folder)
    assert (record["seed"], record["parameters"]["trials"]) == (5, 3)
    assert record["version"]
    assert record["packages"]["numpy"]
    assert "inconclusive" in [claim["verdict"] for claim in read_claims(folder)]

    assert papers("run", CHAPTER, "-f", folder / "parameters.yaml", "--out", "again")[0] == 0
    for name in set(files_in(folder)) - {"run.json"}:
        assert (tmp_path / "again" / name).read_bytes() == (folder / name).read_bytes(), name

    # A network that the sample's readings do not fit fails inside the notebook.
    readings = NOTEBOOKS.parent / "data" / "your_grid_readings.csv"
    misfit = ["-p", "network", "case9", "-p", "readings", readings]
    code, _, errors = papers("run", CHAPTER, *misfit, "--out", "again")
    assert code == 2
    assert "in cell" in errors
    assert read_record(tmp_path / "again")["parameters"] == record["parameters"]
    assert files_in(tmp_path / "again") == files_in(folder)

    assert runs.is_current(CHAPTER, folder, CHANGES)
    assert not runs.is_current(CHAPTER, folder, {})
    (tmp_path / "again/figures/drill.png").unlink()
    assert not runs.is_current(CHAPTER, tmp_path / "again", CHANGES)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "works"), [("trials", True), ("trails", False)])
def test_plain_papermill(tmp_path, name, works):
    notebook = NOTEBOOKS / f"{CHAPTER}.ipynb"
    command = [sys.executable, "-m", "papermill", notebook, "out.ipynb", "-p", name, "5"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode == 0) == works
    outputs = str([c.get("outputs") for c in nbformat.read(tmp_path / "out.ipynb", 4).cells])
    assert ("Of 5 trials" if works else "did you mean") in outputs


@pytest.mark.slow
def test_a_chapter_that_fails_stops_the_others_and_leaves_nothing(tmp_path, monkeypatch, capsys):
    cells = {"primer": "__import__('time').sleep(600)", "causes": "1 / 0"}
    for name in (*cells, "your_grid"):
        (tmp_path / f"{name}.py").write_text(f"# %%\n{cells.get(name, cells['primer'])}\n")
    monkeypatch.setattr(runs.catalogue, "source", lambda name: tmp_path / f"{name}.py")
    monkeypatch.setenv("PAPERS_JOBS", "2")
    with pytest.raises(RunError, match=r"the chapter causes failed: .* ZeroDivisionError"):
        runs.refresh([*cells, "your_grid"], tmp_path / "runs", {})
    assert "wrote" not in capsys.readouterr().out
    assert files_in(tmp_path / "runs") == []


def nbval_keeping(notebook, work):
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-x", notebook]
    command += ["-p", "papers.publish.kept_runs", "--keep-runs", work / "kept"]
    return subprocess.run(command, cwd=work, capture_output=True).returncode


@pytest.mark.slow
def test_the_run_that_nbval_leaves_is_the_books_and_only_if_it_passes(tmp_path):
    runs.refresh([CHAPTER], tmp_path / "built", {})
    built, kept = tmp_path / "built" / CHAPTER, tmp_path / "kept" / CHAPTER
    shutil.copy(ROOT / "conftest.py", tmp_path)
    reference = nbformat.read(built / f"{CHAPTER}.ipynb", 4)
    outputs = [output for cell in reference.cells for output in cell.get("outputs", ())]
    # nbval does not compare pictures, so a stale one must not reach the book.
    for output in outputs:
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = "c3RhbGU="
    nbformat.write(reference, tmp_path / f"{CHAPTER}.ipynb")
    assert nbval_keeping(f"{CHAPTER}.ipynb", tmp_path) == 0
    assert runs.is_current(CHAPTER, kept, {})
    assert files_in(kept) == files_in(built)
    for name in set(files_in(built)) - {"run.json"}:
        assert (kept / name).read_bytes() == (built / name).read_bytes(), name

    shutil.rmtree(kept)
    outputs[0].data["text/markdown"] += " and more"
    nbformat.write(reference, tmp_path / f"{CHAPTER}.ipynb")
    assert nbval_keeping(f"{CHAPTER}.ipynb", tmp_path) == 1
    assert not kept.exists()


@pytest.mark.parametrize("role", ["main", "supporting"])
def test_the_audit_lists_a_verdict_that_changes(role, tmp_path):
    for seed, verdict in enumerate(["reproduced", "inconclusive"]):
        (tmp_path / str(seed) / "toy").mkdir(parents=True)
        claims = [{"id": "firm", "verdict": "corrected"}, {"id": "shaky", "verdict": verdict}]
        text = json.dumps([claim | {"role": role} for claim in claims])
        (tmp_path / str(seed) / "toy" / "claims.json").write_text(text)
    folders = [tmp_path / "0", tmp_path / "1"]
    changes = audit.changed_verdicts("toy", folders, main=role == "main")
    assert changes == ["toy, shaky: reproduced, inconclusive"]
    assert audit.changed_verdicts("toy", folders, main=role != "main") == []
