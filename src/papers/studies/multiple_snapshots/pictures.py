"""One draw, looked at closely: where its errors are, and what the program makes of them."""

import numpy as np
import pandas as pd

from papers.arrays import Matrix
from papers.grid import GridModel, Kind
from papers.grid.meters import Place
from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.lab.layout import MOST_BUSES_LABELLED
from papers.studies import networks
from papers.studies.multiple_snapshots import stages
from papers.studies.multiple_snapshots.draws import Draw

TINTS = ("#CFE6F5", "#FBE3B3", "#C4EBDD", "#F0D3E4", "#E3E3E3", "#E6E6B8")


def network(draw: Draw) -> Figure:
    grid, bad = draw.grid, draw.bad[:, 0]
    net, area = grid.model.network, np.zeros(grid.model.network.n_buses, dtype=int)
    for number, buses in enumerate(grid.areas):
        area[buses] = number
    drawing, axes = style.panels(height=5.2)
    fills = [TINTS[a % len(TINTS)] for a in area]
    at = one_line_diagram(axes, net.n_buses, net.ends.tolist(), fills=fills, labels=net.names)
    spots, small = _meter_spots(grid.model, at), net.n_buses <= MOST_BUSES_LABELLED
    scale, good = 1 if small else 30 / net.n_buses, grid.powers & ~bad
    axes.scatter(*spots[good].T, s=7 * scale, c=style.BLACK, zorder=4, label="good meter")
    cross = {"s": 38 * scale**0.5, "marker": "X", "color": style.VERMILION}
    axes.scatter(*spots[bad].T, zorder=5, label="bad meter", **cross)
    style.legend_below(drawing)
    listed = "; ".join(", ".join(net.names[bus] for bus in buses) for buses in grid.areas)
    tints = "Tints" if len(grid.areas) <= len(TINTS) else "Tints, which repeat,"
    areas = f"{tints} mark the {len(grid.areas)} areas{f', whose buses are {listed}' * small}."
    voltage = "Unlike in the paper, each island's reference bus also has a good voltage meter."
    seen_by = grid.sees.sum(axis=0)
    return Figure(
        "areas",
        drawing,
        pd.DataFrame({"bus": net.names, "area": area + 1, "meters": seen_by}),
        f"""The network {networks.title(grid.name)} and its meters, in pairs of P and Q, with the
        bad ones of one draw. {areas if len(grid.areas) > 1 else "It is all one area."}
        {"" if grid.powers.all() else voltage}""",
        "One-line diagram of the network, with its buses tinted by area and a mark for each meter.",
        shows=f"""There are {grid.model.m} meters for {grid.model.n} states, and {bad.sum()} of them
        {"is" if bad.sum() == 1 else "are"} bad. The voltage of bus {net.names[seen_by.argmax()]}
        enters {seen_by.max()} readings, and that of bus {net.names[seen_by.argmin()]} enters
        {seen_by.min()}, the fewest. A power of 1 pu is {net.base_mva:g} MW.""",
    )


def _meter_spots(model: GridModel, buses_at: Matrix) -> Matrix:
    """Put a flow's meters astride their branch, and a bus's own in the widest gap beside it."""
    net, meters = model.network, model.meters
    points, sites = buses_at @ [1, 1j], meters.buses(net)
    reach = 0.19 * np.median(np.abs(points[net.from_bus] - points[net.to_bus]))
    pairs = np.vstack([net.ends, net.ends[:, ::-1]])
    spots = []
    for bus, kind, place, index in zip(sites, meters.kind, meters.place, meters.index, strict=True):
        if place == Place.BUS:
            taken = np.sort(np.angle(points[pairs[pairs[:, 0] == bus, 1]] - points[bus]))
            taken = taken if len(taken) else np.zeros(1)  # An island of one bus.
            gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
            offset = 0.75 * np.exp(1j * (taken + gaps / 2)[gaps.round(9).argmax()])
        else:
            offset = 1.3 * np.exp(1j * np.angle(points[net.ends[index].sum() - bus] - points[bus]))
        aside = 0.16j * offset / abs(offset) * (1 if kind == Kind.P else -1)
        spots.append(points[bus] + reach * (offset + aside))
    return np.column_stack([np.real(spots), np.imag(spots)])


def error_matrix(draw: Draw, budget: float) -> Figure:
    (m, count), passed = draw.y.shape, stages.first(draw, budget).removed[:, 0]
    true = (draw.y - draw.honest) / draw.sigma
    found = stages.program(draw, budget).errors / draw.sigma
    drawing, panels = style.panels(3, 1, height=5.6, sharex=True, height_ratios=[1, 1, 1.7])
    reach, meters = np.abs(true).max(), np.arange(1, m + 1)
    shading = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "interpolation": "nearest"}
    for axes, errors, title in ((panels[0], true, "True"), (panels[1], found, "Estimated")):
        image = axes.imshow(
            errors.T, aspect="auto", extent=(0.5, m + 0.5, count + 0.5, 0.5), **shading
        )
        axes.set(title=f"{title} errors", ylabel="snapshot", yticks=sorted({1, count}))
        axes.grid(False)
    drawing.colorbar(image, ax=panels[:2], label="error (σ)")
    sizes = [np.sqrt((errors**2).mean(axis=1)) for errors in (true, found)]
    bad = draw.bad[:, 0]
    panels[2].vlines(
        meters, 0, sizes[1], color=style.look("row-sparse")["color"], label="estimated"
    )
    panels[2].plot(meters[bad], sizes[0][bad], linestyle="", label="true", **style.look("oracle"))
    panels[2].axhline(1, color=style.GREY, linestyle=":", label="threshold")
    panels[2].set(title="Size of each row", xlabel="meter", ylabel="row size (σ)")
    style.legend_below(drawing)
    rows, columns = np.nonzero((true != 0) | (found.round(1) != 0))
    data = pd.DataFrame({"meter": rows + 1, "snapshot": columns + 1})
    data["true"], data["estimated"] = true[rows, columns].round(1), found[rows, columns].round(1)
    return Figure(
        "error_matrix",
        drawing,
        data,
        "The gross errors of one draw and their estimate, turned so that a meter is a stripe.",
        "Heat maps of the true and the estimated error matrix, above the size of each meter's row.",
        shows=f"""The threshold is passed by {np.sum(passed & bad)} of the {bad.sum()} bad meters,
        and by {np.sum(passed & ~bad) or "none"} of the good ones. The estimated size is below the
        true one for {np.sum(sizes[1][bad] < sizes[0][bad])} of the bad meters.""",
    )
