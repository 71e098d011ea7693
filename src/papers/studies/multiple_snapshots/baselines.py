"""The two benchmarks (the paper's Table 1), and how the method ranks against them."""

from functools import partial

import pandas as pd

from papers.lab.claims import Claim, Control, Evidence, all_of
from papers.lab.exhibits import Table
from papers.lab.intervals import Decision, Interval, mean
from papers.lab.run import Run
from papers.resources import data_file
from papers.studies.multiple_snapshots.detection import share_found
from papers.studies.multiple_snapshots.lengths import trial
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    IMPROVES,
    MARGIN,
    NO_REFIT,
    NORMALIZED,
    OTHER_LEVELS,
    RAW,
    RUNS,
    SETUP,
    cases,
    improves,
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
    """Repeat the case of one snapshot often enough to tell its methods apart."""
    tests = {GAUSSIAN: (NORMALIZED, *READINGS), REVERSAL: ()}
    return run.simulate("one snapshot", partial(trial, system(run.settings), tests, [1]), 2 * RUNS)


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
    """Judge each row of Table 1; ``budgets`` is the study of the noise budget."""
    open_choices = {
        J_TEST: [nmse(cases(single, method, GAUSSIAN)) for method in READINGS],
        L1: [nmse(rows) for _, rows in budgets[budgets["method"] == NO_REFIT].groupby("budget")],
    }
    claims = []
    for name, others in open_choices.items():
        printed = published()[name]
        gaussian = nmse(cases(single, ROWS_OF[name], GAUSSIAN))
        reversal = nmse(cases(trials, ROWS_OF[name], REVERSAL))
        values = [each.value for each in (gaussian, *others)]
        answers = [
            _agrees(printed[GAUSSIAN], gaussian, others),
            _agrees(printed[REVERSAL], reversal, []),
        ]
        claims.append(
            Claim(
                id=f"table1-{'j' if name == J_TEST else 'l1'}",
                where="Table 1",
                statement=f"""The benchmark “{name}” has a normalized MSE of
                {printed[GAUSSIAN]:.2f} with Gaussian errors and {printed[REVERSAL]:.2f} with sign
                reversals""",
                published=f"{printed[GAUSSIAN]:.4f} and {printed[REVERSAL]:.4f}",
                measured=gaussian,
                rule=f"""both are {AGREES} (the Gaussian one is shown). A mean is undecided if the
                unstated choices reach the printed value, or the runs cannot fix it that closely""",
                holds=all_of(answers),
                note=f"""Over the unstated choices tried above, the Gaussian value runs from
                {min(values):.2g} to {max(values):.2g}. With sign reversals it is {reversal}: the
                mean of a heavy tail""",
                depends_on=(*DEPENDS_ON, "budgets"),
            )
        )
    return claims


def ranking_claim(run: Run[Settings], trials: pd.DataFrame, single: pd.DataFrame) -> Claim:
    length = run.settings.lengths[-1]

    def beats_both(method: str) -> Evidence:
        found = [
            improves(cases(trials, method, kind, length), cases(trials, rival, kind))
            for kind in KINDS
            for rival in ROWS_OF.values()
        ]
        closest = max((each.measured for each in found), key=lambda ratio: ratio.value)
        return Evidence(closest, all_of(each.holds for each in found))

    found = beats_both(FULL)
    over_j = nmse_ratio(cases(single, FULL, GAUSSIAN), cases(single, NORMALIZED, GAUSSIAN))
    return Claim(
        id="beats-benchmarks",
        role="main",
        where="Abstract, Section 5, Table 1",
        statement="The method is more accurate than the $J(x)$ test and than ℓ1 minimisation",
        published="outperformed both",
        measured=found.measured,
        rule=f"""at $L = {length}$, for both kinds of error, its normalized MSE over each rival's
        {IMPROVES} (the closest is shown)""",
        holds=found.holds,
        control=Control.of("the refit is left out", beats_both(NO_REFIT)),
        note=f"""The rivals see one snapshot. On that alone, with Gaussian errors, the method's
        error is {over_j} times that of the $J(x)$ test with normalized residuals. The method and ℓ1
        minimisation both have our safeguard where full steps fail""",
        depends_on=(*DEPENDS_ON, "snapshots"),
    )


def _agrees(printed: float, ours: Interval, others: list[Interval]) -> Decision:
    band = (1 - MARGIN) * printed, (1 + MARGIN) * printed
    if ours.within(*band):
        return True
    reach = Interval(
        ours.value, min(i.low for i in (ours, *others)), max(i.high for i in (ours, *others))
    )
    vague = ours.high - ours.low > 2 * MARGIN * ours.value
    return False if reach.within(*band) is False and not vague else None
