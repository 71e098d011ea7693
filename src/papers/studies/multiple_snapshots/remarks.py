"""The paragraphs whose numbers come from the run, and the chapter's answer."""

import pandas as pd

from papers.lab.claims import unanimous
from papers.lab.exhibits import Prose
from papers.lab.intervals import Interval
from papers.studies.multiple_snapshots import measures
from papers.studies.multiple_snapshots.claims import NOT_CLOSE, near_oracle
from papers.studies.multiple_snapshots.measures import (
    MARGIN,
    cases,
    counted,
    if_measured,
    longest,
    nmse,
    nmse_ratio,
    outvoted,
    pooled_over_alone,
    runs_of,
)
from papers.studies.multiple_snapshots.stages import FULL, NO_GUARD, NO_REFIT
from papers.studies.multiple_snapshots.system import KINDS, REVERSAL

WORST_SHARE = 0.02
OUTCOMES = {True: "holds", False: "fails", None: "stays undecided"}


def rescues(runs: pd.DataFrame) -> Prose:
    gaussian, reversal = (int(cases(runs, FULL, kind)["rescued"].sum()) for kind in KINDS)
    return Prose(
        f"""With one snapshot, the safeguard was needed in {gaussian or "none"} of the
        {runs_of(runs)} with Gaussian errors, and in {reversal or "none"} of those with sign
        reversals."""
    )


def open_choices(single: pd.DataFrame, budgets: pd.DataFrame) -> Prose:
    return Prose(
        f"""Over the other choices that we tried, the normalized MSE with Gaussian errors
        {measures.span(measures.other_j_tests(single))} for the $J(x)$ test, and
        {measures.span(measures.other_l1_budgets(budgets))} for ℓ1 minimisation."""
    )


def tail(runs: pd.DataFrame) -> Prose:
    rows = cases(runs, FULL, REVERSAL, longest(runs))
    worst = rows.nlargest(max(round(WORST_SHARE * len(rows)), 1), "error")
    overall, scope = nmse(rows), nmse(outvoted(rows))
    gaussian, reversal = (OUTCOMES[near_oracle(runs, kind).holds] for kind in KINDS)
    within = f"{scope.short} where" if scope.is_finite else "undecided in the few runs where"
    text = f"""With sign reversals and $L = {longest(runs)}$, the good meters tie or lose some vote
        in {1 - len(outvoted(rows)) / len(rows):.0%} of the runs of Fig. 1, and in
        {len(worst) - len(outvoted(worst))} of the worst {len(worst)}. There the method removes
        {counted(round(worst["false_alarms"].mean()), "good meter")} on average, against
        {rows["false_alarms"].median():.0f} in the median run.

        The paper says that the normalized MSE comes very close to 1. Here that {gaussian} for
        Gaussian errors, and {reversal} for sign reversals. With these it is {overall.short} over
        all runs{f", and {within} the bad meters are outvoted" * bool(len(outvoted(rows)))}. We
        accept a value surely below {1 + MARGIN:g}, and reject one surely above {NOT_CLOSE:g} in the
        outvoted runs."""
    return Prose(if_measured(text, overall))


def stages_one_by_one(runs: pd.DataFrame, single: pd.DataFrame) -> Prose:
    """Add the refit to stage 1 and then the rank test, on the draws that judge the claim."""
    refit, guard = (
        [nmse_ratio(cases(single, after, kind), cases(single, before, kind)) for kind in KINDS]
        for before, after in ((NO_REFIT, NO_GUARD), (NO_GUARD, FULL))
    )
    moral = {
        True: "the refit gains more than the rank test",
        False: "the refit gains no more than the rank test",
        None: "the kind of error decides which gains more",
    }[unanimous(a.value < b.value for a, b in zip(refit, guard, strict=True))]
    if not any(ratio.below(1) for ratio in (*refit, *guard)):
        moral = "neither brings a clear gain"
    there, here = (cases(trials, NO_REFIT, REVERSAL) for trials in (runs, single))
    runaways = f"""Runaways sway these means: stage 1 ends worse than the flat start in
        {_lost(here, "the further runs")}, and in {_lost(there, "Fig. 1's")}."""
    any_lost = any((rows["error"] > rows["flat"]).any() for rows in (there, here))
    text = f"""In the {runs_of(single, "further run")} with one snapshot, the refit alone multiplies
        the MSE of stage 1 by {refit[0]} with Gaussian errors, and by {refit[1]} with sign
        reversals. Adding the rank test then multiplies it by {guard[0]} and by {guard[1]}. So with
        this fallback, **{moral}**.

        With sign reversals, the runs of Fig. 1 give the refit a factor of
        {nmse_ratio(cases(runs, NO_GUARD, REVERSAL), there)} instead.
        {runaways if any_lost else "They are other draws."}"""
    return Prose(if_measured(text, *refit, *guard))


def _lost(rows: pd.DataFrame, runs: str) -> str:
    lost = rows["error"][rows["error"] > rows["flat"]]
    share = f" ({lost.sum() / rows['error'].sum():.0%} of its MSE)"
    return f"{len(lost)} of {runs}{share}" if len(lost) else f"none of {runs}"


def when_pooled(runs: pd.DataFrame) -> Prose:
    full, bare = (cases(runs, method, REVERSAL, longest(runs)) for method in (FULL, NO_GUARD))
    ratio = nmse_ratio(full, bare)
    found = f"""In the runs of Fig. 1 with sign reversals and $L = {longest(runs)}$, the rank test
        {_effect(ratio)}. It keeps a candidate in {int(full["guard_acted"].sum())} of the
        {runs_of(full)}, and multiplies the MSE by {ratio}, with stage 1 as the fallback."""
    return Prose(f"The verdict above concerns one snapshot only. {if_measured(found, ratio)}")


def when_moving(moving: pd.DataFrame) -> Prose:
    ratios = {rate: pooled_over_alone(moving, rate) for rate in moving["move_rate"].unique()}
    chances: dict[str, list[str]] = {}
    for rate, ratio in ratios.items():
        chances.setdefault(_effect(ratio), []).append(f"{rate:g}")
    found = " It ".join(f"{what} at a chance of {' or '.join(at)}." for what, at in chances.items())
    text = f"Compared with taking each of {longest(moving)} snapshots alone, pooling {found}"
    return Prose(if_measured(text, *ratios.values()))


def _effect(ratio: Interval) -> str:
    if ratio.below(1):
        return "lowers the error"
    return "raises the error" if ratio.above(1) else "makes no clear difference"


def gists(runs: pd.DataFrame) -> dict[str, str]:
    given = "several" if longest(runs) > 1 else "one scan"
    return {
        "more-snapshots-help": "more scans give a better estimate",
        "beats-benchmarks": f"given {given}, it beats two rivals that see one",
        "stays-observable": "the meters kept always determine the voltages",
        "observability-step-helps": "sparing indispensable meters improves accuracy",
    }


def answer(runs: pd.DataFrame, single: pd.DataFrame, moving: pd.DataFrame) -> str:
    length, rate = longest(runs), moving["move_rate"].max()
    staying = f"""With errors of random size, {length} scans left
        {measures.pooling_gain(runs).short} times the squared voltage error that a single scan
        left."""
    alone = (
        "Given one scan of such errors, it lost to repeatedly dropping the worst-fitting reading."
    )
    lost = bool(measures.over_j_test(single).above(1))
    ratio = pooled_over_alone(moving, rate)
    jumping = "With faults that jump between meters, this run shows no clear gain."
    if ratio.below(1):
        jumping = "Here it helped even when faults jumped between meters."
    elif ratio.above(1):
        jumping = "It does harm when faults keep jumping between meters."
    return f"""**The method.** Look at several scans of a grid's meters together, and blame as few
        meters as possible. Drop those, except any that the estimate cannot do without.
        Estimate the voltages from the rest.

        **When it helps.** When the same few meters stay broken, so that one scan exposes what
        another hides. {f"{staying} {alone * lost}" if length > 1 else ""}
        {jumping if rate > 0 and ratio.is_finite else ""}"""
