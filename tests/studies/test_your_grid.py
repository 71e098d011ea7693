from copy import deepcopy

import nbformat
import pandapower as pp
import pandas as pd
import pytest

import papers
from papers.lab import undecided
from papers.lab.run import Run
from papers.resources import DATA, NOTEBOOKS
from papers.studies.your_grid import drill, findings, inputs
from papers.studies.your_grid.sample import sample_readings
from papers.studies.your_grid.settings import SAMPLE_NETWORK, Settings

SAMPLE = DATA / "your_grid_readings.csv"


def test_the_sample_file_is_what_the_code_makes():
    made = sample_readings(papers.read_network(SAMPLE_NETWORK))
    stored = papers.read_readings(SAMPLE).reset_index(drop=True)
    pd.testing.assert_frame_equal(stored, made, check_dtype=False, atol=2e-4)


def test_a_network_without_a_power_flow_needs_readings_and_nothing_else(tmp_path):
    net = papers.read_network(SAMPLE_NETWORK)
    net.load["p_mw"] *= 100
    pp.to_json(net, path := str(tmp_path / "overloaded.json"))
    with pytest.raises(papers.InputError, match="set readings"):
        Settings.checked({"network": path})
    run = Run(Settings.checked({"network": path, "readings": str(SAMPLE), "trials": 1}))
    result = papers.estimate(net, inputs.load(run.settings, net)[0])
    assert not drill.experiment(run, net, result)["failed"].any()


def test_too_few_trials_give_no_share_and_the_claims_name_the_method():
    run = Run(Settings.checked({"trials": 2, "method": "lnr"}))
    net = papers.read_network("case9")
    result = papers.estimate(net, papers.simulate_readings(net), "lnr")
    trials = drill.experiment(run, net, result)
    for text in (drill.figure(run.settings, trials, result).shows, findings.answer(result, trials)):
        assert "%" not in undecided.spoken(text)
    assert "`lnr` seldom" in drill.claims(trials, "lnr")[0].statement


def test_the_page_shows_no_warning_for_the_sample_that_robust_repairs():
    cells = nbformat.read(NOTEBOOKS / "your_grid.ipynb", 4).cells
    (shown,) = (cell for cell in cells if cell.source == "inputs.warnings_shown(notes)")
    assert "Warning" not in str(shown.outputs)


def test_the_findings_name_the_pattern_of_each_planted_fault():
    result = papers.estimate(papers.read_network(SAMPLE_NETWORK), papers.read_readings(SAMPLE))
    table = findings.suspect_table(result)
    assert "P line 4 from has the opposite sign" in table.shows
    assert "Q bus 20 is in another unit" in table.shows
    assert "V bus 14 is off by 7" in table.shows
    assert dict(table.data[["Meter", "Finding"]].to_numpy()) == {
        "Q bus 20": "unit: reads 1,000 times the right value",
        "P line 4 from": "sign reversed",
        "V bus 14": "bad",
    }
    causes = findings.cause_table(result.causes, result.method)
    assert causes.data["kind"].tolist() == ["unit", "sign", "meter"]
    assert "as it is stored" in causes.shows


def line_that_is_open(net):
    real = deepcopy(net)
    real.line.loc[5, "in_service"] = False
    idle = papers.simulate_readings(net).query("element_type == 'line' and element == 5")
    return pd.concat([papers.simulate_readings(real), idle.assign(value=0.0)], ignore_index=True)


def late_clock(net):
    pp.runpp(solved := deepcopy(net))
    clock = pd.Series("PMU " + (net.bus.index // 3).astype(str))
    angles = {"measurement_type": "va", "element_type": "bus", "element": net.bus.index}
    angles |= {"value": solved.res_bus.va_degree + 9 * (clock == "PMU 4"), "std_dev": 0.02}
    table = pd.DataFrame(angles).assign(clock=clock)
    return pd.concat([papers.simulate_readings(net), table], ignore_index=True)


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    return Run(Settings.checked({"trials": 12, "error_size": 20}))


@pytest.mark.parametrize(
    ("fault", "buses"), [(line_that_is_open, [1, 5]), (late_clock, [12, 13, 14])]
)
def test_the_drill_keeps_a_fault_that_was_corrected(run, fault, buses):
    net = papers.read_network(SAMPLE_NETWORK)
    with pytest.warns(papers.InputWarning):
        result = papers.estimate(net, fault(net))
    trials = drill.experiment(run, net, result)
    assert trials["found_again"].all()
    assert trials["named"].mean() > 0.8
    assert trials["false_alarm"].mean() < 0.2
    assert 0.3 < trials["squared_score"].mean() < 2.5
    assert "keeps the faults" in drill.figure(run.settings, trials, result).shows
    assert "makes 1 correction" in findings.answer(result, trials)
    assert "corrected model" in findings.cause_table(result.causes, result.method).shows
    assert findings.suspect_map(result, net).data.query("corrected")["bus"].tolist() == buses


@pytest.mark.parametrize(("column", "factor"), [("value", 1000), ("std_dev", 0.3)])
def test_no_drill_is_held_if_a_class_of_readings_was_corrected(run, column, factor):
    net = papers.read_network(SAMPLE_NETWORK)
    readings = papers.simulate_readings(net)
    readings.loc[readings["measurement_type"] != "v", column] *= factor
    with pytest.warns(papers.InputWarning, match="corrected: "):
        result = papers.estimate(net, readings)
    trials = drill.experiment(run, net, result)
    assert [claim.outcome for claim in drill.claims(trials, "robust")] == [None, None]
    assert "No drill was held" in drill.figure(run.settings, trials, result).text
    assert "cannot be told" in findings.answer(result, trials)
    assert "Warning" not in inputs.warnings_shown(list(result.warnings)).text
