import inspect
from pathlib import Path

import pytest

from papers.estimators.methods import METHODS
from papers.publish import catalogue
from papers.publish.fingerprint import dependencies, fingerprint
from papers.resources import DATA, PACKAGE


def test_code_and_data_are_followed_through_lazy_names(tmp_path):
    notebook = tmp_path / "toy.py"
    notebook.write_text("import papers\nfrom papers.lab import Table, layout\npapers.read_readings")
    found = dependencies(notebook)
    assert {
        PACKAGE / "files/numbers.py",
        PACKAGE / "lab/digits.py",
        DATA / "bus_positions.csv",
    } < found
    assert PACKAGE / "files/network.py" not in found


def test_a_method_that_is_named_lazily_is_followed(tmp_path):
    notebook = tmp_path / "toy.py"
    notebook.write_text("from papers.estimators.methods import METHODS")
    sources = {Path(inspect.getfile(method.function)) for method in METHODS.values()}
    assert {*sources, PACKAGE / "solvers/huber_path.py"} <= dependencies(notebook)


def test_a_changed_byte_changes_the_fingerprint_but_a_new_date_does_not(tmp_path):
    notebook = tmp_path / "toy.py"
    prints = []
    for text in ("x = 1", "x = 1", "x = 2"):
        notebook.write_text(text)
        prints.append(fingerprint(notebook))
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.parametrize("chapter", catalogue.chapters())
def test_a_chapter_depends_on_all_of_its_own_code_and_data(chapter):
    own = {*(PACKAGE / "studies" / chapter).glob("*.py"), *DATA.glob(f"{chapter}*")}
    assert own - dependencies(catalogue.source(chapter)) == set()


def test_a_chapter_does_not_depend_on_an_unrelated_one():
    found = dependencies(catalogue.source("linear_bad_data"))
    assert [
        path for path in found if {"clocks", "state_and_time", "publish"} & set(path.parts[-3:])
    ] == []
