"""The numbers of consecutive snapshots, before they become tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.findings import Finding
from papers.diagnosis.results.snapshot import Columns, SnapshotResult


@dataclass(frozen=True, eq=False)
class Remarks:
    """What few snapshots have; ``groups`` holds positions among the snapshot's readings."""

    groups: tuple[Indices, ...] = ()
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    pseudo_measurements: Columns | None = None
    meters_to_add: Columns | None = None


@dataclass(eq=False)
class Results:
    """``readings`` has one entry a reading, and the other columns a row for each snapshot."""

    sizes: Indices
    buses: Columns = field(default_factory=dict)
    branches: Columns = field(default_factory=dict)
    verdicts: Columns = field(default_factory=dict)
    readings: Columns = field(default_factory=dict)
    """With ``dark`` and ``unused``, as in :class:`SnapshotResult`."""
    remarks: dict[int, Remarks] = field(default_factory=dict)

    def put(self, snapshot: int, result: SnapshotResult) -> None:
        first = int(self.sizes[:snapshot].sum())
        self.put_columns(snapshot, slice(first, first + self.sizes[snapshot]), result)
        tables = map(columns_of, (result.pseudo_measurements, result.meters_to_add))
        self.remark(snapshot, Remarks(result.groups, result.notes, result.findings, *tables))

    def remark(self, snapshot: int, remarks: Remarks) -> None:
        self.remarks.pop(snapshot, None)
        if any(vars(remarks).values()):
            self.remarks[snapshot] = remarks

    def put_columns(self, snapshots: Any, rows: Any, result: SnapshotResult) -> None:
        """Enter one or several ``snapshots``, whose readings are these ``rows``."""
        dark = np.zeros_like(result.unused) if result.dark is None else result.dark
        for name, values in (result.readings | {"unused": result.unused, "dark": dark}).items():
            _enter(self.readings, name, (int(self.sizes.sum()),), rows, values)
        for own, given in ((self.buses, result.buses), (self.branches, result.branches)):
            for name, values in given.items():
                _enter(own, name, (len(self.sizes), values.shape[-1]), snapshots, values)
        for name, value in result.verdict.items():
            values = np.asarray(value, object if name == "message" else None)
            _enter(self.verdicts, name, self.sizes.shape, snapshots, values)

    def adopt(self, part: "Results", snapshots: slice, rows: slice) -> None:
        """Copy the columns of a ``part`` to their place, and leave it with views of them."""
        for table in ("buses", "branches", "verdicts", "readings"):
            own, given = getattr(self, table), getattr(part, table)
            place, count = (
                (rows, self.sizes.sum()) if table == "readings" else (snapshots, len(self.sizes))
            )
            for name, values in given.items():
                if name not in own:
                    own[name] = np.empty((count, *values.shape[1:]), values.dtype)
                own[name][place] = values
                given[name] = own[name][place]


def _enter(
    table: Columns, name: str, shape: tuple[int, ...], rows: Any, values: np.ndarray
) -> None:
    if name not in table:
        if isinstance(rows, slice) and values.shape == shape and values.flags.writeable:
            table[name] = values
            return
        table[name] = np.zeros(shape, values.dtype)
    table[name][rows] = values[()]


def columns_of(table: pd.DataFrame | None) -> Columns | None:
    return None if table is None else {name: table[name].to_numpy() for name in table}
