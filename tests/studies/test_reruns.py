"""What holds for every chapter under any parameters. Those tried are in ``parameters/``."""

import json
import os
import re
from functools import cache
from pathlib import Path
from unittest.mock import patch

import nbformat
import numpy as np
import pytest
import yaml

from papers import InputError
from papers.lab import Prose, dataflow, exhibits, undecided
from papers.lab.contents import Contents
from papers.lab.intervals import FEWEST_TRIALS
from papers.lab.run import Run
from papers.publish import catalogue
from papers.publish.blocks import Listing, blocks, opened
from papers.publish.evaluation import Evaluator
from papers.publish.selection import Selection, select
from papers.resources import NOTEBOOKS, ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]
DRAWS = int(os.environ.get("PAPERS_DRAWS", "6"))
NO_NUMBER = re.compile(r"(?<![\w\\])(nan|inf)\b", re.IGNORECASE)


@pytest.fixture(autouse=True)
def one_job(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")


@cache
def tried(chapter):
    values = yaml.safe_load((Path(__file__).parent / f"parameters/{chapter}.yaml").read_bytes())
    return values["small"], values["others"]


def whole(chapter):
    cells = catalogue.code(chapter)
    return Evaluator(Selection(cells, dataflow.statements(cells), set(range(len(cells))), None))


remembering = cache(whole)


def numbers(result):
    tables = {name: table.to_csv() for name, table in result.tables.items()}
    return tables | {f"claim {claim['id']}": claim for claim in result.claims}


def drawn(chapter, seed):
    """Return a setting that the chapter accepts, with a third of its parameters changed."""
    (small, others), rng = tried(chapter), np.random.default_rng(seed)
    for _ in range(100):
        changes = {n: v[rng.integers(len(v))] for n, v in others.items() if rng.random() < 1 / 3}
        try:
            catalogue.settings_type(chapter).checked(small | changes)
        except InputError:
            continue
        return small | changes
    raise AssertionError("nearly every setting is refused")


_texts = {}


def text_of(shown):
    """Display something, which also draws it, and return its words."""
    if id(shown) not in _texts:
        parts = [repr(shown)] * hasattr(shown, "frames")
        with patch.object(
            exhibits, "_display", lambda b, **_: parts.append(b.get("text/markdown"))
        ):
            if isinstance(shown, exhibits.Figure):
                shown.drawing.set_layout_engine(None)  # It takes most of the time.
            getattr(shown, "_ipython_display_", lambda: None)()
        _texts[id(shown)] = shown, "\n".join(filter(None, [*parts, getattr(shown, "alt", "")]))
    return _texts[id(shown)][1]


def untruths(run, shown):
    page, settings = "\n".join(map(text_of, shown)), run.settings
    found = [line for line in page.splitlines() if NO_NUMBER.search(line)]
    found += [text for text in (undecided.MARK, f"{ROOT}/") if text in page]
    judged = {c.id: c for each in shown for c in getattr(each, "claims", ())}
    for claim in json.loads(json.dumps(run.claims, allow_nan=False)):
        depends_on = judged[claim["id"]].depends_on
        changed = set(settings.changed()) & set(depends_on) - {"trials"}
        too_few = "trials" in depends_on and (settings.trials or FEWEST_TRIALS) < FEWEST_TRIALS
        if claim["outcome"] is not None and (claim["measured"] is None or too_few):
            found.append(f"{claim['id']} is decided on nothing")
        if claim["verdict"] != "inconclusive" and (changed or claim["outcome"] is None):
            found.append(f"{claim['id']} has a verdict in another setting")
        if claim["edited"]:
            found.append(f"{claim['id']} counts as edited; run `make notebooks`")
    return found


class Reruns:
    """One class for each chapter, so that a single worker keeps what the chapter has computed."""

    def test_every_parameter_changes_a_result(self):
        (small, others), evaluator = tried(self.chapter), remembering(self.chapter)
        assert set(others) == set(catalogue.settings_type(self.chapter).model_fields)

        def found(**changes):
            result = evaluator.result(small | changes)
            measured = [claim["interval"] for claim in result.claims]
            return [table.to_csv() for table in result.tables.values()], measured

        usual = found()
        assert [
            name for name, (first, *_) in others.items() if found(**{name: first}) == usual
        ] == []

    def test_each_name_alone_has_the_numbers_of_the_whole_run(self):
        small, _ = tried(self.chapter)
        everything = numbers(remembering(self.chapter).result(small))
        for names in filter(None, Contents.of(self.chapter).cells.values()):
            alone = numbers(Evaluator(select(self.chapter, names)).result(small))
            assert alone == {name: everything[name] for name in alone}, names
            wanted = {key for name in names for key in (name, f"claim {name}")} & set(everything)
            assert wanted & set(alone) or not wanted, names

    @pytest.mark.parametrize("seed", range(DRAWS))
    def test_the_page_is_true(self, seed):
        values = drawn(self.chapter, seed)
        assert untruths(*remembering(self.chapter).shown(values)) == [], values

    def test_one_trial_decides_nothing_that_rests_on_trials(self):
        small, _ = tried(self.chapter)
        first, second = (
            remembering(self.chapter).shown(small | {"trials": trials}) for trials in (1, 5)
        )
        assert untruths(*first) == []
        more = {claim["id"]: claim["measured"] for claim in second[0].claims}
        decided = [claim for claim in first[0].claims if claim["outcome"] is not None]
        assert [claim["id"] for claim in decided if claim["measured"] != more[claim["id"]]] == []

    def test_the_pages_code_runs_in_order_and_a_sweep_gives_its_numbers(self):
        values, names = drawn(self.chapter, 0), {"__name__": "__main__"}
        page = opened(blocks(nbformat.read(NOTEBOOKS / f"{self.chapter}.ipynb", 4)))
        code = [b.source for b in page if isinstance(b, Listing) and b.language == "python"]
        exec(code[0], names)
        names |= values
        shown = []
        for statement in dataflow.statements(code[1:]):
            is_value = type(statement.node).__name__ == "Expr"
            shown.append((eval if is_value else exec)(statement.text, names))
        copied = {e.name: exhibits.flattened(e.data).to_csv() for e in shown if hasattr(e, "shows")}
        remembered = remembering(self.chapter).result(values).tables
        assert copied == {name: table.to_csv() for name, table in remembered.items()}
        assert names["run"].most_trials == names["run"].settings.most_trials


for _chapter in catalogue.chapters():
    globals()[f"Test_{_chapter}"] = type(f"Test_{_chapter}", (Reruns,), {"chapter": _chapter})


def test_the_check_sees_an_untrue_page():
    run = Run(catalogue.settings_type("primer").checked({}))
    assert untruths(run, [Prose("It is 1 [0, 2].")]) == []
    for number in (np.nan, -np.inf):
        assert untruths(run, [Prose(f"It is {number:.0%}.")])
