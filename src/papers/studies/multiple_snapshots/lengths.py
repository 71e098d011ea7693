"""The paper's experiment: accuracy against the number of snapshots (its Fig. 1)."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from papers.lab import style
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Figure, Prose, Table
from papers.lab.intervals import median, proportion
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    MARGIN,
    NORMALIZED,
    RAW,
    RUNS,
    SETUP,
    Row,
    Scorer,
    cases,
    median_nmse,
    nmse,
    nmse_ratio,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, System, system

WORST_SHARE = 0.02


def trial(
    grid: System,
    kinds: tuple[str, ...],
    lengths: list[int],
    rng: Generator,
    tests: tuple[str, ...] = (NORMALIZED, RAW),
) -> list[Row]:
    """Score every method; a shorter run of snapshots is the start of the longest."""
    rows = []
    for kind in kinds:
        scorer = Scorer(grid, grid.draw(rng, kind, max(lengths)))
        scores = [row for L in lengths for row in scorer.stages(range(L), grid.settings.budget)]
        scores += [scorer.chi_square_loop(method) for method in tests]
        rows += [{"kind": kind} | row for row in scores]
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    task = partial(trial, system(run.settings), KINDS, run.settings.lengths)
    return run.simulate("snapshots", task, RUNS)


def figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    data = pd.DataFrame(
        {"errors": kind, "L": L, "nmse": nmse(rows), "ratio_of_medians": median_nmse(rows)}
        for kind in KINDS
        for L in run.settings.lengths
        for rows in [cases(trials, FULL, kind, L)]
    )
    drawing, panels = style.panels(1, 2)
    for axes, kind in zip(panels, KINDS, strict=True):
        part, look = data[data["errors"] == kind], style.look("row-sparse")
        style.curve(axes, part, "L", "nmse", label="ratio of means (the paper's)", **look)
        dashed = {"linestyle": "--", "markerfacecolor": "white"}
        style.curve(axes, part, "L", "ratio_of_medians", label="ratio of medians", **look, **dashed)
        axes.axhline(1, color=style.BLACK, linewidth=1, label="oracle")
        axes.set(title=f"{kind[0].upper()}{kind[1:]}", xlabel="snapshots $L$")
        axes.set_xticks(run.settings.lengths)
    panels[0].set_ylabel("squared error / oracle's")
    style.legend_below(drawing)
    return Figure(
        "fig1",
        drawing,
        data,
        f"""Normalized MSE of the row-sparse estimator against the number of snapshots, from
        {trials["trial"].nunique()} runs, with 95% bands. The panels have their own scales.""",
        "Squared error over the oracle's against the number of snapshots, for two kinds of error.",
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
    return Table(
        "convergence",
        pd.DataFrame(rows),
        f"""The iteration as printed, and with the safeguard. Failures are counts among
        {len(full)} runs; as printed, a failed run counts as infinitely wrong.""",
    )


def tail(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    length = run.settings.lengths[-1]
    rows = cases(trials, FULL, REVERSAL, length)
    worst = rows.nlargest(max(round(WORST_SHARE * len(rows)), 1), "error")
    why = "The rank test lets this pass, since the other kind of meter still sees the bus faintly."
    return Prose(
        f"""With sign reversals and $L = {length}$, the worst {len(worst)} of {len(rows)} runs hold
        {worst["error"].sum() / rows["error"].sum():.0%} of all the squared error. In
        {int(worst["stripped"].sum())} of them the method removed every P meter, or every Q meter,
        that depends on some bus; over all runs that happened {int(rows["stripped"].sum())} times.
        {why if rows["stripped"].any() else ""}"""
    )


def claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    length, depends_on = run.settings.lengths[-1], (*SETUP, "snapshots")
    gaussian, reversal = (cases(trials, FULL, kind, length) for kind in KINDS)
    gain = nmse_ratio(gaussian, cases(trials, FULL, GAUSSIAN))
    typical = median((reversal["error"] / reversal["oracle"]).round(3))
    full_rank = proportion(trials[trials["method"] == FULL].groupby("trial")["full_rank"].all())
    close = f"the normalized MSE at $L = {length}$ is below {1 + MARGIN:g}"
    return [
        Claim(
            id="more-snapshots-help",
            where="Fig. 1",
            statement="More snapshots lower the error of the estimate",
            published="a falling curve",
            measured=gain,
            rule=f"with Gaussian errors, the normalized MSE at $L = {length}$ is below "
            f"{1 - MARGIN:g} of that at $L = 1$",
            holds=gain.below(1 - MARGIN),
            depends_on=depends_on,
        ),
        Claim(
            id="near-oracle-gaussian",
            where="Fig. 1",
            statement="With Gaussian gross errors on fixed meters, a few snapshots make the "
            "row-sparse estimator as accurate as an oracle",
            published="very close to 1",
            measured=nmse(gaussian),
            rule=close,
            holds=nmse(gaussian).below(1 + MARGIN),
            depends_on=depends_on,
            headline=True,
        ),
        Claim(
            id="near-oracle-reversal",
            where="Fig. 1",
            statement="With sign reversals too, more snapshots bring the error to the oracle's",
            published="very close to 1",
            measured=nmse(reversal),
            rule=close,
            holds=nmse(reversal).below(1 + MARGIN),
            correction=Correction(
                reading="take the typical run, that is the median of each run's own ratio",
                holds=typical.below(1 + MARGIN),
                measured=typical,
            ),
            note="The text does not say how close each of its curves comes",
            depends_on=depends_on,
        ),
        Claim(
            id="stays-observable",
            where="Abstract",
            statement="The meters that the method keeps always determine the state",
            published="ensured",
            measured=full_rank,
            rule="in every run, a singular value decomposition finds their Jacobian of full rank",
            holds=full_rank.value == 1,
            depends_on=(),
        ),
    ]
