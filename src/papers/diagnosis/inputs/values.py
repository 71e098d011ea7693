"""Check the values of readings, and say which rows are left out, however the rows are divided."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Mask
from papers.diagnosis.inputs.meter_list import MeterList
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings, left_out_warning
from papers.diagnosis.inputs.table import ReadingsTable, row_error
from papers.files.coded import CodedReadings, MarkedRows, Rows
from papers.grid import Kind

# In per unit. Its square must still be a number after weighting.
LARGEST_VALUE = 1e50
# Above 1 a meter is faulty, which is for the estimator to find; above this it reads percent.
LARGEST_POWER_FACTOR = 2
NO_SUPPLY = "the bus is out of service, or in an island with no supply"
_CONDEMNED, _EMPTY, _INFINITE = "the quality is bad", "the value is empty", "std_dev is infinite"
_NEGATIVE = "std_dev", "{std_dev} is negative"
_UNSTATED = "std_dev", "it is empty; give the meter's standard deviation, or 0 for an exact value"
_PERCENT = "value", "a power factor is at most 1, not {value}; give it as a ratio"
_HUGE = "value", "{value} is out of range"


def checked_meters(source: CodedReadings, converted: ConvertedNetwork) -> MeterList:
    """Place the meters on the network, and check every reading's numbers."""
    columns = ReadingsTable(source.meters, may_be_empty=True, counts=source.counts)
    meters = MeterList(columns, converted.topology, converted.lookups)
    _check_values(meters, source.pieces())
    return meters


def checked_readings(table: pd.DataFrame, converted: ConvertedNetwork) -> Readings:
    """Return the rows of a table as readings."""
    columns = ReadingsTable(table)
    meters, rows = MeterList(columns, converted.topology, converted.lookups), rows_of(columns)
    _check_values(meters, [rows])
    return meters.readings(rows.entry, rows.value, rows.std_dev)


def rows_of(columns: ReadingsTable) -> Rows:
    """Return the rows of a table, each as a meter of its own."""
    every = np.arange(len(columns.table))
    numbers = columns.numbers("value"), columns.numbers("std_dev")
    return Rows(columns.table.index, every, every, *numbers)


def _check_values(meters: MeterList, pieces: Iterable[Rows]) -> None:
    """Raise an error that names the first row with a senseless number."""
    first: dict[tuple[str, str], Rows] = {}
    counts = dict.fromkeys((_NEGATIVE, _UNSTATED, _PERCENT, _HUGE), 0)
    for rows in pieces:
        for fault, wrong in _faults(meters, rows):
            if (wrong := wrong & ~meters.condemned[rows.entry]).any():
                first.setdefault(fault, rows[np.flatnonzero(wrong)[:1]])
                counts[fault] += int(wrong.sum())
    for (column, words), count in counts.items():
        if count:
            row = first[column, words]
            cause = words.format(value=row.value[0], std_dev=row.std_dev[0])
            name = meters.columns["name"][row.entry[0]]
            raise row_error(row.labels[0], name, column, cause, count - 1)


def _faults(meters: MeterList, rows: Rows) -> Iterator[tuple[tuple[str, str], Mask]]:
    value, deviation, unit = rows.value, rows.std_dev, np.abs(meters.placed.unit)
    if not deviation.min(initial=0) >= 0:
        yield _NEGATIVE, deviation < 0
        yield _UNSTATED, np.isnan(deviation) & ~np.isnan(value)
    if meters.reads_power_factors:
        large = (np.abs(value) > LARGEST_POWER_FACTOR + 5 * deviation) & (deviation < np.inf)
        yield _PERCENT, (meters.kind[rows.entry] == Kind.PF) & large
    largest = max(value.max(initial=0), -value.min(initial=0))
    if not largest <= LARGEST_VALUE * np.fmin.reduce(unit, initial=1):
        yield _HUGE, np.abs(value / unit[rows.entry]) > LARGEST_VALUE


class LeftOut:
    """The rows that are not used, or not as they stand, by cause."""

    def __init__(self, meters: MeterList) -> None:
        self._meters, self._signed = meters, MarkedRows()
        self._rows: dict[str, MarkedRows] = defaultdict(MarkedRows)
        for cause in (*meters.unplaced, _CONDEMNED, _EMPTY, _INFINITE, *meters.idle):
            self._rows[cause] = MarkedRows()

    def add(self, rows: Rows, used: Mask, more: dict[str, Mask] | None = None) -> None:
        """Note these rows, of which some were ``used``, and some left out for ``more`` causes."""
        meters, where = self._meters, (rows.labels, rows.position)
        if meters.reads_power_factors:
            self._signed.add(*where, (meters.kind[rows.entry] == Kind.PF) & (rows.value < 0))
        if used.all():
            return
        condemned = meters.condemned[rows.entry]
        empty = np.isnan(rows.value) & ~condemned
        marks: dict[str, Any] = {cause: own[rows.entry] for cause, own in meters.unplaced.items()}
        marks |= {_CONDEMNED: condemned, _EMPTY: empty}
        marks[_INFINITE] = np.isinf(rows.std_dev) & ~(empty | condemned)
        unexplained = ~(used | np.any(list(marks.values()), axis=0))
        for cause, own in meters.idle.items():
            marks[cause] = own[rows.entry] & unexplained
            unexplained &= ~marks[cause]
        for cause, marked in (marks | (more or {})).items():
            self._rows[cause].add(*where, marked)

    def warnings(self) -> list[str]:
        signs = (
            f"the sign of the power factor is not used in {self._signed.counted()}, "
            "since meters mean different things by it: give the current's angle as phi"
        )
        return [signs] * bool(self._signed.count) + [
            note
            for cause, rows in self._rows.items()
            for note in left_out_warning(rows.labels, cause, rows.count)
        ]
