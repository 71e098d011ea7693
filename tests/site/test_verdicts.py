"""What the book's own runs must keep to, for its verdicts to mean something."""

import re
from collections import Counter

import pandas as pd
import pytest

from papers.lab.claims import VERDICTS
from papers.lab.verdicts import main_claims
from papers.publish import catalogue
from papers.publish.overviews import OWN_CHAPTERS
from papers.publish.record import read_claims
from papers.resources import BOOK, ROOT

pytestmark = pytest.mark.site
RUNS = BOOK / "chapters"
each_chapter = pytest.mark.parametrize("chapter", catalogue.chapters())
ERROR_COLUMN = re.compile(r"(^|_)(error|nmse|distance|amplification|median|l1)$")


@each_chapter
def test_a_few_main_claims_each_with_a_control_that_works(chapter):
    claims = read_claims(RUNS / chapter)
    main = main_claims(claims)
    assert 3 <= len(main) <= 8
    assert [c["id"] for c in main if c["control"]["holds"] in (None, c["outcome"])] == []
    assert [c["id"] for c in claims if c["headline"] and c not in main] == []
    assert [c["id"] for c in claims if c["correction"] and c["role"] == "supporting"] == []


@each_chapter
def test_every_measured_value_is_named(chapter):
    assert [claim["id"] for claim in read_claims(RUNS / chapter) if not claim["quantity"]] == []


def test_the_readme_counts_the_papers_main_claims():
    chapters = [name for name in catalogue.chapters() if name not in OWN_CHAPTERS]
    counts = Counter(c["verdict"] for n in chapters for c in main_claims(read_claims(RUNS / n)))
    text = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    stated = re.search(r"Of the papers' (\d+) main claims, (\d+)\D+(\d+)\D+(\d+)\D+(\d+)", text)
    assert list(map(int, stated.groups())) == [counts.total(), *(counts[v] for v in VERDICTS)]


@each_chapter
def test_every_figure_of_an_error_holds_that_of_doing_nothing(chapter):
    for figure in (RUNS / chapter / "figures").glob("*.png"):
        columns = pd.read_csv(RUNS / chapter / "tables" / f"{figure.stem}.csv").columns
        if any(map(ERROR_COLUMN.search, columns)):
            assert columns.str.endswith("doing_nothing").any(), figure.name
