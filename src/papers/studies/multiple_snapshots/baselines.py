"""The two benchmarks (the paper's Table 1), and how the method ranks against them."""

from functools import partial

import pandas as pd

from papers.lab.claims import Claim, Control, Evidence, all_of
from papers.lab.exhibits import Prose, Table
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
    counted,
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
_ARTICLED = {J_TEST: "the $J(x)$ test", L1: L1}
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
    runs = counted(trials["trial"].nunique(), "run")
    inside = sum(
        ours.low <= printed <= ours.high
        for ours, printed in zip(data["Measured"], data["Published"], strict=True)
    )
    gaussian, reversal = (_stronger(data[data["Errors"] == kind]) for kind in KINDS)
    return Table(
        "table1",
        data,
        f"""Normalized MSE of the benchmarks in the {runs} of Fig. 1, with 95% intervals.
        “Failures” counts the runs that did not converge; they are included.""",
        digits=6,
        shows=f"""Our intervals contain {inside or "none"} of the {len(data)} published values.
        With Gaussian errors, {gaussian}. With sign reversals, {reversal}.""",
    )


def _stronger(rivals: pd.DataFrame) -> str:
    """Rank the two rows of Table 1 by their means only if the intervals are apart."""
    rows = rivals.to_dict("records")
    best, other = sorted(rows, key=lambda row: row["Measured"].value)
    if best["Measured"].high < other["Measured"].low:
        return f"{_ARTICLED[best['Benchmark']]} has the lower mean"
    typical = min(rows, key=lambda row: row["Ratio of medians"].value)
    return f"the means' intervals overlap, and the medians favour {_ARTICLED[typical['Benchmark']]}"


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
    versions = data[(data["Errors"] == GAUSSIAN) & (data["Method"] != FULL)].to_dict("records")
    best, *_, worst = sorted(versions, key=lambda row: row["Normalized MSE"].value)
    return Table(
        "chi_square_readings",
        data,
        f"""Versions of the $J(x)$ test, and the row-sparse estimator at $L = 1$. The Gaussian rows
        come from {counted(single["trial"].nunique(), "further run")}, so they differ by chance from
        Table 1 and Fig. 1.""",
        shows=f"""With Gaussian errors, the best version is “{best["Method"]}”, at a normalized MSE
        of {best["Normalized MSE"].short}. The worst is “{worst["Method"]}”, at
        {worst["Normalized MSE"].short}.""",
    )


def open_choices(single: pd.DataFrame, budgets: pd.DataFrame) -> Prose:
    j_test, l1 = (_span(values) for values in _under_other_choices(single, budgets).values())
    return Prose(
        f"""Over the other choices that we tried, the normalized MSE with Gaussian errors runs
        {j_test} for the $J(x)$ test, and {l1} for ℓ1 minimisation."""
    )


def _under_other_choices(single: pd.DataFrame, budgets: pd.DataFrame) -> dict[str, list[Interval]]:
    return {
        J_TEST: [nmse(cases(single, method, GAUSSIAN)) for method in READINGS],
        L1: [nmse(rows) for _, rows in budgets[budgets["method"] == NO_REFIT].groupby("budget")],
    }


def _span(values: list[Interval]) -> str:
    ordered = sorted(values, key=lambda each: each.value)
    return f"from {ordered[0].short} to {ordered[-1].short}"


def table_claims(trials: pd.DataFrame, single: pd.DataFrame, budgets: pd.DataFrame) -> list[Claim]:
    """Judge each row of Table 1; ``budgets`` is the study of the noise budget."""
    claims = []
    for name, others in _under_other_choices(single, budgets).items():
        printed = published()[name]
        gaussian, reversal = (nmse(cases(trials, ROWS_OF[name], kind)) for kind in KINDS)
        answers = [
            _agrees(printed[GAUSSIAN], gaussian, others),
            _agrees(printed[REVERSAL], reversal, []),
        ]
        claims.append(
            Claim(
                id=f"table1-{'j' if name == J_TEST else 'l1'}",
                where="Table 1",
                statement=f"The benchmark “{name}” has the normalized MSE that the table prints",
                published=f"""{printed[GAUSSIAN]:g} with Gaussian errors, {printed[REVERSAL]:g} with
                sign reversals""",
                measured=gaussian,
                quantity="its normalized MSE with Gaussian errors",
                rule=f"""both are {AGREES} (the Gaussian one is shown). A mean is undecided if the
                unstated choices reach the printed value, or the runs cannot fix it that closely""",
                holds=all_of(answers),
                note=f"""Over the other choices tried, the Gaussian value runs {_span(others)}. With
                sign reversals it is {reversal}: the mean of a heavy tail""",
                depends_on=(*DEPENDS_ON, "budgets"),
            )
        )
    return claims


def over_j_test(single: pd.DataFrame) -> Interval:
    """Return the method's MSE over the usual J(x) test's, on one snapshot with Gaussian errors."""
    return nmse_ratio(cases(single, FULL, GAUSSIAN), cases(single, NORMALIZED, GAUSSIAN))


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
    over_j = over_j_test(single)
    pooling = f"So it loses at $L = 1$, and owes its lead at $L = {length}$ to pooling."
    moral = pooling if found.holds and over_j.above(1) else ""
    return Claim(
        id="beats-benchmarks",
        role="main",
        where="Abstract, Section 5, Table 1",
        statement="The method is more accurate than the $J(x)$ test and than ℓ1 minimisation",
        published="a lower normalized MSE than both",
        measured=found.measured,
        quantity=f"its normalized MSE at $L = {length}$ over the closest rival's",
        rule=f"""at $L = {length}$, for both kinds of error, its normalized MSE over each rival's
        {IMPROVES} (the closest is shown)""",
        holds=found.holds,
        control=Control.of("the refit is left out", beats_both(NO_REFIT)),
        note=f"""The rivals see one snapshot. Given only one, in
        {counted(single["trial"].nunique(), "further run")} with Gaussian errors, the method has
        {over_j} times the MSE of the $J(x)$ test. {moral} The method and ℓ1 minimisation both have
        our safeguard""",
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
