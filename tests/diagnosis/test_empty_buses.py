"""An empty bus injects nothing, unless the file cannot know or the readings show otherwise."""

import numpy as np
import pandapower as pp
import pytest

import papers
from papers.diagnosis import problem
from papers.diagnosis.hypotheses import injections
from papers.errors import InputWarning
from papers.estimators.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error::papers.errors.InputWarning")
EMPTY_IN_CASE30 = [4, 5, 8, 10, 24, 27]


@pytest.fixture
def unread(grid, rows):
    """Return case30 without the loads at ``buses``, and no injection reading at any empty bus."""

    def make(buses=()):
        net, readings = grid("case30")
        net.load = net.load[~net.load["bus"].isin(buses)]
        empty = [*EMPTY_IN_CASE30, *buses]
        gone = rows(readings, measurement_type=["p", "q"], element_type="bus", element=empty)
        return net, readings.drop(gone)

    return make


def held(result):
    return result.buses.index[result.buses["zero_injection"]].tolist()


def test_empty_buses_are_held_and_counted(unread, noisy):
    net, readings = unread()
    result = papers.estimate(net, noisy(readings))
    assert held(result) == EMPTY_IN_CASE30
    assert result.buses.loc[[5, 8, 10], "p_mw"].abs().max() < 1e-8
    assert "zero injections: 6" in result.summary()
    assert result.snapshots["degrees_of_freedom"][0] == len(readings) + 2 * 6 - 59


def test_a_metered_empty_bus_is_left_to_its_meters(grid, noisy):
    net, readings = grid("case30")
    result = papers.estimate(net, noisy(readings))
    assert held(result) == []
    assert "zero injections" not in result.summary()


def test_a_file_without_loads_says_nothing(unread, assert_power_flow):
    net, readings = unread()
    net.load = net.load.iloc[:0]
    result = papers.estimate(net, readings)
    assert held(result) == []
    assert_power_flow(result, net)


@pytest.mark.parametrize("method", METHODS)
def test_a_load_that_the_file_lacks_is_believed(unread, assert_power_flow, method):
    net, readings = unread([20])
    with pytest.warns(InputWarning, match="show an injection at bus 20,"):
        result = papers.estimate(net, readings, method)
    assert_power_flow(result, net)
    assert held(result) == EMPTY_IN_CASE30
    assert not result.measurements["bad"].any()


def test_the_linear_screen_of_large_networks_lets_it_through(
    unread, assert_power_flow, monkeypatch
):
    monkeypatch.setattr(injections, "MANY_ROWS", 0)
    net, readings = unread([6])
    with pytest.warns(InputWarning, match="show an injection at bus 6,"):
        assert_power_flow(papers.estimate(net, readings[readings["side"] != "to"]), net)


def test_many_such_loads_are_believed_with_flows_read_at_one_end(unread, assert_power_flow):
    net, readings = unread([2, 3, 6, 7, 9, 11, 13, 14, 15, 16, 17, 18, 19, 20])
    with pytest.warns(InputWarning, match="show an injection at buses 2, 3, 6"):
        assert_power_flow(papers.estimate(net, readings[readings["side"] != "to"]), net)


def test_an_empty_bus_is_not_left_at_zero_volts(grid, rows, monkeypatch, assert_power_flow):
    """Zero volts meet the constraints too, and a poor start can end there."""
    net, readings = grid("case30")
    spur = net.line.index[net.line["to_bus"] == 10]
    readings = readings.drop(rows(readings, element_type="line", element=spur))
    readings = readings.drop(rows(readings, element_type="bus", element=[8, 10]))
    pp.create_load(net, 8, 0)
    ordinary = problem.first_guess

    def collapsed(*arguments):
        x = ordinary(*arguments)
        x[29 + 10] = 0.01
        return x

    monkeypatch.setattr(problem, "first_guess", collapsed)
    assert_power_flow(papers.estimate(net, readings), net)


def test_a_choice_of_the_user_never_yields(unread):
    net, readings = unread([20])
    result = papers.estimate(net, readings, "wls", zero_injection=[20])
    assert abs(result.buses["p_mw"][20]) < 1e-8
    assert not result.chi_square_passed


def test_a_bad_meter_beside_an_empty_bus_is_no_load(unread, noisy):
    net, readings = unread()
    grid, readings = papers.prepare(net), noisy(readings)
    lines = net.line.index[net.line[["from_bus", "to_bus"]].isin([5, 8]).any(axis=1)]
    for row in readings.query("element_type == 'line' and element in @lines").index[::4]:
        error = 30 * readings["std_dev"] * (readings.index == row)
        result = grid.estimate(readings.assign(value=readings["value"] + error))
        assert result.measurements.query("bad").index.tolist() == [row], lines
        assert held(result) == EMPTY_IN_CASE30


def test_where_a_meter_and_a_load_explain_alike_both_are_named(grid, rows):
    net, readings = grid("case14")
    spur = rows(readings, element_type="trafo", element=3)
    [alone] = rows(readings.loc[spur], measurement_type="p", side="hv")
    at_buses = rows(readings, measurement_type=["p", "q"], element_type="bus", element=[6, 7])
    readings = readings.drop(spur.union(at_buses).drop(alone))
    readings.loc[alone, "value"] += 15
    with pytest.warns(InputWarning, match="injection at bus 6.*a bad meter at bus 6 fits as well"):
        buses = papers.estimate(net, readings).buses
    assert np.abs(buses["va_degree"][7] - net.res_bus.va_degree[7]) < 3 * buses["va_std_degree"][7]
