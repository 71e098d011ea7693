from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandapower
import pandas as pd
import pytest
import yaml

from papers import InputError, clocks
from papers.clocks import alternation, projection
from papers.clocks.descent import Stopping
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.grid.cases import solved_net
from papers.lab import dataflow, undecided
from papers.lab.run import Run
from papers.publish import catalogue
from papers.studies import pmu_sites
from papers.studies.state_and_time import (
    answer,
    checks,
    claims,
    grid_claims,
    grid_plots,
    lesson,
    plots,
    scenes,
    theory,
)
from papers.studies.state_and_time.settings import Settings

PARAMETERS = Path(__file__).parent / "parameters/state_and_time.yaml"
SMALL = yaml.safe_load(PARAMETERS.read_bytes())["small"]


@pytest.fixture(autouse=True)
def one_job(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")


def page(*wanted, edit=("", ""), base=SMALL, **changes):
    """Run as much of the notebook as these names need, and return its variables."""
    cells = [cell.replace(*edit) for cell in catalogue.code("state_and_time")]
    every, names = dataflow.statements(cells), {}
    needed = dataflow.backward_slice(each for each in every if each.binds & {*wanted, "s"})
    for each in every:
        if each.calls("start"):
            names |= base | changes
        if each in needed:
            exec(each.text, names)
    return names


def outcomes(found):
    return {claim.id: claim.outcome for claim in found}


@pytest.mark.parametrize(
    "change",
    [
        *({"offset_limit": 1.5}, {"factor": 4}, {"sensors": 6}, {"sensors": 2}, {"states": 2}),
        *({"states": 30}, {"bins": 64}, {"frame_lengths": [400]}, {"mixed_factors": [5, 7, 1]}),
        *({"link_probability": 1}, {"gossip_rounds": [5, 2]}, {"site_count": 3}),
    ],
)
def test_one_parameter_can_be_changed_alone(change):
    assert set(change) <= set(Settings.checked(change).changed())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frame_length": 3}, "the window needs"),
        ({"sensors": 1}, "sensors"),
        ({"network": "no_such_case"}, "network"),
        ({"pmu_buses": [31]}, "pmu_buses names bus 31"),
        ({"site_buses": "[[1, 2], [2]]"}, "twice"),
        ({"site_buses": [[1], [9]], "site_count": 2}, "either"),
    ],
)
def test_senseless_settings_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Settings.checked(changes)


def test_the_sizes_of_fig3_lie_around_the_limit():
    assert Settings().state_sizes == (6, 8, 9, 10, 12, 14)
    for change in ({"factor": 4}, {"sensors": 6}, {"threshold_readings": 7}):
        settings = Settings.checked(change)
        assert {checks.limit_of(settings), checks.limit_of(settings) + 1} < {*settings.state_sizes}


@pytest.mark.parametrize(("nodes", "probability"), [(1, 0.5), (2, 0.5), (5, 0), (5, 1), (9, 1e-4)])
def test_a_graph_is_found_where_connected_incomplete_ones_are_rare(nodes, probability):
    graph = scenes.random_graph(np.random.default_rng(0), nodes, probability)
    assert len(graph) == nodes
    assert nx.is_connected(graph)


@pytest.mark.parametrize(
    "name",
    [
        *("case4gs", "case9", "case14", "case30", "case_ieee30", "case39", "case57", "case33bw"),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("case118", "mv_oberrhein")),
    ],
)
@pytest.mark.parametrize("sites", [7, 3, 40])
def test_the_default_pmus_determine_every_voltage_and_clock(name, sites):
    placement = pmu_sites.place(name, sites=sites)
    sensors, voltages = placement.sites(0.01, placement.many), placement.case.voltages[None]
    bound = clocks.cramer_rao(sensors, voltages, np.zeros(len(sensors)), static=True)
    assert len(sensors) == placement.site.max() + 1 > 2
    assert bound.unidentifiable == bound.undetermined_states == ()
    assert {*placement.case.network.island[placement.few]} == {*placement.case.network.island}


def test_another_network_of_30_buses_does_not_get_the_papers_placement(tmp_path):
    net = solved_net("case33bw")
    net.bus.loc[[30, 31, 32], "in_service"] = False
    pandapower.to_json(net, tmp_path / "feeder.json")
    ours, papers = pmu_sites.place(str(tmp_path / "feeder.json")), pmu_sites.place("case30")
    assert len(ours.site) == len(papers.site) == 30
    assert (ours.printed, papers.printed) == (set(), {"site", "many", "few"})
    assert "not the paper's" in grid_plots.site_figure(ours).caption
    assert [grid_claims.pmu_count(each).outcome for each in (ours, papers)] == [None, True]


def test_pmus_and_sites_can_be_set():
    placement = pmu_sites.place("case9", many=[4, 6], few=[8], sites=[[1], [3, 2]])
    assert np.flatnonzero(placement.many).tolist() == [3, 5]
    assert np.flatnonzero(placement.seen(placement.few)).tolist() == [1, 6, 7, 8]
    assert placement.site[[0, 3, 1, 2, 5, 7]].tolist() == [0, 0, 1, 1, 1, 1]


def test_buses_that_no_pmu_sees_are_not_scored():
    names = page("by_spread", pmu_buses=[1, 2, 3], offset_spreads=[1e-5])
    assert names["by_spread"]["state_error"].max() < 1e-3
    caption = plots.spread_figure(names["by_spread"], names["placement"]).caption
    assert "leaves out the 9 buses" in caption


def test_large_spreads_say_nothing_of_small_ones():
    found = outcomes(grid_claims.spreads(page("by_spread", offset_spreads=0.005)["by_spread"]))
    assert found["taylor-on-par"] is None


def test_printed_values_are_compared_only_in_the_papers_setting():
    names = page("transient", "variants", trials=6)
    found = [claims.iterations(names["variants"], names["s"])]
    found += grid_claims.transient(names["transient"], names["s"])
    printed = [c for c in found if c.id in ("iterations", "unseen-buses", "offset-accuracy")]
    assert [claim.outcome for claim in printed] == [None] * 3
    assert all("which this is not" in claim.note for claim in printed)
    assert "nine" not in " ".join(claim.note for claim in found)


def test_with_no_unseen_bus_the_transient_is_undecided():
    names = page("transient", hybrid_pmu_buses=[2, 6, 7, 9])
    assert (
        outcomes(grid_claims.transient(names["transient"], names["s"]))["transient-recovered"]
        is None
    )
    assert "the PMUs all see" in grid_plots.transient_figure(names["transient"], 100).caption


def test_the_transient_fails_if_it_fails_with_both_dampings():
    names = page("transient", grid_noise=1, damping=1e-3)
    assert (
        outcomes(grid_claims.transient(names["transient"], names["s"]))["transient-recovered"]
        is False
    )


def test_too_few_readings_give_no_bound_and_no_retiming():
    names = page("mixed", "retimed", "ranks", states=13, trials=6)
    assert claims.mixed_rates(names["mixed"], names["s"]).outcome is None
    assert claims.retiming(names["retimed"]).outcome is None
    assert "no state here" in plots.retiming_figure(names["retimed"]).shows
    found = outcomes(theory.rank_claims(names["ranks"]))
    assert (found["rank-generic"], found["equal-offsets"]) == (None, None)


def test_fits_that_fail_on_both_sides_do_not_refute_the_jump():
    names = page("by_size", "unsteadied", noise_variance=100)
    assert claims.threshold(names["by_size"], names["unsteadied"], names["s"]).outcome is None


@pytest.mark.parametrize("change", [{"link_probability": 1}, {"states": 13}])
def test_a_complete_graph_or_too_few_readings_give_no_rate(change):
    decay = page("decay", trials=6, **change)["decay"]
    assert outcomes(claims.gossip_rates(decay))["gossip-rate"] is None


def test_a_fit_that_never_settles_does_not_count_as_quick():
    names = page("bench", trials=1)

    def runaway(*arguments, **options):
        return replace(names["ao"](*arguments, **options), iterations=1, converged=False)

    both = checks.two_algorithms(names["run"], names["bench"]._replace(ao=runaway))
    assert set(both.query("method.str.startswith('G-AO')")["iterations"]) == {checks.SWEEP_LIMIT}


def test_a_tiny_swing_does_not_prove_the_filter_harmless():
    placement = pmu_sites.place("case9")
    runs = [Run(Settings(fluctuation=size)) for size in (1e-7, 0.01)]
    assert [grid_claims.filtered_power(run, placement).outcome for run in runs] == [None, False]


@pytest.mark.parametrize(
    ("errors", "words"),
    [([3.0] * 5, "3 times as large"), ([0.5] * 5, "only 0.5 times"), ([3.0], "is undecided")],
)
def test_the_answer_says_which_is_better(errors, words):
    class Judged:
        def verdict(self, _):
            return "inconclusive"

    rows = [("interpolation", error) for error in errors] + [("AO", 1.0)] * len(errors)
    trials = pd.DataFrame(rows, columns=["method", "state_error"]).assign(L=8)
    assert words in " ".join(undecided.spoken(answer.text(Judged(), trials)).split())


@pytest.mark.parametrize(
    ("opening", "entry", "data", "plot"),
    [
        ("\nmethods = {", "partial(ao, ridge=0)", "by_length", "length_figure(by_length, s)"),
        ("size_methods = {", "ao", "by_size recovery", "size_figure(by_size, recovery, s)"),
        ("path_methods = {", "partial(ao, step=None)", "path", "path_figure(path)"),
        (
            "retimings = {",
            "lambda _, scene, b: scene.sensors",
            "retimed",
            "retiming_figure(retimed)",
        ),
        ("    methods = {", "centre.taylor", "by_spread", "spread_figure(by_spread, placement)"),
        ("grid_methods = {", "ggn_ao", "transient", "transient_figure(transient, 1)"),
    ],
)
def test_one_more_entry_draws_one_more_curve(opening, entry, data, plot):
    start = next(c for c in catalogue.code("state_and_time") if opening in c).partition(opening)[2]
    whole = opening + start[: start.index("}")]
    names = page(*data.split(), edit=(whole, f'{whole.rstrip().rstrip(",")}, "mine": {entry}'))
    figure = eval(plot, vars(plots) | vars(grid_plots), names)
    assert any("mine" in text.get_text() for text in figure.drawing.legends[0].get_texts())


def test_the_suggested_laplace_noise_has_the_same_variance_and_reaches_the_fits():
    laplace = "rng.laplace(0, 0.5, (*shape, 2)) @ [1, 1j]"
    assert laplace in catalogue.source("state_and_time").read_text(encoding="utf-8")
    edit = "return complex_normal(rng, *shape)", f"return {laplace}"
    usual, edited = page("path"), page("path", edit=edit)
    drawn = edited["noise"](np.random.default_rng(0), (500, 100))
    assert np.mean(abs(drawn) ** 2) == pytest.approx(1, rel=0.03)
    assert not np.allclose(usual["path"]["state_error"], edited["path"]["state_error"])


def test_the_score_covers_the_middle_thirty_percent():
    estimate = np.zeros((40, 1))
    estimate[[13, 14, 26, 27]] = 1
    assert scenes.central_error(estimate, 0 * estimate) == pytest.approx(2 / 13)


def test_the_expected_mismatch_agrees_with_random_signals():
    settings, rng = Settings(), np.random.default_rng(0)
    state = rng.normal(size=(48, 400)) + 0j
    shares = [
        theory.mismatch([clocks.Sensor(np.eye(400), factor=2)], state, np.array([b]), False)
        for b in (0.0625, 0.1875, 0.3125, 0.4375)
    ]
    assert theory.expected_mismatch(settings, 24) == pytest.approx(np.mean(shares), rel=0.15)


def test_the_continental_count_by_hand():
    # 5000 A + 30000 >= 20000 A up to A = 2; with 3000 A, up to 1.76; against 10000 A, up to 4.29.
    assert [theory.largest_factor(*case) for case in ((5, 2), (3, 2), (3, 1))] == [2, 1, 4]


def test_ao_s_offsets_reach_those_of_variable_projection_if_it_does_not_stop():
    names = page("bench", base={})
    scene = names["draw"](np.random.default_rng(0), 192)
    frame = names["spectra"](scene.sensors)
    best = projection.descend(frame, np.zeros(12), Stopping(1e-9)).offsets
    stopped = names["ao"](frame, scene.graph)
    patient = names["ao"](frame, scene.graph, stopping=Stopping(0, 600))
    assert abs(patient.offsets - best).max() < abs(stopped.offsets - best).max() / 100


def test_only_a_slow_sensor_confuses_opposite_offsets_on_the_page_s_wave():
    state = np.cos(np.pi * np.arange(16) / 2)[:, None]
    for factor in (1, 2):
        pair = [clocks.Sensor([[1.0]], factor=factor)] * 2
        early, late = clocks.sample(pair, state, [0.25, -0.25], periodic=True)
        assert np.allclose(early.samples, late.samples) == (factor == 2)


OFFSETS = np.array([0, 1 / 3, -1 / 4])


def two_waves(t):
    return np.cos(3 * np.pi * t / 4) + np.sin(3 * np.pi * t / 8)


def library_fit(zeta, iterations=100):
    fleet = Fleet(clocks.Sensor([[1.0]], samples, factor=2) for samples in zeta)
    gossip = clocks.Gossip(nx.path_graph(3), rounds=10)
    end = alternation.descend(Frame(fleet), np.zeros(3), Stopping(0, iterations), gossip=gossip)
    return end.states, end.offsets


def idle_fit(zeta, iterations=100):
    return np.zeros((3, lesson.PERIODS, 1), dtype=complex), np.zeros(3)


def test_the_lesson_samples_as_the_library_does():
    sensors, state = [clocks.Sensor([[1.0]], factor=2)] * 3, two_waves(lesson.INSTANTS)[:, None]
    sampled = [s.samples[:, 0] for s in clocks.sample(sensors, state, OFFSETS, periodic=True)]
    np.testing.assert_allclose(two_waves(lesson.sampling_times(OFFSETS)), sampled, atol=1e-12)


def test_filling_in_is_exact_at_the_full_rate_and_aliases_at_half_of_it():
    values, t = two_waves(lesson.INSTANTS), lesson.TIMES
    np.testing.assert_allclose(lesson.between(values, t), two_waves(t), atol=1e-12)
    alias = np.cos(np.pi * t / 4) + np.sin(3 * np.pi * t / 8)
    np.testing.assert_allclose(lesson.interpolated(values[None, ::2], t), alias, atol=1e-12)


def test_the_picture_and_its_words_follow_the_function():
    good, bad = (lesson.figure(fit, two_waves, OFFSETS) for fit in (library_fit, idle_fit))
    assert "G-AO recovers" in good.shows
    assert "G-AO misses" in bad.shows
    ends = good.data.groupby("curve")["y"].last().drop("G-AO")
    np.testing.assert_allclose(ends, OFFSETS, atol=1e-3)
    assert not bad.data["y"].any()


def test_the_slider_s_error_peaks_where_two_clocks_agree():
    slider = lesson.slider(library_fit, two_waves, OFFSETS)
    errors = slider.data.query("trace == 'this offset'").set_index("frame")["y"]
    peaks = errors[(errors > errors.shift(1)) & (errors > errors.shift(-1)) & (errors > 0.1)]
    assert peaks.index.tolist() == [-0.25, 0]
    assert "help" in slider.shows
    assert "help" not in lesson.slider(idle_fit, two_waves, OFFSETS).shows


def test_the_page_s_function_is_g_ao_for_any_matrices_and_factor():
    names = page("bench", "fit", factor=3)
    scene = names["draw"](np.random.default_rng(0), 6, periodic=True)
    frame, weights = Frame(Fleet(scene.sensors)), clocks.Gossip(scene.graph, 1).weights
    zeta, matrices = np.array(frame.fleet.samples()), np.array(frame.fleet.matrices())
    states, offsets = names["gossip_ao"](zeta, matrices, 3, weights, rounds=4, iterations=12)
    library = names["ao"](frame, scene.graph, 4, step=None, stopping=Stopping(0, 12))
    np.testing.assert_allclose(offsets, library.offsets, atol=1e-9)
    np.testing.assert_allclose(states, library.states, atol=1e-8)
