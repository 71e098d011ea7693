"""Give the cells that describe a meter their meaning."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import pandas as pd

from papers.errors import InputError
from papers.files.numbers import is_missing
from papers.files.quality import BAD
from papers.files.reading_cells import UNITS

METER_COLUMNS = (
    *("name", "measurement_type", "element_type", "element", "element_name", "side", "clock"),
    "unit",
)


def typed_meters(cells: pd.DataFrame) -> pd.DataFrame:
    blank = pd.Series("", cells.index, dtype=object)
    meters = pd.DataFrame(
        {
            "name": _converted(cells.get("name", blank), as_text),
            "measurement_type": _converted(cells["measurement_type"], _word),
            "element_type": _converted(cells["element_type"], _word),
            "element": _converted(cells.get("element", blank), _index_or_name),
            "side": _converted(cells.get("side", blank), _index_or_name),
        }
    )
    if "element_name" in cells:
        names = _converted(cells["element_name"], as_text)
        meters["element"] = meters["element"].where(meters["element"].notna(), names)
    if "clock" in cells:
        meters["clock"] = _converted(cells["clock"], as_text)
    if "quality" in cells and (cells["quality"] == BAD).any():
        meters["quality"] = cells["quality"]
    if "unit" in cells:
        check_units(cells["unit"], meters["measurement_type"])
    return meters


def _converted(column: pd.Series, convert: Callable[[Any], Any]) -> pd.Series:
    meanings: dict[tuple[type, Any], Any] = {}  # By type too, since True == 1.
    values = []
    for row, cell in column.items():
        if (key := (type(cell), cell)) not in meanings:
            try:
                meanings[key] = convert(cell)
            except ValueError as error:
                raise bad_cell(row, column.name, cell, error) from None
        values.append(meanings[key])
    return pd.Series(values, column.index, dtype=object)


def bad_cell(row: Any, column: Any, cell: Any, cause: object) -> InputError:
    return InputError(f"row {row}, column {column}: {str(cell)[:60]!r} {cause}")


def as_text(cell: Any) -> str | None:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell) or None


def _word(cell: Any) -> str:
    if cell == "":
        raise ValueError("is empty; fill it in, or delete the row if it is no reading")
    return unicodedata.normalize("NFKC", str(cell)).lower().rstrip(".")


def _index_or_name(cell: Any) -> int | str | None:
    # A column with gaps passes through floats, so an index may be written 3.0.
    if whole := re.fullmatch(r"'?\+?([0-9]{1,18})(?:[.,]0{1,2})?", str(cell)):
        return int(whole[1])
    return None if is_missing(cell) else str(cell)


def check_units(units: pd.Series, kinds: pd.Series) -> None:
    for row, unit, kind in zip(units.index, units, kinds, strict=True):
        if kind in UNITS and unit != "" and str(unit).lower() not in UNITS[kind]:
            cause = f"is not the unit of {kind} readings; convert them to {UNITS[kind][0]}"
            raise bad_cell(row, units.name, unit, cause)
