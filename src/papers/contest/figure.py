"""The picture of a comparison: each method's errors over the oracle's, scenario by scenario."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.lab import doing_nothing, style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {"error_ratio": "median", "mean_ratio": "mean", "worst_tenth_ratio": "worst tenth"}
INCHES_PER_METHOD, LEAST_INCHES_PER_ROW = 0.075, 0.45
OWN_MARKERS = "*hdp8>"


def ratios_figure(table: pd.DataFrame) -> "Figure":
    """Draw ``Comparison.table``, and leave matplotlib's settings as they were."""
    import matplotlib

    # A label is the user's text, and no formula.
    with matplotlib.rc_context():
        return _drawn(table.assign(**{key: _plain(table[key]) for key in table.columns[:3]}))


def _drawn(table: pd.DataFrame) -> "Figure":
    names = table["scenario"]
    if table["network"].nunique() > 1:
        names = table["network"] + ":\n" + names
    row, labels = pd.factorize(names)
    methods = list(table["method"].unique())
    height = 1.7 + len(labels) * max(INCHES_PER_METHOD * len(methods), LEAST_INCHES_PER_ROW)
    drawing, panels = style.panels(1, len(TITLES), height, sharex=True, sharey=True)
    looks, marks = _looks(methods), {}
    for axes, (column, title) in zip(panels, TITLES.items(), strict=True):
        for place, method in enumerate(methods):
            own = (table["method"] == method).to_numpy()
            at = row[own] + (place + 1) / (len(methods) + 1) - 0.5
            ends = (np.ma.masked_invalid(table[f"{column}_{end}"][own]) for end in ("low", "high"))
            axes.hlines(at, *ends, color=looks[method]["color"], linewidth=1.2)
            [marks[method]] = axes.plot(table[column][own], at, linestyle="", **looks[method])
        axes.set(title=title, xscale="log", yticks=range(len(labels)), yticklabels=labels)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.axvline(1, color=style.BLACK, linewidth=0.8, zorder=1)
        axes.grid(False, axis="y")
        for shaded in range(1, len(labels), 2):
            axes.axhspan(shaded - 0.5, shaded + 0.5, color="#F2F2F2", zorder=0)
    _mark_doing_nothing(panels[0], table.groupby(row)["doing_nothing"].first(), marks)
    style.ratio_ticks(panels[0].xaxis)
    panels[1].set_xlabel("squared voltage error over the oracle's")
    legend = drawing.legend(
        marks.values(), [""] * len(marks), loc="outside lower center", ncols=min(len(marks), 4)
    )
    # Given directly, a label that begins with an underscore would be left out.
    for text, label in zip(legend.get_texts(), marks, strict=True):
        text.set_text(label)
    return drawing


def _mark_doing_nothing(axes: Any, ratios: pd.Series, marks: dict[str, Any]) -> None:
    line = doing_nothing.line("flat start")
    edges = np.repeat(np.arange(len(ratios) + 1) - 0.5, 2)[1:-1]
    [marks["flat start"]] = axes.plot(np.repeat(ratios.to_numpy(), 2), edges, **line)


def _looks(methods: list[str]) -> dict[str, dict[str, Any]]:
    """A method that the book knows keeps its look; the others get colours that are still free."""
    looks = {method: style.look(method) for method in methods if style.has_look(method)}
    taken = {look["color"] for look in looks.values()}
    free = [colour for colour in (style.BLACK, *style.SERIES) if colour not in taken]
    for k, method in enumerate(method for method in methods if method not in looks.copy()):
        marker = OWN_MARKERS[k % len(OWN_MARKERS)]
        looks[method] = {"color": (free or style.SERIES)[k % (len(free) or 1)], "marker": marker}
    return looks


def _plain(labels: pd.Series) -> pd.Series:
    return labels.astype(str).str.replace("$", r"\$", regex=False)
