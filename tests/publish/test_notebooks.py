"""What every chapter's notebook must keep to."""

import os
import re
import shutil
import subprocess
import sys
import time

import nbformat
import pytest

from papers.lab.contents import Contents
from papers.publish import catalogue, kernel, references
from papers.publish.blocks import Answer, Frames, Picture, Text, blocks, opened
from papers.resources import NOTEBOOKS, ROOT

each_chapter = pytest.mark.parametrize("chapter", catalogue.chapters())


def reference(chapter):
    return nbformat.read(NOTEBOOKS / f"{chapter}.ipynb", 4)


def test_every_notebook_is_in_the_book():
    assert {path.stem for path in NOTEBOOKS.glob("[!.]*.*")} == set(catalogue.chapters())


@each_chapter
def test_the_pair_agrees(chapter):
    def content(notebook):
        return [(c.cell_type, c.source, c.metadata.get("tags")) for c in notebook.cells]

    assert content(reference(chapter)) == content(kernel.read_source(catalogue.source(chapter)))


@each_chapter
def test_the_contents_are_those_of_the_notebook(chapter):
    contents = Contents.of(chapter)
    assert contents.cells == references.shown_by_cells(chapter), "run `make notebooks`"
    assert contents.experiments == references.experiments(chapter)


@pytest.mark.slow
@pytest.mark.parametrize("newer", ["py", "ipynb"])
def test_jupytext_finds_nothing_to_synchronise(newer, tmp_path):
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    copies = shutil.copytree(NOTEBOOKS, tmp_path / "notebooks")
    for path in copies.glob(f"*.{newer}"):
        os.utime(path, (time.time() + 9,) * 2)
    command = [sys.executable, "-m", "jupytext", "--sync", "-q", *copies.glob("*.py")]
    subprocess.run(command, cwd=tmp_path, check=True)
    pairs = [(path, NOTEBOOKS / path.name) for path in copies.glob("[!.]*.*")]
    assert [copy.name for copy, own in pairs if copy.read_bytes() != own.read_bytes()] == []


@each_chapter
def test_the_parameters_cell_gives_the_defaults_and_their_meaning(chapter):
    cells = kernel.read_source(catalogue.source(chapter)).cells
    (source,) = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", ())]
    values = {}
    exec(source, {}, values)
    settings = catalogue.settings_type(chapter)
    assert set(values) == set(settings.model_fields)
    assert settings.checked(values).changed() == []
    assert [
        name for name, _, meaning in catalogue.parameters(chapter) if meaning not in source
    ] == []
    # papermill does not list a parameter whose line holds a second one.
    assert [line for line in source.splitlines() if line.count("=") > 1] == []


@each_chapter
def test_the_page_has_the_books_skeleton(chapter):
    shown = opened(blocks(reference(chapter)))
    assert isinstance(shown[1], Answer)
    text = "\n".join(block.markdown for block in shown if isinstance(block, Text))
    assert {"Claims", "Three things to try"} <= set(re.findall(r"^## (.*)", text, re.M))
    pictures = [block for block in shown if isinstance(block, Picture | Frames)]
    assert all(picture.alt and picture.caption for picture in pictures)
    names = [picture.name for picture in pictures]
    names += [block.table for block in shown if isinstance(block, Text) and block.table]
    assert len(set(names)) == len(names) > 0


@each_chapter
def test_outputs_hold_no_warning_and_no_local_path(chapter):
    outputs = [output for cell in reference(chapter).cells for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    assert f"{ROOT}/" not in (NOTEBOOKS / f"{chapter}.ipynb").read_text(encoding="utf-8")


GUARDED = """
import pandas as pd
from papers.lab import Figure, Table, style
from papers.lab.slider import Frame, Panel, Slider, Trace

numbers = pd.DataFrame({"x": range(400), "y": 1.0})
numbers.loc[200, "y"] = 2.0
drawing, axes = style.panels()
style.curve(axes, numbers, "x", "y")
frames = [Frame(n, [Trace("y", numbers["x"], numbers["y"] ** n)], "A spike.") for n in (0, 1)]
"""
EXHIBITS = {
    "figure": 'Figure("fig1", drawing, numbers[150:250], "A curve.", "A spike.")',
    "long_figure": 'Figure("fig2", drawing, numbers, "A curve.", "A spike.")',
    "table": 'Table("table1", numbers, "Too long for pandas to show.")',
    "slider": 'Slider("power", "n", frames, [Panel("x", "y")], "Curves.", "A spike.", "It grows.")',
}


@pytest.mark.slow
def test_nbval_fails_on_a_changed_exhibit_and_on_missing_outputs(tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in (GUARDED, *EXHIBITS.values())]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel.KERNELSPEC})
    nbformat.write(notebook, tmp_path / "stripped.ipynb")
    notebook = kernel.execute(notebook, {}, {})
    nbformat.write(notebook, tmp_path / "same.ipynb")
    notebook.cells[0].source = GUARDED.replace("2.0", "2.01")
    nbformat.write(notebook, tmp_path / "changed.ipynb")
    shutil.copy(ROOT / "conftest.py", tmp_path)

    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-v"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    outcomes = {
        name: re.findall(rf"^{name}\W.*Cell \d+ (\w+) ", report, re.M)
        for name in ("same", "changed", "stripped")
    }
    assert outcomes == {
        "same": ["PASSED"] * 5,
        "changed": ["PASSED"] + ["FAILED"] * 4,
        "stripped": ["ERROR"] * 5,
    }
    assert re.findall(r"^_+ changed.* _+\n(.*)", report, re.M) == [
        "fig1, column y, row 51 (x = 200): the book has 2, this run 2.01",
        "fig2, column y, row 201 (x = 200): the book has 2, this run 2.01",
        "table1, column y, row 201 (x = 200): the book has 2, this run 2.01",
        "power, column y, row 601 (frame = 1, y): the book has 2.0, this run 2.01",
    ]
