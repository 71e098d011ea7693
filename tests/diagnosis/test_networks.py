"""Switches, islands, transformers and zero injections, against pandapower's power flow."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.estimation
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import papers
from papers.errors import InputWarning
from papers.estimators.methods import METHODS
from papers.grid.cases import solve_power_flow

pytestmark = pytest.mark.filterwarnings("error::papers.errors.InputWarning")


def resolved(net):
    solve_power_flow(net)
    return papers.simulate_readings(net, noise=False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name", ["case14", "substation", pytest.param("case57", marks=pytest.mark.slow)]
)
def test_exact_readings_give_the_power_flow_and_flag_nothing(grid, assert_power_flow, name, method):
    net, readings = grid(name)
    result = papers.estimate(net, readings, method)
    assert_power_flow(result, net)
    assert not result.measurements["bad"].any()
    assert result.objective < 1e-6


def test_powers_and_currents_follow_the_result_tables(grid):
    net, readings = grid("substation")
    result = papers.estimate(net, readings)
    live = net.bus.index[net.bus.in_service]
    powers = ["p_mw", "q_mvar"]
    np.testing.assert_allclose(
        result.buses.loc[live, powers], net.res_bus.loc[live, powers], atol=1e-6
    )
    assert len(result.branches) == 8 + 1 + 3 + 1
    for branch in result.branches.to_dict("records"):
        kind, element = branch["element_type"], branch["element"]
        sides = {"trafo": ["hv", "lv"], "trafo3w": [branch["side"]]}.get(kind, ["from", "to"])
        for end, side in zip(["from", "to"], sides, strict=False):
            assert branch[f"{end}_bus"] == net[kind].at[element, f"{side}_bus"]
            for column in ("p_{}_mw", "q_{}_mvar", "i_{}_ka"):
                expected = np.nan_to_num(net[f"res_{kind}"].at[element, column.format(side)])
                assert branch[column.format(end)] == pytest.approx(expected, abs=1e-6)


def test_the_network_is_left_unchanged_and_needs_no_power_flow(grid, assert_power_flow):
    solved, readings = grid("substation")
    net = deepcopy(solved)
    pp.reset_results(net)
    net.shunt["vn_kv"] = np.nan
    net.measurement = readings[net.measurement.columns]
    before = deepcopy(net)
    assert_power_flow(papers.estimate(net), solved)
    assert nets_equal(net, before)
    assert net["_options"] == before["_options"]
    assert set(net) == set(before)


@pytest.mark.filterwarnings("ignore::pandas.errors.SettingWithCopyWarning")
@pytest.mark.parametrize("name", ["case14", "case118"])
@pytest.mark.slow
def test_wls_agrees_with_pandapower(grid, noisy, name):
    net, readings = grid(name)
    net.measurement = noisy(readings)[net.measurement.columns]
    ours = papers.estimate(net, method="wls").buses
    assert pandapower.estimation.estimate(net, tolerance=1e-9)["success"]
    for column in ("vm_pu", "va_degree"):
        np.testing.assert_allclose(ours[column], net.res_bus_est[column], atol=1e-6, rtol=0)


@pytest.mark.parametrize("shift", [30, 150, -150, 330])
@pytest.mark.slow
def test_phase_shifts_need_no_start(grid, assert_power_flow, shift):
    net, _ = grid("substation")
    pp.create_transformer(net, 70, 9, "40 MVA 110/20 kV")
    net.trafo["shift_degree"] = [shift, shift + 2.0]
    assert_power_flow(papers.estimate(net, resolved(net), "wls"), net)


@pytest.mark.parametrize(
    "switch",
    [(9, 6, "t"), (70, 6, "t"), (8, 21, "t3"), (41, 21, "t3"), (70, 2, "l"), (10**7, 11, "l")],
)
@pytest.mark.slow
def test_open_switches_and_the_dead_buses_behind_them(grid, assert_power_flow, switch):
    net, _ = grid("substation")
    pp.create_switch(net, *switch, closed=False)
    assert_power_flow(papers.estimate(net, resolved(net)), net)


def test_switch_with_an_impedance_and_ward(grid, assert_power_flow):
    net, _ = grid("substation")
    net.switch.loc[0, "z_ohm"] = 0.5
    pp.create_ward(net, 9, 1, 0.2, 0.5, 0.1)
    pp.create_xward(net, 70, 1, 0.2, 0.5, 0.1, 1, 50, 1.01)
    result = papers.estimate(net, resolved(net))
    assert_power_flow(result, net)
    assert result.objective < 1e-6
    assert result.branches["p_from_mw"].iloc[-1] == pytest.approx(net.res_switch.p_from_mw[0])


def test_each_island_has_its_own_reference(grid, assert_power_flow):
    net, _ = grid("substation")
    net.trafo["in_service"] = False
    pp.create_ext_grid(net, 12, va_degree=-40)
    readings = resolved(net)
    assert_power_flow(papers.estimate(net, readings), net)

    net.ext_grid = net.ext_grid.iloc[:1]
    angles = papers.estimate(net, readings).buses["va_degree"]
    assert angles[9] == 0
    assert angles[12] == pytest.approx(net.res_bus.va_degree[12] - net.res_bus.va_degree[9])


def test_readings_on_dead_parts_are_left_out_by_name(grid, added, assert_power_flow):
    net, readings = grid("substation")
    readings = added(readings, ("v", "bus", 5, 1.0, 0.01, None), ("p", "line", 4, 9.0, 0.1, "to"))
    with pytest.warns(InputWarning, match="out of service") as caught:
        result = papers.estimate(net, readings)
    assert {str(w.message).split(" left")[0] for w in caught} == {
        f"row {i}" for i in readings.index[-2:]
    }
    assert not result.measurements["used"].iloc[-2:].any()
    assert_power_flow(result, net)


@pytest.mark.parametrize("unmetered", [41, 42])
def test_an_unmetered_partner_raises_no_alarm(grid, rows, assert_power_flow, unmetered):
    net, readings = grid("substation")
    readings = readings.drop(rows(readings, element_type="bus", element=unmetered))
    result = papers.estimate(net, readings)
    assert_power_flow(result, net)
    assert not result.measurements["bad"].any()
    assert result.buses["p_mw"][[41, 42]].tolist() == pytest.approx([8, 5])


def test_joined_injections_add_up_and_cannot_be_told_apart(grid, rows, assert_power_flow):
    net, readings = grid("substation")
    pair = rows(readings, measurement_type="p", element_type="bus", element=[41, 42])
    readings.loc[pair[0], "value"] += 10
    result = papers.estimate(net, readings)
    assert_power_flow(result, net)
    assert result.ambiguous == (tuple(pair),)
    assert result.measurements["bad"].sum() == 1


@pytest.mark.slow
def test_joined_injections_in_a_sparse_model(grid, rows, assert_power_flow):
    net, _ = grid("case57")
    partner = pp.create_bus(net, net.bus.vn_kv[11])
    pp.create_switch(net, 11, partner, "b")
    pp.create_load(net, partner, 20, 5)
    result = papers.estimate(net, resolved(net))
    assert_power_flow(result, net)
    assert result.buses.loc[partner, ["p_mw", "q_mvar"]].tolist() == pytest.approx([20, 5])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sigma", [0, 1e-12])
def test_zero_sigma_is_an_exact_constraint(grid, rows, noisy, method, sigma):
    net, readings = grid("case14")
    readings = noisy(readings)
    zeros = rows(readings, measurement_type=["p", "q"], element_type="bus", element=6)
    readings.loc[zeros, ["value", "std_dev"]] = 0, sigma
    result = papers.estimate(net, readings, method)
    assert result.converged
    assert result.buses.loc[6, ["p_mw", "q_mvar"]].abs().max() < 1e-7
    assert result.snapshots["degrees_of_freedom"][0] == (~result.measurements["bad"]).sum() - 27


def test_zero_injection_choices(grid, rows, noisy):
    net, readings = grid("case14")
    readings = noisy(readings.drop(rows(readings, element_type="bus", element=6)))
    for choice, held in [("auto", True), ("none", False), ("all", True), ([6], True)]:
        result = papers.estimate(net, readings, zero_injection=choice)
        assert (abs(result.buses["p_mw"][6]) < 1e-8) == held
    for choice in ("some", [99], 6):
        with pytest.raises(papers.InputError, match="zero_injection"):
            papers.estimate(net, readings, zero_injection=choice)


def test_a_zero_injection_restores_observability(grid, rows, assert_power_flow):
    net, readings = grid("case14")
    spur = net.trafo.index[net.trafo.lv_bus == 7]
    readings = readings.drop(rows(readings, element_type="bus", element=[6, 7]))
    readings = readings.drop(rows(readings, element_type="trafo", element=spur))
    assert_power_flow(papers.estimate(net, readings), net)
    with pytest.raises(papers.UnobservableError) as caught:
        papers.estimate(net, readings, zero_injection="none")
    assert caught.value.buses == [7]

    # A network that lists no loads says nothing about where there are none.
    net.load = net.load.iloc[:0]
    with pytest.raises(papers.UnobservableError):
        papers.estimate(net, readings)


@pytest.mark.parametrize("method", ["wls", "robust", "lav"])
def test_unobservable_buses_are_named(grid, rows, method):
    net, readings = grid("substation")
    readings = readings.drop(rows(readings, element_type="line", element=11))
    readings = readings.drop(rows(readings, element_type="bus", element=[9, 10**7]))
    with pytest.raises(papers.UnobservableError, match="buses 10000000, 12") as caught:
        papers.estimate(net, readings, method)
    assert caught.value.buses == [10**7, 12]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_tcsc(net, 3, 70, 1, -10, 5, 140), "tcsc 0 cannot be modelled"),
        (
            lambda net: net.line.replace({"length_km": {3.0: 0.0}}, inplace=True),
            "line 11 has an imp",
        ),
        (lambda net: net.line.replace({"to_bus": {70: 71}}, inplace=True), "line 7: to_bus is 71"),
        (lambda net: net.bus.replace({"vn_kv": {10.0: np.nan}}, inplace=True), "bus 8: vn_kv"),
        (
            lambda net: net.switch.replace({"element": {13: 7}}, inplace=True),
            "switch 1 is on line 7",
        ),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(grid, spoil, message):
    net, readings = grid("substation")
    spoil(net)
    with pytest.raises(papers.InputError, match=message):
        papers.estimate(net, readings)


def test_a_meter_switched_off_by_its_deviation_determines_nothing(grid, rows):
    net, readings = grid("substation")
    readings.loc[rows(readings, element_type="line", element=11), "std_dev"] = 1e9
    readings.loc[rows(readings, element_type="bus", element=[9, 10**7]), "std_dev"] = 1e9
    with pytest.raises(papers.UnobservableError, match="buses 10000000, 12"):
        papers.estimate(net, readings)


def test_a_single_bus():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    for value in (1.01, 1.03):
        pp.create_measurement(net, "v", "bus", value, 0.01, 0)
    assert papers.estimate(net).buses["vm_pu"].tolist() == pytest.approx([1.02])


def test_something_else_than_a_network_is_refused():
    with pytest.raises(papers.InputError, match="pandapower network, not DataFrame"):
        papers.estimate(pd.DataFrame())
