from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import least_squares

from papers import InputError, clocks
from papers.clocks import alternation, sweeps
from papers.clocks.descent import Stopping
from papers.clocks.phasors import Sites
from papers.clocks.responses import Function, stacked
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.clocks.static import stacked_samples
from papers.grid.cases import load_case, solved_net

# The default range of a PMU spans 60 cycles.
pytestmark = pytest.mark.filterwarnings("ignore:other offsets fit sensors .* as well")

OMEGA = 2 * np.pi * 60


def snapshots(grid, spread, count=1, seed=0, sigma=0.01):
    rng = np.random.default_rng(seed)
    sensors = [
        clocks.pmu_sensor(grid.network, range(first, first + 6, 2), sigma=sigma)
        for first in range(0, 30, 6)
    ]
    sensors.append(clocks.pmu_sensor(grid.network, [1, 5, 9, 11, 19, 25], sigma=sigma))
    state = grid.voltages + 0.01 * complex_normal(rng, count, 30)
    offsets = np.r_[0, rng.uniform(-spread, spread, 5)]
    clean = [
        state @ s.model.T * np.exp(-1j * OMEGA * b) for s, b in zip(sensors, offsets, strict=True)
    ]
    noisy = [
        replace(s, samples=z + sigma * complex_normal(rng, *z.shape))
        for s, z in zip(sensors, clean, strict=True)
    ]
    return noisy, state, offsets


def test_pmu_and_scada_readings_match_pandapower(grid):
    net, bus = solved_net("case30"), 5
    leaving, arriving = (net.res_line[net.line[end] == bus] for end in ("from_bus", "to_bus"))
    flows = (
        np.r_[
            leaving.p_from_mw + 1j * leaving.q_from_mvar, arriving.p_to_mw + 1j * arriving.q_to_mvar
        ]
        / net.sn_mva
    )
    injected = -(net.res_bus.p_mw[bus] + 1j * net.res_bus.q_mvar[bus]) / net.sn_mva
    powers = clocks.scada_sensor("case30", bus).response.values(grid.voltages[None])[0]
    np.testing.assert_allclose(powers, np.r_[injected, flows], atol=1e-7)
    voltage, *currents = clocks.pmu_sensor("case30", bus).model @ grid.voltages
    assert abs(voltage) == pytest.approx(net.res_bus.vm_pu[bus])
    np.testing.assert_allclose(voltage * np.conj(currents), flows, atol=1e-7)


def test_joined_scada_slopes_match_difference_quotients(grid):
    parts = [clocks.scada_sensor(grid.network, buses).response for buses in ([0, 7], [12])]
    expected = Function(lambda x: np.concatenate([part.values(x[None])[0] for part in parts]))
    state = grid.voltages[None] * 1j
    np.testing.assert_allclose(stacked(parts).slopes(state), expected.slopes(state), atol=1e-7)


def test_the_clocks_of_leaf_buses_cannot_be_found(grid):
    rng = np.random.default_rng(0)
    sensors = [clocks.pmu_sensor(grid.network, bus) for bus in (0, 3, 4, 8, 10, 14, 19, 23, 26)]
    sensors += [clocks.scada_sensor(grid.network, bus, factor=2) for bus in range(30)]
    state = grid.voltages + 0.01 * complex_normal(rng, 8, 30)
    bound = clocks.cramer_rao(sensors, state, np.r_[np.zeros(9), rng.uniform(-0.5, 0.5, 30)])
    assert bound.unidentifiable == (9 + 12, 9 + 25)
    assert bound.undetermined_states == (12, 25)


@pytest.mark.parametrize("taylor", [False, True])
def test_the_static_fit_finds_the_minimum_that_scipy_finds(grid, taylor):
    sensors, state, offsets = snapshots(grid, 5e-4)

    def residual(v):
        angles = np.r_[0, v[:5]]
        gains = 1 - 1j * angles if taylor else np.exp(-1j * angles)
        parts = [
            s.samples[0] - g * s.model @ v[5:].view(complex)
            for s, g in zip(sensors, gains, strict=True)
        ]
        return np.concatenate(parts).view(float)

    best = least_squares(residual, np.r_[OMEGA * offsets[1:], state[0].view(float)], ftol=1e-14)
    fit = clocks.static_fit(sensors, taylor=taylor, tolerance=1e-13)
    assert fit.objective == pytest.approx(2 * best.cost)
    np.testing.assert_allclose(OMEGA * fit.offsets[1:], best.x[:5], atol=1e-6)
    np.testing.assert_allclose(fit.state[0].view(float), best.x[5:], atol=1e-6)


def test_any_offset_is_found_modulo_a_cycle_and_the_bound_is_met(grid):
    errors, bounds = [], []
    for seed in range(60):
        sensors, state, offsets = snapshots(grid, 0.1, count=2, seed=seed)
        fit = clocks.static_fit(sensors)
        assert np.abs(fit.offsets).max() <= 1 / 120
        assert np.abs(np.angle(np.exp(1j * OMEGA * (fit.offsets - offsets)))).max() < 0.03
        errors.append(np.mean(np.abs(fit.state - state) ** 2))
        bounds.append(clocks.cramer_rao(sensors, state, offsets, static=True).state_variance.mean())
    assert np.mean(errors) == pytest.approx(np.mean(bounds), rel=0.25)


@pytest.mark.parametrize("rounds", [None, 3])
def test_the_compiled_static_iteration_equals_the_general_one(grid, rounds):
    fleet = Fleet(snapshots(grid, 2e-3, count=3)[0])
    gossip, stopping = rounds and clocks.Gossip(nx.cycle_graph(6), rounds), Stopping(0, 7)
    fast = Sites(fleet, gossip).descend(stacked_samples(fleet), np.zeros(6), stopping)
    frame = Frame(fleet, static=True)
    general = alternation.descend(frame, np.zeros(6), stopping, gossip=gossip, ridge=1e-13)
    np.testing.assert_allclose(fast.offsets, general.offsets, atol=1e-10)
    assert 3 * fast.objective == pytest.approx(general.objective)
    assert fast.messages == general.messages


def test_static_fit_by_random_pairs_agrees_with_the_centre(grid):
    sensors = snapshots(grid, 1e-3)[0]
    gossip = clocks.Gossip(nx.complete_graph(6), 60, "pairwise")
    fit = clocks.static_fit(sensors, gossip, max_iterations=80)
    np.testing.assert_allclose(fit.offsets, clocks.static_fit(sensors).offsets, atol=2e-6)


def test_a_site_without_overlap_gets_no_offset():
    rows = ([1, 0], [1, 0], [0, 1])
    sensors = [
        clocks.Sensor([row], [[z]], carrier=1, offset_range=(-4, 4), sigma=0.01)
        for row, z in zip(rows, [1, 1j, 1], strict=True)
    ]
    with pytest.warns(clocks.UnidentifiableWarning, match=r"sensors \[2\]"):
        fit = clocks.static_fit(sensors)
    np.testing.assert_allclose(fit.offsets, [0, -np.pi / 2, np.nan])


def test_bad_input_is_refused(grid):
    with pytest.raises(InputError, match="positions from 0 to 29"):
        clocks.pmu_sensor(grid.network, [30])
    with pytest.raises(InputError, match="network must be"):
        clocks.scada_sensor(np.eye(2), [0])
    with pytest.raises(InputError, match="needs factor 1 and a carrier"):
        clocks.static_fit([clocks.Sensor([[1]], [[1]])])
    with pytest.raises(InputError, match="takes no gossip"):
        clocks.static_fit(snapshots(grid, 0)[0], clocks.Gossip(nx.path_graph(6), 1), taylor=True)


def hybrid_sensors(network, buses):
    pmus = [clocks.pmu_sensor(network, bus, offset_range=(-1e-3, 1e-3)) for bus in buses[::5]]
    return pmus + [clocks.scada_sensor(network, bus, factor=2) for bus in buses]


@pytest.mark.parametrize("network", ["case14", "example_simple"])
def test_sparse_slopes_are_the_dense_ones(network):
    net = solved_net(network)
    buses = clocks.state_buses(net)
    response = stacked([sensor.response for sensor in hybrid_sensors(net, buses)])
    state = 1 + 0.3 * complex_normal(np.random.default_rng(0), len(buses))
    dense = response.slopes(state[None])[0]
    np.testing.assert_allclose(response.sparse_slopes(state).toarray(), dense, atol=1e-7)


def test_a_large_grid_s_sparse_sweeps_are_the_dense_ones(monkeypatch):
    case, rng = load_case("case118"), np.random.default_rng(0)
    sensors = hybrid_sensors(case.network, range(118))
    state = case.voltages + 0.01 * complex_normal(rng, 4, 118)
    offsets = Fleet(sensors, state).generic_offsets()
    fleet = Fleet(clocks.sample(sensors, state, offsets, rng), state)

    def fit():
        start, options = np.tile(case.voltages, (4, 1)), {"bins": 8, "damping": 100}
        return sweeps.descend(
            fleet, start, 0 * offsets, Stopping(0, 2), window=np.ones(4), **options
        )

    with monkeypatch.context() as patched:
        patched.delattr(sweeps.Sweeper, "_step")
        quick = fit()
    monkeypatch.setattr(sweeps, "DENSE_STATES", 118)
    dense = fit()
    np.testing.assert_allclose(quick.states, dense.states, atol=1e-10)
    np.testing.assert_allclose(quick.offsets, dense.offsets, atol=1e-8)


def test_taylor_leaves_a_state_that_no_site_sees_at_zero():
    sites = Sites(Fleet(clocks.pmu_sensor("case9", bus) for bus in (0, 3)))
    readings = sites.matrix @ np.ones((9, 1))
    found = sites.taylor(readings, np.zeros(2), Stopping()).states.ravel()
    np.testing.assert_allclose(found, sites.matrix.any(axis=0), atol=1e-9)
