"""The book's one figure style."""

import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.lab.exhibits import flattened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# The colour-blind-safe palette of Okabe and Ito, with three darker tones.
BLACK, GREY, ORANGE, SKY, GREEN = "#000000", "#7F7F7F", "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PINK, INDIGO, WINE = "#0072B2", "#D55E00", "#CC79A7", "#332288", "#882255"
OLIVE = "#8A8A2E"

# Colour and marker of each method. The clock methods never share a panel with their colour twins.
_LOOKS = {
    "wls": (ORANGE, "s"),
    "lnr": (SKY, "v"),
    "lav": (GREEN, "^"),
    "mixed": (BLUE, "o"),
    "lnet": (PINK, "D"),
    "row-sparse": (INDIGO, "P"),
    "robust": (VERMILION, "X"),
    "pandapower": (OLIVE, "<"),
    "gm": (WINE, ">"),
    "lts": (GREY, "d"),
    "oracle": (BLACK, "*"),
    "bound": (GREY, ""),
    "ao": (BLUE, "h"),
    "g-ao": (GREEN, "p"),
    "ggn-ao": (INDIGO, "d"),
    "variable-projection": (PINK, ">"),
    "taylor": (SKY, "<"),
    "interpolation": (OLIVE, "s"),
    "joint": (WINE, "o"),
}
# For curves that are not methods: noise levels, buses, meter sets.
SERIES = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, INDIGO, OLIVE)
WIDTH_INCHES = 6.8

_RC: dict[Any, Any] = {
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "image.cmap": "cividis",
    "savefig.dpi": 150,
    # An opaque ground keeps the figure legible on a dark page.
    "savefig.facecolor": "white",
}


def panels(
    rows: int = 1, columns: int = 1, height: float | None = None, **options: Any
) -> tuple["Figure", Any]:
    """Return a page-wide figure and its axes, as ``pyplot.subplots`` would."""
    import matplotlib  # Worker processes import this module, but draw nothing.
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    matplotlib.rcParams.update(_RC)
    matplotlib.rc("axes", prop_cycle=cycler(color=SERIES))
    figure = Figure((WIDTH_INCHES, height or 1.2 + 2.5 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def look(method: str) -> dict[str, Any]:
    """Return the plotting options that mark ``method`` throughout the book."""
    # A method with no look of its own gets one by its name, so it is the same in every figure.
    colour, marker = _LOOKS.get(method) or (SERIES[zlib.crc32(method.encode()) % len(SERIES)], "+")
    return {"color": colour, "marker": marker}


def has_look(method: str) -> bool:
    return method in _LOOKS


def curve(axes: "Axes", data: pd.DataFrame, x: str, y: str, **options: Any) -> None:
    """Draw column ``y`` against ``x``, with a band where it holds intervals."""
    numbers = flattened(data[[x, y]])
    (line,) = axes.plot(numbers[x], numbers[y], **options)
    if f"{y}_low" in numbers:
        low, high = (np.ma.masked_invalid(numbers[f"{y}_{end}"]) for end in ("low", "high"))
        axes.fill_between(numbers[x], low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def plain_log_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis of a decade or two at 1, 2 and 5, in plain numbers."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def ratio_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis of ratios at a few powers of ten, as 1, 100 and 10k."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.LogLocator(numticks=5))
    axis.set_major_formatter(lambda x, _: ticker.EngFormatter(sep="")(x) if x >= 1 else f"{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def legend_below(figure: "Figure", columns: int = 3) -> None:
    """Give all panels one legend, where it hides no data."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
