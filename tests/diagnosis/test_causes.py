"""Plant a fault with pandapower's power flow, assert what is named, and then the state."""

import pickle
from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import papers
from papers.diagnosis import explanation
from papers.diagnosis.findings import NETWORK_KINDS
from papers.grid.cases import solve_power_flow, solved_net
from papers.studies.causes.faults import TAP_CHANGER, changed
from papers.studies.causes.meters import exact_readings
from papers.studies.causes.trial import RIGHT, RIVAL, corrections, drawn, state_error, trial

pytestmark = pytest.mark.filterwarnings("ignore::papers.InputWarning")
POWER = "measurement_type in ('p', 'q')"


@pytest.fixture
def read(noisy):
    """Return a function from a real network to its noisy readings."""

    def readings(real, pmus=False, seed=0):
        solve_power_flow(real)
        return noisy(exact_readings(real, "rich", pmus), seed)

    return readings


def named(result):
    return corrections(result)[["kind", "element_type", "element"]].to_numpy().tolist()


def assert_as_good_as_knowing(result, real, readings):
    informed = papers.estimate(real, readings, "wls")
    live = real.res_bus["vm_pu"].notna()
    assert state_error(result, real, live) < 2 * state_error(informed, real, live)
    assert result.measurements["bad"].sum() == 0


def scaled(readings, rows, factor, deviations_too=True):
    factors = np.where(readings.eval(rows), factor, 1.0)
    sigma = readings["std_dev"] * (np.abs(factors) if deviations_too else 1)
    return readings.assign(value=readings["value"] * factors, std_dev=sigma)


def turned(readings, clock, degrees):
    return readings.assign(value=readings["value"] + degrees * (readings["clock"] == clock))


def test_all_is_well(read):
    net = solved_net("case30")
    causes = papers.estimate(net, read(net)).causes
    assert causes.empty
    wanted = "kind element_type element stored estimated std explains rivals"
    assert list(causes.columns[:8]) == wanted.split()


@pytest.mark.parametrize("really_open", [True, False])
@pytest.mark.parametrize(("table", "element"), [("line", 3), ("line", 8), ("trafo", 1)])
def test_a_wrong_status_either_way(read, table, element, really_open):
    closed = solved_net("case14")
    opened = changed(closed, table, element, in_service=False)
    stored, real = (closed, opened) if really_open else (opened, closed)
    before, readings = deepcopy(stored), read(real)
    result = papers.estimate(stored, readings)
    assert named(result) == [["status", table, element]]
    [cause] = result.causes.itertuples()
    assert (cause.stored, cause.estimated) == ("closed", "open")[:: 1 if really_open else -1]
    assert cause.explains >= 3
    assert result.summary().startswith(f"corrected: {table} {element}")
    assert_as_good_as_knowing(result, real, readings)
    assert stored[table].equals(before[table])


def test_a_correction_is_a_warning_too(read):
    net = solved_net("case14")
    with pytest.warns(papers.InputWarning, match="corrected: line 3 is open"):
        papers.estimate(net, read(changed(net, "line", 3, in_service=False)))


@pytest.mark.parametrize("options", [{"trust_network": True}, {"method": "lnr"}])
def test_who_trusts_the_network_is_warned_of_the_cluster(read, options):
    net = solved_net("case14")
    result = papers.estimate(net, read(changed(net, "line", 3, in_service=False)), **options)
    assert named(result) == []
    assert result.measurements["clustered"].sum() >= 4
    assert "after dropping" in result.summary()
    assert "the network may be wrong there" in result.summary()


def test_trust_must_be_true_or_false(read):
    net = solved_net("case9")
    with pytest.raises(papers.InputError, match="trust_network"):
        papers.estimate(net, read(net), trust_network="no")


def test_an_open_switch_is_named_by_its_own_index(grid, read):
    stored = grid("substation")[0]
    real = changed(stored, "switch", 1, closed=True)
    readings = read(real).query("not (element_type == 'bus' and element == 5)")
    assert named(papers.estimate(stored, readings)) == [["status", "switch", 1]]


@pytest.mark.parametrize("seed", range(4))
def test_a_bus_coupler(seed):
    snapshot = drawn("case30", "coupler", "rich", 0, np.random.default_rng(seed))
    result = papers.estimate(snapshot.fault.stored, snapshot.readings)
    assert named(result) == [["status", "switch", 0]]
    assert_as_good_as_knowing(result, snapshot.fault.real, snapshot.sound)


def test_a_branch_that_looks_idle_by_a_wrong_state_is_tried_open(read):
    """The fit gives the open line no angle across it, and blames the line beside it."""
    net = solved_net("case24_ieee_rts")
    for seed in range(4):
        readings = read(changed(net, "line", 32, in_service=False), seed=seed)
        assert named(papers.estimate(net, readings)) == [["status", "line", 32]]


@pytest.mark.parametrize(("tie", "line"), [(32, 6), (33, 11), (36, 25)])
def test_a_load_transfer_closes_one_line_and_opens_another(read, tie, line):
    net = solved_net("case33bw")
    real = changed(changed(net, "line", tie, in_service=True), "line", line, in_service=False)
    readings = read(real)
    result = papers.estimate(net, readings)
    assert sorted(named(result)) == [["status", "line", line], ["status", "line", tie]]
    assert_as_good_as_knowing(result, real, readings)


def test_a_load_transfer_through_a_switch(feeder, read):
    net = feeder("cigre")
    real = changed(changed(net, "switch", 1, closed=True), "line", 3, in_service=False)
    found = sorted(named(papers.estimate(net, read(real))))
    assert found == [["status", "line", 3], ["status", "switch", 1]]


def test_an_open_line_whose_flow_is_given_as_exactly_zero(read, rows):
    net = solved_net("case14")
    readings = read(changed(net, "line", 8, in_service=False))
    zero = rows(readings, measurement_type="p", element_type="line", element=8, side="from")
    readings.loc[zero, ["value", "std_dev"]] = 0.0
    assert named(papers.estimate(net, readings)) == [["status", "line", 8]]


def test_a_bus_that_has_lost_its_supply(read):
    net = solved_net("case30")
    result = papers.estimate(net, read(changed(net, "line", 33, in_service=False)))
    assert named(result) == [["status", "line", 33]]
    assert result.buses["status"][25] == "not energised"


def test_a_bad_voltmeter_does_not_open_the_idle_branch_to_its_bus(read, rows):
    net = solved_net("case9")
    spur = pp.create_bus(net, 345)
    pp.create_line_from_parameters(net, 4, spur, 1, 1, 10, 0, 1)
    readings = read(net)
    readings.loc[rows(readings, measurement_type="v", element=spur), "value"] += 0.1
    assert papers.estimate(net, readings).causes["kind"].tolist() == ["meter"]


@pytest.mark.parametrize(("table", "element", "position"), [("trafo", 6, 1), ("trafo3w", 21, 5)])
def test_a_tap_position(grid, read, table, element, position):
    stored = grid("substation")[0]
    real = changed(stored, table, element, tap_pos=position)
    readings = read(real).query("not (element_type == 'bus' and element == 5)")
    result = papers.estimate(stored, readings)
    assert named(result) == [["tap", table, element]]
    [cause] = result.causes.itertuples()
    assert (cause.stored, cause.estimated) == (stored[table]["tap_pos"][element], position)


def test_the_tap_of_a_stiff_transformer_with_one_voltmeter_behind_it(read):
    stored = changed(solved_net("case89pegase"), "trafo", 45, **TAP_CHANGER, tap_step_percent=1.25)
    causes = papers.estimate(stored, read(changed(stored, "trafo", 45, tap_pos=3))).causes
    first = causes.iloc[0]
    both = " ".join([first["description"], *first["rivals"]])
    assert "the tap of trafo 45" in both
    assert "bad meter" in both or first["kind"] == "meter"


def test_an_impedance_in_ohms_with_an_honest_deviation(read):
    net = solved_net("case14")
    before = net.line["x_ohm_per_km"][3] * net.line["length_km"][3]
    real = changed(net, "line", 3, x_ohm_per_km=1.4 * net.line["x_ohm_per_km"][3])
    scores = []
    for seed in range(12):
        result = papers.estimate(net, read(real, seed=seed))
        assert named(result) == [["impedance", "line", 3]]
        cause = result.causes.iloc[0]
        assert cause["stored"] == pytest.approx(before)
        scores.append((cause["estimated"] - 1.4 * before) / cause["std"])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7


def test_two_impedances_that_fit_alike_are_both_named_and_both_in_the_error_bars(read):
    net = solved_net("case24_ieee_rts")
    real = changed(net, "line", 32, x_ohm_per_km=0.75 * net.line["x_ohm_per_km"][32])
    for seed in range(4):
        result = papers.estimate(net, read(real, seed=seed))
        cause = result.causes.iloc[0]
        assert "line 32" in " ".join([cause["description"], *cause["rivals"]])
        errors = (result.buses["va_degree"] - real.res_bus["va_degree"]).abs()
        assert (errors <= 5 * result.buses["va_std_degree"] + 1e-6).all()


@pytest.mark.parametrize("degrees", [0.5, -20, 179])
def test_a_clock_in_seconds(read, degrees):
    net = solved_net("case_ieee30")
    readings = read(net, pmus=True)
    result = papers.estimate(net, turned(readings, "PMU 3", degrees))
    assert named(result) == [["clock", "clock", "PMU 3"]]
    cause = result.causes.iloc[0]
    assert abs(cause["estimated"] - degrees / 360 / net.f_hz) < 4 * cause["std"]
    assert_as_good_as_knowing(result, net, readings)


def test_without_names_the_angles_of_a_bus_share_a_clock(read):
    net = solved_net("case_ieee30")
    readings = turned(read(net, pmus=True), "PMU 3", 10).drop(columns="clock")
    assert named(papers.estimate(net, readings)) == [["clock", "bus", 3]]


@pytest.mark.parametrize(
    ("degrees", "first", "rival"), [(0.6, "meter", "clock"), (20, "clock", "meter")]
)
def test_one_angle_cannot_tell_its_clock_from_its_meter(read, degrees, first, rival):
    net = solved_net("case_ieee30")
    readings = read(net, pmus=True).query("not (clock == 'PMU 3' and measurement_type == 'ia')")
    [cause] = papers.estimate(net, turned(readings, "PMU 3", degrees)).causes.itertuples()
    assert cause.kind == first
    assert rival in " ".join(cause.rivals)


def test_a_clock_behind_a_transformer_is_not_taken_for_its_shift(noisy):
    """With thin metering, the robust fit keeps the late angle and flags the flows instead."""
    net = solved_net("case39")
    for seed in range(6):
        readings = turned(noisy(exact_readings(net, "thin", pmus=True), seed), "PMU 30", -2.8)
        causes = papers.estimate(net, readings).causes
        assert "PMU 30" in " ".join([*causes["description"], *causes["rivals"].sum()])


@pytest.mark.parametrize(
    ("which", "factor", "deviations_too"),
    [
        (POWER, 1e3, True),
        (POWER, 1e3, False),
        (POWER, 1e-2, True),
        ("measurement_type == 'q'", 1e3, False),
        ("measurement_type == 'v'", 100, True),
        (f"{POWER} and element_type == 'bus'", -1, True),
        (f"{POWER} and side in ('to', 'lv')", -1, True),
        ("measurement_type == 'q'", -1, True),
    ],
)
def test_a_convention_of_a_whole_class(read, which, factor, deviations_too):
    net = solved_net("case14")
    readings = read(net)
    given = scaled(readings, which, factor, deviations_too)
    result = papers.estimate(net, given)
    [cause] = result.causes.itertuples()
    assert (cause.kind, cause.estimated) == ("sign" if factor < 0 else "unit", factor)
    assert_as_good_as_knowing(result, net, readings)
    # The tables of readings stay in the file's own terms.
    table = result.measurements
    np.testing.assert_allclose(table["estimate"] + table["residual"], given["value"], atol=1e-6)


def test_amperes_where_phasors_stand_in_for_powers(noisy):
    net = solved_net("case9")
    angles = exact_readings(net, "rich", pmus=True).query("measurement_type in ('v', 'va', 'ia')")
    sizes = angles.query("measurement_type == 'ia'").assign(measurement_type="i", std_dev=1e-3)
    sizes["value"] = [net.res_line[f"i_{r.side}_ka"][r.element] for r in sizes.itertuples()]
    readings = noisy(pd.concat([angles, sizes], ignore_index=True))
    given = scaled(readings, "measurement_type == 'i'", 1e3)
    causes = papers.estimate(net, given, unobservable="skip").causes
    assert causes[["kind", "estimated"]].to_numpy().tolist() == [["unit", 1e3]]


def test_a_unit_and_a_sign_at_once_are_not_excused_as_noise(read):
    net = solved_net("case30")
    readings = scaled(scaled(read(net), POWER, 1e3), f"{POWER} and element_type == 'bus'", -1)
    assert sorted(papers.estimate(net, readings).causes["kind"]) == ["sign", "unit"]


@pytest.mark.parametrize(("factor", "kind"), [(1e3, "unit"), (-1, "sign")])
def test_one_meter_in_another_unit_or_reversed(read, rows, factor, kind):
    net = solved_net("case14")
    readings = read(net)
    [row] = rows(readings, measurement_type="p", element_type="line", element=3, side="to")
    readings.loc[row, "value"] *= factor
    [cause] = papers.estimate(net, readings).causes.itertuples()
    assert (cause.kind, cause.reading, cause.estimated) == (kind, row, factor)


@pytest.mark.parametrize("factor", [1.6, 3, 10, 100])
def test_more_noise_than_stated(read, factor):
    net = solved_net("case30")
    readings = read(net)
    result = papers.estimate(net, readings.assign(std_dev=readings["std_dev"] / factor))
    [cause] = result.causes.itertuples()
    assert cause.kind == "noise"
    assert abs(cause.estimated - factor) < 4 * cause.std
    widths = result.buses["vm_std_pu"] / papers.estimate(net, readings).buses["vm_std_pu"]
    np.testing.assert_allclose(widths, 1, atol=0.25)


def test_several_causes_among_bad_meters(read):
    net = solved_net("case118")
    real = changed(changed(net, "line", 40, in_service=False), "trafo", 1, tap_pos=1)
    stored = changed(net, "line", 120, in_service=False)
    readings, bad = turned(read(real, pmus=True), "PMU 48", 20), [7, 300, 555, 901]
    readings.loc[bad, "value"] += 30 * readings["std_dev"][bad]
    result = papers.estimate(stored, readings)
    wanted = {("status", 40), ("status", 120), ("tap", 1), ("clock", "PMU 48")}
    assert {(kind, element) for kind, _, element in named(result)} == wanted
    assert sorted(result.causes["reading"].dropna()) == bad
    assert pickle.loads(pickle.dumps(result)).causes.equals(result.causes)


@pytest.mark.parametrize("choice", ["skip", "fill"])
def test_a_cause_beside_a_part_that_no_meter_sees(read, choice):
    net = solved_net("case30")
    readings = read(changed(net, "line", 2, in_service=False))
    unseen = (
        "element_type == 'bus' and element in (24, 25) or element_type == 'line' and element == 33"
    )
    options = {"unobservable": choice, "zero_injection": "none"}
    result = papers.estimate(net, readings.query(f"not ({unseen})"), **options)
    assert named(result) == [["status", "line", 2]]
    assert not result.buses["observable"][25]


@pytest.mark.parametrize("name", ["really open", "tap", "impedance", "none"])
def test_the_shortcut_of_large_networks_names_the_same(monkeypatch, name):
    bad = 0.003 * (name == "none")
    snapshots = [drawn("case118", name, "rich", bad, np.random.default_rng(k)) for k in range(3)]
    before = [papers.estimate(each.fault.stored, each.readings) for each in snapshots]
    monkeypatch.setattr(explanation, "MANY_READINGS", 0)
    for snapshot, wanted in zip(snapshots, before, strict=True):
        result = papers.estimate(snapshot.fault.stored, snapshot.readings)
        assert named(result) == named(wanted)
        assert result.measurements["bad"].equals(wanted.measurements["bad"])


def test_very_many_bad_meters_are_still_just_bad_meters():
    net = solved_net("case30")
    readings = papers.simulate_readings(net, bad=0.2)
    result = papers.estimate(net, readings)
    trusting = papers.estimate(net, readings, trust_network=True)
    assert result.measurements["bad"].equals(trusting.measurements["bad"])
    assert named(result) == []


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(["really open", "really closed", "tap", "impedance", "clock"]),
    seed=st.integers(0, 10**6),
)
def test_any_detectable_fault_is_named_first_or_as_a_rival(name, seed):
    row = trial("case57", name, "rich", 0.01, np.random.default_rng(seed))
    assert row["outcome"] in (RIGHT, RIVAL) or not row["detectable"]
    assert row["trusting_outcome"] not in (RIGHT, RIVAL)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), bad=st.integers(0, 6))
def test_bad_meters_alone_change_nothing(seed, bad):
    net = solved_net("case30")
    readings = papers.simulate_readings(net, seed=seed, bad=bad)
    result = papers.estimate(net, readings)
    assert not result.causes["kind"].isin(NETWORK_KINDS).any()
    trusting = papers.estimate(net, readings, trust_network=True)
    np.testing.assert_array_equal(result.buses["vm_pu"], trusting.buses["vm_pu"])
