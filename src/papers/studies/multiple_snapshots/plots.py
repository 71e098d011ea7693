"""The simulations' figures and tables, from tidy tables with any number of methods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from papers.lab import style
from papers.lab.doing_nothing import DoingNothing, remark
from papers.lab.exhibits import Figure, Table
from papers.lab.markdown import literal
from papers.studies import networks
from papers.studies.multiple_snapshots import measures
from papers.studies.multiple_snapshots.measures import (
    APART,
    ELSEWHERE,
    J_TEST,
    L1,
    MARGIN,
    TOGETHER,
    all_found,
    cases,
    failures,
    false_alarms,
    if_measured,
    longest,
    median_nmse,
    nmse,
    runs_of,
    share_found,
    summary,
    trend,
)
from papers.studies.multiple_snapshots.stages import FULL, NO_GUARD, NO_REFIT
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, System
from papers.studies.plotting import curves, looks

FLAT = "the flat start"
DASHED = {"linestyle": "--", "markerfacecolor": "white"}
BY_LENGTH = {"errors": "kind", "L": "L", "method": "method"}
AGAINST_FLAT = {
    "doing_nothing": lambda rows: _nothing(rows).error,
    "worse_than_nothing": lambda rows: float((rows["error"] > rows["flat"]).mean()),
}
VARIANTS = {FULL: "whole method", NO_GUARD: NO_GUARD, NO_REFIT: "no refit, or neither"}


def accuracy(runs: pd.DataFrame, grid: System) -> Figure:
    trials = _without_variants(runs)
    columns = {"nmse": nmse, "ratio_of_medians": median_nmse, **AGAINST_FLAT}
    data = summary(trials, BY_LENGTH, columns)
    labels = {"nmse": "ratio of means", "ratio_of_medians": "ratio of medians"}
    drawing, panels = _against_length(data, labels, "normalized MSE")
    for kind, axes in panels.items():
        axes.axhline(1, color=style.BLACK, linewidth=1, label="oracle")
        _nothing(cases(trials, trials["method"].iloc[0], kind)).draw_above(axes)
    style.legend_below(drawing, 2)
    name, gaussian, reversal = _first_method(data)
    return Figure(
        "fig1",
        drawing,
        data,
        f"""Normalized MSE against the number of snapshots, from {runs_of(trials)} on
        {networks.title(grid.name)}, with 95% bands. The panels have their own scales. Each run is
        fitted once for each $L$ and each kind of error. {_remark(trials)}""",
        "Squared error over the oracle's against the number of snapshots, for two kinds of error.",
        shows=f"""{_range(trials)}, the normalized MSE of {name} {trend(*gaussian["nmse"])} with
        Gaussian errors, and {trend(*reversal["nmse"])} with sign reversals. For these the ratio of
        medians ends at {reversal["ratio_of_medians"].iloc[-1].short}.""",
    )


def detection(runs: pd.DataFrame, as_printed: bool) -> Figure:
    columns = {"per_meter": share_found, "all_meters": all_found, "false_alarms": false_alarms}
    data = summary(_without_variants(runs), BY_LENGTH, columns)
    labels = {"all_meters": "all bad meters at once", "per_meter": "each bad meter"}
    drawing, panels = _against_length(data, labels, "probability of detection", sharey=True)
    printed = measures.printed_detection()
    for kind, axes in panels.items():
        axes.set_ylim(0, 1.06)
        if as_printed:
            rings = printed[printed["errors"] == kind]
            ring = {"s": 130, "facecolors": "none", "edgecolors": style.BLACK, "zorder": 3}
            axes.scatter(rings["snapshots"], rings["detection"], label="printed", **ring)
    style.legend_below(drawing, 3 if data["method"].nunique() == 1 else 2)
    name, gaussian, _ = _first_method(data)
    each, every, value = gaussian["per_meter"], gaussian["all_meters"], printed["detection"].iloc[0]
    nearer_each = abs(each.iloc[0].value - value) < abs(every.iloc[0].value - value)
    reading = "“each”, although its text says “all”" if nearer_each else "“all”, as its text says"
    nearer = f"The paper's {value:g} for one snapshot lies nearer to {reading}."
    return Figure(
        "detection",
        drawing,
        data,
        f"""Detection under both definitions, with 95% bands.
        {"Rings mark the paper's numbers" if as_printed else ELSEWHERE}.""",
        "Probability of detection against the number of snapshots, under two definitions.",
        shows=f"""{_range(runs)}, the chance that {name} finds each meter with a Gaussian error
        {trend(*each)}, and that it finds all {trend(*every)}.
        {if_measured(nearer, each.iloc[0]) * as_printed}""",
    )


def benchmarks(trials: pd.DataFrame, grid: System, as_printed: bool) -> Table:
    printed = measures.printed_errors()
    columns = {"Published": lambda rows: printed.get(tuple(rows[["method", "kind"]].iloc[0]))}
    columns |= {"Measured": nmse, "Ratio of medians": median_nmse, "Failures": failures}
    by_method = pd.concat(rows for _, rows in trials.groupby("method", sort=False))
    data = summary(by_method, {"Benchmark": "method", "Errors": "kind"}, columns)
    both = data.dropna(subset="Published")
    inside = sum(
        ours.low <= value <= ours.high for ours, value in both[["Measured", "Published"]].to_numpy()
    )
    agreement = f"Our intervals contain {inside or 'none'} of the {len(both)} published values."
    gaussian, reversal = (_stronger(data[data["Errors"] == kind]) for kind in KINDS)
    ranking = f"With Gaussian errors, {gaussian}. With sign reversals, {reversal}."
    return Table(
        "table1",
        data,
        f"""Normalized MSE of the benchmarks in the {runs_of(trials)} of Fig. 1, with 95% intervals.
        On {networks.title(grid.name)}, each run spoils {len(grid.areas) * grid.errors_per_area} of
        the {grid.model.m:,} meters. “Failures” counts the runs that did not converge; they are
        included.""",
        digits=6,
        shows=f"{ELSEWHERE}. " * (not as_printed)
        + if_measured(f"{agreement * as_printed} {ranking}", *data["Measured"]),
    )


def j_versions(
    single: pd.DataFrame, rivals: pd.DataFrame, raw: pd.DataFrame, runs: pd.DataFrame
) -> Table:
    """Set the versions of the J(x) test beside the paper's method with one snapshot."""
    tests = single[single["method"].isin(measures.J_VERSIONS)]
    usual = cases(rivals, J_TEST, REVERSAL).assign(method=measures.NORMALIZED)
    rows = pd.concat([tests, cases(single, FULL), usual, raw, cases(runs, FULL, REVERSAL)])
    columns = {"Normalized MSE": nmse, "Ratio of medians": median_nmse, "Share found": share_found}
    columns |= {"Good meters removed": false_alarms}
    data = summary(rows, {"Errors": "kind", "Method": "method"}, columns)
    versions = data[(data["Errors"] == GAUSSIAN) & (data["Method"] != FULL)]
    ranked = versions[["Method", "Normalized MSE"]].to_numpy()
    (best, least), *_, (worst, most) = sorted(ranked, key=lambda row: row[1].value)
    return Table(
        "chi_square_readings",
        data,
        f"""Versions of the $J(x)$ test, and the row-sparse estimator at $L = 1$. The Gaussian rows
        come from {runs_of(single, "further run")}, so they differ by chance from Table 1 and
        Fig. 1.""",
        shows=f"With Gaussian errors, every version has a normalized MSE of {least.short}."
        if least.short == most.short
        else f"""With Gaussian errors, the best version is “{best}”, at a normalized MSE of
        {least.short}. The worst is “{worst}”, at {most.short}.""",
    )


def convergence(runs: pd.DataFrame) -> Table:
    """Show how the iteration fares as printed, and what the safeguard adds."""
    printed, guarded, lost = "Ratio of medians, as printed", "With the safeguard", "Full steps fail"
    columns = {
        lost: lambda rows: int(rows["rescued"].sum()),
        printed: lambda rows: median_nmse(
            rows.assign(error=rows["error"].mask(rows["rescued"].astype(bool), np.inf))
        ),
        guarded: median_nmse,
        "Refit fails": failures,
    }
    data = summary(_at_the_ends(runs, [FULL]), {"Errors": "kind", "$L$": "L"}, columns)
    worst = data.loc[data[lost].idxmax()]
    return Table(
        "convergence",
        data,
        f"""The iteration as printed, and with the safeguard. Failures are counts among
        {runs_of(runs)}. As printed, a failed run counts as infinitely wrong, so too many of them
        leave the median undecided.""",
        shows=f"""Full steps fail most often for {worst["Errors"]} errors at $L = {worst["$L$"]}$.
        With the safeguard, the ratio of medians there {trend(worst[printed], worst[guarded])}."""
        if worst[lost]
        else "Full steps fail in none of these runs, so the safeguard changes nothing.",
    )


def ablation(runs: pd.DataFrame) -> Table:
    def acts(rows: pd.DataFrame) -> int | None:
        return int(rows["guard_acted"].sum()) if rows["method"].iloc[0] == FULL else None

    columns = {"Normalized MSE": nmse, "Ratio of medians": median_nmse}
    by = {"Errors": "kind", "$L$": "L", "Variant": "method"}
    trials = _at_the_ends(runs, list(VARIANTS))
    data = summary(trials, by, {**columns, "Step acts": acts, "Failures": failures})
    values = data.assign(value=[each.value for each in data["Normalized MSE"]])
    errors = values.pivot(index=["Errors", "$L$"], columns="Variant", values="value")
    raised = errors.gt((1 + MARGIN) * errors[FULL], axis=0).sum()
    return Table(
        "ablation",
        data.replace({"Variant": VARIANTS}),
        f"""The method with stages left out. The last two columns count runs, of
        {runs["trial"].nunique()}: those in which the observability step kept a candidate, and
        those in which the variant's last stage had no answer.""",
        shows=if_measured(
            f"""Leaving out the refit raises the normalized MSE in {raised[NO_REFIT]} of the
            {len(errors)} cases, and leaving out the observability step in {raised[NO_GUARD]},
            counting only changes of more than {MARGIN:.0%}. That step acts in
            {trials.loc[trials["method"] == FULL, "guard_acted"].mean():.1%} of these fits.""",
            *data["Normalized MSE"],
        ),
    )


def budgets(trials: pd.DataFrame, as_printed: bool) -> Figure:
    columns = {
        "row_sparse": lambda rows: nmse(cases(rows, FULL)),
        "l1": lambda rows: nmse(cases(rows, NO_REFIT)),
        "per_meter": lambda rows: share_found(cases(rows, FULL)),
        "all_meters": lambda rows: all_found(cases(rows, FULL)),
    }
    data = summary(trials, {"budget": "budget"}, columns | AGAINST_FLAT)
    drawing, (errors, found) = style.panels(1, 2)
    style.curve(errors, data, "budget", "row_sparse", label=FULL, **style.look(FULL))
    style.curve(errors, data, "budget", "l1", label=L1, **style.look("mixed"))
    style.curve(found, data, "budget", "per_meter", **style.look(FULL))
    if as_printed:
        printed = {"color": style.GREY, "linestyle": "--", "label": "printed"}
        errors.axhline(measures.printed_errors()[L1, GAUSSIAN], **printed)
        found.axhline(measures.printed_detection()["detection"].iloc[0], **printed)
    label = r"budget $\epsilon$ / chi-square budget"
    errors.set(xlabel=label, ylabel="normalized MSE", ylim=(0, None))
    _nothing(trials).draw_above(errors)
    found.set(xlabel=label, ylabel="share of bad meters found")
    style.legend_below(drawing, 2)
    lines = """The dashed lines are the printed error of ℓ1 minimisation and the printed probability
    of detection"""
    least, most = data["budget"].iloc[[0, -1]]
    where = f"From {least:g} to {most:g}" if least < most else f"At {least:g}"
    wins = sum(a.value < b.value for a, b in zip(data["row_sparse"], data["l1"], strict=True))
    return Figure(
        "budget_sensitivity",
        drawing,
        data,
        f"""The effect of the noise budget with one snapshot and Gaussian errors, from
        {runs_of(trials)} of its own. {lines if as_printed else ELSEWHERE}. {_remark(trials)}""",
        "Normalized MSE and share of bad meters found, against the noise budget.",
        shows=f"""{where} times the chi-square budget, the share of bad meters found
        {trend(*data["per_meter"])}, and the normalized MSE of ℓ1 minimisation {trend(*data["l1"])}.
        The whole method has the lower error at {wins} of the
        {measures.counted(len(data), "budget")}, and finds all bad meters in at most
        {max(data["all_meters"], key=lambda share: share.value):.0%} of the runs.""",
    )


def moving_errors(trials: pd.DataFrame) -> Figure:
    columns = {"nmse": nmse, "good_removed": false_alarms, "runs_with_a_failure": failures}
    data = summary(trials, {"use": "method", "move_rate": "move_rate"}, columns | AGAINST_FLAT)
    chosen = {**looks(data["use"], {TOGETHER: FULL}), APART: style.look(FULL) | DASHED}
    drawing, panels = style.panels(1, 2)
    labels = {"nmse": "normalized MSE", "good_removed": "good readings removed a snapshot"}
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        words = {"xlabel": "chance that an error moves", "ylabel": label}
        curves(axes, data, "move_rate", column, chosen, "use", **words)
    _nothing(trials).draw_above(panels[0])
    style.legend_below(drawing)
    ratios = ", ".join(
        f"{measures.pooled_over_alone(trials, rate)} at a chance of {rate:g}"
        for rate in trials["move_rate"].unique()
    )
    return Figure(
        "moving_errors",
        drawing,
        data,
        f"""The row-sparse estimator on {measures.counted(longest(trials), "snapshot")} whose
        Gaussian errors may move, from {runs_of(trials, "further run")}, with 95% bands.
        {_remark(trials)}""",
        "Normalized MSE and good readings removed, against the chance that an error moves.",
        shows=f"""The MSE of the snapshots together, over that of each alone, is {ratios}. A refit
        failed in {failures(trials) or "none"} of the {len(trials)} windows.""",
    )


def _against_length(
    data: pd.DataFrame, labels: Mapping[str, str], ylabel: str, **options: Any
) -> tuple[Any, dict[str, Any]]:
    """Draw two columns for each method, solid and dashed, in a panel for each kind of error."""
    chosen = looks(data["method"])
    drawing, row = style.panels(1, 2, **options)
    panels = dict(zip(KINDS, row, strict=True))
    for (kind, method), rows in data.groupby(["errors", "method"], sort=False):
        for (column, label), dashes in zip(labels.items(), ({}, DASHED), strict=True):
            label = f"{method}: {label}" if len(chosen) > 1 else label
            style.curve(panels[kind], rows, "L", column, label=label, **chosen[method], **dashes)
        panels[kind].set(title=kind.capitalize(), xlabel="snapshots $L$", xticks=rows["L"])
    row[0].set_ylabel(ylabel)
    return drawing, panels


def _without_variants(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[~runs["method"].isin([NO_GUARD, NO_REFIT])]


def _at_the_ends(runs: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    return runs[runs["method"].isin(methods) & runs["L"].isin([1, longest(runs)])]


def _first_method(data: pd.DataFrame) -> tuple[str, pd.DataFrame, pd.DataFrame]:
    """Return its name in a sentence, and its rows for each kind of error."""
    method = data["method"].iloc[0]
    gaussian, reversal = (data[(data["method"] == method) & (data["errors"] == k)] for k in KINDS)
    return "the row-sparse estimator" if method == FULL else literal(method), gaussian, reversal


def _range(runs: pd.DataFrame) -> str:
    return f"From one snapshot to {longest(runs)}" if longest(runs) > 1 else "With one snapshot"


def _nothing(rows: pd.DataFrame) -> DoingNothing:
    return DoingNothing(FLAT, float(rows["flat"].mean() / rows["oracle"].mean()))


def _remark(rows: pd.DataFrame) -> str:
    return remark(FLAT, rows["error"] > rows["flat"])


def _stronger(rivals: pd.DataFrame) -> str:
    """Rank the rows of Table 1 by their means only if the intervals are apart."""

    def named(row: dict[Any, Any]) -> str:
        return "the $J(x)$ test" if row["Benchmark"] == J_TEST else literal(row["Benchmark"])

    rows = rivals.to_dict("records")
    best, *others = sorted(rows, key=lambda row: row["Measured"].value)
    if all(best["Measured"].high < other["Measured"].low for other in others):
        return f"{named(best)} has the {'lower' if len(others) == 1 else 'lowest'} mean"
    typical = min(rows, key=lambda row: row["Ratio of medians"].value)
    return f"the means' intervals overlap, and the medians favour {named(typical)}"
