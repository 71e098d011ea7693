"""Read the columns of a table of readings, and name the row and column of whatever is wrong."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.errors import InputError, unknown
from papers.files.numbers import is_missing

PLACE = ("measurement_type", "element_type", "element")
REQUIRED = (*PLACE, "value", "std_dev")


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else bool(np.all(pd.isna(cell)))


def as_integer(cell: Any) -> int | None:
    """Return the integer that a cell holds as a number or as text, or None."""
    if isinstance(cell, bool) or not isinstance(cell, Real | str):
        return None
    try:
        number = float(cell)
    except ValueError:
        return None
    if not (number.is_integer() and abs(number) < 2**63):
        return None
    return int(cell) if isinstance(cell, int | np.integer) else int(number)


def row_error(label: Any, name: Any, column: str, cause: str, others: int = 0) -> InputError:
    meter = "" if is_blank(name) else f" ({name})"
    more = f" ({others:,} more rows fail this check)" if others else ""
    return InputError(f"row {label}{meter}, column {column}: {cause}{more}")


class ReadingsTable:
    """A table of readings with the columns of ``net.measurement``.

    With ``counts`` it is a table of meters, without values, whose rows stand for so many readings.
    """

    def __init__(
        self, table: pd.DataFrame, may_be_empty: bool = False, counts: Indices | None = None
    ) -> None:
        if missing := [
            name for name in (REQUIRED if counts is None else PLACE) if name not in table
        ]:
            raise InputError(f"the readings have no column {', '.join(missing)}")
        if not (len(table) or may_be_empty):
            raise InputError("there are no readings: give measurements, or fill net.measurement")
        self.table, self._counts = table, counts

    def cells(self, column: str) -> np.ndarray:
        if column not in self.table:
            return np.full(len(self.table), None)
        return self.table[column].to_numpy()

    def names(self, column: str) -> np.ndarray:
        """Return a column of names, with None for its empty cells and 3 for 3.0."""
        if column not in self.table:
            return self.cells(column)
        known: list[Any] = []

        def place(cell: Any) -> int:
            number = None if isinstance(cell, str) else as_integer(cell)
            name = cell.strip() if isinstance(cell, str) else cell if number is None else number
            known.append(None if is_blank(cell) else name)
            return len(known) - 1

        places = self.translated(column, np.arange(len(self.table)), place)
        return np.fromiter(known, object)[places]

    def error(self, row: int, column: str, cause: str, others: int = 0) -> InputError:
        return row_error(self.table.index[row], self.cells("name")[row], column, cause, others)

    def refuse(self, wrong: Mask, column: str, cause: Callable[[int], str]) -> None:
        if wrong.any():
            first = int(wrong.argmax())
            count = wrong.sum() if self._counts is None else self._counts[wrong].sum()
            raise self.error(first, column, cause(first), int(count) - 1)

    def translated(self, column: str, rows: Indices, meaning: Callable[[Any], int]) -> Indices:
        """Apply ``meaning`` to each distinct cell; it raises InputError for one that has none."""
        try:
            codes, distinct = pd.factorize(self.cells(column)[rows], use_na_sentinel=False)
        except TypeError as error:
            raise InputError(f"column {column} must hold numbers or text: {error}") from None
        meanings = np.empty(len(distinct), np.intp)
        for code, cell in enumerate(distinct.tolist()):
            try:
                meanings[code] = meaning(cell)
            except InputError as error:
                raise self.error(rows[np.argmax(codes == code)], column, str(error)) from None
        return meanings[codes]

    def words(
        self, column: str, known: list[str], refused: dict[str, str], synonyms: dict[str, str]
    ) -> Indices:
        """Return each cell's place in ``known``, whatever its letter case."""

        def place(cell: Any) -> int:
            if is_blank(cell):
                raise InputError("it is empty")
            word = str(cell).strip().lower()
            word = synonyms.get(word, word)
            if word not in known:
                raise InputError(
                    refused.get(word) or unknown(column.replace("_", " "), cell, known)
                )
            return known.index(word)

        return self.translated(column, np.arange(len(self.table)), place)

    def numbers(self, column: str) -> Vector:
        """Return a column as floats, with NaN for its empty cells."""
        cells = self.table[column]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(float, na_value=np.nan)
        numbers = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if is_blank(cell) or is_missing(cell):
                continue
            try:
                if isinstance(cell, bool | complex):
                    raise TypeError
                numbers[row] = float(cell)
            except (TypeError, ValueError):
                raise self.error(row, column, f"{cell!r} is not a number") from None
        return numbers
