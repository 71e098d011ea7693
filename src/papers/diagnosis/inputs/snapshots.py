"""Divide a table of readings into snapshots, and find the meters that they share."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.inputs.table import PLACE, ReadingsTable, is_blank
from papers.diagnosis.inputs.values import rows_of
from papers.errors import InputError
from papers.files.coded import CodedReadings, Rows
from papers.files.frames import standard_table
from papers.files.summer_time import refuse_repeated_hour

METER_COLUMNS = ("name", *PLACE, "side", "clock", "quality")


class CodedTable(CodedReadings):
    """A user's table in memory."""

    def __init__(self, given: pd.DataFrame, may_be_empty: bool = False) -> None:
        columns = ReadingsTable(standard_table(given), may_be_empty)
        table, self._rows = columns.table, rows_of(columns)
        self.times, self.sizes, self._order = _snapshots(columns)
        self.in_order = self._order is None
        names = [name for name in METER_COLUMNS if name in table]
        if len(self.sizes) == 1:
            self.meters, self.counts = table, np.ones(len(table), np.intp)
            return
        entry, first = _distinct({name: table[name] for name in names}, self.sizes)
        self._rows = replace(self._rows, entry=entry)
        self.meters, self.counts = table.iloc[first], np.bincount(entry)

    def pieces(self) -> Iterator[Rows]:
        yield self._rows

    def labels(self, position: Indices) -> pd.Index:
        return self._rows.labels[position]

    def divided(self, edges: Indices) -> Callable[[int], Rows]:
        starts, order = np.append(0, np.cumsum(self.sizes))[edges], self._order

        def rows(chunk: int) -> Rows:
            own = slice(starts[chunk], starts[chunk + 1])
            return self._rows[own if order is None else order[own]]

        return rows


def _snapshots(columns: ReadingsTable) -> tuple[pd.Index | None, Indices, Indices | None]:
    """Return the times, in order where they have one, the number of rows at each, and those rows.

    The rows are None if they already stand in that order.
    """
    table = columns.table
    if "time" not in table or not len(table):
        return None, np.array([len(table)]), None
    stamps = table["time"]
    raw = _raw(stamps, "time")
    starts = np.append(0, np.flatnonzero(raw[1:] != raw[:-1]) + 1)
    lengths, runs = np.diff(starts, append=len(raw)), stamps.iloc[starts]
    codes, times = pd.factorize(runs)
    blank = [is_blank(time) for time in times] if times.dtype.kind == "O" else [False] * len(times)
    empty = np.array([*blank, True])[codes]
    if empty.all():
        return None, np.array([len(table)]), None
    if empty.any():
        cause = "it is empty, but other rows have a time"
        columns.refuse(np.repeat(empty, lengths), "time", lambda _: cause)
    # Text stays in the order of the table, since "t10" would sort before "t2".
    if pd.api.types.infer_dtype(times) not in ("string", "mixed", "mixed-integer"):
        codes, times = pd.factorize(runs, sort=True)
    sizes = np.bincount(codes, lengths).astype(np.intp)
    if pd.api.types.is_datetime64_dtype(stamps):
        refuse_repeated_hour(pd.Series(sizes, times), lambda time: table[stamps == time])
    order = None
    if (np.diff(codes) < 0).any():
        small = codes.astype(np.min_scalar_type(len(times)))  # numpy sorts these in linear time.
        order = np.argsort(np.repeat(small, lengths), kind="stable")
    return pd.Index(times, name="time"), sizes, order


def _raw(column: pd.Series, name: str) -> np.ndarray:
    """Return numbers that are equal only where the cells are, without reading their content."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.array.asi8
    if not isinstance(column.dtype, np.dtype):
        return _codes(column, name)
    cells = column.to_numpy()
    if cells.dtype == object:
        return np.asarray(_Addresses(cells))
    return cells.view(f"i{cells.itemsize}") if cells.dtype.kind in "fMm" else cells


class _Addresses:
    """Shows numpy an array of objects as one of their addresses, and keeps it alive meanwhile."""

    def __init__(self, cells: np.ndarray) -> None:
        kind, self._cells = np.dtype(np.intp), cells
        form = {"typestr": kind.str, "descr": kind.descr, "data": (cells.ctypes.data, True)}
        self.__array_interface__ = cells.__array_interface__ | form


def _codes(cells: pd.Series, name: str) -> Indices:
    try:
        return pd.factorize(cells, use_na_sentinel=False)[0]
    except TypeError as error:
        raise InputError(f"column {name} must hold numbers or text: {error}") from None


def _distinct(columns: dict[str, pd.Series], sizes: Indices) -> tuple[Indices, Indices]:
    """Number the distinct rows in the order in which they appear; return the first of each too."""
    raws = {name: _raw(column, name) for name, column in columns.items()}
    period, count = int(sizes[0]), int(sizes.sum())
    repeats = count % period == 0 and all(
        (raw.reshape(-1, period) == raw[:period]).all() for raw in raws.values()
    )
    entry, bound = np.zeros(period if repeats else count, np.intp), 1
    for name, raw in raws.items():
        codes = pd.factorize(raw[: len(entry)])[0]
        # Equal text may be several objects.
        codes = _codes(columns[name].iloc[_firsts(codes)], name)[codes]
        if bound > 2**31:
            entry = pd.factorize(entry)[0]
            bound = int(entry.max()) + 1
        entry, bound = entry + bound * codes, bound * (int(codes.max()) + 1)
    entry = pd.factorize(entry)[0]
    return np.tile(entry, count // len(entry)), _firsts(entry)


def _firsts(codes: Indices) -> Indices:
    """Return where each code first appears, given that they do so in order."""
    return np.maximum.accumulate(codes).searchsorted(np.arange(codes.max() + 1))
