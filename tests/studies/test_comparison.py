import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import papers
from papers.errors import InputError
from papers.lab.run import Run
from papers.studies.comparison import advice, breakdown, contest, rounds, standings, targets
from papers.studies.comparison.settings import Settings


@pytest.fixture(autouse=True)
def one_job(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")


def small(**changes):
    return Run(Settings.checked({"trials": 1, "networks": ["case9"]} | changes))


def test_a_scenario_with_no_place_is_undecided_in_words():
    parts = [contest.play(small(), label) for label in ("status", "tap")]
    caption = rounds.figure("wrong_model", contest.together(parts[0], parts[1]), "Faults").caption
    assert "*tap*" in caption
    assert "*status*" not in caption
    assert targets.stealth_claim(parts[0], parts[1], parts[0]).outcome is None


def test_two_files_of_one_name_stay_apart_and_show_no_folder(tmp_path):
    paths = [tmp_path / folder / "grid.json" for folder in "abc"]
    for path in paths:
        path.parent.mkdir()
        pp.to_json(papers.read_network("case9"), str(path))
    run = small(networks=paths[:2], held_out=paths[2])
    held_out = targets.on_held_out(run)
    table = targets.accuracy_table(targets.on_all(run.settings, targets.on_networks(run), held_out))
    assert table.data["Network"].tolist() == ["grid.json (1)", "grid.json (2)", "grid.json"]
    assert targets.held_out_claim(run.settings, held_out).statement.endswith("on grid.json")


def test_any_share_of_bad_readings_can_be_tried():
    found = breakdown.experiment(small(rates=[0, 0.9])).query("method == 'wls'")
    none, most = found["error"] / found["oracle"]
    assert none == 1
    assert most > 1


@pytest.mark.parametrize(
    ("given", "sizes"),
    [
        ({"smallest_error": 4}, (4, 40)),
        ({"smallest_error": 50}, (50, 100)),
        ({"largest_error": "8"}, (4, 8)),
    ],
)
def test_one_error_size_makes_room_for_the_other(given, sizes):
    settings = Settings.checked({"smallest_error": None, "largest_error": None} | given)
    assert (settings.smallest_error, settings.largest_error) == sizes


def test_error_sizes_must_be_in_order():
    with pytest.raises(InputError, match="smallest_error"):
        Settings.checked({"smallest_error": 50, "largest_error": 40})


def draws(count, **factors):
    """Each method's errors scatter around its factor, on draws that differ far more."""
    rng = np.random.default_rng(0)
    shared = np.exp(2 * rng.normal(size=count))
    errors = {m: f * shared * np.exp(0.3 * rng.normal(size=count)) for m, f in factors.items()}
    rows = pd.DataFrame(errors).melt(var_name="method", value_name="error")
    return rows.assign(network="net", scenario="random")


@pytest.mark.parametrize(
    ("count", "factor", "standing"),
    [(200, 0.7, "ahead"), (200, 1, "level"), (200, 1.3, "behind"), (4, 1, "undecided")],
)
def test_a_standing_is_given_only_where_the_draws_decide_it(count, factor, standing):
    [duel] = standings.duels(draws(count, robust=factor, lav=1, wls=30), "robust")
    assert (duel.rival, duel.standing) == ("lav", standing)


def test_the_answer_counts_no_scenario_that_the_draws_leave_open():
    assert "in 1 of the 1 scenarios" in advice.answer(draws(200, robust=0.5, lav=1))
    assert "That is undecided here" in advice.answer(draws(3, robust=0.5, lav=1))


def test_advice_is_decided_and_names_only_what_estimate_takes():
    factors = {"robust": 1, "lnr": 1, "lav": 1.5, "mixed": 1.5, "lnet": 1.5, "wls": 30, "gm": 0.1}
    many, few = (advice.table(draws(count, **factors)).data.iloc[0] for count in (300, 3))
    assert many.tolist() == ["random", "robust, lnr", "wls"]
    assert few.tolist() == ["random", "undecided", "–"]
