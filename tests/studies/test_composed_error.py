import ast
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from papers.errors import InputError
from papers.estimators.composed_error import minimise_composed_error
from papers.estimators.residuals import analyse
from papers.lab.intervals import Interval
from papers.lab.run import Run
from papers.resources import NOTEBOOKS
from papers.studies.composed_error import (
    false_alarms,
    fourteen_bus,
    identification,
    innovation,
    lesson,
    printed,
    printed_sizes,
    procedure,
    protocol,
    single_error,
    theorem,
    three_bus,
    two_bus,
    weights,
)
from papers.studies.composed_error.forms import COMPOSED, FORMS, LNRT, PERCENTAGE, Snapshot
from papers.studies.composed_error.settings import DEFAULTS, Settings


def test_two_bus_network_carries_the_papers_flows():
    system = two_bus.metered_system(DEFAULTS)
    assert system.truth == pytest.approx([1.0526, 0.120])
    slopes = np.array([[np.cos(two_bus.ANGLE)], [np.sin(two_bus.ANGLE)]]) / two_bus.REACTANCE
    assert system.model.jacobian(system.x) == pytest.approx(slopes)


@pytest.mark.parametrize("form", FORMS)
def test_one_spare_reading_cannot_locate_an_error(form):
    system = two_bus.metered_system(DEFAULTS)
    named = {Snapshot(system, system.spike(i, b)).peak(form)[0] for i in (0, 1) for b in (-10, 10)}
    assert len(named) == 1


def test_three_bus_fit_does_not_depend_on_its_start():
    rng = np.random.default_rng(0)
    for _ in range(3):
        start = three_bus.START * rng.uniform(0.3, 1.4, 10).clip(np.r_[[0] * 8, 0.8, 0.8])
        assert three_bus.fit_table1(start=start) == pytest.approx(three_bus.fitted(), abs=2e-3)


def test_three_bus_readings_follow_from_the_drawn_parameters():
    V, z = three_bus.state(three_bus.fitted()), three_bus.impedances(three_bus.fitted())
    system = three_bus.metered_system(DEFAULTS)
    flow = V[2] * np.conj((V[2] - V[1]) / z[2])
    assert system.truth[system.labels.index("Q3-2")] == pytest.approx(flow.imag)


@pytest.mark.parametrize("meter_set", fourteen_bus.METER_SETS)
def test_each_meter_set_checks_the_readings_of_table2(meter_set):
    system = fourteen_bus.metered_system(DEFAULTS, meter_set)
    rows = [system.labels.index(label) for label in printed.table2()["reading"]]
    assert system.design.checked[rows].all()


def test_the_form_with_eq_18_uses_its_minimum():
    system = three_bus.metered_system(DEFAULTS)
    errors = np.cos(np.arange(11))
    fit = minimise_composed_error(system.model, system.read(errors), system.sigma, system.x)
    assert Snapshot(system, errors).errors(COMPOSED).objective == pytest.approx(fit.objective, 1e-4)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_search_stops_where_a_scan_would(sign):
    system, stop = three_bus.metered_system(DEFAULTS), (LNRT, PERCENTAGE)
    noise = np.random.default_rng(0).normal(size=11)

    def passes(reading, size):
        snapshot = Snapshot(system, noise + system.spike(reading, size))
        return all(sign * snapshot.statistics(form)[reading] > 3 for form in stop)

    for reading in range(0, 11, 2):
        added, _ = protocol.raise_until_detected(system, noise, reading, sign, stop, 3)
        sizes = sign * protocol.STEP * np.arange(1, 200)
        assert added == pytest.approx(next(size for size in sizes if passes(reading, size)))


def test_the_smallest_error_just_reaches_the_threshold():
    system = single_error.chosen_system(DEFAULTS)
    sizes = innovation.smallest_errors(DEFAULTS)["smallest_sigmas"]
    for reading in range(0, system.model.m, 7):
        snapshot = Snapshot(system, system.spike(reading, sizes[reading]))
        assert snapshot.statistics(LNRT)[reading] == pytest.approx(3, rel=0.02)


def test_detection_probability_is_a_noncentral_chi_square_tail():
    chance = innovation.detection_probability(np.array([0.75]), np.array([5.0]), 2.5)
    assert chance == pytest.approx(stats.ncx2.sf(2.5**2, 1, (5 * 0.6) ** 2))


def test_rescaling_a_statistic_gains_nothing_at_equal_false_alarms():
    rng = np.random.default_rng(0)
    classical = pd.DataFrame(
        {"clean_peak": rng.uniform(1, 3, 200), "peak": rng.uniform(1, 6, 200), "named": True}
    )
    doubled = (2 * classical).assign(named=True, form=PERCENTAGE)
    trials = pd.concat([classical.assign(form=LNRT), doubled]).assign(case="any", failed=False)
    ours, theirs = identification.comparison(DEFAULTS, trials).iloc[::-1].itertuples()
    assert ours.found.low > theirs.found.high
    assert (ours.lead.low, ours.lead.high) == (0, 0)


def test_weights_that_make_a_reading_critical_count_against_the_theorem():
    found = theorem.increments(Settings(share=0.03, floor=0.00005))
    assert np.isinf(found["rival"]).any()
    assert found["rival"].notna().all()


def test_the_theorem_table_keeps_counts_with_their_labels():
    found = pd.DataFrame(
        {"network": network, "form": form, "rival": 2 if (network, form) == ("a", COMPOSED) else 0}
        for network in ("b", "a", "a")
        for form in FORMS
    )
    shown = theorem.table(found).data.set_index("Test")
    assert shown.loc[COMPOSED].to_dict() == {"b": "1 of 1", "a": "0 of 2"}
    assert shown.loc[LNRT].to_dict() == {"b": "1 of 1", "a": "2 of 2"}


def test_a_level_that_is_right_at_one_rate_only_is_not_kept():
    uniform = (np.arange(10_000) + 0.5) / 10_000
    by_accident = np.where(uniform < 0.06, uniform, np.sqrt(uniform))
    answers = [
        false_alarms.keeps_its_level(pd.DataFrame({"clean_p": p}), 0.05)
        for p in (uniform, by_accident)
    ]
    assert [(each.measured.value, each.holds) for each in answers] == [(0.05, True), (0.05, False)]


def test_misjudged_deviations_reach_the_classical_test_only():
    system = three_bus.metered_system(DEFAULTS)
    errors = np.cos(np.arange(11))
    right, doubled = (
        Snapshot(s, errors) for s in (system, replace(system, stated=2 * system.sigma))
    )
    assert doubled.statistics(LNRT) == pytest.approx(right.statistics(LNRT) / 2, abs=1e-4)
    assert doubled.statistics(PERCENTAGE) == pytest.approx(right.statistics(PERCENTAGE))


def test_the_lead_with_the_right_deviations_has_one_value():
    run = Run(Settings(trials=8))
    single = single_error.experiment(run)
    drawn = weights.figure(run.settings, single, weights.experiment(run)).data
    drawn = drawn[drawn["misjudged_by"] == 1].set_index("noise")
    compared = identification.comparison(run.settings, single).set_index(["case", "form"])
    for noise in ("proportional", "constant"):
        assert drawn.loc[noise, "lead"] == compared.loc[(noise, PERCENTAGE), "lead"]
        assert drawn.loc[noise, "lnrt"] == compared.loc[(noise, LNRT), "matched"]


def test_false_alarms_are_counted_where_the_lead_is_largest():
    found = pd.DataFrame(
        {"meters": meters, "level": level, "trial": 0, "form": form, "right": right}
        for meters, level, lead in [(printed_sizes.PROPORTIONAL, 0.1, 1), ("constant σ", 0.25, 5)]
        for form, right in [(LNRT, 0), (PERCENTAGE, lead)]
    )
    alarms = printed_sizes.false_alarms(Run(Settings(trials=5)), protocol.table2(DEFAULTS), found)
    assert alarms[PERCENTAGE].all()
    assert not alarms[LNRT].any()


@pytest.mark.parametrize(
    ("name", "value"),
    [("error_sizes", [8, 3]), ("error_sizes", 3), ("error_counts", [2, 2]), ("floor", 0)],
)
def test_impossible_parameters_are_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        Settings.checked({name: value})


@pytest.mark.slow
def test_every_parameter_changes_the_result(every_parameter_matters):
    single, several = single_error.experiment, procedure.experiment

    def rates(run: Run):
        return identification.comparison(run.settings, single(run))

    every_parameter_matters(
        Settings,
        base={"trials": 2, "error_counts": [2]},
        cases={
            "seed": (1, single),
            "trials": (3, single),
            "network": ("case9", single),
            "metering": ("full", single),
            "share": (0.02, single),
            "floor": (0.001, single),
            "sigma": (0.002, single),
            "threshold": (2, rates),
            "alpha": (0.5, several),
            "error_sizes": ([4, 5], single),
            "error_counts": ([3], several),
            "simultaneous_size": (5, several),
        },
    )


@pytest.fixture(scope="module")
def algorithm_source():
    """The function that the chapter shows, as the reader gets it."""
    text = (NOTEBOOKS / "composed_error.py").read_text(encoding="utf-8")
    (node,) = [each for each in ast.parse(text).body if getattr(each, "name", "") == "lnet"]
    return ast.get_source_segment(text, node)


def defined(source):
    names = {"np": np, "chdtri": special.chdtri}
    exec(source, names)
    return names["lnet"]


@pytest.mark.parametrize("hidden_share", [0.2, 0.6, 0.9])
def test_the_feeder_hides_the_share_asked_for(hidden_share):
    design = analyse(lesson.feeder(hidden_share), np.zeros(5), 0.01 * lesson.READINGS)
    assert design.leverage[-1] == pytest.approx(hidden_share)


def test_the_slider_loses_the_error_where_the_formula_says(algorithm_source):
    slider = lesson.slider(defined(algorithm_source))
    for frame in slider.frames:
        expected = 0.05 / 0.0105 * (1 - frame.value) ** np.array([1, 0.5, 0])
        (bars,) = [trace for trace in frame.traces if trace.kind == "bars"]
        assert bars.y == pytest.approx(expected)
        assert frame.traces[-1].x == ["CMEᴺ"]  # The threshold applies to no other bar.
        assert ("is corrected" in frame.reading) == (expected[1] > 3)
    assert "up to a hidden share of 0.60" in slider.shows


@pytest.mark.parametrize(
    ("line", "edited", "says"),
    [
        ("cne = np.sqrt(1 + 1 / II**2)", "cne = (1 + 1 / II**2)", "to 0.995 pu"),
        ("threshold=3.0", "threshold=6.0", "no reading"),
    ],
)
def test_the_picture_follows_an_edit_of_the_algorithm(algorithm_source, line, edited, says):
    H, y = np.ones((5, 1)), lesson.READINGS
    before, after = (
        lesson.figure(H, y, defined(source)(H, y, np.full(5, lesson.SIGMA)))
        for source in (algorithm_source, algorithm_source.replace(line, edited))
    )
    assert before.data["corrected_pu"].tolist() == pytest.approx([1] * 5)
    assert after.data["corrected_pu"].tolist() != pytest.approx([1] * 5)
    assert says in after.shows


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (0.1, 0.3, "more"),
        (-0.3, -0.1, "fewer"),
        (-0.02, 0.01, "about as many"),
        (-np.inf, np.inf, "perhaps as many"),
    ],
)
def test_the_words_for_a_lead_follow_its_interval(low, high, words):
    assert identification.in_words(Interval(max(low, -1), low, high)) == words
