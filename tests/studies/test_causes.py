"""The planting and the scoring of the chapter causes."""

import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import papers
from papers.grid.cases import solved_net
from papers.lab import undecided
from papers.lab.run import Run
from papers.studies.causes import confusion
from papers.studies.causes.faults import FAULTS, Fault, changed, planted
from papers.studies.causes.lesson import with_open_line
from papers.studies.causes.meters import exact_readings, solve
from papers.studies.causes.settings import Settings
from papers.studies.causes.trial import MISSED, RIGHT, RIVAL, WRONG, drawn, outcome, trial, trial_on

pytestmark = pytest.mark.filterwarnings("ignore::papers.InputWarning")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("network", "metering"),
    [("case14", "rich"), ("case14", "thin"), ("example_multivoltage", "rich")],
)
def test_the_exact_readings_are_those_of_the_power_flow(network, metering):
    solve(net := solved_net(network))
    result = papers.estimate(net, exact_readings(net, metering, pmus=True), "wls")
    assert result.objective < 1e-6
    np.testing.assert_allclose(result.buses["va_degree"], net.res_bus["va_degree"], atol=1e-5)


@pytest.mark.parametrize("name", FAULTS)
def test_who_knows_the_fault_has_sound_readings(name):
    snapshot = drawn("case14", name, "rich", 0.02, np.random.default_rng(0))
    fit = papers.estimate(snapshot.fault.real, snapshot.sound, "wls", alpha=1e-4)
    assert fit.chi_square_passed
    assert len(snapshot.sound) == len(snapshot.readings) - 3


def test_a_network_with_no_place_for_a_fault():
    with pytest.raises(papers.InputError, match="no place for the fault 'tap'"):
        planted("tap", solved_net("case9"), np.random.default_rng(0))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_bus_without_supply_does_not_keep_faults_from_the_rest():
    pp.create_bus(net := solved_net("case14"), 135)
    solve(net)
    row = trial_on(pickle.dumps(net), "really open", "rich", 0, np.random.default_rng(0))
    assert (row["outcome"], row["blamed"]) == (RIGHT, 0)


@pytest.mark.slow
def test_a_fault_with_no_place_is_undecided_and_a_trial_needs_no_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    pp.to_json(papers.read_network("case9"), str(path := tmp_path / "mine.json"))
    run = Run(Settings.checked({"network": str(path), "trials": 1}))
    path.unlink()
    table = confusion.damage(confusion.network_faults(run))
    assert "for *coupler* and *tap*, so those rows are undecided" in table.caption
    assert repr(table).count(f"| {undecided.WORDS}") == 4 * len(confusion.OF_THE_NETWORK)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("network", ["case33bw", "create_cigre_network_mv"])
@pytest.mark.parametrize("name", ["really open", "really closed"])
def test_on_a_radial_network_a_tie_has_the_wrong_status(network, name):
    row = trial(network, name, "rich", 0, np.random.default_rng(0))
    assert row["detectable"]
    assert row["outcome"] in (RIGHT, RIVAL)


def test_so_many_bad_meters_that_no_one_could_know_the_state():
    row = trial("case9", "none", "thin", 0.99, np.random.default_rng(0))
    assert np.isnan(row["informed_error"])


def test_the_score_asks_for_the_kind_and_the_place():
    net, readings = with_open_line()
    result, real = papers.estimate(net, readings), changed(net, "line", 3, in_service=False)
    assert outcome(result, Fault(net, real, "status", "line", 3)) == RIGHT
    for other in [("status", "line", 4), ("impedance", "line", 3), ("status", "trafo", 3), ()]:
        assert outcome(result, Fault(net, real, *other)) == WRONG
    trusting = papers.estimate(net, readings, trust_network=True)
    assert outcome(trusting, Fault(net, real, "status", "line", 3)) == MISSED


def test_a_class_that_no_meter_belongs_to_is_not_detectable():
    rows = [trial("case14", "sign", "thin", 0, np.random.default_rng(k)) for k in range(6)]
    assert {(row["detectable"], row["outcome"]) for row in rows} == {(True, RIGHT), (False, MISSED)}


def test_the_claims_fail_for_a_method_that_trusts_the_network():
    wrong = {"planted": "tap", "outcome": MISSED, "trusting_outcome": MISSED, "error": 5.0}
    alarm = {"planted": "none", "outcome": WRONG, "error": 1.0}
    common = {"metering": "rich", "detectable": True, "blames_network": True}
    trials = pd.DataFrame([wrong, alarm] * 50).assign(**common, informed_error=1, trusting_error=5)
    faulty, sound = trials[::2], trials[1::2]
    claims = [confusion.named_claim(faulty), confusion.state_claim(faulty)]
    claims.append(confusion.false_alarm_claim(sound, faulty))
    assert [claim.holds for claim in claims] == [False] * 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_trial_leaves_nothing_behind_for_the_next():
    def without_a_fault():
        return trial("case14", "none", "rich", 0.02, np.random.default_rng(0))

    before = without_a_fault()
    for name in FAULTS:
        trial("case14", name, "rich", 0.02, np.random.default_rng(1))
    assert without_a_fault() == before
