import ast
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from papers.errors import InputError
from papers.estimators.composed_error import minimise_composed_error
from papers.estimators.residuals import analyse
from papers.lab import dataflow, undecided
from papers.lab.intervals import UNMEASURED, Interval
from papers.lab.run import Run
from papers.publish import catalogue
from papers.resources import NOTEBOOKS
from papers.studies.composed_error import (
    claims,
    experiments,
    forms,
    lesson,
    measures,
    paper_claims,
    paper_plots,
    plots,
    printed,
    remarks,
)
from papers.studies.composed_error.forms import BOTH, COMPOSED, FORMS, LNRT, PERCENTAGE, Snapshot
from papers.studies.composed_error.metered_system import chosen_system
from papers.studies.composed_error.settings import Settings

# With the voltages and the angles, one more meter is all that checks any other.
PHASORS = [*(f"V{bus}" for bus in range(1, 10)), *(f"A{bus}" for bus in range(2, 10))]


def from_notebook(*wanted, edit=("", ""), **parameters):
    """Run the statements of the notebook that give these names, and return its globals."""
    every = dataflow.statements([c.replace(*edit) for c in catalogue.code("composed_error")])
    needed = dataflow.backward_slice(each for each in every if each.binds & set(wanted))
    names = {}
    for statement in (each for each in every if each in needed):
        if statement.calls("start"):
            names["run"] = Run(Settings.checked(parameters))
        else:
            exec(statement.text, names)
    return names


def begun(**parameters):
    settings = Settings.checked(parameters)
    return Run(settings), chosen_system(settings)


@pytest.fixture(scope="module")
def page():
    return from_notebook("pair", "first", "second", "tests", "draw")


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("PAPERS_JOBS", "1")


def test_two_bus_network_carries_the_papers_flows(page):
    system, angle = page["pair"], page["angle"]
    assert system.truth == pytest.approx([1.0526, 0.120])
    slopes = np.array([[np.cos(angle)], [np.sin(angle)]]) / page["reactance"]
    assert system.model.jacobian(system.x) == pytest.approx(slopes)


@pytest.mark.parametrize("form", FORMS)
def test_one_spare_reading_cannot_locate_an_error(page, form):
    system = page["pair"]
    named = {Snapshot(system, system.spike(i, b)).peak(form)[0] for i in (0, 1) for b in (-10, 10)}
    assert len(named) == 1


def test_three_bus_fit_does_not_depend_on_its_start(page):
    rng = np.random.default_rng(0)
    for _ in range(3):
        guess = printed.START * rng.uniform(0.3, 1.4, 10).clip(np.r_[[0] * 8, 0.8, 0.8])
        assert page["fit_table1"](guess=guess) == pytest.approx(page["triangle"], abs=2e-3)


def test_three_bus_readings_follow_from_the_drawn_parameters(page):
    V, z = printed.state(page["triangle"]), printed.impedances(page["triangle"])
    system, flow = page["three_bus"], V[2] * np.conj((V[2] - V[1]) / z[2])
    assert system.truth[system.labels.index("Q3-2")] == pytest.approx(flow.imag)


@pytest.mark.parametrize("meter_set", printed.METER_SETS)
def test_each_meter_set_checks_the_readings_of_table2(meter_set):
    system = printed.fourteen_buses(meter_set)
    assert system.design.checked[list(printed.PublishedTable("II", system).errors)].all()


def test_the_notebooks_tests_are_the_forms_of_the_same_name(page):
    snapshot = Snapshot(page["three_bus"], np.cos(np.arange(11)))
    for name in (LNRT, PERCENTAGE):
        assert page["tests"][name](snapshot) == pytest.approx(snapshot.statistics(name))


def test_one_more_test_is_one_more_column_and_curve():
    more = 'tests = {\n    "weighted residual": lambda each: each.own.residual / each.own.sigma,'
    page = from_notebook("first_draws", "first_chances", edit=("tests = {", more), trials=5)
    table = paper_plots.table(page["first"], page["first_draws"], 3)
    shares = table.data.set_index("Source")["weighted residual right (%)"]
    assert shares["paper"].isna().all()
    assert shares["ours"].between(0, 100).all()
    assert "for weighted residual" in table.shows
    drawing = paper_plots.chances_figure(page["first"], page["first_chances"]).drawing
    assert "weighted residual" in [line.get_label() for line in drawing.axes[0].lines]


def test_another_noise_law_reaches_the_table_and_its_claims():
    laplace = ("rng.normal(size=system.model.m)", "rng.laplace(0, 0.5**0.5, system.model.m)")
    wanted = "first_draws", "first_chances"
    before, after = (from_notebook(*wanted, edit=edit, trials=2) for edit in (("", ""), laplace))
    assert [name for name in wanted if before[name].equals(after[name])] == []


def test_the_form_with_eq_18_uses_its_minimum(page):
    system, errors = page["three_bus"], np.cos(np.arange(11))
    fit = minimise_composed_error(system.model, system.read(errors), system.sigma, system.x)
    assert Snapshot(system, errors).errors(COMPOSED).objective == pytest.approx(fit.objective, 1e-4)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_search_stops_where_a_scan_would(page, sign):
    system, stop = page["three_bus"], list(page["tests"].values())
    noise = np.random.default_rng(0).normal(size=11)

    def passes(reading, size):
        snapshot = Snapshot(system, noise + system.spike(reading, size))
        return all(sign * test(snapshot)[reading] > 3 for test in stop)

    for reading in range(0, 11, 2):
        added, _ = forms.raise_until_detected(system, noise, reading, sign, stop, 3)
        sizes = sign * forms.STEP * np.arange(1, 200)
        assert added == pytest.approx(next(size for size in sizes if passes(reading, size)))


def test_an_error_that_is_never_detected_has_no_size():
    # Under percentage weights a growing error loses its weight, so its statistic levels off.
    page = from_notebook("first_draws", trials=1, share=0.05, threshold=30)
    table = paper_plots.table(page["first"], page["first_draws"], 30)
    assert np.isnan(table.data.set_index(["Reading", "Source"]).loc[("P1", "ours"), "Added (σ)"])
    assert "no medians" in table.shows
    assert "inf" not in repr(table)


def test_the_smallest_error_just_reaches_the_threshold():
    _, system = begun()
    sizes = plots.smallest_errors(system, 3)["smallest_sigmas"]
    for reading in range(0, system.model.m, 7):
        snapshot = Snapshot(system, system.spike(reading, sizes[reading]))
        assert snapshot.statistics(LNRT)[reading] == pytest.approx(3, rel=0.02)


def test_detection_probability_is_a_noncentral_chi_square_tail():
    chance = plots.detection_probability(np.array([0.75]), np.array([5.0]), 2.5)
    assert chance == pytest.approx(stats.ncx2.sf(2.5**2, 1, (5 * 0.6) ** 2))


def peaks(count):
    rng = np.random.default_rng(0)
    sizes = {"clean_peak": rng.uniform(1, 3, count), "peak": rng.uniform(1, 6, count)}
    return pd.DataFrame(sizes).assign(named=True, failed=False, case="any", method=LNRT)


def test_rescaling_a_statistic_gains_nothing_at_equal_false_alarms():
    classical = peaks(200)
    doubled = classical.assign(**2 * classical[["clean_peak", "peak"]], method=PERCENTAGE)
    theirs, ours = measures.comparison(pd.concat([classical, doubled]), 3, 0.05).itertuples()
    assert ours.found.low > theirs.found.high
    assert ours.lead.value == 0
    assert ours.lead.within(-0.02, 0.02)


def test_a_few_alike_trials_do_not_rule_a_lead_out():
    assert measures.lead(peaks(20), peaks(20), 0.05).above(measures.MARGIN) is None


def test_alike_draws_or_failed_fits_give_no_exact_lead_of_zero():
    rows = {"meters": "any", "level": 1, "method": [LNRT, PERCENTAGE] * 5, "right": 0}
    alike, failed = (measures.best_case(pd.DataFrame(rows | {"failed": f}))[2] for f in (0, 1))
    assert alike.low < alike.value == 0 < alike.high
    assert not failed.is_finite


def test_the_indices_survive_weights_that_the_gain_matrix_does_not():
    design = begun(floor=1e-14)[1].design
    assert not design.factor.observable
    assert design.leverage == pytest.approx(begun(floor=1e-6)[1].design.leverage, abs=0.01)


def test_the_identities_are_tested_on_a_small_error_however_large_sigma_is():
    assert [claim.outcome for claim in from_notebook("geometry", floor=10)["geometry"]] == [
        True
    ] * 2


def test_a_rate_below_one_trial_cannot_be_set():
    assert not measures.share_identified(peaks(19), 0.05).is_finite
    assert not measures.lead(peaks(19), peaks(19), 0.05).is_finite
    assert measures.share_identified(peaks(20), 0.05).is_finite


def test_no_poorly_checked_meter_leaves_the_claim_undecided():
    run, system = begun(floor=0.01, trials=20)
    claim = claims.low_index_hides(experiments.single_error(run, system), system, 3)
    assert (claim.outcome, claim.record()["measured"]) == (None, None)
    assert "none has an index below 0.5" in " ".join(claim.note.split())


def test_no_alarm_leaves_the_claim_on_alarms_undecided():
    run, system = begun(trials=5)
    *_, claim = claims.false_alarms(experiments.single_error(run, system), system, 3, 1e-9)
    assert (claim.id, claim.record()["measured"]) == ("no_guarantee", None)


def test_fits_that_fail_are_no_evidence_against_a_form():
    run, system = begun(network="example_multivoltage", trials=5)
    trials = experiments.single_error(run, system)
    rows = measures.select(trials, BOTH)
    assert rows["failed"].all()
    assert claims.keeps_its_level(rows, 0.05) == (UNMEASURED, None)
    assert not measures.share_identified(rows, 0.5).is_finite
    assert measures.share_identified(measures.select(trials, LNRT), 0.5).is_finite
    assert "With (18)" not in undecided.spoken(plots.detection_figure(trials, (3, 8), 3).shows)


def test_one_trial_gives_no_finding():
    run, system = begun(trials=1)
    trials = experiments.single_error(run, system)
    for figure in (
        plots.detection_figure(trials, (3, 8), 3),
        plots.false_alarm_figure(trials, 0.05),
        plots.identification_figure(trials, (3, 8), 0.05),
    ):
        assert undecided.spoken(figure.shows).startswith("This is undecided here")


def test_the_faults_are_said_to_cancel_only_if_they_do():
    uniform = (np.arange(2000) + 0.5) / 2000
    for p, cancel in [(uniform, False), (np.where(uniform < 0.06, uniform, uniform**0.5), True)]:
        own = pd.DataFrame({"clean_p": p, "clean_peak": 1, "method": COMPOSED, "case": "constant"})
        assert ("cancel" in remarks.on_eq_18(own, 0.05)) == cancel


def test_equal_weights_give_the_average_with_no_remark():
    equal, percentage = (paper_claims.average(0.01, floor) for floor in (1, 1e-4))
    assert (equal.measured.value, equal.note) == (0, "")
    assert "below the average" in percentage.note


def test_weights_that_make_a_reading_critical_count_against_the_theorem():
    found = experiments.increments({"": printed.fourteen_buses().with_percentage(0.03, 0.00005)})
    assert np.isinf(found["rival"]).any()
    assert found["rival"].notna().all()
    assert "inf" not in paper_claims.theorem(found).note


def test_the_theorem_table_keeps_counts_with_their_labels():
    found = pd.DataFrame(
        {"network": name, "method": form, "rival": 2 if (name, form) == ("a", COMPOSED) else 0}
        for name in ("b", "a", "a")
        for form in FORMS
    )
    shown = paper_plots.theorem_table(found).data.set_index("Test")
    assert shown.loc[COMPOSED].to_dict() == {"b": "1 of 1", "a": "0 of 2"}
    assert shown.loc[LNRT].to_dict() == {"b": "1 of 1", "a": "2 of 2"}


def test_a_level_that_is_right_at_one_rate_only_is_not_kept():
    uniform = (np.arange(10_000) + 0.5) / 10_000
    by_accident = np.where(uniform < 0.06, uniform, np.sqrt(uniform))
    answers = [
        claims.keeps_its_level(pd.DataFrame({"clean_p": p, "clean_peak": 1}), 0.05)
        for p in (uniform, by_accident)
    ]
    assert [(each.measured.value, each.holds) for each in answers] == [(0.05, True), (0.05, False)]


def test_misjudged_deviations_reach_the_classical_test_only(page):
    system, errors = page["three_bus"], np.cos(np.arange(11))
    right, doubled = (
        Snapshot(s, errors) for s in (system, replace(system, stated=2 * system.sigma))
    )
    assert doubled.statistics(LNRT) == pytest.approx(right.statistics(LNRT) / 2, abs=1e-4)
    assert doubled.statistics(PERCENTAGE) == pytest.approx(right.statistics(PERCENTAGE))


def test_the_lead_with_the_right_deviations_has_one_value():
    run, system = begun(trials=8)
    single = experiments.single_error(run, system)
    drawn = plots.weights_figure(single, experiments.misjudged(run, system), 0.25).data
    drawn = drawn[drawn["misjudged_by"] == 1].set_index("noise")
    compared = measures.comparison(single, 3, 0.25).set_index(["case", "method"])
    for noise in ("proportional", "constant"):
        assert drawn.loc[noise, "lead"].is_finite
        assert drawn.loc[noise, "lead"] == compared.loc[(noise, PERCENTAGE), "lead"]
        assert drawn.loc[noise, "lnrt"] == compared.loc[(noise, LNRT), "matched"]


def test_false_alarms_are_counted_where_the_lead_is_largest(page):
    found = pd.DataFrame(
        {"meters": meters, "level": level, "method": form, "right": right, "failed": 0}
        for _ in range(5)
        for meters, level, lead in [(experiments.PROPORTIONAL, 0.1, 1), ("constant σ", 0.25, 5)]
        for form, right in [(LNRT, 0), (PERCENTAGE, lead)]
    )
    run, (meters, level, _) = Run(Settings(trials=5)), measures.best_case(found)
    alarms = experiments.noise_alone(run, page["second"], page["draw"], meters, level)
    assert alarms[PERCENTAGE].all()
    assert not alarms[LNRT].any()


def test_meters_are_set_by_name_and_the_map_names_the_critical_ones():
    _, system = begun(network="case9", meters=f"[{', '.join(PHASORS)}, P1-4]")
    assert system.labels == [*PHASORS, "P1-4"]
    figure = plots.map_figure(system, 3)
    assert "blind to any error: V2, V3" in figure.shows
    assert "inf" not in repr(figure) + figure.shows


def test_no_more_errors_are_counted_than_were_planted():
    run, system = begun(network="case9", meters=[*PHASORS, "V1"], trials=1)
    trials = experiments.simultaneous(run, system)
    assert set(trials["errors"]) == {0, 1, 2}
    assert "Only 2 readings" in plots.simultaneous_figure(trials, 15, (1, 3, 6)).caption


def test_unusual_values_are_accepted():
    unusual = {"sigma": 0.03, "share": 0.05, "threshold": 1, "error_counts": (40,), "alpha": 0.9}
    assert set(Settings.checked(unusual).changed()) == set(unusual)


@pytest.mark.parametrize(
    ("values", "says"),
    [
        ({"error_sizes": [8, 3]}, "error_sizes"),
        ({"error_sizes": 3}, "error_sizes"),
        ({"error_counts": [2, 2]}, "error_counts"),
        ({"floor": 0}, "floor"),
        ({"meters": ["P1-9"]}, "no such branch"),
        ({"meters": PHASORS}, "17 states need more"),
        ({"meters": [*PHASORS, "A1"]}, "A1"),
        ({"meters": [*PHASORS[:-1], "V1", "V2"]}, "voltage at bus 9"),
        ({"meters": [*PHASORS, "V1"], "metering": "full"}, "either"),
    ],
)
def test_impossible_parameters_are_refused_with_the_cause(values, says):
    with pytest.raises(InputError, match=says):
        Settings.checked({"network": "case9"} | values)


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
        (-0.2, 0.2, "perhaps as many"),
        (-np.inf, np.inf, undecided.MARK),
    ],
)
def test_the_words_for_a_lead_follow_its_interval(low, high, words):
    assert measures.in_words(Interval(max(low, -1), low, high)) == words
