"""The paper's experiment: accuracy against the number of snapshots (its Fig. 1)."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.lab import style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import exact, median
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    MARGIN,
    NO_GUARD,
    NO_REFIT,
    NORMALIZED,
    RAW,
    RUNS,
    SETUP,
    Row,
    Scorer,
    against_flat_start,
    cases,
    counted,
    flat_start,
    flat_start_remark,
    median_nmse,
    nmse,
    trend,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, System, system

WORST_SHARE = 0.02
# We have not seen Fig. 1, on whose scale a smaller excess might look "very close".
NOT_CLOSE = 1.5
OUTCOMES = {True: "holds", False: "fails", None: "stays undecided"}


def trial(
    grid: System,
    tests: Mapping[str, Sequence[str]],
    lengths: list[int],
    rng: Generator,
    check_rank: bool = False,
) -> list[Row]:
    """Score the method and the J(x) ``tests`` for each kind of error that they list.

    A shorter run of snapshots is the start of the longest.
    """
    rows, budget = [], grid.settings.budget
    for kind in tests:
        scorer = Scorer(grid, grid.draw(rng, kind, max(lengths)))
        scores = [row for L in lengths for row in scorer.stages(range(L), budget, check_rank)]
        scores += [scorer.chi_square_loop(method) for method in tests[kind]]
        rows += [{"kind": kind} | row for row in scores]
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    tests = dict.fromkeys(KINDS, (NORMALIZED, RAW))
    task = partial(trial, system(run.settings), tests, run.settings.lengths, check_rank=True)
    return run.simulate("snapshots", task, RUNS)


def figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    data = pd.DataFrame(
        {"errors": kind, "L": L, "nmse": nmse(rows), "ratio_of_medians": median_nmse(rows)}
        | against_flat_start(rows)
        for kind in KINDS
        for L in run.settings.lengths
        for rows in [cases(trials, FULL, kind, L)]
    )
    drawing, panels = style.panels(1, 2)
    for axes, kind in zip(panels, KINDS, strict=True):
        part, look = data[data["errors"] == kind], style.look("row-sparse")
        style.curve(axes, part, "L", "nmse", label="ratio of means", **look)
        dashed = {"linestyle": "--", "markerfacecolor": "white"}
        style.curve(axes, part, "L", "ratio_of_medians", label="ratio of medians", **look, **dashed)
        axes.axhline(1, color=style.BLACK, linewidth=1, label="oracle")
        axes.set(title=f"{kind[0].upper()}{kind[1:]}", xlabel="snapshots $L$")
        axes.set_xticks(run.settings.lengths)
        flat_start(cases(trials, FULL, kind)).draw_above(axes)
    panels[0].set_ylabel("normalized MSE")
    style.legend_below(drawing, 2)
    gaussian, reversal = (data[data["errors"] == kind] for kind in KINDS)
    return Figure(
        "fig1",
        drawing,
        data,
        f"""Normalized MSE of the row-sparse estimator against the number of snapshots, from
        {counted(trials["trial"].nunique(), "run")}, with 95% bands. The panels have their own
        scales. Each run is fitted once for each $L$ and each kind of error.
        {flat_start_remark(trials[trials["method"] == FULL])}""",
        "Squared error over the oracle's against the number of snapshots, for two kinds of error.",
        shows=f"""From one snapshot to {run.settings.lengths[-1]}, the normalized MSE
        {trend(*gaussian["nmse"].iloc[[0, -1]])} with Gaussian errors, and
        {trend(*reversal["nmse"].iloc[[0, -1]])} with sign reversals. For these the ratio of medians
        ends at {reversal["ratio_of_medians"].iloc[-1].short}.""",
    )


def convergence(run: Run[Settings], trials: pd.DataFrame) -> Table:
    """Show how the iteration fares as printed, and what the safeguard adds."""
    rows = []
    for kind in KINDS:
        for length in sorted({1, run.settings.lengths[-1]}):
            full = cases(trials, FULL, kind, length)
            rescued = full["rescued"].astype(bool)
            printed = full.assign(error=full["error"].mask(rescued, np.inf))
            rows.append(
                {
                    "Errors": kind,
                    "$L$": length,
                    "Full steps fail": int(rescued.sum()),
                    "Ratio of medians, as printed": median_nmse(printed),
                    "With the safeguard": median_nmse(full),
                    "Refit fails": int(full["failed"].sum()),
                }
            )
    data = pd.DataFrame(rows)
    worst = data.loc[data["Full steps fail"].idxmax()]
    effect = trend(worst["Ratio of medians, as printed"], worst["With the safeguard"])
    return Table(
        "convergence",
        data,
        f"""The iteration as printed, and with the safeguard. Failures are counts among
        {counted(len(full), "run")}; as printed, a failed run counts as infinitely wrong.""",
        shows=f"""Full steps fail most often for {worst["Errors"]} errors at $L = {worst["$L$"]}$.
        With the safeguard, the ratio of medians there {effect}."""
        if worst["Full steps fail"]
        else "Full steps never fail, so the safeguard changes nothing.",
    )


def rescues(trials: pd.DataFrame) -> Prose:
    gaussian, reversal = (cases(trials, FULL, kind)["rescued"].astype(bool) for kind in KINDS)
    return Prose(
        f"""With one snapshot, the safeguard was needed in {gaussian.sum() or "none"} of the
        {counted(len(gaussian), "run")} with Gaussian errors, and in {reversal.sum() or "none"} of
        those with sign reversals."""
    )


def tail(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    length = run.settings.lengths[-1]
    rows = cases(trials, FULL, REVERSAL, length)
    worst = rows.nlargest(max(round(WORST_SHARE * len(rows)), 1), "error")
    removed = counted(round(worst["false_alarms"].mean()), "good meter")
    outvoted = rows[rows["identifiable"].astype(bool)]
    scope = (
        f", and {nmse(outvoted).short} where the bad meters are outvoted" if len(outvoted) else ""
    )
    gaussian, reversal = (
        OUTCOMES[near_oracle(cases(trials, FULL, kind, length)).holds] for kind in KINDS
    )
    return Prose(
        f"""With sign reversals and $L = {length}$, the good meters tie or lose some vote in
        {1 - rows["identifiable"].astype(bool).mean():.0%} of the runs of Fig. 1, and in
        {np.sum(~worst["identifiable"].astype(bool))} of the worst {len(worst)}. There the method
        removes {removed} on average, against {rows["false_alarms"].median():.0f} in the median run.

        The paper says that the normalized MSE comes very close to 1. That {gaussian} for Gaussian
        errors, and {reversal} for sign reversals. With these it is {nmse(rows).short} over all
        runs{scope}. We accept a value surely below {1 + MARGIN:g}, and reject one surely above
        {NOT_CLOSE:g} in the outvoted runs."""
    )


def other_budgets(run: Run[Settings]) -> pd.DataFrame:
    """Repeat the longest run of sign reversals with a smaller and a larger budget."""
    s, grid = run.settings, system(run.settings)

    def trial(rng: Generator) -> list[Row]:
        scorer = Scorer(grid, grid.draw(rng, REVERSAL, s.lengths[-1]))
        return [
            {"budget": budget} | scorer.stages(range(s.lengths[-1]), budget)[0]
            for budget in s.budgets[1:2] + s.budgets[-2:-1] or s.budgets
        ]

    return run.simulate("other budgets", trial, RUNS // 3)


def near_oracle(rows: pd.DataFrame) -> Evidence:
    measured = nmse(rows)
    if measured.below(1 + MARGIN):
        return Evidence(measured, True)
    return Evidence(measured, False if nmse(_in_scope(rows)).above(NOT_CLOSE) else None)


def _in_scope(rows: pd.DataFrame) -> pd.DataFrame:
    """The paper leaves out errors that cannot be identified, though its simulation draws some."""
    outvoted = rows[rows["identifiable"].astype(bool)]
    return outvoted if len(outvoted) else rows


def oracle_claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    length, depends_on = run.settings.lengths[-1], (*SETUP, "snapshots")
    gaussian, reversal = (cases(trials, FULL, kind, length) for kind in KINDS)
    found, flipped = near_oracle(gaussian), near_oracle(reversal)
    typical = median((reversal["error"] / reversal["oracle"]).round(3))
    outvoted = _in_scope(reversal)
    budgets = {budget: nmse(rows) for budget, rows in other_budgets(run).groupby("budget")}
    swept = ", and ".join(f"{value} at {budget:g}" for budget, value in budgets.items())
    close = f"""the normalized MSE at $L = {length}$ is below {1 + MARGIN:g}. It fails above
    {NOT_CLOSE:g} on the runs whose bad meters are outvoted, which are the paper's scope"""
    return [
        Claim(
            id="near-oracle-gaussian",
            where="Section 4.1, Fig. 1",
            statement="With Gaussian gross errors on fixed meters, a few snapshots make the "
            "row-sparse estimator as accurate as an oracle",
            published="a normalized MSE very close to 1",
            measured=found.measured,
            quantity=f"normalized MSE with Gaussian errors at $L = {length}$",
            rule=close,
            holds=found.holds,
            control=Control.of(
                "the refit is left out", near_oracle(cases(trials, NO_REFIT, GAUSSIAN, length))
            ),
            depends_on=depends_on,
        ),
        Claim(
            id="near-oracle-reversal",
            where="Section 4.1, Fig. 1",
            statement="With sign reversals too, the mean error falls to the oracle's",
            published="a normalized MSE very close to 1",
            measured=flipped.measured,
            quantity=f"normalized MSE with sign reversals at $L = {length}$",
            rule=close,
            holds=flipped.holds,
            control=Control.of("the errors are Gaussian", found),
            note=f"""The median of each run's own ratio is {typical}. The normalized MSE is
            {nmse(outvoted)} over the runs whose bad meters are outvoted. On separate draws, other
            multiples of our noise budget give {swept}. The text does not say how close each curve
            of its figure comes. Our safeguard takes over in {int(reversal["rescued"].sum())} of the
            runs""",
            depends_on=(*depends_on, "budgets"),
        ),
    ]


def observability_claim(trials: pd.DataFrame) -> Claim:
    def always_full_rank(method: str) -> Evidence:
        lost = int(np.sum(~trials.loc[trials["method"] == method, "full_rank"].astype(bool)))
        return Evidence(exact(lost), lost == 0)

    found, unguarded = always_full_rank(FULL), always_full_rank(NO_GUARD)
    fits = np.sum(trials["method"] == FULL)
    return Claim(
        id="stays-observable",
        role="main",
        where="Abstract",
        statement="The meters that the method keeps always determine the state",
        published="the system stays observable",
        measured=found.measured,
        quantity=f"number of the {fits:,} fits of Fig. 1 left unobservable",
        rule=f"""in none of {fits:,} fits does a singular value
        decomposition find their Jacobian short of rank, at the flat start or at the true state""",
        holds=found.holds,
        control=Control.of("the observability step is left out", unguarded),
        note=f"Without the observability step, that number is {unguarded.measured}",
        depends_on=(),
    )
