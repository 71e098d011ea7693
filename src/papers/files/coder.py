"""What the readers of long and of wide tables share: from cells to records of numbers."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from papers.arrays import Indices, Mask, Vector
from papers.errors import InputError, InputWarning
from papers.files import limits
from papers.files.coded import MarkedRows
from papers.files.meter_cells import bad_cell
from papers.files.numbers import MARKS, NumberStyle
from papers.files.reading_cells import zone_in_header
from papers.files.sheets import Sheet

NUMBERS = ("value", "std_dev")
# A note is that of ``NumberStyle``, on a number that can be read in two ways.
RECORD = np.dtype(
    [
        ("position", "i8"),
        *((name, "f8") for name in NUMBERS),
        *((name, "i4") for name in ("entry", "stamp")),
        *((f"{name}_note", "u1") for name in NUMBERS),
    ]
)


class Codes(dict[tuple[Hashable, ...], int]):
    """Numbers the distinct cells of some ``columns``, of which there may be at ``most`` so many."""

    def __init__(self, columns: list[str], most: int, things: str) -> None:
        self.columns, self._limit = columns, (most, things)

    def __missing__(self, cells: tuple[Hashable, ...]) -> int:
        limits.check_count(len(self) + 1, *self._limit)
        return self.setdefault(cells, len(self))

    def table(self, codes: Indices, labels: pd.Index) -> pd.DataFrame:
        every = list(self)
        return pd.DataFrame([every[code] for code in codes], labels, self.columns, dtype=object)


class Coder(ABC):
    stamps: Codes
    used: list[int]
    """The places of the columns that are read."""
    one_reading_each = False
    """Whether a meter cannot be read twice at one time."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self._style = sheet, NumberStyle()
        self.stated_zone = zone_in_header(sheet.header[1])
        self._noted: dict[tuple[str, int], tuple[int, Any]] = {}
        self._commented = MarkedRows()

    @abstractmethod
    def records(self) -> Iterator[np.ndarray]:
        """Yield the readings, in the order of the file."""

    @abstractmethod
    def labels(self, position: Indices) -> pd.Index:
        """Return what the user calls the readings at these positions."""

    @abstractmethod
    def meters(self, first: Indices) -> tuple[pd.DataFrame, Indices]:
        """Return the meters and their entries, given where each entry is first read."""

    def comments(self, records: Callable[[], Iterator[np.ndarray]]) -> Mask | None:
        """Given all ``records``, mark the entries that turn out to be comments."""
        return None

    def is_timed(self, meters: pd.DataFrame, readings: int) -> bool:
        """Say whether the ``stamps`` count, now that the whole file is known."""
        return True

    def note_comments(self, rows: Indices) -> None:
        """Note rows that hold readings, but are commented out."""
        self._commented.add(pd.Index(rows), rows, np.ones(len(rows), bool))

    def finish(self, readings: int) -> None:
        """Refuse a table without ``readings``, and warn of those that are commented out."""
        for place in sorted(self.sheet.unsaved.keys() & self.used):
            raise InputError(
                f"the cell {self.sheet.unsaved[place]} has a formula with no saved value; open "
                "the workbook in a spreadsheet program, recalculate it, and save it"
            )
        hint, commented = "if # belongs to a name, put another column first", self._commented
        if not readings:
            cause = f": all start with #; {hint}" if commented.count else ""
            number = self.sheet.header[0]
            raise InputError(f"there are no readings below the header in row {number}{cause}")
        if commented.count:
            note = f"{commented.counted()} left out: commented out with #; {hint}"
            warnings.warn(note, InputWarning, 2)

    def rows(self, position: Indices) -> pd.Index:
        return self.labels(position)

    def thousands(self) -> list[int]:
        """Return the notes of the numbers that are a thousand times what was recorded."""
        notes = []
        for (column, note), (position, cell) in sorted(self._noted.items(), reverse=True):
            mark = next(mark for mark in MARKS if MARKS[mark] == note)
            try:
                usual = ".," if self.sheet.name == ";" else "."
                notes += [note] * self._style.separates_thousands(mark, usual)
            except ValueError as error:
                raise bad_cell(*self._where(position, column), cell, error) from None
        return notes

    def _number(self, cell: Any, column: str, position: int) -> tuple[float, int]:
        try:
            number, note = self._style.read(cell)
        except ValueError as error:
            raise bad_cell(*self._where(position, column), cell, error) from None
        if note:
            self._note(column, note, position, cell)
        return number, note

    def _numbers(self, cells: pa.Array, column: str, position: Indices) -> tuple[Vector, Any, Mask]:
        """Read the plain ones; mark those that are left for ``_number``."""
        numbers, notes, left = self._style.read_plain(cells)
        for note in MARKS.values() if notes.any() else ():
            for k in np.flatnonzero(notes == note)[:1].tolist():
                self._note(column, note, int(position[k]), cells[k].as_py())
        return numbers, notes, left

    def _note(self, column: str, note: int, position: int, cell: Any) -> None:
        if position < self._noted.get((column, note), (np.inf,))[0]:
            self._noted[column, note] = position, cell

    def _where(self, position: int, column: str) -> tuple[Any, Any]:
        """Return the row and the column that a message names."""
        return position, column
