import ast
from typing import get_args

import networkx as nx
import numpy as np
import pytest

from papers import InputError, clocks
from papers.clocks import alternation, projection
from papers.clocks.descent import Stopping
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.lab.run import Run
from papers.publish import catalogue
from papers.studies import pmu_sites
from papers.studies.state_and_time import (
    answer,
    convergence,
    efficiency,
    frames,
    hybrid,
    lesson,
    phasors,
    rank_test,
    rates,
    scenes,
    schemes,
    site_map,
    theory,
    threshold,
)
from papers.studies.state_and_time.settings import NetworkName, Settings

SMALL = {
    **{"trials": 1, "sensors": 6, "readings": 2, "states": 3, "bins": 12, "frame_length": 8},
    **{"frame_lengths": [6], "gossip_rounds": [3], "threshold_readings": 2, "state_sizes": [3]},
    **{"mixed_factors": [1, 2, 2], "network": "case14", "offset_spreads": [1e-3]},
    **{"grid_frame_length": 4, "grid_iterations": 2, "tolerance": 0.01},
}


def static(run):
    return phasors.experiment(run, pmu_sites.place(run.settings.network))


def transient(run):
    return hybrid.errors(hybrid.example(run, pmu_sites.place(run.settings.network)))


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    linear = {
        **{"seed": 1, "trials": 2, "sensors": 7, "readings": 3, "states": 2, "factor": 3},
        **{"noise_variance": 0.1, "offset_limit": 0.3, "bins": 16, "tolerance": 0.1},
        **{"link_probability": 0.9, "gossip_rounds": [4], "frame_lengths": [8]},
    }
    every_parameter_matters(
        Settings,
        base=SMALL,
        cases={name: (value, frames.experiment) for name, value in linear.items()}
        | {
            "frame_length": (10, threshold.experiment),
            "threshold_readings": (3, threshold.experiment),
            "state_sizes": ([4], threshold.experiment),
            "mixed_factors": ([1, 2, 3], efficiency.experiment),
            "network": ("case30", static),
            "grid_noise": (0.02, static),
            "offset_spreads": ([2e-3], static),
            "fluctuation": (0.02, transient),
            "grid_frame_length": (5, transient),
            "damping": (10, transient),
            "grid_iterations": (3, transient),
        },
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sensors": 4, "states": 1, "readings": 1, "state_sizes": [1], "threshold_readings": 1},
        {"factor": 3, "offset_limit": 1, "noise_variance": 10, "offset_spreads": [1]}
        | {"gossip_rounds": [1], "fluctuation": 0.1, "damping": 0.01, "grid_iterations": 9},
        {"noise_variance": 1e-8, "offset_limit": 0.05, "grid_noise": 1e-6, "frame_lengths": [4]}
        | {"offset_spreads": [1e-9], "mixed_factors": [1, 1, 1], "grid_iterations": 1, "trials": 5},
    ],
)
def test_the_smallest_and_oddest_settings_run(monkeypatch, changes):
    monkeypatch.setenv("PAPERS_JOBS", "1")
    run = Run(Settings.checked(SMALL | changes))
    placement, ranks = pmu_sites.place(run.settings.network), rank_test.Ranks(run)
    lengths, sizes, recovery = (
        e(run) for e in (frames.experiment, threshold.experiment, threshold.recovery_experiment)
    )
    path, variants, decay = (
        convergence.example(run),
        convergence.experiment(run),
        rates.experiment(run),
    )
    periodic, both = efficiency.experiment(run), efficiency.sweep_experiment(run)
    spreads, grid = static(run), hybrid.example(run, placement)
    exhibits = [
        frames.figure(run, lengths), frames.retiming_figure(run, lengths),
        schemes.sampling(run), schemes.retiming(run), ranks.table(),
        threshold.figure(run, sizes, recovery), threshold.recovery_table(recovery),
        rates.figure(decay), convergence.figure(run, path), convergence.table(run, variants),
        site_map.figure(placement), efficiency.table(run, periodic), phasors.figure(spreads),
        efficiency.sweep_table(run, both), hybrid.figure(grid),
    ]  # fmt: skip
    prose = [frames.commentary(run, lengths), convergence.commentary(run, variants)]
    claims = [
        *theory.model_claims(run), *ranks.claims(), *theory.continent_claims(),
        *frames.claims(run, lengths), frames.gossip_claim(run, lengths),
        *frames.retiming_claims(run, lengths), *threshold.claims(run, sizes),
        *convergence.claims(variants), *rates.claims(decay),
        *efficiency.sweep_claims(run, both), *phasors.claims(run, placement, spreads),
        *hybrid.claims(run, grid), efficiency.mixed_rates_claim(run, periodic),
        *hybrid.filter_claims(run, hybrid.filter_mismatch(run, placement)),
    ]  # fmt: skip
    prose += [run.judge(claims), run.answer(answer.text(run, lengths), answer.GISTS)]
    text = repr([prose, exhibits, [exhibit.shows for exhibit in exhibits]])
    assert all(exhibit.shows for exhibit in exhibits)
    assert all(claim.quantity for claim in claims)
    assert len({claim.id for claim in claims}) == len(claims)
    assert " nan" not in text
    assert run.verdict("state-decay") == "inconclusive"
    assert run.verdict("aliasing-model") == "reproduced"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bins": 100}, "longest frame"),
        ({"state_sizes": [18]}, "state_sizes must stay below"),
        ({"states": 24}, "states must be fewer"),
        ({"readings": 9}, "more readings than"),
        ({"gossip_rounds": [5, 2]}, "rise strictly"),
        ({"mixed_factors": [5, 7, 1]}, "common multiple"),
        ({"mixed_factors": [3, 3, 3]}, "more readings per period"),
        ({"network": "case9241pegase"}, "network"),
    ],
)
def test_impossible_settings_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Settings.checked(changes)


@pytest.mark.slow
@pytest.mark.parametrize("name", get_args(NetworkName))
def test_every_network_has_a_placement_that_works(name):
    placement = pmu_sites.place(name)
    sites, voltages = placement.sites(0.01, placement.many), placement.case.voltages[None]
    bound = clocks.cramer_rao(sites, voltages, np.zeros(pmu_sites.SITES), static=True)
    assert bound.unidentifiable == bound.undetermined_states == ()
    grid = hybrid.example(Run(Settings.checked(SMALL | {"network": name})), placement)
    assert len(grid.unseen) > 0
    assert np.isfinite(grid.bound.known_clock_variance).all()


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
    scene = scenes.draw(np.random.default_rng(0), Settings(), 192)
    frame = scene.frame()
    best = projection.descend(frame, np.zeros(12), Stopping(1e-9)).offsets
    stopped, patient = scene.alternate(frame), scene.alternate(frame, stopping=Stopping(0, 600))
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
    cells = ast.parse(catalogue.source("state_and_time").read_text(encoding="utf-8")).body
    (function,) = (cell for cell in cells if getattr(cell, "name", "") == "gossip_ao")
    page = {"np": np}
    exec(ast.unparse(function), page)
    settings = Settings.checked(SMALL | {"factor": 3})
    scene = scenes.draw(np.random.default_rng(0), settings, 6, periodic=True)
    frame, weights = scene.frame(), clocks.Gossip(scene.graph, 1).weights
    zeta, matrices = np.array(frame.fleet.samples()), np.array(frame.fleet.matrices())
    states, offsets = page["gossip_ao"](zeta, matrices, 3, weights, rounds=4, iterations=12)
    library = scene.alternate(frame, 4, step=None, stopping=Stopping(0, 12))
    np.testing.assert_allclose(offsets, library.offsets, atol=1e-9)
    np.testing.assert_allclose(states, library.states, atol=1e-8)
