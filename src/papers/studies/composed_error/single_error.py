"""One experiment for three sections: a clean snapshot, and the same with one gross error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from papers.estimators.observability import removable
from papers.grid import GridModel
from papers.lab.run import Run
from papers.studies.composed_error.forms import FORMS, LNRT, PERCENTAGE, Snapshot
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem, chosen_system
from papers.studies.composed_error.settings import Settings

TRIALS, VARIANT_TRIALS = 2000, 300
REDUNDANCY = 2.2
DEPENDS_ON = ("network", "metering", "share", "floor", "trials")


def clean_and_faulty(
    system: MeteredSystem, sizes: Sequence[float], forms: Sequence[str], rng: np.random.Generator
) -> list[dict[str, Any]]:
    noise = rng.normal(size=system.model.m)
    reading = int(rng.choice(np.flatnonzero(system.design.checked)))
    size = rng.choice([-1, 1]) * rng.uniform(sizes[0], sizes[1])
    clean, faulty = Snapshot(system, noise), Snapshot(system, noise + system.spike(reading, size))
    rows = []
    for form in forms:
        (first, peak), solved = faulty.peak(form), (clean.converged(form), faulty.converged(form))
        rows.append(
            {
                "form": form,
                "failed": not all(solved),
                "clean_peak": clean.peak(form)[1],
                "clean_p": _p_value(clean, form),
                "clean_distance": _distance(clean, form),
                "innovation": system.design.innovation[reading],
                "named": first == reading,
                "peak": peak,
                "statistic": abs(faulty.statistics(form)[reading]) if solved[1] else 0.0,
                "distance": _distance(faulty, form),
            }
        )
    return rows


def _p_value(snapshot: Snapshot, form: str) -> float:
    if not snapshot.converged(form):
        return 0.0
    if form == LNRT:
        return snapshot.own.analysis.p_value
    errors = snapshot.errors(form)
    return float(special.chdtrc(errors.tested.sum(), errors.objective))


def _distance(snapshot: Snapshot, form: str) -> float:
    """Return the error of the state behind ``form``; a fit that failed counts as the flat start."""
    system = snapshot.own.system
    solved = snapshot.converged(form)
    state = snapshot.examination(form).fit.x if solved else system.model.flat_start()
    return float(np.linalg.norm(state - system.x))


def _trial(
    systems: dict[str, MeteredSystem], sizes: Sequence[float], rng: np.random.Generator
) -> list[dict[str, Any]]:
    return [
        {"case": name, **row}
        for name, system in systems.items()
        for row in clean_and_faulty(system, sizes, FORMS, rng)
    ]


def _systems(settings: Settings) -> dict[str, MeteredSystem]:
    system = chosen_system(settings)
    return {noise: system.under(noise) for noise in NOISES}


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Return a row for each trial, kind of noise (``case``) and form."""
    trial = partial(_trial, _systems(run.settings), run.settings.error_sizes)
    return run.simulate("single error", trial, TRIALS)


def _thinned(full: MeteredSystem, rng: np.random.Generator) -> MeteredSystem:
    """Drop meters at random, down to the redundancy of the paper's three-bus network."""
    model = full.model
    surplus = rng.permutation(model.m)[: model.m - round(REDUNDANCY * model.n)]
    dropped = removable(model.jacobian(full.x), full.sigma, surplus)
    return replace(full, model=GridModel(model.network, model.meters[~dropped]))


def _variant_trial(
    system: MeteredSystem, full: MeteredSystem, sizes: Sequence[float], rng: np.random.Generator
) -> list[dict[str, Any]]:
    meter_sets = {"all meters": full, f"random meters, {REDUNDANCY} a state": _thinned(full, rng)}
    rows = _trial(meter_sets, sizes, rng)
    for floor in (10 * system.floor, 100 * system.floor):
        floored = replace(system, floor=floor, noise="constant")
        pair = clean_and_faulty(floored, sizes, (LNRT, PERCENTAGE), rng)
        rows += [{"case": f"constant noise, floor {floor:g} pu", **row} for row in pair]
    return rows


def variants(run: Run[Settings]) -> pd.DataFrame:
    """Repeat the experiment with other meter sets and higher floors."""
    full = chosen_system(run.settings.model_copy(update={"metering": "full"}))
    trial = partial(_variant_trial, chosen_system(run.settings), full, run.settings.error_sizes)
    return run.simulate("variants", trial, VARIANT_TRIALS)


def select(trials: pd.DataFrame, form: str, case: str = "proportional") -> pd.DataFrame:
    return trials[(trials["form"] == form) & (trials["case"] == case)]
