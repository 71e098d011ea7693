import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import papers
from papers.lab.run import Run
from papers.studies.linear_bad_data import plots as simulations
from papers.studies.nonlinear_bad_data import (
    claims,
    convergence,
    example,
    guarantees,
    identifiability,
    l1_condition,
    lesson,
    model,
    plots,
    theory_claims,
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


def made_up(axis, lams, means):
    """Return twenty trials that scatter a little around ``means[level][lam]``."""
    return pd.DataFrame(
        {"trial": trial, axis: level, "method": f"λ = {lam}", "error": size * error}
        for trial, size in enumerate(np.linspace(0.99, 1.01, 20))
        for level, row in zip([0, 0.5, 1], means, strict=True)
        for lam, error in zip(lams, row, strict=True)
    )


@pytest.mark.parametrize(
    ("middle", "said", "ending"),
    [
        ([0.5, 0.3, 0.5], "beats both at ρ = 0 to 1", "one lemma."),
        ([0.5, 0.5, 0.3], "trails one by over 5%", "one lemma and one ranking of the fits."),
    ],
)
def test_the_finding_and_the_top_box_follow_the_ranking(middle, said, ending):
    run, trials = Run(Settings()), made_up("rho", [0.05, 8, 18], [middle] * 3)
    assert said in simulations.error_figure("fig3", trials, 150, "").shows
    run.judge([theory_claims.lemma_claim(identifiability.closest_pairs())])
    run.judge(claims.by_share(run, trials))
    assert plots.lesser_faults(run).endswith(ending)


def test_a_claim_on_a_share_that_was_not_run_is_undecided():
    trials = made_up("rho", [0.05, 8, 18], [[0.1, 0.2, 0.3]] * 3).query("rho == 0.5")
    outcomes = {claim.id: claim.outcome for claim in claims.by_share(Run(Settings()), trials)}
    assert [outcomes[n] for n in ("no_errors", "all_errors", "middle_shares")] == [
        None,
        None,
        False,
    ]


def test_the_best_weight_is_called_useless_only_where_its_plotted_error_is():
    trials = made_up("sigma", [0.05, 2, 8], [[0.3, 0.2, 0.1], [1.2, 1.2, 1.2], [2, 2, 3]])
    trials = trials.assign(lam=trials["method"].str[4:].astype(float), method="mix")
    # Every weight is useless on average at the middle level, but each trial's best is not.
    trials.loc[trials.eval("sigma == 0.5 and lam == 0.05 and trial % 2 == 0"), "error"] = 0.9
    trials.loc[trials.eval("sigma == 0.5 and lam == 2 and trial % 2 == 1"), "error"] = 0.9
    shows = " ".join(simulations.best_lam_figure("fig5", trials, "").shows.split())
    assert "At σ = 1, answering 0 beats" in shows
    assert "all weights up to 2 find no gross error" in shows


@pytest.mark.parametrize(("changes", "compared"), [({}, True), ({"wrong_reading": 5}, False)])
def test_printed_numbers_are_compared_only_in_the_papers_setting(changes, compared):
    run = Run(Settings(**changes))
    shows = plots.iterates_table(run, example.iterates(run)).shows
    assert ("match the paper's" in shows, "stops just short" in shows) == (compared, compared)
    assert theory_claims.matrix_claim(example.compute(run)).outcome is (compared or None)
