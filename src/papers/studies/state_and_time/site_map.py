"""Fig. 7: the network and its sensing sites."""

import pandas as pd

from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.studies.pmu_sites import Placement

# Light tones of the book's palette, so that the bus numbers stay legible.
SITE_COLOURS = ("#9CCBE8", "#F3B58A", "#8FD9C1", "#E8BFD6", "#F7DC94", "#BDB6E3", "#D3D39A")


def figure(placement: Placement) -> Figure:
    network = placement.case.network
    branches = network.ends.tolist()
    drawing, axes = style.panels(height=5.6)
    fills = [SITE_COLOURS[site] for site in placement.site]
    positions = one_line_diagram(axes, network.n_buses, branches, fills=fills)
    for site, colour in enumerate(SITE_COLOURS, start=1):
        axes.scatter([], [], s=90, c=colour, edgecolors=style.BLACK, label=f"site {site}")
    x, y = positions[placement.many].T
    ring = {"facecolors": "none", "edgecolors": style.BLACK, "linewidths": 1.8}
    axes.scatter(x, y, s=520, **ring)
    axes.scatter([], [], s=130, label="PMU in Fig. 8", **ring)
    style.legend_below(drawing, 4)
    data = pd.DataFrame(
        {
            "bus": network.names,
            "site": placement.site + 1,
            "pmu_fig8": placement.many,
            "pmu_fig9": placement.few,
        }
    )
    origin = "as in the paper" if network.n_buses == 30 else "chosen by bus number"
    caption = f"The network `{placement.case.name}` in seven sites, {origin}."
    crossing = sum(placement.site[a] != placement.site[b] for a, b in branches)
    shows = f"""Of the {network.n_buses} buses, {placement.many.sum()} have a PMU, and {crossing}
        lines join different sites. Site 1 defines the time, so {placement.site.max()} offsets are
        unknown."""
    alt = "One-line diagram with each bus coloured by its site, and a ring at each PMU."
    return Figure("fig7", drawing, data, caption, alt, shows=shows)
