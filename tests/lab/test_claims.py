import json
from dataclasses import replace

import numpy as np
import pytest

from papers.lab import start, style, verdicts
from papers.lab.claims import Claim, Control, Correction, unanimous, with_appeal
from papers.lab.doing_nothing import DoingNothing
from papers.lab.intervals import exact
from papers.lab.settings import ChapterSettings

TEXTS = dict.fromkeys(("id", "where", "statement", "published", "rule"), "text")
DETAIL = Claim(**TEXTS, measured=exact(1), holds=True, depends_on=("sigma",))


class Settings(ChapterSettings):
    chapter = "toy"
    sigma: float = 0.5


def main(holds, control, **changes):
    case = Control(what="the baseline", holds=control)
    return replace(DETAIL, holds=holds, role="main", control=case, **changes)


def test_a_main_claim_needs_a_control_and_a_role_must_exist():
    with pytest.raises(ValueError, match="needs a control"):
        replace(DETAIL, role="main")
    with pytest.raises(ValueError, match="'minor'"):
        replace(DETAIL, role="minor")


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (main(True, False), "reproduced"),
        (main(np.False_, np.True_), "not_reproduced"),
        (main(None, False), "inconclusive"),
        (main(False, False, correction=Correction(reading="a root", holds=True)), "corrected"),
    ],
)
def test_a_control_gives_the_other_answer(claim, verdict):
    run = start(Settings, {})
    assert "*Control:* the baseline" in run.judge([claim]).text
    assert run.verdict("text") == verdict
    record = json.loads(json.dumps(claim.record()))
    assert record["control"] == {"what": "the baseline", "holds": claim.control.holds}
    assert record["outcome"] is {"not_reproduced": False, "inconclusive": None}.get(verdict, True)


@pytest.mark.parametrize(
    "claim",
    [
        main(True, True),
        main(False, False),
        main(True, None),
        main(False, True, correction=Correction(reading="a root", holds=True)),
    ],
)
def test_a_control_that_does_not_stops_the_build_and_only_warns_a_rerun(claim):
    with pytest.raises(ValueError, match="its control does not give the opposite answer"):
        start(Settings, {}).judge([claim])
    rerun = start(Settings, {"seed": 1})
    assert "does not tell the two answers apart" in rerun.judge([claim]).text
    assert rerun.verdict("text") == "inconclusive"


@pytest.mark.parametrize(
    ("holds", "words"), [(True, "holds here"), (False, "fails here"), (None, "undecided here")]
)
def test_a_rerun_with_other_parameters_says_what_it_found(holds, words):
    claim = main(holds, not holds)
    rerun, default = start(Settings, {"sigma": 2}), start(Settings, {})
    for run in (rerun, default):
        texts = [run.judge([claim]).text, run.claims_table().text, run.answer("So.").text]
        assert [words in text for text in texts] == [run is rerun] * 3
    record = claim.record(["sigma"])
    assert (record["verdict"], record["outcome"]) == ("inconclusive", holds)


def test_only_main_claims_are_counted_and_shown_unfolded():
    run = start(Settings, {})
    slip = replace(DETAIL, id="slip", statement="A slip", role="erratum", holds=False)
    detail = replace(DETAIL, id="detail", statement="A detail")
    boxes = run.judge([slip, main(True, False, statement="The thesis"), detail]).text
    for text in (boxes, run.claims_table().text):
        shown, folded = text.split("\n<details>")
        assert "The thesis" in shown
        assert "A slip" not in shown
        assert "1 supporting claim and 1 erratum" in folded
        assert folded.index("A detail") < folded.index("A slip")
    tally = run.answer("So.").text
    assert "**1 main claim:** 1 " in tally
    assert "not reproduced" not in tally


def test_the_front_page_takes_the_first_sentence_of_a_note():
    record = main(True, False, note="It gains 0.5 in Fig. 4. More follows.").record()
    assert "text. It gains 0.5 in Fig. 4. [Evidence]" in verdicts.headline("toy", record)


def test_an_answer_that_turns_on_an_open_choice_is_undecided():
    cases = [[True, np.True_], [False, False], [True, False], [False, None], []]
    assert [unanimous(case) for case in cases] == [True, False, None, None, None]


def test_fits_are_counted_against_doing_nothing():
    flat = DoingNothing("the flat start", 1.0)
    assert flat.columns([0.5, 1, 2, 3]) == {"doing_nothing": 1, "worse_than_nothing": 0.5}
    assert "2 (50%) end worse than the flat start" in flat.remark([0.5, 1, 2, 3])
    assert "1 (under 1%)" in flat.remark([0] * 999 + [2])
    assert flat.remark([0.5]).startswith("None")


@pytest.mark.parametrize(("error", "to_scale"), [(2.5, True), (500, False)])
def test_a_distant_baseline_does_not_crush_the_curves(error, to_scale):
    _, axes = style.panels()
    axes.plot([1, 2])
    DoingNothing("0", error).draw_above(axes)
    assert (axes.get_ylim()[1] >= error) == to_scale
    assert [text.get_text() for text in axes.texts] == (
        [] if to_scale else ["↑ 500, off the scale"]
    )


def test_an_appeal_can_stop_a_no_but_never_gives_a_yes():
    kinder = (True, False, None)
    assert [with_appeal(True, each) for each in kinder] == [True, True, True]
    for answer in (False, None):
        assert [with_appeal(answer, each) for each in kinder] == [None, False, None]


def test_a_measured_value_has_its_name_and_unit():
    run = start(Settings, {})
    control = Control(what="the baseline", holds=False, measured=exact(7))
    claim = replace(main(True, False), quantity="mean error", unit="pu", control=control)
    box = run.judge([claim]).text
    assert "*Measured:* mean error, 1 pu." in box
    assert "the rule fails, at 7 pu." in box.split("<details>")[1]
    assert "| mean error, 1 pu |" in run.claims_table().text


def test_the_answer_sorts_the_main_claims_gists_by_verdict():
    run = start(Settings, {"seed": 1})
    run.judge([main(False, True, id="a"), main(True, False, id="b"), main(True, False, id="c")])
    gists = {"a": "it is quick", "b": "it is exact", "c": "it is robust"}
    lines = run.answer("So.", gists).text.splitlines()
    assert [line for line in lines if line.startswith("-")] == [
        f"- {verdicts.badge('reproduced')} It is exact; it is robust.",
        f"- {verdicts.badge('not_reproduced')} It is quick.",
    ]
    assert lines[-1] == "This run changed `seed`."
    with pytest.raises(ValueError, match="no gist: b, c"):
        run.answer("So.", {"a": "it is quick"})


def test_the_books_own_statements_hold_or_fail_and_are_not_reproduced():
    records = [main(holds, not holds).record() | {"where": "This book"} for holds in (True, False)]
    shown = verdicts.findings("toy", records) + verdicts.tables("toy", records)
    assert "reproduced" not in shown + verdicts.tally(records)
    assert verdicts.tally(records * 2).count(">hold<") == 1
    assert (shown.count(">holds<"), shown.count(">fails<")) == (2, 2)
    assert [record["verdict"] for record in records] == ["reproduced", "not_reproduced"]


def test_an_appeal_takes_numpys_no_for_a_no():
    assert with_appeal(np.False_, np.False_) is False
