"""The figures and tables of the book's own experiments."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from papers.arrays import Vector
from papers.grid import Kind, Place
from papers.lab import intervals, style, undecided
from papers.lab.diagrams import one_line_diagram
from papers.lab.doing_nothing import DoingNothing, remark
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval
from papers.lab.markdown import literal
from papers.studies import plotting
from papers.studies.composed_error import experiments, forms, measures
from papers.studies.composed_error.experiments import KINDS, PAPER, REMOVAL, SAFEGUARDED, WLS
from papers.studies.composed_error.forms import BOTH, LNRT, PERCENTAGE
from papers.studies.composed_error.measures import alarm_rate, select, share_identified
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

INDEX_BIN_EDGES = np.array([0, 0.125, 0.25, 0.5, 0.71, 1, 1.41, 2, 4, np.inf])
# Where the colours of the map change, in multiples of the threshold.
COLOUR_STEPS = np.array([1, 4 / 3, 2, 4, 10])
RATES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
MOST_LISTED = 10

_KNOWN = {WLS: "wls", LNRT: "lnr", REMOVAL: "lnr", PERCENTAGE: "lnet", PAPER: "lnet"}
_LINES: dict[str, dict[str, Any]] = {
    LNRT: style.look("lnr") | {"marker": ""},
    PERCENTAGE: style.look("lnet") | {"marker": ""},
    forms.COMPOSED: {"color": style.WINE, "linestyle": "--"},
    BOTH: {"color": style.OLIVE, "linestyle": "-."},
    forms.NEW_HAT: {"color": style.GREY, "linestyle": ":"},
    forms.BY_CNE: {"color": style.BLACK, "linestyle": (0, (5, 4))},
    experiments.CORRECTION: {"color": style.BLUE, "linestyle": "--", "marker": "v"},
    experiments.WITH_18: {"color": style.OLIVE, "linestyle": "-.", "marker": "D"},
    SAFEGUARDED: {"color": style.WINE, "linestyle": "--", "marker": "D"},
}


def _looks(methods: Iterable[str], widths: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    rest = plotting.looks((m for m in methods if m in _KNOWN or m not in _LINES), _KNOWN)
    every = {**rest, **_LINES}
    return {name: {**look, "linewidth": widths.get(name, 1.6)} for name, look in every.items()}


def side_by_side(
    data: pd.DataFrame,
    by: str,
    x: str,
    y: str,
    height: float,
    widths: Mapping[str, float] | None = None,
    sharey: bool = True,
    **labels: Any,
) -> tuple[Any, Any]:
    """Draw a panel for each value of ``by``, with a curve for each method."""
    groups, looks = data.groupby(by, sort=False), _looks(data["method"], widths or {})
    drawing, panels = style.panels(1, len(groups), height=height, sharey=sharey)
    for axes, (name, rows) in zip(panels, groups, strict=True):
        title = f"{str(name).title()} noise" if name in NOISES else name
        plotting.curves(axes, rows, x, y, looks, title=title, **labels)
    return drawing, panels


def _percent_ticks(axis: Any, *shares: float) -> None:
    axis.set_ticks(shares, [f"{100 * share:g}%" for share in shares])


def _failures(count: int) -> str:
    many = " Where they are many, the result is undecided." if count else ""
    return f"Fits that failed, scored as an alarm that names no reading: {count}.{many}"


def _any_failures(trials: pd.DataFrame) -> str:
    return _failures(trials["failed"].sum()) if trials["failed"].any() else ""


def detection_probability(innovation: Vector, sizes: Vector, threshold: float) -> Vector:
    """Return the chance that a reading's own statistic passes, averaged over error ``sizes``."""
    shift = np.outer(measures.visible_share(innovation), sizes)
    return (special.ndtr(shift - threshold) + special.ndtr(-shift - threshold)).mean(axis=1)


def detection_figure(trials: pd.DataFrame, sizes: Sequence[float], threshold: float) -> Figure:
    rows = pd.concat(select(trials, form) for form in (LNRT, PERCENTAGE, BOTH))
    bins = np.digitize(rows["innovation"], INDEX_BIN_EDGES)
    data = pd.DataFrame(
        {
            "test": form,
            "innovation": group["innovation"].median(),
            "detected": measures.if_solved(
                intervals.proportion(group["statistic"] > threshold), group
            ),
        }
        for (form, _), group in rows.groupby(["method", bins])
    )
    grid = np.geomspace(data["innovation"].min() / 1.3, data["innovation"].max() * 1.3, 60)
    drawing, axes = style.panels(height=3.9)
    theory = detection_probability(grid, np.linspace(sizes[0], sizes[1], 101), threshold)
    axes.plot(grid, theory, color=style.BLACK, linewidth=1, label="formula")
    looks = {name: look | {"marker": "o"} for name, look in _looks((), {LNRT: 4}).items()}
    ordered = data.sort_values("test", key=lambda names: names != LNRT, kind="stable")
    labels = {"xlabel": "innovation index", "ylabel": "share of errors detected"}
    plotting.curves(axes, ordered, "innovation", "detected", looks, "test", **labels)
    axes.set(xscale="log", ylim=(-0.02, 1.02))
    if grid[-1] < 30 * grid[0]:
        style.plain_log_ticks(axes.xaxis)
    axes.xaxis.set_major_formatter("{x:g}")
    style.legend_below(drawing, 2)
    return Figure(
        "detection",
        drawing,
        data,
        f"""How often an error of {sizes[0]:g}σ to {sizes[1]:g}σ lifts its reading's $|r^N|$ or
        $|CME^N|$ above {threshold:g}, under proportional noise, with 95% bands. The formula is
        folded below. {_any_failures(rows)}""",
        "Share of errors detected against the innovation index, for three tests and a formula.",
        digits=3,
        shows=_detected(data),
    )


def _detected(data: pd.DataFrame) -> str:
    shares = [100 * each.value if each.is_finite else np.nan for each in data["detected"]]
    points = data.assign(share=shares).pivot(index="innovation", columns="test", values="share")
    if (classical := points[LNRT].dropna()).empty:
        return undecided.MARK
    ends = classical[classical.index[[0, -1]].unique()]
    near = (f"{share:.0f}% at an index near {index:.2g}" for index, share in ends.items())
    gaps = points.sub(points[LNRT], axis=0)
    widest, with_18 = (intervals.exact(gaps[form].abs().max()) for form in (PERCENTAGE, BOTH))
    side = "higher" if gaps[BOTH].max() > -gaps[BOTH].min() else "lower"
    apart = "level with LNRT" if with_18.below(0.5) else f"up to {with_18:.0f} points {side}"
    where = "Only points with an interval count here. " if np.isnan(shares).any() else ""
    return f"""{where}Of the errors, LNRT detects {", and ".join(near)}. The form
    “{PERCENTAGE}” stays within {widest:.1f} percentage points of it. With (18) it is
    {apart}."""


def smallest_errors(system: MeteredSystem, threshold: float) -> pd.DataFrame:
    """Return the error that each meter reveals half of the time; none if it is critical."""
    design = system.design
    sigmas = threshold / np.where(
        design.critical, np.nan, measures.visible_share(design.innovation)
    )
    return pd.DataFrame(
        {
            "reading": system.labels,
            "innovation": design.innovation,
            "critical": design.critical,
            "smallest_sigmas": sigmas,
            "smallest_pu": sigmas * system.sigma,
        }
    )


def map_figure(system: MeteredSystem, threshold: float) -> Figure:
    from matplotlib import cm, colors

    smallest, edges = smallest_errors(system, threshold), threshold * COLOUR_STEPS
    shades = colors.ListedColormap(["#FFF7D6", "#FEDB85", "#FDA64F", "#EE6A4A", "#B86BC0"])
    scale = cm.ScalarMappable(colors.BoundaryNorm(edges, shades.N, extend="max"), shades)
    sizes = np.fmin(smallest["smallest_sigmas"].to_numpy(), 2 * edges[-1])
    drawing, panels = style.panels(2, 1, height=8.6)
    titles = {Kind.P: "Active power", Kind.Q: "Reactive power, and voltage (◆)"}
    for axes, (kind, title) in zip(panels, titles.items(), strict=True):
        _draw_meters(axes, system, kind, sizes, scale)
        axes.set_title(title)
    label = "smallest error revealed (σ)"
    drawing.colorbar(scale, ax=panels, location="bottom", shrink=0.7, label=label, format="%.3g")
    others = not np.isin(system.model.meters.kind, (Kind.P, Kind.Q, Kind.V)).all()
    return Figure(
        "smallest_error",
        drawing,
        smallest,
        "The error that each meter reveals half of the time, under proportional noise. A bus's "
        "colour stands for its injection meter (white for none), a square for a flow meter at that "
        f"end.{' Meters of angles and currents are not drawn.' * others}",
        "Two one-line diagrams, for active and reactive power, with each meter coloured by the "
        "smallest error that it can reveal.",
        digits=3,
        shows=_weak_meters(smallest),
    )


def _weak_meters(smallest: pd.DataFrame) -> str:
    sizes = smallest.set_index("reading")["smallest_sigmas"].rename(literal)
    weakest = sizes.dropna().round(1).nlargest(3)
    listed = ", ".join(f"{name} ({size:.0f}σ)" for name, size in weakest.items())
    critical = sizes.index[sizes.isna()].tolist()
    more = f" and {len(critical) - MOST_LISTED} more" * (len(critical) > MOST_LISTED)
    blind = f"Critical, and so blind to any error: {', '.join(critical[:MOST_LISTED])}{more}."
    return f"""Half of the {sizes.count()} {"checked " * bool(critical)}meters reveal an error of
    {sizes.median():.1f}σ, and the largest errors, each in its meter's own σ, can hide in {listed}.
    {blind if critical else "None is critical."}"""


def _draw_meters(
    axes: "Axes", system: MeteredSystem, kind: Kind, sizes: Vector, scale: "ScalarMappable"
) -> None:
    from matplotlib.colors import to_hex

    network, meters = system.model.network, system.model.meters
    shades, sites = np.array([to_hex(c) for c in scale.to_rgba(sizes)]), meters.buses(network)
    injection = (meters.place == Place.BUS) & (meters.kind == kind)
    fills = np.full(network.n_buses, "#ffffff")
    fills[sites[injection]] = shades[injection]
    positions = one_line_diagram(
        axes, network.n_buses, network.ends.tolist(), fills=fills.tolist(), labels=network.names
    )
    area = 70 if network.n_buses <= 30 else min(16, 1500 / network.n_buses)
    edge = 0.6 if network.n_buses <= 60 else 0.15  # A thick rim would hide a small mark's colour.
    for buses in axes.collections:
        buses.set_linewidth(edge)
    marks: dict[str, Any] = {"s": area, "edgecolors": style.BLACK, "linewidths": edge, "zorder": 4}

    flow = ~injection & (meters.kind == kind)
    far = (network.from_bus + network.to_bus)[meters.index[flow]] - sites[flow]
    places = 0.66 * positions[sites[flow]] + 0.34 * positions[far]
    axes.scatter(places[:, 0], places[:, 1], c=shades[flow].tolist(), marker="s", **marks)
    if kind == Kind.Q:
        voltage = meters.kind == Kind.V
        places = positions[sites[voltage]] + np.ptp(positions) * np.array([-0.03, 0.03])
        axes.scatter(places[:, 0], places[:, 1], c=shades[voltage].tolist(), marker="D", **marks)


def _against_rates(
    trials: pd.DataFrame, x: str, y: str, measure: Any, rates: Sequence[float]
) -> pd.DataFrame:
    return pd.DataFrame(
        {"noise": noise, "method": form, x: rate, y: measure(rows, rate)}
        for (noise, form), rows in trials.groupby(["case", "method"], sort=False)
        for rate in rates
    )


def false_alarm_figure(trials: pd.DataFrame, alpha: float) -> Figure:
    data = _against_rates(trials, "nominal", "measured", alarm_rate, RATES)
    drawing, panels = side_by_side(data, "noise", "nominal", "measured", 4.6)
    for axes in panels:
        axes.plot(RATES, RATES, color="#DDDDDD", linewidth=6, label="measured = nominal", zorder=1)
        axes.set(xscale="log", xlabel="nominal false-alarm rate")
        _percent_ticks(axes.xaxis, 0.01, 0.05, 0.2)
    panels[0].set(ylim=(0.001, 1.3), yscale="log", ylabel="measured false-alarm rate")
    _percent_ticks(panels[0].yaxis, 0.001, 0.01, 0.05, 0.2, 1)
    style.legend_below(drawing, 2)
    # Ranking by CNE leaves the chi-square sum alone: its sum is that of the plain WLS fit.
    names = data["method"].replace({LNRT: "classical", forms.BY_CNE: "paper's, meters' weights"})
    usual, constant = (alarm_rate(select(trials, PERCENTAGE, noise), alpha) for noise in NOISES)
    return Figure(
        "false_alarms",
        drawing,
        data.assign(method=names.str.replace("LNET", "paper's")).rename(columns={"method": "test"}),
        f"False alarms of each method's chi-square test, with 95% bands. {_any_failures(trials)}",
        "Measured against nominal false-alarm rate on logarithmic axes, for each chi-square test "
        "under two kinds of noise.",
        shows=f"""At a nominal rate of {alpha:g}, LNRT's is
        {alarm_rate(trials[trials["method"] == LNRT], alpha).short} over both kinds of noise. LNET's
        is {usual.short} under proportional noise, and {constant:.3f} under constant noise.""",
    )


def identification_figure(trials: pd.DataFrame, sizes: Sequence[float], alpha: float) -> Figure:
    data = _against_rates(trials, "false_alarms", "identified", share_identified, (*RATES, 1.0))
    drawing, panels = side_by_side(data, "noise", "false_alarms", "identified", 4.4, {LNRT: 3.5})
    for axes in panels:
        axes.set(xlim=(0.004, 1.25), xscale="log", xlabel="false-alarm rate")
        _percent_ticks(axes.xaxis, 0.01, 0.05, 0.2, 1)
    panels[0].set(ylim=(0, 1), ylabel="share of errors identified")
    style.legend_below(drawing, 2)

    def share(form: str, noise: str) -> str:
        return share_identified(select(trials, form, noise), alpha).short

    return Figure(
        "identification",
        drawing,
        data.rename(columns={"method": "test"}),
        f"""One error of {sizes[0]:g}σ to {sizes[1]:g}σ, as the threshold falls, with 95% bands.
        {_any_failures(trials)}""",
        "Share of errors identified against false-alarm rate, for LNRT and each form of LNET "
        "under two kinds of noise.",
        shows=f"""At a false-alarm rate of {alpha:g} and proportional noise, LNRT identifies a share
        of {share(LNRT, NOISES[0])} and LNET {share(PERCENTAGE, NOISES[0])}. Under constant noise
        LNRT identifies {share(LNRT, NOISES[1])} and LNET {share(PERCENTAGE, NOISES[1])}.""",
    )


def rates_table(compared: pd.DataFrame, threshold: float, alpha: float) -> Table:
    columns = {
        "case": "Noise",
        "method": "Test",
        "alarms": f"False alarms at {threshold:g}",
        "found": f"Identified at {threshold:g}",
        "matched": "Identified at equal alarms",
        "lead": "Lead over LNRT",
    }
    return Table(
        "identification_rates",
        compared[list(columns)].rename(columns=columns),
        f"""Shares of snapshots, at the fixed threshold and at the one that gives each test a
        false-alarm rate of {alpha:g}. An alarm here is a statistic above the threshold, with no
        chi-square test. The lead is paired. {_failures(compared["failed"].sum())}""",
        shows=_count_of_leads(compared["lead"].dropna()),
    )


def variants_table(compared: pd.DataFrame, alpha: float) -> Table:
    rows = []
    for case, group in compared.groupby("case", sort=False):
        others = group[group["method"] != LNRT]
        best = others.iloc[measures.largest(others["lead"].tolist())]
        rows.append(
            {
                "Variant": case,
                "LNRT identifies": select(group, LNRT, str(case))["matched"].item(),
                "Best form of LNET": best["method"] if best["lead"].is_finite else undecided.WORDS,
                "Its lead": best["lead"],
            }
        )
    return Table(
        "identification_variants",
        pd.DataFrame(rows),
        f"""Two meter sets (proportional noise) and two higher floors (percentage weights only), at
        a false-alarm rate of {alpha:g}. Each row has draws of its own, so LNRT's share varies by
        chance where only the floor changes. {_failures(compared["failed"].sum())}""",
        shows=_count_of_leads(row["Its lead"] for row in rows),
    )


def _count_of_leads(leads: Iterable[Interval]) -> str:
    every = list(leads)
    if not (known := [each for each in every if each.is_finite]):
        return undecided.MARK
    ahead, behind = sum(each.low > 0 for each in known), sum(each.high < 0 for each in known)
    return f"""Of the {len(every)} comparisons, LNET is measurably ahead of LNRT in
    {ahead or "none"}, and behind in {behind or "none"}.
    {f"Others are {undecided.MARK}." * (len(known) < len(every))}"""


def weights_figure(single: pd.DataFrame, trials: pd.DataFrame, alpha: float) -> Figure:
    """Where σ is right, ``single`` has measured the lead already, and its value is drawn."""
    equal = share_identified(select(trials, LNRT, experiments.EQUAL), alpha)

    def point(noise: str, factor: float) -> dict[str, Any]:
        ours, theirs = measures.misjudged_pair(trials, noise, factor)
        if factor == 1 and noise in NOISES:
            ours, theirs = select(single, PERCENTAGE, noise), select(single, LNRT, noise)
        return {
            "noise": noise,
            "misjudged_by": factor,
            "lnrt": share_identified(theirs, alpha),
            "lnet": share_identified(ours, alpha),
            "lnrt_equal_weights": equal if noise == KINDS[0] else None,
            "lead": measures.lead(ours, theirs, alpha),
        }

    data = pd.DataFrame(point(noise, factor) for noise in KINDS for factor in experiments.MISJUDGED)
    titled = data.assign(noise=data["noise"].str.capitalize(), method=PERCENTAGE)
    labels: dict[str, Any] = {"xlabel": "σ misjudged by a factor", "xlim": (0.85, 4.15)}
    drawing, panels = side_by_side(titled, "noise", "misjudged_by", "lead", 3.5, **labels)
    for axes in panels:
        axes.lines[0].set_marker("D")
        axes.axhline(0, label="level with LNRT", zorder=1, **_LINES[LNRT])
    panels[0].set(ylabel="lead in the share identified")
    style.legend_below(drawing)
    typical = data.loc[data["misjudged_by"] == measures.TYPICAL, "lead"]
    proportional, classes, constant = map(measures.in_words, typical)
    return Figure(
        "percentage_weights",
        drawing,
        data,
        f"""LNET's lead over LNRT at a false-alarm rate of {alpha:g}, with 95% bands.
        {_any_failures(trials)}""",
        "LNET's lead over LNRT in the share of errors identified, against how badly the deviations "
        "are misjudged, under three kinds of noise.",
        shows=f"""At a factor of {measures.TYPICAL:g}, LNET identifies {proportional} errors under
        proportional noise, {classes} for mixed classes and {constant} under constant noise.""",
    )


def simultaneous_figure(trials: pd.DataFrame, size: float, asked: Sequence[int]) -> Figure:
    by, worse = ["noise", "method", "errors"], trials["distance"] > trials["doing_nothing"]
    # A wrong accusation can cost a hundredfold, and would rule an ordinary mean.
    geometric = partial(intervals.paired_ratio, bottom=1)
    data = intervals.summarise(trials, by, distance=("distance", geometric))
    grouped = trials.assign(worse=worse).groupby(by, sort=False)
    data["doing_nothing"] = grouped["doing_nothing"].first().to_numpy()
    data["worse_than_nothing"] = grouped["worse"].mean().to_numpy()
    drawing, panels = side_by_side(data, "noise", "errors", "distance", 4.5, sharey=False)
    flat = data.groupby("noise", sort=False)["doing_nothing"].first()
    for axes, error in zip(panels, flat, strict=True):
        axes.set(xlabel="simultaneous errors", xticks=data["errors"].unique(), ylim=(0, None))
        DoingNothing("the flat start", error).draw_above(axes)
    panels[0].set(ylabel="RMS error of the estimate (σ)")
    style.legend_below(drawing, 2)
    paper, safe = (
        measures.error_ratio(trials, m, REMOVAL, "constant") for m in (PAPER, SAFEGUARDED)
    )
    correcting = measures.error_ratio(trials, experiments.CORRECTION, REMOVAL)
    most = trials["errors"].max()
    capped = f"Only {most} readings are checked by others, so no more are made wrong."
    return Figure(
        "simultaneous_errors",
        drawing,
        data,
        f"""Error of the estimated readings (geometric mean over trials) when several are wrong by
        {size:g}σ, with 95% bands. {capped * int(most < max(asked))} Labels that start with dots are
        variants of the paper's procedure. {remark("the flat start", worse)}""",
        "Error of the final estimate against the number of simultaneous gross errors, for WLS, "
        "LNRT and variants of the paper's procedure.",
        shows=f"""Amid gross errors and proportional noise, correcting has {correcting} times the
        error of removal. Under constant noise the paper's procedure has {paper} times that error,
        and {safe} times with each meter's σ as the floor.""",
    )


def simultaneous_table(trials: pd.DataFrame) -> Table:
    most, count = trials["errors"].max(), partial(intervals.mean_within, least=0, most=np.inf)
    groups = trials[trials["method"] != WLS].groupby(["noise", "method"], sort=False)
    data = pd.DataFrame(
        {
            "Noise": noise,
            "Method": method,
            "Accused when clean": count(rows.loc[rows["errors"] == 0, "accused"]),
            f"Found of {most}": count(rows.loc[rows["errors"] == most, "found"]),
            "Accused wrongly": count(rows.loc[rows["errors"] == most, "accused"]),
            "Unfinished": f"{rows['failed'].sum()} of {len(rows)}",
        }
        for (noise, method), rows in groups
    )
    accused = data.set_index(["Noise", "Method"])["Accused when clean"].map(lambda x: x.short)
    return Table(
        "simultaneous_counts",
        data,
        f"""Readings removed or corrected in a snapshot, on average, with no gross error and with
        {most}. An unfinished run diverged or used up its $m$ corrections; it is scored as it ended,
        or as the flat start if it gave no state.""",
        shows=f"""In a clean snapshot, the paper's procedure accuses
        {accused["proportional", PAPER]} readings under proportional noise and
        {accused["constant", PAPER]} under constant noise. With σ as the floor, that becomes
        {accused["constant", SAFEGUARDED]}.""",
    )
