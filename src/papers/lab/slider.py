"""A picture with a frame for each value of one parameter, drawn by Plotly with no kernel."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from papers.lab import style
from papers.lab.digits import rounded
from papers.lab.exhibits import display_picture
from papers.lab.markdown import one_line

PLOTLY = "application/vnd.plotly.v1+json"
PANEL_PIXELS = 200  # Two panels and the control fit a phone's screen.
GRID_COLOUR = "#E6E6E6"

Kind = Literal["line", "dashed", "points", "rings", "bars"]


class Trace(NamedTuple):
    """One curve of a frame. ``x`` may hold short texts, and ``panel`` counts from the top."""

    label: str
    x: ArrayLike
    y: ArrayLike
    kind: Kind = "line"
    colour: str = style.BLUE
    panel: int = 0


class Frame(NamedTuple):
    """The picture at one value of the parameter, and a sentence of plain text about it."""

    value: float
    traces: Sequence[Trace]
    reading: str


class Panel(NamedTuple):
    """A pair of axes. They hold every frame's points, unless ``y_range`` says otherwise."""

    x_label: str
    y_label: str
    log_y: bool = False
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True, repr=False)
class Slider:
    """Frames that the reader steps through, from ``frames[start]``. The rest is as in a Figure."""

    name: str
    parameter: str
    frames: Sequence[Frame]
    panels: Sequence[Panel]
    caption: str
    alt: str
    shows: str
    start: int = 0
    unit: str = ""
    digits: int = 4

    def __post_init__(self) -> None:
        if len(self.frames) < 2 or self.start not in range(len(self.frames)):
            raise ValueError(f"slider {self.name} needs two frames or more, and to start at one")
        looks = [
            [(each.label, each.kind, each.colour, each.panel) for each in frame.traces]
            for frame in self.frames
        ]
        if any(look != looks[0] for look in looks):
            raise ValueError(f"slider {self.name} needs the same traces in every frame")
        if {trace.panel for trace in self.frames[0].traces} != set(range(len(self.panels))):
            raise ValueError(f"slider {self.name} needs a panel for each trace, and none empty")

    @property
    def data(self) -> pd.DataFrame:
        """The numbers drawn, a row for each point of each frame."""
        rows = [
            (frame.value, trace.panel, trace.label, x, y)
            for frame in self.frames
            for trace in frame.traces
            for x, y in zip(np.ravel(trace.x).tolist(), np.ravel(trace.y).tolist(), strict=True)
        ]
        return pd.DataFrame(rows, columns=["frame", "panel", "trace", "x", "y"])

    def plotly(self) -> dict[str, Any]:
        """Return the figure with Plotly's own slider, which the book's pages replace."""
        steps = [self._step(frame) for frame in self.frames]
        points, words = steps[self.start]["args"]
        traces = self.frames[0].traces
        labels = [trace.label for trace in traces]
        data = [
            {**_marks(trace), "x": x, "y": y, "showlegend": labels.index(trace.label) == number}
            for number, (trace, x, y) in enumerate(
                zip(traces, points["x"], points["y"], strict=True)
            )
        ]
        current = {"prefix": f"{self.parameter}: "}
        layout = {
            **self._axes(),
            "title": {"text": words["title.text"], "font": {"size": 14}},
            "sliders": [
                {"active": self.start, "steps": steps, "currentvalue": current, "pad": {"t": 50}}
            ],
            "meta": {"readings": [one_line(frame.reading) for frame in self.frames]},
            "height": 310 + PANEL_PIXELS * len(self.panels),
            "font": {"size": 13},
            "dragmode": False,  # A finger on the picture scrolls the page.
        }
        return {"data": data, "layout": layout, "config": {"displayModeBar": False}}

    def __repr__(self) -> str:
        readings = "\n".join(f"{self._at(f)}: {one_line(f.reading)}" for f in self.frames)
        # nbval compares the points too, as part of the Plotly figure.
        return f"Slider {self.name}: {one_line(self.alt)}\n{readings}"

    def _ipython_display_(self) -> None:
        bundle = {PLOTLY: self.plotly(), "text/plain": repr(self)}
        display_picture(self, bundle, kind="slider", parameter=self.parameter)

    def _at(self, frame: Frame) -> str:
        return f"{rounded(frame.value, 3)} {self.unit}".strip()

    def _step(self, frame: Frame) -> dict[str, Any]:
        # A blank point keeps an empty trace in the legend, so that the picture does not jump.
        points = {
            "x": [_plain(trace.x, self.digits) or [None] for trace in frame.traces],
            "y": [_plain(trace.y, self.digits) or [None] for trace in frame.traces],
        }
        words = {"title.text": "<br>".join(textwrap.wrap(one_line(frame.reading), 80))}
        return {"label": self._at(frame), "method": "update", "args": [points, words]}

    def _axes(self) -> dict[str, Any]:
        axes: dict[str, Any] = {}
        data, count = self.data, len(self.panels)
        gap = 0.2 * (count > 1)
        share = (1 + gap) / count
        for number, panel in enumerate(self.panels):
            points, suffix = data[data["panel"] == number], _suffix(number)
            kinds = {trace.kind for trace in self.frames[0].traces if trace.panel == number}
            top = 1 - number * share
            axes[f"xaxis{suffix}"] = {
                **_axis(panel.x_label, f"y{suffix}"),
                **_across(points["x"], bars="bars" in kinds),
            }
            axes[f"yaxis{suffix}"] = {
                **_axis(panel.y_label, f"x{suffix}"),
                **_upward(panel, points["y"].to_numpy(float), bars="bars" in kinds),
                "domain": [round(max(top - share + gap, 0), 3), round(top, 3)],
            }
        return axes


def _marks(trace: Trace) -> dict[str, Any]:
    colour, suffix = trace.colour, _suffix(trace.panel)
    ring = {"color": colour, "size": 14, "symbol": "circle-open", "line": {"width": 2}}
    looks: dict[Kind, dict[str, Any]] = {
        "line": {"mode": "lines", "line": {"color": colour, "width": 2.5}},
        "dashed": {"mode": "lines", "line": {"color": colour, "width": 1.5, "dash": "dash"}},
        "points": {"mode": "markers", "marker": {"color": colour, "size": 8}},
        "rings": {"mode": "markers", "marker": ring},
        "bars": {"type": "bar", "marker": {"color": colour}},
    }
    place = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
    return {"name": trace.label, "legendgroup": trace.label, **place, **looks[trace.kind]}


def _axis(label: str, anchor: str) -> dict[str, Any]:
    return {
        "title": {"text": label, "standoff": 6},
        "anchor": anchor,
        "fixedrange": True,
        "automargin": True,
        "gridcolor": GRID_COLOUR,
        "zerolinecolor": "#BBBBBB",
    }


def _across(x: pd.Series, bars: bool) -> dict[str, Any]:
    places = x.drop_duplicates().tolist()
    if isinstance(places[0], str):
        order = {"categoryorder": "array", "categoryarray": places}
        return {"type": "category", **order, "range": [-0.5, len(places) - 0.5]}
    low, high = _padded(np.array(places, dtype=float))
    half_a_bar = (high - low) / max(len(places) - 1, 1) / 2 * bars
    return {"range": _plain([low - half_a_bar, high + half_a_bar], 5)}


def _upward(panel: Panel, y: np.ndarray, bars: bool) -> dict[str, Any]:
    if not panel.log_y:
        return {"range": _plain(panel.y_range or _padded(np.r_[y, 0] if bars else y), 5)}
    decades = np.log10(panel.y_range) if panel.y_range else _padded(np.log10(y[y > 0]))
    ticks = {"dtick": 1 if np.ptp(decades) > 2.5 else "D2", "minorloglabels": "complete"}
    return {"type": "log", "range": _plain(decades, 5), "tickformat": "~g", **ticks}


def _padded(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    room = 0.05 * (np.ptp(finite) or 1)
    return finite.min() - room, finite.max() + room


def _plain(values: ArrayLike, digits: int) -> list[Any]:
    """Return what JSON can hold, with only the digits that hold on another machine."""
    items = np.ravel(values)
    if items.dtype.kind in "OU":
        return [str(item) for item in items]
    return [float(rounded(item, digits)) if np.isfinite(item) else None for item in items.tolist()]


def _suffix(panel: int) -> str:
    return str(panel + 1) if panel else ""
