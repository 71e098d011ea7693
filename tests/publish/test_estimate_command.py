import re
from functools import partial

import pandapower as pp
import pandas as pd
import pytest

from papers import read_network, read_readings, simulate_readings
from papers.estimators import wls
from papers.files.folders import files_in
from papers.publish.report import FILES, GAP_FILES
from papers.resources import DATA
from papers.studies.your_grid.sample import COLUMNS, FAULTS

SAMPLE = DATA / "your_grid_readings.csv"
MARKUP = "=1+1<script>alert(1)</script>\x1b[2J"


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def test_the_sample_from_file_to_report(papers, tmp_path):
    code, out, errors = papers("estimate", "case_ieee30", SAMPLE, "--out", "out")
    assert (code, errors) == (0, "")
    assert set(files_in(tmp_path / "out")) == set(FILES)
    assert set(pd.read_csv("out/measurements.csv").query("bad")["name"]) == set(FAULTS)
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(name in report and name in out for name in FAULTS)
    assert report.count('class="suspect"') == len(FAULTS)
    assert "http:" not in report


def test_a_european_spreadsheet_gives_the_same_result(papers, tmp_path):
    table = pd.read_csv(SAMPLE, comment="#")
    text = "Messwerte März\r\n" + table.to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "saved.csv").write_text(text, encoding="utf-16")
    papers("estimate", "case_ieee30", SAMPLE, "--out", "clean")
    papers("estimate", "case_ieee30", "saved.csv", "--out", "saved")
    assert contents(tmp_path / "saved") == contents(tmp_path / "clean")


def test_names_stay_text_in_a_series_of_snapshots(papers, tmp_path):
    net = read_network("example_multivoltage")
    net.xward = net.xward.iloc[:0]
    net.bus["name"] = MARKUP
    pp.to_json(net, "net.json")
    table = simulate_readings(net, bad=1, snapshots=2, error_size=(80, 90))
    table["name"] = MARKUP + table["name"]
    table["time"] = table["time"].map({0: "<b>early", 1: "<b>late"})
    table[[*COLUMNS, "time"]].to_csv("readings.csv", index=False)
    code, out, _ = papers("estimate", "net.json", "readings.csv", "--out", "out")
    assert code == 0
    assert "\x1b" not in out
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in report
    assert "2 of 2" in report
    assert not [tag for tag in ("<script", "<b>") if tag in report]
    for name in ("buses", "measurements"):
        assert pd.read_csv(f"out/{name}.csv")["name"].str.startswith("'=").all()


def test_the_networks_own_readings_are_the_default(papers):
    net = read_network("case9")
    net.measurement = simulate_readings(net)[COLUMNS]
    pp.to_json(net, "net.json")
    assert papers("estimate", "net.json", "--method", "wls", "--out", "out")[0] == 0
    assert len(pd.read_csv("out/measurements.csv")) == len(net.measurement)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace("v,bus,3,", "v,bus,300,"), "row 6"),
        (lambda text: text.replace(",0.004", ",-0.004", 1), "row 3"),
        (lambda text: "\n".join(text.splitlines()[:40]), "bus"),
    ],
)
def test_a_failure_leaves_earlier_output(papers, tmp_path, spoil, message):
    papers("estimate", "case_ieee30", SAMPLE, "--out", "out")
    before = contents(tmp_path / "out")
    (tmp_path / "spoilt.csv").write_text(spoil(SAMPLE.read_text()))
    code, _, errors = papers("estimate", "case_ieee30", "spoilt.csv", "--out", "out")
    assert (code, errors.count("\n")) == (2, 1)
    assert message in errors
    assert contents(tmp_path / "out") == before


@pytest.fixture
def dark_spur(tmp_path):
    """Write the readings of case14 without those of bus 7, and of bus 6, its only neighbour."""
    table = simulate_readings(read_network("case14"), noise=False)
    at_spur = table["name"].str.contains(r"bus [67]$|trafo 3 ")
    table.loc[~at_spur, COLUMNS].to_csv(tmp_path / "dark.csv", index=False)
    return "estimate", "case14", "dark.csv", "--out", "out"


def test_gaps_are_refused_skipped_or_filled(papers, tmp_path, dark_spur):
    def report():
        return (tmp_path / "out/report.html").read_text(encoding="utf-8")

    code, _, errors = papers(*dark_spur, "--zero-injection", "none")
    assert code == 2
    assert all(word in errors for word in ("bus 7", "unobservable", "skip", "fill"))

    assert papers(*dark_spur, "--zero-injection", "none", "--unobservable", "fill")[0] == 0
    assert set(files_in(tmp_path / "out")) == {*FILES, *GAP_FILES}
    assert '<g id="bus-7" class="filled">' in report()
    assert len(read_readings("out/pseudo_measurements.csv")) == 2

    code, out, _ = papers(*dark_spur, "--zero-injection", "none", "--unobservable", "skip")
    assert (code, "unobservable buses: 1 (7)" in out) == (0, True)
    assert '<g id="bus-7" class="unobservable">' in report()
    assert report().count("<td>trafo 3</td>") == len(pd.read_csv("out/meters_to_add.csv")) == 2

    assert papers(*dark_spur)[0] == 0
    assert set(files_in(tmp_path / "out")) == set(FILES)
    assert "Meters to add" not in report()


@pytest.mark.parametrize(("where", "held"), [("all", [6]), ("6", [6]), (' "Tap, north"', [6])])
def test_zero_injections_by_word_index_or_name(papers, dark_spur, where, held):
    net = read_network("case14")
    net.bus.loc[6, "name"] = "Tap, north"
    pp.to_json(net, "net.json")
    assert papers("estimate", "net.json", *dark_spur[2:], "--zero-injection", where)[0] == 0
    assert pd.read_csv("out/buses.csv").query("zero_injection")["bus"].tolist() == held


def test_alpha_sets_the_limit_of_the_test(papers):
    outs = [
        papers("estimate", "case_ieee30", SAMPLE, "--alpha", a, "--out", "out")[1]
        for a in ("0.5", "1e-6")
    ]
    loose, strict = (float(re.search(r"limit ([\d.]+)", out)[1]) for out in outs)
    assert strict > 1.5 * loose


@pytest.mark.parametrize(
    "option",
    [
        "--alpha=5",
        "--alpha=nan",
        "--alpha=x",
        "--unobservable=drop",
        "--zero-injection=",
        "--zero-injection=3,99",
    ],
)
def test_a_bad_choice_is_named(papers, option):
    code, _, errors = papers("estimate", "case_ieee30", SAMPLE, option, "--out", "out")
    assert code == 2
    assert option[2:6] in errors


def test_no_convergence_is_a_failure(papers, tmp_path, monkeypatch):
    monkeypatch.setattr(wls, "wls", partial(wls.wls, max_iterations=1))
    code, _, errors = papers("estimate", "case_ieee30", SAMPLE, "--method", "wls", "--out", "out")
    assert code == 1
    assert "83" in errors
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(papers, tmp_path):
    (tmp_path / "measurements.csv").write_bytes(SAMPLE.read_bytes())
    assert papers("estimate", "case_ieee30", "measurements.csv", "--out", ".")[0] == 2
    assert contents(tmp_path) == {"measurements.csv": SAMPLE.read_bytes()}
