"""What else in a pandapower network changes its power flow, against that power flow."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import reindex_buses

import papers
from papers.grid.cases import solve_power_flow


def readings_of_results(net):
    """Voltages and flows, straight from pandapower's tables."""
    rows = [("v", "bus", bus, None, v) for bus, v in net.res_bus["vm_pu"].dropna().items()]
    for table, sides in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        for element, result in net[f"res_{table}"].fillna(0).iterrows():
            for side in sides:
                rows.append(("p", table, element, side, result[f"p_{side}_mw"]))
                rows.append(("q", table, element, side, result[f"q_{side}_mvar"]))
    for bus, result in net.res_bus.loc[net.load["bus"].unique()].iterrows():
        if bus not in net.shunt["bus"].to_numpy():
            rows += [("p", "bus", bus, None, result.p_mw), ("q", "bus", bus, None, result.q_mvar)]
    columns = ["measurement_type", "element_type", "element", "side", "value"]
    return pd.DataFrame(rows, columns=columns).assign(std_dev=1e-3)


@pytest.fixture
def net(grid):
    net = grid("substation")[0]
    reindex_buses(net, {10**7: 100})  # So large an index makes each power flow slow.
    return net


@pytest.mark.filterwarnings("ignore::papers.InputWarning")
@pytest.mark.parametrize(
    "option",
    [
        {"switch_rx_ratio": 0.1},
        {"neglect_open_switch_branches": True},
        {"trafo_model": "pi"},
        {"trafo3w_losses": "star"},
        {"consider_line_temperature": True},
        {"calculate_voltage_angles": False},
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_of_the_power_flow_is_one_of_the_model(net, assert_power_flow, option):
    net.switch.loc[0, "z_ohm"], net.line["temperature_degree_celsius"] = 3.0, 70.0
    net.ext_grid["va_degree"], net.trafo["i0_percent"], net.trafo3w["i0_percent"] = 0.0, 3.0, 3.0
    pp.set_user_pf_options(net, **option)
    solve_power_flow(net)
    readings = readings_of_results(net)
    result = papers.estimate(net, readings, "wls")
    assert_power_flow(result, net)
    assert result.snapshots["chi_square"].iloc[0] < 1e-3
    net.user_pf_options.clear()
    gaps = papers.estimate(net, readings, "wls").buses - result.buses[["vm_pu", "va_degree"]]
    assert gaps[["vm_pu", "va_degree"]].abs().max().max() > 1e-6


@pytest.mark.parametrize("option", [{"tdpf": True}, {"calculate_voltage_angles": False}])
def test_an_option_that_leaves_the_real_grid_is_announced(grid, option):
    net, readings = grid("case14")
    pp.set_user_pf_options(net, **option)
    with pytest.warns(papers.InputWarning, match=next(iter(option))):
        papers.estimate(net, readings)


@pytest.mark.parametrize("option", [{"switch_rx_ratio": "2"}, {"trafo_model": "gamma"}])
def test_a_senseless_option_is_refused(net, option):
    net.user_pf_options.update(option)
    with pytest.raises(papers.InputError, match=next(iter(option))):
        papers.prepare(net)


@pytest.mark.parametrize("ohms", [1e-3, 1e-4, 1e-5, 1e-6, 1e-9, 1e-300])
def test_a_switch_of_almost_no_impedance_joins_its_buses(net, assert_power_flow, ohms):
    solve_power_flow(net)
    net.switch.loc[0, "z_ohm"] = ohms
    result = papers.estimate(net, papers.simulate_readings(net, noise=False))
    assert_power_flow(result, net, tolerance=1e-5)
    assert not result.measurements["bad"].any()


def test_a_switch_with_an_impedance_is_read_as_in_res_switch(net, added):
    net.switch.loc[0, "z_ohm"] = 2.0
    solve_power_flow(net)
    flow = net.res_switch.loc[0]
    more = [
        ("p", "switch", 0, flow.p_from_mw, 0.1, None),
        ("q", "switch", 0, flow.q_to_mvar, 0.1, 42),
    ]
    result = papers.estimate(net, added(papers.simulate_readings(net, noise=False), *more))
    assert result.measurements["estimate"].tail(2).tolist() == pytest.approx([m[3] for m in more])


def test_a_tap_that_pandapower_passes_over_is_announced(net):
    net.trafo3w["tap_at_star_point"], net.trafo3w["tap_step_degree"] = True, np.nan
    with pytest.warns(papers.InputWarning, match="star point of trafo3w 21 has no effect"):
        papers.estimate(net, papers.simulate_readings(net, noise=False))


def test_a_tap_position_that_its_table_lacks_is_refused(net):
    steps = {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": 1.0, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps).assign(vk_percent=9.0, vkr_percent=0.3)
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    with pytest.raises(papers.InputError, match=r"trafo 6: .* no row for its tap_pos -2"):
        papers.prepare(net)


EQUIPMENT = {
    "dc line": lambda net: pp.create_dcline(net, 70, 42, 20, 2, 0.3, 1.02, 1.015),
    "reversed dc line": lambda net: pp.create_dcline(net, 70, 42, -20, 2, 0.3, 1.02, 1.015),
    "idle dc line": lambda net: pp.create_dcline(net, 70, 42, 9, 2, 0, 1, 1, in_service=False),
    "unlimited generator": lambda net: pp.create_gen(
        net, 70, 5, 1.02, min_q_mvar=-np.inf, max_q_mvar=np.inf
    ),
    "ward": lambda net: pp.create_ward(net, 70, 4, 1, 2, -3),
    "extended ward": lambda net: pp.create_xward(net, 70, 4, 1, 2, -3, 5, 90, 1.01),
    "storage": lambda net: pp.create_storage(net, 70, -4, 9, 1),
    "motor": lambda net: pp.create_motor(net, 70, 3, 0.8),
    "asymmetric": lambda net: pp.create_asymmetric_sgen(net, 70, 1, 2, 3),
    "compensator": lambda net: pp.create_svc(net, 70, 100, -1000, 1.015, 145),
    "load that follows the voltage": lambda net: pp.create_load(net, 70, 9, 2, 50, 30, 40, 20),
    "two loads that do so apart": lambda net: pp.create_load(net, 12, 1, 0.5, 100, 0, 100, 0),
    "such a load at the slack": lambda net: pp.create_load(net, 3, 9, 2, 100, 0, 100, 0),
}


@pytest.mark.parametrize("name", EQUIPMENT)
def test_simulated_injections_balance_the_flows(net, name):
    net.trafo["shift_degree"], net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 0.0, 0.0
    EQUIPMENT[name](net)
    result = papers.estimate(net, papers.simulate_readings(net, noise=False), "wls")
    assert np.abs(result.measurements["residual"]).max() < 1e-5


def test_angle_is_a_voltage_angle(grid, added, assert_power_flow):
    net, readings = grid("case14")
    angles = [("Angle", "bus", bus, va, 0.01, None) for bus, va in net.res_bus["va_degree"].items()]
    net.ext_grid["va_degree"] = 20.0
    assert_power_flow(papers.estimate(net, added(readings, *angles)), net)


def test_empty_values_are_named_as_the_cause(grid):
    net, readings = grid("case14")
    with pytest.raises(papers.InputError, match=r"^there are no readings: .* empty in every row"):
        papers.estimate(net, readings.assign(value=None))
    series = pd.concat([readings.assign(time=1), readings.assign(time=2, value=np.nan)])
    with pytest.raises(papers.InputError, match="at time 2 there are no readings"):
        papers.estimate(net, series)
    with pytest.raises(papers.UnobservableError, match="value is empty in 119 of the 122 rows"):
        papers.estimate(net, readings.assign(value=readings["value"].head(3)))


def test_a_repeated_hour_is_not_taken_for_one_snapshot(grid):
    net, readings = grid("case14")
    hours = pd.to_datetime([f"2026-10-25 0{hour}:00" for hour in (1, 2, 2, 3)])
    with pytest.raises(papers.InputError, match="summer time"):
        papers.estimate(net, pd.concat([readings.assign(time=hour) for hour in hours]))
