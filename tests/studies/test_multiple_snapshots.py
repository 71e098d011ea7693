import math
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.errors import InputError
from papers.estimators.row_sparse import row_sparse
from papers.lab import dataflow, undecided
from papers.lab.intervals import UNMEASURED, exact
from papers.publish import catalogue
from papers.publish.evaluation import Evaluator
from papers.publish.selection import select
from papers.studies.multiple_snapshots import (
    claims,
    draws,
    identifiability,
    lesson,
    measures,
    pictures,
    plots,
    remarks,
    stages,
    system,
)
from papers.studies.multiple_snapshots.settings import PRINTED, Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, System

PARAMETERS, *CELLS = catalogue.code("multiple_snapshots")
QUICK = {"trials": 5, "snapshots": [2], "window": 2, "move_rates": [1]}


def notebook(*wanted, edit=("", ""), **parameters):
    """Run what the notebook needs to define the names ``wanted``, and return its variables."""
    names, statements = {}, dataflow.statements([cell.replace(*edit) for cell in CELLS])
    exec(PARAMETERS, names)
    names |= QUICK | parameters
    needed = dataflow.backward_slice(each for each in statements if each.binds & set(wanted))
    exec("\n".join(each.text for each in statements if each in needed), names)
    return names


def system_of(**parameters):
    return System.of(Settings.checked(parameters))


@pytest.fixture(scope="module")
def draw():
    return notebook("example")["draw"]


@pytest.fixture(scope="module")
def islands(tmp_path_factory):
    """A MATPOWER file: two feeders with no path to ground, whose buses are 11-13 and 21-23."""
    path = tmp_path_factory.mktemp("grid") / "two_feeders.m"
    numbers = 11, 12, 13, 21, 22, 23
    rows = {
        "bus": [f"{n} {3 if n % 10 == 1 else 1} 5 1 0 0 1 1 0 20 1 1.1 0.9" for n in numbers],
        "gen": [f"{n} 0 0 99 -99 1 100 1 99 0" for n in (11, 21)],
        "branch": [f"{n} {n + 1} 0.02 0.1 0 0 0 0 0 0 1 -360 360" for n in (11, 12, 21, 22)],
    }
    tables = "".join(f"mpc.{name} = [{'; '.join(each)}];\n" for name, each in rows.items())
    path.write_text(f"function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n{tables}")
    return str(path)


@pytest.mark.parametrize(
    "values",
    [
        {"areas": 15},
        {"errors_per_area": 82},
        {"errors_per_area": 21, "areas": 4},
        {"snapshots": [0]},
        {"voltage_meters": False, "network": "case33bw"},
    ],
)
def test_impossible_values_are_refused(values):
    with pytest.raises(InputError, match=next(iter(values))):
        Settings.checked(values)


@pytest.mark.parametrize(
    ("values", "areas", "errors"),
    [
        ({}, 4, 3),
        ({"network": "case39"}, 11, 3),
        ({"network": "case9"}, 3, 2),
        ({"errors_per_area": 24}, 1, 24),
        ({"errors_per_area": 7, "areas": 4}, 4, 7),
        ({"areas": 14}, 14, 3),
    ],
)
def test_areas_and_errors_follow_the_network_and_each_other(values, areas, errors):
    grid = system_of(**values)
    bad = grid.bad_meters(np.random.default_rng(0), 1)
    assert [bad[pool].sum() for pool in grid.pools] == [errors] * areas


def test_errors_that_always_blind_the_oracle_end_the_search(monkeypatch):
    monkeypatch.setattr(system, "MOST_PLACEMENTS", 3)
    with pytest.raises(InputError, match="none of 3 placements"):
        system_of(errors_per_area=81).bad_meters(np.random.default_rng(0), 1)


def test_table_1_works_on_a_file_with_islands_and_no_path_to_ground(islands):
    names = notebook("rivals", "example", network=islands, areas=2, errors_per_area=1)
    grid, table = names["grid"], plots.benchmarks(names["rivals"], names["grid"], False)
    assert [area.tolist() for area in grid.areas] == [[0, 1, 2], [3, 4, 5]]
    assert np.sum(~grid.powers) == 2
    assert grid.powers[np.concatenate(grid.pools)].all()
    assert all(each.value < 10 for each in table.data["Ratio of medians"])
    picture = pictures.network(names["example"])
    assert "voltage meter" in picture.caption
    assert {text.get_text() for text in picture.drawing.axes[0].texts} >= {"11", "23"}


def test_random_areas_cover_an_island_in_which_none_begins(islands):
    grid = system_of(network=islands, areas=1)
    partitions = identifiability._other_partitions(grid, np.random.default_rng(0))
    assert {len(pool) for (pool,) in partitions} == {grid.powers.sum()}


def test_each_island_has_its_own_mirror_image(islands):
    grid = system_of(network=islands)
    mirrored = grid.centre * np.repeat([1, -1], [7, 3])
    np.testing.assert_allclose(grid.canonical(mirrored[:, None])[:, 0], grid.centre, atol=1e-12)


@pytest.mark.parametrize("trials", [3, 5])
def test_printed_values_are_compared_only_in_the_papers_setting(trials):
    names = notebook("rivals", "runs", network="case30", sigma=0.02, trials=trials)
    runs, as_printed = names["runs"], names["run"].as_published(*PRINTED)
    table = plots.benchmarks(names["rivals"], names["grid"], as_printed)
    detection = plots.detection(runs, as_printed)
    assert not re.search(r"contain|\binf\b", f"{table!r} {table.shows}")
    assert "0.8194" not in detection.shows
    assert "printed" not in detection.drawing.axes[0].get_legend_handles_labels()[1]
    assert claims.detection_values(runs, as_printed).outcome is None


@pytest.mark.parametrize(("trials", "compared"), [(3, False), (5, True)])
def test_an_infinite_interval_contains_and_ranks_nothing(trials, compared):
    names = notebook("rivals", trials=trials)
    table = plots.benchmarks(names["rivals"], names["grid"], names["run"].as_published(*PRINTED))
    shows = undecided.spoken(table.shows)
    assert ("contain" in shows) == ("With Gaussian errors" in shows) == compared


def test_one_snapshot_says_nothing_about_pooling():
    names = notebook("runs", "single", "wandering", snapshots=[1], window=1)
    runs, single, moving = names["runs"], names["single"], names["wandering"]
    assert claims.pooling_helps(runs, moving).outcome is None
    assert claims.detection_rises(runs).outcome is None
    assert "harm" not in remarks.answer(runs, single, moving)


def test_empty_groups_decide_nothing():
    names = notebook("runs", "single")
    assert claims.rank_test_helps(names["single"].assign(guard_acted=False)).outcome is None
    hopeless = names["runs"].assign(identifiable=False, error=1.0)
    assert claims.near_oracle(hopeless, REVERSAL).holds is None
    assert claims.near_oracle(hopeless.assign(identifiable=True), REVERSAL).holds is False
    assert identifiability.areas_help([exact(0), exact(0)], 4).outcome is None
    assert identifiability.areas_help([exact(0.2), exact(0.2)], 1).outcome is None


def test_a_failed_ranking_shows_the_comparison_that_fails():
    names = notebook("runs", "rivals", "single")
    runs, rivals = (names[name].assign(error=1.0, oracle=1.0) for name in ("runs", "rivals"))
    # Surely twice as bad with Gaussian errors; with reversals, worse only through one run.
    runs["error"] = np.where(runs["kind"] == GAUSSIAN, 2, np.where(runs["trial"], 0.1, 99))
    claim = claims.beats_benchmarks(runs, rivals, names["single"])
    assert (claim.holds, claim.measured) == (False, exact(2))


def test_a_budget_is_tried_once_in_each_run():
    assert notebook("inner", budgets=[0.5, 1, 2])["inner"] == [1]


def test_another_entry_is_another_curve():
    entry = '"mine": lambda d: papers.row_sparse(grid.model, d.y, s.sigma, d.flat, eps=10)'
    old = 'methods = {"row-sparse": pooled'
    names = notebook("runs", edit=(old, f"{old}, {entry}"))
    for figure in (
        plots.accuracy(names["runs"], names["grid"]),
        plots.detection(names["runs"], True),
    ):
        labels = figure.drawing.axes[0].get_legend_handles_labels()[1]
        assert sum(label.startswith("mine: ") for label in labels) == 2


def test_another_entry_is_another_benchmark():
    entry = '"mine": lambda d: papers.wls(grid.model, d.y[:, 0], s.sigma, d.flat[:, 0]),'
    names = notebook("rivals", edit=("benchmarks = {", "benchmarks = {" + entry))
    table = plots.benchmarks(names["rivals"], names["grid"], True)
    assert table.data["Published"].isna().tolist() == [True] * 2 + [False] * 4
    assert "of the 4 published" in table.shows


def test_the_notebooks_rank_test_asks_about_no_empty_matrix(monkeypatch):
    # Older versions of NumPy fail on one.
    estimator = notebook("row_sparse", "np", "cp", "chi2")["row_sparse"]
    shapes, rank = set(), np.linalg.matrix_rank
    monkeypatch.setattr(np.linalg, "matrix_rank", lambda H: shapes.add(H.shape) or rank(H))
    removed = estimator(lesson.one_line(2), np.array([[50.0], [70.0]]), np.zeros(1), 1.0)[2]
    assert removed.sum() == 1
    assert shapes == {(2, 1)}


@pytest.mark.parametrize("least", [1, 1e-5, 1e-7, 1e-12, 1e-17, 0])
def test_the_quick_rank_test_agrees_with_the_singular_values(least):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(9, 4)), False)
    H = left * [1, 1, 0.5, least] @ right
    assert draws._has_full_rank(H) == (least > 1e-15)
    assert not draws._has_full_rank(H[:0])


@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 1]))
def test_every_area_holds_three_errors_in_every_snapshot(draw, seed, rate):
    d = draw(np.random.default_rng(seed), REVERSAL, 3, rate)
    assert sorted(np.concatenate(d.grid.pools)) == list(range(108))
    assert all((d.bad[pool].sum(axis=0) == 3).all() for pool in d.grid.pools)
    assert rate > 0 or (d.bad[:, 0] == d.bad.T).all()
    np.testing.assert_array_equal(d.y, np.where(d.bad, -1, 1) * d.honest)


@pytest.mark.parametrize("kind", KINDS)
def test_the_chapter_scores_the_public_estimator(draw, kind):
    d = draw(np.random.default_rng(3), kind, 3)
    fit, ours = row_sparse(d.grid.model, d.y, 0.005, d.flat), stages.whole(d, 1.0)
    assert d.error(ours.x) == pytest.approx(((fit.x - d.states) ** 2).sum() / 3, rel=1e-3)
    np.testing.assert_array_equal(ours.removed, fit.bad)


def test_snapshots_taken_alone_are_those_of_the_draw(draw):
    d, again = (draw(np.random.default_rng(0), GAUSSIAN, 3, 1) for _ in range(2))
    alone = stages.one_by_one(partial(stages.whole, budget=1.0), d)
    np.testing.assert_array_equal(alone.x[:, 2:], stages.whole(again[1:][1:], 1.0).x)


@pytest.mark.parametrize("network", ["case14", pytest.param("case57", marks=pytest.mark.slow)])
@pytest.mark.parametrize("size", [0.1, 1e-13, 1e9])
def test_the_twin_explanation_is_sparser_and_needs_only_the_meters_of_one_spur(network, size):
    pair = identifiability.twins(system_of(network=network), size, np.random.default_rng(0))
    assert len(pair.meters) == 8
    assert np.count_nonzero(pair.other_errors) == 7
    assert identifiability.claims(pair)[0].holds


def test_a_mirror_image_is_the_same_state():
    grid = system_of()
    mirrored = grid.centre * np.repeat([1, -1], [13, 14]) + 2 * np.pi * np.eye(27)[4]
    np.testing.assert_allclose(grid.model.h(mirrored), grid.model.h(grid.centre), atol=1e-12)
    np.testing.assert_allclose(grid.canonical(mirrored[:, None])[:, 0], grid.centre, atol=1e-12)


def test_the_safeguard_rescues_runs_that_full_steps_lose(draw):
    drawn = (draw(np.random.default_rng(seed), REVERSAL, 1) for seed in range(80))
    rescued = [d.error(stages.whole(d, 1.0).x) for d in drawn if stages.program(d, 1.0).rescued]
    assert rescued
    assert np.median(rescued) < 0.01


def test_witnesses_are_the_meters_that_notice_a_move_of_a_bus():
    grid = system_of()
    labels = np.array(grid.model.meters.labels(grid.model.network))
    witnesses = {frozenset(labels[row > 0]) for row in grid.witnesses.toarray()}
    for bus in range(14):
        seeing = labels[grid.sees[:, bus]]
        assert {frozenset(name for name in seeing if name[0] == k) for k in "PQ"} <= witnesses
    assert grid.outvoted(np.isin(labels, ["P8", "Q7", "P1"]))
    assert not grid.outvoted(np.isin(labels, ["P8", "P7"]))


def test_two_errors_placed_anywhere_are_not_outvoted_as_often_as_counting_says():
    # Only the four P meters and the four Q meters around bus 8 can be tied by two errors.
    grid, rng = system_of(), np.random.default_rng(0)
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


def test_the_network_marks_every_meter(draw):
    axes = pictures.network(draw(np.random.default_rng(0), GAUSSIAN, 1)).drawing.axes[0]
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
    assert measures.trend(exact(2), exact(last)) == words
    assert undecided.MARK in measures.trend(UNMEASURED, exact(last))


def test_an_edited_experiment_is_not_compared_with_the_printed_table(monkeypatch):
    def shows(*edit):
        cells = [cell.replace(*edit) for cell in catalogue.code("multiple_snapshots")]
        selection = select("multiple_snapshots", ["table1"])
        statements = dataflow.statements(cells)
        (cell,) = {each.cell for each in statements if each.calls("plots.benchmarks")}
        needed = dataflow.backward_slice(each for each in statements if each.cell == cell)
        selection = replace(selection, statements=[s for s in statements if s in needed])
        return Evaluator(selection).shown({"trials": 5})[1][-1].shows

    monkeypatch.setenv("PAPERS_JOBS", "1")
    assert measures.ELSEWHERE not in shows("", "")
    assert measures.ELSEWHERE in shows("s.sigma * V", "2 * s.sigma * V")
