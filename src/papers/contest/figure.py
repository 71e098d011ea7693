"""The picture of a comparison: each method's errors over the oracle's, scenario by scenario."""

import io
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.lab import doing_nothing, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATIOS = {"error_ratio": "median", "mean_ratio": "mean", "worst_tenth_ratio": "worst tenth"}
RATES = {"found": "bad readings flagged", "false_alarms": "good readings flagged"}
INCHES_PER_METHOD, LEAST_INCHES_PER_ROW = 0.075, 0.45
OWN_MARKERS = "*hdp8>"
# About so many fit in a line of the legend.
LEGEND_LETTERS = 85


def ratios_figure(table: pd.DataFrame) -> "Figure":
    """Draw ``Comparison.table``, and leave matplotlib's settings as they were."""
    import matplotlib

    with matplotlib.rc_context():
        drawing, panels, marks = _forest(table, RATIOS, sharex=True)
        for axes in panels:
            axes.set_xscale("log")
            axes.axvline(1, color=style.BLACK, linewidth=0.8, zorder=1)
        _mark_doing_nothing(
            panels[0], table.groupby(_rows(table)[0])["doing_nothing"].first(), marks
        )
        style.ratio_ticks(panels[0].xaxis)
        panels[1].set_xlabel("squared voltage error over the oracle's")
        drawing.set_dpi(matplotlib.rcParams["savefig.dpi"])
        # Without pyplot, a notebook would show its name alone.
        vars(drawing)["_repr_png_"] = partial(_png, drawing)
        return _with_legend(drawing, marks)


def _png(drawing: "Figure") -> bytes:
    drawing.savefig(picture := io.BytesIO(), format="png")
    return picture.getvalue()


def rates_figure(table: pd.DataFrame) -> "Figure":
    from matplotlib.ticker import PercentFormatter

    drawing, panels, marks = _forest(table, RATES, sharex=False)
    for axes in panels:
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return _with_legend(drawing, marks)


def _rows(table: pd.DataFrame) -> tuple[Any, Any]:
    """Return the figure's row for each of the table's, and their labels."""
    names = _plain(table["scenario"])
    if table["network"].nunique() > 1:
        names = _plain(table["network"]) + ":\n" + names
    return pd.factorize(names)


def _forest(
    table: pd.DataFrame, titles: dict[str, str], sharex: bool
) -> tuple["Figure", Any, dict[str, Any]]:
    """Give each column in ``titles`` a panel, and each method an interval in every row."""
    (row, labels), (place, methods) = _rows(table), pd.factorize(_plain(table["method"]))
    height = 1.7 + len(labels) * max(INCHES_PER_METHOD * len(methods), LEAST_INCHES_PER_ROW)
    drawing, panels = style.panels(1, len(titles), height, sharex=sharex, sharey=True)
    at, looks, marks = row + (place + 1) / (len(methods) + 1) - 0.5, _looks(list(methods)), {}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for number, method in enumerate(methods):
            own, look = place == number, looks[method]
            ends = (np.ma.masked_invalid(table[f"{column}_{end}"][own]) for end in ("low", "high"))
            axes.hlines(at[own], *ends, color=look["color"], linewidth=1.2)
            [marks[method]] = axes.plot(table[column][own], at[own], linestyle="", **look)
        axes.set(title=title, yticks=range(len(labels)), yticklabels=labels)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.grid(False, axis="y")
        for shaded in range(1, len(labels), 2):
            axes.axhspan(shaded - 0.5, shaded + 0.5, color="#F2F2F2", zorder=0)
    return drawing, panels, marks


def _with_legend(drawing: "Figure", marks: dict[str, Any]) -> "Figure":
    columns = int(np.clip(LEGEND_LETTERS // (max(map(len, marks)) + 5), 1, 5))
    legend = drawing.legend(
        marks.values(), ["-"] * len(marks), loc="outside lower center", ncols=columns
    )
    # Given directly, a label that begins with an underscore would be left out.
    for text, label in zip(legend.get_texts(), marks, strict=True):
        text.set_text(label)
    return drawing


def _mark_doing_nothing(axes: Any, ratios: pd.Series, marks: dict[str, Any]) -> None:
    """Give it in figures where a true scale would crush the methods together."""
    low, high = axes.get_xlim()
    if ratios.max() <= high * 3:
        edges = np.repeat(np.arange(len(ratios) + 1) - 0.5, 2)[1:-1]
        line = doing_nothing.line("flat start")
        [marks["flat start"]] = axes.plot(np.repeat(ratios.to_numpy(), 2), edges, **line)
        return
    axes.set_xlim(low, high)
    look = {"ha": "right", "va": "bottom", "fontsize": 8, "color": "#595959"}
    for row, ratio in enumerate(ratios):
        text = f"{'flat start: ' * (row == 0)}{float(f'{ratio:.2g}'):,.10g}"
        axes.text(0.99, row + 0.49, text, transform=axes.get_yaxis_transform(), **look)


def _looks(methods: list[str]) -> dict[str, dict[str, Any]]:
    """A method that the book knows keeps its look; the others get colours that are still free."""
    looks = {method: style.look(method) for method in methods if style.has_look(method)}
    taken = {look["color"] for look in looks.values()}
    free = [colour for colour in (style.BLACK, *style.SERIES) if colour not in taken]
    others = [method for method in methods if method not in looks]
    own = zip(others, cycle(free), cycle(OWN_MARKERS), strict=False)
    return looks | {method: {"color": colour, "marker": marker} for method, colour, marker in own}


def _plain(labels: pd.Series) -> pd.Series:
    """A label is the user's text, and no formula."""
    return labels.astype(str).str.replace("$", r"\$", regex=False)
