"""Tables I and II by the paper's protocol: raise one error until it is detected."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.composed_error import fourteen_bus, printed, three_bus
from papers.studies.composed_error.forms import LNRT, PERCENTAGE, Snapshot
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.settings import Settings

STEP = 0.1
MOST_STEPS = 600
DRAWS = 100


@dataclass(frozen=True)
class PublishedTable:
    """One of the paper's tables; the error grows until all tests in ``stop`` pass."""

    number: str
    rows: pd.DataFrame
    system: MeteredSystem
    stop: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"table{len(self.number)}"

    @property
    def lnrt_right(self) -> int:
        return int((self.rows["lnrt"] == "correct").sum())


def table1(settings: Settings) -> PublishedTable:
    return PublishedTable(
        "I", printed.table1(), three_bus.metered_system(settings), (LNRT, PERCENTAGE)
    )


def table2(settings: Settings) -> PublishedTable:
    return PublishedTable(
        "II", printed.table2(), fourteen_bus.metered_system(settings), (PERCENTAGE,)
    )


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
        f"""The paper's Table {study.number} and the medians of our {draws["trial"].nunique()} draws
        of proportional noise. We convert our CNE from $s_i$ to σ, the unit of the added error.""",
        shows=_findings(study, draws, ours["added"].abs().max()),
    )


def _findings(study: PublishedTable, draws: pd.DataFrame, needed: float) -> str:
    right = draws.groupby("trial")[["lnet", "lnrt"]].sum().mean()
    return f"""On average LNET has {right["lnet"]:.1f} rows right and LNRT {right["lnrt"]:.1f}; the
    paper has {len(study.rows)} and {study.lnrt_right}. Our errors must grow to as much as
    {needed:g}σ, the paper's to {study.rows["added"].abs().max():g}σ."""
