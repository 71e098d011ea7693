from functools import partial

import pandapower as pp
import pandas as pd
import pytest

from papers import read_network, simulate_readings
from papers.estimators import wls
from papers.files.folders import files_in
from papers.publish.report import FILES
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
