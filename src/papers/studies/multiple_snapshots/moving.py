"""What happens when the errors do not stay on their meters."""

from copy import deepcopy
from functools import partial

import pandas as pd
from numpy.random import Generator

from papers.lab import style
from papers.lab.claims import Claim, Control
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import mean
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
    return Figure(
        "moving_errors",
        drawing,
        data,
        f"""The row-sparse estimator on {run.settings.window} snapshots whose Gaussian errors move,
        from {trials["trial"].nunique()} runs, with 95% bands. {flat_start_remark(trials)}""",
        "Normalized MSE and good readings removed, against the chance that an error moves.",
    )


def commentary(trials: pd.DataFrame) -> Prose:
    words = {True: "pooling helps", False: "pooling hurts", None: "these runs cannot tell"}
    lines = []
    for rate, rows in trials.groupby("move_rate"):
        ratio = nmse_ratio(rows[rows["use"] == TOGETHER], rows[rows["use"] == APART])
        outcome = "no difference" if ratio.low == ratio.high == 1 else words[ratio.below(1)]
        lines.append(f"- at a chance of {rate:g}, {ratio}: {outcome}")
    failures = f"A refit failed in {int((trials['failed'] > 0).sum())} of {len(trials)} windows."
    head = "The error of the snapshots taken together, over that of each taken alone, is"
    return Prose("\n".join([head, "", *lines, "", failures]))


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
        published="a falling curve",
        measured=found.measured,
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
