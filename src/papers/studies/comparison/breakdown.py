"""More and more random gross errors, until the methods give way."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from papers.lab import doing_nothing, style
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval
from papers.lab.run import Run
from papers.studies.comparison.contest import (
    against_flat_start,
    contest,
    draw_counts,
    flagging,
    median_ratio,
)
from papers.studies.comparison.kinds import average
from papers.studies.comparison.scenarios import METERINGS
from papers.studies.comparison.settings import Settings

TRIALS_TIMES_BUSES = 170
# A method has broken down when its median squared error is this many times the oracle's.
BREAKDOWN_RATIO = 10


def experiment(run: Run[Settings]) -> pd.DataFrame:
    conditions = [("random", rho) for rho in sorted(run.settings.rates)]
    return contest(run, "breakdown", conditions, TRIALS_TIMES_BUSES)


def figure(sweep: pd.DataFrame) -> Figure:
    data = _summary(sweep, median_ratio)
    points = sweep.groupby(["metering", "method", "rho"], sort=False)
    data = data.join(pd.DataFrame(against_flat_start(rows) for _, rows in points))
    drawing, panels = _curves(data, "median squared error / oracle's")
    for axes, metering in zip(panels, METERINGS, strict=True):
        flat = data[data["metering"] == metering].groupby("percent_bad")["doing_nothing"].first()
        axes.plot(flat.index, flat, **doing_nothing.line("flat start"))
        axes.axhline(1, color=style.BLACK, linewidth=1, zorder=1, label="oracle")
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:,.0f}×")
    style.legend_below(drawing, 3)
    return Figure(
        "breakdown",
        drawing,
        data,
        f"""How much bad data each method bears. Its error is given as a multiple of that of an
        oracle which knows the bad readings, so lower is better and 1× is ideal. Bands are 95%
        intervals; the draws are pooled: {draw_counts(sweep)}.
        {doing_nothing.remark("the flat start", sweep["worse"])}""",
        "Median squared error of each method against the share of bad readings.",
    )


def detection_figure(sweep: pd.DataFrame) -> Figure:
    data = _summary(flagging(sweep), average("found"))
    drawing, _ = _curves(data, "share of bad readings flagged")
    style.legend_below(drawing)
    return Figure(
        "breakdown_detection",
        drawing,
        data,
        "The share of the bad readings that each method flags, on the same draws.",
        "Share of bad readings flagged by each method against the share of bad readings.",
    )


def table(sweep: pd.DataFrame) -> Table:
    def first_broken(rows: pd.DataFrame) -> str:
        for rho, part in rows.groupby("rho"):
            if part["error"].median() > BREAKDOWN_RATIO * part["oracle"].median():
                return f"{100 * rho:g}%"
        return "at none tried"

    data = pd.DataFrame(
        {"Method": method}
        | {
            f"{metering.capitalize()} metering": first_broken(part)
            for metering, part in rows.groupby("metering", sort=False)
        }
        for method, rows in sweep.groupby("method", sort=False)
    )
    return Table(
        "breakdown_points",
        data,
        f"The least share of bad readings at which the median is over {BREAKDOWN_RATIO} times "
        "the oracle's.",
    )


def _summary(sweep: pd.DataFrame, statistic: Callable[[pd.DataFrame], Interval]) -> pd.DataFrame:
    groups = sweep.groupby(["metering", "method", "rho"], sort=False)
    return pd.DataFrame(
        {"metering": metering, "method": method, "percent_bad": 100 * rho, "value": statistic(rows)}
        for (metering, method, rho), rows in groups
    )


def _curves(data: pd.DataFrame, label: str) -> tuple[Any, Any]:
    drawing, panels = style.panels(1, 2, height=4.2, sharey=True)
    for (metering, method), part in data.groupby(["metering", "method"], sort=False):
        axes = panels[METERINGS.index(metering)]
        style.curve(axes, part, "percent_bad", "value", label=method, **style.look(method))
        axes.set(title=f"{metering.capitalize()} metering", xlabel="bad readings (%)")
    # Seven bands overlap, and at full strength they would hide the curves.
    for band in (band for axes in panels for band in axes.collections):
        band.set_alpha(0.08)
    panels[0].set_ylabel(label)
    return drawing, panels
