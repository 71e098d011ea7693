"""The paper's Figs. 1 to 3 and Tables I and II, and the tables in detail."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab import intervals, style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure, Table
from papers.lab.markdown import literal
from papers.studies.composed_error import measures, printed
from papers.studies.composed_error.experiments import LEVELS, PROPORTIONAL, THEOREM_SIZE
from papers.studies.composed_error.forms import LNRT, PERCENTAGE, largest_error
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.plots import side_by_side
from papers.studies.composed_error.printed import PublishedTable
from papers.studies.composed_error.settings import FLOOR, SHARE
from papers.studies.wording import joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"error": style.BLACK, "hidden part": style.VERMILION, "residual": style.BLUE}
# What is fitted to the printed tables does not follow the parameters.
_FIXED_WEIGHTS = f"percentage weights ({SHARE:.0%}, floor {FLOOR:g} pu)"


def fig1(pair: MeteredSystem, reactance: float, tried: pd.DataFrame) -> Figure:
    (P, Q), angle = pair.truth.round(12), pair.x[0]
    drawing, axes = style.panels(height=1.8)
    positions = one_line_diagram(axes, 2, [(0, 1)])
    axes.set_aspect("auto")
    axes.set_ylim(positions[:, 1].mean() + 3 * np.ptp(positions) * np.array([-1, 1]))
    along = positions[1] - positions[0]
    meter = positions[0] + 0.22 * along
    axes.plot(*meter, "s", color=style.BLUE, markersize=8)
    for text, at, rise, colour in [
        (f"P1-2 = {P:.4f} pu\nQ1-2 = {Q:.3f} pu", meter, 26, style.BLUE),
        (f"line reactance {reactance:.4f} pu", positions[0] + 0.6 * along, 12, style.GREY),
        ("voltage 1 pu\nangle 0", positions[0], -30, style.BLACK),
        (f"voltage 1 pu\nangle −θ\nθ = {angle:.4f} rad", positions[1], -36, style.BLACK),
    ]:
        options = {"textcoords": "offset points", "ha": "center", "va": "center", "color": colour}
        axes.annotate(text, at, (0, rise), **options)
    return Figure(
        "fig1",
        drawing,
        pd.DataFrame([{"p_pu": P, "q_pu": Q, "reactance_pu": reactance, "angle_rad": angle}]),
        "The paper's two flows, and the angle θ and reactance (opposition to alternating current) "
        "that they imply for a lossless line.",
        "Two buses joined by one line, with a meter for active and reactive flow near bus 1.",
        digits=5,
        shows=f"""Two readings measure one angle. That can reveal an error, but not locate it: of
        {len(tried)} trial errors, ±{tried["size"].max():g}σ in either reading, LNET detects
        {tried["detected"].sum()} and blames the right meter for {tried["blamed"].sum()}.""",
    )


def fig2(pair: MeteredSystem, parts: Mapping[str, Vector], angle: float) -> Figure:
    """``parts`` are those of an error in P1-2, in σ, and ``angle`` is the fitted one."""
    error, hidden, residual = (parts[name] for name in _COLOURS)
    drawing, (left, right) = style.panels(1, 2, height=4.2)
    shift = angle - pair.x[0]
    shifts = shift * np.linspace(-0.6, 1.9, 30)
    curve = np.array([pair.model.h(pair.x + each) for each in shifts])
    true, read, fitted = pair.truth[0], pair.read(error)[0], pair.read(hidden)[0]

    left.plot(shifts, curve[:, 0], color=style.GREY, label="what some θ gives")
    _arrows(left, [(0, true), (0, read)], [(shift, true), (shift, fitted), (shift, read)])
    left.hlines([true, read], 0, shift, color=style.GREY, linestyle=":", linewidth=1)
    left.set(xlabel="θ − true θ (rad)", ylabel="P1-2 (pu)", title="One reading")
    left.locator_params(axis="x", nbins=4)

    right.plot(*((curve - pair.truth) / pair.sigma).T, color=style.GREY)
    _arrows(right, [(0, 0), error], [(0, 0), hidden, error])
    right.set(xlabel="error of P1-2 (σ)", ylabel="error of Q1-2 (σ)", title="Both readings")
    right.set_aspect("equal", adjustable="datalim")
    style.legend_below(drawing, 4)
    return Figure(
        "fig2",
        drawing,
        pd.DataFrame(dict(parts), index=["p_sigmas", "q_sigmas"]).T.reset_index(names="vector"),
        f"An error of {error[0]:g}σ in P1-2, and no noise. The left view follows the paper.",
        "An error splits into a hidden part and a residual. For one reading their arrows add up "
        "along a line; in the plane of both readings they meet at right angles.",
        digits=3,
        shows=f"""In P1-2 the fit hides {hidden[0]:.2f}σ and leaves a residual of
        {residual[0]:.2f}σ. The faultless Q1-2 gets a residual too, of {residual[1]:.2f}σ.""",
    )


def _arrows(axes: "Axes", whole: list[Any], in_parts: list[Any]) -> None:
    for name, ends in zip(_COLOURS, (whole, in_parts[:2], in_parts[1:]), strict=True):
        axes.plot(*np.transpose(ends), color=_COLOURS[name], label=name, linewidth=1)
        props = {"arrowstyle": "-|>", "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", ends[1], ends[0], arrowprops=props | {"color": _COLOURS[name]})


def fig3(parameters: Vector, misses: Mapping[str, Vector]) -> Figure:
    metered = printed.three_buses(parameters)
    drawing, axes = style.panels(height=4.8)
    positions = one_line_diagram(axes, 3, printed.LINES)
    centre, size = positions.mean(axis=0), np.ptp(positions)
    parts = []

    def write(part: str, at: Vector, outwards: float, text: str, colour: str) -> None:
        place = at + outwards * size * (at - centre) / np.linalg.norm(at - centre)
        axes.text(*place, text, ha="center", va="center", fontsize=10, color=colour)
        parts.append({"part": part, "label": text.replace("\n", "; ")})

    def meters(site: str) -> str:
        values = zip(metered.labels, metered.truth, strict=True)
        return "\n".join(f"{name} = {value:.2f}" for name, value in values if name[1:] == site)

    for bus, voltage in enumerate(printed.state(parameters)):
        text = f"{abs(voltage):.3f} ∠ {np.angle(voltage):.3f}\n{meters(str(bus + 1))}"
        write(f"bus {bus + 1}", positions[bus], 0.26, text, style.BLACK)
    for (one, other), z in zip(printed.LINES, printed.impedances(parameters), strict=True):
        middle, text = positions[[one, other]].mean(axis=0), f"{z.real:.3f}\n+ {z.imag:.3f}j"
        write(f"line {one + 1}-{other + 1}", middle, -0.13, text, style.GREY)
        for near, far in ((one, other), (other, one)):
            if text := meters(site := f"{near + 1}-{far + 1}"):
                at = 0.72 * positions[near] + 0.28 * positions[far]
                axes.plot(*at, "s", color=style.BLUE, markersize=7)
                write(f"end {site}", at + (middle - centre) * 0.8, 0, text, style.BLUE)
    axes.margins(0.36)
    return Figure(
        "fig3",
        drawing,
        pd.DataFrame(parts),
        f"""The three-bus network, **fitted** to Table I with {_FIXED_WEIGHTS}: voltages (pu ∠ angle
        in radians) and bus meters in black, impedances (pu) in grey, flow meters in blue.""",
        "Three buses joined in a triangle, with the fitted impedances, voltages and the values "
        "of eleven meters.",
        shows=f"Its readings match Table I's within {np.abs(misses['value']).max():.3f} pu.",
    )


def _draws(trials: pd.DataFrame) -> str:
    count = trials["trial"].nunique()
    return f"{count} draws" if count > 1 else "one draw"


def table(study: PublishedTable, draws: pd.DataFrame, threshold: float) -> Table:
    """Set the printed rows beside our medians, with a last column for each method."""
    numbers = {"ii": "$II$", "added": "Added (σ)", "rn": "$r^N$", "cme_n": "$CME^N$", "cne": "CNE"}
    draws = draws.replace({"method": {PERCENTAGE: "LNET"}})
    right = intervals.paired(draws, "right", "reading").rename(columns=literal)
    statistics = intervals.paired(draws, "statistic", "reading").groupby("reading").median()
    ours = draws.groupby("reading")[["ii", "added", "cne"]].median()
    ours = ours.assign(rn=statistics.get(LNRT), cme_n=statistics.get("LNET"))[list(numbers)]
    found = np.isfinite(ours["added"])
    ours = ours[found].join(100 * right.groupby("reading").mean(), how="right").round(2)
    theirs = study.rows.set_index("reading")
    named = 100.0 * (theirs[["lnrt", "lnet"]] == "correct").rename(columns=str.upper)
    both = {"paper": theirs[list(numbers)].join(named), "ours": ours}
    data = pd.concat(both, names=["Source", "Reading"]).swaplevel().loc[list(theirs.index)]
    counts = right.groupby("trial").sum()
    means = joined([f"{intervals.mean(counts[name]):.1f} for {name}" for name in counts])
    needed = f"""Our errors must grow to as much as {ours["added"].abs().max():g}σ, the paper's to
    {theirs["added"].abs().max():g}σ."""
    if not found.all():
        needed = f"""In {joined(found.index[~found].tolist())}, half of the draws or more detect no
        error up to {largest_error(threshold):g}σ, so those rows have no medians."""
    return Table(
        study.name,
        data.rename(columns=lambda name: numbers.get(name, f"{name} right (%)")).reset_index(),
        f"""The paper's Table {study.number}, and our medians over {_draws(draws)} of proportional
        noise. We convert our CNE from $s_i$ to σ, the unit of the added error.""",
        shows=f"""On average the rows right are {means}; the paper has {len(theirs) - study.lead}
        for LNRT and {len(theirs)} for LNET. {needed}""",
    )


def chances_figure(study: PublishedTable, chances: pd.DataFrame) -> Figure:
    rows_right = partial(intervals.mean_within, least=0, most=len(study.rows))
    data = intervals.summarise(chances, ["meters", "method", "level"], right=("right", rows_right))
    thick = data["method"].isin((LNRT, PERCENTAGE))
    banded = data.assign(right=data["right"].where(thick, [each.value for each in data["right"]]))
    widths = dict.fromkeys(data["method"], 1.0) | {LNRT: 2.5, PERCENTAGE: 2.5}
    drawing, panels = side_by_side(
        banded, "meters", "level", "right", 4.1, widths, xlabel="random errors (σ)", xlim=(0, 1.05)
    )
    panels[0].set(ylim=(0, 10.3), ylabel="rows right, of ten")
    style.legend_below(drawing)
    meters, level, best = measures.best_case(chances)
    usual = measures.row_leads(chances)[PERCENTAGE, PROPORTIONAL, LEVELS[-1]]
    return Figure(
        f"{study.name}_chances",
        drawing,
        data.rename(columns={"method": "form"}),
        f"""Table {study.number} with its errors at their printed sizes: means over
        {_draws(chances)}, with 95% bands for the two thick curves.
        {"A fit that failed names no reading." if chances["failed"].any() else ""}""",
        "Rows right against the size of the random errors, for each test and kind of meter.",
        shows=f"""LNET's lead over LNRT is largest, {best.short} rows, with {meters} and
        random errors of {level:g}σ. With proportional σ and random errors of {LEVELS[-1]:g}σ it is
        {usual.short} rows, and the paper's is {study.lead}.""",
    )


def audit_table(rows: pd.DataFrame) -> Table:
    columns = {
        "table": "Table",
        "reading": "Reading",
        "rn": "$r^N$ printed",
        "cme_n": "$CME^N$ printed",
        "cne": "CNE printed",
        "eq20": "CNE by (20)",
        "root": "CNE with the root",
    }
    first, second = printed.rows_fitted("root")
    return Table(
        "audit",
        rows[list(columns)].rename(columns=columns),
        "The printed rows against the paper's formulas. The last two columns use nothing but the "
        "row's own $II$ and $r^N$.",
        shows=f"""Eq. (20) as our copy has it gives the printed CNE, within {printed.TOLERANCE:.0%},
        in {sum(printed.rows_fitted("eq20"))} of the {len(rows)} rows. With the root it does in
        {first} rows of Table I, and in {second} of Table II, whose $r^N$ may come from other
        weights than its $II$.""",
    )


def indices_table(found: pd.DataFrame) -> Table:
    sizes = (f"*{name}* has {printed.fourteen_buses(name).model.m}" for name in printed.METER_SETS)
    miss = printed.index_misses(found)
    return Table(
        "innovation_indices",
        found.round(dict.fromkeys(miss.index, 2)),
        f"""Innovation indices on IEEE 14 under three meter sets ({", ".join(sizes)} readings), with
        {_FIXED_WEIGHTS} except in the last column. They are those of faultless readings; in
        Table 2 the error has changed the weights, and with them the indices.""",
        shows=f"""The fitted set misses a printed index by at most {miss["fitted"]:.2f}, and the set
        with one end of each branch by {miss["one end"]:.2f}.""",
    )


def theorem_table(found: pd.DataFrame) -> Table:
    first = found.assign(first=found["rival"] <= 1 + measures.TIE_TOLERANCE)
    groups = first.groupby(["method", "network"])["first"]
    counts = groups.agg(lambda outcomes: f"{outcomes.sum()} of {len(outcomes)}").unstack()
    always = first.groupby("method", sort=False)["first"].all()
    keeping = joined([f"“{form}”" for form in always.index[always]]) or "no test"
    return Table(
        "theorem",
        counts.loc[always.index, found["network"].unique()].reset_index(names="Test"),
        f"""Cases in which the faulty reading's statistic grows most (within
        {measures.TIE_TOLERANCE:.0%}), for an error of ±{THEOREM_SIZE:g}σ in each reading in turn
        and no noise.""",
        shows=f"The property holds in every case for {keeping}.",
    )
