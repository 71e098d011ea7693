"""The AC model against pandapower's power flow, complex algebra and finite differences."""

import pickle
import subprocess
import sys

import numpy as np
import pandapower
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.errors import InputError
from papers.estimators.model import FunctionModel
from papers.grid import (
    GridModel,
    Kind,
    Network,
    angles,
    currents,
    flows,
    full_metering,
    injections,
    load_case,
    meters_named,
    voltages,
)
from papers.grid.cases import solved_net


def every_meter(network):
    branches = range(network.n_branches)
    phasors = angles(range(network.n_buses)) + currents(branches) + currents(branches, "to")
    ends = flows(branches, kinds="p") + flows(branches, "to", kinds="p")
    return full_metering(network) + phasors + ends.reading(Kind.PHI) + ends.reading(Kind.PF)


def random_network(rng, buses):
    """Return a tree plus a few more lines, which may be parallel ones."""
    start = np.append(np.arange(1, buses), rng.integers(1, buses, 3))
    end = rng.integers(0, start)
    z = rng.uniform(0, 0.1, len(start)) + 1j * rng.uniform(0.05, 0.5, len(start))
    return Network.from_impedances(start, end, z, charging=0.04, shunt=0.1j * rng.random(buses))


@pytest.mark.parametrize("name", ["case14", pytest.param("case89pegase", marks=pytest.mark.slow)])
def test_readings_equal_pandapowers_power_flow(name):
    net, case = solved_net(name), load_case(name)
    network = case.network

    def read(meters):
        model = GridModel(network, meters)
        return model.h(model.state(case.voltages)) * network.base_mva

    for end, winding in (("from", "hv"), ("to", "lv")):
        expected = [
            table[column.format(side)]
            for column in ("p_{}_mw", "q_{}_mvar")
            for table, side in ((net.res_line, end), (net.res_trafo, winding))
        ]
        measured = read(flows(range(network.n_branches), end))
        np.testing.assert_allclose(measured, np.concatenate(expected), atol=1e-6)
    shunts = net.res_shunt.groupby(net.shunt.bus).sum().reindex(net.bus.index, fill_value=0)
    injected = (shunts - net.res_bus)[["p_mw", "q_mvar"]].to_numpy().T.ravel()
    np.testing.assert_allclose(read(injections(range(network.n_buses))), injected, atol=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from([None, (), (1,)]))
def test_the_jacobian_equals_finite_differences(seed, buses, fixed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, buses)
    dense, sparse = (GridModel(network, every_meter(network), s, fixed) for s in (False, True))
    x = dense.flat_start() + rng.uniform(-0.3, 0.3, dense.n)
    differences = FunctionModel(dense.near(dense.h(x)).h).jacobian(x)
    np.testing.assert_allclose(dense.jacobian(x), differences, rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(sparse.jacobian(x).toarray(), dense.jacobian(x))
    np.testing.assert_array_equal(sparse.jacobian(x).indices, sparse.jacobian(x * 0 + 1).indices)


def test_admittance_matrices_and_rectangular_derivatives():
    case = load_case("case14")
    network, V = case.network, case.voltages * np.exp(2j)
    meters = injections(range(14)) + flows(range(20)) + flows(range(20), "to")
    model = GridModel(network, meters)
    powers = [
        V[at] * np.conj(Y @ V)
        for at, Y in (
            (..., network.ybus),
            (network.from_bus, network.yf),
            (network.to_bus, network.yt),
        )
    ]
    expected = np.concatenate([part for s in powers for part in (s.real, s.imag)])
    np.testing.assert_allclose(model.measure(V), expected, atol=1e-12)
    rectangular = FunctionModel(lambda u: model.measure(u[:14] + 1j * u[14:]))
    differences = rectangular.jacobian(np.append(V.real, V.imag))
    np.testing.assert_allclose(model.rectangular_jacobian(V), differences, atol=1e-7)


def test_two_buses_in_closed_form():
    network = Network.from_impedances([0], [1], [0.25j])
    model = GridModel(network, meters_named(network, ["P1-2", "Q1-2", "I2-1", "A2"]))
    expected = [4 * np.sin(0.2), 4 * (1 - np.cos(0.2)), 8 * np.sin(0.1), -0.2]
    np.testing.assert_allclose(model.h(np.array([-0.2, 1, 1])), expected)
    assert not model.jacobian(model.flat_start())[2].any()


def test_labels_name_their_meters():
    network = random_network(np.random.default_rng(0), 3)
    meters = every_meter(network)
    labels = meters.labels(network)
    assert len(set(labels)) == len(meters)
    again = meters_named(network, labels)
    for field in ("kind", "place", "index"):
        np.testing.assert_array_equal(getattr(again, field), getattr(meters, field))


def test_bad_input_is_named():
    network = Network.from_impedances([0], [1], [0.25j])
    for call, message in [
        (lambda: meters_named(network, ["P3"]), "no bus 3"),
        (lambda: meters_named(network, ["V1-2"]), "no meter label"),
        (lambda: meters_named(network, ["P1-2#2"]), "no such branch"),
        (lambda: GridModel(network, voltages([2])), "bus 2"),
        (lambda: GridModel(network, voltages([0])).h(np.ones(2)), "3 states"),
        (lambda: Network.from_impedances([0], [1], [0]), "not zero"),
        (lambda: load_case("case15"), "unknown pandapower case"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.slow
def test_a_worker_needs_no_pandapower():
    network = load_case("case14").network
    script = (
        "import pickle, sys; pickle.load(sys.stdin.buffer); sys.exit('pandapower' in sys.modules)"
    )
    model = pickle.dumps(GridModel(network, full_metering(network)))
    assert subprocess.run([sys.executable, "-c", script], input=model, check=False).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("case4gs", "case14", "case33bw", "case118", "case300", "case1888rte", "iceland"),
        *("example_multivoltage", "mv_oberrhein", "create_cigre_network_mv"),
    ],
)
def test_every_case_balances_at_its_empty_buses(name):
    case = load_case(name)
    network, V = case.network, case.voltages
    assert np.abs(V * np.conj(network.ybus @ V))[network.zero_injection].max(initial=0) < 1e-6
    assert np.angle(V[network.references]) == pytest.approx(0)


def test_a_case_from_a_file_is_its_energised_part_under_the_files_numbers(tmp_path):
    net = solved_net("case9")
    net.bus["name"] = 10 * (net.bus.index + 1)
    net.line.loc[net.line.from_bus.eq(2) | net.line.to_bus.eq(2), "in_service"] = False
    pandapower.create_switch(net, net.line.from_bus[4], 4, "l", closed=False)
    pandapower.to_json(net, str(tmp_path / "mine.json"))
    case, flow = load_case(str(tmp_path / "mine.json")), solved_net(str(tmp_path / "mine.json"))
    alive = flow.res_bus.dropna()
    assert (case.name, case.numbers) == ("mine.json", (10 * (alive.index + 1)).tolist())
    assert (len(alive), case.network.n_branches) == (8, 7)
    injected = case.voltages * np.conj(case.network.ybus @ case.voltages) * net.sn_mva
    assert -injected == pytest.approx((alive.p_mw + 1j * alive.q_mvar).to_numpy(), abs=1e-5)
    with pytest.raises(InputError, match="no energised bus 30"):
        case.positions([10, 30])
