from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from papers import InputError, clocks
from papers.clocks.responses import Function, stacked
from papers.clocks.sampling import complex_normal
from papers.grid.cases import solve_power_flow, solved_net

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def net():
    """Odd indices, a three-winding transformer, switches, and parts that are dead."""
    net = pp.create_empty_network(f_hz=50, sn_mva=10)
    for index, kv in {40: 110, 7: 20, 90: 20, 12: 10, 3: 20, 55: 20, 21: 20, 8: 20}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 90)
    pp.create_ext_grid(net, 40)
    pp.create_transformer3w(net, 40, 7, 12, "63/25/38 MVA 110/20/10 kV")
    for index, ends in {9: (7, 3), 2: (55, 21), 4: (7, 21), 6: (7, 55), 1: (21, 8)}.items():
        pp.create_line(net, *ends, 3.0, CABLE, index=index, in_service=index != 6)
    pp.create_switch(net, 3, 55, "b")
    pp.create_switch(net, 21, 4, "l", closed=False)
    pp.create_switch(net, 8, 1, "l", closed=False)
    pp.create_loads(net, [12, 55, 21], p_mw=[5, 2, 3], q_mvar=1)
    solve_power_flow(net)
    return net


def voltages(net):
    solved = net.res_bus.loc[clocks.state_buses(net)]
    return (solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))).to_numpy()


def test_the_states_are_the_live_buses_in_the_order_of_the_table(net):
    assert clocks.state_buses(net).tolist() == [40, 7, 12, 3, 21]
    assert clocks.state_buses("case9").tolist() == list(range(9))


@pytest.mark.parametrize(
    ("bus", "ends"),
    [
        (40, [("trafo3w", 0, "hv")]),
        (7, [("line", 9, "from"), ("line", 4, "from"), ("trafo3w", 0, "mv")]),
        (55, [("line", 2, "from")]),
        (21, [("line", 1, "from"), ("line", 2, "to"), ("line", 4, "to")]),
    ],
)
def test_readings_match_the_power_flow(net, bus, ends):
    rows = [(net[f"res_{table}"].loc[index], side) for table, index, side in ends]
    flows = [(row[f"p_{side}_mw"] + 1j * row[f"q_{side}_mvar"]) / net.sn_mva for row, side in rows]
    voltage, *currents = clocks.pmu_sensor(net, bus).model @ voltages(net)
    injected, *powers = clocks.scada_sensor(net, bus).response.values(voltages(net)[None])[0]
    assert abs(voltage) == pytest.approx(net.res_bus.vm_pu[bus])
    np.testing.assert_allclose([voltage * np.conj(currents), powers], [flows] * 2, atol=1e-6)
    drawn = (net.res_bus.p_mw[bus] + 1j * net.res_bus.q_mvar[bus]) / net.sn_mva
    assert injected == pytest.approx(-drawn, abs=1e-6)


def test_scada_slopes_pass_through_a_star_point(net):
    parts = [clocks.scada_sensor(net, buses).response for buses in ([40, 7], 21)]
    joined, state = stacked(parts), voltages(net)[None]
    expected = Function(lambda x: np.concatenate([part.values(x[None])[0] for part in parts]))
    assert type(joined) is type(parts[0])
    np.testing.assert_allclose(joined.slopes(state), expected.slopes(state), atol=1e-5)


def test_the_frequency_is_the_networks_unless_given(net):
    def hertz(network, **options):
        return clocks.pmu_sensor(network, 7, **options).carrier / (2 * np.pi)

    assert [hertz(net), hertz(net, hertz=60.0), hertz("case9")] == pytest.approx([50, 60, 60])


def test_the_network_is_left_unchanged(net):
    before = deepcopy(net)
    clocks.pmu_sensor(net, 7), clocks.scada_sensor(net, 7), clocks.state_buses(net)
    assert pp.to_json(net) == pp.to_json(before)


def test_a_case_reads_the_same_by_name_and_as_a_network():
    named, given = (clocks.pmu_sensor(each, [3, 8]) for each in ("case14", solved_net("case14")))
    np.testing.assert_array_equal(named.model, given.model)


@pytest.mark.parametrize("sensor", [clocks.pmu_sensor, clocks.scada_sensor])
@pytest.mark.parametrize(
    ("bus", "cause"), [(0, "index of net.bus"), (90, "bus 90 is out"), (8, "has no supply")]
)
def test_a_bus_that_cannot_be_read_is_refused(net, sensor, bus, cause):
    with pytest.raises(InputError, match=cause):
        sensor(net, bus)


def test_a_late_clock_is_found_on_a_network_with_many_switches():
    net, rng = pn.example_multivoltage(), np.random.default_rng(0)
    solve_power_flow(net)
    state = voltages(net) * (1 + 1e-5 * complex_normal(rng, 3, 1))
    live = net.bus.index[net.res_bus.vm_pu.notna()]
    sensors = [
        clocks.pmu_sensor(net, live[first::3], sigma=1e-4, offset_range=(-0.009, 0.009))
        for first in range(3)
    ]
    fit = clocks.static_fit(clocks.sample(sensors, state, [0, 0.004, 0], rng, periodic=True))
    np.testing.assert_allclose(fit.offsets, [0, 0.004, 0], atol=1e-6)
    np.testing.assert_allclose(fit.state, state, atol=1e-3)
