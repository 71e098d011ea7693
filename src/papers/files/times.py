"""Read a column that tells snapshots apart: dates, numbers or labels."""

import re
import warnings
from collections.abc import Collection
from datetime import UTC, date, datetime, time
from typing import Any, Literal

from dateutil import parser

DateOrder = Literal["dmy", "mdy"]

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_HAS_DATE = re.compile(
    r"\d+[./-] ?\d+[./-] ?\d+|\d{8}T\d|[a-z]{3}.*\d{2}|\d.*[a-z]{3}", re.IGNORECASE
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
# Parsing against two defaults shows whether a text left part of the date out.
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 2))
_ZONES = {"CET": 3600, "CEST": 7200, "MEZ": 3600, "MESZ": 7200, "EET": 7200, "EEST": 10800}


class TimeError(ValueError):
    """``cell`` cannot be read; the message says why."""

    def __init__(self, cell: Any, cause: str) -> None:
        super().__init__(cause)
        self.cell = cell


def read_times(cells: Collection[Any], order: DateOrder | None) -> dict[Any, Any]:
    """Return the meaning of each distinct cell. All must be of one kind."""
    day_first = order == "dmy" if order else _shows_day_first(cells)
    meanings = {cell: _meaning(cell, day_first) for cell in cells}
    first = next(iter(meanings.values()), None)
    for cell, meaning in meanings.items():
        if _kind(meaning) != _kind(first):
            raise TimeError(cell, f"is {_kind(meaning)}, but the first time is {_kind(first)}")
    return meanings


def _shows_day_first(cells: Collection[Any]) -> bool:
    dates = [
        found for cell in cells if (found := _NUMERIC_DATE.search(f" {cell}")) and _leads(found)
    ]
    day_first = [found for found in dates if int(found[1]) > 12]
    month_first = [found for found in dates if int(found[3]) > 12]
    if day_first or month_first:
        return len(day_first) >= len(month_first)
    for found in dates:
        # Dots are written day first everywhere; slashes and dashes are not.
        if found[2] != "." and int(found[1]) != int(found[3]):
            raise TimeError(
                found.string[1:],
                "may have the day or the month first; write dates as 2026-03-01, or give the "
                "date order (dmy or mdy)",
            )
    return True


def _leads(found: re.Match[str]) -> bool:
    """Say whether the match is a whole date, not the tail of a year-first one."""
    return not found.string[found.start() - 1].isdigit()


def _meaning(cell: Any, day_first: bool) -> Any:
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    if isinstance(cell, int | float):
        return cell
    text = str(cell)
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdecimal() else float(text.replace(",", "."))
    try:
        if _CLOCK.fullmatch(text):
            return parser.parse(text).time()
        return _date(text, day_first) if _HAS_DATE.search(text) else text
    except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
        if re.match(r"\d+[./:-]", text):
            raise TimeError(cell, "is not a valid date or time") from None
        return text


def _date(text: str, day_first: bool) -> datetime:
    found = _NUMERIC_DATE.search(f" {text}")
    if found and _leads(found):
        # dateutil would swap day and month to make an impossible date possible.
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        year = found[4] if len(found[4]) == 4 else f"20{found[4]}"
        text = text.replace(found[0], date(int(year), int(month), int(day)).isoformat())
    elif year_first := re.match(r"(\d{4})[./-](\d+)[./-](\d+)", text):
        text = text.replace(year_first[0], date(*map(int, year_first.groups())).isoformat())
    with warnings.catch_warnings(action="error"):
        moment, other = (parser.parse(text, default=d, tzinfos=_ZONES) for d in _DEFAULTS)
    if moment != other:
        raise ValueError(text)
    return moment.astimezone(UTC) if moment.tzinfo else moment


def _kind(meaning: Any) -> str:
    if isinstance(meaning, datetime):
        return "a date with a time zone" if meaning.tzinfo else "a date without a time zone"
    if isinstance(meaning, time):
        return "a time of day"
    return "a label" if isinstance(meaning, str) else "a number"
