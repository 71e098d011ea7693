from functools import partial

import numpy as np
import pytest

from papers.lab.run import Run
from papers.resources import NOTEBOOKS
from papers.studies.primer import experiments, lesson
from papers.studies.primer.settings import Settings

SOURCE = (NOTEBOOKS / "primer.py").read_text(encoding="utf-8")


def executed(source):
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PAPERS_JOBS", "1")
        exec(source.replace("trials = None", "trials = 1"), names)
    return names


@pytest.fixture(scope="module")
def page():
    """What the notebook defines. Its own assertions hold on the way."""
    return executed(SOURCE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::pandapower.estimation.ppc_conversion")
def test_the_readers_least_squares_is_pandapowers(page):
    import pandapower.estimation

    # At 1 kV and 1 MVA, ohms and megawatts are per unit.
    net = pandapower.create_empty_network(sn_mva=1)
    pandapower.create_buses(net, 3, vn_kv=1)
    pandapower.create_ext_grid(net, 0)
    for bus in (1, 2):
        pandapower.create_load(net, bus, p_mw=0.5)
    for ends, z in zip(lesson.LINES, page["z"], strict=True):
        pandapower.create_line_from_parameters(net, *ends, 1, z.real, z.imag, 0, 1)
    readings = page["y"]
    for name, value, sigma in zip(page["names"], readings, page["sigma"], strict=True):
        kind, buses = name[0].lower(), tuple(int(bus) - 1 for bus in name[1:].split("-"))
        if len(buses) == 2:
            line = lesson.LINES.index(buses)
            pandapower.create_measurement(net, kind, "line", value, sigma, line, side="from")
        else:  # pandapower counts consumption as positive.
            sign = 1 if kind == "v" else -1
            pandapower.create_measurement(net, kind, "bus", sign * value, sigma, buses[0])
    pandapower.estimation.estimate(net, tolerance=1e-10)
    theirs = np.r_[np.radians(net.res_bus_est["va_degree"][1:]), net.res_bus_est["vm_pu"]]
    np.testing.assert_allclose(page["wls"](readings, page["sigma"])[0], theirs, atol=1e-8)


@pytest.mark.parametrize(
    ("right", "wrong", "picture"),
    [
        ("W = np.diag(1 / sigma**2)", "W = np.diag(1 / sigma)", "estimates_figure(wls"),
        ("range(20)", "range(1)", "estimates_figure(wls"),
        ("r / (sigma * np.sqrt(seen))", "r / sigma", "error_slider(wls, lnr"),
    ],
)
def test_an_edit_changes_the_next_picture_and_trips_the_next_assertion(page, right, wrong, picture):
    call = f"lesson.{picture}, example)"
    before, after = SOURCE.replace(right, wrong).split(call)
    edited = executed(before)
    assert not eval(call, edited).data.equals(eval(call, page).data)
    with pytest.raises(AssertionError):
        exec(after[: after.index("print(")], edited)


def test_the_slider_follows_least_squares_until_the_alarm_and_then_the_oracle(page):
    slider = lesson.error_slider(page["wls"], page["lnr"], page["example"])
    last = {trace.label: np.asarray(trace.y) for trace in slider.frames[-1].traces}
    quiet = np.array(["no alarm" in frame.reading for frame in slider.frames])
    trips = quiet.argmin()
    assert trips > 0
    assert not quiet[trips:].any()
    np.testing.assert_allclose(last["lnr"], np.where(quiet, last["wls"], last["oracle"][0]))
    assert (np.diff(last["wls"]) < 0).all()
    assert f"trips at {trips}σ" in slider.shows


def test_removing_the_tallest_bar_clears_the_others(page):
    _, _, rounds = page["lnr"](page["y"], page["sigma"])
    before, after = ((abs(normalized) > lesson.THRESHOLD).sum() for _, _, normalized in rounds)
    assert before > 1
    assert after == 0


def test_the_slider_speaks_of_luck_only_if_the_noise_opposes_the_error(page):
    example = page["example"]
    mirrored = example._replace(clean=2 * example.h(example.truth) - example.clean)
    assert "luck" in lesson.error_slider(page["wls"], page["lnr"], example).shows
    assert "luck" not in lesson.error_slider(page["wls"], page["lnr"], mirrored).shows


def test_the_slider_admits_it_when_the_test_is_blind(page):
    deaf = partial(page["lnr"], alpha=1e-100)
    slider = lesson.error_slider(page["wls"], deaf, page["example"])
    assert "never trips" in slider.shows


def test_the_six_meters_leave_bus_three_unchecked_and_the_misfit_unmoved(page):
    bench, few = page["bench"], page["few"]
    clean, spoilt = (bench.fit(page["clean"] + e, few) for e in (0, page["error"]))
    assert spoilt.objective == pytest.approx(clean.objective, rel=1e-6)
    assert abs(spoilt.x - clean.x).max() > 0.03


def test_an_error_that_wrecks_the_fit_is_reported_and_no_other(page, monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")

    def note(size):
        run = Run(Settings(trials=5, error_size=size))
        trials = experiments.critical_errors(run, page["bench"], page["few"], "P1-3")
        return experiments.critical_claim(run, trials).note

    assert note(20) == ""
    assert "did not converge in 5 of 5" in note(1e12)


def test_a_small_error_is_not_claimed_to_be_named(page, monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    run = Run(Settings(trials=40, error_size=2))
    claim = experiments.naming_claim(run, experiments.single_errors(run, page["bench"]))
    assert claim.outcome is False
