"""One draw, looked at closely: where its errors are, and what the program makes of them."""

import numpy as np
import pandas as pd

from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import Scorer
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, system

TINTS = ("#CFE6F5", "#FBE3B3", "#C4EBDD", "#F0D3E4", "#E3E3E3", "#E6E6B8")


def network(run: Run[Settings]) -> Figure:
    grid = system(run.settings)
    net, area = grid.model.network, np.zeros(grid.model.network.n_buses, dtype=int)
    for number, buses in enumerate(grid.areas):
        area[buses] = number
    drawing, axes = style.panels(height=4.2)
    branches = net.ends.tolist()
    one_line_diagram(axes, net.n_buses, branches, fills=[TINTS[a % len(TINTS)] for a in area])
    listed = "; ".join(", ".join(net.names[bus] for bus in buses) for buses in grid.areas)
    seen_by = grid.sees.sum(axis=0)
    return Figure(
        "areas",
        drawing,
        pd.DataFrame({"bus": net.names, "area": area + 1, "meters": seen_by}),
        f"The network, tinted by area. The areas' buses are {listed}.",
        "One-line diagram of the network, with its buses tinted by area.",
        shows=f"""There are {grid.model.m} meters for {grid.model.n} states, and
        {run.settings.areas * run.settings.errors_per_area} of them are bad. The voltage of bus
        {net.names[seen_by.argmax()]} enters {seen_by.max()} readings, and that of bus
        {net.names[seen_by.argmin()]} enters {seen_by.min()}, the fewest.""",
    )


def error_matrix(run: Run[Settings]) -> Figure:
    grid, window = system(run.settings), run.settings.window
    draw = grid.draw(run.rng("error matrix"), GAUSSIAN, window)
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
