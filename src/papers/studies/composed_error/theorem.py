"""Section III-B: the faulty reading's statistic grows most."""

from functools import partial

import numpy as np
import pandas as pd

from papers.estimators.composed_error import residual_covariance
from papers.lab import intervals
from papers.lab.claims import Claim
from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.composed_error import fourteen_bus, three_bus
from papers.studies.composed_error.forms import BOTH, FORMS, PERCENTAGE, Snapshot
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.settings import DEFAULTS, Settings

SIZE = 5.0
GROWING_SIZES = 2.0 ** np.arange(2, 10)
# Readings that all but only check each other tie, up to the curvature of h.
TIE_TOLERANCE = 0.01
TRIALS = 400


def strongest_correlation(system: MeteredSystem) -> float:
    """Return the largest correlation of two residuals, which is that of their CME too."""
    covariance = residual_covariance(system.model.jacobian(system.x), system.sigma)
    checked = np.flatnonzero(system.design.checked)
    deviations = np.sqrt(covariance.diagonal()[checked])
    correlation = covariance[np.ix_(checked, checked)] / np.outer(deviations, deviations)
    return float(np.abs(np.triu(correlation, 1)).max())


def increments(settings: Settings) -> pd.DataFrame:
    """Give each reading in turn an error; compare the largest other statistic with its own."""
    systems = {
        "three buses": three_bus.metered_system(settings),
        "IEEE 14": fourteen_bus.metered_system(settings),
    }
    rows = []
    for name, system in systems.items():
        for reading in np.flatnonzero(system.design.checked).tolist():
            for size in (-SIZE, SIZE):
                snapshot = Snapshot(system, system.spike(reading, size))
                for form in FORMS:
                    sizes = np.abs(snapshot.statistics(form))
                    own = sizes[reading]  # Zero if the weights make the reading critical.
                    rival = np.delete(sizes, reading).max() / own if own else np.inf
                    rows.append({"network": name, "form": form, "rival": rival})
    return pd.DataFrame(rows)


def table(found: pd.DataFrame) -> Table:
    first = found.assign(first=found["rival"] <= 1 + TIE_TOLERANCE)
    counts = first.groupby(["form", "network"])["first"].agg(
        lambda outcomes: f"{outcomes.sum()} of {len(outcomes)}"
    )
    always = first.groupby("form", sort=False)["first"].all()
    keeping = " and ".join(f"“{form}”" for form in always.index[always]) or "no test"
    return Table(
        "theorem",
        counts.unstack().loc[list(FORMS), found["network"].unique()].reset_index(names="Test"),
        f"Cases in which the faulty reading's statistic grows most (within {TIE_TOLERANCE:.0%}), "
        f"for an error of ±{SIZE:g}σ in each reading in turn and no noise.",
        shows=f"The property holds in every case for {keeping}.",
    )


def _growing_trial(
    system: MeteredSystem, threshold: float, rng: np.random.Generator
) -> dict[str, bool]:
    noise, reading = rng.normal(size=system.model.m), int(rng.integers(system.model.m))
    sign = rng.choice([-1, 1])
    snapshots = (Snapshot(system, noise + system.spike(reading, sign * s)) for s in GROWING_SIZES)
    return {"named": any(each.names(PERCENTAGE, reading, threshold) for each in snapshots)}


def growing(run: Run[Settings]) -> pd.DataFrame:
    """Double an error amid noise until LNET names it."""
    trial = partial(
        _growing_trial, fourteen_bus.metered_system(run.settings), run.settings.threshold
    )
    return run.simulate("growing", trial, TRIALS)


def claims(found: pd.DataFrame, grown: pd.DataFrame) -> list[Claim]:
    worst = found.groupby("form")["rival"].max()
    named = intervals.proportion(grown["named"])
    return [
        Claim(
            id="theorem_error",
            where="Theorem, after (23)",
            statement="A lone gross error raises its own reading's $|CME^N|$ the most",
            published="no rival's increment is larger: a ratio of at most 1",
            quantity="largest ratio of a rival's increment to the faulty reading's",
            measured=intervals.exact(round(worst[PERCENTAGE], 3)),
            rule=f"the ratio is at most {1 + TIE_TOLERANCE:g} for every reading of both networks",
            holds=bool(worst[PERCENTAGE] <= 1 + TIE_TOLERANCE),
            depends_on=("share", "floor"),
            note=f"After minimising (18) it reaches {worst[BOTH]:.3g}",
        ),
        Claim(
            id="large_enough",
            where="Section III-B",
            statement="Amid noise, a large enough error makes its reading's $|CME^N|$ the largest",
            published="some size of error always suffices",
            quantity="share of trials in which some size gets the reading named",
            measured=named,
            rule="doubling the error up to "
            f"{GROWING_SIZES[-1]:g}σ gets it named in over 90% of trials on IEEE 14",
            holds=named.above(0.9),
            depends_on=("share", "floor", "threshold", "trials"),
            note="The size needed has no bound as a rival's correlation approaches 1",
        ),
        *_identities(),
    ]


def _identities() -> list[Claim]:
    system = fourteen_bus.metered_system(DEFAULTS)
    own = Snapshot(system, np.cos(np.arange(system.model.m))).own
    root = np.sqrt(1 + 1 / own.analysis.innovation**2)
    gap = np.abs(root * own.fit.residual / own.sigma - own.analysis.normalized).max()
    return [
        Claim(
            id="formally_equal",
            where="Section III-B",
            statement="$CME^N$ and $r^N$ are formally equal",
            published="the two are equal unless $K$ differs",
            quantity="largest difference between the two on one fit",
            unit="σ",
            measured=intervals.exact(round(gap, 9)),
            rule="under the same weights they differ by less than $10^{-9}$ on IEEE 14",
            holds=bool(gap < 1e-9),
            depends_on=(),
        ),
    ]
