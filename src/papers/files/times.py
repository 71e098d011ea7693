"""Read a column that tells snapshots apart: dates, numbers or labels."""

import re
from collections.abc import Collection
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, Literal

from dateutil import parser

from papers.files.intervals import interval_starts
from papers.files.summer_time import is_shown_twice
from papers.files.time_error import TimeError
from papers.files.zones import split_zone

DateOrder = Literal["dmy", "mdy", "ymd"]

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
# Whoever writes the year first gives every part two digits.
_SHORT_DATE = re.compile(r"(?<![\w:./-])(\d\d)([./ -])(\d\d|[a-z]{3,9})\2(\d\d)(?![\d:])", re.I)
_MOMENT = re.compile(
    r"^(\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\w{1,3}[./-]\d{4})\b"
    r"|(^|[ T])\d\d?:\d\d(:\d\d)?(?![\d:])"
)
_HAS_DATE = re.compile(
    r"\d+[./-] ?\d+[./-] ?\d+|\d{8}T\d|[a-z]{3}.*\d{2}|\d.*[a-z]{3}", re.IGNORECASE
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?", re.IGNORECASE)
# German exports mark the two passes of a repeated hour so, and dateutil reads the A as a.m.
_MARKED_HOUR = re.compile(r"\d ?[AB]:\d|:\d\d ?[AB]$")
_MIDNIGHT = re.compile(r"(?<=[ T])24:00(:00)?(?![\d:.,])")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
_MONTHS = parser.parserinfo()
# Parsing against two defaults shows whether a text left part of the date out.
_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 2))


def is_moment(cell: Any) -> bool:
    """Say whether a cell is plainly a date or a time of day."""
    if isinstance(cell, str):
        return bool(_MOMENT.search(cell) or _SHORT_DATE.fullmatch(cell))
    return isinstance(cell, date | time)


def has_date(cell: Any) -> bool:
    return isinstance(cell, date) or bool(re.search(r"\d[./-]\w+[./-]\d", str(cell)))


def read_times(cells: Collection[Any], order: DateOrder | None) -> dict[Any, Any]:
    """Return the meaning of each distinct cell. All must be of one kind."""
    texts = {cell: cell for cell in cells if isinstance(cell, str)}
    if order == "ymd":
        texts = {cell: _SHORT_DATE.sub(_year_first, cell) for cell in texts}
    elif not order:
        _refuse_leading_years(texts)
    day_first = order == "dmy" if order in ("dmy", "mdy") else _shows_day_first(texts.values())
    # An interval with a date stands for its start. One without is a label.
    found = interval_starts(text for text in texts.values() if _HAS_DATE.search(text))
    starts = {cell: found[text] for cell, text in texts.items() if text in found}
    meanings = {
        cell: _meaning(cell, starts.get(cell) or texts.get(cell, str(cell)), day_first)
        for cell in cells
    }
    _refuse_common_starts({cell: meanings[cell] for cell in starts})
    first = next(iter(meanings.values()), None)
    for cell, meaning in meanings.items():
        if _kind(meaning) != _kind(first):
            raise TimeError(cell, f"is {_kind(meaning)}, but the first time is {_kind(first)}")
    return meanings


def _year_first(found: re.Match[str]) -> str:
    return f"{_year(found[1])}-{found[3]}-{found[4]}"


def _year(digits: str) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return int(digits) if len(digits) == 4 else datetime.strptime(digits, "%y").year


def _refuse_leading_years(texts: Collection[str]) -> None:
    """Refuse dates such as 26-03-01, unless one of them cannot have its year first."""
    dates = [found for text in texts if (found := _SHORT_DATE.search(text))]
    try:
        for year, _, month, day in {found.groups() for found in dates}:
            date(
                _year(year), int(month) if month.isdigit() else _MONTHS.month(month) or 0, int(day)
            )
    except ValueError:
        return
    if dates:
        raise TimeError(
            dates[0].string,
            "may have the year first or last; write dates as 2026-03-01, or give the date order "
            "(dmy, mdy or ymd)",
        )


def _refuse_common_starts(intervals: dict[str, Any]) -> None:
    first: dict[Any, str] = {}
    for cell, start in intervals.items():
        repeated = isinstance(start, datetime) and not start.tzinfo and is_shown_twice(start)
        if first.setdefault(start, cell).split() != cell.split() and not repeated:
            raise TimeError(cell, f"starts at the same time as {first[start]!r}")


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


def _meaning(cell: Any, text: str, day_first: bool) -> Any:
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    if isinstance(cell, int | float):
        return cell
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdecimal() else float(text.replace(",", "."))
    try:
        if _CLOCK.fullmatch(text):
            return parser.parse(text).time()
        return _date(text, day_first) if _HAS_DATE.search(text) else text
    except TimeError as error:
        if not _CLOCK.search(text):
            return cell
        raise TimeError(cell, str(error)) from None
    except (ValueError, OverflowError):
        if re.match(r"\d+[./:-]", text):
            raise TimeError(cell, "is not a valid date or time") from None
        return cell


def _date(text: str, day_first: bool) -> datetime:
    text, zone = split_zone(text)
    found = _NUMERIC_DATE.search(f" {text}")
    if found and _leads(found):
        # dateutil would swap day and month to make an impossible date possible.
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        text = text.replace(found[0], date(_year(found[4]), int(month), int(day)).isoformat())
    elif year_first := re.match(r"(\d{4})[./-](\d+)[./-](\d+)", text):
        text = text.replace(year_first[0], date(*map(int, year_first.groups())).isoformat())
    text, ends_the_day = _MIDNIGHT.subn("00:00", text)
    moment, other = (parser.parse(text, default=d, tzinfos=_no_zone) for d in _DEFAULTS)
    if moment != other or _MARKED_HOUR.search(text):
        raise ValueError(text)
    moment += timedelta(days=ends_the_day)
    if zone is None:
        return moment
    early, late = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if early != late:
        raise TimeError(text, "is skipped or repeated when the clocks change; give its offset")
    return early


def _no_zone(name: str | None, offset: int | None) -> None:
    """Refuse what dateutil still takes for a zone, once the known ones are taken out."""
    if name and offset is None:
        raise TimeError(name, f"has the unknown zone {name}; write its offset, as in UTC-5")
    if offset is not None:
        raise ValueError(name)


def _kind(meaning: Any) -> str:
    if isinstance(meaning, datetime):
        return "a date with a time zone" if meaning.tzinfo else "a date without a time zone"
    if isinstance(meaning, time):
        return "a time of day"
    return "a label" if isinstance(meaning, str) else "a number"
