"""How much the results owe to the noise budget, which the paper does not give."""

from functools import partial

import pandas as pd
from numpy.random import Generator

from papers.lab import style
from papers.lab.exhibits import Figure
from papers.lab.intervals import proportion
from papers.lab.run import Run
from papers.studies.multiple_snapshots import baselines, detection
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    NO_GUARD,
    NO_REFIT,
    Row,
    Scorer,
    against_flat_start,
    flat_start,
    flat_start_remark,
    nmse,
    trend,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, System, system

TRIALS = 250


def trial(grid: System, rng: Generator) -> list[Row]:
    scorer = Scorer(grid, grid.draw(rng, GAUSSIAN, 1))
    budgets = grid.settings.budgets
    return [{"budget": each} | row for each in budgets for row in scorer.stages(range(1), each)]


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("budget", partial(trial, system(run.settings)), TRIALS)


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "budget": budget,
            "row_sparse": nmse(rows[rows["method"] == FULL]),
            "l1": nmse(rows[rows["method"] == NO_REFIT]),
            "per_meter": detection.share_found(rows[rows["method"] == FULL]),
            "all_meters": proportion(rows.loc[rows["method"] == FULL, "all_found"]),
        }
        | against_flat_start(rows[rows["method"] != NO_GUARD])
        for budget, rows in trials.groupby("budget")
    )


def figure(trials: pd.DataFrame) -> Figure:
    data = summary(trials)
    drawing, (errors, found) = style.panels(1, 2)
    style.curve(errors, data, "budget", "row_sparse", label=FULL, **style.look("row-sparse"))
    style.curve(errors, data, "budget", "l1", label=baselines.L1, **style.look("mixed"))
    style.curve(found, data, "budget", "per_meter", **style.look("row-sparse"))
    printed = {"color": style.GREY, "linestyle": "--", "label": "printed"}
    errors.axhline(baselines.published()[baselines.L1, GAUSSIAN], **printed)
    found.axhline(detection.published()["detection"].iloc[0], **printed)
    label = r"budget $\epsilon$ / chi-square budget"
    errors.set(xlabel=label, ylabel="normalized MSE", ylim=(0, None))
    flat_start(trials).draw_above(errors)
    found.set(xlabel=label, ylabel="share of bad meters found")
    style.legend_below(drawing, 2)
    return Figure(
        "budget_sensitivity",
        drawing,
        data,
        f"""The effect of the noise budget with one snapshot and Gaussian errors, from
        {trials["trial"].nunique()} runs of its own. The dashed lines are the printed error of ℓ1
        minimisation and the printed probability of detection.
        {flat_start_remark(trials[trials["method"] != NO_GUARD])}""",
        "Normalized MSE and share of bad meters found, against the noise budget.",
        shows=_finding(data),
    )


def _finding(data: pd.DataFrame) -> str:
    ends = data.iloc[[0, -1]]
    wins = sum(a.value < b.value for a, b in zip(data["row_sparse"], data["l1"], strict=True))
    return f"""From {ends["budget"].iloc[0]:g} to {ends["budget"].iloc[1]:g} times our budget, the
    share of bad meters found {trend(*ends["per_meter"])}, and the normalized MSE of ℓ1 minimisation
    {trend(*ends["l1"])}. The whole method has the lower error at {wins} of the {len(data)} budgets,
    and never finds all bad meters in more than {max(p.value for p in data["all_meters"]):.0%} of
    the runs."""
