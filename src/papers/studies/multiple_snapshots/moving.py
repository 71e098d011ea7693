"""What happens when the errors do not stay on their meters."""

from copy import deepcopy
from functools import partial

import pandas as pd
from numpy.random import Generator

from papers.lab import style
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import mean
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import Row, Scorer, nmse, nmse_ratio
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, System, system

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
                for name in ("error", "oracle", "false_alarms", "failed")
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
    errors.set_ylabel("normalized MSE")
    removed.set_ylabel("good readings removed a snapshot")
    style.legend_below(drawing)
    return Figure(
        "moving_errors",
        drawing,
        data,
        f"""The row-sparse estimator on {run.settings.window} snapshots whose Gaussian errors move,
        from {trials["trial"].nunique()} runs, with 95% bands.""",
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
