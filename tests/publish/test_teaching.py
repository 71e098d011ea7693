"""What makes a chapter one that a student can learn from."""

import ast
import re
from itertools import pairwise

import nbformat
import pytest

from papers.lab import Figure
from papers.publish import catalogue
from papers.publish.blocks import Answer, Fold, Frames, Listing, Picture, Text, blocks, opened
from papers.publish.overviews import OWN_CHAPTERS
from papers.resources import NOTEBOOKS

PAPERS = [name for name in catalogue.chapters() if name not in OWN_CHAPTERS]
each_chapter = pytest.mark.parametrize("chapter", catalogue.chapters())
each_lesson = pytest.mark.parametrize("chapter", ["primer", "causes", *PAPERS])
ASSERTION = re.compile(r"^\s*(assert |np\.testing\.assert_)", re.M)
# What a reader might try in each chapter's algorithm.
EDITS = {
    "primer": ("x = x + dx", "x = x + dx / 10"),
    "causes": ("weights * shown(d)", "weights * d"),
    "linear_bad_data": ("cp.norm1(e)", "cp.norm2(e)"),
    "nonlinear_bad_data": ("x = x + dx.value", "x = x + dx.value / 2"),
    "multiple_snapshots": ("size[i] > 1 and", "size[i] > 10 and"),
    "composed_error": ("y[i] -= cne[i]", "y[i] -= cme_n[i]"),
    "state_and_time": ("b.clip(-0.5, 0.5)", "b.clip(-0.2, 0.2)"),
}


def notebook(chapter):
    return nbformat.read(NOTEBOOKS / f"{chapter}.ipynb", 4)


def page(chapter):
    return blocks(notebook(chapter))


@each_chapter
def test_the_top_is_in_words_and_the_set_up_is_folded(chapter):
    _, answer, set_up, *_ = page(chapter)
    assert isinstance(answer, Answer)
    assert len(re.findall(r"\d[\d.,]*", answer.markdown)) <= 3
    code = "\n".join(block.source for block in set_up.inside if isinstance(block, Listing))
    assert "seed = 0" in code
    assert "import " in code


@pytest.mark.parametrize("chapter", PAPERS)
def test_the_menu_names_the_authors(chapter):
    authors = catalogue.menu_title(chapter).split(":")[0].split(", ")
    assert [name for name in authors if name not in page(chapter)[0].markdown] == []


def last_value(source, names):
    """Run a cell as a notebook would, and return what it shows."""
    *body, last = ast.parse(source).body
    exec(compile(ast.Module(body, []), "cell", "exec"), names)
    return eval(compile(ast.Expression(last.value), "cell", "eval"), names)


@each_lesson
def test_an_edit_of_the_algorithm_changes_the_next_picture_and_fails_the_check(chapter):
    old, new = EDITS[chapter]
    cells = [cell.source for cell in notebook(chapter).cells if cell.cell_type == "code"]
    place = next(number for number, source in enumerate(cells) if old in source)
    algorithm, picture, check = cells[place : place + 3]
    assert all(Listing(source) in page(chapter) for source in (algorithm, picture, check))
    (function,) = [n for n in ast.parse(algorithm).body if isinstance(n, ast.FunctionDef)]
    assert 10 <= function.end_lineno - function.lineno + 1 <= 25

    names = {}
    exec("\n".join([*cells[:place], algorithm]), names)
    before = last_value(picture, names)
    exec(check, names)
    exec(algorithm.replace(old, new), names)
    assert isinstance(before, Figure)
    assert repr(last_value(picture, names)) != repr(before)
    with pytest.raises(AssertionError):
        exec(check, names)


@each_lesson
def test_there_is_one_slider(chapter):
    assert sum(isinstance(block, Frames) for block in page(chapter)) == 1


@each_chapter
def test_every_exhibit_is_followed_by_what_it_shows(chapter):
    silent = [
        getattr(block, "name", None) or block.table
        for block, after in pairwise(opened(page(chapter)))
        if (isinstance(block, Picture | Frames) or getattr(block, "table", None))
        and not getattr(after, "markdown", "").startswith("**What it shows.**")
    ]
    assert silent == []


@each_chapter
def test_no_fold_holds_a_heading_or_an_exhibit_of_the_paper(chapter):
    hidden = opened(block for block in page(chapter) if isinstance(block, Fold))
    texts = [block for block in hidden if isinstance(block, Text)]
    assert [text for text in texts if re.search("^#+ ", text.markdown, re.M)] == []
    names = [b.name for b in hidden if isinstance(b, Picture)] + [t.table or "" for t in texts]
    assert [name for name in names if re.fullmatch(r"(fig|table)\d+", name)] == []


@each_lesson
def test_each_exercise_has_a_folded_solution_that_asserts(chapter):
    shown = page(chapter)
    texts = "\n".join(block.markdown for block in shown if isinstance(block, Text))
    solutions = [b for b in shown if isinstance(b, Fold) and b.label == "Solution"]
    assert len(re.findall(r"^\*\*Exercise \d", texts, re.M)) == len(solutions) >= 3
    for solution in solutions:
        assert any(ASSERTION.search(getattr(block, "source", "")) for block in solution.inside)
