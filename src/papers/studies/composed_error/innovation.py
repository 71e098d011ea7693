"""What the innovation index says about a meter: the errors that it can and cannot reveal."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from papers.arrays import Vector
from papers.grid import Kind, Place
from papers.lab import intervals, style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.studies.composed_error.forms import BOTH, LNRT, PERCENTAGE, line
from papers.studies.composed_error.metered_system import MeteredSystem, chosen_system
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON, select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

INDEX_BIN_EDGES = np.array([0, 0.125, 0.25, 0.5, 0.71, 1, 1.41, 2, 4, np.inf])
SHOWN = (LNRT, PERCENTAGE, BOTH)
# Where the colours change, in multiples of the threshold.
COLOUR_STEPS = np.array([1, 4 / 3, 2, 4, 10])


def visible_share(innovation: Vector) -> Vector:
    r"""Return :math:`\sqrt{1 - K_{ii}}`, the normalized residual of an error of one σ."""
    return np.sin(np.arctan(innovation))


def detection_probability(innovation: Vector, sizes: Vector, threshold: float) -> Vector:
    """Return the chance that a reading's own statistic passes, averaged over error ``sizes``."""
    shift = np.outer(visible_share(innovation), sizes)
    return (special.ndtr(shift - threshold) + special.ndtr(-shift - threshold)).mean(axis=1)


def detection_figure(settings: Settings, trials: pd.DataFrame) -> Figure:
    rows = trials[(trials["case"] == "proportional") & trials["form"].isin(SHOWN)]
    data = pd.DataFrame(
        {
            "test": form,
            "innovation": group["innovation"].median(),
            "detected": intervals.proportion(group["statistic"] > settings.threshold),
        }
        for (form, _), group in rows.groupby(
            ["form", np.digitize(rows["innovation"], INDEX_BIN_EDGES)]
        )
    )
    grid = np.geomspace(data["innovation"].min() / 1.3, data["innovation"].max() * 1.3, 60)
    sizes = np.linspace(settings.error_sizes[0], settings.error_sizes[1], 101)
    drawing, axes = style.panels(height=3.9)
    theory = detection_probability(grid, sizes, settings.threshold)
    axes.plot(grid, theory, color=style.BLACK, linewidth=1, label="formula")
    for form in SHOWN:
        points = data[data["test"] == form]
        marks = {"linewidth": 4} if form == LNRT else {"marker": "o"}
        style.curve(axes, points, "innovation", "detected", **line(form) | marks)
    axes.set(
        xscale="log", ylim=(0, 1), xlabel="innovation index", ylabel="share of errors detected"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    style.legend_below(drawing, 2)
    classical = data[data["test"] == LNRT]
    lowest, highest = classical.iloc[0], classical.iloc[-1]
    gaps = {
        form: _shares(data[data["test"] == form]) - _shares(classical)
        for form in (PERCENTAGE, BOTH)
    }
    widest = gaps[BOTH][np.abs(gaps[BOTH]).argmax()]
    return Figure(
        "detection",
        drawing,
        data,
        f"""How often an error of {sizes[0]:g}σ to {sizes[-1]:g}σ lifts its reading's $|r^N|$ or
        $|CME^N|$ above {settings.threshold:g}, under proportional noise, with 95% bands. The
        formula is folded below.""",
        "Share of errors detected against the innovation index, for three tests and a formula.",
        digits=3,
        shows=f"""LNRT detects {lowest["detected"].value:.0%} of the errors at an index near
        {lowest["innovation"]:.2g}, and {highest["detected"].value:.0%} near
        {highest["innovation"]:.2g}. “{PERCENTAGE}” stays within
        {100 * np.abs(gaps[PERCENTAGE]).max():.1f} percentage points of it. With (18) it is up to
        {100 * abs(widest):.0f} points {"higher" if widest > 0 else "lower"}.""",
    )


def _shares(rows: pd.DataFrame) -> Vector:
    return np.array([each.value for each in rows["detected"]])


def smallest_errors(settings: Settings) -> pd.DataFrame:
    """Return the error that each meter reveals half of the time; infinite if it is critical."""
    system = chosen_system(settings)
    with np.errstate(divide="ignore"):
        sigmas = settings.threshold / visible_share(system.design.innovation)
    return pd.DataFrame(
        {
            "reading": system.labels,
            "innovation": system.design.innovation,
            "critical": system.design.critical,
            "smallest_sigmas": sigmas,
            "smallest_pu": sigmas * system.sigma,
        }
    )


def map_figure(settings: Settings, smallest: pd.DataFrame) -> Figure:
    from matplotlib import cm, colors

    edges = settings.threshold * COLOUR_STEPS
    shades = colors.ListedColormap(["#FFF7D6", "#FEDB85", "#FDA64F", "#EE6A4A", "#B86BC0"])
    scale = cm.ScalarMappable(colors.BoundaryNorm(edges, shades.N, extend="max"), shades)
    system, sizes = chosen_system(settings), np.minimum(smallest["smallest_sigmas"], 2 * edges[-1])
    drawing, panels = style.panels(2, 1, height=8.6)
    titles = {Kind.P: "Active power", Kind.Q: "Reactive power, and voltage (◆)"}
    for axes, (kind, title) in zip(panels, titles.items(), strict=True):
        _draw_meters(axes, system, kind, sizes.to_numpy(), scale)
        axes.set_title(title)
    label = "smallest error revealed (σ)"
    drawing.colorbar(scale, ax=panels, location="bottom", shrink=0.7, label=label, format="%.3g")
    return Figure(
        "smallest_error",
        drawing,
        smallest,
        "The error that each meter reveals half of the time, under proportional noise. A bus's "
        "colour stands for its injection meter, a square for a flow meter at that end.",
        "Two one-line diagrams, for active and reactive power, with each meter coloured by the "
        "smallest error that it can reveal.",
        digits=3,
        shows=_weak_meters(smallest),
    )


def _weak_meters(smallest: pd.DataFrame) -> str:
    checked = smallest[~smallest["critical"]]
    weakest = checked.round({"smallest_sigmas": 1}).nlargest(3, "smallest_sigmas")
    listed = ", ".join(
        f"{row.reading} ({row.smallest_sigmas:.0f}σ)" for row in weakest.itertuples()
    )
    critical = ", ".join(smallest.loc[smallest["critical"], "reading"])
    blind = f"Critical, and so blind to any error: {critical}." if critical else "None is critical."
    return f"""Half of the {len(smallest)} meters reveal an error of
    {np.median(smallest["smallest_sigmas"]):.1f}σ, and the largest errors, each in its meter's own
    σ, can hide in {listed}. {blind}"""


def _draw_meters(
    axes: "Axes", system: MeteredSystem, kind: Kind, sizes: Vector, scale: "ScalarMappable"
) -> None:
    from matplotlib.colors import to_hex

    network, meters = system.model.network, system.model.meters
    shades, sites = np.array([to_hex(c) for c in scale.to_rgba(sizes)]), meters.buses(network)
    at_bus = meters.place == Place.BUS
    fills = shades[at_bus & (meters.kind == kind)].tolist()
    branches = network.ends.tolist()
    positions = one_line_diagram(axes, network.n_buses, branches, fills=fills)
    area = 70 if network.n_buses <= 30 else 16
    marks: dict[str, Any] = {"s": area, "edgecolors": style.BLACK, "linewidths": 0.6, "zorder": 4}

    flow = ~at_bus & (meters.kind == kind)
    far = (network.from_bus + network.to_bus)[meters.index[flow]] - sites[flow]
    places = 0.66 * positions[sites[flow]] + 0.34 * positions[far]
    axes.scatter(places[:, 0], places[:, 1], c=shades[flow], marker="s", **marks)
    if kind == Kind.Q:
        voltage = meters.kind == Kind.V
        places = positions[sites[voltage]] + np.ptp(positions) * np.array([-0.03, 0.03])
        axes.scatter(places[:, 0], places[:, 1], c=shades[voltage], marker="D", **marks)


def claims(settings: Settings, trials: pd.DataFrame) -> list[Claim]:
    rows = select(trials, LNRT)
    found = (rows["statistic"] > settings.threshold).to_numpy()

    def gap(low: Vector, found: Vector) -> float:
        if low.all() or not low.any():
            return 0.0
        return float(found[low == 0].mean() - found[low == 1].mean())

    def hides(innovation: Vector) -> Evidence:
        measured = intervals.bootstrap(gap, innovation < 0.5, found)
        return Evidence(measured, measured.above(0.2))

    indices = rows["innovation"].to_numpy()
    evidence = hides(indices)
    return [
        Claim(
            id="low_index_hides",
            role="main",
            where="Abstract, Section IV",
            statement="Least squares hides part of every error, and where the innovation index is "
            "low, LNRT misses the error",
            published="LNRT tends to fail at a low index",
            quantity="drop in the share detected at an index below 0.5 against the rest",
            measured=evidence.measured,
            rule="the share of errors detected is lower by over 0.2 where $II < 0.5$",
            holds=evidence.holds,
            control=Control.of(
                "each error gets the index of another trial's meter", hides(np.roll(indices, 1))
            ),
            depends_on=(*DEPENDS_ON, "threshold", "error_sizes"),
            headline=True,
        )
    ]
