"""All methods against each kind of bad data."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from papers.estimators.methods import METHODS
from papers.lab import doing_nothing, style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Figure, Table, flattened
from papers.lab.intervals import Interval, mean, mean_within, proportion
from papers.lab.run import Run
from papers.studies.comparison import findings
from papers.studies.comparison.contest import (
    SETUP,
    against_flat_start,
    contest,
    contest_grids,
    draw_counts,
    flagging,
    mean_ratio,
    median_ratio,
)
from papers.studies.comparison.scenarios import METERINGS, SCENARIOS
from papers.studies.comparison.settings import Settings

TRIALS_TIMES_BUSES = 560
# Two rates of alarm count as the same within this much.
SAME_RATE = 0.1
FINDINGS = {
    "median_error": findings.median_errors,
    "mean_error": findings.mean_errors,
    "detection": findings.detection,
    "false_alarms": findings.false_alarms,
}


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return contest(
        run, "kinds", [(name, run.settings.rho) for name in SCENARIOS], TRIALS_TIMES_BUSES
    )


def grid_table(run: Run[Settings]) -> Table:
    data = pd.DataFrame(
        {
            "Network": network,
            "Metering": each.metering,
            "Readings $m$": each.model.m,
            "States $n$": each.model.n,
            "$m/n$": round(each.model.m / each.model.n, 1),
            "Critical": int(each.analysis.critical.sum()),
            "Bad": each.count(run.settings.rho),
        }
        for network in run.settings.networks
        for each in contest_grids(run.settings, network)
    )
    return Table("benches", data, "The networks and their meters.", shows=findings.redundancy(data))


def median_figure(trials: pd.DataFrame) -> Figure:
    return _forest(
        "median_error", trials, median_ratio, "median squared error / oracle's", "median"
    )


def mean_figure(trials: pd.DataFrame) -> Figure:
    return _forest("mean_error", trials, mean_ratio, "mean squared error / oracle's", "mean")


def detection_figure(trials: pd.DataFrame) -> Figure:
    spoilt = flagging(trials[trials["scenario"] != "clean"])
    return _forest("detection", spoilt, average("found"), "share of bad readings flagged")


def false_alarm_figure(trials: pd.DataFrame) -> Figure:
    label = "good readings flagged (%)"
    return _forest("false_alarms", flagging(trials), average("false_alarms"), label)


def average(column: str) -> Callable[[pd.DataFrame], Interval]:
    """Return the mean of a share, with its interval cut to what a share can be."""
    return lambda rows: mean_within(rows[column], 0, 100 if column == "false_alarms" else 1)


def network_table(trials: pd.DataFrame) -> Table:
    """Show the random errors network by network."""
    random = trials[trials["scenario"] == "random"]
    data = pd.DataFrame(
        {"Method": method, "Metering": metering}
        | {network: median_ratio(part) for network, part in rows.groupby("network", sort=False)}
        for (metering, method), rows in random.groupby(["metering", "method"], sort=False)
    )
    return Table(
        "by_network",
        data,
        f"""Median squared error over the oracle's with random gross errors. Draws:
        {draw_counts(trials)}.""",
        shows=findings.networks(data),
    )


def failure_table(trials: pd.DataFrame, sweep: pd.DataFrame) -> Table:
    """Count the fits that failed, and the alarms on clean data and under the stealth attack."""
    data = pd.DataFrame(
        {
            "Method": method,
            "Failures in the scenarios": f"{rows['failed'].sum()} of {len(rows)}",
            "Failures towards breakdown": f"{swept['failed'].sum()} of {len(swept)}",
            "Alarm on clean data": mean_alarm(rows, "clean"),
            "Alarm under stealth": mean_alarm(rows, "stealth"),
        }
        for method, rows in trials.groupby("method", sort=False)
        for swept in [sweep[sweep["method"] == method]]
    )
    failed = pd.concat([trials, sweep]).groupby("method", sort=False)["failed"].sum()
    return Table(
        "failures",
        data,
        "Fits that did not converge, and the share of snapshots in which anything was flagged.",
        shows=findings.failures(data, failed),
    )


def mean_alarm(rows: pd.DataFrame, scenario: str) -> Interval:
    return proportion(rows.loc[rows["scenario"] == scenario, "alarm"])


def stealth_claim(trials: pd.DataFrame) -> Claim:
    alarms = trials.pivot_table("alarm", ["method", "network", "metering", "trial"], "scenario")

    def unseen(scenario: str) -> Evidence:
        rises = (alarms[scenario].astype(float) - alarms["clean"].astype(float)).groupby("method")
        largest = max((mean(rise) for _, rise in rises), key=lambda rise: rise.high)
        return Evidence(largest, largest.below(SAME_RATE))

    found = unseen("stealth")
    return Claim(
        id="stealth",
        role="main",
        where="This book",
        statement="No method sees an attack of the form $h(x + c) - h(x)$",
        published="no more alarms than on clean data",
        measured=found.measured,
        quantity="largest rise in a method's share of snapshots with an alarm",
        rule=f"on the same noise, no method's rate of alarms rises by {SAME_RATE:g} or more",
        holds=found.holds,
        control=Control.of("the errors are random", unseen("random")),
        depends_on=SETUP,
    )


def _forest(
    name: str,
    trials: pd.DataFrame,
    statistic: Callable[[pd.DataFrame], Interval],
    label: str,
    centre: str | None = None,
) -> Figure:
    """Draw one interval for each method, scenario and metering, pooled over the networks.

    For an error, ``centre`` says whether the flat start is shown by its median or its mean.
    """
    keys = ["metering", "scenario", "method"]
    data = pd.DataFrame(
        dict(zip(keys, key, strict=True))
        | {name: statistic(rows)}
        | (against_flat_start(rows, centre) if centre else {})
        for key, rows in trials.groupby(keys, sort=False)
    )
    scenarios = list(data["scenario"].unique())
    drawing, panels = style.panels(
        1, 2, height=1.5 + 0.72 * len(scenarios), sharey=True, sharex=True
    )
    for (metering, method), part in flattened(data).groupby(["metering", "method"], sort=False):
        axes = panels[METERINGS.index(metering)]
        place = (list(METHODS).index(method) + 1) / (len(METHODS) + 1) - 0.5
        rows = np.arange(len(scenarios)) + place
        ends = (np.ma.masked_invalid(part[f"{name}_{end}"]) for end in ("low", "high"))
        axes.hlines(rows, *ends, color=style.look(method)["color"], linewidth=1.2)
        axes.plot(part[name], rows, linestyle="", label=method, **style.look(method))
    for axes, metering in zip(panels, METERINGS, strict=True):
        axes.set(title=f"{metering.capitalize()} metering", xlabel=label)
        if centre:
            flat = data[data["metering"] == metering].groupby("scenario")["doing_nothing"].first()
            steps = np.repeat(flat[scenarios].to_numpy(), 2)
            edges = np.repeat(np.arange(len(scenarios) + 1) - 0.5, 2)[1:-1]
            axes.semilogx(steps, edges, **doing_nothing.line("flat start"))
        axes.set(yticks=range(len(scenarios)), yticklabels=scenarios)
        axes.set_ylim(len(scenarios) - 0.5, -0.5)
        axes.grid(False, axis="y")
        for row in range(1, len(scenarios), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#F2F2F2", zorder=0)
    style.legend_below(drawing, 4)
    worse = doing_nothing.remark("the flat start", trials["worse"]) if centre else ""
    title = f"{label[0].upper()}{label[1:]}"
    return Figure(
        name,
        drawing,
        data,
        f"{title}, with 95% intervals. The draws are pooled: {draw_counts(trials)}. {worse}",
        f"{title} for each method and scenario, with rich and with thin metering.",
        shows=FINDINGS[name](data),
    )
