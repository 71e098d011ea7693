"""Write an estimate as three tables and one self-contained page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.results.estimate import PLACE_COLUMNS, first_snapshot
from papers.diagnosis.results.gaps import GAPS
from papers.diagnosis.results.suspects import suspects
from papers.estimators.methods import METHODS
from papers.files.tables import write_csv
from papers.lab import environment
from papers.lab.digits import rounded
from papers.lab.layout import MOST_BUSES_LABELLED, bus_positions, joined_buses

FILES = ("buses.csv", "branches.csv", "measurements.csv", "report.html")
# Written only if they have rows.
GAP_FILES = ("meters_to_add.csv", "pseudo_measurements.csv")
MAP_WIDTH, MAP_MARGIN = 900, 30
# The page stays quick to open; the tables beside it hold everything.
MOST_ROWS = 5000


def write_results(result: Estimate, folder: Path, network: str, notes: Sequence[str]) -> None:
    """Write ``FILES`` into ``folder``; ``notes`` are the warnings about the input."""
    buses, branches, measurements, report = (folder / name for name in FILES)
    timed = len(result.times) > 0
    write_csv(result.buses.reset_index(names=["time", "bus"] if timed else "bus"), buses)
    write_csv(result.branches.reset_index("time") if timed else result.branches, branches)
    label = result.measurements.index.name or "index"
    write_csv(result.measurements.reset_index(names=label), measurements)
    for name, table in zip(
        GAP_FILES, (result.meters_to_add, result.pseudo_measurements), strict=True
    ):
        if len(table):
            write_csv(table, folder / name)
    report.write_text(_page(result, Path(network).name, notes), encoding="utf-8")


def write_chapter_results(result: Estimate, network: str, notes: Sequence[str]) -> None:
    """Write ``FILES`` into the output folder of a chapter's run, if it has one."""
    if report := environment.output_path(FILES[-1]):
        write_results(result, report.parent, network, notes)


def _page(result: Estimate, title: str, notes: Sequence[str]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("papers.publish"), autoescape=True, trim_blocks=True
    )
    templates.filters["number"] = lambda value, digits=4: (
        "–" if pd.isna(value) else rounded(value, digits)
    )
    table, readings = suspects(result), result.measurements
    critical = readings[readings["critical"]]
    return templates.get_template("report.html").render(
        title=title,
        result=result,
        method=METHODS[result.method],
        timed=len(result.times) > 0,
        label=readings.index.name or "index",
        notes=notes,
        suspects=table.to_dict("records"),
        critical=list(critical.itertuples()),
        snapshots=list(result.snapshots.itertuples()),
        advice=_advice(result).to_dict("records"),
        most_rows=MOST_ROWS,
        **_map(result, table),
    )


def _advice(result: Estimate) -> pd.DataFrame:
    """Return each meter to add once, with the number of snapshots that lack it."""
    advice = (
        result.meters_to_add.fillna({"side": ""})
        if len(result.meters_to_add)
        else result.meters_to_add
    )
    counts = advice.groupby([*PLACE_COLUMNS, "bus"], sort=False).size().rename("snapshots")
    return counts.sort_values(ascending=False, kind="stable").reset_index()


def _gaps(result: Estimate) -> dict[Any, dict[str, Any]]:
    """Return the most frequent status of each bus that has gaps, and in how many snapshots."""
    status = result.buses["status"]
    status = status[status.isin(list(GAPS))]
    counts = status.groupby([status.index.get_level_values(-1), status.to_numpy()]).size()
    return {
        bus: {"status": name, "snapshots": count}
        for (bus, name), count in counts.sort_values(kind="stable").items()
    }


def _map(result: Estimate, table: pd.DataFrame) -> dict[str, Any]:
    first = first_snapshot(result)
    ends = joined_buses(first.buses.index, first.branches)
    positions = bus_positions(len(first.buses), ends)
    scale = (MAP_WIDTH - 2 * MAP_MARGIN) / (np.ptp(positions, axis=0).max() or 1)
    points = np.round((positions - positions.min(axis=0)) * scale + MAP_MARGIN, 1)
    height = points[:, 1].max() + MAP_MARGIN
    points[:, 1] = height - points[:, 1]
    at_bus = dict(iter(table.groupby("bus")))
    gaps = _gaps(result)
    buses = [
        {
            "index": index,
            "name": "" if pd.isna(name) else name,
            "x": x,
            "y": y,
            "gap": gaps.get(index),
            "suspects": at_bus[index].to_dict("records") if index in at_bus else [],
        }
        for index, name, (x, y) in zip(first.buses.index, first.buses["name"], points, strict=True)
    ]
    labelled = len(buses) <= MOST_BUSES_LABELLED
    return {
        "width": points[:, 0].max() + MAP_MARGIN,
        "height": height,
        "wires": "".join("M{:g} {:g}L{:g} {:g}".format(*points[list(pair)].flat) for pair in ends),
        "buses": sorted(buses, key=lambda bus: bool(bus["suspects"])),
        "labelled": labelled,
        "shades": [s for s in GAPS if any(gap["status"] == s for gap in gaps.values())],
        "radius": 16 if labelled else round(max(60 / len(buses) ** 0.5, 1.0), 1),
    }
