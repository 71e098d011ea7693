"""Every kind of reading is used, left out with a warning, or refused by row and column."""

import numpy as np
import pandas as pd
import pytest

import papers
from papers.errors import InputWarning
from papers.estimators.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error::papers.errors.InputWarning")


def phasors(net, turn=0.0):
    """Return v and va at every bus, and i and ia at both ends of the branches that carry load."""
    buses = net.res_bus.dropna(subset="vm_pu")
    new = [("v", "bus", bus, value, 0.002, None) for bus, value in buses.vm_pu.items()]
    degrees = (buses.va_degree + turn + 180) % 360 - 180
    new += [("va", "bus", bus, value, 0.05, None) for bus, value in degrees.items()]
    for kind, sides in {"line": "from to", "trafo": "hv lv", "trafo3w": "hv mv lv"}.items():
        for side in sides.split():
            for element, flow in net[f"res_{kind}"].iterrows():
                if abs(power := flow[f"p_{side}_mw"] + 1j * flow[f"q_{side}_mvar"]) > 0.5:
                    angle = flow[f"va_{side}_degree"] + turn - np.angle(power, deg=True)
                    current = flow[f"i_{side}_ka"]
                    new += [("i", kind, element, current, current / 100, side)]
                    new += [("ia", kind, element, angle, 0.2, side)]
    return new


def test_sides_as_buses_and_elements_as_names(grid, noisy):
    net, readings = grid("substation")
    readings = noisy(readings)
    spelt = readings.astype({"element": object})
    for row, reading in readings[readings["element_type"] != "bus"].iterrows():
        bus = net[reading.element_type].at[reading.element, f"{reading.side}_bus"]
        spelt.loc[row, "side"] = [bus, float(bus), f"bus  {bus}", reading.side.upper()][row % 4]
        if reading.element_type == "line":
            spelt.loc[row, "element"] = f"L{reading.element}"
    spelt["measurement_type"] = " " + spelt["measurement_type"].str.upper()
    spelt["value"] = spelt["value"].map(repr)
    pd.testing.assert_frame_equal(
        papers.estimate(net, spelt).measurements, papers.estimate(net, readings).measurements
    )


def test_text_is_a_name_and_a_number_is_an_index(grid, added):
    net, readings = grid("case14")
    extra = added(readings, ("v", "bus", "3", 1.01, 0.1, None), ("v", "bus", 3, 1.01, 0.1, None))
    assert papers.estimate(net, extra).measurements["element"].iloc[-2:].tolist() == [2, 3]
    with pytest.raises(papers.InputError, match="no bus named '0'"):
        papers.estimate(net, added(readings, ("v", "bus", "0", 1.0, 0.1, None)))
    net.bus["name"] = "3"
    with pytest.raises(papers.InputError, match="names more than one bus"):
        papers.estimate(net, extra)


@pytest.mark.parametrize("kinds", ["va", "ia", "i ia va"])
@pytest.mark.parametrize("turn", [0, 170, -95])
def test_angle_readings_move_the_reference(grid, added, assert_power_flow, kinds, turn):
    net, readings = grid("substation")
    readings = added(readings, *(row for row in phasors(net, turn) if row[0] in kinds.split()))
    result = papers.estimate(net, readings)
    net.res_bus["va_degree"] = (net.res_bus["va_degree"] + turn + 180) % 360 - 180
    assert_power_flow(result, net)
    assert result.objective < 1e-6
    assert result.buses["va_std_degree"][3] > 0


def test_phasor_units_alone(grid, added, assert_power_flow):
    net, readings = grid("case14")
    new = [row for row in phasors(net) if row[1] != "bus" or row[2] in (1, 8)]
    assert_power_flow(papers.estimate(net, added(readings.iloc[:0], *new), "wls"), net)


@pytest.mark.parametrize("name", ["case14", "substation"])
@pytest.mark.parametrize("method", METHODS)
def test_noisy_currents_with_one_bad(grid, added, noisy, rows, name, method):
    net, readings = grid(name)
    readings = noisy(added(readings, *phasors(net)))
    wrong = rows(readings, measurement_type="i")[0]
    readings.loc[wrong, "value"] *= 1.5
    result = papers.estimate(net, readings, method)
    assert result.converged, result.message
    assert result.measurements["normalized_residual"].idxmax() == wrong
    assert result.measurements["bad"][wrong] == METHODS[method].flags_readings


@pytest.mark.parametrize("method", ["wls", "robust"])
@pytest.mark.parametrize("value", [0.0, 0.002, -0.002])
@pytest.mark.slow
def test_a_current_reading_on_a_branch_without_load(grid, added, noisy, method, value):
    net, _ = grid("substation")
    net.load.loc[net.load.bus == 8, "in_service"] = False
    readings = noisy(papers.simulate_readings(net, noise=False))
    result = papers.estimate(net, added(readings, ("i", "trafo3w", 21, value, 0.001, "lv")), method)
    assert result.converged, result.message
    assert result.measurements["estimate"].iloc[-1] < 0.004


def test_a_dead_current_meter_does_not_capture_the_start(grid, added, rows, assert_power_flow):
    net, readings = grid("case14")
    readings = added(readings.iloc[::2], *phasors(net))
    prepared = papers.prepare(net)
    for dead in rows(readings, measurement_type="i")[::5]:
        result = prepared.estimate(
            readings.assign(value=readings["value"].mask(readings.index == dead, 0))
        )
        assert_power_flow(result, net)
        assert result.measurements["bad"][dead]


@pytest.mark.parametrize("empty", [np.nan, None, "", " ", pd.NA])
def test_an_empty_value_is_left_out_with_a_warning(grid, assert_power_flow, empty):
    net, readings = grid("case14")
    readings = readings.astype({"value": object}).rename(index=lambda i: f"m{i}")
    readings.loc["m3", "value"] = empty
    with pytest.warns(InputWarning, match="row m3 left out: the value is empty"):
        result = papers.estimate(net, readings, "wls")
    assert_power_flow(result, net)
    assert result.measurements.index[~result.measurements["used"]].tolist() == ["m3"]
    assert result.measurements["estimate"]["m3"] == pytest.approx(net.res_bus.vm_pu[3])


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        (("p", "bus", 1, 1.0, -0.1, None), "std_dev: -0.1 is negative"),
        (("p", "bus", 1, 1.0, None, None), "std_dev: it is empty"),
        (("p", "bus", 1, "1,5", 0.1, None), "value: '1,5' is not a number"),
        (("p", "bus", 1, np.inf, 0.1, None), "value: inf is out of range"),
        (("p", "shunt", 0, 1.0, 0.1, None), "element_type: a reading on a shunt"),
        (("p", "load", 99, 1.0, 0.1, None), "element: the network has no load 99"),
        (("p", "storage", 0, 1.0, 0.1, None), "element: the network has no storage 0"),
        (("p", "lines", 1, 1.0, 0.1, "to"), "element_type: .*did you mean 'line'"),
        (("f", "bus", 1, 50.0, 0.1, None), "measurement_type: unknown"),
        (("i", "bus", 1, 1.0, 0.1, None), "measurement_type: a current"),
        (("v", "line", 1, 1.0, 0.1, "to"), "measurement_type: a voltage"),
        (("p", "bus", 99, 1.0, 0.1, None), "element: the network has no bus 99"),
        (("p", "bus", 1.5, 1.0, 0.1, None), "element: the network has no bus"),
        (("p", "bus", None, 1.0, 0.1, None), "element: it is empty"),
        (("p", "trafo3w", 0, 1.0, 0.1, "hv"), "element: the network has no trafo3w 0"),
        (("p", "line", 0, 1.0, 0.1, None), "side: it is empty"),
        (("p", "line", 0, 1.0, 0.1, "hv"), "side: a line takes from, to"),
        (("p", "line", 0, 1.0, 0.1, 9), "side: bus 9 is no end"),
    ],
)
def test_nonsense_is_refused_by_row_and_column(grid, added, reading, message):
    net, readings = grid("case14")
    with pytest.raises(papers.InputError, match=f"row 122, column {message}"):
        papers.estimate(net, added(readings, reading))


def test_bad_arguments_are_named(grid):
    net, readings = grid("case14")
    for arguments, message in [
        ({}, "there are no readings"),
        ({"measurements": readings.drop(columns="std_dev")}, "no column std_dev"),
        ({"measurements": "readings.csv"}, "must be a DataFrame"),
        ({"measurements": readings, "method": "robuts"}, "did you mean 'robust'"),
        ({"measurements": readings, "alpha": 5}, "alpha is 5"),
    ]:
        with pytest.raises(papers.InputError, match=message):
            papers.estimate(net, **arguments)


@pytest.mark.parametrize(
    "wrong",
    [{"bad": -1}, {"bad": 1.5}, {"bad": 999}, {"snapshots": 0}, {"seed": -1}, {"error_size": 3}],
)
def test_simulation_names_a_bad_parameter(grid, wrong):
    with pytest.raises(papers.InputError, match=f"^{next(iter(wrong))} is"):
        papers.simulate_readings(grid("case14")[0], **wrong)
