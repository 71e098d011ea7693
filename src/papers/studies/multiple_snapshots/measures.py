"""What is read off the trials' rows, and the numbers that the paper prints."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from papers.lab import undecided
from papers.lab.intervals import (
    UNMEASURED,
    Interval,
    bootstrap,
    mean,
    mean_within,
    proportion,
    ratio_of_means,
    ratio_of_medians,
)
from papers.resources import data_file
from papers.studies.multiple_snapshots.stages import FULL, NO_REFIT
from papers.studies.multiple_snapshots.system import GAUSSIAN
from papers.studies.wording import moves

J_TEST, L1 = "J(x) test", "ℓ1 minimisation"
NORMALIZED, RAW = "J(x), normalized residual", "J(x), raw residual"
TOGETHER, APART = "snapshots together", "each snapshot alone"
# The paper does not say which reading the J(x) test removes, nor its false-alarm rate.
J_VERSIONS: dict[str, dict[str, Any]] = {NORMALIZED: {}, RAW: {"normalized": False}} | {
    f"{name}, level {alpha:g}": {"normalized": name == NORMALIZED, "alpha": alpha}
    for name in (NORMALIZED, RAW)
    for alpha in (1e-3, 1e-8)
}
# Two results agree, or one is no better than the other, within this share.
MARGIN = 0.1
ELSEWHERE = "This run is not in the paper's setting, so it is not compared with the printed values"


def printed_errors() -> pd.Series:
    table = pd.read_csv(data_file("multiple_snapshots_table1.csv"), comment="#")
    return table.set_index(["method", "errors"])["nmse"]


def printed_detection() -> pd.DataFrame:
    return pd.read_csv(data_file("multiple_snapshots_detection.csv"), comment="#")


def cases(trials: pd.DataFrame, method: str, kind: str = GAUSSIAN, length: int = 1) -> pd.DataFrame:
    """Return one method's rows for one kind of error and one L, in the order of the trials."""
    return trials[(trials["method"] == method) & (trials["kind"] == kind) & (trials["L"] == length)]


def longest(trials: pd.DataFrame) -> int:
    return int(trials["L"].max())


def summary(
    trials: pd.DataFrame, by: Mapping[str, str], columns: Mapping[str, Callable[[Any], Any]]
) -> pd.DataFrame:
    """Return a row for each group. ``by`` maps its headings to the columns that form groups."""
    return pd.DataFrame(
        dict(zip(by, key, strict=True)) | {name: of(rows) for name, of in columns.items()}
        for key, rows in trials.groupby(list(by.values()), sort=False)
    )


def nmse(rows: pd.DataFrame) -> Interval:
    """Return the mean squared error over the oracle's. Kibria, Kim and Raich, eq. (12)."""
    return ratio_of_means(rows["error"], rows["oracle"])


def median_nmse(rows: pd.DataFrame) -> Interval:
    return ratio_of_medians(rows["error"], rows["oracle"])


def nmse_ratio(top: pd.DataFrame, bottom: pd.DataFrame) -> Interval:
    """Return one normalized MSE over another, on the same draws."""
    if top.empty or bottom.empty:
        return UNMEASURED
    return bootstrap(
        lambda a, b, c, d: a.mean() / b.mean() * d.mean() / c.mean(),
        *(rows[column] for rows in (top, bottom) for column in ("error", "oracle")),
    )


def share_found(rows: pd.DataFrame) -> Interval:
    return mean_within(rows["found"], 0, 1)


def all_found(rows: pd.DataFrame) -> Interval:
    return proportion(rows["found"] == 1)


def false_alarms(rows: pd.DataFrame) -> Interval:
    return mean(rows["false_alarms"])


def failures(rows: pd.DataFrame) -> int:
    return int(rows["failed"].sum())


def outvoted(rows: pd.DataFrame) -> pd.DataFrame:
    """The paper leaves out errors that cannot be identified, though its simulation draws some."""
    return rows[rows["identifiable"].astype(bool)]


def pooling_gain(runs: pd.DataFrame) -> Interval:
    length = longest(runs)
    if length == 1:
        return UNMEASURED
    return nmse_ratio(cases(runs, FULL, length=length), cases(runs, FULL))


def pooled_over_alone(moving: pd.DataFrame, rate: float) -> Interval:
    rows, length = moving[moving["move_rate"] == rate], longest(moving)
    if length == 1:
        return UNMEASURED
    return nmse_ratio(*(cases(rows, use, length=length) for use in (TOGETHER, APART)))


def over_j_test(single: pd.DataFrame) -> Interval:
    """Return the method's MSE over the usual J(x) test's, on one snapshot with Gaussian errors."""
    return nmse_ratio(cases(single, FULL), cases(single, NORMALIZED))


def other_j_tests(single: pd.DataFrame) -> list[Interval]:
    return [nmse(cases(single, name)) for name in J_VERSIONS if name != NORMALIZED]


def other_l1_budgets(budgets: pd.DataFrame) -> list[Interval]:
    return [nmse(rows) for _, rows in cases(budgets, NO_REFIT).groupby("budget")]


def counted(number: int, noun: str) -> str:
    """Return, say, "1 run" or "1,000 runs"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def runs_of(trials: pd.DataFrame, noun: str = "run") -> str:
    return counted(trials["trial"].nunique(), noun)


def if_measured(text: str, *values: Interval) -> str:
    """Let sentences that compare ``values``, but do not print them, be undecided with them."""
    return text if all(value.is_finite for value in values) else f"It is {undecided.MARK}."


def trend(*values: Interval) -> str:
    """Return the words for the change from first to last, such as "falls from 1.8 to 1.2"."""
    first, last = values[0], values[-1]
    if len(values) == 1 or not (first.is_finite and last.is_finite):
        return f"is {(last if first.is_finite else first).short}"
    return moves(first.short, last.short)


def span(values: list[Interval]) -> str:
    least, most = (pick(values, key=lambda each: each.value).short for pick in (min, max))
    return f"stays at {least}" if least == most else f"runs from {least} to {most}"
