"""More and more random gross errors, until the methods give way."""

import math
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
from papers.studies.comparison.findings import leaders, values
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
        shows=" ".join(_endurance(*group) for group in data.groupby("metering", sort=False)),
    )


def detection_figure(sweep: pd.DataFrame) -> Figure:
    data = _summary(flagging(sweep), average("found"))
    drawing, _ = _curves(data, "share of bad readings flagged")
    style.legend_below(drawing)
    most = data["percent_bad"].max()
    last = data[data["percent_bad"] == most]
    rich, thin = (values(last.loc[last["metering"] == each, "value"]) for each in METERINGS)
    return Figure(
        "breakdown_detection",
        drawing,
        data,
        "The share of the bad readings that each method flags, on the same draws.",
        "Share of bad readings flagged by each method against the share of bad readings.",
        shows=f"""With {most:g}% of the readings bad, the methods flag {rich.min():.0%} to
        {rich.max():.0%} of those with rich metering, and {thin.min():.0%} to {thin.max():.0%} with
        thin.""",
    )


def table(sweep: pd.DataFrame) -> Table:
    def first_broken(rows: pd.DataFrame) -> float:
        for rho, part in rows.groupby("rho"):
            if part["error"].median() > BREAKDOWN_RATIO * part["oracle"].median():
                return rho
        return math.inf

    shares = pd.DataFrame(
        {"Method": method}
        | {
            f"{metering.capitalize()} metering": first_broken(part)
            for metering, part in rows.groupby("metering", sort=False)
        }
        for method, rows in sweep.groupby("method", sort=False)
    ).set_index("Method")
    rich, thin = shares["Rich metering"], shares["Thin metering"]
    data = shares.map(lambda rho: f"{100 * rho:g}%" if rho <= 1 else "at none tried").reset_index()
    return Table(
        "breakdown_points",
        data,
        f"The least share of bad readings at which the median is over {BREAKDOWN_RATIO} times "
        "the oracle's.",
        shows=f"""Thin metering brings the breakdown forward for {(thin < rich).sum()} of the
        {len(data)} methods. Breakdown comes latest for {leaders(rich)} with rich metering, and
        for {leaders(thin)} with thin.""",
    )


def _endurance(metering: str, data: pd.DataFrame) -> str:
    """Say which curve stays longest within twice the oracle's error."""
    near = (values(data["value"]) <= 2).groupby(data["method"]).cummin()
    reach = data["percent_bad"].where(near, 0).groupby(data["method"], sort=False).max()
    if not reach.any():
        return f"With {metering} metering, no curve starts within twice the oracle's error."
    return f"""With {metering} metering, the error stays within twice the oracle's longest for
        {leaders(reach)}: up to {reach.max():g}% bad readings."""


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
