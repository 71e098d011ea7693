"""Read a spreadsheet of readings as people save it."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from datetime import datetime, time
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from papers.errors import InputError, InputWarning
from papers.files import limits
from papers.files.numbers import NumberStyle, is_missing
from papers.files.sheets import HEADER_WITHIN_ROWS, Sheet, best_sheets, tidy
from papers.files.times import DateOrder, TimeError, read_times

REQUIRED = ("measurement_type", "element_type", "element", "value", "std_dev")
# Headers are compared by their letters alone, in lower case.
_HEADERS = {
    "name": ("name", "meter", "metername", "meterid"),
    "measurement_type": ("measurementtype", "meastype", "type", "quantity"),
    "element_type": ("elementtype",),
    "element": ("element", "elementindex", "elementid"),
    "element_name": ("elementname",),
    "side": ("side",),
    "value": ("value", "reading"),
    "std_dev": ("stddev", "std", "stdev", "sigma", "standarddeviation"),
    "time": ("time", "timestamp", "datetime", "snapshot"),
    "date": ("date",),
    "clock": ("clock", "clockname", "clockid"),
    "unit": ("unit", "units"),
}
_COLUMN_OF = {header: column for column, headers in _HEADERS.items() for header in headers}
_DEGREES = ("degree", "degrees", "deg", "°")
_UNITS = {
    "v": ("pu", "p.u."),
    "p": ("mw",),
    "q": ("mvar",),
    "i": ("ka",),
    "va": _DEGREES,
    "ia": _DEGREES,
    "phi": _DEGREES,
    "pf": ("pu", "p.u.", "1", "-"),
}


def read_readings(
    path: str | PathLike[str], *, encoding: str | None = None, date_order: DateOrder | None = None
) -> pd.DataFrame:
    r"""Return the readings in a CSV or xlsx file, for :func:`papers.estimate`.

    Parameters
    ----------
    path : str or path
        The file, with one reading in each row. The manual's page on file formats gives its columns
        and units.
    encoding : str, optional
        Such as ``"cp1250"``; needed only if a legacy code page is guessed wrongly.
    date_order : {"dmy", "mdy"}, optional
        Needed only if the dates do not show it.

    Returns
    -------
    DataFrame
        The columns of ``net.measurement``, and the file's ``time`` and ``clock``. The index is each
        reading's row number in the file, so later messages name that row.

    Raises
    ------
    InputError
        For a file that cannot be understood; the message names the row and column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import papers
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "readings.csv")
    ...     _ = path.write_text("type;element_type;element;value;sigma\np;bus;4;90,5;0,9\n")
    ...     readings = papers.read_readings(path)
    >>> readings["value"].to_dict()
    {2: 90.5}
    """
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(f"date_order must be 'dmy' or 'mdy', not {date_order!r}")
    try:
        sheet = _only_sheet(best_sheets(limits.read_bytes(Path(path)), _header_score, encoding))
        return _typed(_cells(sheet), ".," if sheet.name == ";" else ".", date_order)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _column_of(header: Any) -> str | None:
    return _COLUMN_OF.get(re.sub(r"[\W_]", "", str(header).lower()))


def _header_score(cells: Sequence[Any]) -> int:
    return len({_column_of(cell) for cell in cells[: limits.MOST_COLUMNS]} - {None})


def _missing_columns(sheet: Sheet) -> list[str]:
    present = {(_column_of(cell) or "").removesuffix("_name") for cell in sheet.header[1]}
    return [column for column in REQUIRED if column not in present]


def _only_sheet(sheets: list[Sheet]) -> Sheet:
    complete = [sheet for sheet in sheets if not _missing_columns(sheet)]
    if len(complete) > 1:
        names = " and ".join(repr(sheet.name) for sheet in complete)
        raise InputError(f"the sheets {names} hold readings; put all of them on one sheet")
    if complete:
        return complete[0]
    if not sheets or sheets[0].score < 2:
        raise InputError(
            f"none of the first {HEADER_WITHIN_ROWS} rows is a header with the columns "
            + ", ".join(REQUIRED)
        )
    missing = ", ".join(_missing_columns(sheets[0]))
    raise InputError(f"the header in row {sheets[0].header[0]} lacks the column {missing}")


def _cells(sheet: Sheet) -> pd.DataFrame:
    """Return the known columns of every row that holds a reading."""
    header = [tidy(cell) for cell in sheet.header[1]]
    places = _places(sheet.header[0], header)
    width = max(place for place, title in enumerate(header) if title != "") + 1
    numbers, rows, distinct = [], [], dict[Any, Any]()
    for number, raw in sheet.rows:
        cells = [tidy(cell) for cell in raw]
        cells += [""] * (width - len(cells))
        row = [cells[place] for place in places.values()]
        if _is_no_reading(cells, cells[places["measurement_type"]]):
            continue
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"row {number} has more cells than the header; a number or name that holds the "
                "delimiter must be in quotation marks"
            )
        numbers.append(number)
        # Most cells repeat, and sharing them keeps a long file small in memory.
        rows.append([distinct.setdefault(c, c) if isinstance(c, str) else c for c in row])
    if not rows:
        raise InputError(f"there are no readings below the header in row {sheet.header[0]}")
    return pd.DataFrame(rows, pd.Index(numbers, name="row"), list(places), dtype=object)


def _places(number: int, header: list[Any]) -> dict[str, int]:
    if len(header) > limits.MOST_COLUMNS and any(header[limits.MOST_COLUMNS :]):
        raise InputError(f"it has more than the limit of {limits.MOST_COLUMNS} columns")
    places: dict[str, int] = {}
    for place, title in enumerate(header):
        column = _column_of(title)
        if column in places:
            raise InputError(
                f"row {number}: {header[places[column]]!r} and {title!r} both name the column "
                f"{column}; keep one"
            )
        if column:
            places[column] = place
    if unused := [str(title) for title in header if title != "" and not _column_of(title)]:
        warnings.warn(f"these columns are not used: {', '.join(unused)}", InputWarning, 2)
    return places


def _is_no_reading(cells: list[Any], kind: Any) -> bool:
    """Say whether a row is blank, a comment, or the header again."""
    if str(kind).lower() in _UNITS:
        return False
    blank = all(cell == "" for cell in cells)
    return blank or str(cells[0]).startswith("#") or _column_of(kind) == "measurement_type"


def _typed(cells: pd.DataFrame, usual_decimal: str, date_order: DateOrder | None) -> pd.DataFrame:
    numbers = itertools.chain(cells["value"].unique(), cells["std_dev"].unique())
    style = NumberStyle.of(numbers, usual_decimal)
    blank = pd.Series("", cells.index, dtype=object)
    readings = pd.DataFrame(
        {
            "name": _converted(cells.get("name", blank), _text),
            "measurement_type": _converted(cells["measurement_type"], _word),
            "element_type": _converted(cells["element_type"], _word),
            "element": _converted(cells.get("element", blank), _index_or_name),
            "side": _converted(cells.get("side", blank), _index_or_name),
            "value": _converted(cells["value"], style.read).astype(float),
            "std_dev": _converted(cells["std_dev"], style.read).astype(float),
        }
    )
    if "element_name" in cells:
        names = _converted(cells["element_name"], _text)
        readings["element"] = readings["element"].where(readings["element"].notna(), names)
    if "clock" in cells:
        readings["clock"] = _converted(cells["clock"], _text)
    if "unit" in cells:
        _check_units(cells["unit"], readings["measurement_type"])
    moments = [cells[column] for column in ("date", "time") if column in cells]
    if any((column != "").any() for column in moments):
        readings["time"] = _times(moments, date_order)
    return readings


def _converted(column: pd.Series, convert: Callable[[Any], Any]) -> pd.Series:
    meanings: dict[tuple[type, Any], Any] = {}  # By type too, since True == 1.
    values = []
    for row, cell in column.items():
        if (key := (type(cell), cell)) not in meanings:
            try:
                meanings[key] = convert(cell)
            except ValueError as error:
                raise _bad_cell(row, column, cell, error) from None
        values.append(meanings[key])
    return pd.Series(values, column.index, dtype=object)


def _bad_cell(row: Any, column: pd.Series, cell: Any, cause: object) -> InputError:
    return InputError(f"row {row}, column {column.name}: {str(cell)[:60]!r} {cause}")


def _text(cell: Any) -> str | None:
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


def _check_units(units: pd.Series, kinds: pd.Series) -> None:
    for row, unit, kind in zip(units.index, units, kinds, strict=True):
        if kind in _UNITS and unit != "" and str(unit).lower() not in _UNITS[kind]:
            cause = f"is not the unit of {kind} readings; convert them to {_UNITS[kind][0]}"
            raise _bad_cell(row, units, unit, cause)


def _times(columns: list[pd.Series], date_order: DateOrder | None) -> pd.Series:
    moments = columns[0] if len(columns) == 1 else columns[0].combine(columns[1], _joined)
    moments = moments.rename(columns[-1].name)
    try:
        if (moments == "").any():
            raise TimeError("", "is empty, but other readings have a time")
        meanings = read_times(list(dict.fromkeys(moments)), date_order)
    except TimeError as error:
        row = next(row for row, cell in moments.items() if str(cell) == str(error.cell))
        raise _bad_cell(row, moments, error.cell, error) from None
    return pd.Series([meanings[cell] for cell in moments], moments.index)


def _joined(day: Any, clock: Any) -> str:
    if isinstance(day, datetime) and day.time() == time():
        day = day.date()
    return f"{day} {clock}".strip()
