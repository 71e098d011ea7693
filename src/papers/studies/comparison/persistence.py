"""The row-sparse estimator on persistent errors, with a budget for the residual's dimensions."""

import math

import pandas as pd

from papers.estimators.residuals import chi_square_limit
from papers.estimators.row_sparse import OVERRUN_CHANCE
from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.comparison import kinds
from papers.studies.comparison.contest import Outcome, contest, median_ratio, solve
from papers.studies.comparison.scenarios import ContestGrid, Draw
from papers.studies.comparison.settings import Settings

TIGHT = "row-sparse, tighter budget"


def tight(method: str, grid: ContestGrid, data: Draw) -> Outcome:
    dimensions = (grid.model.m - grid.model.n) * data.y.shape[1]
    return solve(
        "row-sparse", grid, data, eps=math.sqrt(chi_square_limit(dimensions, OVERRUN_CHANCE))
    )


def experiment(run: Run[Settings]) -> pd.DataFrame:
    # The name of the main experiment brings its draws.
    return contest(
        run, "kinds", [("persistent", run.settings.rho)], kinds.TRIALS_TIMES_BUSES, [TIGHT], tight
    )


def table(trials: pd.DataFrame, tighter: pd.DataFrame) -> Table:
    both = pd.concat([trials[trials["scenario"] == "persistent"], tighter])
    data = pd.DataFrame(
        {
            "Metering": metering,
            "Method": method,
            "Median error / oracle's": median_ratio(rows),
            "Share flagged": kinds.average("found")(rows),
            "Good readings flagged (%)": kinds.average("false_alarms")(rows),
        }
        for metering, part in both.groupby("metering", sort=False)
        for method in ("robust", "row-sparse", TIGHT)
        for rows in [part[part["method"] == method]]
    )
    return Table(
        "persistent_errors", data, "Small errors that persist, on the same draws as above."
    )
