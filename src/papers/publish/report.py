"""Write an estimate as three tables and one self-contained page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.results.estimate import first_snapshot
from papers.diagnosis.results.suspects import suspects
from papers.estimators.methods import METHODS
from papers.files.tables import write_csv
from papers.lab import environment
from papers.lab.digits import rounded
from papers.lab.layout import MOST_BUSES_LABELLED, bus_positions, joined_buses

FILES = ("buses.csv", "branches.csv", "measurements.csv", "report.html")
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
        most_rows=MOST_ROWS,
        **_map(result, table),
    )


def _map(result: Estimate, table: pd.DataFrame) -> dict[str, Any]:
    first = first_snapshot(result)
    ends = joined_buses(first.buses.index, first.branches)
    positions = bus_positions(len(first.buses), ends)
    scale = (MAP_WIDTH - 2 * MAP_MARGIN) / (np.ptp(positions, axis=0).max() or 1)
    points = np.round((positions - positions.min(axis=0)) * scale + MAP_MARGIN, 1)
    height = points[:, 1].max() + MAP_MARGIN
    points[:, 1] = height - points[:, 1]
    at_bus = dict(iter(table.groupby("bus")))
    buses = [
        {
            "index": index,
            "name": "" if pd.isna(name) else name,
            "x": x,
            "y": y,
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
        "radius": 16 if labelled else round(max(60 / len(buses) ** 0.5, 1.0), 1),
    }
