import numpy as np
import pandas as pd
import pytest

from papers import InputError, mixed_norm
from papers.lab.doing_nothing import DoingNothing
from papers.lab.run import Run
from papers.studies.linear_bad_data import (
    causes,
    constants,
    lesson,
    metering,
    power,
    ranking,
    weights,
)
from papers.studies.linear_bad_data.gaussian import GaussianProblem
from papers.studies.linear_bad_data.network_sweeps import NetworkSweeps
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import Sweep
from papers.studies.wording import course, moves, spans


def sweep_of(errors):
    # Trials differ a hundredfold, but within each the order of the weights is the same.
    sizes = np.geomspace(1, 100, 10)[:, None, None]
    return Sweep("rho", [0, 0.5], [1, 2, 6], sizes * np.array(errors), DoingNothing("0", 30))


def library_split(H, y, lam):
    fit = mixed_norm(H, y, lam)
    return fit.x, fit.noise, fit.errors


@pytest.mark.parametrize(
    ("lam", "estimate", "noise", "blamed"),
    [
        (1.5, 100.5, [-1.5, 0.5, -1.5, 0.5, 2], "meter 5 (17.5 MW)"),
        (1, 104, [-5, -3, -5, -3, 16], "no meter"),
    ],
)
def test_the_first_picture_shows_the_split_that_it_is_given(lam, estimate, noise, blamed):
    y = np.array([99.0, 101, 99, 101, 120])
    figure = lesson.split_figure(y, *library_split(np.ones((5, 1)), y, lam), lam)
    assert f"±{np.linalg.norm(noise) / lam:g} MW" in figure.shows
    assert figure.data["noise"].tolist() == noise
    assert figure.data[["estimate", "noise", "gross"]].sum(axis=1).tolist() == y.tolist()
    assert f"estimate is {estimate:.1f} MW" in figure.shows
    assert figure.shows.endswith(f"{blamed}.")


def test_the_slider_runs_from_least_squares_to_a_closed_band():
    slider = lesson.weight_slider(library_split)
    frames = [{trace.label: trace for trace in frame.traces} for frame in slider.frames]
    line = np.polyfit(lesson.MINUTES, frames[0]["readings"].y, 1)
    assert frames[0]["fit"].y == pytest.approx(np.polyval(line, [0, 24]))
    outside = [frame["outside the band"].x.tolist() for frame in frames]
    assert outside[0] == []
    residual = frames[0]["readings"].y - np.polyval(line, lesson.MINUTES)
    assert f"±{np.linalg.norm(residual):.1f} MW" in slider.frames[0].reading
    assert list(lesson.GROSS_ERRORS) in outside
    assert len(outside[-1]) == len(lesson.MINUTES) - 2
    assert len({frame.reading for frame in slider.frames}) == len(frames)
    usual = frames[0]["error, on average"].y
    assert usual.min() < usual[-1] < usual[0]


def test_the_slider_follows_the_readers_function():
    slider = lesson.weight_slider(lambda H, y, _: library_split(H, y, 1))
    fits = {tuple(t.y) for frame in slider.frames for t in frame.traces if t.label == "fit"}
    assert len(fits) == 1


@pytest.mark.parametrize(
    ("cured", "culprit"),
    [
        ([causes.LEVEL], causes.LEVEL),
        ([causes.NOISE], causes.NOISE),
        ([causes.LEVEL, causes.OVERSHOOT], None),
        ([], None),
    ],
)
def test_the_culprit_is_the_one_suspect_whose_cure_helps_most(cured, culprit):
    rows = [(row, level, name in cured) for name, (_, row, level) in causes.REMEDIES.items()]
    rows.append((causes.PRINTED, causes.PAPERS, False))
    fits = pd.DataFrame(rows, columns=["change", "multiple", "useful"])
    assert causes.culprit(fits) == culprit
    assert bool(causes.best_remedy(fits)) == bool(culprit)


def test_the_wording_follows_the_numbers():
    assert moves("9%", "10%") == "rises from 9% to 10%"
    assert moves("1.4", "0.9") == "falls from 1.4 to 0.9"
    assert moves("7.0", "7.0") == "stays at 7.0"
    assert course(["7.0", "8.0", "5.2"]) == "rises from 7.0 to 8.0, then falls to 5.2"
    assert course(["9.0", "8.0", "5.2"]) == "falls from 9.0 to 5.2"
    assert spans(range(9), np.isin(range(9), [0, 2, 3, 5, 6, 7])) == "0, 2, 3 and 5 to 7"


def test_sweep_compares_on_the_same_draws():
    sweep = sweep_of([[1, 2, 4], [3, 1.5, 1.5]])
    ratio = sweep.ratio(2, 0, 0)
    assert (ratio.low, ratio.high) == pytest.approx((4, 4))
    assert sweep.best_lams()[0].tolist() == [1, 4]
    assert sweep.winners().endswith("λ = 1 at ρ = 0; to λ = 2 at ρ = 0.5.")
    assert sweep.winners(sweep.useful()).endswith("goes to λ = 1 at ρ = 0.")
    assert sweep.useless().startswith("At ρ = 0.5, even the best")
    assert sweep.summary()["worse_than_nothing"].tolist()[:2] == [0.3, 0.5]


@pytest.mark.parametrize(
    ("errors", "beats", "is_best"),
    [
        ([2, 1, 1.01], True, True),
        ([2, 1.03, 1], None, True),
        ([2, 1.1, 1], False, False),
        ([2, 2e-5, 1e-5], False, True),
    ],
)
def test_a_ranking_fails_only_by_a_margin_that_matters(errors, beats, is_best):
    sweep = sweep_of([errors, errors])
    assert ranking.beats(sweep, 1, [0, 2], 0).holds is beats
    assert ranking.is_best(sweep, 1, 0).holds is is_best


@pytest.mark.parametrize(("guarded", "holds"), [([2, 1, 2], True), ([2, 2, 1], None)])
def test_a_ranking_on_the_network_must_survive_the_safeguard(guarded, holds):
    sweeps = {"printed": sweep_of([[2, 1, 2]] * 2), "safeguarded": sweep_of([guarded] * 2)}
    assert ranking.beats_on_network(NetworkSweeps(sweeps), 1, [0, 2])[0].holds is holds


def test_the_oracles_error_is_what_the_jacobian_predicts():
    grid, rng = metering.PowerGrid.of(Settings()), np.random.default_rng(0)
    sound = np.zeros(grid.powers + 1, bool)
    errors = [grid.oracle_fit(grid.noise(rng, 0.001), sound)[0] for _ in range(200)]
    predicted = 0.001**2 * np.sum(grid.singular_values() ** -2.0)
    assert np.mean(np.square(errors)) == pytest.approx(predicted, rel=0.25)


def test_meters_placed_to_check_the_others_hide_less():
    def hiding(rule):
        grid = metering.PowerGrid.of(Settings(), rule=rule)
        H = grid.model.jacobian(grid.x)
        assert H.shape == (100, 59)
        return np.sum(1 / (1 - np.diag(H @ np.linalg.pinv(H))))

    assert min(metering.PLACEMENTS, key=hiding) == "checking"


def test_sign_flips_touch_only_their_readings():
    draw = GaussianProblem.of(np.random.default_rng(0), 8, 3)
    assert draw.readings(0, 2, None) / (draw.H @ draw.x) == pytest.approx([-1] * 2 + [1] * 6)


def test_the_network_has_the_papers_meters_and_flips():
    settings = Settings()
    grid = metering.PowerGrid.of(settings, anchored=True)
    labels = np.array(grid.model.meters.labels(grid.model.network))
    added = power.flipped_signs(settings, grid, np.random.default_rng(0), 0.0)
    assert (len(labels), labels[-1]) == (101, "V1")
    assert labels[added != 0].tolist() == ["P2", "P3", "P5", "P26", "P30", "Q30"]
    assert added[added != 0] == pytest.approx(-2 * grid.model.h(grid.x)[added != 0])
    assert grid.fit(0 * added, 7) == (0, True)
    assert np.count_nonzero(grid.disturbance(np.random.default_rng(0), 0, 0.06, 1)[:100]) == 6


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ({"states": 150}, "states"),
        ({"wrong": 151}, "wrong"),
        ({"lams": [1, 2]}, "lams"),
        ({"rhos": [0.5, 0.1]}, "rise"),
        ({"lam_step": 20}, "lam_step"),
        ({"network": "case9241pegase"}, "case_ieee30"),
        ({"network": "case14"}, "flipped_p names bus 30"),
    ],
)
def test_impossible_settings_are_refused(values, name):
    with pytest.raises(InputError, match=name):
        Settings.checked(values)


def test_a_run_off_the_papers_values_withholds_its_verdict():
    run = Run(Settings(trials=2, readings=20, states=4))
    run.judge([weights.share_claim(weights.growing_share(run)), *weights.program_claims(run)])
    assert run.verdict("mix_beats_both") == "inconclusive"
    assert run.verdict("limits") == "reproduced"


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    def amplification(run):
        return constants.amplification_curve(run.settings.delta)

    def errors(experiment):
        return lambda run: experiment(run).error.tolist()

    def network_errors(experiment):
        return errors(lambda run: experiment(run).printed)

    flips, shares = errors(weights.sign_flips), errors(weights.growing_share)
    noisy, spoiled = network_errors(power.by_noise), network_errors(power.by_share)
    small = {"trials": 1, "readings": 30, "states": 5, "lam_step": 2}
    few = {"grid_noise_levels": [0.01], "grid_search_lams": [7], "grid_rhos": [0.03]}
    every_parameter_matters(
        Settings,
        base=small | few,
        cases={
            "seed": (1, flips),
            "trials": (2, flips),
            "delta": (0.3, amplification),
            "readings": (31, flips),
            "states": (6, flips),
            "wrong": (3, flips),
            "noise_levels": ([0.3], flips),
            "lam_step": (3, flips),
            "lam_max": (5, flips),
            "rhos": ([0.25], shares),
            "sigma": (0.1, shares),
            "error_sigma": (2, shares),
            "lams": ([0.05, 3, 15], shares),
            "network": ("case30", noisy),
            "flow_share": (1, noisy),
            "grid_noise_levels": ([0.02], noisy),
            "max_iterations": (1, noisy),
            "flipped_p": ([4], noisy),
            "flipped_q": ([5], noisy),
            "grid_search_lams": ([2], noisy),
            "grid_error_sigma": (0.1, spoiled),
            "grid_lams": ([0.5, 4, 12], spoiled),
            "grid_rhos": ([0.01], spoiled),
            "grid_sigma": (0.01, spoiled),
        },
    )
