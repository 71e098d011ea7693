"""Put the results of snapshots into the tables of an :class:`Estimate`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.meter_list import MeterList
from papers.diagnosis.inputs.places import SIDES
from papers.diagnosis.results.chunk import Results
from papers.diagnosis.results.estimate import FORECAST_COLUMNS, METER_COLUMNS, Estimate, empty_table
from papers.diagnosis.results.snapshot import Columns, outer_end_first
from papers.files.coded import Rows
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


class Frame(NamedTuple):
    rows: pd.Index
    columns: dict[str, Any]

    def beside(self, more: dict[str, Any]) -> pd.DataFrame:
        return pd.DataFrame(self.columns | more, self.rows, copy=False)


class Frames(NamedTuple):
    buses: Frame
    branches: Frame
    measurements: Frame
    order: Indices | None
    """From the readings by snapshot to the order of their source, unless that is the same."""


class Tables:
    """Makes the tables of any snapshots of one call.

    If ``compact``, text is held as categories, which suits tables that are written at once.
    """

    def __init__(
        self,
        method: str,
        buses: Lookup,
        branches: dict[str, Any],
        meters: MeterList,
        compact: bool = False,
    ) -> None:
        self._method, self._buses, self._meters = method, buses.index, meters
        fixed = {"name": buses.names}, branches, meters.columns
        self._fixed = [
            {n: _categories(c) if compact else c for n, c in each.items()} for each in fixed
        ]

    def frames(self, times: pd.Index | None, rows: Rows, sizes: Indices) -> Frames:
        """Return what the tables of these snapshots hold whatever the result."""
        moments, back = None if times is None else times.array.repeat(sizes), None
        if (rows.position[1:] < rows.position[:-1]).any():
            back = _order(rows.position)
            rows, moments = rows[back], None if moments is None else moments[back]
        branches = pd.RangeIndex(len(self._fixed[1]["name"]))
        buses = _repeated(self._fixed[0], self._buses, times)
        return Frames(
            buses, _repeated(self._fixed[1], branches, times), self.given(rows, moments), back
        )

    def estimate(
        self,
        times: pd.Index | None,
        rows: Rows,
        results: Results,
        groups: int = 0,
        frames: Frames | None = None,
    ) -> Estimate:
        """Return the estimate of snapshots at these ``times``, with the readings in their order.

        It has no warnings yet, and its ambiguous groups are numbered after so many ``groups``.
        """
        frames = frames or self.frames(times, rows, results.sizes)
        starts, remarks = np.cumsum(results.sizes) - results.sizes, sorted(results.remarks.items())
        own = [starts[k] + group for k, each in remarks for group in each.groups]
        verdicts = {n: c for n, c in results.readings.items() if n not in ("unused", "dark")}
        verdicts["group"] = np.zeros(len(rows), int)
        for number, group in enumerate(own, start=groups + 1):
            verdicts["group"][group] = number
        if frames.order is not None:
            verdicts = {name: column[frames.order] for name, column in verdicts.items()}
        forecasts, advice = (
            [getattr(results.remarks.get(k), name, None) for k in range(len(starts))]
            for name in ("pseudo_measurements", "meters_to_add")
        )
        # The star points of transformers follow the buses.
        buses = {
            name: values[:, : len(self._buses)].ravel() for name, values in results.buses.items()
        }
        return Estimate(
            method=self._method,
            buses=frames.buses.beside(buses),
            branches=frames.branches.beside(
                {n: own.ravel() for n, own in results.branches.items()}
            ),
            measurements=frames.measurements.beside(verdicts),
            snapshots=pd.DataFrame(results.verdicts, times),
            ambiguous=tuple(tuple(rows.labels[group].tolist()) for group in own),
            warnings=(),
            pseudo_measurements=with_times(forecasts, times, FORECAST_COLUMNS),
            meters_to_add=with_times(advice, times, METER_COLUMNS),
            findings=tuple((k, finding) for k, each in remarks for finding in each.findings),
        )

    def given(self, rows: Rows, times: Any) -> Frame:
        """Return the columns of ``measurements`` that the user gave."""
        columns = {name: cells[rows.entry] for name, cells in self._fixed[2].items()}
        last: dict[str, Any] = {n: columns.pop(n) for n in ("clock", "quality") if n in columns}
        last |= {} if times is None else {"time": times}
        # These may still be the user's own arrays.
        columns["value"] = self._meters.unsigned(rows.entry, rows.value).copy()
        return Frame(rows.labels, columns | {"std_dev": rows.std_dev.copy()} | last)


def _categories(cells: Any) -> Any:
    return pd.Categorical.from_codes(*pd.factorize(cells)) if cells.dtype == object else cells


def _order(position: Indices) -> Indices:
    if position.max() >= len(position):
        return np.argsort(position)
    order = np.empty_like(position)
    order[position] = np.arange(len(position))
    return order


def with_times(
    tables: Sequence[Columns | None], times: pd.Index | None, columns: list[str]
) -> pd.DataFrame:
    """Join the tables of the snapshots that have one; a series gets a ``time`` column."""
    sizes = [len(table["element"]) if table else 0 for table in tables]
    parts = [pd.DataFrame(t) for t, size in zip(tables, sizes, strict=True) if size]
    joined = pd.concat(parts, ignore_index=True) if parts else empty_table(columns)
    if times is not None:
        joined["time"] = times.repeat(sizes)
    return joined


def _repeated(fixed: dict[str, Any], index: pd.Index, times: pd.Index | None) -> Frame:
    again = np.tile(np.arange(len(index)), 1 if times is None else len(times))
    rows = index if times is None else pd.MultiIndex.from_product([times, index])
    return Frame(rows, {name: values[again] for name, values in fixed.items()})
