"""A snapshot's result is its own, however the series is stacked, divided or shared out."""

import warnings

import numpy as np
import pandapower as pp
import pandapower.estimation
import pandas as pd
import pytest

import papers
from papers import InputError, InputWarning, UnobservableError
from papers.diagnosis.hypotheses import units
from papers.diagnosis.series import chunks, plan
from papers.diagnosis.stacked import layouts
from papers.lab import workers

pytestmark = pytest.mark.filterwarnings("ignore::papers.InputWarning")


@pytest.fixture
def stacked(monkeypatch):
    """Stack even a small series; the list gets the snapshots of each stack."""
    sizes, take = [], chunks._Work.take
    monkeypatch.setattr(plan, "LEAST_STACKED_READINGS", 0)

    def counted(work, stack):
        sizes.append(len(done := take(work, stack)))
        return done

    monkeypatch.setattr(chunks._Work, "take", counted)
    return sizes


def series_of(exact, count, bad=0.01, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.concat([exact.assign(time=k) for k in range(count)], ignore_index=True)
    errors = rng.normal(size=len(table)) + 25 * (rng.random(len(table)) < bad)
    table["value"] += errors * table["std_dev"]
    return table[rng.random(len(table)) >= missing]


def assert_same(result, expected, tolerance=1e-5):
    options = {"rtol": tolerance, "atol": tolerance, "check_like": True}
    for name in ("buses", "branches", "snapshots", "measurements"):
        ours, theirs = (
            getattr(each, name).drop(columns=["iterations", "group"], errors="ignore")
            for each in (result, expected)
        )
        for table in (ours, theirs) if name == "measurements" else ():
            # Where constraints fix a reading, its leverage is zero but for rounding.
            table["leverage"] = 1 / (1 + table.pop("innovation_index") ** 2)
        pd.testing.assert_frame_equal(ours, theirs, **options)
    assert sorted(map(sorted, result.ambiguous)) == sorted(map(sorted, expected.ambiguous))


def assert_as_alone(grid, table, method, **options):
    result = grid.estimate(table, method, independent=True, **options)
    for time, own in table.groupby("time"):
        assert_same(result.at(time), grid.estimate(own, method, **options).at(time))
    return result


def without_empty_buses(net, readings):
    busy = np.concatenate([net[table]["bus"] for table in ("load", "sgen", "gen", "ext_grid")])
    injection = (readings["element_type"] == "bus") & (readings["measurement_type"] != "v")
    return readings[~injection | readings["element"].isin(busy)]


def with_angles(net, readings):
    voltages = readings[readings["measurement_type"] == "v"][::3]
    angles = net.res_bus.loc[voltages["element"], "va_degree"].to_numpy() + 170
    added = voltages.assign(measurement_type="va", value=angles, std_dev=0.05, name=None)
    return pd.concat([readings, added])


METERING = {
    "full": lambda net, readings: readings,
    "zeros": without_empty_buses,
    "angles": with_angles,
    "twins": lambda net, readings: pd.concat([readings, readings[::7]]),
    "exact": lambda net, r: r.assign(std_dev=r["std_dev"].mask(r.index == r.index[-1], 0)),
    "thin": lambda net, r: r[(r["element_type"] == "bus") | (r.index % 6 == 0)],
}


@pytest.mark.parametrize("method", ["wls", "robust"])
@pytest.mark.parametrize("metering", METERING)
@pytest.mark.parametrize("name", ["case_ieee30", "substation"])
def test_a_stack_gives_each_snapshot_its_own_result(grid, stacked, name, metering, method):
    net, exact = grid(name)
    table = series_of(METERING[metering](net, exact), 9, missing=0.02 * (metering != "thin"))
    table = table.sample(frac=1, random_state=0)
    table.loc[table.index[:5], "value"] = np.nan
    assert_as_alone(papers.prepare(net), table, method, unobservable="skip")
    assert sum(stacked) >= 4


@pytest.mark.parametrize("metering", ["full", "zeros"])
def test_a_large_network_too(grid, stacked, metering):
    net, exact = grid("case1354pegase")
    table = series_of(METERING[metering](net, exact), 5, missing=0.002)
    assert_as_alone(papers.prepare(net), table, "robust")
    assert sum(stacked) >= 4


@pytest.mark.filterwarnings("ignore:::pandapower")
def test_a_stack_agrees_with_pandapowers_estimator(grid, stacked):
    net, exact = grid("case14")
    table = series_of(exact, 5, bad=0, missing=0.2)
    result = papers.estimate(net, table, "wls", zero_injection="none")
    assert sum(stacked) == 5
    for time, own in table.groupby("time"):
        net.measurement = own[net.measurement.columns]
        pandapower.estimation.estimate(net, tolerance=1e-10, zero_injection=None)
        for column in ("vm_pu", "va_degree"):
            np.testing.assert_allclose(result.at(time).buses[column], net.res_bus_est[column], 1e-6)


def test_odd_snapshots_do_not_reach_their_neighbours(grid, stacked):
    net, exact = grid("case_ieee30")
    table = series_of(exact, 12)
    opened, _ = grid("case_ieee30")
    opened.line.loc[5, "in_service"] = False
    pp.runpp(opened)
    truth = papers.simulate_readings(opened, seed=1).set_index("name")["value"]
    own = {k: table["time"] == k for k in range(12)}
    table.loc[own[2], "value"] = table.loc[own[2], "name"].map(truth).fillna(0)
    table.loc[own[4], "value"] *= 1e6
    table.loc[own[6], "std_dev"] *= 30
    table = table[~own[8] | (table["measurement_type"] == "v")]
    result = assert_as_alone(papers.prepare(net), table, "robust", unobservable="skip")
    assert "status" in set(result.at(2).causes["kind"])
    assert not result.at(8).buses["observable"].all()
    assert sum(stacked) >= 8
    with pytest.raises(UnobservableError, match="at time 8"):
        papers.estimate(net, table)


def test_a_set_of_meters_is_worked_out_once(grid, stacked, monkeypatch):
    net, exact = grid("case14")
    made, make = [], layouts.Layout
    monkeypatch.setattr(layouts, "Layout", lambda *given: made.append(1) or make(*given))
    prepared = papers.prepare(net)
    for seed in (0, 1):
        list(prepared.estimates(series_of(exact, 24, seed=seed), snapshots=8))
    assert (len(made), sum(stacked)) == (1, 48)


@pytest.fixture
def biased(grid):
    """A series with gross errors, and a bias that only pooling finds."""
    net, exact = grid("case_ieee30")
    table = series_of(exact, 40, missing=0.01)
    meter = table["name"] == exact["name"].iloc[100]
    table.loc[meter, "value"] += 2 * table.loc[meter, "std_dev"]
    return papers.prepare(net), table, exact["name"].iloc[100]


@pytest.mark.parametrize("size", [1, 7, None])
def test_the_iterator_gives_the_numbers_of_the_whole(biased, stacked, size):
    prepared, table, meter = biased
    whole, parts = prepared.estimate(table), list(prepared.estimates(table, snapshots=size, jobs=2))
    assert [time for part in parts for time in part.times] == whole.times
    assert max(len(part.times) for part in parts) == (size or 40)
    for part in parts:
        assert_same(part.at(part.times[-1]), whole.at(part.times[-1]))
        assert part.causes.query("quantity == 'bias'")["description"].str.contains(meter).any()
    assert "bias" not in set(prepared.estimate(table, independent=True).causes["quantity"])


@pytest.mark.parametrize("method", ["robust", "lnr"])
@pytest.mark.parametrize("kind", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_the_number_of_workers_changes_no_digit(biased, monkeypatch, method, kind):
    prepared, table, _ = biased
    monkeypatch.setattr(plan, "STACKED_SNAPSHOTS", 8)
    monkeypatch.setattr(plan, "SINGLE_SNAPSHOTS", 4)
    monkeypatch.setattr(workers, "_processes", workers._Processes())
    monkeypatch.setattr(workers, "START_OF_PROCESSES", np.inf if kind == "threads" else 0)
    monkeypatch.setattr(chunks, "TRANSPORT_SECONDS", -1e-6)
    table = pd.concat([table, table.assign(time=table["time"] + 40)], ignore_index=True)
    assert_same(*(prepared.estimate(table, method, jobs=jobs) for jobs in (2, 1)), tolerance=0)
    assert workers._processes.ready(2) == (kind == "processes")


def test_a_cause_is_pooled_in_the_periods_that_have_it(grid, stacked, monkeypatch):
    net, exact = grid("case14")
    monkeypatch.setattr(plan, "PERIOD", 30)
    table = series_of(exact, 90, bad=0)
    late = (table["name"] == exact["name"].iloc[50]) & (table["time"] >= 30)
    table.loc[late, "value"] += 2 * table.loc[late, "std_dev"]
    [bias] = papers.estimate(net, table).causes.query("quantity == 'bias'").itertuples()
    assert (bias.first_time, bias.last_time) == (30, 89)


def test_one_restless_snapshot_among_many_is_no_noise_level(grid):
    net, exact = grid("case_ieee30")
    table = series_of(exact, 400, bad=0)
    truth, own = np.tile(exact["value"], 400), table["time"] == 7
    table["value"] = truth + (table["value"] - truth) * np.where(own, 1.2, 1)
    assert "noise" in set(papers.estimate(net, table[own]).causes["kind"])
    assert "noise" not in set(papers.estimate(net, table).causes["kind"])


def test_three_flags_that_meet_among_many_start_no_search_for_a_convention(grid, monkeypatch):
    net, exact = grid("case118")
    searches, rough = [], units._Rough
    monkeypatch.setattr(units, "_Rough", lambda evidence: searches.append(1) or rough(evidence))
    for bad, searched in ((0.02, False), (0, True)):
        table = series_of(exact, 1, bad=bad)
        few = table.query("element_type == 'trafo' and side == 'hv' and measurement_type == 'p'")
        table = table.drop(few.index[12:])
        table.loc[few.index[:3], "value"] += 40 * few["std_dev"]
        assert papers.estimate(net, table).measurements.loc[few.index[:3], "bad"].all()
        assert bool(searches) == searched


def test_the_iterator_reads_a_file_and_warns_once(grid, tmp_path):
    net, exact = grid("case9")
    table = series_of(exact, 6).iloc[::-1]
    table.to_parquet(path := tmp_path / "day.parquet")
    prepared = papers.prepare(net)
    whole = prepared.estimate(papers.read_readings(path), "wls")
    for part in prepared.estimates(path, "wls", snapshots=1):
        assert_same(part.at(part.times[0]), whole.at(part.times[0]))
    table.loc[table.index[0], "value"] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        list(prepared.estimates(table, "wls", snapshots=2))
    assert [each.category for each in caught] == [InputWarning]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snapshots": 0}, "snapshots"),
        ({"jobs": 1.5}, "jobs"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"independent": "no"}, "True or False"),
        ({"time_zone": "UTC"}, "timezone"),
        ({"timezone": "UTC"}, "only a file"),
    ],
)
def test_the_iterator_refuses_bad_options_at_once(grid, options, message):
    net, exact = grid("case9")
    with pytest.raises(InputError, match=message):
        papers.prepare(net).estimates(exact, **options)
