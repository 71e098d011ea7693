"""The scenarios plant what they promise, and the methods are those of ``papers.estimate``."""

import warnings
from functools import cache

import numpy as np
import pandapower.networks as pn
import pytest
from hypothesis import given
from hypothesis import strategies as st

import papers
from papers import Scenario
from papers.contest.answers import Answer, scored, squared_error
from papers.contest.entrants import entrant
from papers.contest.scenario import as_scenario
from papers.contest.trial import benches, drawn
from papers.estimators.methods import METHODS
from papers.grid.cases import solve_power_flow, solved_net


@cache
def net_and_bench(metering):
    feeder = metering == "feeder"
    net = pn.create_cigre_network_mv(with_der="pv_wind") if feeder else solved_net("case14")
    return net, benches(net, {0: Scenario(metering=metering)})[0]


def draw(scenario, seed=0):
    scenario = as_scenario(scenario)
    return drawn(net_and_bench(scenario.metering)[1], scenario, np.random.default_rng(seed))


def sizes(each):
    return ((each.y - each.honest) / each.noise)[each.bad]


def phasors(buses):
    return (buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degree"]))).to_numpy()


@given(st.integers(0, 10**6), st.sampled_from(["rich", "thin"]))
def test_errors_have_their_number_size_and_place(seed, metering):
    def of(fault):
        return draw(Scenario(fault, metering=metering, share=0.1), seed)

    random, faint, flipped, agreeing = map(of, ("random", "faint", "reversed", "agreeing"))
    assert random.bad.sum() == faint.bad.sum() == flipped.bad.sum() == round(0.1 * random.bench.m)
    assert 20 <= np.abs(sizes(random)).min() <= np.abs(sizes(random)).max() <= 40
    assert 4 <= np.abs(sizes(faint)).min() <= np.abs(sizes(faint)).max() <= 8
    np.testing.assert_array_equal(flipped.y[flipped.bad], -flipped.honest[flipped.bad])
    np.testing.assert_allclose(
        *np.sort((agreeing.y - agreeing.honest)[agreeing.bad]).reshape(-1, 2).T
    )
    leverage = random.bench.leverage
    assert leverage[of("leverage").bad].min() > np.quantile(leverage, 0.75)
    np.testing.assert_array_equal(random.honest, of("clean").y)


def test_persistent_errors_stay_while_the_load_moves():
    each = draw("persistent")
    shifted = [
        papers.wls(each.bench.problem.model, y - each.y + each.honest, each.sigma, each.x)
        for y in each.later
    ]
    assert len(shifted) == 4
    assert max(fit.objective for fit in shifted) < 150
    assert np.ptp([fit.x[5] for fit in shifted]) > 0.005


def test_a_frozen_station_reads_a_lower_load():
    each = draw("frozen", 3)
    station = each.bench.readings.vertex
    np.testing.assert_array_equal(each.bad, np.isin(station, station[each.bad]))
    largest = np.flatnonzero(each.bad)[np.argmax(np.abs(each.y - each.honest)[each.bad])]
    assert 0.3 < each.y[largest] / each.honest[largest] < 0.95


def test_a_stealth_attack_moves_the_state_and_leaves_the_residuals():
    each = draw("stealth")
    model = each.bench.problem.model
    before, after = (papers.wls(model, y, each.sigma, each.x) for y in (each.honest, each.y))
    assert after.objective == pytest.approx(before.objective, rel=0.05)
    assert np.abs((after.residual - before.residual - each.y + each.honest) / each.sigma).max() > 19
    np.testing.assert_allclose(each.oracle(), model.voltages(before.x))


def test_the_noise_has_its_size_its_tails_and_its_correlation():
    def noise(name):
        return np.array([(d.y - d.exact) / d.sigma for d in (draw(name, k) for k in range(150))])

    plain, heavy, shared = map(noise, ("clean", "heavy-tailed", "correlated"))
    assert [plain.std(), shared.std()] == pytest.approx([1, 1], abs=0.03)
    np.testing.assert_allclose(noise("noise-x5"), 5 * plain, atol=1e-9)
    # Student's law with 3 degrees of freedom, at unit variance, exceeds 3 in 1.4% of cases.
    assert np.mean(np.abs(heavy) > 3) == pytest.approx(0.0138, abs=0.003)
    station = draw("clean").bench.readings.vertex
    together = (station[:, None] == station) & ~np.eye(len(station), dtype=bool)
    assert np.corrcoef(shared.T)[together].mean() == pytest.approx(0.6, abs=0.03)
    overstated = draw("sigma-x5")
    np.testing.assert_allclose(overstated.sigma, 5 * overstated.noise)


@pytest.mark.parametrize("fault", ["clean", "status", "tap"])
def test_the_truth_is_pandapowers_power_flow(fault):
    each = draw(fault, 1)
    net, stored, real = (
        solved_net("case14"),
        each.bench.problem.topology,
        each.real.problem.topology,
    )
    changed = np.flatnonzero(
        (stored.network.admittance != real.network.admittance).any(axis=(1, 2))
    )
    assert len(changed) == (fault != "clean")
    for branch in changed:
        table, element = net[stored.elements.element_type[branch]], stored.elements.element[branch]
        if fault == "status":
            table.loc[element, "in_service"] = False
        else:
            ratio = 100 * (real.elements.ratio[branch] - 1)
            tap = ["tap_side", "tap_neutral", "tap_pos", "tap_step_percent", "tap_changer_type"]
            table.loc[element, tap] = ["hv", 0, 1, ratio, "Ratio"]
    net.load["scaling"] = net.gen["scaling"] = each.level
    solve_power_flow(net)
    np.testing.assert_allclose(each.voltages, phasors(net.res_bus), atol=1e-7)


def test_the_oracles_error_is_the_variance_of_least_squares():
    problem = net_and_bench("thin")[1].problem
    draws = [draw(Scenario("clean", metering="thin"), seed) for seed in range(300)]
    H = problem.model.jacobian(draws[0].bench.x) / np.maximum(problem.sigma, 1e-7)[:, None]
    expected = np.trace(np.linalg.inv(H.T @ H)) / 14
    measured = np.mean([squared_error(each, each.oracle()) for each in draws])
    assert measured == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scenario", ["thin", "status", "noise-x2", "feeder"])
def test_a_built_in_method_answers_as_estimate_does(method, scenario):
    each = draw(scenario, 2)
    net = net_and_bench(as_scenario(scenario).metering)[0]
    answer = entrant(method).answer(each, net)
    with warnings.catch_warnings(action="ignore"):
        result = papers.estimate(net, each.table(), method)
    assert result.converged
    assert not answer.failure
    np.testing.assert_allclose(answer.voltages, phasors(result.buses), atol=1e-6)
    np.testing.assert_allclose(answer.deviations[0], result.buses["vm_std_pu"], rtol=1e-3)
    assert answer.bad.tolist() == result.measurements["bad"].tolist()
    assert answer.passed == result.snapshots["chi_square_passed"].item()


def test_only_the_methods_that_can_use_a_series_get_it():
    lasting, single = (
        papers.compare(["lnr", "row-sparse"], "case9", fault, 4, jobs=1).draws.set_index("method")
        for fault in ("persistent", "faint")
    )
    assert lasting.loc["lnr", "error"].tolist() == single.loc["lnr", "error"].tolist()
    assert lasting.loc["row-sparse", "found"].sum() > single.loc["row-sparse", "found"].sum()


def test_an_answer_misleads_only_if_it_passes_its_test_and_is_further_off_than_it_admits():
    each = draw("clean")
    std = np.full((2, 14), 1e-3)

    def misleads(gap, passed=True):
        return scored(each, Answer(each.voltages * (1 + gap), None, std, passed), 1.0)["misleading"]

    assert [misleads(0.003), misleads(0.005), misleads(0.005j), misleads(0.005, False)] == [
        0,
        1,
        1,
        0,
    ]


@pytest.mark.slow
def test_pandapower_gets_the_same_readings_and_zero_injections():
    each, net = draw(Scenario(metering="thin", share=0.02), 1), net_and_bench("thin")[0]
    ours, theirs, cleaned = (
        entrant(name).answer(each, net) for name in ("wls", "pandapower-wls", "pandapower")
    )
    np.testing.assert_allclose(theirs.voltages, ours.voltages, atol=1e-6)
    assert cleaned.bad[each.bad].all()
    assert net.measurement.empty
    result = papers.compare(["wls", "pandapower-wls", "pandapower-lav"], "case9", "thin", 2, jobs=1)
    assert result.table["failed"].sum() == 0
    assert result.against("wls")["mean_ratio"].iloc[0] == pytest.approx(1, abs=1e-3)
