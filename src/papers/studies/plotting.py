"""Curves from a tidy table, for any number of methods."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from papers.lab import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Looks = Mapping[Any, Mapping[str, Any]]


def looks(methods: Iterable[Hashable], standing_for: Mapping[Any, str] | None = None) -> Looks:
    """Give each method the book's colour and marker, or ones that no other among them has.

    ``standing_for`` maps a method's name in the table to the one that ``style.look`` knows.
    """
    known = {name: (standing_for or {}).get(name, str(name)) for name in methods}
    given = {name: style.look(alias) for name, alias in known.items() if style.has_look(alias)}
    taken = {look["color"] for look in given.values()}
    colours = cycle([colour for colour in style.SERIES if colour not in taken] or style.SERIES)
    markers = cycle("DvPX<>h")
    return {
        name: given.get(name) or {"color": next(colours), "marker": next(markers)} for name in known
    }


def curves(
    axes: "Axes",
    data: pd.DataFrame,
    x: str,
    y: str,
    chosen: Looks | None = None,
    by: str = "method",
    **labels: Any,
) -> None:
    """Draw ``y`` against ``x`` for each value of ``by``; ``labels`` go to ``axes.set``."""
    chosen = chosen or looks(data[by])
    for name, rows in data.groupby(by, sort=False):
        style.curve(axes, rows, x, y, label=str(name), **chosen[name])
    axes.set(**labels)
