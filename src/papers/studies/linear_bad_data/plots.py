"""The simulations' figures in both papers, from tidy tables with any number of methods."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import UNMEASURED, Interval, mean, median
from papers.lab.layout import MOST_BUSES_LABELLED
from papers.studies import networks
from papers.studies.linear_bad_data import ranking
from papers.studies.linear_bad_data.metering import PowerGrid
from papers.studies.linear_bad_data.sweeps import AXES, RESOLUTION, ZERO, Sweep
from papers.studies.plotting import Looks, curves, looks
from papers.studies.wording import course, joined, moves

LIMITS = {"least squares": "wls", "least absolute value": "lav"}
BEST = {"mean_of_best": "mean of each trial's best", "best_on_average": "best for the mean error"}


def error_figure(
    name: str, trials: pd.DataFrame, readings: int, condition: str, close_up: bool = False
) -> Figure:
    """Draw each method's error, and its paired difference from the middle weight.

    ``close_up`` adds a panel of the errors at the levels where an estimate is of some use.
    """
    sweep = Sweep.of(trials)
    data, middle, chosen = sweep.summary(error=mean), sweep.three[1], _looks(sweep, readings)
    data["excess"] = [
        sweep.gap(method, middle, i) for method in sweep.methods for i in range(len(sweep.levels))
    ]

    def draw(axes: Any, rows: pd.DataFrame, column: str, title: str, label: str) -> None:
        words = {"title": title, "xlabel": AXES[sweep.axis][1], "ylabel": label}
        curves(axes, rows, sweep.axis, column, chosen, **words)

    if close_up:
        drawing, ((left, near), (right, worse)) = style.panels(2, 2, height=5.8)
        last = np.array(sweep.levels)[sweep.useful()].max(initial=sweep.levels[:2][-1])
        draw(near, data[data[sweep.axis] <= last], "error", "Mean error, close up", "mean error")
        ZERO.draw(near)
        near.set_ylim(top=1.1 * ZERO.error, bottom=0.8 * min(sweep.error.mean(axis=0).min(), 1))
    else:
        drawing, (left, right, worse) = style.panels(1, 3, height=3.5)
    draw(left, data, "error", "Mean error", "distance from the true state")
    draw(right, data, "excess", f"Excess over {middle}", "paired difference in error")
    title = ("Worse than " if close_up else "Worse than\n") + ZERO.name
    draw(worse, data, "worse_than_nothing", title, "share of fits")
    ZERO.draw(left)
    left.set_ylim(bottom=0)
    style.legend_below(drawing, 4)
    return Figure(
        name,
        drawing,
        data,
        f"""State error {condition}: means of {len(sweep.error)} trials with 95% bands.
        {_limits(sweep, readings)} A method whose excess is below zero beats {middle} on the same
        draws. {ZERO.remark(sweep.error)}""",
        f"Mean state error against {AXES[sweep.axis][0]} for each method, and their differences.",
        shows=f"{sweep.winners(sweep.useful())} {_mix_wins(sweep)} {sweep.useless()}",
    )


def best_lam_figure(name: str, trials: pd.DataFrame, condition: str) -> Figure:
    """Draw both readings of "the best weight" against the noise level."""
    sweeps = {method: Sweep.of(rows) for method, rows in trials.groupby("method", sort=False)}
    data = pd.concat(
        _best_lams(sweep, mean, method=method).assign(
            best_on_average=[sweep.best_lam_on_average(i) for i in range(len(sweep.levels))]
        )
        for method, sweep in sweeps.items()
    ).rename(columns={"best_lam": "mean_of_best"})
    first, sweep = next(iter(sweeps.items()))
    chosen = looks(sweeps, {first: "mixed"})
    drawing, (left, right) = style.panels(1, 2)
    for method, rows in data.groupby("method", sort=False):
        dashed = {"color": style.BLACK if method == first else chosen[method]["color"]}
        dashed |= {"linestyle": "--", "marker": "."}
        for (column, label), look in zip(BEST.items(), (chosen[method], dashed), strict=True):
            label = f"{method}: {label}" if len(sweeps) > 1 else label
            style.curve(left, rows, "sigma", column, label=label, **look)
        style.curve(right, rows, "sigma", "least_error", **chosen[method])
    left.set(xlabel=AXES["sigma"][1], ylabel=r"best weight $\lambda^*$", ylim=(0, None))
    right.set(
        xlabel=AXES["sigma"][1], ylabel="mean error at each trial's best\n(state of length 1)"
    )
    ZERO.draw(right)
    right.set_ylim(bottom=0)
    style.legend_below(drawing, 2)
    remark = ZERO.remark(sweep.error.min(axis=2)).replace(" fits", " best-weight fits")
    return Figure(
        name,
        drawing,
        data,
        f"""The best of {len(sweep.lams)} weights from {sweep.lams[0]:g} to {sweep.lams[-1]:g},
        {condition}, and its error: {len(sweep.error)} trials, 95% bands. Tied weights count as
        their mean. {remark}""",
        "The best weight against the noise level, by two definitions of best, and its error.",
        shows=_drift(sweep, data[data["method"] == first]),
    )


def diagram(name: str, grid: PowerGrid, flipped: Sequence[int] = ()) -> Figure:
    case, network, ends = grid.case, grid.case.network, grid.case.network.ends
    drawing, axes = style.panels(height=5.6)
    places = one_line_diagram(
        axes,
        network.n_buses,
        ends.tolist(),
        transformers=ends[case.transformers].tolist(),
        generators=case.generators.tolist(),
        fills=[style.ORANGE if bus in flipped else "white" for bus in case.numbers],
        labels=network.names,
    )
    start, end = places[ends[grid.branches]].transpose(1, 0, 2)
    size = 6 if network.n_buses <= MOST_BUSES_LABELLED else 2.5
    axes.plot(*(0.7 * start + 0.3 * end).T, "D", color=style.BLUE, markersize=size)
    data = pd.DataFrame(np.array(case.numbers)[ends], columns=["from_bus", "to_bus"])
    data = data.assign(flow_meters=data.index.isin(grid.branches), branch=data.index + 1)
    gains = grid.singular_values(grid.model.flat_start())
    blind = """At the flat start these readings do not fix the level of the voltages, so the first
    step with P and Q only is not determined."""
    return Figure(
        name,
        drawing,
        data,
        f"""The network {networks.title(case.name)}. Squares are buses with a machine, and twin
        circles transformers. Every bus has a P and a Q meter, and each diamond marks a pair of flow
        meters.
        {"Filled buses have P, Q or both with the wrong sign in Fig. 6." * bool(flipped)}""",
        f"One-line diagram of {network.n_buses} buses and {len(ends)} branches, with meters.",
        shows=f"""There are {grid.powers} readings for {len(grid.x)} states, or
        {grid.powers / len(grid.x):.1f} per state. Of the {len(ends)} branches, {len(grid.branches)}
        have flow meters. A power of 1 pu is {network.base_mva:g} MW.
        {blind if gains[-1] < 1e-10 * gains[0] else ""}""",
    )


def network_best_lam_figure(trials: pd.DataFrame, grid: PowerGrid) -> Figure:
    groups = trials.groupby(["method", "meters"], sort=False)
    data = pd.concat(
        _best_lams(Sweep.of(rows, grid), median, method=method, meters=meters).assign(
            **_failures(rows, ["sigma"], grid)
        )
        for (method, meters), rows in groups
    )
    several, paper = trials["method"].nunique() > 1, Sweep.of(trials, grid)
    rows = data.assign(method=data["method"] + ", " + data["meters"] if several else data["meters"])
    drawing, (left, right) = style.panels(1, 2)
    curves(left, rows, "sigma", "best_lam", title="Mean of each trial's best")
    curves(right, rows, "sigma", "least_error", title="Its median error")
    grid.nothing.draw(right)
    for axes, label in ((left, r"best weight $\lambda^*$"), (right, "state error (pu and rad)")):
        axes.set(xlabel=r"noise level $\sigma$ (pu)", ylabel=label, ylim=(0, None))
    style.legend_below(drawing, 2 if several else 3)
    first = data.iloc[: len(paper.levels)]
    best = [f"{lam:.1f}" for lam in first["best_lam"]]
    least = (f"{error:.2g}" for error in first["least_error"].iloc[[0, -1]])
    return Figure(
        "fig6",
        drawing,
        data,
        f"""The best of {len(paper.lams)} weights under sign flips: {len(paper.error)} trials, 95%
        bands. Counts are for all weights of the {first["method"].iloc[0]}, with
        {first["meters"].iloc[0]}. {grid.nothing.remark(paper.error)}
        {first["unconverged"].sum():,} did not converge; their last iterates count, with an error of
        at most {grid.lost:g}. Where even the best weight mostly ends there, no point is drawn.""",
        "The best weight and its state error against the noise level, for each meter set.",
        shows=f"""As the noise goes from {paper.levels[0]:g} to {paper.levels[-1]:g} pu, the best
        weight with {first["meters"].iloc[0]} {course(best)}. Its median error, in pu and rad,
        {moves(*least)}, against {grid.nothing.error:.2g} for the flat start.""",
    )


def network_error_figure(trials: pd.DataFrame, grid: PowerGrid, condition: str) -> Figure:
    """Draw medians, means and the share of useless fits, in a column for each meter set."""
    groups = dict(iter(trials.groupby("meters", sort=False)))
    sweeps = {meters: Sweep.of(rows, grid) for meters, rows in groups.items()}
    (first, paper), *others = sweeps.items()
    axis, chosen, frames = paper.axis, _looks(paper, grid.powers), []
    drawing, panels = style.panels(3, len(groups), 7.4, sharex=True, sharey="row", squeeze=False)
    for (meters, rows), column in zip(groups.items(), panels.T, strict=True):
        data = sweeps[meters].summary(median=median, mean=mean)
        frames.append(data.assign(**_failures(rows, ["method", axis], grid), meters=meters))
        for axes, statistic in zip(column, ("median", "mean", "worse_than_nothing"), strict=True):
            label = AXES[axis][1] + " (pu)" * (axis == "sigma")
            curves(axes, data, axis, statistic, chosen, xlabel=label)
            if statistic == "worse_than_nothing":
                axes.set(ylabel="share of fits worse\nthan the flat start", ylim=(-0.03, 1.03))
            else:
                grid.nothing.draw(axes)
                axes.set(ylabel=f"{statistic} error\n(pu and rad)", yscale="log")
                style.plain_log_ticks(axes.yaxis)
            axes.label_outer()
        column[0].set_title(meters)
    style.legend_below(drawing, 4)
    middle, worse = paper.three[1], _worse(paper)
    ratios = [f"{paper.ratio(middle, m).short} times that of {m}" for m in chosen if m != middle]
    shows = f"""With {first}, the error of {middle} is {joined(ratios)} (geometric means over all
    fits). """ * bool(ratios)
    shows += " ".join(
        f"With {meters}, the share of fits worse than the flat start {moves(worse, _worse(each))}."
        for meters, each in others
    )
    return Figure(
        "fig7",
        drawing,
        pd.concat(frames),
        f"""State error {condition}: {len(paper.error)} trials, 95% bands.
        {_limits(paper, grid.powers)} A run that ends more than {grid.lost:g} from the truth is
        lost, and counts as {grid.lost:g}. On the left are the paper's kinds of meter:
        {grid.nothing.remark(paper.error).replace("Of", "of", 1).replace("None", "none", 1)}""",
        f"Median error, mean error and share of useless fits against {AXES[axis][0]}, for each "
        "method and meter set.",
        shows=shows,
    )


def failure_table(printed: pd.DataFrame, guarded: pd.DataFrame, grid: PowerGrid) -> Table:
    fits = pd.concat({"as printed": printed, "safeguarded": guarded}, names=["Iteration"])
    fits = fits.reset_index(0).rename(columns={"meters": "Meters", "method": "λ"})
    counts = fits.assign(
        **{"λ": fits["λ"].str.removeprefix("λ = "), "Fits": 1, "Not converged": ~fits["converged"]},
        **{
            "Worse than flat": fits["error"] > grid.nothing.error,
            "Lost": fits["error"] >= grid.lost,
        },
    ).sort_values("Meters", kind="stable")
    keys, columns = (
        ["Meters", "Iteration", "λ"],
        ["Fits", "Not converged", "Worse than flat", "Lost"],
    )
    paper = counts[counts["Meters"] == printed["meters"].iloc[0]].groupby("Iteration")
    unsettled, worse = (paper[name].mean().map("{:.0%}".format) for name in columns[1:3])
    return Table(
        "fig7_failures",
        counts.groupby(keys, sort=False)[columns].sum().reset_index(),
        "Counts of failed fits on the draws of Fig. 7. None is left out.",
        shows=f"""With the safeguard, the share of fits on P and Q that do not converge
        {moves(*unsettled)}. The share that end worse than the flat start {moves(*worse)}.""",
    )


def _looks(sweep: Sweep, readings: int) -> Looks:
    """A weight has the colour of least squares or least absolute value only if it gives that."""
    small, middle, large = sweep.three
    ends = {each: LIMITS.get(ranking.limit(each, readings), each) for each in (small, large)}
    return looks(sweep.methods, ends | {middle: "mixed"})


def _limits(sweep: Sweep, readings: int) -> str:
    limits = {method: ranking.limit(method, readings) for method in sweep.methods}
    said = [f"{method} is {limit}" for method, limit in limits.items() if limit in LIMITS]
    return f"On {readings} readings, {joined(said)}." if said else ""


def _mix_wins(sweep: Sweep) -> str:
    small, middle, large = sweep.three
    found = [ranking.beats(sweep, middle, [small, large], i) for i in range(len(sweep.levels))]
    wins, losses = (sweep.at(np.array([f.holds is w for f in found])) for w in (True, False))
    parts = [f"beats both at {wins}"] * bool(wins)
    parts += [f"trails one by over {ranking.MARGIN - 1:.0%} at {losses}"] * bool(losses)
    lead = f"By the intervals of its error ratios to {small} and {large}, {middle}"
    return f"{lead} {', and '.join(parts)}." if parts else ""


def _worse(sweep: Sweep) -> str:
    return f"{sweep.nothing.share_worse(sweep.error):.0%}"


def _failures(trials: pd.DataFrame, by: list[str], grid: PowerGrid) -> dict[str, Vector]:
    failed = trials.assign(lost=trials["error"] >= grid.lost, unconverged=~trials["converged"])
    order = {name: rank for rank, name in enumerate(trials["method"].unique())}
    counts = failed.assign(method=failed["method"].map(order)).groupby(by)
    return {name: counts[name].sum().to_numpy() for name in ("unconverged", "lost")}


def _best_lams(sweep: Sweep, centre: Callable[[Vector], Interval], **labels: str) -> pd.DataFrame:
    """On a network every weight's fits count as useless or not, and else only the best one's."""
    least = sweep.error.min(axis=2).T
    counted = sweep.error.swapaxes(0, 1) if sweep.grid else least
    return pd.DataFrame(
        labels
        | {"sigma": sigma}
        | {
            name: UNMEASURED if sweep.mostly_lost(errors) else found
            for name, found in (("best_lam", mean(best)), ("least_error", centre(errors)))
        }
        | sweep.nothing.columns(fits)
        for sigma, best, errors, fits in zip(
            sweep.levels, sweep.best_lams().T, least, counted, strict=True
        )
    )


def _drift(sweep: Sweep, data: pd.DataFrame) -> str:
    """Say how the two best weights move with the noise, and where even they are of no use."""
    each, overall = ([f"{lam:.1f}" for lam in data[name].iloc[[0, -1]]] for name in BEST)
    parts = [
        f"Each trial's best weight {moves(*each)} on average.",
        f"The best for the mean error {moves(*overall)}.",
    ]
    means = sweep.error[:, -1].mean(axis=0)
    tied = sweep.lams[means <= means.min() + RESOLUTION]
    if len(tied) > 1 and tied[0] <= 1:
        parts.append(
            f"""That is the middle of a tie: at σ = {sweep.levels[-1]:g}, all weights up to
            {tied[-1]:.3g} find no gross error, and so give least squares."""
        )
    if useless := sweep.at(sweep.error.min(axis=2).mean(axis=0) > ZERO.error):
        parts.append(f"At {useless}, {ZERO.name} beats even these picks.")
    return " ".join(parts)
