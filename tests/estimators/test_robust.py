"""The robust estimator against planted errors and the oracle."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandapower.networks import create_cigre_network_mv

import papers
from papers.contest.trial import benches, drawn
from papers.estimators.methods import METHODS
from papers.estimators.model import LinearModel
from papers.estimators.robust import robust
from papers.estimators.wls import refit
from papers.grid import GridModel, Kind, Place, full_metering, load_case
from papers.grid.cases import solved_net


def planted(name, share, seed, constrained=False):
    case, rng = load_case(name), np.random.default_rng(seed)
    meters = full_metering(case.network)
    model = GridModel(case.network, meters)
    sigma = np.where(meters.kind == Kind.V, 0.004, 0.01)
    empty = case.network.zero_injection[meters.buses(case.network)]
    sigma[constrained & empty & (meters.place == Place.BUS) & (meters.kind != Kind.V)] = 0
    bad = np.zeros(model.m, bool)
    bad[rng.choice(np.flatnonzero(sigma), round(share * model.m), replace=False)] = True
    errors = bad * rng.choice([-1, 1], model.m) * rng.uniform(20, 40, model.m)
    x = model.state(case.voltages)
    y = np.where(sigma > 0, model.h(x) + sigma * (rng.normal(size=model.m) + errors), 0)
    return model, y, sigma, x, bad


@pytest.mark.parametrize(("name", "trials"), [("case14", 300), ("case118", 100)])
@pytest.mark.slow
def test_clean_data_seldom_raise_an_alarm(name, trials):
    problems = (planted(name, 0, seed) for seed in range(trials))
    alarms = [robust(model, y, s, model.flat_start()).bad.any() for model, y, s, *_ in problems]
    assert np.mean(alarms) <= 0.05


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("name", ["case14", "case57"])
@pytest.mark.slow
def test_the_error_is_close_to_the_oracles(name, constrained):
    errors = []
    for seed in range(30):
        model, y, sigma, x, bad = planted(name, 0.05, seed, constrained)
        fits = robust(model, y, sigma, model.flat_start()), refit(model, y, sigma, x, bad)
        assert fits[0].converged
        errors.append([np.sum((fit.x - x) ** 2) for fit in fits])
    ours, oracle = np.median(errors, axis=0)
    assert ours < 1.1 * oracle


@given(st.integers(0, 10**6), st.floats(1.5, 12))
def test_errors_of_any_size_are_removed(seed, decades):
    rng = np.random.default_rng(seed)
    H, bad = rng.normal(size=(60, 10)), np.arange(60) < 5
    y = H @ rng.normal(0, 10, 10) + rng.uniform(-1, 1, 60) + bad * 10**decades
    fit = robust(LinearModel(H), y, 1, np.zeros(10))
    np.testing.assert_array_equal(fit.bad, bad)
    np.testing.assert_allclose(fit.x, np.linalg.lstsq(H[5:], y[5:])[0], atol=1e-8)


def test_a_leverage_point_does_not_frame_the_others():
    H = np.array([[1.0], [1], [1], [1], [30]])
    fit = robust(LinearModel(H), [10, 10, 10, 10, 30], 1, [0])
    assert fit.bad.tolist() == [False] * 4 + [True]


def test_a_tie_is_reported_with_both_answers_in_reach():
    fit = robust(LinearModel(np.ones((4, 1))), [10, 10, 40, 40], 1, [25])
    assert [group.tolist() for group in fit.groups] == [[0, 1, 2, 3]]
    assert fit.extra_variance == pytest.approx([30**2 / 2])


def test_a_reversed_sign_settles_a_tie():
    H = np.array([[1.0, 0], [1, 0], [1, 0], [1, 1], [0, 1]])
    fit = robust(LinearModel(H), [70, 70, 70, 100, -30], 1, [0, 0])
    assert fit.x == pytest.approx([70, 30])


def test_an_ordinary_state_settles_a_tie_that_is_still_reported():
    fit = robust(LinearModel(np.ones((2, 1))), [45, 3], 1, [0])
    assert fit.bad.tolist() == [True, False]
    assert [group.tolist() for group in fit.groups] == [[0, 1]]


def test_no_redundancy_means_no_verdict():
    fit = robust(LinearModel(np.eye(2)), [1e6, 2], 1, [0, 0])
    assert fit.converged
    assert not fit.bad.any()


@pytest.mark.slow
def test_precision_and_recall_on_9241_buses():
    model, y, sigma, _, bad = planted("case9241pegase", 0.02, 7)
    fit = robust(model, y, sigma, model.flat_start())
    assert fit.converged
    assert (fit.bad & bad).sum() >= 0.99 * max(bad.sum(), fit.bad.sum())


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_method_forms_a_dense_matrix_or_breaks_a_constraint(method):
    # Compiling the kernels must not count.
    for name in ("case118", "case2869pegase"):
        model, y, sigma, _, bad = planted(name, 0.002, 0, constrained=True)
        tracemalloc.start()
        fit = METHODS[method].function(model, y, sigma, model.flat_start())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert fit.converged
    assert peak < 8 * model.n**2 / 3
    assert np.abs(fit.residual[sigma == 0]).max() < 1e-7
    # lnet weighs by the size of a reading, so it passes over errors that are small beside it.
    assert fit.bad[bad].mean() >= {"wls": 0, "lnet": 0.3}.get(method, 0.95)


@pytest.mark.parametrize("method", ["lnr", "robust"])
def test_round_off_does_not_choose_among_meters_that_only_check_each_other(method):
    scenario, flags = papers.Scenario("leverage", metering="thin", share=0.1, sigma_power=1), []
    bench = benches(solved_net("case14"), {0: scenario})[0]
    for seed in range(30):
        posed = drawn(bench, scenario, np.random.default_rng(seed)).posed.problem
        for nudge in (0, 1e-14 * np.cos(np.arange(len(posed.y)))):
            y = posed.y * (1 + nudge)
            flags.append(METHODS[method].function(posed.model, y, posed.sigma, posed.x0).bad)
    assert np.any(flags)
    np.testing.assert_array_equal(flags[::2], flags[1::2])


@pytest.mark.parametrize("factor", [2, 5])
def test_more_noise_than_stated_is_not_taken_for_bad_data(factor):
    model, y, sigma, _, bad = planted("case30", 0.03, 4)
    given = model, y, sigma / factor, model.flat_start()
    fit, trusting = robust(*given), robust(*given, trust_sigma=True)
    assert fit.noise_factor == pytest.approx(factor, rel=0.15)
    assert (fit.bad != bad).sum() <= 1 < 20 < (trusting.bad != bad).sum()
    assert fit.objective == pytest.approx(np.sum((factor * fit.residual / sigma)[~fit.bad] ** 2))
    assert trusting.noise_factor == robust(model, y, sigma, model.flat_start()).noise_factor == 1


def test_many_small_errors_are_not_taken_for_more_noise():
    rng, factors = np.random.default_rng(0), []
    for _ in range(10):
        H, bad = rng.normal(size=(200, 10)), np.arange(200) < 40
        y = rng.normal(size=200) + bad * rng.choice([-1, 1], 200) * rng.uniform(4, 8, 200)
        factors.append(robust(LinearModel(H), y, 1, np.zeros(10)).noise_factor)
    assert factors == [1] * 10


@pytest.mark.slow
def test_a_first_guess_from_forecasts_does_not_vouch_for_a_wrong_forecast():
    def two_wrong_forecasts(readings, rng):
        buses = readings.query("element_type == 'bus' and measurement_type != 'v'")
        for kind, bus, size in (("p", 8, -28), ("q", 9, 39)):
            row = buses.query(f"measurement_type == '{kind}' and element == {bus}").index
            readings.loc[row, "value"] -= size * readings.loc[row, "std_dev"]
        return readings

    net = create_cigre_network_mv(with_der="pv_wind")
    scenario = papers.Scenario(two_wrong_forecasts, metering="feeder")
    [row] = papers.compare("robust", net, scenario, 8, jobs=1).table.itertuples()
    assert row.found > 0.8
    assert row.error_ratio < 20


@pytest.mark.slow
def test_two_errors_that_agree_are_not_taken_for_a_reactance_near_zero():
    scenario = papers.Scenario("agreeing", metering="thin", sigma_power=1)
    [row] = papers.compare("robust", "case14", scenario, 30, seed=100, jobs=1).table.itertuples()
    assert row.mean_ratio < 5


@pytest.mark.slow
def test_estimate_tells_more_noise_from_many_small_errors():
    noisy = papers.Scenario("clean", metering="thin", noise=2.2)
    both = {"noisy": noisy, "spoilt": papers.Scenario("faint", share=0.2)}
    table = papers.compare("robust", "case_ieee30", both, 6, jobs=1).table.set_index("scenario")
    assert table.loc["noisy", "false_alarms"] < 0.01
    assert table.loc["spoilt", "found"] > 0.5
