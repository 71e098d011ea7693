"""Plant errors, and check which meters are named and what state comes back."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import papers
from papers.errors import InputWarning
from papers.estimators.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error::papers.errors.InputWarning")
FLAGGING = [name for name, method in METHODS.items() if method.flags_readings]


def flagged(result):
    return result.measurements.index[result.measurements["bad"]].tolist()


def spur_metered_by(grid, rows, sides):
    """Return case14 with the P of its only spur metered at these sides alone."""
    net, readings = grid("case14")
    spur = net.trafo.index[net.trafo.lv_bus == 7]
    flows = rows(readings, element_type="trafo", element=spur)
    kept = rows(readings.loc[flows], measurement_type="p", side=sides)
    unwanted = flows.difference(kept).union(
        rows(readings, measurement_type=["p", "q"], element_type="bus", element=[6, 7])
    )
    pp.create_load(net, 6, 0)  # Or else its zero injection would check the spur.
    return net, readings.drop(unwanted), kept


def test_planted_errors_are_found_and_measured(grid):
    net, _ = grid("substation")
    readings = papers.simulate_readings(net, bad=4, seed=3)
    result = papers.estimate(net, readings)
    table, wrong = result.measurements, readings["gross_error"] != 0
    assert flagged(result) == readings.index[wrong].tolist()
    np.testing.assert_allclose(table["estimated_error"][wrong], readings["gross_error"][wrong], 0.3)
    scaled = (table["value"] - table["estimate"]) / table["std_dev"]
    assert result.objective == pytest.approx((scaled[~wrong] ** 2).sum())
    assert result.chi_square_passed
    assert "bad readings: 4" in result.summary()
    assert "FAILED" in papers.estimate(net, readings, "wls").summary()


def test_a_flagged_reading_keeps_its_statistics(grid):
    net, _ = grid("case14")
    readings = papers.simulate_readings(net, bad=1)
    robust, plain = papers.estimate(net, readings), papers.estimate(net, readings, "wls")
    for column in ("normalized_residual", "innovation_index", "estimated_error"):
        before, after = (r.measurements[column][flagged(robust)] for r in (plain, robust))
        np.testing.assert_allclose(after, before, rtol=0.02)


@pytest.mark.parametrize("method", FLAGGING)
def test_of_two_meters_on_one_quantity_only_the_bad_one_is_flagged(grid, added, method):
    net, readings = grid("case14")
    readings = added(readings, ("p", "line", 3, net.res_line.p_from_mw[3] + 20, 0.6, "from"))
    assert flagged(papers.estimate(net, readings, method)) == [122]


@pytest.mark.parametrize("factor", [1e3, -1e3, 1e9])
def test_robust_survives_a_wrong_unit(grid, assert_power_flow, factor):
    net, readings = grid("substation")
    prepared = papers.prepare(net)
    sizeable = readings[(readings["value"].abs() > readings["std_dev"])]
    for row in sizeable.index[~sizeable["element"].isin([41, 42])][::3]:
        wrong = readings.copy()
        wrong.loc[row, "value"] *= factor
        result = prepared.estimate(wrong)
        assert flagged(result) == [row]
        assert_power_flow(result, net)


@pytest.mark.parametrize("method", METHODS)
def test_a_critical_reading_is_marked_and_never_flagged(grid, rows, method):
    net, readings, [alone] = spur_metered_by(grid, rows, ["hv"])
    readings.loc[alone, "value"] += 15
    result = papers.estimate(net, readings, method)
    assert result.measurements["critical"][alone]
    assert result.measurements["innovation_index"][alone] == 0
    assert flagged(result) == []


@pytest.mark.parametrize("method", ["robust", "lnr", "row-sparse"])
def test_a_critical_pair_is_named_and_widens_the_deviation(grid, rows, method):
    net, readings, pair = spur_metered_by(grid, rows, ["hv", "lv"])
    calm = papers.estimate(net, readings, method).buses["va_std_degree"]
    readings.loc[pair[0], "value"] += 15
    result = papers.estimate(net, readings, method)
    assert result.ambiguous == (tuple(pair),)
    assert result.measurements["group"][pair].tolist() == [1, 1]
    assert "cannot tell which" in result.summary()
    spread = result.buses["va_std_degree"]
    assert spread[7] > 5 * calm[7]
    assert spread[3] == pytest.approx(calm[3], rel=0.05)
    assert abs(result.buses["va_degree"][7] - net.res_bus.va_degree[7]) < 3 * spread[7]


@pytest.mark.slow
def test_standard_deviations_match_the_scatter(grid, noisy):
    net, readings = grid("case14")
    many = noisy(pd.concat([readings.assign(time=t) for t in range(150)], ignore_index=True))
    buses = papers.estimate(net, many, "wls").buses.groupby(level=1)
    np.testing.assert_allclose(buses["vm_pu"].std(), buses["vm_std_pu"].mean(), rtol=0.2)
    np.testing.assert_allclose(buses["va_degree"].std(), buses["va_std_degree"].mean(), rtol=0.2)


@pytest.mark.parametrize("method", ["wls", "robust"])
def test_no_convergence_is_said_plainly(grid, added, method):
    net, readings = grid("case14")
    readings = added(readings, ("v", "bus", 4, 1.0, 0, None), ("v", "bus", 4, 1.05, 0, None))
    result = papers.estimate(net, readings, method)
    assert not result.converged
    assert not result.chi_square_passed
    assert "contradict" in result.message
    assert "row 123 (exact, but not met)" in result.message
    assert "DID NOT CONVERGE" in result.summary()


def test_each_snapshot_equals_its_own_estimate(grid):
    net, _ = grid("substation")
    readings = papers.simulate_readings(net, bad=2, snapshots=3).sample(frac=0.97, random_state=0)
    readings["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(readings["time"], "h")
    prepared = papers.prepare(net)
    result = prepared.estimate(readings)
    assert result.times == sorted(set(readings["time"]))
    assert result.measurements.index.equals(readings.index)
    for time, part in readings.groupby("time"):
        alone = prepared.estimate(part.drop(columns="time"))
        for table in ("buses", "branches", "measurements", "snapshots"):
            pd.testing.assert_frame_equal(getattr(result.at(time), table), getattr(alone, table))
    with pytest.raises(papers.InputError, match="no snapshot has the time"):
        result.at("noon")


@pytest.mark.slow
def test_row_sparse_finds_together_what_no_snapshot_shows(grid):
    net, _ = grid("case14")
    readings = papers.simulate_readings(net, bad=10, snapshots=30, error_size=(4, 4))
    readings = readings.sample(frac=0.98, random_state=0)
    wrong = readings["gross_error"] != 0
    together = papers.estimate(net, readings, "row-sparse").measurements["bad"]
    alone = papers.estimate(net, readings, "robust").measurements["bad"]
    assert together[wrong].mean() > 0.8 > alone[wrong].mean()
    assert not together[~wrong].any()


def test_a_failing_snapshot_is_named(grid):
    net, readings = grid("case14")
    both = pd.concat([readings.assign(time="a"), readings.iloc[:14].assign(time="b")])
    with pytest.raises(papers.UnobservableError, match="at time b"):
        papers.estimate(net, both)
    with pytest.raises(papers.InputError, match=r"row 0 \(V bus 0\), column time: it is empty"):
        papers.estimate(net, both.replace({"time": {"b": None}}))


def test_a_wrong_sign_convention_is_pointed_out(grid, rows):
    net, readings = grid("case14")
    readings.loc[rows(readings, measurement_type="p", element_type="bus"), "value"] *= -1
    with pytest.warns(InputWarning, match="of the 14 p readings on buses are flagged"):
        papers.estimate(net, readings, trust_network=True)


def test_an_absurd_voltage_is_pointed_out(grid, rows):
    net, readings, _ = spur_metered_by(grid, rows, ["hv"])
    readings.loc[rows(readings, measurement_type="v", element=7), "value"] *= 12
    with pytest.warns(InputWarning, match="outside 0.5 to 1.5 pu at bus 7"):
        papers.estimate(net, readings)
