"""Over a series, evidence adds up, and a cause has a first and a last time."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import papers
from papers.diagnosis.persistence.means import best_stretch
from papers.grid.cases import solve_power_flow, solved_net
from papers.studies.causes.faults import TAP_CHANGER, changed
from papers.studies.causes.meters import exact_readings
from papers.studies.causes.trial import corrections

pytestmark = pytest.mark.filterwarnings("ignore::papers.InputWarning")
LOADS = (0.9, 1.0, 1.1)


@pytest.fixture
def series(noisy):
    """Return a function from (real network, number of snapshots) pairs to readings."""

    def exact(net, scaling):
        net = deepcopy(net)
        net.load["scaling"] = scaling
        solve_power_flow(net)
        return exact_readings(net, "rich")

    def readings(*stretches):
        tables = []
        for net, count in stretches:
            states = [exact(net, scaling) for scaling in LOADS]
            tables += [states[k % len(LOADS)] for k in range(count)]
        timed = [table.assign(time=time) for time, table in enumerate(tables)]
        return noisy(pd.concat(timed, ignore_index=True))

    return readings


@pytest.fixture
def net():
    return changed(solved_net("case14"), "trafo", 2, **TAP_CHANGER, tap_step_percent=0.2)


def test_a_tap_step_that_hardly_a_snapshot_shows(net, series):
    readings = series((changed(net, "trafo", 2, tap_pos=1), 60))
    readings = readings.sample(frac=0.97, random_state=0).sort_index()
    grid = papers.prepare(net)
    alone = [grid.estimate(readings.query("time == @time")) for time in range(20)]
    assert sum(len(corrections(each)) for each in alone) <= 2
    result = grid.estimate(readings)
    [cause] = corrections(result).itertuples()
    assert (cause.kind, cause.element, cause.estimated) == ("tap", 2, 1)
    assert (cause.first_time, cause.last_time) == (0, 59)
    assert corrections(result.at(7))["kind"].tolist() == ["tap"]


def test_when_it_began(net, series):
    readings = series((net, 50), (changed(net, "trafo", 2, tap_pos=1), 70))
    [cause] = corrections(papers.estimate(net, readings)).itertuples()
    assert abs(cause.first_time - 50) <= 10
    assert cause.last_time == 119


def test_a_tap_that_each_snapshot_places_only_roughly_is_one_cause_for_each_position(net, series):
    first, then = (changed(net, "trafo", 2, tap_pos=position) for position in (8, -9))
    causes = corrections(papers.estimate(net, series((first, 20), (then, 20))))
    found = causes.sort_values("first_time")[["estimated", "first_time", "last_time"]]
    assert found.to_numpy().tolist() == [[8, 0, 19], [-9, 20, 39]]


def test_a_line_that_was_open_for_a_while(net, series):
    opened = changed(net, "line", 3, in_service=False)
    result = papers.estimate(net, series((net, 3), (opened, 4), (net, 3)))
    [cause] = corrections(result).itertuples()
    assert (cause.kind, cause.first_time, cause.last_time, cause.snapshots) == ("status", 3, 6, 4)
    assert "from 3 to 6" in result.summary().splitlines()[0]
    assert corrections(result.at(2)).empty
    assert not any("corrected" in note for note in result.at(2).warnings)


def test_a_long_series_with_bad_meters_has_no_other_cause(net, series):
    readings = series((net, 150))
    bad = readings.sample(frac=0.01, random_state=0).index
    readings.loc[bad, "value"] += 30 * readings["std_dev"][bad]
    assert corrections(papers.estimate(net, readings)).empty


def test_a_little_more_noise_in_every_snapshot(net, series):
    readings = series((net, 30))
    result = papers.estimate(net, readings.assign(std_dev=readings["std_dev"] / 1.2))
    noise = corrections(result)
    assert set(noise["kind"]) == {"noise"}
    assert noise["snapshots"].sum() == 30
    assert noise["estimated"].iloc[0] == pytest.approx(1.2, abs=0.06)


def test_many_small_biases_are_not_taken_for_noise(net):
    readings = papers.simulate_readings(net, bad=10, snapshots=30, error_size=(4, 4))
    result = papers.estimate(net, readings)
    assert corrections(result).empty
    lasting = result.causes.query("snapshots > 3")["reading"]
    assert readings["gross_error"][lasting].ne(0).sum() >= 9


def test_a_small_bias_is_listed_once_and_not_corrected(net, series, rows):
    readings = series((net, 40))
    own = rows(readings, measurement_type="v", element=5)
    readings.loc[own, "value"] += 2.5 * 0.004
    result = papers.estimate(net, readings)
    [cause] = result.causes[result.causes["reading"].isin(own)].itertuples()
    assert (cause.kind, cause.quantity, cause.snapshots) == ("meter", "bias", 40)
    assert abs(cause.estimated - 0.01) < 4 * cause.std
    assert corrections(result).empty


@settings(max_examples=40, deadline=None, derandomize=True)
@given(start=st.integers(0, 30), length=st.integers(1, 30), rest=st.integers(0, 30))
def test_a_clear_stretch_is_found_exactly(start, length, rest):
    scores = np.repeat([0.0, 50.0, 0.0], [start, length, rest])
    assert best_stretch(scores, np.full(len(scores), 50.0)) == slice(start, start + length)
