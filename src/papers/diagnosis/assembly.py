"""Put the findings of all snapshots into the tables of an :class:`Estimate`."""

from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.columns import some
from papers.diagnosis.directory import Directory
from papers.diagnosis.findings import Findings, Table, outer_end_first
from papers.diagnosis.result import Estimate
from papers.grid.topology import Topology

WIDESPREAD = 0.4


def branch_table(topology: Topology, directories: dict[str, Directory]) -> dict[str, Any]:
    """Return what each branch is, and between which buses."""
    elements, buses = topology.elements, directories["bus"].index.to_numpy()
    names = np.empty(len(elements.element), object)
    for name, directory in directories.items():
        rows = elements.element_type == name
        names[rows] = directory.names[directory.index.get_indexer(elements.element[rows])]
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
    buses: Directory,
    branches: dict[str, Any],
    readings: dict[str, Any],
    labels: pd.Index,
    times: pd.Index | None,
    snapshots: list[Indices],
    found: list[Findings],
    notes: list[str],
) -> Estimate:
    """Join the findings; ``snapshots`` holds the positions in ``readings`` of each one's rows."""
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
    if all(each.verdict["converged"] for each in found):
        notes = notes + _widespread(readings, verdicts) + _implausible(buses.index, found)
    return Estimate(
        method=method,
        buses=_stacked({"name": buses.names}, buses.index, [each.buses for each in found], times),
        branches=_stacked(branches, rows, [each.branches for each in found], times),
        measurements=pd.DataFrame(readings | verdicts, labels),
        snapshots=pd.DataFrame([each.verdict for each in found], times),
        ambiguous=tuple(tuple(labels[group].tolist()) for group in groups),
        warnings=tuple(dict.fromkeys(notes)),
    )


def _widespread(readings: dict[str, Any], verdicts: Table) -> list[str]:
    """Warn of a kind of reading so often flagged that the meters are unlikely to be the cause."""
    notes, kinds, on_bus = [], readings["measurement_type"], readings["element_type"] == "bus"
    for kind, at_bus in sorted(
        set(zip(kinds[verdicts["bad"]], on_bus[verdicts["bad"]], strict=True))
    ):
        bad = verdicts["bad"][(kinds == kind) & (on_bus == at_bus) & verdicts["used"]]
        if bad.sum() >= max(5, WIDESPREAD * len(bad)):
            notes.append(
                f"{bad.sum():,} of the {len(bad):,} {kind} readings on "
                f"{'buses' if at_bus else 'branches'} are flagged: check their unit, sign and "
                "std_dev, and the network's switches"
            )
    return notes


def _implausible(buses: pd.Index, found: list[Findings]) -> list[str]:
    odd = np.any([np.abs(each.buses["vm_pu"][: len(buses)] - 1) > 0.5 for each in found], axis=0)
    if not odd.any():
        return []
    cause = "a critical reading nearby may be wrong, or in another unit"
    return [f"the voltage is outside 0.5 to 1.5 pu at bus {some(buses[odd])}: {cause}"]


def _stacked(
    fixed: dict[str, Any], index: pd.Index, parts: list[Table], times: pd.Index | None
) -> pd.DataFrame:
    """Repeat the ``fixed`` columns for each snapshot, beside that snapshot's own."""
    again = np.tile(np.arange(len(index)), len(parts))
    columns = {name: values[again] for name, values in fixed.items()}
    for name in parts[0]:
        columns[name] = np.concatenate([part[name][: len(index)] for part in parts])
    rows = index if times is None else pd.MultiIndex.from_product([times, index])
    return pd.DataFrame(columns, rows)
