"""Read a spreadsheet of readings as people save it."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable
from datetime import datetime, time, tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from papers.errors import InputError, InputWarning
from papers.files.numbers import NumberStyle, is_missing
from papers.files.reading_cells import UNITS, cells_of, readings_sheet, zone_in_header
from papers.files.summer_time import in_utc, refuse_repeated_hour
from papers.files.time_error import TimeError
from papers.files.times import DateOrder, read_times
from papers.files.zones import zone_named


def read_readings(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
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
    timezone : str, optional
        Such as ``"Europe/Berlin"`` or ``"UTC+1"``, for times that have none. They then become UTC,
        and the order of the rows divides the hour that is repeated when summer time ends.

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
    zone = _zone(timezone)
    try:
        sheet = readings_sheet(Path(path), encoding)
        readings = _typed(cells_of(sheet), ".," if sheet.name == ";" else ".", date_order)
        stated = zone_in_header(sheet)
        if stated and pd.api.types.is_datetime64_dtype(readings.get("time")):
            readings = _in_zone(readings, _zone(stated))
        return _in_zone(readings, zone)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _zone(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else zone_named(str(name))
    except ValueError:
        raise InputError(f"unknown timezone {name!r}; write it as Europe/Berlin or UTC+1") from None


def _in_zone(readings: pd.DataFrame, zone: tzinfo | None) -> pd.DataFrame:
    times = readings.get("time", pd.Series(dtype=object))
    if pd.api.types.is_datetime64_dtype(times):
        if zone:
            return readings.assign(time=in_utc(readings, zone))
        refuse_repeated_hour(readings)
    elif zone:
        warnings.warn("timezone is not used: the file has no dates without one", InputWarning, 3)
    return readings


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
        if kind in UNITS and unit != "" and str(unit).lower() not in UNITS[kind]:
            cause = f"is not the unit of {kind} readings; convert them to {UNITS[kind][0]}"
            raise _bad_cell(row, units, unit, cause)


def _times(columns: list[pd.Series], date_order: DateOrder | None) -> pd.Series:
    moments = columns[0] if len(columns) == 1 else columns[0].combine(columns[1], _joined)
    moments = moments.rename(columns[-1].name)
    try:
        for column in columns:
            if (blank := column == "").any() and not blank.all():
                raise _bad_cell(
                    blank.idxmax(), column, "", "is empty, but other readings have a time"
                )
        meanings = read_times(list(dict.fromkeys(moments)), date_order)
    except TimeError as error:
        row = next(row for row, cell in moments.items() if str(cell) == str(error.cell))
        raise _bad_cell(row, moments, error.cell, error) from None
    return pd.Series([meanings[cell] for cell in moments], moments.index)


def _joined(day: Any, clock: Any) -> str:
    if isinstance(day, datetime) and day.time() == time():
        day = day.date()
    return f"{day} {clock}".strip()
