"""Readings on loads, sources and switches, against pandapower's result tables."""

import warnings
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import papers
from papers.grid.cases import solve_power_flow

COLUMNS = ["measurement_type", "element_type", "element", "side", "value", "std_dev"]
EQUIPMENT = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "ward")
# Couplers between two busbars, to a line's bay, to a load's bay and to a third busbar.
BUSBARS, LINE_BAY, LOAD_BAY, THIRD, ON_A_LINE = range(5)


def station(opened=()):
    """A ring whose bus 2 is a station of the buses 2 and 4 to 7, and all of it solved."""
    net = pp.create_empty_network()
    pp.create_buses(net, 8, 110)
    pp.create_ext_grid(net, 0, 1.02, name="Supply")
    lines = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 0), (5, 1), (4, 3), (7, 3), (7, 0)]
    for number, ends in enumerate(lines):
        pp.create_line_from_parameters(net, *ends, 20 + 3 * number, 0.1, 0.4, 10, 1)
    for ends in [(2, 4), (4, 5), (2, 6), (7, 4)]:
        pp.create_switch(net, *ends, "b")
    pp.create_switch(net, 1, 0, "l")
    pp.create_loads(net, [1, 3, 3, 2, 4, 6], [30, 25, 9, 14, 45, 18], [8, 6, 1, 5, 12, 4])
    net.load["name"] = list("ABCDEF")
    pp.create_sgen(net, 3, 12, 3)
    pp.create_sgen(net, 4, 7, -2)
    pp.create_gen(net, 1, 40, 1.01)
    pp.create_storage(net, 3, 4, 10, q_mvar=1)
    pp.create_motor(net, 0, 2, 0.9)
    pp.create_ward(net, 7, 6, 2, 0, 0)
    pp.create_shunt(net, 4, -5)
    net.switch.loc[list(opened), "closed"] = False
    solve_power_flow(net)
    return net


def powers(table, element, side, power):
    return [
        ("p", table, element, side, power.real, 0.1),
        ("q", table, element, side, power.imag, 0.1),
    ]


def leaving(net, buses):
    """What these buses take in all: Kirchhoff's law on pandapower's results."""
    total = complex(*net.res_bus.loc[buses, ["p_mw", "q_mvar"]].sum())
    for end in ("from", "to"):
        flows = net.res_line[net.line[f"{end}_bus"].isin(buses)]
        total += complex(flows[f"p_{end}_mw"].sum(), flows[f"q_{end}_mvar"].sum())
    return total


def every_reading(net):
    rows = papers.simulate_readings(net, noise=False, sigma_power=0.1)[COLUMNS].to_numpy().tolist()
    for table in EQUIPMENT:
        for element, result in net[f"res_{table}"].iterrows():
            rows += powers(table, element, None, complex(result.p_mw, result.q_mvar))
    beyond = {BUSBARS: [4, 5, 7], LINE_BAY: [5], LOAD_BAY: [6], THIRD: [2, 4, 5, 6]}
    flows = {switch: leaving(net, buses) for switch, buses in beyond.items()}
    flows[ON_A_LINE] = complex(*net.res_line.loc[0, ["p_to_mw", "q_to_mvar"]])
    for switch, flow in flows.items():
        rows += powers("switch", switch, None, flow) + powers("switch", switch, "to", -flow)
    return pd.DataFrame(rows, columns=COLUMNS)


@cache
def _solved():
    net = station()
    return net, every_reading(net)


@pytest.fixture
def metered():
    return deepcopy(_solved())


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=papers.InputWarning):
        return papers.estimate(*arguments, **options)


@pytest.mark.parametrize("method", ["robust", "wls", "lnr", "lav", "mixed"])
def test_all_agree_with_the_power_flow(metered, assert_power_flow, method):
    net, readings = metered
    result = papers.estimate(net, readings, method)
    assert_power_flow(result, net)
    assert result.measurements["used"].all()
    assert result.measurements["residual"].abs().max() < 1e-4
    assert np.allclose(result.buses[["p_mw", "q_mvar"]], net.res_bus[["p_mw", "q_mvar"]], atol=1e-4)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.floats(0.1, 0.9))
def test_any_choice_of_exact_readings_gives_the_truth_or_says_not(seed, share):
    net, readings = _solved()
    chosen = np.random.default_rng(seed).random(len(readings)) < share
    result = quietly(net, readings[chosen | (readings.index == 0)], unobservable="skip")
    known = result.buses["observable"]
    assert result.converged
    assert not result.measurements["bad"].any()
    assert np.allclose(result.buses["vm_pu"][known], net.res_bus["vm_pu"][known], atol=1e-6)
    assert np.allclose(result.buses["va_degree"][known], net.res_bus["va_degree"][known], atol=1e-4)


def test_equipment_alone_makes_the_grid_observable(metered, assert_power_flow):
    net, readings = metered
    equipment = readings[readings["element_type"].isin(EQUIPMENT)].copy()
    equipment.loc[1000] = ["v", "gen", 0, None, 1.01, 0.004]
    named = equipment["element_type"] == "load"
    equipment["element"] = equipment["element"].mask(named, equipment["element"].map(net.load.name))
    result = papers.estimate(net, equipment)
    assert_power_flow(result, net)
    assert result.buses["observable"].all()
    assert result.measurements["bus"][1000] == 1


def test_one_of_several_is_not_the_total(metered, rows, assert_power_flow):
    net, readings = metered
    some = readings.query("element_type == 'line' or measurement_type == 'v'")
    one = readings.loc[rows(readings, element_type="load", element=1)]
    with pytest.warns(papers.InputWarning, match="at bus 3 give no total|closed switches"):
        result = papers.estimate(net, pd.concat([some, one]))
    assert_power_flow(result, net)
    assert any("at bus 3 give no total" in note for note in result.warnings)
    assert result.measurements["critical"][one.index].all()
    assert result.buses["p_mw"][3] == pytest.approx(net.res_bus["p_mw"][3])


def test_a_generator_is_not_the_total_where_loads_are_unlisted(grid, added, assert_power_flow):
    net, readings = grid("case14")
    flows = readings.query("element_type != 'bus' or measurement_type == 'v'")
    net.load.drop(net.load.index, inplace=True)
    result = quietly(net, added(flows, ("p", "gen", 0, net.res_gen["p_mw"][0], 0.1, None)))
    assert_power_flow(result, net)
    assert not result.measurements["bad"].any()
    assert any("lists no loads" in note for note in result.warnings)


@pytest.mark.parametrize(
    ("table", "element"),
    [("gen", 0), ("load", 5), ("switch", BUSBARS), ("switch", LINE_BAY), ("switch", THIRD)],
)
def test_a_bad_one_is_named(metered, rows, noisy, table, element):
    net, readings = metered
    readings = noisy(readings)
    row = rows(readings, element_type=table, element=element)[0]
    readings.loc[row, "value"] += 5
    result = quietly(net, readings).measurements
    suspects = result[result["bad"] | (result["group"] > 0)]
    assert row in suspects.index
    assert result["bad"].sum() == 1
    # The two loads and sources of a bus cannot be told apart.
    assert set(suspects["bus"]) == {result["bus"][row]}


def test_sources_with_the_sign_of_loads_are_one_cause(grid):
    net, readings = grid("case30")
    readings = readings.query("element_type != 'bus' or measurement_type == 'v'")[COLUMNS]
    more = [
        row
        for table, sign in (("load", 1), ("gen", -1), ("ext_grid", -1))
        for element, result in net[f"res_{table}"].iterrows()
        for row in powers(table, element, None, sign * complex(result.p_mw, result.q_mvar))
    ]
    table = pd.DataFrame([*readings.to_numpy().tolist(), *more], columns=COLUMNS)
    assert quietly(net, table).causes["kind"].tolist() == ["sign"]


def test_a_coupler_stands_in_for_a_missing_meter(metered, rows, assert_power_flow):
    """Bus 1 is reached only by the balance of the busbar 2, whose other line is metered."""
    net, readings = metered
    kept = [
        *rows(readings, measurement_type="v", element=0),
        *rows(readings, element_type="line", element=[2, 3, 4], side="from"),
        *rows(readings, element_type="load", element=[3, 5]),
    ]
    coupler = rows(readings, element_type="switch", element=BUSBARS, side="to")
    with pytest.raises(papers.UnobservableError):
        quietly(net, readings.loc[kept], zero_injection="none")
    result = quietly(net, readings.loc[[*kept, *coupler]], zero_injection="none")
    assert_power_flow(result, net)
    assert result.buses["observable"].all()


def test_couplers_divide_unmetered_loads(metered):
    net, readings = metered
    kept = readings.query("element_type in ('line', 'switch') or measurement_type == 'v'")
    result = papers.estimate(net, kept)
    assert not result.warnings
    assert np.allclose(result.buses["p_mw"], net.res_bus["p_mw"], atol=1e-4)


def test_the_current_of_a_bay_is_that_of_its_line(metered, added):
    net, readings = metered
    amperes = net.res_line["i_from_ka"][5]
    result = papers.estimate(net, added(readings, ("i", "switch", LINE_BAY, amperes, 0.01, None)))
    assert result.measurements["estimate"].iloc[-1] == pytest.approx(amperes)


@pytest.mark.parametrize(
    ("change", "reading", "cause"),
    [
        (lambda net: pp.create_switch(net, 2, 7, "b"), ("p", "switch", BUSBARS), "bypass"),
        (lambda net: pp.create_switch(net, 2, 3, "b", False), ("p", "switch", 5), "switched off"),
        (lambda net: None, ("i", "switch", BUSBARS), "one branch alone"),
        (lambda net: None, ("i", "load", 0), "not by its current"),
        (lambda net: pp.create_load(net, 1, 5, in_service=False), ("p", "load", 6), "out of serv"),
        (lambda net: pp.create_ward(net, 1, 0, 0, 1e-9, 0), ("p", "ward", 1), "shunt"),
    ],
)
def test_what_cannot_be_used_says_why(metered, added, assert_power_flow, change, reading, cause):
    net, readings = metered
    change(net)
    readings = added(readings.query("element_type in ('bus', 'line')"), (*reading, 0.0, 0.1, None))
    with pytest.warns(papers.InputWarning, match=f"row {len(readings) - 1} left out: .*{cause}"):
        result = papers.estimate(net, readings)
    assert_power_flow(result, net)
    assert not result.measurements["used"].iloc[-1]
    assert np.isnan(result.measurements["estimate"].iloc[-1])


@pytest.mark.parametrize("stored_open", [True, False])
def test_a_metered_coupler_in_the_wrong_position_is_named(noisy, stored_open):
    real, stored = (station([BUSBARS] * (stored_open != each)) for each in (True, False))
    readings = every_reading(real).query(f"element_type != 'switch' or element == {BUSBARS}")
    result = quietly(stored, noisy(readings))
    first = result.causes.iloc[0]
    assert (first["kind"], first["element_type"], first["element"]) == ("status", "switch", BUSBARS)
    assert len(result.causes) == 1
    assert result.measurements["used"].all()


@pytest.mark.parametrize("line", [4, 6, 7, 8])
def test_metered_couplers_help_to_name_an_open_line(metered, noisy, line):
    stored, real = metered[0], deepcopy(metered[0])
    real.line.loc[line, "in_service"] = False
    solve_power_flow(real)
    causes = quietly(stored, noisy(every_reading(real))).causes
    assert causes[["kind", "element"]].to_numpy().tolist() == [["status", line]]


@pytest.mark.parametrize("method", ["robust", "row-sparse"])
def test_a_series_keeps_the_meters_of_one_bus_apart(metered, noisy, rows, method):
    net, readings = metered
    series = noisy(pd.concat([readings.assign(time=t) for t in range(5)], ignore_index=True))
    wrong = rows(series, measurement_type="p", element_type="load", element=5)
    series.loc[wrong, "value"] += 5
    result = quietly(net, series.sample(frac=1, random_state=0), method)
    assert set(result.measurements.query("bad and abs(estimated_error) > 1").index) == set(wrong)


def test_a_forecast_is_made_only_for_what_has_no_meter():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2, 0.1, 0.1, 0, 1)
    pp.create_load(net, 1, 3, 1)
    pp.create_sgen(net, 1, 50)
    readings = [("v", "bus", 0, None, 1.0, 0.004), *powers("sgen", 0, None, 2 + 0.25j)]
    result = quietly(net, pd.DataFrame(readings, columns=COLUMNS), unobservable="fill")
    assert result.pseudo_measurements["value"].tolist() == pytest.approx([3 - 2, 1 - 0.25])
    assert result.buses.loc[1, ["p_mw", "q_mvar"]].tolist() == pytest.approx([1, 0.75], abs=1e-4)


def test_a_large_network_metered_on_its_equipment(grid, assert_power_flow):
    net, readings = grid("case118")
    more = [
        row
        for table in ("load", "gen", "ext_grid")
        for element, result in net[f"res_{table}"].iterrows()
        for row in powers(table, element, None, complex(result.p_mw, result.q_mvar))
    ]
    voltages = readings.query("measurement_type == 'v'")[COLUMNS].to_numpy().tolist()
    result = papers.estimate(net, pd.DataFrame(voltages + more, columns=COLUMNS))
    assert_power_flow(result, net)
