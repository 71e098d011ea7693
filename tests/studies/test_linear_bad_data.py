import numpy as np
import pandas as pd
import pytest

from papers import InputError, mixed_norm
from papers.estimators.wls import refit
from papers.lab import undecided
from papers.lab.run import Run
from papers.studies.linear_bad_data import (
    causes,
    claims,
    failures,
    lesson,
    metering,
    plots,
    ranking,
)
from papers.studies.linear_bad_data.metering import PowerGrid
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import Sweep
from papers.studies.wording import course, moves, spans

SMALL, MIDDLE, LARGE = WEIGHTS = ["λ = 1", "λ = 2", "λ = 6"]


def trials_of(errors, methods=WEIGHTS, levels=(0, 0.25)):
    # Trials differ a hundredfold, but within each the order of the weights is the same.
    return pd.DataFrame(
        {"trial": trial, "rho": rho, "method": method, "error": size * error}
        for trial, size in enumerate(np.geomspace(1, 100, 10) / 30)
        for rho, row in zip(levels, errors, strict=True)
        for method, error in zip(methods, row, strict=True)
    )


def sweep_of(errors):
    return Sweep.of(trials_of(errors))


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
        ([failures.LEVEL], failures.LEVEL),
        ([failures.NOISE], failures.NOISE),
        ([failures.LEVEL, failures.OVERSHOOT], None),
        ([], None),
    ],
)
def test_the_culprit_is_the_one_suspect_whose_cure_helps_most(cured, culprit):
    rows = [(row, level, name in cured) for name, (_, row, level) in failures.REMEDIES.items()]
    rows.append((causes.PRINTED, causes.PAPERS, False))
    once = pd.DataFrame(rows, columns=["change", "multiple", "useful"])
    fits = pd.concat(once.assign(trial=trial) for trial in range(5))
    assert (
        "no failure to explain" in failures.summary(Run(Settings()), fits.assign(useful=True)).text
    )
    assert failures.culprit(fits) == culprit
    assert bool(failures.best_remedy(fits)) == bool(culprit)


def test_the_wording_follows_the_numbers():
    assert moves("9%", "10%") == "rises from 9% to 10%"
    assert moves("1.4", "0.9") == "falls from 1.4 to 0.9"
    assert moves("7.0", "7.0") == "stays at 7.0"
    assert course(["7.0", "8.0", "5.2"]) == "rises from 7.0 to 8.0, then falls to 5.2"
    assert course(["9.0", "8.0", "5.2"]) == "falls from 9.0 to 5.2"
    assert spans(range(9), np.isin(range(9), [0, 2, 3, 5, 6, 7])) == "0, 2, 3 and 5 to 7"


def test_sweep_compares_on_the_same_draws():
    sweep = sweep_of([[1, 2, 4], [3, 1.5, 1.5]])
    ratio = sweep.ratio(LARGE, SMALL, 0)
    assert (ratio.low, ratio.high) == pytest.approx((4, 4))
    assert sweep.best_lams()[0].tolist() == [1, 4]
    assert sweep.winners().endswith("λ = 1 at ρ = 0; to λ = 2 at ρ = 0.25.")
    assert sweep.winners(sweep.useful()).endswith("goes to λ = 1 at ρ = 0.")
    assert sweep.useless().startswith("At ρ = 0.25, even the best")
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
    sweep = sweep_of(30 * np.array([errors, errors]))
    assert ranking.beats(sweep, MIDDLE, [SMALL, LARGE], 0).holds is beats
    assert ranking.is_best(sweep, MIDDLE, 0).holds is is_best


@pytest.mark.parametrize(("guarded", "holds"), [([2, 1, 2], True), ([2, 2, 1], None)])
def test_a_ranking_on_the_network_must_survive_the_safeguard(guarded, holds):
    sweeps = sweep_of([[2, 1, 2]] * 2), sweep_of([guarded] * 2)
    assert ranking.beats_on_network(*sweeps, MIDDLE, [SMALL, LARGE])[0].holds is holds


def test_a_weight_is_called_least_absolute_value_only_if_it_is():
    trials = trials_of([[2, 1, 2]] * 2)
    for readings, outcome in ((36, True), (37, None)):
        assert claims.mix_beats_both(trials, readings).outcome is outcome
        caption = plots.error_figure("fig4", trials, readings, "").caption
        assert ("λ = 6 is least absolute value" in caption) == bool(outcome)


def test_no_claim_on_sparse_errors_is_decided_without_any():
    assert claims.mix_beats_both(trials_of([[2, 1, 2]], levels=[0]), 36).outcome is None


def test_any_number_of_methods_is_drawn_and_each_looks_different():
    methods = [*WEIGHTS, "λ = 3", "mine", "yours"]
    figure = plots.error_figure("fig4", trials_of([range(1, 7)] * 2, methods), 36, "")
    lines = figure.drawing.axes[1].lines
    assert [line.get_label() for line in lines] == methods
    assert len({line.get_color() for line in lines}) == len(methods)


def test_the_oracles_error_is_what_the_jacobian_predicts():
    grid, rng = PowerGrid.of(Settings()), np.random.default_rng(0)

    def oracle(model, y):
        return refit(model, y, 1.0, grid.x, np.zeros(len(y), bool))

    errors = [grid.score(oracle, rng.normal(0, 0.001, 100))["error"] for _ in range(200)]
    predicted = 0.001**2 * np.sum(grid.singular_values() ** -2.0)
    assert np.mean(np.square(errors)) == pytest.approx(predicted, rel=0.25)


def test_meters_placed_to_check_the_others_hide_less():
    def hiding(rule):
        H = PowerGrid.of(Settings()).with_flows(rule).jacobian()
        assert H.shape == (100, 59)
        return np.sum(1 / (1 - np.diag(H @ np.linalg.pinv(H))))

    assert min(metering.PLACEMENTS, key=hiding) == "checking"


def test_the_network_has_the_papers_meters_and_flips():
    grid = PowerGrid.of(Settings()).with_voltage()
    labels = np.array(grid.model.meters.labels(grid.model.network))
    added = causes.sign_flips(Settings(), grid)
    assert (len(labels), labels[-1]) == (101, "V1")
    assert labels[added != 0].tolist() == ["P2", "P3", "P5", "P26", "P30", "Q30"]
    assert added[added != 0] == pytest.approx(-2 * grid.model.h(grid.x)[added != 0])
    assert grid.score(causes.iterate, 0 * added, lam=7) == {"error": 0, "converged": True}


@pytest.mark.parametrize(
    ("network", "flipped"),
    [
        ("case14", (1, 2, 3, 13, 14)),
        ("case118", (2, 3, 5, 26, 30)),
        ("case300", (21, 36, 58, 7061, 9533)),
    ],
)
def test_the_flipped_buses_follow_the_network_and_a_lost_fit_is_useless(network, flipped):
    settings = Settings.checked({"network": network, "flipped_p": "None"})
    grid = PowerGrid.of(settings)
    assert (settings.flipped_p, settings.flipped_q) == (flipped, flipped[-1:])
    labels = np.array(grid.model.meters.labels(grid.model.network))
    assert labels[grid.injection_rows(flipped, ())].tolist() == [f"P{bus}" for bus in flipped]
    assert grid.lost > grid.nothing.error


def test_the_diagram_says_if_powers_leave_the_first_step_open():
    for network, blind in (("case33bw", True), ("case14", False)):
        grid = PowerGrid.of(Settings.checked({"network": network, "flow_branches": [2, 5]}))
        figure = plots.diagram("fig5", grid)
        assert ("do not fix the level" in figure.shows) == blind
        assert figure.data.query("flow_meters")["branch"].tolist() == [2, 5]


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ({"states": 150}, "states"),
        ({"wrong": 151}, "wrong"),
        ({"rhos": [0.5, 0.1]}, "rise"),
        ({"lam_step": 20}, "lam_step"),
        ({"network": "case15"}, "unknown pandapower case"),
        ({"network": "case14", "flipped_p": [30]}, "flipped_p names bus 30"),
        ({"flow_branches": [42]}, "41 branches"),
        ({"flow_branches": [1], "flow_share": 1}, "either"),
    ],
)
def test_impossible_settings_are_refused(values, name):
    with pytest.raises(InputError, match=name):
        Settings.checked(values)


def test_fits_that_are_all_lost_give_no_ratio_and_no_best_weight():
    grid = PowerGrid.of(Settings())
    trials = trials_of([[1, 1, 1]] * 2).rename(columns={"rho": "sigma"})
    trials = trials.assign(error=grid.lost, converged=False, meters="P and Q only")
    assert not Sweep.of(trials, grid).ratio(SMALL, LARGE).is_finite
    searched = trials.assign(lam=trials["method"].str[4:].astype(float), method="iteration")
    shows = undecided.spoken(plots.network_best_lam_figure(searched, grid).shows)
    assert shows.endswith(f"{undecided.REASON}.")
    assert "stays" not in shows
