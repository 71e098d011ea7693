"""Networks with their power flows, and readings taken from pandapower's result tables."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import networks

import papers
from papers.grid.cases import solve_power_flow, solved_net

OVERHEAD, CABLE = "149-AL1/24-ST1A 110.0", "NA2XS2Y 1x240 RM/25 12/20 kV"


def substation_net():
    """A 110 kV ring feeding 20 kV and 10 kV, with unordered indices and one of everything."""
    net = pp.create_empty_network(sn_mva=10)
    levels = {70: 110, 3: 110, 41: 110, 42: 110, 9: 20, 10**7: 20, 12: 20, 15: 20, 8: 10, 5: 20}
    for index, kv in levels.items():
        pp.create_bus(net, kv, index=index, name=f"Bus {index}", in_service=index != 5)
    pp.create_ext_grid(net, 3, vm_pu=1.02, va_degree=12)
    for index, ends in {7: (3, 70), 2: (70, 41), 30: (42, 3), 4: (3, 41)}.items():
        pp.create_line(
            net, *ends, 20, OVERHEAD, index=index, name=f"L{index}", in_service=index != 4
        )
    for index, ends in {11: (9, 10**7), 12: (10**7, 12), 13: (12, 9), 14: (12, 5)}.items():
        pp.create_line(net, *ends, 3, CABLE, index=index, name=f"L{index}")
    pp.create_transformer(net, 70, 9, "40 MVA 110/20 kV", index=6, tap_pos=-2)
    pp.create_transformer3w(net, 41, 15, 8, "63/25/38 MVA 110/20/10 kV", index=21, tap_pos=1)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = [[30.0, 150.0]]
    pp.create_impedance(net, 70, 42, 0.01, 0.05, 10, rtf_pu=0.012, xtf_pu=0.04)
    pp.create_switch(net, 41, 42, "b")
    pp.create_switch(net, 9, 13, "l", closed=False)
    for bus, mw in {41: 8, 42: 5, 10**7: 3, 12: 4, 15: 9, 8: 12, 9: 1}.items():
        pp.create_load(net, bus, mw, mw / 3)
    pp.create_sgen(net, 12, 1.5)
    pp.create_shunt(net, 12, -1.0, 0.01)
    solve_power_flow(net)
    return net


@cache
def solved(name):
    net = substation_net() if name == "substation" else solved_net(name)
    return net, papers.simulate_readings(net, noise=False)


@pytest.fixture
def grid():
    """Return a function from a name to a solved network and its exact readings."""
    return lambda name: deepcopy(solved(name))


@cache
def solved_feeder(name):
    net = {
        "cigre": lambda: networks.create_cigre_network_mv(with_der="pv_wind"),
        "village": networks.create_cigre_network_lv,
        "city": networks.mv_oberrhein,
    }[name]()
    solve_power_flow(net)
    return net


@pytest.fixture
def feeder():
    """Return a function from a name to a solved distribution grid."""
    return lambda name: deepcopy(solved_feeder(name))


@pytest.fixture
def rows():
    """Return a function that selects readings by the values of their columns."""

    def select(readings, **wanted):
        chosen = [readings[name].isin(np.atleast_1d(v).tolist()) for name, v in wanted.items()]
        return readings.index[np.all(chosen, axis=0)]

    return select


@pytest.fixture
def added():
    """Return a function that appends (type, element type, element, value, std_dev, side) rows."""
    columns = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]

    def add(readings, *new):
        return pd.DataFrame([*readings[columns].to_numpy().tolist(), *new], columns=columns)

    return add


@pytest.fixture
def noisy():
    def add_noise(readings, seed=0):
        noise = np.random.default_rng(seed).normal(size=len(readings)) * readings["std_dev"]
        return readings.assign(value=readings["value"] + noise)

    return add_noise


@pytest.fixture
def assert_power_flow():
    """Return a check that an estimate is the power flow's state."""

    def check(result, net, tolerance=1e-6):
        assert result.converged, result.message
        assert result.buses.index.equals(net.bus.index)
        expected = net.res_bus.loc[net.bus.index]
        np.testing.assert_allclose(result.buses["vm_pu"], expected["vm_pu"], atol=tolerance)
        np.testing.assert_allclose(
            result.buses["va_degree"], expected["va_degree"], atol=100 * tolerance
        )

    return check
