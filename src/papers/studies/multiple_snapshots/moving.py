"""What happens when the errors do not stay on their meters."""

from copy import deepcopy
from functools import partial

import pandas as pd
from numpy.random import Generator

from papers.lab import style
from papers.lab.claims import Claim, Control
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import Interval, mean
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    IMPROVES,
    SETUP,
    Row,
    Scorer,
    against_flat_start,
    cases,
    flat_start,
    flat_start_remark,
    improves,
    nmse,
    nmse_ratio,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, REVERSAL, System, system

TRIALS = 80
TOGETHER, APART = "snapshots together", "each snapshot alone"


def trial(grid: System, rng: Generator) -> list[Row]:
    rows, window, budget = [], grid.settings.window, grid.settings.budget
    for rate in grid.settings.move_rates:
        # Every rate sees the same states and noise.
        scorer = Scorer(grid, grid.draw(deepcopy(rng), GAUSSIAN, window, rate))
        together = scorer.stages(range(window), budget)[0]
        alone = [scorer.stages(range(t, t + 1), budget)[0] for t in range(window)]
        for use, scores in ((TOGETHER, [together]), (APART, alone)):
            means = {
                name: sum(score[name] for score in scores) / len(scores)
                for name in ("error", "oracle", "flat", "false_alarms", "failed")
            }
            rows.append({"move_rate": rate, "use": use} | means)
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("moving", partial(trial, system(run.settings)), TRIALS)


def figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    data = pd.DataFrame(
        {
            "use": use,
            "move_rate": rate,
            "nmse": nmse(rows),
            "good_removed": mean(rows["false_alarms"]),
            "runs_with_a_failure": int((rows["failed"] > 0).sum()),
        }
        | against_flat_start(rows)
        for (use, rate), rows in trials.groupby(["use", "move_rate"], sort=False)
    )
    drawing, (errors, removed) = style.panels(1, 2)
    looks = {TOGETHER: {}, APART: {"linestyle": "--", "markerfacecolor": "white"}}
    for use, look in looks.items():
        for axes, column in ((errors, "nmse"), (removed, "good_removed")):
            part = data[data["use"] == use]
            style.curve(
                axes, part, "move_rate", column, label=use, **style.look("row-sparse"), **look
            )
            axes.set_xlabel("chance that an error moves")
    flat_start(trials).draw_above(errors)
    errors.set_ylabel("normalized MSE")
    removed.set_ylabel("good readings removed a snapshot")
    style.legend_below(drawing)
    ratios = ", ".join(
        f"{pooled_over_alone(trials, rate)} at a chance of {rate:g}"
        for rate in run.settings.move_rates
    )
    return Figure(
        "moving_errors",
        drawing,
        data,
        f"""The row-sparse estimator on {run.settings.window} snapshots whose Gaussian errors move,
        from {trials["trial"].nunique()} runs of their own, with 95% bands.
        {flat_start_remark(trials)}""",
        "Normalized MSE and good readings removed, against the chance that an error moves.",
        shows=f"""The MSE of the snapshots together, over that of each alone, is {ratios}. A refit
        failed in {(trials["failed"] > 0).sum() or "none"} of the {len(trials)} windows.""",
    )


def pooled_over_alone(trials: pd.DataFrame, rate: float) -> Interval:
    rows = trials[trials["move_rate"] == rate]
    return nmse_ratio(*(rows[rows["use"] == use] for use in (TOGETHER, APART)))


def commentary(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    words = {True: "lowers the error", False: "raises the error", None: "makes no clear difference"}
    chances: dict[str, list[str]] = {}
    for rate in run.settings.move_rates:
        ratio = pooled_over_alone(trials, rate)
        outcome = words[None if ratio.low == ratio.high == 1 else ratio.below(1)]
        chances.setdefault(outcome, []).append(f"{rate:g}")
    found = " It ".join(f"{what} at a chance of {' or '.join(at)}." for what, at in chances.items())
    return Prose(
        f"Compared with taking each of {run.settings.window} snapshots alone, pooling {found}"
    )


def pooling_claim(run: Run[Settings], fixed: pd.DataFrame, moving: pd.DataFrame) -> Claim:
    length, rate = run.settings.lengths[-1], run.settings.move_rates[-1]
    found = improves(cases(fixed, FULL, GAUSSIAN, length), cases(fixed, FULL, GAUSSIAN))
    ends = [nmse(cases(fixed, FULL, kind, length)) for kind in (GAUSSIAN, REVERSAL)]
    restless = moving[moving["move_rate"] == rate]
    control = improves(*(restless[restless["use"] == use] for use in (TOGETHER, APART)))
    return Claim(
        id="more-snapshots-help",
        role="main",
        where="Abstract, Fig. 1",
        statement="Because errors stay on their meters, pooling snapshots lowers the state error",
        published="the normalized MSE falls as $L$ grows",
        measured=found.measured,
        quantity=f"normalized MSE at $L = {length}$ over that at $L = 1$, with Gaussian errors",
        rule=f"""with Gaussian errors, the normalized MSE at $L = {length}$ over that at $L = 1$
        {IMPROVES}""",
        holds=found.holds,
        control=Control.of(
            f"each error moves with chance {rate:g}, at $L = {run.settings.window}$", control
        ),
        depends_on=(*SETUP, "snapshots", "move_rates", "window"),
        note=f"""At $L = {length}$ the squared error is {ends[0].short} times an oracle's with
        Gaussian errors, and {ends[1].short} times with sign reversals""",
        headline=True,
    )
