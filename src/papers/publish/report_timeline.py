"""Lay out the report's picture of a series: what was suspect, and when."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis.results.history import Calendar, History

LABEL_WIDTH, PLOT_WIDTH, ROW_HEIGHT, LONGEST_LABEL = 270, 680, 20, 36
MOST_CORRECTIONS, MOST_METERS, TICKS = 8, 25, 4
# The least share of a bin's snapshots for each shade but the lightest.
SHADES = (0.25, 0.75)
UNITS = {"d": 86_400, "h": 3_600, "min": 60, "s": 1}


def timeline(
    calendar: Calendar, corrections: Sequence[Any], biases: Sequence[Any], suspects: pd.DataFrame
) -> dict[str, Any] | None:
    """Return a row for the first corrections, biases and suspects, or None without a series."""
    rows = [(f"{c.number}: {c.finding.title}", "correction", c.history) for c in corrections]
    rows = rows[:MOST_CORRECTIONS]
    meters = [
        (m.meter or m.quantity, "meter", m.history) for m in suspects[:MOST_METERS].itertuples()
    ]
    meters += [(f"bias: {c.finding.subject}", "bias", c.history) for c in biases[:MOST_CORRECTIONS]]
    rows += meters
    times, count = calendar.times, len(calendar.bins)
    if times is None or count < 2 or not rows:
        return None
    edges = LABEL_WIDTH + PLOT_WIDTH * np.append(0, np.cumsum(calendar.bin_sizes)) / count
    places = np.unique(np.linspace(0, count - 1, TICKS).round().astype(int)).tolist()
    return {
        "left": LABEL_WIDTH,
        "width": LABEL_WIDTH + PLOT_WIDTH + 2,
        "step": ROW_HEIGHT,
        "per_bin": int(calendar.bin_sizes.max()),
        "rows": [
            {
                "title": title,
                "label": _short(str(title)),
                "kind": kind,
                "bars": _bars(history, calendar, edges),
            }
            for title, kind, history in rows
        ],
        "ticks": [
            {
                "x": round(LABEL_WIDTH + PLOT_WIDTH * (k + 0.5) / count, 1),
                "label": _short(moment(times[k])),
            }
            for k in places
        ],
    }


def moment(time: Any) -> str:
    if isinstance(time, pd.Timestamp) and time == time.replace(
        second=0, microsecond=0, nanosecond=0
    ):
        return f"{time:%Y-%m-%d %H:%M %Z}".strip()
    return str(time)


def duration(seconds: float) -> str:
    """Write a time in its two largest units."""
    if seconds < UNITS["min"]:
        return f"{seconds:.3g} s"
    parts, rest = list[tuple[int, str]](), round(seconds)
    for unit, size in UNITS.items():
        count, rest = divmod(rest, size)
        parts += [(count, unit)] * bool(count or parts)
    return " ".join(f"{count} {unit}" for count, unit in parts[:2] if count)


def _bars(history: History, calendar: Calendar, edges: Any) -> list[tuple[float, float, int]]:
    """Return the left end, the width and the shade of each run of bins that look alike."""
    shares = np.array(history.bins) / calendar.bin_sizes
    shades, bars, first = (shares > 0) + np.searchsorted(SHADES, shares, "right"), [], 0
    for shade, run in groupby(shades.tolist()):
        last = first + len(list(run))
        bars += [(round(edges[first], 1), round(edges[last] - edges[first], 1), shade)] * (
            shade > 0
        )
        first = last
    return bars


def _short(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL else f"{label[: LONGEST_LABEL - 1]}…"
