"""Put the results of snapshots into the tables of an :class:`Estimate`."""

from collections.abc import Sequence
from typing import Any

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

    def estimate(
        self, times: pd.Index | None, rows: Rows, results: Results, groups: int = 0
    ) -> Estimate:
        """Return the estimate of snapshots at these ``times``, with the readings in their order.

        It has no warnings yet, and its ambiguous groups are numbered after so many ``groups``.
        """
        starts, remarks = np.cumsum(results.sizes) - results.sizes, sorted(results.remarks.items())
        own = [starts[k] + group for k, each in remarks for group in each.groups]
        verdicts = {n: c for n, c in results.readings.items() if n not in ("unused", "dark")}
        verdicts["group"] = np.zeros(len(rows), int)
        for number, group in enumerate(own, start=groups + 1):
            verdicts["group"][group] = number
        ambiguous = tuple(tuple(rows.labels[group].tolist()) for group in own)
        place = np.repeat(np.arange(len(starts)), results.sizes)
        if (rows.position[1:] < rows.position[:-1]).any():
            back = _order(rows.position)
            rows, place, verdicts = (
                rows[back],
                place[back],
                {n: c[back] for n, c in verdicts.items()},
            )
        branches = pd.RangeIndex(len(self._fixed[1]["name"]))
        forecasts, advice = (
            [getattr(results.remarks.get(k), name, None) for k in range(len(starts))]
            for name in ("pseudo_measurements", "meters_to_add")
        )
        return Estimate(
            method=self._method,
            buses=_stacked(self._fixed[0], self._buses, results.buses, times),
            branches=_stacked(self._fixed[1], branches, results.branches, times),
            measurements=self.measurements(
                rows, None if times is None else times.array[place], verdicts
            ),
            snapshots=pd.DataFrame(results.verdicts, times),
            ambiguous=ambiguous,
            warnings=(),
            pseudo_measurements=with_times(forecasts, times, FORECAST_COLUMNS),
            meters_to_add=with_times(advice, times, METER_COLUMNS),
            findings=tuple((k, finding) for k, each in remarks for finding in each.findings),
        )

    def measurements(self, rows: Rows, times: Any, verdicts: dict[str, Any]) -> pd.DataFrame:
        columns = {name: cells.take(rows.entry) for name, cells in self._fixed[2].items()}
        last = {"clock": columns.pop("clock")} if "clock" in columns else {}
        # These may still be the user's own arrays.
        columns["value"] = self._meters.unsigned(rows.entry, rows.value).copy()
        columns |= {"std_dev": rows.std_dev.copy(), **last} | (
            {} if times is None else {"time": times}
        )
        return pd.DataFrame(columns | verdicts, rows.labels, copy=False)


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


def _stacked(
    fixed: dict[str, Any], index: pd.Index, own: Columns, times: pd.Index | None
) -> pd.DataFrame:
    """Repeat the ``fixed`` columns for each snapshot, beside that snapshot's ``own``."""
    again = np.tile(np.arange(len(index)), 1 if times is None else len(times))
    columns = {name: values.take(again) for name, values in fixed.items()}
    columns |= {name: values[:, : len(index)].ravel() for name, values in own.items()}
    rows = index if times is None else pd.MultiIndex.from_product([times, index])
    return pd.DataFrame(columns, rows, copy=False)
