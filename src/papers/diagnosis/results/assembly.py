"""Put the results of all snapshots into the tables of an :class:`Estimate`."""

from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.places import SIDES
from papers.diagnosis.inputs.readings import left_out_warning
from papers.diagnosis.results.causes import correction_warnings
from papers.diagnosis.results.estimate import FORECAST_COLUMNS, METER_COLUMNS, Estimate, empty_table
from papers.diagnosis.results.gaps import open_questions
from papers.diagnosis.results.plausibility import implausible_voltages, widespread_flags
from papers.diagnosis.results.snapshot import Columns, SnapshotResult, outer_end_first
from papers.grid.topology import Topology


def branch_table(topology: Topology, lookups: dict[str, Lookup]) -> dict[str, Any]:
    """Return what each branch is, and between which buses."""
    elements, buses = topology.elements, lookups["bus"].index.to_numpy()
    names = np.empty(len(elements.element), object)
    for name in (*SIDES, "switch"):
        rows, lookup = elements.element_type == name, lookups[name]
        names[rows] = lookup.names[lookup.index.get_indexer(elements.element[rows])]
    ends = outer_end_first(topology, elements.ends, -1)
    return {
        "element_type": elements.element_type.astype(object),
        "element": elements.element,
        "side": elements.side.astype(object),
        "name": names,
        "from_bus": buses[ends[:, 0]],
        "to_bus": pd.arrays.IntegerArray(buses[ends[:, 1]].astype(np.int64), ends[:, 1] < 0),
    }


def assemble(
    method: str,
    buses: Lookup,
    branches: dict[str, Any],
    readings: dict[str, Any],
    labels: pd.Index,
    times: pd.Index | None,
    snapshots: list[Indices],
    found: list[SnapshotResult],
    notes: list[str],
) -> Estimate:
    """Join the results; ``snapshots`` holds the positions in ``readings`` of each one's rows."""
    back = np.argsort(np.concatenate(snapshots))
    verdicts = {
        name: np.concatenate([each.readings[name] for each in found])[back]
        for name in found[0].readings
    }
    groups = [own[g] for own, each in zip(snapshots, found, strict=True) for g in each.groups]
    verdicts["group"] = np.zeros(len(labels), int)
    for number, group in enumerate(groups, start=1):
        verdicts["group"][group] = number
    rows = pd.RangeIndex(len(branches["name"]))
    # Some columns are still the user's own.
    measurements = {name: column.copy() for name, column in readings.items()} | verdicts
    bus_rows = _stacked({"name": buses.names}, buses.index, [each.buses for each in found], times)
    branch_rows = _stacked(branches, rows, [each.branches for each in found], times)
    notes = notes + [note for each in found for note in each.notes]
    findings = tuple((place, f) for place, each in enumerate(found) for f in each.findings)
    notes += correction_warnings(findings, times)
    notes += open_questions(bus_rows, branch_rows)
    if any(each.meters_to_add is not None for each in found):
        unused = np.concatenate([each.unused for each in found])[back]
        ammeter = readings["measurement_type"] == "i"
        notes += left_out_warning(labels[unused & ~ammeter], "what it reads is unobservable")
        notes += left_out_warning(labels[unused & ammeter], "an ammeter alone gives no direction")
    if all(each.verdict["converged"] for each in found):
        voltages = [each.buses["vm_pu"] for each in found]
        notes = notes + widespread_flags(measurements) + implausible_voltages(buses.index, voltages)
    return Estimate(
        method=method,
        buses=bus_rows,
        branches=branch_rows,
        measurements=pd.DataFrame(measurements, labels, copy=False),
        snapshots=pd.DataFrame([each.verdict for each in found], times),
        ambiguous=tuple(tuple(labels[group].tolist()) for group in groups),
        warnings=tuple(dict.fromkeys(notes)),
        pseudo_measurements=with_times(
            [each.pseudo_measurements for each in found], times, FORECAST_COLUMNS
        ),
        meters_to_add=with_times([each.meters_to_add for each in found], times, METER_COLUMNS),
        findings=findings,
    )


def with_times(
    tables: list[pd.DataFrame | None], times: pd.Index | None, columns: list[str]
) -> pd.DataFrame:
    """Join the tables of the snapshots that have one; a series gets a ``time`` column."""
    sizes = [0 if table is None else len(table) for table in tables]
    if any(sizes):
        joined = pd.concat(
            [t for t, size in zip(tables, sizes, strict=True) if size], ignore_index=True
        )
    else:
        joined = empty_table(columns)
    return joined if times is None else joined.assign(time=times.repeat(sizes))


def _stacked(
    fixed: dict[str, Any], index: pd.Index, parts: list[Columns], times: pd.Index | None
) -> pd.DataFrame:
    """Repeat the ``fixed`` columns for each snapshot, beside that snapshot's own."""
    again = np.tile(np.arange(len(index)), len(parts))
    columns = {name: values[again] for name, values in fixed.items()}
    for name in parts[0]:
        columns[name] = np.concatenate([part[name][: len(index)] for part in parts])
    rows = index if times is None else pd.MultiIndex.from_product([times, index])
    return pd.DataFrame(columns, rows, copy=False)
