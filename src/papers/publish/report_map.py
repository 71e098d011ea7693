"""Lay out the report's map: the network, its suspect buses, and a mark for each correction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from papers.arrays import Indices, Matrix
from papers.diagnosis.results.gaps import GAPS
from papers.lab.layout import MOST_BUSES_LABELLED, Branches, bus_positions, joined_buses
from papers.lab.sites import coupled_buses, site_of
from papers.publish.dossier import Dossier
from papers.publish.report_verdicts import ListedCause

MAP_WIDTH, CLOSE_UP_WIDTH, MARGIN = 900, 480, 48
# A labelled map grows, by this factor at most, until its typical wire shows between its buses.
MOST_GROWTH, LEAST_WIRE = 1.6, 56
MOST_CLOSE_UPS, BUSES_IN_CLOSE_UP = 12, 14
# A mark's number stands this far from it, in the one of so many directions that has most room.
BADGE_DISTANCE, BADGE_DIRECTIONS = 34, 12


@dataclass(frozen=True)
class _Mark:
    """The buses and wires of one correction, by position in the map's buses."""

    cause: ListedCause
    buses: list[int]
    wires: Branches


def maps(
    dossier: Dossier,
    suspects: pd.DataFrame,
    corrections: Sequence[ListedCause],
    biases: Sequence[ListedCause],
    net: Any,
) -> dict[str, Any]:
    """Return the whole map and, if it is too dense to label, a close-up of each correction."""
    index, gaps, faults = dossier.buses.index, _gaps(dossier), dict[Any, list[str]]()
    for meter in suspects.itertuples():
        faults.setdefault(meter.bus, []).append(f"{meter.meter} {meter.quantity}: {meter.finding}")
    for bias in (cause.finding for cause in biases):
        faults.setdefault(bias.buses[0], []).append(f"{bias.subject}: biased")
    buses = [
        {
            "index": bus,
            "name": "" if pd.isna(name) else name,
            "gap": gaps.get(bus),
            "suspects": faults.get(bus, []),
        }
        for bus, name in dossier.buses["name"].items()
    ]
    marks = []
    for cause in corrections:
        found = cause.finding
        if found.buses:
            site = site_of(index, dossier.branches, found.element_type, found.element, found.buses)
            marks.append(_Mark(cause, *site))
    wires = [*joined_buses(index, dossier.branches), *coupled_buses(index, net)]
    wires += {pair for mark in marks for pair in mark.wires} - {*wires}
    whole = _drawing(buses, wires, marks, MAP_WIDTH)
    return {
        "whole": whole,
        "close_ups": [
            _close_up(buses, wires, mark)
            for mark in marks[: 0 if whole["labelled"] else MOST_CLOSE_UPS]
        ],
        "shades": [s for s in GAPS if any(gap["status"] == s for gap in gaps.values())],
    }


def _gaps(dossier: Dossier) -> dict[Any, dict[str, Any]]:
    """Return the most frequent status of each bus that has gaps, and in how many snapshots."""
    gaps = dossier.overview.gaps.buses.items()
    counts = [(count, name, bus) for name, each in gaps for bus, count in each.places.items()]
    counts.sort(key=lambda each: each[:2])
    return {bus: {"status": name, "snapshots": count} for count, name, bus in counts}


def _close_up(buses: list[dict[str, Any]], wires: Branches, mark: _Mark) -> dict[str, Any]:
    """Draw the buses nearest to a mark; of a clock that serves many, those around its first."""
    centre = mark.buses if mark.wires else mark.buses[:1]
    kept = {int(bus): place for place, bus in enumerate(_nearest(len(buses), wires, centre))}

    def inside(pairs: Branches) -> Branches:
        return [(kept[start], kept[end]) for start, end in pairs if start in kept and end in kept]

    part = _Mark(mark.cause, [kept[bus] for bus in mark.buses if bus in kept], inside(mark.wires))
    return _drawing([buses[bus] for bus in kept], inside(wires), [part], CLOSE_UP_WIDTH)


def _nearest(count: int, wires: Branches, centre: list[int]) -> Indices:
    ends = np.array(wires, int).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    hops = csgraph.dijkstra(graph, directed=False, unweighted=True, indices=centre, min_only=True)
    nearest = np.argsort(hops, kind="stable")[:BUSES_IN_CLOSE_UP]
    return nearest[np.isfinite(hops[nearest])]


def _drawing(
    buses: list[dict[str, Any]], wires: Branches, marks: list[_Mark], width: int
) -> dict[str, Any]:
    positions = bus_positions(len(buses), wires)
    scale = (width - 2 * MARGIN) / (np.ptp(positions, axis=0).max() or 1)
    labelled = len(buses) <= MOST_BUSES_LABELLED
    if labelled and wires:
        lengths = np.linalg.norm(np.diff(positions[np.array(wires)], axis=1), axis=2)
        scale *= np.clip(LEAST_WIRE / (scale * np.median(lengths)), 1, MOST_GROWTH)
    points = np.round((positions - positions.min(axis=0)) * scale + MARGIN, 1)
    height = round(points[:, 1].max() + MARGIN, 1)
    points[:, 1] = np.round(height - points[:, 1], 1)
    placed = [bus | {"x": x, "y": y} for bus, (x, y) in zip(buses, points, strict=True)]
    taken, drawn = points, []
    for mark in marks:
        spot = points[list(mark.wires[0]) if mark.wires else mark.buses[:1]].mean(axis=0).round(1)
        badge = _free_spot(spot, taken)
        taken = np.vstack([taken, badge])
        rings = [] if mark.wires else points[mark.buses].tolist()
        shapes = {"wires": _path(points, mark.wires), "rings": rings, "spot": spot, "badge": badge}
        drawn.append({"cause": mark.cause, **shapes})
    return {
        "width": round(points[:, 0].max() + MARGIN, 1),
        "height": height,
        "wires": _path(points, wires),
        "buses": sorted(placed, key=lambda bus: bool(bus["suspects"])),
        "marks": drawn,
        "labelled": labelled,
        "radius": 16 if labelled else round(max(60 / len(buses) ** 0.5, 1.0), 1),
    }


def _free_spot(near: Matrix, taken: Matrix) -> Matrix:
    turns = 2 * np.pi * np.arange(BADGE_DIRECTIONS) / BADGE_DIRECTIONS
    spots = near + BADGE_DISTANCE * np.column_stack([np.cos(turns), np.sin(turns)])
    # A ringed bus is equally near to all of them.
    others = taken[(taken != near).any(axis=1)]
    room = np.linalg.norm(spots[:, None] - others, axis=2).min(axis=1, initial=MAP_WIDTH)
    return spots[room.round(1).argmax()].round(1)


def _path(points: Matrix, wires: Branches) -> str:
    return "".join("M{:g} {:g}L{:g} {:g}".format(*points[list(pair)].flat) for pair in wires)
