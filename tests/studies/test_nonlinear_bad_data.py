import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import papers
from papers.lab.run import Run
from papers.studies.linear_bad_data import constants, gaussian
from papers.studies.linear_bad_data.sweeps import Sweep
from papers.studies.nonlinear_bad_data import (
    convergence,
    example,
    experiments,
    findings,
    guarantees,
    identifiability,
    l1_condition,
    lesson,
    model,
    power,
)
from papers.studies.nonlinear_bad_data.settings import Settings


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_the_example_has_its_formulas_and_their_derivatives(a, b):
    s, d, x = a + b, a - b, np.array([a, b])
    sin, cos = np.sin, np.cos
    spirals = [[t * sin(t), t * cos(t)] for t in (s, d, a, b)]
    crossed = [s * sin(d), d * sin(s), s * cos(d), d * cos(s)]
    np.testing.assert_allclose(
        model.h(x), np.concatenate([*spirals[:2], crossed, *spirals[2:]]), atol=1e-12
    )
    differences = papers.FunctionModel(model.h).jacobian(x)
    np.testing.assert_allclose(model.jacobian(x), differences, atol=1e-7)


def test_the_decoder_finds_both_twins():
    twin = np.array([np.pi / 2, 0])
    found = papers.l0_decode(model.h, model.h(twin), [0.9 * twin, -0.9 * twin], max_errors=1)
    np.testing.assert_allclose([found.x, *found.rivals], [twin, -twin], atol=1e-9)


@given(st.integers(0, 10**6))
def test_a_rippled_model_meets_the_condition_between_any_two_states(seed):
    rng = np.random.default_rng(seed)
    rippled, (start, state) = guarantees.RippledModel.of(rng), rng.normal(0, 3, (2, 2))
    true = papers.bounds.mean_value_matrix(rippled.h, rippled.jacobian, start, state)
    factor = papers.bounds.contraction_factor(rippled.jacobian(start), true, [0, 1]).value
    assert 0 < factor <= guarantees.BETA
    differences = papers.FunctionModel(rippled.h).jacobian(start)
    np.testing.assert_allclose(rippled.jacobian(start), differences, atol=1e-6)


def test_the_condition_on_all_states_decides_recovery_and_the_jacobians_does_not(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    found = l1_condition.experiment(Run(Settings(trials=12)))
    assert (found["outvoted"] == found["recovers"]).all()
    assert (found["balanced"] & ~found["recovers"]).any()


def test_the_promised_region_converges():
    points = convergence.starting_points(Run(Settings(map_points=10)))
    promised = points[points["outcome"] == 3]
    assert len(promised) > 0
    assert promised["converges"].all()
    assert (promised["after"] <= promised["beta"] * promised["before"]).all()


@pytest.mark.parametrize("values", [{"first_guess": [1]}, {"wrong_reading": 13}, {"grid_rho": 2}])
def test_impossible_settings_are_refused(values):
    with pytest.raises(papers.InputError, match=next(iter(values))):
        Settings.checked(values)


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    def shares(run):
        return experiments.by_share(run).error.tolist()

    def search(run):
        return experiments.search(run).error.tolist()

    def network(run):
        return power.by_noise(run).printed.error.tolist()

    every_parameter_matters(
        Settings,
        base={
            "trials": 1,
            "readings": 30,
            "states": 5,
            "grid_noise_levels": [0.01],
            "map_points": 4,
        },
        cases={
            "seed": (1, shares),
            "trials": (2, shares),
            "delta": (0.3, constants.amplification_figure),
            "readings": (40, shares),
            "states": (4, shares),
            "rhos": ([0.15], shares),
            "sigma": (0.2, shares),
            "error_sigma": (3, shares),
            "lams": ([0.05, 3, 18], shares),
            "wrong": (2, search),
            "noise_levels": ([0.7], search),
            "lam_step": (1, search),
            "lam_max": (4, search),
            "network": ("case14", network),
            "flow_share": (0.9, network),
            "grid_noise_levels": ([0.03], network),
            "grid_error_sigma": (0.2, network),
            "grid_lams": ([0.5, 3, 12], network),
            "grid_rho": (0.02, network),
            "max_iterations": (2, network),
            "first_guess": ([0.2, 0.1], example.iterates),
            "near_state": ([0.3, 0.4], example.iterates),
            "far_state": ([0.5, 1], example.iterates),
            "wrong_reading": (7, example.iterates),
            "gross_error": (-1, example.iterates),
            "map_points": (3, convergence.starting_points),
        },
    )


def test_the_factor_stays_below_one_all_round_the_guaranteed_region():
    settings = Settings(map_points=10)
    radius = convergence.starting_points(Run(settings))["radius"].iloc[0]
    state, support = np.array(settings.near_state), [settings.wrong_reading - 1]
    rays = np.vstack([np.eye(2), -np.eye(2), np.random.default_rng(0).normal(size=(60, 2))])
    starts = state + radius * rays / np.abs(rays).sum(axis=1, keepdims=True)
    assert max(convergence.factor(x, state, support) for x in starts) == pytest.approx(1, abs=1e-3)


LINE = np.array([0.79, 0.82, -0.80, 0.80, 0.81])


def line_path(first, lam=3.0):
    def h(x):
        return np.full(5, np.sin(x[0]))

    options = {"safeguarded": False, "tol": 1e-3, "keep_iterates": True}
    return papers.nonlinear_mixed_norm(h, LINE, 1, [first], lam=lam, **options).iterates


def test_each_tangent_of_the_staircase_ends_at_the_median_reading():
    path = line_path(1.4).ravel()
    angles, heights = lesson.staircase(path)
    np.testing.assert_allclose(heights[1::2], np.median(LINE), atol=1e-6)
    np.testing.assert_allclose([angles[::2], heights[::2]], [path, np.sin(path)])


def test_the_picture_of_the_steps_follows_the_paths_that_it_is_given():
    paths = {lam: line_path(0, lam) for lam in (0.5, 1.5, 3)}
    figure = lesson.steps_figure(LINE, paths)
    ends = figure.data.groupby("lam")["angle"].last()
    np.testing.assert_allclose(ends, np.arcsin([LINE.mean(), 0.8]), atol=0.01)
    halved = lesson.steps_figure(LINE, {lam: path / 2 for lam, path in paths.items()})
    assert repr(halved) != repr(figure)
    assert halved.shows != figure.shows


def test_the_slider_tells_the_truth_from_its_twin_and_from_a_runaway():
    slider = lesson.start_slider(line_path)
    ends = {frame.value: frame.reading.split(": ")[-1] for frame in slider.frames}
    assert {end for first, end in ends.items() if first <= 1.4} == {"the truth."}
    assert {end for first, end in ends.items() if first >= 1.7} == {"the twin."}
    assert ends[1.6] == "a full turn from the twin."


def test_the_slider_credits_least_squares_with_no_success():
    slider = lesson.start_slider(lambda first: line_path(first, lam=0.5))
    assert "the truth from 0 first guesses" in slider.shows


def made_up_sweep(axis, lams, means):
    """Return twenty trials that scatter a little around ``means[level][lam]``."""
    error = np.linspace(0.99, 1.01, 20)[:, None, None] * np.array(means)
    return Sweep(axis, [0, 0.5, 1], lams, error, gaussian.ZERO)


@pytest.mark.parametrize(
    ("middle", "said"),
    [
        ([0.5, 0.3, 0.5], "the mix wins at ρ = 0.5"),
        ([0.5, 0.31, 0.3], "It trails at ρ = 0.5"),
        ([0.5, 0.5, 0.3], "It trails at ρ = 0.5. At ρ = 0.5 it surely trails"),
    ],
)
def test_the_finding_says_where_the_paper_is_right(middle, said):
    sweep = made_up_sweep("rho", [0.05, 8, 18], [[0.1, 0.2, 0.3], middle, [0.9, 0.6, 0.7]])
    shows = findings.share_figure(Run(Settings()), sweep).shows
    assert "right on the left, wrong on the right" in shows
    assert said in shows
    assert ("count as a loss" in " ".join(shows.split())) == ("surely trails" in said)


@pytest.mark.parametrize(
    ("middle", "ending"),
    [([0.5, 0.3, 0.5], "one lemma."), ([0.5, 0.5, 0.3], "one lemma and one ranking of the fits.")],
)
def test_the_top_box_names_the_lesser_claims_that_fail(middle, ending):
    run, sweep = Run(Settings()), made_up_sweep("rho", [0.05, 8, 18], [middle] * 3)
    run.judge([identifiability.lemma_claim(identifiability.closest_pairs())])
    run.judge(experiments.share_claims(run, sweep))
    assert findings.lesser_faults(run).endswith(ending)


def test_the_best_weight_is_called_useless_only_where_its_plotted_error_is():
    sweep = made_up_sweep("sigma", [0.05, 2, 8], [[0.3, 0.2, 0.1], [1.2, 1.2, 1.2], [2, 2, 3]])
    # Every weight is useless on average at the middle level, but each trial's best is not.
    sweep.error[::2, 1, 0] = sweep.error[1::2, 1, 1] = 0.9
    shows = " ".join(gaussian.best_lam_figure("fig5", sweep, "").shows.split())
    assert "At σ = 1, answering 0 beats" in shows
    assert "all weights up to 2 find no gross error" in shows


def test_a_solver_that_stops_short_is_blamed_only_where_it_explains_the_printed_error():
    for settings, blamed in ((Settings(), True), (Settings(near_state=(0.3, 0.4)), False)):
        run = Run(settings)
        assert (
            "stops just short" in example.iterates_table(run, example.iterates(run)).shows
        ) == blamed
