"""The book's own experiments. Those of the paper's figures and tables are in the notebook."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from papers.arrays import Indices, Vector
from papers.errors import UnobservableError
from papers.estimators.lnet import lnet
from papers.estimators.lnr import lnr
from papers.estimators.observability import removable
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.grid import GridModel, full_metering
from papers.lab.run import Run
from papers.studies.composed_error import forms
from papers.studies.composed_error.forms import COMPOSED, FORMS, LNRT, PERCENTAGE, Snapshot, Test
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.printed import PublishedTable
from papers.studies.composed_error.settings import Settings

Rows = Iterator[dict[str, Any]]
Draw = Callable[[Generator, MeteredSystem], Vector]

THEOREM_SIZE = 5.0
GROWING_SIZES = 2.0 ** np.arange(2, 10)
# The size of the random errors, in the meters' standard deviations.
LEVELS = (0.1, 0.25, 0.5, 1.0)
PROPORTIONAL = "proportional σ"
REDUNDANCY = 2.2
# Each stated σ is the true one times this factor to the power of a standard normal number.
MISJUDGED = (1.0, 1.5, 2.0, 4.0)
EQUAL, SHUFFLED = "equal weights", "shuffled"
# Proportional noise whose percentage differs from meter to meter, typically by a factor of 2.
CLASSES = "mixed classes"
KINDS = ("proportional", CLASSES, "constant")
WLS, REMOVAL, CORRECTION = "WLS", "LNRT, removing", "LNRT, correcting"
PAPER, WITH_18, SAFEGUARDED = "paper's procedure, WLS fits", "… with (18)", "… with σ as the floor"
# Under proportional noise the safeguard changes next to nothing; under constant noise the paper's
# weights swamp the difference between its other variants.
COMPARED = {
    "proportional": (WLS, REMOVAL, CORRECTION, PAPER, WITH_18),
    "constant": (WLS, REMOVAL, PAPER, SAFEGUARDED),
}


def increments(systems: Mapping[str, MeteredSystem]) -> pd.DataFrame:
    """Give each reading in turn an error; compare the largest other statistic with its own."""
    rows = []
    for name, system in systems.items():
        for reading in np.flatnonzero(system.design.checked).tolist():
            for size in (-THEOREM_SIZE, THEOREM_SIZE):
                snapshot = Snapshot(system, system.spike(reading, size))
                for form in FORMS:
                    sizes = np.abs(snapshot.statistics(form))
                    own = sizes[reading]  # Zero if the weights make the reading critical.
                    rival = np.delete(sizes, reading).max() / own if own else np.inf
                    rows.append({"network": name, "method": form, "rival": rival})
    return pd.DataFrame(rows)


def growing(run: Run[Settings], system: MeteredSystem) -> pd.DataFrame:
    """Double an error amid noise until LNET names it."""
    threshold = run.settings.threshold

    def trial(rng: Generator) -> dict[str, bool]:
        noise, reading = rng.normal(size=system.model.m), int(rng.integers(system.model.m))
        sizes = rng.choice([-1, 1]) * GROWING_SIZES
        snapshots = (Snapshot(system, noise + system.spike(reading, size)) for size in sizes)
        failed = False
        for snapshot in snapshots:
            if forms.names(snapshot.statistics(PERCENTAGE), reading, threshold):
                return {"named": True, "failed": False}
            failed |= not snapshot.fit(PERCENTAGE)
        return {"named": False, "failed": failed}

    return run.simulate("growing", trial, 400)


def _meter_kinds(system: MeteredSystem, sigma: float) -> dict[str, MeteredSystem]:
    constant = system.with_constant(sigma)
    higher = replace(constant, floor=10 * system.floor)
    return {PROPORTIONAL: system, "constant σ": constant, "constant σ, floor × 10": higher}


def printed_sizes(
    run: Run[Settings], table: PublishedTable, draw: Draw, tests: Mapping[str, Test], trials: int
) -> pd.DataFrame:
    """Count the rows that ``tests`` and the other forms of LNET get right at the printed sizes."""
    systems, threshold = _meter_kinds(table.system, run.settings.sigma), run.settings.threshold
    every = {form: methodcaller("statistics", form) for form in FORMS} | dict(tests)
    errors = table.errors

    def trial(rng: Generator) -> Rows:
        noise = draw(rng, table.system)
        for kind, system in systems.items():
            for level in LEVELS:
                cases = list(forms.planted(system, level * noise, errors))
                for name, test in every.items():
                    found = {reading: test(snapshot) for reading, _, snapshot in cases}
                    row = {"meters": kind, "level": level, "method": name}
                    row["right"] = sum(forms.names(found[i], i, threshold) for i in found)
                    row["failed"] = sum(not each.any() for each in found.values()) / len(found)
                    yield row | (_misses(cases) if name == PERCENTAGE else {})

    return run.simulate(f"{table.name} chances", trial, trials)


def _misses(cases: list[tuple[int, float, Snapshot]]) -> dict[str, float]:
    """Return how far each estimate of the error is from it on average, in the meter's σ."""
    rows = []
    for reading, size, snapshot in cases:
        errors = snapshot.errors(PERCENTAGE)
        estimates = snapshot.in_sigmas(np.array([errors.cne_printed, errors.cne, errors.cme_n]))
        rows.append(np.abs(estimates[:, reading] - size))
    largest = max(abs(each.statistics(PERCENTAGE)[reading]) for reading, _, each in cases)
    misses = dict(zip(("cne_printed", "cne", "cme_n"), np.mean(rows, axis=0), strict=True))
    return misses | {"largest_cme_n": largest}


def noise_alone(
    run: Run[Settings], table: PublishedTable, draw: Draw, meters: str, level: float
) -> pd.DataFrame:
    """Say whether each test passes its threshold with no gross error."""
    system = _meter_kinds(table.system, run.settings.sigma)[meters]
    threshold = run.settings.threshold

    def trial(rng: Generator) -> dict[str, bool]:
        clean = Snapshot(system, level * draw(rng, system))
        return {form: clean.peak(form)[1] > threshold for form in (LNRT, PERCENTAGE)}

    return run.simulate(f"{table.name} clean", trial, 100)


def _clean_and_faulty(
    case: str, system: MeteredSystem, sizes: Sequence[float], tests: Sequence[str], rng: Generator
) -> Rows:
    """Score a clean snapshot, and the same with one gross error."""
    noise = rng.normal(size=system.model.m)
    reading = int(rng.choice(_checked(system)))
    size = rng.choice([-1, 1]) * rng.uniform(sizes[0], sizes[1])
    clean, faulty = Snapshot(system, noise), Snapshot(system, noise + system.spike(reading, size))

    def distance(fit: Fit | None) -> float:
        return float(np.linalg.norm((fit.x if fit else system.model.flat_start()) - system.x))

    for form in tests:
        first, peak = faulty.peak(form)
        yield {
            "case": case,
            "method": form,
            "failed": not (clean.fit(form) and faulty.fit(form)),
            "clean_peak": clean.peak(form)[1],
            "clean_p": _p_value(clean, form) if clean.fit(form) else 0.0,
            "clean_distance": distance(clean.fit(form)),
            "innovation": system.design.innovation[reading],
            "named": first == reading,
            "peak": peak,
            "statistic": abs(faulty.statistics(form)[reading]),
            "distance": distance(faulty.fit(form)),
        }


def _checked(system: MeteredSystem) -> Indices:
    return np.flatnonzero(system.design.checked)


def _p_value(snapshot: Snapshot, form: str) -> float:
    if form == LNRT:
        return snapshot.own.analysis.p_value
    errors = snapshot.errors(form)
    return float(special.chdtrc(max(errors.tested.sum(), 1), errors.objective))


def single_error(run: Run[Settings], system: MeteredSystem) -> pd.DataFrame:
    """Return a row for each trial, kind of noise (``case``) and form."""
    systems, sizes = system.by_noise(run.settings.sigma), run.settings.error_sizes

    def trial(rng: Generator) -> Rows:
        for noise, each in systems.items():
            yield from _clean_and_faulty(noise, each, sizes, FORMS, rng)

    return run.simulate("single error", trial, 2000)


def variants(run: Run[Settings], system: MeteredSystem) -> pd.DataFrame:
    """Repeat the experiment on a single error with two meter sets, and with higher floors."""
    network, sizes = system.model.network, run.settings.error_sizes
    model = GridModel(network, full_metering(network))
    full, constant = replace(system, model=model), system.with_constant(run.settings.sigma)

    def trial(rng: Generator) -> Rows:
        # Drop meters at random, down to the redundancy of the paper's three-bus network.
        surplus = rng.permutation(model.m)[: model.m - round(REDUNDANCY * model.n)]
        dropped = removable(model.jacobian(full.x), full.sigma, surplus)
        thin = replace(full, model=GridModel(network, model.meters[~dropped]))
        for case, each in {
            "all meters": full,
            f"random meters, {REDUNDANCY} a state": thin,
        }.items():
            yield from _clean_and_faulty(case, each, sizes, FORMS, rng)
        for floor in (10 * constant.floor, 100 * constant.floor):
            case, floored = f"constant noise, floor {floor:g} pu", replace(constant, floor=floor)
            yield from _clean_and_faulty(case, floored, sizes, (LNRT, PERCENTAGE), rng)

    return run.simulate("variants", trial, 300)


def misjudged_case(noise: str, factor: float) -> str:
    return f"{noise}, misjudged by {factor:g}"


def misjudged(run: Run[Settings], system: MeteredSystem) -> pd.DataFrame:
    """Repeat it with an LNRT that is told the wrong deviations."""
    worlds, sizes = system.by_noise(run.settings.sigma), run.settings.error_sizes
    usual = worlds["proportional"]

    def trial(rng: Generator) -> Rows:
        def scored(case: str, metered: MeteredSystem, *tests: str) -> Rows:
            return _clean_and_faulty(case, metered, sizes, tests, deepcopy(rng))  # The same draw.

        powers, classes = rng.normal(size=(2, usual.model.m))
        shuffled = rng.permutation(usual.sigma)
        for noise, true in (worlds | {CLASSES: replace(usual, classes=2.0**classes)}).items():
            yield from scored(noise, true, PERCENTAGE)
            # The experiment on a single error has the right σ under constant noise already.
            for factor in MISJUDGED[1:] if noise == "constant" else MISJUDGED:
                told = replace(true, stated=true.sigma * factor**powers)
                yield from scored(misjudged_case(noise, factor), told, LNRT)
        yield from scored(EQUAL, replace(usual, stated=worlds["constant"].sigma), LNRT, COMPOSED)
        yield from scored(SHUFFLED, replace(usual, stated=shuffled), LNRT)

    return run.simulate("misjudged", trial, 600)


def simultaneous(run: Run[Settings], system: MeteredSystem) -> pd.DataFrame:
    """Run whole procedures on several errors, but on no more than there are checked readings."""
    settings = run.settings
    limits: dict[str, Any] = {"alpha": settings.alpha, "threshold": settings.threshold}
    paper = partial(lnet, share=system.share, floor=system.floor, **limits)
    methods: dict[str, Callable[..., Fit]] = {
        WLS: wls,
        REMOVAL: partial(lnr, **limits),
        CORRECTION: partial(lnet, share=0, **limits),
        PAPER: paper,
        WITH_18: partial(paper, composed_fit=True),
        SAFEGUARDED: partial(paper, floor=None),
    }
    most = min(len(_checked(each)) for each in system.by_noise(settings.sigma).values())
    counts = sorted({0, *(min(count, most) for count in settings.error_counts)})
    systems, size = system.by_noise(settings.sigma), settings.simultaneous_size

    def trial(rng: Generator) -> Rows:
        for kind, each in systems.items():
            noise, order = rng.normal(size=each.model.m), rng.permutation(_checked(each))
            sizes = size * rng.choice([-1, 1], len(order))
            for count in counts:
                errors = each.spike(order[:count], sizes[:count])
                for name in COMPARED[kind]:
                    case = {"noise": kind, "errors": count, "method": name}
                    yield case | _outcome(methods[name], each, noise, errors)

    return run.simulate("procedure", trial, 60)


def _outcome(
    method: Callable[..., Fit], system: MeteredSystem, noise: Vector, errors: Vector
) -> dict[str, Any]:
    def distance(x: Vector) -> float:
        """In sigmas of the readings, no one state dominates the error."""
        return float(np.sqrt(np.mean(((system.model.h(x) - system.truth) / system.sigma) ** 2)))

    flat = system.model.flat_start()
    try:
        fit = method(system.model, system.read(noise + errors), system.sigma, system.x)
        x, bad, failed = fit.x, fit.bad, not fit.converged
    except UnobservableError:
        x, bad, failed = flat, np.zeros(len(errors), bool), True
    return {
        "distance": distance(x),
        "doing_nothing": distance(flat),
        "found": np.sum(bad & (errors != 0)),
        "accused": np.sum(bad & (errors == 0)),
        "failed": failed,
    }
