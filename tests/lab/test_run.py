import json
import re
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest
from pydantic import Field
from threadpoolctl import threadpool_info

from papers import InputError
from papers.lab import Table, progress, start
from papers.lab.claims import Claim, Correction
from papers.lab.intervals import UNMEASURED, Interval
from papers.lab.monte_carlo import Experiment, monte_carlo, side_by_side
from papers.lab.settings import ChapterSettings, parameters_read
from papers.studies.primer.settings import Settings as Primer


class Settings(ChapterSettings):
    chapter = "toy"
    sigma: float = Field(0.5, gt=0)
    grid: tuple[float, ...] = (1.0, 2.0)
    anchored: bool = True


def claim(holds, corrected="none", depends_on=("sigma", "trials")):
    return Claim(
        id="c",
        where="Fig. 1",
        statement="It holds",
        published="1",
        measured=Interval(1, 0.5, 1.5),
        rule="above 0",
        holds=holds,
        depends_on=depends_on,
        correction=None if corrected == "none" else Correction(reading="other", holds=corrected),
    )


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("anchored", "false", False),
        ("grid", "[1, 2.5]", (1, 2.5)),
        ("grid", "1e-3,2", (1e-3, 2)),
        ("grid", 3, (3,)),
        ("sigma", "1e-3", 1e-3),
        ("trials", "None", None),
    ],
)
def test_text_from_papermill_is_read_as_typed(name, text, value):
    assert getattr(Settings.checked({name: text}), name) == value


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sigma", -1),
        ("sigma", "nan"),
        ("sigma", "big"),
        ("trials", 0),
        ("trials", 2.5),
        ("trials", "true"),
        ("grid", "[]"),
        ("grid", "[1, x]"),
        ("seed", ""),
    ],
)
def test_a_bad_value_is_named_in_one_line(name, value):
    with pytest.raises(InputError, match=rf"\Aparameter {name} = .*\Z"):
        Settings.checked({name: value})


def test_a_parameter_that_papermill_only_warns_about_is_refused():
    notebook = {"sigma": 0.5, "sigm": 1, "In": ["# Parameters\nsigm = 1\n"]}
    with pytest.raises(InputError, match="did you mean 'sigma'"):
        start(Settings, notebook)


@pytest.mark.parametrize(
    ("holds", "corrected", "verdict"),
    [
        (True, False, "reproduced"),
        (False, True, "corrected"),
        (False, False, "not_reproduced"),
        (False, "none", "not_reproduced"),
        (False, None, "inconclusive"),
        (None, True, "inconclusive"),
    ],
)
def test_verdicts(holds, corrected, verdict):
    assert claim(holds, corrected).record()["verdict"] == verdict


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"seed": 3}, "reproduced"),
        ({"grid": [3]}, "reproduced"),
        ({"trials": 20}, "reproduced"),
        ({"trials": 5}, "inconclusive"),
        ({"sigma": 1}, "inconclusive"),
    ],
)
def test_only_the_papers_parameters_give_a_verdict(changes, verdict, tmp_path, monkeypatch):
    monkeypatch.setenv("PAPERS_OUT", str(tmp_path))
    monkeypatch.setenv("PAPERS_JOBS", "1")
    run = start(Settings, changes)
    run.simulate("draws", lambda rng: {"x": rng.normal()}, 10)
    run.judge([claim(True)])
    run.claims_table()
    assert json.loads((tmp_path / "claims.json").read_text())[0]["verdict"] == verdict


@pytest.mark.slow
def test_trials_do_not_depend_on_the_workers_or_on_their_count(monkeypatch):
    def trial(rng):
        return {"x": rng.normal(), "threads": max(p["num_threads"] for p in threadpool_info())}

    def table(jobs, trials):
        monkeypatch.setenv("PAPERS_JOBS", str(jobs))
        return monte_carlo("draws", trial, trials, seed=1)

    alone = table(1, 100)
    pd.testing.assert_frame_equal(table(2, 300).head(100), alone, check_exact=True)
    assert alone["x"].nunique() == 100
    assert set(alone["threads"]) == {1}


def test_a_table_is_whole_and_its_text_stays_text():
    shown = repr(Table("t", pd.DataFrame({"name": ["<b>|$x$"] * 500}), "Names."))
    assert shown.count("&#60;b&#62;&#124;&#36;x&#36;") == 500


@pytest.mark.parametrize("workers", ["1", "2"])
def test_experiments_side_by_side_give_what_they_give_alone(workers, monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", workers)
    experiments = [
        Experiment("slow", lambda rng: {"x": rng.normal()}, 1),
        Experiment("many", lambda rng: [{"y": rng.random()}] * 2, 95),
    ]
    for each, table in zip(experiments, side_by_side(experiments, seed=3), strict=True):
        pd.testing.assert_frame_equal(table, monte_carlo(*each, seed=3))
        assert table["trial"].unique().tolist() == list(range(each.trials))


def test_a_claims_record_keeps_no_line_break_of_the_source():
    broken, other = "two\n    lines", Correction(reading="two\n    lines", holds=True)
    record = replace(claim(False), rule=broken, note=broken, correction=other).record()
    assert record["rule"] == record["note"] == record["correction"]["reading"] == "two lines"


def test_a_claim_on_what_was_not_measured_is_undecided_in_words():
    record = replace(claim(False), measured=UNMEASURED, note=f"It is {UNMEASURED}.").record()
    assert (record["outcome"], record["measured"], record["interval"]) == (None, None, [None] * 2)
    assert record["measured_text"] == "undecided here"
    assert record["note"].startswith("This is undecided here")


def test_too_few_trials_leave_a_claim_undecided(monkeypatch):
    run = start(Settings, {"trials": 2})
    run.count(10)
    run.judge([claim(True), replace(claim(True, depends_on=()), id="exact")])
    assert [each["outcome"] for each in run.claims] == [None, True]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_the_parameters_that_trials_read_are_known_wherever_they_run(jobs, monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", jobs)
    run = start(Primer, {})  # A worker can import these settings.
    settings = run.settings
    with parameters_read() as read:
        run.simulate("draws", lambda rng: {"x": settings.alpha}, 2)
    assert read & set(Primer.model_fields) == {"alpha", "seed", "trials"}
    with parameters_read() as read:
        hash(settings)  # A cache would hide what is read behind it.
    assert read >= set(Primer.model_fields)


def test_a_long_experiment_says_once_how_long(monkeypatch, capfd):
    clock = iter([0, 50, 70, 90])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    forecast = progress.Forecast("draws", 100)
    for done in (1, 5, 9):
        forecast.update(done)
    assert re.findall(r"'draws' will take about (\d+) min", capfd.readouterr().err) == ["8"]
