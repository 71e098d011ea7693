"""What the residual test promises, tried on many snapshots with the library's least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.arrays import Mask, Vector
from papers.estimators.residuals import analyse, chi_square_limit, largest
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.grid import GridModel
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.intervals import proportion
from papers.lab.run import Run
from papers.studies.primer.settings import Settings

# A rate of one in twenty needs this many trials to be told from half as much again.
CLEAN_TRIALS, ERROR_TRIALS = Settings.most_trials, 300
RATE_MARGIN, NEARLY_ALWAYS, NEARLY_NEVER = 0.5, 0.95, 0.05


@dataclass(frozen=True)
class Bench:
    """A metered network in its true state, with the standard deviation of each meter's noise."""

    model: GridModel
    truth: Vector
    sigma: Vector

    def snapshot(self, rng: Generator) -> Vector:
        return self.model.h(self.truth) + self.sigma * rng.normal(size=self.model.m)

    def error(self, meter: int, sigmas: float) -> Vector:
        return sigmas * self.sigma * (np.arange(self.model.m) == meter)

    def fit(self, y: Vector, kept: Mask | bool = True) -> Fit:
        # The minimum is that found from the flat start, in fewer steps.
        sigma = np.where(kept, self.sigma, np.inf)
        return wls(self.model, y, sigma, self.truth, safeguarded=False, tol=1e-6)

    def suspect(self, fit: Fit) -> int:
        """Return the reading with the largest normalized residual."""
        return largest(analyse(self.model.jacobian(fit.x), fit.residual, self.sigma).normalized)


def clean_snapshots(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Test clean readings with the right degrees of freedom, and with one for every reading."""
    model, alpha = bench.model, run.settings.alpha
    right, wrong = (chi_square_limit(dof, alpha) for dof in (model.m - model.n, model.m))

    def trial(rng: Generator) -> dict[str, Any]:
        cost = bench.fit(bench.snapshot(rng)).objective
        return {"alarm": cost > right, "miscounted": cost > wrong}

    return run.simulate("clean", trial, CLEAN_TRIALS)


def single_errors(run: Run[Settings], bench: Bench) -> pd.DataFrame:
    """Spoil a meter chosen at random, by a gross error and by one the size of its noise."""
    sizes = {"named": run.settings.error_size, "named_if_small": 1.0}

    def trial(rng: Generator) -> dict[str, Any]:
        y, meter = bench.snapshot(rng), int(rng.integers(bench.model.m))
        error = bench.error(meter, rng.choice([-1, 1]))
        fits = {name: bench.fit(y + size * error) for name, size in sizes.items()}
        named = {name: bench.suspect(fit) == meter for name, fit in fits.items()}
        return named | {"failed": not fits["named"].converged}

    return run.simulate("single", trial, ERROR_TRIALS)


def critical_errors(run: Run[Settings], bench: Bench, few: Mask, meter: str) -> pd.DataFrame:
    """Ask whether an error in ``meter`` changes the alarm, with ``few`` meters and with all."""
    model, settings = bench.model, run.settings
    error = bench.error(model.meters.labels(model.network).index(meter), settings.error_size)

    def changes(y: Vector, kept: Mask) -> tuple[bool, bool]:
        limit = chi_square_limit(int(kept.sum()) - model.n, settings.alpha)
        before, after = (bench.fit(y + e, kept) for e in (0, error))
        return (before.objective > limit) != (after.objective > limit), not after.converged

    def trial(rng: Generator) -> dict[str, Any]:
        y = bench.snapshot(rng)
        (seen, failed), (if_checked, _) = (changes(y, kept) for kept in (few, np.ones_like(few)))
        return {"seen": seen, "seen_if_checked": if_checked, "failed": failed}

    return run.simulate("critical", trial, ERROR_TRIALS)


def false_alarm_claim(run: Run[Settings], trials: pd.DataFrame) -> Claim:
    alpha = run.settings.alpha
    low, high = (1 - RATE_MARGIN) * alpha, min((1 + RATE_MARGIN) * alpha, 1)

    def as_stated(alarms: pd.Series) -> Evidence:
        rate = proportion(alarms)
        return Evidence(rate, rate.within(low, high))

    found = as_stated(trials["alarm"])
    return Claim(
        id="false-alarm-rate",
        role="main",
        where="This book",
        statement="On clean readings, the chi-square test raises alarms at its stated rate",
        published=f"a share of {alpha:g}",
        measured=found.measured,
        quantity="share of clean snapshots with an alarm",
        rule=f"over {_snapshots(trials)}, the interval lies between {low:g} and {high:g}",
        holds=found.holds,
        control=Control.of(
            "the limit is taken for $m$ degrees of freedom, not $m - n$",
            as_stated(trials["miscounted"]),
        ),
        depends_on=("alpha", "trials"),
    )


def naming_claim(run: Run[Settings], trials: pd.DataFrame) -> Claim:
    def nearly_always(named: pd.Series) -> Evidence:
        share = proportion(named)
        return Evidence(share, share.above(NEARLY_ALWAYS))

    found = nearly_always(trials["named"])
    return Claim(
        id="names-one-error",
        role="main",
        where="This book",
        statement="The largest normalized residual names a single large error",
        published=f"a share above {NEARLY_ALWAYS:g}",
        measured=found.measured,
        quantity=f"share of {run.settings.error_size:g}σ errors named",
        rule=f"over {_snapshots(trials)}, the interval lies above {NEARLY_ALWAYS:g}",
        holds=found.holds,
        control=Control.of("the error is only 1σ", nearly_always(trials["named_if_small"])),
        depends_on=("error_size", "trials"),
        note=_failures(trials),
    )


def critical_claim(run: Run[Settings], trials: pd.DataFrame) -> Claim:
    def unseen(changed: pd.Series) -> Evidence:
        share = proportion(changed)
        return Evidence(share, share.below(NEARLY_NEVER))

    found = unseen(trials["seen"])
    return Claim(
        id="critical-unseen",
        role="main",
        where="This book",
        statement="An error in a critical reading passes unseen",
        published="a share of 0",
        measured=found.measured,
        quantity=f"share of snapshots in which adding a {run.settings.error_size:g}σ error "
        "switches the alarm on or off",
        rule=f"over {_snapshots(trials)}, tested with and without the error, the "
        f"interval lies below {NEARLY_NEVER:g}",
        holds=found.holds,
        control=Control.of("all the meters are in use", unseen(trials["seen_if_checked"])),
        depends_on=("error_size", "alpha", "trials"),
        note=_failures(trials),
    )


def _failures(trials: pd.DataFrame) -> str:
    if not (count := trials["failed"].sum()):
        return ""
    return f"Least squares did not converge in {count:,} of {len(trials):,}; its last step counts"


def _snapshots(trials: pd.DataFrame) -> str:
    return "one snapshot" if len(trials) == 1 else f"{len(trials):,} snapshots"
