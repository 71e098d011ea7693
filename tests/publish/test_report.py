"""Plant a fault, run ``papers estimate``, and read what it prints and writes."""

import html
import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from papers import estimate, read_network, simulate_readings
from papers.publish import report
from papers.resources import DATA
from papers.studies.your_grid.sample import COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::papers.InputWarning")
MARKUP = "=<script>alert(1)</script>"


def changed(net, table, index, column, value):
    other = deepcopy(net)
    other[table].loc[index, column] = value
    return other


def line_open(**options):
    net = read_network("case_ieee30")
    return net, simulate_readings(changed(net, "line", 5, "in_service", False), **options)


class Page:
    def __init__(self, folder):
        self.source = (Path(folder) / "report.html").read_text(encoding="utf-8")
        self.causes = pd.read_csv(Path(folder) / "causes.csv", dtype=str, keep_default_na=False)
        ids = re.findall(r' id="([^"]+)"', self.source)
        assert len(ids) == len(set(ids))
        assert set(re.findall(r'href="#([^"]+)"', self.source)) <= set(ids)

    def section(self, title):
        """Return the text under the heading that starts with ``title``."""
        part = re.search(rf"<h2[^>]*>{title}.*?(?=<h2|</body)", self.source, re.S)[0]
        return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", part)).split())

    @property
    def opening(self):
        assert re.search(r"<h2[^>]*>(.*?)<", self.source)[1] == "What was found"
        return self.section("What was found")

    def marked(self, number=1):
        """Return the buses at which a correction's wires end, and those that it rings."""
        circle = r'<circle cx="([\d.]+)" cy="([\d.]+)"'
        buses = re.findall(rf'id="bus-(\d+)".*?{circle}', self.source)
        at = {(float(x), float(y)): int(bus) for bus, x, y in buses}
        mark = re.search(rf'<g id="mark-{number}".*?</g>', self.source, re.S)[0]
        path = "".join(re.findall(r' d="([^"]+)"', mark))
        shapes = re.findall(r"([\d.]+) ([\d.]+)", path), re.findall(circle, mark)
        return tuple({at[float(x), float(y)] for x, y in points} for points in shapes)


@pytest.fixture
def diagnose(papers):
    """Run the command on files; return the page, the output and the errors."""

    def run(net, readings, *options):
        pp.to_json(net, "net.json")
        readings.filter([*COLUMNS, "time", "clock"]).to_csv("readings.csv", index=False)
        code, out, errors = papers("estimate", "net.json", "readings.csv", *options, "--out", "out")
        assert code == 0, errors
        return Page("out"), out, errors

    return run


@pytest.fixture
def page_of(tmp_path):
    def write(result, net=None):
        report.write_results(result, tmp_path, "grid", result.warnings, net=net)
        return Page(tmp_path)

    return write


def test_a_wrong_status_leads_the_page_and_is_printed_once(diagnose):
    net, readings = line_open(bad=1)
    net.line.loc[5, "name"] = MARKUP
    page, out, errors = diagnose(net, readings)
    sentence = f"line 5 ({MARKUP}) is open, but the network has it closed"
    assert out.startswith(f"corrected: {sentence}\n")
    assert (out + errors).count(sentence) == 1
    assert re.search(
        r"Wrong status: line 5 .* Explains \d+ suspect readings.*Bad meter", page.opening
    )
    assert sentence in page.opening
    assert "corrected model. Your network and your readings are unchanged" in page.opening
    assert "<script" not in page.source
    assert "Warnings" not in page.source
    assert page.marked() == ({1, 5}, set())
    assert "found open" in page.section("On the network")
    assert page.section("Chi-square").endswith("passed after corrections and dropping readings")
    status, meter = page.causes.to_dict("records")
    expected = {"kind": "status", "element": "5", "estimated": "open", "buses": "1; 5"}
    assert (expected | {"rivals": "", "reading": ""}).items() <= status.items()
    assert meter["reading"] == str(readings["gross_error"].abs().argmax() + 2)


def test_a_trusted_network_is_not_corrected_and_a_cluster_is_no_plain_pass(diagnose):
    net = read_network("case_ieee30")
    real = changed(net, "line", 0, "x_ohm_per_km", 1.6 * net.line.x_ohm_per_km[0])
    readings = simulate_readings(real)
    assert diagnose(net, readings)[0].causes["kind"][0] == "impedance"
    page, out, _ = diagnose(net, readings, "--trust-network")
    assert set(page.causes["kind"]) <= {"meter", "sign"}
    assert "corrected" not in out
    assert "The network was trusted" in page.opening
    assert "lie in clusters" in page.opening
    assert "in a cluster" in page.section("Meters to distrust")
    assert "cluster of readings: the network may be wrong" in page.section("Chi-square")


@pytest.mark.parametrize("header", ["clock", "Clock name", "clock_id"])
def test_a_column_of_clocks_reaches_the_correction(papers, header):
    net = read_network("case_ieee30")
    readings = simulate_readings(net)[COLUMNS]
    pp.runpp(net)
    clocks = np.array([f"{MARKUP}{bus // 3}" for bus in net.bus.index])
    turned = net.res_bus.va_degree + 360 * net.f_hz * 1e-3 * (clocks == f"{MARKUP}4")
    angles = {"measurement_type": "va", "element_type": "bus", "element": net.bus.index}
    angles |= {"value": turned, "std_dev": 0.02, header: clocks}
    pd.concat([readings, pd.DataFrame(angles)]).to_csv("readings.csv", index=False)
    code, out, errors = papers("estimate", "case_ieee30", "readings.csv", "--out", "out")
    assert (code, errors) == (0, "")
    assert out.startswith(f"corrected: the clock {MARKUP}4 samples")
    page = Page("out")
    (cause,) = page.causes.to_dict("records")
    assert (cause["kind"], cause["element"]) == ("clock", f"'{MARKUP}4")
    assert float(cause["estimated"]) == pytest.approx(1e-3, rel=0.01)
    assert page.marked() == (set(), {12, 13, 14})
    assert "<script" not in page.source


def test_a_unit_and_a_sign_are_called_so(papers):
    out = papers("estimate", "case_ieee30", DATA / "your_grid_readings.csv", "--out", "out")[1]
    assert re.search(r"Q bus 20: .*\(unit: reads 1,000 times", out)
    assert re.search(r"P line 4 from: .*\(sign reversed\)", out)
    assert re.search(r"V bus 14: .* pu\n", out)
    page = Page("out")
    pattern = r"Q bus 20 .* unit: reads 1,000 times .* P line 4 from .* sign reversed .* bad$"
    assert re.search(pattern, page.section("Meters to distrust"))
    assert page.causes["kind"].tolist() == ["unit", "sign", "meter"]
    assert "corrected model" not in page.opening
    assert page.section("Chi-square").endswith("passed after dropping readings")


def test_a_branch_stored_open_on_a_large_network_gets_a_close_up(page_of):
    real = read_network("case118")
    page = page_of(
        estimate(changed(real, "line", 30, "in_service", False), simulate_readings(real))
    )
    ends = set(real.line.loc[30, ["from_bus", "to_bus"]])
    assert page.marked() == (ends, set())
    close_up = re.search(r'<figure id="close-up-1".*?</figure>', page.source, re.S)[0]
    assert all(f">{bus}</text>" in close_up for bus in ends)
    assert 'href="#close-up-1"' in page.source


@pytest.mark.parametrize("given", [False, True])
def test_a_coupler_is_marked_although_it_is_no_branch(page_of, given):
    net = read_network("case_ieee30")
    net.line.loc[[5, 6], "to_bus"] = half = pp.create_bus(net, net.bus.vn_kv[5], index=77)
    pp.create_switch(net, 5, half, "b")
    result = estimate(net, simulate_readings(changed(net, "switch", 0, "closed", False)))
    assert page_of(result, net if given else None).marked() == ({5, 77}, set())


def test_a_three_winding_transformer_is_marked_whole(page_of):
    net = read_network("example_multivoltage")
    net.xward = net.xward.iloc[:0]
    result = estimate(net, simulate_readings(changed(net, "trafo3w", 0, "tap_pos", 3)))
    page = page_of(result, net)
    assert "Wrong tap: the tap of trafo3w 0" in page.opening
    assert page.marked()[0] == set(net.trafo3w.loc[0, ["hv_bus", "mv_bus", "lv_bus"]])


def test_a_class_of_readings_has_no_place_on_the_map(page_of):
    net = read_network("case14")
    readings = simulate_readings(net)
    page = page_of(estimate(net, readings.assign(std_dev=readings["std_dev"] / 3)))
    assert "More noise than stated" in page.opening
    assert "mark-" not in page.source
    assert page.section("Chi-square").endswith("passed after corrections")


def test_rivals_are_named(page_of):
    result = estimate(*line_open(bad=1))
    ((place, finding),) = result.findings
    disputed = replace(finding, rivals=("the tap of trafo 1", f"a bad reading of {MARKUP}"))
    readings = result.measurements
    readings = readings.assign(rivals=np.where(readings["bad"], "the status of line 9", ""))
    page = page_of(replace(result, findings=((place, disputed),), measurements=readings))
    assert f"tell this from the tap of trafo 1, or a bad reading of {MARKUP}" in page.opening
    assert "tell this from the status of line 9" in page.opening
    assert page.section("Meters to distrust").endswith("the status of line 9")
    assert page.causes["rivals"][0] == f"the tap of trafo 1; a bad reading of {MARKUP}"
    assert "<script" not in page.source


def test_all_is_well_is_said_only_as_far_as_it_is_known(page_of):
    net = read_network("case9")
    readings = simulate_readings(net)
    page = page_of(estimate(net, readings))
    assert "No fault was found" in page.opening
    assert "trusted" not in page.opening
    assert page.section("Chi-square").endswith(" passed")
    assert page.causes.empty
    assert "description" in page.causes
    assert "lnr blames single meters only" in page_of(estimate(net, readings, "lnr")).opening

    spoilt = page_of(estimate(net, simulate_readings(net, bad=1), "wls")).opening
    assert "No cause was named, but the readings fail" in spoilt
    assert "wls looks for no cause" in spoilt
    bare = readings.query("element_type == 'bus' and (measurement_type == 'v') == (element == 0)")
    unchecked = page_of(estimate(net, bare)).opening
    assert "Nothing could be checked" in unchecked
    assert "No fault" not in spoilt + unchecked


def test_a_series_tells_when(page_of):
    net, opened = line_open(snapshots=6)
    closed = simulate_readings(net, snapshots=6)
    readings = pd.concat([closed.query("time < 2"), opened.query("2 <= time < 5")])
    page = page_of(estimate(net, readings.reset_index(drop=True)))
    assert "In 3 of 5 snapshots, first at 2 and last at 4" in page.opening
    assert page.causes.loc[0, ["first_time", "last_time", "snapshots"]].tolist() == ["2", "4", "3"]
    assert page.section("Chi-square").count("after corrections") == 3


def test_the_page_does_not_grow_with_a_long_series(page_of, monkeypatch):
    monkeypatch.setattr(report, "MOST_SNAPSHOTS", 5)
    net = read_network("case14")
    readings = simulate_readings(net, bad=1, snapshots=60)
    spur = readings["name"].str.contains(r"bus [67]$|trafo 3 ")
    readings = readings[~spur | readings["name"].str.contains("trafo 3 hv")]
    short, long = (
        page_of(estimate(net, readings.query(f"time < {count}"), "lnr", zero_injection="none"))
        for count in (20, 60)
    )
    assert "60 of 60" in long.section("Readings that nothing checks")
    assert re.search(r"passed after dropping readings \d\d ", long.section("Chi-square"))
    assert len(long.source) < 1.25 * len(short.source)


def test_a_series_raises_an_alarm_only_for_more_failures_than_noise_makes(page_of):
    net = read_network("case9")
    readings = simulate_readings(net, snapshots=60)
    clean = page_of(estimate(net, readings, "wls", alpha=0.2)).opening
    assert "No fault was found" in clean
    assert "which noise alone can explain" in clean
    readings.loc[0, "value"] += 20 * readings["std_dev"][0]
    assert "but the readings fail" in page_of(estimate(net, readings, "wls", alpha=0.2)).opening
    assert "One bad reading: V bus 0" in page_of(estimate(net, readings, "lnr")).opening
