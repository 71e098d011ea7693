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
    cells = data.set_index(["Metering", "Method"])

    def change(metering: str, column: str, unit: str = "") -> str:
        before, after = (cells.loc[(metering, each), column] for each in ("row-sparse", TIGHT))
        return f"from {before.short}{unit} to {after.short}{unit}"

    return Table(
        "persistent_errors",
        data,
        "Small errors that persist, on the same draws as above.",
        shows=f"""The tighter budget takes the share of bad readings flagged
        {change("rich", "Share flagged")} with rich metering, and {change("thin", "Share flagged")}
        with thin. There, the good readings flagged go
        {change("thin", "Good readings flagged (%)", "%")}.""",
    )
