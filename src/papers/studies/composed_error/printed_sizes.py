"""Tables I and II with their errors at the printed sizes, over what the paper leaves open."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab import intervals, style
from papers.lab.exhibits import Figure
from papers.lab.run import Run
from papers.studies.composed_error.forms import FORMS, LNRT, PERCENTAGE, Snapshot, line
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.protocol import PublishedTable
from papers.studies.composed_error.settings import Settings

# Table I is the closer call.
DRAWS = {"I": 60, "II": 15}
CLEAN_DRAWS = 100
# The size of the random errors, in the meters' standard deviations.
LEVELS = (0.1, 0.25, 0.5, 1.0)
PROPORTIONAL = "proportional σ"

Planted = tuple[int, float, Snapshot]


def meter_kinds(system: MeteredSystem) -> dict[str, MeteredSystem]:
    constant = system.under("constant")
    return {
        PROPORTIONAL: system,
        "constant σ": constant,
        "constant σ, floor × 10": replace(constant, floor=10 * system.floor),
    }


def planted(
    study: PublishedTable, system: MeteredSystem, noise: Vector, scale: float = 1
) -> Iterator[Planted]:
    """Yield each row's reading, its error, and the snapshot that holds this error."""
    for label, size in zip(study.rows["reading"], scale * study.rows["added"], strict=True):
        reading = system.labels.index(label)
        yield reading, size, Snapshot(system, noise + system.spike(reading, size))


def _trial(
    study: PublishedTable, threshold: float, rng: np.random.Generator
) -> list[dict[str, Any]]:
    noise, rows = rng.normal(size=study.system.model.m), []
    for kind, system in meter_kinds(study.system).items():
        for level in LEVELS:
            cases = list(planted(study, system, level * noise))
            for form in FORMS:
                right = sum(each.names(form, reading, threshold) for reading, _, each in cases)
                misses = _misses(system, cases) if form == PERCENTAGE else {}
                rows.append({"meters": kind, "level": level, "form": form, "right": right} | misses)
    return rows


def _misses(system: MeteredSystem, cases: list[Planted]) -> dict[str, float]:
    """Return how far each estimate of the error is from it on average, in the meter's σ."""
    rows = []
    for reading, size, snapshot in cases:
        errors = snapshot.errors(PERCENTAGE)
        estimates = np.array([errors.cne_printed, errors.cne, errors.cme_n])[:, reading]
        rows.append(np.abs(estimates * errors.sigma[reading] / system.sigma[reading] - size))
    largest = max(abs(each.statistics(PERCENTAGE)[reading]) for reading, _, each in cases)
    misses = dict(zip(("cne_printed", "cne", "cme_n"), np.mean(rows, axis=0), strict=True))
    return misses | {"largest_cme_n": largest}


def experiment(run: Run[Settings], study: PublishedTable) -> pd.DataFrame:
    trial = partial(_trial, study, run.settings.threshold)
    return run.simulate(f"{study.name} chances", trial, DRAWS[study.number])


def leads(
    found: pd.DataFrame, forms: Sequence[str] = (PERCENTAGE,)
) -> dict[tuple[str, str, float], intervals.Interval]:
    """Return how many more rows than LNRT a form has right, by form, meters and level."""
    right = found.pivot_table("right", ["meters", "level", "trial"], "form")
    return {
        (form, meters, level): intervals.mean(rows[form] - rows[LNRT])
        for (meters, level), rows in right.groupby(["meters", "level"])
        for form in forms
    }


def best_case(found: pd.DataFrame) -> tuple[str, float, intervals.Interval]:
    """Return the meters and the level at which LNET's lead is largest, and that lead."""
    (_, meters, level), lead = max(leads(found).items(), key=lambda case: case[1].value)
    return meters, level, lead


def _clean_trial(
    system: MeteredSystem, level: float, threshold: float, rng: np.random.Generator
) -> list[dict[str, Any]]:
    clean = Snapshot(system, level * rng.normal(size=system.model.m))
    return [{form: clean.peak(form)[1] > threshold for form in (LNRT, PERCENTAGE)}]


def false_alarms(run: Run[Settings], study: PublishedTable, found: pd.DataFrame) -> pd.DataFrame:
    """Say whether each test passes its threshold on noise alone, in LNET's best case."""
    meters, level, _ = best_case(found)
    trial = partial(_clean_trial, meter_kinds(study.system)[meters], level, run.settings.threshold)
    return run.simulate(f"{study.name} clean", trial, CLEAN_DRAWS)


def figure(study: PublishedTable, found: pd.DataFrame) -> Figure:
    def rows_right(sample: Any) -> intervals.Interval:
        return intervals.mean_within(sample, 0, len(study.rows))

    data = intervals.summarise(found, ["meters", "form", "level"], right=("right", rows_right))
    drawing, panels = style.panels(1, 3, height=4.1, sharey=True)
    for axes, (kind, rows) in zip(panels, data.groupby("meters", sort=False), strict=True):
        for form, curve in rows.groupby("form", sort=False):
            if form in (LNRT, PERCENTAGE):
                style.curve(axes, curve, "level", "right", linewidth=2.5, **line(form))
            else:
                values = [interval.value for interval in curve["right"]]
                axes.plot(curve["level"], values, linewidth=1, **line(form))
        axes.set(title=kind, xlabel="random errors (σ)", xlim=(0, None))
    panels[0].set(ylim=(0, 10.3), ylabel="rows right, of ten")
    style.legend_below(drawing)
    ahead, (meters, level, best) = leads(found), best_case(found)
    return Figure(
        f"{study.name}_chances",
        drawing,
        data,
        f"""Table {study.number} with its errors at their printed sizes: means of
        {found["trial"].nunique()} draws, with 95% bands for the two thick curves.""",
        "Rows right against the size of the random errors, for six tests and three kinds of meter.",
        shows=f"""LNET's lead over LNRT is largest, {best.short} rows, with {meters} and
        random errors of {level:g}σ. With proportional σ and random errors of {LEVELS[-1]:g}σ it is
        {ahead[PERCENTAGE, PROPORTIONAL, LEVELS[-1]].short} rows, and the paper's is
        {len(study.rows) - study.lnrt_right}.""",
    )
