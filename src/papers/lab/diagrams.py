"""One-line diagrams."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from papers.arrays import Matrix
from papers.lab.layout import MOST_BUSES_LABELLED, Branches, bus_positions
from papers.lab.style import BLACK, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def one_line_diagram(
    axes: "Axes",
    buses: int,
    branches: Branches,
    *,
    transformers: Branches = (),
    generators: Collection[int] = (),
    fills: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
) -> Matrix:
    """Draw a network, and return its buses' positions for further marks.

    Buses count from 0 and are labelled from 1. ``transformers`` are among ``branches``.
    """
    positions = bus_positions(buses, branches)
    ends = positions[np.array(branches, dtype=int).reshape(-1, 2)]
    strokes = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*strokes.T, color=GREY, linewidth=1.1, zorder=1)
    labelled = buses <= MOST_BUSES_LABELLED
    size = 290 if labelled else max(4000 / buses, 2)
    if len(transformers):
        start, end = positions[np.array(transformers)].transpose(1, 0, 2)
        along = (end - start) / np.linalg.norm(end - start, axis=1, keepdims=True)
        shift = 0.007 * np.ptp(positions) * along
        coils = np.concatenate([(start + end) / 2 - shift, (start + end) / 2 + shift])
        x, y = coils.T
        axes.scatter(x, y, s=size / 3, facecolors="none", edgecolors=BLACK, linewidths=0.9)
    faces = np.array(["white"] * buses if fills is None else fills)
    generating = np.isin(np.arange(buses), list(generators))
    for chosen, marker in ((~generating, "o"), (generating, "s")):
        if chosen.any():
            x, y = positions[chosen].T
            axes.scatter(x, y, s=size, c=faces[chosen], marker=marker, edgecolors=BLACK, zorder=3)
    if labelled:
        for bus, (x, y) in enumerate(positions):
            text = str(bus + 1) if labels is None else labels[bus]
            axes.text(x, y, text, ha="center", va="center_baseline", fontsize=9, parse_math=False)
    axes.set_aspect("equal")
    axes.margins(0.06)
    axes.set_axis_off()
    return positions
