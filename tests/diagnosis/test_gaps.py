"""Islands, meters to add, and the estimates of networks that are observable only in part."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import papers
from papers.contest.feeder_meters import feeder_readings
from papers.errors import InputWarning
from papers.estimators.methods import METHODS
from papers.grid.cases import solve_power_flow

pytestmark = pytest.mark.filterwarnings("ignore::papers.errors.InputWarning")
PLACE = ["measurement_type", "element_type", "element", "side"]
thinned = given(seed=st.integers(0, 10**6), share=st.sampled_from([0.1, 0.2, 0.35]))
few_examples = settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_right_or_missing(result, net, tolerance=1e-5):
    assert result.converged, result.message
    lines = result.branches.query("element_type == 'line'").set_index("element")
    # Of buses that a switch joins, one may show the power of both.
    joined = net.switch.query("et == 'b'")[["bus", "element"]].to_numpy().ravel()
    for found, truth in ((result.buses.drop(joined), net.res_bus), (lines, net.res_line)):
        for column in found.columns.intersection(truth.columns):
            gap = (found[column] - truth[column]).abs()
            assert not gap.max() > tolerance * (1 if column == "vm_pu" else 1e3), column


@pytest.fixture
def spur(grid, rows):
    """Return case14 with two unmetered buses in a row behind bus 9, and the other readings."""
    net, _ = grid("case14")
    for start, load in ((9, 4), (14, 6)):
        end = pp.create_bus(net, net.bus.vn_kv[9])
        ohms = net.bus.vn_kv[9] ** 2 / 100
        pp.create_line_from_parameters(net, start, end, 1, 0.05 * ohms, 0.2 * ohms, 0, 1)
        pp.create_load(net, end, 2 * load, load / 2, scaling=0.5)
    solve_power_flow(net)
    readings = papers.simulate_readings(net, noise=False)
    dark = rows(readings, element_type="bus", element=[9, 14, 15])
    dark = dark.union(rows(readings, element_type="line", element=net.line.index[-2:]))
    return net, readings.drop(dark)


def test_the_refusal_names_the_other_choices(spur):
    with pytest.raises(papers.UnobservableError, match=r'buses 14, 15: .*"skip".*"fill"'):
        papers.estimate(*spur)
    with pytest.raises(papers.InputError, match="did you mean 'skip'"):
        papers.estimate(*spur, unobservable="skipp")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("choice", ["skip", "fill"])
def test_the_rest_is_estimated_and_its_bad_meter_found(spur, rows, method, choice):
    net, readings = spur
    [wrong] = rows(readings, name="P line 3 from")
    flagging = METHODS[method].flags_readings
    readings.loc[wrong, "value"] += 20 * flagging
    with pytest.warns(InputWarning, match="buses 14, 15"):
        result = papers.estimate(net, readings, method, unobservable=choice)
    assert_right_or_missing(result, net, 1e-3)
    assert result.measurements.query("bad").index.tolist() == [wrong] * flagging
    buses, status = result.buses, {"skip": "unobservable", "fill": "filled"}[choice]
    assert buses["status"].tolist() == ["observable"] * 14 + [status] * 2
    assert buses["observable"].tolist() == [True] * 14 + [False] * 2
    assert buses["vm_pu"].isna().sum() == 2 * (choice == "skip")
    assert buses["p_mw"].isna().sum() == 3 * (choice == "skip")
    assert f"{status} buses: 2 (14, 15)" in result.summary()
    assert len(result.meters_to_add) == 4


def test_forecasts_are_declared_as_readings(spur, assert_power_flow):
    net, readings = spur
    forecasts = papers.estimate(net, readings, unobservable="fill").pseudo_measurements
    assert forecasts["value"].tolist() == [4, 1, 6, 1.5]
    assert_power_flow(
        papers.estimate(net, pd.concat([readings, forecasts], ignore_index=True)), net
    )


@pytest.mark.parametrize("stale", [0.6, 1.6])
def test_stale_forecasts_widen_the_gap_and_leave_the_rest(spur, stale):
    net, readings = spur
    net.load["scaling"] *= stale
    skipped, filled = (papers.estimate(net, readings, unobservable=c) for c in ("skip", "fill"))
    columns = ["vm_pu", "va_degree", "vm_std_pu", "va_std_degree"]
    pd.testing.assert_frame_equal(filled.buses[columns][:14], skipped.buses[columns][:14])
    pd.testing.assert_frame_equal(filled.snapshots, skipped.snapshots)
    error = (filled.buses["va_degree"] - net.res_bus["va_degree"]).abs()[15]
    assert 3 * filled.buses["va_std_degree"][9] < error < 2 * filled.buses["va_std_degree"][15]


def test_stale_forecasts_never_condemn_the_substations_meter(feeder, rows):
    net = feeder("city")
    every = papers.simulate_readings(net, noise=False)
    station = rows(every, element_type="trafo", side="lv")
    station = station.union(rows(every, measurement_type="v", element=net.trafo["lv_bus"]))
    net.load["scaling"] *= 3
    with pytest.warns(InputWarning, match="forecasts and the readings disagree"):
        result = papers.estimate(net, every.loc[station], unobservable="fill")
    assert not result.measurements["bad"].any()
    assert (
        (result.buses["vm_pu"] - net.res_bus["vm_pu"]).abs() < 4 * result.buses["vm_std_pu"]
    ).all()


def test_forecasts_sharpen_a_bus_that_the_readings_barely_determine(feeder, rows):
    net = feeder("cigre")
    readings = feeder_readings(net)
    few = readings.drop(rows(readings, element_type="bus", element=[9, 10, 11]))
    whole, skipped, filled = (
        papers.estimate(net, table, unobservable=choice).buses["vm_std_pu"]
        for table, choice in ((readings, "raise"), (few, "skip"), (few, "fill"))
    )
    assert skipped[9] > 5 * whole[9]
    np.testing.assert_allclose(filled, whole, rtol=0.2)


def test_a_file_that_is_far_off_where_it_can_be_checked_is_doubted_in_the_gap(spur):
    net, readings = spur
    net.load["scaling"] /= 10
    buses = papers.estimate(net, readings, unobservable="fill").buses
    assert abs(buses["va_degree"][15] - net.res_bus.va_degree[15]) < 3 * buses["va_std_degree"][15]


@pytest.mark.parametrize(
    "emptied", [lambda loads: loads[:0], lambda loads: loads.assign(scaling=0)]
)
def test_a_file_without_loads_has_nothing_to_fill_with(spur, emptied):
    net, readings = spur
    net.load = emptied(net.load)
    result = papers.estimate(net, readings, unobservable="fill")
    assert result.buses["status"][15] == "unobservable"


def test_an_island_away_from_the_reference_has_magnitudes_and_flows(grid, rows):
    net, readings = grid("substation")
    pp.create_load(net, 70, 0)
    cut = rows(readings, element_type="trafo").union(
        rows(readings, element_type="bus", element=[70, 9])
    )
    result = papers.estimate(net, readings.drop(cut), unobservable="skip")
    assert_right_or_missing(result, net)
    away = result.buses.query("status == 'magnitude only'")
    assert away.index.tolist() == [9, 10**7, 12]
    assert away[["vm_pu", "va_degree"]].count().tolist() == [3, 0]
    islands = papers.observability(net, readings.drop(cut)).islands
    assert islands.to_dict() == {
        70: 0,
        3: 0,
        41: 0,
        42: 0,
        9: 1,
        10**7: 1,
        12: 1,
        15: 0,
        8: 0,
        5: -1,
    }


@pytest.mark.parametrize("name", ["case30", "substation"])
@few_examples
@thinned
def test_what_thin_metering_gives_is_right(grid, name, seed, share):
    net, every = grid(name)
    few = every.sample(frac=share, random_state=seed)
    skipped = papers.estimate(net, few, unobservable="skip")
    assert_right_or_missing(skipped, net)
    assert not (skipped.measurements["estimate"] - few["value"]).abs().max() > 1e-3
    filled = papers.estimate(net, few, unobservable="fill")
    assert_right_or_missing(filled, net)
    assert filled.buses["vm_pu"].count() == net.res_bus["vm_pu"].count()


@pytest.mark.parametrize("name", ["case30", "substation"])
@few_examples
@thinned
def test_the_advice_is_enough_and_none_of_it_spare(grid, assert_power_flow, name, seed, share):
    net, every = grid(name)
    prepared, few = papers.prepare(net), every.sample(frac=share, random_state=seed)
    seen = prepared.observability(few)
    new = every.merge(seen.meters_to_add[PLACE])
    assert len(new) == len(seen.meters_to_add)
    assert seen.observable == new.empty
    both = pd.concat([new, few], ignore_index=True)
    result = prepared.estimate(both)
    assert_power_flow(result, net)
    assert result.buses["observable"].equals(net.bus["in_service"].rename("observable"))
    assert not any(prepared.observability(both.drop(row)).observable for row in new.index[:6])


@pytest.mark.parametrize(("timed", "lacking"), [(False, ["p", "q"] * 2), (True, [])])
def test_current_phasors_count_only_beside_an_absolute_angle(spur, added, timed, lacking):
    net, readings = spur
    new = [("va", "bus", 0, net.res_bus.va_degree[0], 0.01, None)] * timed
    for line, flow in net.res_line[-2:].iterrows():
        angle = flow.va_from_degree - np.degrees(np.arctan2(flow.q_from_mvar, flow.p_from_mw))
        new += [("i", "line", line, flow.i_from_ka, flow.i_from_ka / 100, "from")]
        new += [("ia", "line", line, angle, 0.1, "from")]
    result = papers.estimate(net, added(readings, *new), unobservable="skip")
    assert_right_or_missing(result, net)
    assert result.buses["observable"].sum() == 14 + 2 * timed
    assert result.meters_to_add["measurement_type"].tolist() == lacking


def test_joined_buses_that_no_reading_tells_apart_are_named(grid, rows):
    net, readings = grid("substation")
    with pytest.warns(InputWarning, match="join buses 41, 42, and no reading divides"):
        result = papers.estimate(
            net, readings.drop(rows(readings, element_type="bus", element=[41, 42]))
        )
    assert result.buses["p_mw"][[41, 42]].sum() == pytest.approx(13)


def test_with_no_meters_the_advice_is_one_for_each_unknown(grid):
    net, readings = grid("case14")
    seen = papers.observability(net, readings[:0], zero_injection="none")
    counts = seen.meters_to_add["measurement_type"].value_counts().to_dict()
    assert counts == {"p": 13, "q": 13, "v": 1}
    assert repr(seen) == "not observable: 14 islands; meters to add: 27"


def test_an_angle_that_only_a_reactive_power_gives_is_not_called_observable(grid, rows):
    net, readings = grid("case30")
    beside = rows(readings, element_type="bus", element=[24, 25])
    spur = rows(readings, element_type="line", element=net.line.index[net.line["to_bus"] == 25])
    pp.create_load(net, 24, 0)
    readings = readings.drop(rows(readings.loc[beside.union(spur)], measurement_type="p"))
    assert papers.observability(net, readings).meters_to_add["measurement_type"].tolist() == ["p"]
    with pytest.warns(InputWarning, match="another state may fit as well.* bus 25"):
        assert papers.estimate(net, readings).buses["status"][25] == "not unique"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_barely_observable_network_does_not_end_at_collapsed_voltages(
    grid, assert_power_flow, seed
):
    net, every = grid("case118")
    few = every.sample(frac=0.2, random_state=seed)
    new = every.merge(papers.observability(net, few).meters_to_add[PLACE])
    assert_power_flow(papers.estimate(net, pd.concat([few, new], ignore_index=True)), net, 1e-5)


@pytest.mark.parametrize("method", ["robust", "lav", "row-sparse"])
@pytest.mark.parametrize("choice", ["skip", "fill"])
def test_a_dark_snapshot_costs_only_itself(grid, assert_power_flow, method, choice):
    net, readings = grid("case14")
    parts = {"a": readings, "b": readings.assign(value=np.nan), "c": readings[:2], "d": readings}
    series = pd.concat([part.assign(time=time) for time, part in parts.items()], ignore_index=True)
    result = papers.estimate(net, series, method, unobservable=choice)
    for time in "ad":
        assert_power_flow(result.at(time), net)
        assert result.at(time).meters_to_add.empty
        assert not any("buses" in note for note in result.at(time).warnings)
    assert_right_or_missing(result.at("b"), net)
    assert not result.at("b").buses["observable"].any()
    assert result.at("b").buses["vm_pu"].count() == 14 * (choice == "fill")
    assert "passed in 2 of 4, impossible in 2" in result.summary()
    assert repr(papers.observability(net, series)) == "not observable at the times b, c"
