"""Find the header of a table of readings, and the rows below it that hold one."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from papers.errors import InputError, InputWarning, counted
from papers.files import limits
from papers.files.sheets import HEADER_WITHIN_ROWS, Sheet, best_sheets, is_comment, tidy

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
_NUMBERED = re.compile(r"#\d")
# A header such as "time (UTC+1)" gives the zone of its column.
_TIME = "|".join(_HEADERS["time"])
_ZONED_TIME = re.compile(
    rf"(?:{_TIME})[ _]*(?:[(\[](.*)[)\]]|((?:UTC|GMT)[ +\-\d:]*|local))|(UTC)[ _](?:{_TIME})",
    re.IGNORECASE,
)
# A header's CET often stands for summer time too, and so tells no offset.
_CERTAIN_ZONE = re.compile(r"(UTC|GMT)[ +\-\d:]*|(?-i:[A-Z][a-z]+/[A-Z][a-z].*)", re.IGNORECASE)


def readings_sheet(path: Path, encoding: str | None) -> Sheet:
    return _only_sheet(best_sheets(limits.read_bytes(path), _header_score, encoding))


def zone_in_header(sheet: Sheet) -> str | None:
    header = sheet.header[1]
    titles = [
        cell for cell, column in zip(header, _columns(header), strict=False) if column == "time"
    ]
    found = _ZONED_TIME.fullmatch(str(tidy(titles[0]))) if titles else None
    remark = found[found.lastindex or 0] if found else ""
    return remark if _CERTAIN_ZONE.fullmatch(remark) else None


def _column_of(header: Any) -> str | None:
    return _COLUMN_OF.get(re.sub(r"[\W_]", "", str(header).lower()))


def _columns(header: Sequence[Any]) -> list[str | None]:
    """Name each title's column. The first time with a remark serves if there is no plain one."""
    columns = [_column_of(title) for title in header]
    zoned = [k for k, title in enumerate(header) if _ZONED_TIME.fullmatch(str(tidy(title)))]
    if zoned and "time" not in columns:
        columns[zoned[0]] = "time"
    return columns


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


def cells_of(sheet: Sheet) -> pd.DataFrame:
    """Return the known columns of every row that holds a reading."""
    header = [tidy(cell) for cell in sheet.header[1]]
    if sheet.name == " " and header[0] == "#":  # As numpy writes it: the mark is no column.
        del header[0]
    places = _places(sheet.header[0], header)
    width = max(place for place, title in enumerate(header) if title != "") + 1
    numbers, rows, commented, distinct = [], [], [], dict[Any, Any]()
    for number, raw in sheet.rows:
        cells = [tidy(cell) for cell in raw]
        cells += [""] * (width - len(cells))
        row = [cells[place] for place in places.values()]
        kind = cells[places["measurement_type"]]
        if is_comment(cells):
            is_reading = str(kind).lstrip("# ").lower() in UNITS
            if not (is_reading and places.get("name") == 0 and _NUMBERED.match(cells[0])):
                commented += [number] * is_reading
                continue
        if all(cell == "" for cell in cells) or _column_of(kind) == "measurement_type":
            continue
        if any(cell != "" for cell in cells[width:]):
            raise InputError(
                f"row {number} has more cells than the header; a number or name that holds the "
                "delimiter must be in quotation marks"
            )
        numbers.append(number)
        # Most cells repeat, and sharing them keeps a long file small in memory.
        rows.append([distinct.setdefault(c, c) if isinstance(c, str) else c for c in row])
    table = pd.DataFrame(rows, pd.Index(numbers, name="row"), list(places), dtype=object)
    if places.get("name") == 0:
        commented += _numbered_comments(table["name"])
    table = table.drop(commented, errors="ignore")
    hint = "if # belongs to a name, put another column first"
    if table.empty:
        cause = f": all start with #; {hint}" if commented else ""
        raise InputError(f"there are no readings below the header in row {sheet.header[0]}{cause}")
    if commented:
        left_out = counted("row", "rows", sorted(commented))
        warnings.warn(f"{left_out} left out: commented out with #; {hint}", InputWarning, 2)
    return table


def _numbered_comments(names: pd.Series) -> list[int]:
    """Say which rows such as #12 are comments. They are, if other names start with a digit."""
    distinct = [str(name) for name in names.unique()]
    marked = names.index[names.isin([name for name in distinct if _NUMBERED.match(name)])].tolist()
    if not marked or any(name[:1].isdigit() for name in distinct):
        return marked
    warnings.warn(
        f"# and a digit start a meter's name in {counted('row', 'rows', marked)}, not a comment; "
        "to comment such a row out, put a space after the #",
        InputWarning,
        stacklevel=2,
    )
    return []


def _places(number: int, header: list[Any]) -> dict[str, int]:
    if len(header) > limits.MOST_COLUMNS and any(header[limits.MOST_COLUMNS :]):
        raise InputError(f"it has more than the limit of {limits.MOST_COLUMNS} columns")
    places: dict[str, int] = {}
    for place, (title, column) in enumerate(zip(header, _columns(header), strict=True)):
        if column in places:
            raise InputError(
                f"row {number}: {header[places[column]]!r} and {title!r} both name the column "
                f"{column}; keep one"
            )
        if column:
            places[column] = place
    if unused := [str(t) for k, t in enumerate(header) if t != "" and k not in places.values()]:
        warnings.warn(f"these columns are not used: {', '.join(unused)}", InputWarning, 2)
    return places
