"""The tables of ``papers estimate``, written as the snapshots come."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from papers.diagnosis import Estimate
from papers.diagnosis.findings import SEPARATOR
from papers.files.table_writers import WRITERS, TableWriter

TABLES = ("buses", "branches", "measurements", "causes")
# Written only if they have rows.
GAP_TABLES = ("meters_to_add", "pseudo_measurements")
SERIES_TABLE = "snapshot_tests"


class ResultTables:
    """``times`` are those of the whole series. The files are whole once the block ends well."""

    def __init__(self, folder: Path, form: str, times: pd.Index | None, threads: int = 1) -> None:
        self._folder, self._form, self._open = folder, form, ExitStack()
        self._times = None if times is None else pd.CategoricalDtype(pd.Index(times.array))
        self._threads = self._open.enter_context(ThreadPoolExecutor(threads))
        self._writers: dict[str, TableWriter] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: Any, *_: object) -> None:
        with self._open:
            for writer in () if error else self._writers.values():
                writer.finish()

    @property
    def paths(self) -> list[Path]:
        return [writer.path for writer in self._writers.values()]

    def add_state(self, result: Estimate) -> None:
        """Write all but the measurements and the causes."""
        buses, branches, count = result.buses, result.branches, len(result.snapshots)
        first: dict[str, Any] = {"bus": buses.index.get_level_values(-1)}
        if self._times is not None:
            self._add(SERIES_TABLE, result.snapshots.reset_index())
            times = result.snapshots.index
            branches = _led_by({"time": times.repeat(len(branches) // count)}, branches)
            first = {"time": times.repeat(len(buses) // count)} | first
        self._add("buses", _led_by(first, buses))
        self._add("branches", branches)
        for name in GAP_TABLES:
            if len(table := getattr(result, name)):
                self._add(name, table)

    def add_measurements(self, table: pd.DataFrame) -> None:
        self._add("measurements", _led_by({table.index.name or "index": table.index}, table))

    def add_causes(self, causes: pd.DataFrame) -> None:
        joined = {
            name: np.array([SEPARATOR.join(map(str, cell)) for cell in causes[name]], object)
            for name in ("rivals", "buses")
        }
        self._add("causes", causes.assign(**joined))

    def _add(self, name: str, table: pd.DataFrame) -> None:
        if name not in self._writers:
            path = self._folder / f"{name}.{self._form}"
            self._writers[name] = WRITERS[self._form](path, self._threads)
            self._open.callback(self._writers[name].close)
        if self._times is not None and "time" in table:
            # Times that are all at midnight in one piece must not be written as bare dates there.
            codes = self._times.categories.get_indexer(table["time"])
            times = pd.Categorical.from_codes(codes, dtype=self._times)
            table = _led_by(
                {column: times if column == "time" else own.array for column, own in table.items()}
            )
        self._writers[name].add(table)


def _led_by(first: dict[Any, Any], table: pd.DataFrame | None = None) -> pd.DataFrame:
    others = {} if table is None else {name: column.array for name, column in table.items()}
    return pd.DataFrame(first | others, copy=False)
