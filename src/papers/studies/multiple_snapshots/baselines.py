"""The two benchmarks (the paper's Table 1), and how the method ranks against them."""

from functools import partial

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Table
from papers.lab.intervals import mean
from papers.lab.run import Run
from papers.resources import data_file
from papers.studies.multiple_snapshots.detection import share_found
from papers.studies.multiple_snapshots.lengths import trial
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    MARGIN,
    NO_REFIT,
    NORMALIZED,
    OTHER_LEVELS,
    RAW,
    RUNS,
    SETUP,
    cases,
    median_nmse,
    nmse,
    nmse_ratio,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, system

J_TEST, L1 = "J(x) test", "ℓ1 minimisation"
# With one snapshot, the program's own state is the ℓ1 estimate.
ROWS_OF = {J_TEST: NORMALIZED, L1: NO_REFIT}
READINGS = (RAW, *OTHER_LEVELS)
AGREES = f"within {MARGIN:.0%} of the printed value"
DEPENDS_ON = (*SETUP, "alpha")


def published() -> pd.Series:
    table = pd.read_csv(data_file("multiple_snapshots_table1.csv"), comment="#")
    return table.set_index(["method", "errors"])["nmse"]


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Repeat the Gaussian case with one snapshot often enough to tell its methods apart."""
    task = partial(trial, system(run.settings), (GAUSSIAN,), [1], tests=(NORMALIZED, *READINGS))
    return run.simulate("one snapshot", task, 3 * RUNS)


def table(trials: pd.DataFrame) -> Table:
    data = pd.DataFrame(
        {
            "Benchmark": name,
            "Errors": kind,
            "Published": value,
            "Measured": nmse(rows),
            "Ratio of medians": median_nmse(rows),
            "Failures": int(rows["failed"].sum()),
        }
        for (name, kind), value in published().items()
        for rows in [cases(trials, ROWS_OF[name], kind)]
    )
    runs = trials["trial"].nunique()
    return Table("table1", data, f"Normalized MSE of the benchmarks in {runs} runs.", digits=6)


def readings_table(trials: pd.DataFrame, single: pd.DataFrame) -> Table:
    """Set the readings of the J(x) test beside the paper's method with one snapshot."""
    data = pd.DataFrame(
        {
            "Errors": kind,
            "Method": method,
            "Normalized MSE": nmse(rows),
            "Ratio of medians": median_nmse(rows),
            "Share found": share_found(rows),
            "Good meters removed": mean(rows["false_alarms"]),
        }
        for kind, source in zip(KINDS, (single, trials), strict=True)
        for method in (NORMALIZED, *(READINGS if kind == GAUSSIAN else [RAW]), FULL)
        for rows in [cases(source, method, kind)]
    )
    return Table(
        "chi_square_readings",
        data,
        f"""The readings of the $J(x)$ test, and the row-sparse estimator at $L = 1$. The Gaussian
        rows come from {single["trial"].nunique()} further runs.""",
    )


def table_claims(trials: pd.DataFrame, single: pd.DataFrame, budgets: pd.DataFrame) -> list[Claim]:
    """Judge the four entries; ``budgets`` is the study of the noise budget."""
    wanted = published()[J_TEST, GAUSSIAN]
    others = [nmse(cases(single, method, GAUSSIAN)) for method in READINGS]
    nearest = min(others, key=lambda other: abs(other.value - wanted))
    read_otherwise = Correction(
        reading=f"""take the closest of the other readings in the table above, and ask only that its
        estimate be {AGREES}""",
        holds=abs(nearest.value / wanted - 1) <= MARGIN,
        measured=nearest,
    )
    claims = []
    for (name, kind), value in published().items():
        rows = cases(single if kind == GAUSSIAN else trials, ROWS_OF[name], kind)
        measured, proviso, obstacle = nmse(rows), "", ""
        if kind == REVERSAL:
            proviso = ", provided that so many runs fix the mean that closely"
            if measured.high - measured.low > 2 * MARGIN * measured.value:
                obstacle = "A few runs decide this mean, here and so in any study of this size"
        elif name == L1:
            proviso = ", provided that the outcome does not turn on the unstated noise budget"
            obstacle = _budget_decides(budgets, value)
        agrees = measured.within((1 - MARGIN) * value, (1 + MARGIN) * value)
        claims.append(
            Claim(
                id=f"table1-{'j' if name == J_TEST else 'l1'}-{kind.split()[-1].lower()}",
                where="Table 1",
                statement=f"With {kind} errors, the normalized MSE of the benchmark "
                f"“{name}” is {value:.2f}",
                published=f"{value:.4f}",
                measured=measured,
                rule=f"{AGREES}, in {len(rows)} runs{proviso}",
                holds=None if obstacle else agrees,
                correction=read_otherwise if (name, kind) == (J_TEST, GAUSSIAN) else None,
                note=obstacle,
                depends_on=(*DEPENDS_ON, "budgets"),
            )
        )
    return claims


def ranking_claims(run: Run[Settings], trials: pd.DataFrame, single: pd.DataFrame) -> list[Claim]:
    length, better = run.settings.lengths[-1], 1 - MARGIN
    alone = cases(single, FULL, GAUSSIAN)
    over_l1, over_j = (nmse_ratio(alone, cases(single, ROWS_OF[n], GAUSSIAN)) for n in (L1, J_TEST))
    together = nmse_ratio(
        cases(trials, FULL, GAUSSIAN, length), cases(trials, NORMALIZED, GAUSSIAN)
    )
    reversals = [
        nmse_ratio(cases(trials, FULL, REVERSAL, length), cases(trials, rival, REVERSAL), np.median)
        for rival in ROWS_OF.values()
    ]
    closest = max(reversals, key=lambda ratio: ratio.high)
    rule = f"already at $L = 1$, the ratio of their mean squared errors is below {better:g}"
    return [
        Claim(
            id="beats-l1",
            where="Section 4.1",
            statement="With Gaussian errors, the method is more accurate than ℓ1 minimisation",
            published="better",
            measured=over_l1,
            rule=rule,
            holds=over_l1.below(better),
            depends_on=SETUP,
        ),
        Claim(
            id="beats-j-test",
            where="Section 4.1",
            statement="With Gaussian errors, the method is more accurate than the $J(x)$ test",
            published="better",
            measured=together,
            rule=f"at $L = {length}$, the ratio of their mean squared errors is below 1",
            holds=together.below(1),
            note=f"With one snapshot, which is all that the test uses, the ratio is {over_j}",
            depends_on=(*DEPENDS_ON, "snapshots"),
        ),
        Claim(
            id="beats-both-reversal",
            where="Section 4.1",
            statement="With sign reversals, the method is more accurate than both benchmarks",
            published="better",
            measured=closest,
            rule=f"at $L = {length}$, its ratio of medians over the closer rival's is below 1",
            holds=closest.below(1),
            note="Medians stand in for the means, which these runs cannot fix",
            depends_on=(*DEPENDS_ON, "snapshots"),
        ),
    ]


def _budget_decides(budgets: pd.DataFrame, value: float) -> str:
    """Say so if the budgets tried put ℓ1 minimisation on both sides of ``value``."""
    swept = [nmse(rows) for _, rows in budgets[budgets["method"] == NO_REFIT].groupby("budget")]
    least, most = (pick(swept, key=lambda each: each.value) for pick in (min, max))
    if not least.value < value < most.value:
        return ""
    return (
        f"The budgets tried above give {least.short} to {most.short}, so the printed value is "
        "plausible, but cannot be checked"
    )
