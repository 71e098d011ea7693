import os
import subprocess
import sys
from pathlib import Path

import pytest

from papers.files.folders import files_in
from papers.lab.arithmetic import variables_in_force
from papers.lab.contents import Contents
from papers.publish import catalogue
from papers.resources import BOOK, ROOT

pytestmark = pytest.mark.site


@pytest.mark.parametrize("chapter", catalogue.chapters())
def test_the_list_of_a_chapters_files_is_up_to_date(chapter):
    written = set(files_in(BOOK / "chapters" / chapter))
    around = {f"{chapter}.html", f"{chapter}.ipynb", "parameters.yaml", "run.json"}
    assert written - around == set(Contents.of(chapter).files), "run `make notebooks`"


def test_jupyter_books_own_command_builds_every_chapter(tmp_path):
    command = [Path(sys.executable).with_name("jupyter-book"), "build", "book", "-W", "-q"]
    subprocess.run([*command, "--path-output", tmp_path], cwd=ROOT, check=True)
    assert files_in(tmp_path / "_build/html") == files_in(BOOK / "_build/html")


def test_a_rerun_with_the_defaults_has_the_books_bytes(tmp_path):
    plain = {name: v for name, v in os.environ.items() if name not in variables_in_force()}
    command = [sys.executable, "-m", "papers", "run", "linear_bad_data", "--only", "fig7"]
    subprocess.run([*command, "--jobs", "2", "--out", tmp_path], env=plain, check=True)
    for name in ("tables/fig7.csv", "figures/fig7.png"):
        book = BOOK / "chapters/linear_bad_data" / name
        assert (tmp_path / name).read_bytes() == book.read_bytes()
