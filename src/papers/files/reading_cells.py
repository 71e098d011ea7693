"""Find the header of a table of readings, and the column that each title names."""

import re
from collections.abc import Sequence
from typing import IO, Any

from papers.errors import InputError
from papers.files import limits
from papers.files.sheets import HEADER_WITHIN_ROWS, Sheet, best_sheets, tidy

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
UNITS = {
    "v": ("pu", "p.u."),
    "p": ("mw",),
    "q": ("mvar",),
    "i": ("ka",),
    "va": _DEGREES,
    "angle": _DEGREES,
    "ia": _DEGREES,
    "phi": _DEGREES,
    "pf": ("pu", "p.u.", "1", "-"),
}
# A header such as "time (UTC+1)" gives the zone of its column.
_TIME = "|".join(_HEADERS["time"])
_ZONED_TIME = re.compile(
    rf"(?:{_TIME})[ _]*(?:[(\[](.*)[)\]]|((?:UTC|GMT)[ +\-\d:]*|local))|(UTC)[ _](?:{_TIME})",
    re.IGNORECASE,
)
# A header's CET often stands for summer time too, and so tells no offset.
_CERTAIN_ZONE = re.compile(r"(UTC|GMT)[ +\-\d:]*|(?-i:[A-Z][a-z]+/[A-Z][a-z].*)", re.IGNORECASE)


def readings_sheet(file: IO[bytes], encoding: str | None, required: Sequence[str]) -> Sheet:
    return _only_sheet(best_sheets(file, _header_score, encoding), required)


def zone_in_header(header: Sequence[Any]) -> str | None:
    titles = [
        cell for cell, column in zip(header, columns_of(header), strict=False) if column == "time"
    ]
    found = _ZONED_TIME.fullmatch(str(tidy(titles[0]))) if titles else None
    remark = found[found.lastindex or 0] if found else ""
    return remark if _CERTAIN_ZONE.fullmatch(remark) else None


def column_of(header: Any) -> str | None:
    return _COLUMN_OF.get(re.sub(r"[\W_]", "", str(header).lower()))


def columns_of(header: Sequence[Any]) -> list[str | None]:
    """Name each title's column. The first time with a remark serves if there is no plain one."""
    columns = [column_of(title) for title in header]
    zoned = [k for k, title in enumerate(header) if _ZONED_TIME.fullmatch(str(tidy(title)))]
    if zoned and "time" not in columns:
        columns[zoned[0]] = "time"
    return columns


def _header_score(cells: Sequence[Any]) -> int:
    return len({column_of(cell) for cell in cells[: limits.MOST_COLUMNS]} - {None})


def _missing_columns(sheet: Sheet, required: Sequence[str]) -> list[str]:
    present = {(column_of(cell) or "").removesuffix("_name") for cell in sheet.header[1]}
    return [column for column in required if column not in present]


def _only_sheet(sheets: list[Sheet], required: Sequence[str]) -> Sheet:
    complete = [sheet for sheet in sheets if not _missing_columns(sheet, required)]
    if len(complete) > 1:
        names = " and ".join(repr(sheet.name) for sheet in complete)
        raise InputError(f"the sheets {names} hold readings; put all of them on one sheet")
    if complete:
        return complete[0]
    if not sheets or sheets[0].score < 2:
        raise InputError(
            f"none of the first {HEADER_WITHIN_ROWS} rows is a header with the columns "
            + ", ".join(required)
            + "; a table with a column for each meter needs a table of meters (--meters)"
            * ("value" in required)
        )
    missing = ", ".join(_missing_columns(sheets[0], required))
    raise InputError(f"the header in row {sheets[0].header[0]} lacks the column {missing}")


def places_of(number: int, header: list[Any]) -> dict[str, int]:
    if len(header) > limits.MOST_COLUMNS and any(header[limits.MOST_COLUMNS :]):
        raise InputError(f"it has more than the limit of {limits.MOST_COLUMNS} columns")
    places: dict[str, int] = {}
    for place, (title, column) in enumerate(zip(header, columns_of(header), strict=True)):
        if column in places:
            raise InputError(
                f"row {number}: {header[places[column]]!r} and {title!r} both name the column "
                f"{column}; keep one"
            )
        if column:
            places[column] = place
    return places
