"""Figs. 1 and 5: block diagrams of the sampling and of the retiming."""

from itertools import pairwise

import pandas as pd

from papers.lab import style
from papers.lab.exhibits import Figure
from papers.studies.state_and_time.results import plural
from papers.studies.state_and_time.settings import Settings

# A block is its text, and its place on the page.
Block = tuple[str, float, float]


def _drawn(
    name: str, chains: list[list[Block]], height: float, caption: str, alt: str, shows: str
) -> Figure:
    """Draw each chain of blocks with arrows; chains may share blocks."""
    drawing, axes = style.panels(height=height)
    frame = {"boxstyle": "round,pad=0.4", "facecolor": "#EAF3FA", "edgecolor": style.BLUE}
    blocks = dict.fromkeys(block for chain in chains for block in chain)
    texts = {
        (text, x, y): axes.text(x, y, text, ha="center", va="center", fontsize=10, bbox=frame)
        for text, x, y in blocks
    }
    links = list(dict.fromkeys(link for chain in chains for link in pairwise(chain)))
    for start, end in links:
        ends = {"patchA": texts[start].get_bbox_patch(), "patchB": texts[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": style.BLACK, **ends}
        axes.annotate("", end[1:], start[1:], arrowprops=arrow)
    heights = [y for _, _, y in blocks]
    axes.set(xlim=(-0.6, 10.7), ylim=(min(heights) - 0.6, max(heights) + 0.6))
    axes.set_axis_off()
    edges = [[" ".join(block[0].split()) for block in link] for link in links]
    return Figure(
        name, drawing, pd.DataFrame(edges, columns=["from", "to"]), caption, alt, shows=shows
    )


def sampling(sensors: int) -> Figure:
    source, sink = ("state\n$x(t)$", 0.0, 0.0), ("joint fit:\n$\\hat x[t]$, $\\hat b_p$", 9.9, 0.0)
    chains = [
        [
            source,
            (f"sensor\n$h_{p}$", 1.8, y),
            (f"low-pass\nfilter {p}", 3.7, y),
            (f"sample at\n$iA_{p} - b_{p}$", 5.8, y),
            (f"add noise\n$v_{p}$", 7.9, y),
            sink,
        ]
        for p, y in (("1", 1.0), ("2", 0.0), ("P", -1.0))
    ]
    caption = """From the state to the fit, drawn from the paper's text. For a linear sensor,
        $h_p(x) = H_p x$, and the filter changes nothing."""
    alt = "Block diagram: P chains of sensor, filter, sampler and noise feed one fit."
    shows = f"""Each sensor samples the same state by its own clock, and perhaps at its own rate.
        The chains meet only in the fit; this run has $P = {sensors}$ of them."""
    return _drawn("fig1", chains, 2.9, caption, alt, shows)


def retiming(s: Settings) -> Figure:
    offsets = ("offsets $\\hat b_p$ from\nan earlier frame", 2.6, 0.0)
    merged, chains = ("interleave:\n$\\hat x[t]$", 9.8, 0.0), []
    for slot, y, half, instants in ((1, 1.2, "first", "odd"), (2, -1.2, "second", "even")):
        delay = (f"delay by\n${slot} - \\hat b_p$", 2.6, y)
        chains += [
            [
                (f"{half} half\nof sensors", 0.3, y),
                delay,
                ("sample at\n$2i - b_p$", 4.9, y),
                (f"least squares:\n{instants} instants", 7.5, y),
                merged,
            ],
            [offsets, delay],
        ]
    caption = "Retiming for $A = 2$, drawn from the paper's text."
    alt = "Block diagram: two groups of sensors are delayed, sampled, fitted and interleaved."
    readings = s.sensors // s.factor * s.readings
    alone = "enough" if readings >= s.states else "too few"
    shows = f"""The groups take turns. This run has {plural(s.factor, "group")}. The smallest has
        {plural(readings, "reading")} for $n = {s.states}$ unknowns, which is {alone} to solve its
        instants alone."""
    return _drawn("fig5", chains, 3.1, caption, alt, shows)
