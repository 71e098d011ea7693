"""Tables I and II by the paper's protocol: raise one error until it is detected."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab import intervals
from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.composed_error import fourteen_bus, printed, three_bus
from papers.studies.composed_error.forms import FORMS, LNET_FORMS, LNRT, PERCENTAGE, Snapshot
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem
from papers.studies.composed_error.settings import Settings

STEP = 0.1
MOST_STEPS = 600
DRAWS, CHANCE_DRAWS = 100, 20


@dataclass(frozen=True)
class PublishedTable:
    """One of the paper's tables; the error grows until all tests in ``stop`` pass."""

    number: str
    rows: pd.DataFrame
    systems: dict[str, MeteredSystem]
    stop: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"table{len(self.number)}"

    @property
    def system(self) -> MeteredSystem:
        return self.systems["fitted"]


def table1(settings: Settings) -> PublishedTable:
    return PublishedTable(
        "I", printed.table1(), {"fitted": three_bus.metered_system(settings)}, (LNRT, PERCENTAGE)
    )


def table2(settings: Settings) -> PublishedTable:
    systems = {
        name: fourteen_bus.metered_system(settings, name) for name in fourteen_bus.METER_SETS
    }
    return PublishedTable("II", printed.table2(), systems, (PERCENTAGE,))


def raise_until_detected(
    system: MeteredSystem,
    noise: Vector,
    reading: int,
    sign: float,
    stop: tuple[str, ...],
    threshold: float,
) -> tuple[float, Snapshot]:
    """Return the first multiple of ``STEP`` at which the reading's statistics all pass."""
    seen: dict[int, Snapshot] = {}

    def excess(steps: int) -> float:
        seen[steps] = Snapshot(system, noise + system.spike(reading, sign * STEP * steps))
        return float(min(sign * seen[steps].statistics(form)[reading] for form in stop) - threshold)

    # The statistic is almost linear in the error, so Newton's guesses close the bracket at once.
    slope = STEP * np.sqrt(max(1 - system.design.leverage[reading], 1e-6))
    below, above, steps = 0, MOST_STEPS, threshold / slope
    while above - below > 1:
        tried = int(np.clip(np.ceil(steps), below + 1, above - 1))
        over = excess(tried)
        below, above = (below, tried) if over > 0 else (tried, above)
        steps = tried - over / slope
    if above not in seen:
        excess(above)
    return sign * STEP * above, seen[above]


def _rows(study: PublishedTable, threshold: float, noise: Vector) -> list[dict[str, Any]]:
    system, rows = study.system, []
    for label, size in zip(study.rows["reading"], study.rows["added"], strict=True):
        reading = system.labels.index(label)
        added, snapshot = raise_until_detected(
            system, noise, reading, np.sign(size), study.stop, threshold
        )
        errors = snapshot.errors(PERCENTAGE)
        rows.append(
            {
                "reading": label,
                "ii": snapshot.percentage.analysis.innovation[reading],
                "added": added,
                "rn": snapshot.statistics(LNRT)[reading],
                "cme_n": errors.cme_n[reading],
                # In the meter's deviations, like the error that it estimates.
                "cne": errors.cne[reading] * errors.sigma[reading] / system.sigma[reading],
                "lnrt": snapshot.names(LNRT, reading, threshold),
                "lnet": snapshot.names(PERCENTAGE, reading, threshold),
                "lnrt_ranks_first": snapshot.peak(LNRT)[0] == reading,
            }
        )
    return rows


def _trial(
    study: PublishedTable, threshold: float, rng: np.random.Generator
) -> list[dict[str, Any]]:
    return _rows(study, threshold, rng.normal(size=study.system.model.m))


def experiment(run: Run[Settings], study: PublishedTable) -> pd.DataFrame:
    """Rebuild the table once for each draw of the noise."""
    return run.simulate(study.name, partial(_trial, study, run.settings.threshold), DRAWS)


def without_noise(settings: Settings, study: PublishedTable) -> pd.DataFrame:
    return pd.DataFrame(_rows(study, settings.threshold, np.zeros(study.system.model.m)))


def table(study: PublishedTable, draws: pd.DataFrame) -> Table:
    numbers = {"ii": "$II$", "added": "Added (σ)", "rn": "$r^N$", "cme_n": "$CME^N$", "cne": "CNE"}
    shares = {"lnrt": "LNRT right (%)", "lnet": "LNET right (%)"}
    groups = draws.groupby("reading", sort=False)
    ours = groups[list(numbers)].median().round(2).join(100 * groups[list(shares)].mean()).round(2)
    theirs = study.rows.set_index("reading")
    theirs = theirs[list(numbers)].join(100.0 * (theirs[list(shares)] == "correct"))
    both = pd.concat({"paper": theirs, "ours": ours}, names=["Source", "Reading"]).swaplevel()
    data = both.loc[list(theirs.index)].rename(columns=numbers | shares).reset_index()
    return Table(
        study.name,
        data,
        f"The paper's one draw beside our {draws['trial'].nunique()} on the fitted network: "
        "medians, and the share of draws in which each test names the faulty reading. LNET has "
        "percentage weights, and the noise is proportional.",
    )


def _at_printed_sizes(
    study: PublishedTable, threshold: float, rng: np.random.Generator | None
) -> list[dict[str, Any]]:
    rows = []
    for meter_set, metered in study.systems.items():
        noise = np.zeros(metered.model.m) if rng is None else rng.normal(size=metered.model.m)
        readings = [metered.labels.index(label) for label in study.rows["reading"]]
        for kind in NOISES:
            system = metered.under(kind)
            cases = [
                (reading, Snapshot(system, noise + system.spike(reading, size)))
                for reading, size in zip(readings, study.rows["added"], strict=True)
            ]
            for form in FORMS:
                row = {"meters": meter_set, "noise": kind, "form": form}
                right = sum(snapshot.names(form, reading, threshold) for reading, snapshot in cases)
                values = [snapshot.statistics(form)[reading] for reading, snapshot in cases]
                rows.append(row | {"right": right} | ({"values": values} if rng is None else {}))
    return rows


def chances(run: Run[Settings], study: PublishedTable) -> pd.DataFrame:
    """Plant the printed errors under every meter set and noise, and count each form's successes.

    Trial -1 has no noise, and keeps the statistics of the faulty readings in ``values``.
    """
    trial = partial(_at_printed_sizes, study, run.settings.threshold)
    noisy = run.simulate(f"{study.name} chances", trial, CHANCE_DRAWS)
    return pd.concat([noisy, pd.DataFrame(trial(None)).assign(trial=-1)], ignore_index=True)


def chances_table(study: PublishedTable, found: pd.DataFrame) -> Table:
    rows = []
    for form in FORMS:
        row: dict[str, Any] = {"Test": form}
        for kind in NOISES:
            cases = found[(found["form"] == form) & (found["noise"] == kind)]
            noisy, quiet = cases[cases["trial"] >= 0], cases[cases["trial"] < 0]
            best = noisy.groupby("meters")["right"].mean().idxmax()
            row[f"{kind} σ"] = intervals.mean(noisy.loc[noisy["meters"] == best, "right"])
            row[f"{kind} σ, no noise"] = int(quiet["right"].max())
        rows.append(row)
    sets = " Each entry takes the best of the three meter sets." * (len(study.systems) > 1)
    return Table(
        f"{study.name}_chances",
        pd.DataFrame(rows),
        f"Rows right out of ten when Table {study.number}'s errors have their printed sizes, for "
        f"LNRT and all {len(LNET_FORMS)} forms of LNET.{sets}",
    )
