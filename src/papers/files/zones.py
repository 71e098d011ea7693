"""Read the time zone in a text. dateutil would take UTC+1 for an hour behind UTC, as POSIX does."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_HOURS |= {"EET": 2, "EEST": 3}
_OFFSET = r"(?P<sign>[+−–-]) ?(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?![\d:.,])"
_NAMED_OFFSET = re.compile(rf"[(\[]?(?<![a-z/])(?:UTC|GMT) ?{_OFFSET}[)\]]?", re.IGNORECASE)
_BARE_OFFSET = re.compile(
    rf"(?P<clock>(?::\d\d|T\d{{2,6}})(?:[.,]\d+)? ?(?:[ap]m)?) ?{_OFFSET}", re.I
)
_ABBREVIATION = re.compile(rf"[(\[]?(?<![a-z/])({'|'.join(_HOURS)})(?![a-z/+−-])[)\]]?", re.I)
_REGION = re.compile(r"[(\[]?\b((?:[A-Z][a-z]+|US)(?:/[A-Z][\w+-]+)+)[)\]]?")
# These say that it is the time on local clocks, whichever offset they have.
_LOCAL = re.compile(r" ?\(?\b(Uhr|[CEW]ET/[CEW]EST|MEZ/MESZ)\b\)?")
# What may follow an offset to name it again, as in JavaScript's and Java's dates.
_REMARK = re.compile(r"\([^()\d]*\)\s*$|\[[^\[\]]*\]\s*$|\b[A-Z]{3,4}\s*$")
# In minutes. Behind UTC so few offsets exist that any other is likelier the end of an interval.
LARGEST_OFFSET, WESTERN_OFFSETS = 14 * 60, {*range(0, 721, 60), 150, 210, 270, 570}


def split_zone(text: str) -> tuple[str, tzinfo | None]:
    """Return the text without its zone, and that zone. Raise ``ValueError`` for an unreal one."""
    text = _LOCAL.sub("", text)
    if found := _NAMED_OFFSET.search(text) or _BARE_OFFSET.search(text):
        minutes, east = 60 * int(found["hours"]) + int(found["minutes"] or 0), found["sign"] == "+"
        if not (minutes <= LARGEST_OFFSET if east else minutes in WESTERN_OFFSETS):
            raise ValueError(text)
        before = text[: found.start()] + found.groupdict().get("clock", "")
        zone = timezone(timedelta(minutes=minutes if east else -minutes))
        return f"{before} {_REMARK.sub('', text[found.end() :])}".strip(), zone
    if found := _REGION.search(text):
        return text.replace(found[0], " ").strip(), _region(found[1])
    if found := _ABBREVIATION.search(text):
        zone = timezone(timedelta(hours=_HOURS[found[1].upper()]))
        return f"{text[: found.start()]} {text[found.end() :]}".strip(), zone
    return text, None


def zone_named(name: str) -> tzinfo:
    """Return a zone such as Europe/Berlin or UTC+1, or raise ``ValueError``."""
    if name.upper() in ("UTC", "GMT"):
        return UTC
    if _NAMED_OFFSET.fullmatch(offset := f"UTC{name}" if name[:1] in "+-" else name):
        return split_zone(offset)[1] or UTC
    return _region(name)


def _region(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, OSError):
        raise ValueError(name) from None
