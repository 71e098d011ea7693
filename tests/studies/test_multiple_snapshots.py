import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.errors import InputError
from papers.estimators.row_sparse import row_sparse
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.multiple_snapshots import (
    identifiability,
    lengths,
    lesson,
    moving,
    pictures,
    sensitivity,
)
from papers.studies.multiple_snapshots.scoring import Scorer, trend
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import KINDS, REVERSAL, system


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    changes = {
        "seed": 1,
        "trials": 3,
        "network": "case30",
        "snapshots": [3],
        "sigma": 0.01,
        "state_spread": 0.01,
        "error_size": 0.2,
        "areas": 2,
        "errors_per_area": 2,
        "budget": 0.5,
        "alpha": 0.9,
    }
    cases = {name: (value, lengths.experiment) for name, value in changes.items()}
    cases["budgets"] = [0.3], sensitivity.experiment
    cases |= {"window": (3, moving.experiment), "move_rates": ([0.7], moving.experiment)}
    base = {"trials": 2, "snapshots": [2], "budgets": [1], "window": 2, "move_rates": [0.5]}
    every_parameter_matters(Settings, base, cases)


@pytest.mark.parametrize("values", [{"areas": 15}, {"errors_per_area": 7}, {"snapshots": [0]}])
def test_impossible_values_are_refused(values):
    with pytest.raises(InputError, match=next(iter(values))):
        Settings.checked(values)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 1]))
def test_every_area_holds_three_errors_in_every_snapshot(seed, rate):
    grid = system(Settings())
    draw = grid.draw(np.random.default_rng(seed), REVERSAL, 3, rate)
    assert sorted(np.concatenate(grid.pools)) == list(range(108))
    assert all((draw.bad[pool].sum(axis=0) == 3).all() for pool in grid.pools)
    assert rate > 0 or (draw.bad[:, 0] == draw.bad.T).all()
    np.testing.assert_array_equal(draw.y, np.where(draw.bad, -1, 1) * draw.honest)


@pytest.mark.parametrize("kind", KINDS)
def test_the_chapter_scores_the_public_estimator(kind):
    grid = system(Settings())
    draw = grid.draw(np.random.default_rng(3), kind, 3)
    fit = row_sparse(grid.model, draw.y, 0.005, grid.model.flat_start())
    scored = Scorer(grid, draw).stages(range(3), 1.0)[0]
    assert scored["error"] == pytest.approx(((fit.x - draw.states) ** 2).sum() / 3, rel=1e-3)
    assert scored["found"] == fit.bad[draw.bad].mean()


@pytest.mark.parametrize("network", ["case14", pytest.param("case57", marks=pytest.mark.slow)])
def test_the_twin_explanation_is_sparser_and_needs_only_the_meters_of_one_spur(network):
    pair = identifiability.twins(Run(Settings(network=network)))
    assert len(pair.meters) == 8
    assert np.count_nonzero(pair.other_errors) == 7


def test_a_mirror_image_is_the_same_state():
    grid = system(Settings())
    mirrored = grid.centre * np.repeat([1, -1], [13, 14]) + 2 * np.pi * np.eye(27)[4]
    np.testing.assert_allclose(grid.model.h(mirrored), grid.model.h(grid.centre), atol=1e-12)
    assert grid.squared_error(mirrored, grid.centre) < 1e-24


def test_the_safeguard_rescues_runs_that_full_steps_lose():
    grid = system(Settings())
    draws = (grid.draw(np.random.default_rng(seed), REVERSAL, 1) for seed in range(80))
    scores = [Scorer(grid, draw).stages(range(1), 1.0)[0] for draw in draws]
    rescued = [score["error"] for score in scores if score["rescued"]]
    assert rescued
    assert np.median(rescued) < 0.01


def test_witnesses_are_the_meters_that_notice_a_move_of_a_bus():
    grid = system(Settings())
    labels = np.array(grid.model.meters.labels(grid.model.network))
    witnesses = {frozenset(labels[row]) for row in grid.witnesses}
    for bus in range(14):
        seeing = labels[grid.sees[:, bus]]
        assert {frozenset(name for name in seeing if name[0] == k) for k in "PQ"} <= witnesses
    assert grid.outvoted(np.isin(labels, ["P8", "Q7", "P1"]))
    assert not grid.outvoted(np.isin(labels, ["P8", "P7"]))


def test_two_errors_placed_anywhere_are_not_outvoted_as_often_as_counting_says():
    # Only the four P meters and the four Q meters around bus 8 can be tied by two errors.
    grid, rng = system(Settings()), np.random.default_rng(0)
    share = identifiability.not_outvoted(grid, [np.arange(108)], 2, rng).mean()
    assert share == pytest.approx(2 * math.comb(4, 2) / math.comb(108, 2), abs=0.001)


def library(model, y, x0, sigma, **options):
    """The library's estimator, with the signature of the one in the notebook."""
    fit = row_sparse(model, y, sigma, x0, **options)
    return fit.x, np.sqrt(np.mean(fit.errors**2, axis=1)) / sigma, fit.bad.any(axis=1)


def trusting(model, y, x0, sigma):
    return library(model, y, x0, sigma, eps=1e3)


def test_the_small_figure_follows_the_estimator_that_it_is_given():
    readings = np.array([[49.0, 69.0], [51.0, 71.0], [62.0, 73.0]])
    pooled, plain = (lesson.figure(each, readings) for each in (library, trusting))
    assert pooled.data["value"].tolist()[:4] == [50, 70, 50, 71]
    assert "removes meter 3 " in pooled.shows
    assert plain.data["value"].tolist() == [54, 71, 54, 71, 0, 0, 0]
    assert "removes no meter " in plain.shows


def test_the_sliders_bars_follow_the_estimator_that_it_is_given(monkeypatch):
    monkeypatch.setattr(lesson, "LENGTHS", (1, 3, 4, 12))
    monkeypatch.setattr(lesson, "RECORD", 12)
    assert "from $L = 4$ on" in lesson.slider(library).shows
    assert "with 12 it removes no meter" in lesson.slider(trusting).shows


def test_the_sliders_average_error_falls_to_the_oracles():
    slider = lesson.slider(library)
    curves = {trace.label: trace.y for trace in slider.frames[slider.start].traces}
    method, oracle = curves["the method"], curves["oracle"][0]
    assert slider.frames[slider.start].value == 1
    assert oracle == pytest.approx(7**-0.5, rel=0.15)
    assert 1.1 * oracle < method[0] < curves["mean of all meters"][0]
    assert method[-1] == pytest.approx(oracle, rel=0.02)


def test_the_network_marks_every_meter():
    axes = pictures.network(Run(Settings())).drawing.axes[0]
    marks = {each.get_label(): each.get_offsets() for each in axes.collections}
    assert len(marks["bad meter"]) == 12
    assert len(np.unique(np.vstack([marks["good meter"], marks["bad meter"]]), axis=0)) == 108


def test_the_draw_that_checks_the_notebooks_function_needs_the_rank_test():
    model, y = lesson.fourteen_buses()
    _, sizes, removed = library(model, y, model.flat_start(), 0.005)
    assert np.sum(sizes > 1) == removed.sum() + 1


@pytest.mark.parametrize(
    ("last", "words"), [(1, "falls from 2 to 1"), (2, "stays at 2"), (3, "rises from 2 to 3")]
)
def test_the_words_for_a_change_follow_its_direction(last, words):
    assert trend(exact(2), exact(last)) == words
