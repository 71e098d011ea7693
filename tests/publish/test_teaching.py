"""What makes a chapter one that a student can learn from."""

import ast
import re
from itertools import pairwise

import nbformat
import pytest
from bs4 import BeautifulSoup

from papers.publish import catalogue
from papers.publish.blocks import Answer, Fold, Frames, Listing, Picture, Text, blocks, opened
from papers.publish.overviews import OWN_CHAPTERS
from papers.publish.standalone import standalone_page
from papers.resources import NOTEBOOKS

PAPERS = [name for name in catalogue.chapters() if name not in OWN_CHAPTERS]
each_chapter = pytest.mark.parametrize("chapter", catalogue.chapters())
each_lesson = pytest.mark.parametrize("chapter", ["primer", *PAPERS])
ASSERTION = re.compile(r"^\s*(assert |np\.testing\.assert_)", re.M)
MOST_WORDS = 3700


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
    assert [name for name in authors if f". {name}" not in page(chapter)[0].markdown] == []


@each_lesson
def test_a_short_visible_function_makes_the_next_picture_and_is_checked(chapter):
    def teaches(block, call, picture, check):
        if not (isinstance(block, Listing) and block.language == "python"):
            return False
        return (
            isinstance(picture, Picture)
            and ASSERTION.search(check.source)
            and any(
                10 <= node.end_lineno - node.lineno + 1 <= 25 and node.name in call.source
                for node in ast.parse(block.source).body
                if isinstance(node, ast.FunctionDef)
            )
        )

    def is_step(block):
        return isinstance(block, Picture) or getattr(block, "language", None) == "python"

    steps = list(filter(is_step, page(chapter)))
    assert any(teaches(*steps[n : n + 4]) for n in range(len(steps) - 3))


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


@each_lesson
def test_the_unfolded_text_is_short(chapter):
    body = BeautifulSoup(standalone_page("", notebook(chapter)), "html.parser").body
    for fold in body.select("details"):
        fold.replace_with(fold.summary.text)
    for formula in body.select(".math"):
        formula.replace_with("x")
    for code in body.select("pre, script"):
        code.decompose()
    assert len(body.text.split()) <= MOST_WORDS
