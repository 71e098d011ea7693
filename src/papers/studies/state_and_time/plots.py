"""The paper's figures of errors, from tidy tables with any number of methods."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from papers.lab import doing_nothing, style
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import (
    FEWEST_TRIALS,
    UNMEASURED,
    Interval,
    exact,
    mean,
    median,
    proportion,
    summarise,
)
from papers.studies import plotting
from papers.studies.pmu_sites import Placement
from papers.studies.state_and_time.results import (
    AFTERWARDS,
    AO,
    BOUND,
    CLOSE,
    FAILED_ERROR,
    IDEAL,
    INTERPOLATION,
    PROJECTION,
    RETIMED,
    TAYLOR,
    ZERO,
    column,
    most_gossip,
    plural,
    ratio,
    skewed_mean,
    versus,
)
from papers.studies.state_and_time.settings import Settings, printed_limit

LOOKS = {
    **{AO: "ao", PROJECTION: "variable-projection", BOUND: "bound", TAYLOR: "taylor"},
    **{RETIMED: "robust", IDEAL: "oracle", AFTERWARDS: INTERPOLATION},
}
AXES = {"state_error": "state error (mean square)", "offset_error": "offset error (periods²)"}
LENGTH, FLAT = "frame length $L$ (samples)", "the flat start"
STATE = {"state_error": ("state_error", skewed_mean), "state_error_median": ("state_error", median)}
BOTH = STATE | {"offset_error": ("offset_error", skewed_mean), "failed": ("failed", proportion)}


def length_figure(trials: pd.DataFrame, s: Settings) -> Figure:
    drawing, panels, data = _both_errors(trials, "L")
    for axes in panels:
        log_axis(axes, trials["L"].unique(), LENGTH)
    style.legend_below(drawing)
    plain, bound = (_curve(data, method)[-1] for method in (INTERPOLATION, BOUND))
    hopeless = """, above doing nothing: the clocks are too alike, or the noise is too large, for
        any unbiased method""" * bool(bound.above(data["doing_nothing"].iloc[-1]))
    creep = versus(trials, AO, PROJECTION, "offset_error", L=trials["L"].max())
    return Figure(
        "fig2",
        drawing,
        data,
        f"""Errors in the state (left) and the offsets (right): means of {_count(trials)} with 95%
        bands. There are {s.sensors} sensors with {plural(s.readings, "reading")} each,
        $n = {s.states}$ and $A = {s.factor}$. {_remarks(trials, ZERO)}""",
        "State and offset errors against frame length on log axes, one curve for each method.",
        shows=f"""Over these frame lengths, AO's state error {_trend(_curve(data, AO))}, where
        interpolation ends at {plain.short}. The bound ends at {bound.short}{hopeless}. Where AO
        stops on the longest frame, its offset error is {creep.short} times that of variable
        projection.""",
    )


def failures(trials: pd.DataFrame) -> Prose:
    ours, projected = (
        skewed_mean(column(trials, method, "offset_error", L=trials["L"].max())).short
        for method in (AO, PROJECTION)
    )
    fits = trials[~trials["method"].isin([BOUND, INTERPOLATION])]
    counts = (fits["state_error"] > FAILED_ERROR).groupby(fits["method"], sort=False).sum()
    return Prose(f"""On the longest frame of Fig. 2, AO's offset error is {ours} periods², against
        {projected} for variable projection on the same spectra. A fit has failed if its state error
        exceeds {FAILED_ERROR}. The failures among each method's
        {plural(len(fits) // len(counts), "fit")} are
        {"; ".join(f"{count} for {method}" for method, count in counts.items())}.""")


def size_figure(trials: pd.DataFrame, recovery: pd.DataFrame, s: Settings) -> Figure:
    limit = printed_limit(s.sensors, s.threshold_readings, s.factor)
    drawing, panels, data = _both_errors(trials, "n")
    for axes in panels:
        axes.axvline(limit + 0.5, color=style.BLACK, linestyle="--", label="limit of eq. (20)")
        axes.set(xlabel="number of states $n$", xticks=trials["n"].unique())
    style.legend_below(drawing, 2)
    ours = most_gossip(trials)
    doubles = ratio(*(column(trials, ours, n=size) for size in (limit + 1, limit))).above(2)
    jump = f", with {'a' if doubles else 'no'} jump at the dashed line" * (doubles is not None)
    shares = recovery.groupby("n")["recovered"].mean()
    most = max(shares.index[shares > 0.5], default=0)
    reach = exact(most) if recovery["trial"].nunique() >= FEWEST_TRIALS else UNMEASURED
    solved = "at no size that we tried" if reach.value == 0 else f"exactly at $n = {reach}$"
    return Figure(
        "fig3",
        drawing,
        data,
        f"""Errors against the number of states: means of {_count(trials)} with 95% bands. Here
        {s.sensors} sensors with {plural(s.threshold_readings, "reading")} each give a bin
        {s.sensors * s.threshold_readings} equations for ${s.factor}n$ unknowns, so the count
        requires $n \\le {limit}$. {_remarks(trials, ZERO)}""",
        "State and offset errors against the number of states, with the paper's limit marked.",
        shows=f"""Over these sizes, G-AO's state error {_trend(_curve(data, ours))}{jump}. In a
        separate test without noise, variable projection solves most problems
        {solved}{", so the count is too cautious" * bool(most > limit)}.""",
    )


def path_figure(path: pd.DataFrame) -> Figure:
    drawing, axes = style.panels(height=3.8)
    _draw(axes, path, "iteration", "state_error", ZERO)
    for line in axes.lines:
        line.set_markevery(6)
    axes.set(xlabel="iteration", ylabel=AXES["state_error"])
    style.legend_below(drawing, 2)
    errors = path.pivot(index="iteration", columns="method", values="state_error").ffill()
    name, *others = path["method"].unique()
    first = errors[name]
    peak = f", by way of {first.max():.2g}," * bool(first.max() > 1.1 * first.iloc[[0, -1]].max())
    pace = {True: "keeps up with it throughout", False: "falls behind it at times"}
    paces = (f"{each} {pace[bool((errors[each] < CLOSE * first).all())]}." for each in others)
    return Figure(
        "fig4",
        drawing,
        path,
        f"""State error after each iteration on one random problem, with no stopping rule.
        {_remarks(path.groupby("method", as_index=False).last(), ZERO)}""",
        "State error against iteration, one curve for each method.",
        digits=2,
        shows=f"""{name}'s state error goes from {first.iloc[0]:.2g}{peak} to {first.iloc[-1]:.2g}.
        {" ".join(paces)}""",
    )


def retiming_figure(trials: pd.DataFrame) -> Figure:
    solved = trials.dropna(subset="state_error").drop(columns="offset_doing_nothing")
    data = _summary(solved, "L", {"state_error": ("state_error", mean)})
    drawing, axes = style.panels(height=4.2)
    _draw(axes, data, "L", "state_error", ZERO)
    log_axis(axes, trials["L"].unique(), LENGTH)
    axes.set_ylabel(AXES["state_error"])
    style.legend_below(drawing, 2)
    retimed, ideal, late = (_curve(data, each)[-1] for each in (RETIMED, IDEAL, AFTERWARDS))
    shows = f"""After the longest frame, retiming gives a state error of {retimed.short}, against
        {ideal.short} with the true offsets. Shifting recorded samples
        {"fails" if late.value > FAILED_ERROR else "works"}, at {late.short}."""
    if RETIMED in set(trials["method"]) - set(solved["method"]):
        shows = "Retiming gives no state here: some instants have fewer readings than unknowns."
    return Figure(
        "fig6",
        drawing,
        data,
        f"""Mean state error against the length of the frame that gave the offsets. G-AO and the
        bound are before retiming. {_remarks(solved, ZERO)}""",
        "State error against frame length for retimed converters and their benchmarks.",
        shows=shows,
    )


def spread_figure(trials: pd.DataFrame, placement: Placement) -> Figure:
    data, spreads = _summary(trials, "spread", STATE), trials["spread"].unique()
    drawing, panels = style.panels(1, 2, height=3.9, sharey=True)
    for axes, statistic, title in zip(panels, STATE, ("Mean", "Median"), strict=True):
        _draw(axes, data, "spread", statistic, FLAT)
        axes.set(xscale="log", xlabel="largest offset (s)", title=title)
    panels[0].set_ylabel("squared voltage error per bus (pu²)")
    style.legend_below(drawing, 3)

    def leaves(method: str, statistic: str = "state_error") -> str:
        errors, bound = _curve(data, method, statistic), _curve(data, BOUND)[0]
        if not all(each.is_finite for each in (bound, *errors)):
            return UNMEASURED.short
        far = spreads[[each.value > CLOSE * bound.value for each in errors]]
        return f"first leaves the bound at {far[0]:g} s" if len(far) else "stays near the bound"

    average, middle = leaves(AO), leaves(AO, "state_error_median")
    astray = max(each.value for each in _curve(data, AO)) > 10 * _curve(data, BOUND)[0].value
    rare = ", so only a minority of its fits go astray" * bool(astray and "stays" in middle)
    unseen = int(np.sum(~placement.seen(placement.many)))
    left_out = f"It leaves out the {plural(unseen, 'bus', 'buses')} that no PMU sees." * (
        unseen > 0
    )
    return Figure(
        "fig8",
        drawing,
        data,
        f"""Voltage error over {_count(trials)}, with 95% bands. {left_out} Up to {CLOSE} times the
        bound counts as near it. {_remarks(trials, FLAT)}""",
        "Mean and median voltage error against offset size, for each method and the bound.",
        shows=f"""Taylor's mean error {leaves(TAYLOR)}. AO's mean {average}. Its median
        {middle}{rare}.""",
    )


def log_axis(axes: Any, ticks: Sequence[int], label: str) -> None:
    axes.set(xscale="log", xlabel=label)
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.set_xticks([], minor=True)


def _both_errors(trials: pd.DataFrame, x: str) -> tuple[Any, Any, pd.DataFrame]:
    failed = (trials["state_error"] > FAILED_ERROR) & (trials["method"] != BOUND)
    data = _summary(trials.assign(failed=failed), x, BOTH)
    drawing, panels = style.panels(1, 2, height=4.4)
    for axes, (y, label) in zip(panels, AXES.items(), strict=True):
        _draw(axes, data, x, y, ZERO)
        axes.set_ylabel(label)
    return drawing, panels, data


def _summary(trials: pd.DataFrame, x: str, statistics: dict[str, Any]) -> pd.DataFrame:
    """Add the mean errors of doing nothing, and the share of state errors that are worse."""
    marked = trials.assign(worse_than_nothing=trials["state_error"] > trials["doing_nothing"])
    means = marked.groupby([x, "method"])[[c for c in marked if c.endswith("nothing")]].mean()
    return summarise(trials, [x, "method"], **statistics).join(means, on=[x, "method"])


def _draw(axes: Any, data: pd.DataFrame, x: str, y: str, nothing: str) -> None:
    """Draw doing nothing and each method, on a log scale of whole decades."""
    offsets, methods = y == "offset_error", data["method"].unique()
    level = data.groupby(x)["offset_" * offsets + "doing_nothing"].first()
    line = doing_nothing.line(nothing) | {"marker": "_" if len(level) == 1 else ""}
    axes.plot(level.index, level, markersize=30, **line)
    gossiping = [method for method in reversed(methods) if method.startswith("G-AO")]
    looks = dict(plotting.looks(methods, LOOKS | dict.fromkeys(gossiping, "g-ao")))
    for method, dashes in zip(gossiping, cycle(("-", "--", "-."))):
        looks[method] = {**looks[method], "linestyle": dashes}
    if AO in looks:  # G-AO often lies right on top of it.
        looks[AO] = {**looks[AO], "markersize": 9, "markerfacecolor": "none"}
    if BOUND in looks and len(level) == 1:
        looks[BOUND] = {**looks[BOUND], "marker": "_", "markersize": 30}
    # Interpolation leaves the offsets at zero, which the dotted line shows.
    plotting.curves(axes, data[~(offsets & (data["method"] == INTERPOLATION))], x, y, looks)
    axes.set_yscale("log", nonpositive="mask")
    low, high = axes.get_ylim()
    if high < 30 * low:
        axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
    axes.tick_params(axis="y", which="minor", labelleft=False)


def _count(trials: pd.DataFrame) -> str:
    return plural(trials["trial"].nunique(), "trial")


def _remarks(trials: pd.DataFrame, name: str) -> str:
    """Say which fits are worse than doing nothing, and whether the bound is missing."""
    fits = trials[trials["method"] != BOUND]
    worse = fits["state_error"] > fits["doing_nothing"]
    counts = worse[worse].groupby(fits["method"], sort=False).size()
    whose = "; ".join(f"{count:,} by {method}" for method, count in counts.items())
    whose = f", all by {counts.index[0]}" if len(counts) == 1 else f": {whose}" * bool(whose)
    blind = " Where the readings do not determine the answer, there is no bound."
    is_blind = bool(np.isinf(trials.filter(like="_error")).any(axis=None))
    return f"{doing_nothing.remark(name, worse).removesuffix('.')}{whose}.{blind * is_blind}"


def _curve(data: pd.DataFrame, method: str, statistic: str = "state_error") -> list[Interval]:
    """Return one method's curve from a figure's data, so that the text quotes what is drawn."""
    points = data["method"].value_counts().max()
    return list(data.loc[data["method"] == method, statistic]) or [UNMEASURED] * points


def _trend(curve: list[Interval]) -> str:
    first, last = curve[0], curve[-1]
    if first.short == last.short:
        return f"{'is' if len(curve) == 1 else 'begins and ends at'} {last.short}"
    return f"{'falls' if last.value < first.value else 'rises'} from {first.short} to {last.short}"
