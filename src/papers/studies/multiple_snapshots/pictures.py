"""One draw, looked at closely: where its errors are, and what the program makes of them."""

import numpy as np
import pandas as pd

from papers.arrays import Matrix
from papers.grid import GridModel, Kind
from papers.grid.meters import Place
from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import Scorer
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, Draw, System, system

TINTS = ("#CFE6F5", "#FBE3B3", "#C4EBDD", "#F0D3E4", "#E3E3E3", "#E6E6B8")


def network(run: Run[Settings]) -> Figure:
    grid = system(run.settings)
    net, area = grid.model.network, np.zeros(grid.model.network.n_buses, dtype=int)
    for number, buses in enumerate(grid.areas):
        area[buses] = number
    drawing, axes = style.panels(height=5.2)
    branches = net.ends.tolist()
    fills = [TINTS[a % len(TINTS)] for a in area]
    buses_at = one_line_diagram(axes, net.n_buses, branches, fills=fills)
    spots, bad = _meter_spots(grid.model, buses_at), _draw(run, grid).bad[:, 0]
    axes.scatter(*spots[~bad].T, s=7, color=style.BLACK, zorder=4, label="good meter")
    axes.scatter(
        *spots[bad].T, s=38, marker="X", color=style.VERMILION, zorder=5, label="bad meter"
    )
    style.legend_below(drawing)
    listed = "; ".join(", ".join(net.names[bus] for bus in buses) for buses in grid.areas)
    seen_by = grid.sees.sum(axis=0)
    return Figure(
        "areas",
        drawing,
        pd.DataFrame({"bus": net.names, "area": area + 1, "meters": seen_by}),
        f"""The network and its meters, in pairs of P and Q, with the bad ones of one draw. Tints
        mark the areas, whose buses are {listed}.""",
        "One-line diagram of the network, with its buses tinted by area and a mark for each meter.",
        shows=f"""There are {grid.model.m} meters for {grid.model.n} states, and
        {run.settings.areas * run.settings.errors_per_area} of them are bad. The voltage of bus
        {net.names[seen_by.argmax()]} enters {seen_by.max()} readings, and that of bus
        {net.names[seen_by.argmin()]} enters {seen_by.min()}, the fewest.""",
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
            gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
            offset = 0.75 * np.exp(1j * (taken + gaps / 2)[gaps.round(9).argmax()])
        else:
            offset = 1.3 * np.exp(1j * np.angle(points[net.ends[index].sum() - bus] - points[bus]))
        aside = 0.16j * offset / abs(offset) * (1 if kind == Kind.P else -1)
        spots.append(points[bus] + reach * (offset + aside))
    return np.column_stack([np.real(spots), np.imag(spots)])


def _draw(run: Run[Settings], grid: System) -> Draw:
    return grid.draw(run.rng("error matrix"), GAUSSIAN, run.settings.window)


def error_matrix(run: Run[Settings]) -> Figure:
    grid, window = system(run.settings), run.settings.window
    draw = _draw(run, grid)
    program = Scorer(grid, draw).program(range(window), run.settings.budget)
    sigma, (m, count) = run.settings.sigma, draw.y.shape
    true, found = (draw.y - draw.honest) / sigma, program.fit.errors / sigma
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
    hits = int(bad[program.suspects].sum())
    return Figure(
        "error_matrix",
        drawing,
        data,
        "The gross errors of one draw and their estimate, turned so that a meter is a stripe.",
        "Heat maps of the true and the estimated error matrix, above the size of each meter's row.",
        shows=f"""The threshold is passed by {hits} of the {bad.sum()} bad meters, and by
        {len(program.suspects) - hits or "none"} of the good ones. The estimated size is below the
        true one for {np.sum(sizes[1][bad] < sizes[0][bad])} of the bad meters.""",
    )
