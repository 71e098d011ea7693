"""Figs. 7 and 9: the network with its sites, and one run of Algorithm 2 on it."""

from itertools import cycle

import numpy as np
import pandas as pd

from papers.lab import doing_nothing, style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.lab.layout import MOST_BUSES_LABELLED
from papers.studies import networks
from papers.studies.pmu_sites import Placement
from papers.studies.state_and_time.results import PMU, SCADA, UNIDENTIFIABLE, Transient, plural
from papers.studies.wording import joined

# Light tones of the book's palette, so that the bus numbers stay legible.
SITE_COLOURS = ("#9CCBE8", "#F3B58A", "#8FD9C1", "#E8BFD6", "#F7DC94", "#BDB6E3", "#D3D39A")
CLOCK_LOOKS = {
    PMU: (style.BLACK, "-"),
    SCADA: (style.WINE, "-"),
    UNIDENTIFIABLE: (style.WINE, "--"),
}
MOST_BUSES_SHOWN, POINTS = 6, 25


def site_figure(placement: Placement) -> Figure:
    network, site, sites = placement.case.network, placement.site, placement.site.max() + 1
    drawing, axes = style.panels(height=5.6)
    fills = [SITE_COLOURS[each % len(SITE_COLOURS)] for each in site]
    ends = network.ends.tolist()
    places = one_line_diagram(axes, network.n_buses, ends, fills=fills, labels=network.names)
    for first, colour in enumerate(SITE_COLOURS[:sites], start=1):
        same = [str(each) for each in range(first, sites + 1, len(SITE_COLOURS))]
        label = f"site {', '.join(same[:2])}{', ...' * (len(same) > 2)}"
        axes.scatter([], [], s=90, c=colour, edgecolors=style.BLACK, label=label)
    ring = {"facecolors": "none", "edgecolors": style.BLACK}
    size = 520 if network.n_buses <= MOST_BUSES_LABELLED else 12000 / network.n_buses
    axes.scatter(*places[placement.many].T, s=size, linewidths=size**0.5 / 12.7, **ring)
    axes.scatter([], [], s=130, linewidths=1.8, label="PMU in Fig. 8", **ring)
    style.legend_below(drawing, 4)
    data = {"bus": network.names, "site": site + 1}
    data |= {"pmu_fig8": placement.many, "pmu_fig9": placement.few}
    papers = [
        word for part, word in (("site", "sites"), ("many", "PMUs")) if part in placement.printed
    ]
    origin = f"The {joined(papers)} are the paper's." * bool(papers)
    timed, crossing = np.unique(site[placement.many]) + 1, np.diff(site[network.ends]) != 0
    return Figure(
        "fig7",
        drawing,
        pd.DataFrame(data),
        f"""The network {networks.title(placement.case.name)} in {plural(sites, "site")}.
        {origin or "The placement is not the paper's."}""",
        "One-line diagram with each bus coloured by its site, and a ring at each PMU.",
        shows=f"""There are PMUs at {placement.many.sum()} of the {network.n_buses} buses, and
        {plural(crossing.sum(), "line joins", "lines join")} different sites. Site {timed[0]}
        defines the time, so {plural(len(timed) - 1, "offset is", "offsets are")} unknown.""",
    )


def transient_figure(fit: Transient, damping: float) -> Figure:
    """Draw the first method's buses and clocks, and the median bus of each other method."""
    first, *others = fit.rows["method"].unique()
    buses = fit.unseen if len(fit.unseen) else np.arange(len(fit.placement.site))
    errors = {method: fit.errors(method, "bus")[:, buses] for method in (first, *others)}
    clocks, groups = fit.errors(first, "clock"), {k: p for k, p in fit.clocks().items() if p}
    names = [f"bus {number}" for number in fit.numbers(buses[:MOST_BUSES_SHOWN])]
    series = dict(zip(names, errors[first].T, strict=False))
    medians = {f"median bus, {method}": np.median(errors[method], axis=1) for method in others}
    series |= medians | {name: np.median(clocks[:, p], axis=1) for name, p in groups.items()}
    start, most = errors[first][0], fit.rows["iteration"].max()
    nothing = {False: start.mean(), True: np.median(clocks[0, 1:])}
    data = pd.DataFrame(
        {
            "curve": name,
            "iteration": i,
            "error": values[i],
            "doing_nothing": nothing[name in groups],
        }
        for name, values in series.items()
        for i in np.unique(np.geomspace(1, len(values) - 1, POINTS).round().astype(int))
    )
    loose = {f"bus {number}" for number in fit.numbers(fit.fisher.undetermined_states)}
    looks = {n: (c, "--" if n in loose else "-") for n, c in zip(names, style.SERIES, strict=False)}
    greys = [(style.GREY, line) for line in ("-", "-.", "--")]
    looks |= CLOCK_LOOKS | dict(zip(medians, cycle(greys)))
    drawing, (left, right) = style.panels(1, 2, height=4.9)
    for name, curve in data.groupby("curve", sort=False):
        colour, line = looks[name]
        (right if name in groups else left).loglog(
            curve["iteration"], curve["error"], line + "o" * (len(curve) == 1), c=colour, label=name
        )
    for axes, level in zip((left, right), nothing.values(), strict=True):
        axes.axhline(level, **doing_nothing.line("keeping the start"))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    left.set(xlabel="iteration", ylabel="squared voltage error (pu²)")
    right.set(xlabel="iteration", ylabel="median of (offset error / range)²")
    style.legend_below(drawing, 3)

    sensors, units = fit.scene.sensors, len(fit.scene.sensors) - fit.first_scada
    pmus, lost = fit.placement.few.sum(), len(groups.get(UNIDENTIFIABLE, []))
    which = "that no PMU sees" if len(fit.unseen) else "of the network, which the PMUs all see"
    part = f"the first {len(names)} of " * (len(names) < len(buses))
    shared = "The first PMUs of all islands share one clock." * bool(pmus > fit.first_scada)
    rest = [
        f"With {method}, their median ends "
        f"{'worse' if np.median(errors[method][-1]) > start.mean() else 'no worse'} than "
        "doing nothing."
        for method in others
    ]
    rest += [
        f"With {method}, the fit stops after {plural(len(each) - 1, 'iteration')}."
        for method, each in errors.items()
        if len(each) <= most
    ]
    return Figure(
        "fig9",
        drawing,
        data,
        f"""One run of GGN-AO at a centre, with $\\mu = {damping:g}$ and $P = {len(sensors)}$
        clocks: {plural(pmus, "PMU")} and {units} SCADA units. {shared} Left: {part}the
        {plural(len(buses), "bus", "buses")} {which}. All but grey curves have {first}. Right: the
        clocks; dotted is the median of all at the start. "Range" is the width of the interval known
        to hold an offset: {1e3 * np.ptp(sensors[0].offset_range):g} ms for a PMU and
        {np.ptp(sensors[-1].offset_range):g} s for SCADA.""",
        "Voltage errors at some buses, and offset errors, against iteration on log axes.",
        digits=2,
        shows=f"""With {first}, the error ends worse than doing nothing at
        {np.sum(errors[first][-1] > start) or "none"} of the {plural(len(buses), "bus", "buses")}.
        {" ".join(rest)} The readings determine {units - lost or "none"} of the {units} SCADA
        clocks.""",
    )
