"""Tell an interval, 10:00-10:15, from a time with an offset, 10:00-05:00."""

import re
from collections.abc import Iterable

from papers.files.time_error import TimeError
from papers.files.zones import WESTERN_OFFSETS

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_ZONE = r"Z|[+-]\d\d:?\d\d| ?\(?[A-Z]{3,4}(?>(?: ?[+-]\d\d?(?::?\d\d)?)?)\)?"
_DAY = r"\d{1,4}[./-]\d\d?[./-]\d{1,4}[ T]"
_INTERVAL = re.compile(
    rf"(?P<start>.*?(?<![\d:+])(?P<clock>{_CLOCK})(?P<zone>{_ZONE})?)"
    r"(?P<dash> ?[–—/] ?| ?-{1,2} ?| to | bis )"
    rf"(?P<end>(?:{_DAY})?{_CLOCK}|P[T\d][\dDTHMS]+)(?![\d:])(?P<rest>.*)",
    re.IGNORECASE,
)
_DAY_MINUTES = 24 * 60


def interval_starts(texts: Iterable[str]) -> dict[str, str]:
    """Return for each text that is an interval the text of its start, with any zone."""
    matches = [found for text in texts if ":" in text and (found := _INTERVAL.fullmatch(text))]
    for found in matches:
        if found["end"][-1] in "mM" and ":" in found["end"] and found["clock"][-1] not in "mM":
            raise TimeError(found.string, "needs AM or PM at its start too")
    doubtful = [found for found in matches if _has_the_form_of_an_offset(found)]
    if doubtful and _are_offsets(doubtful):
        matches = [found for found in matches if not _has_the_form_of_an_offset(found)]
    return {m.string: m["start"] + ("" if m["zone"] else m["rest"]) for m in matches}


def _has_the_form_of_an_offset(found: re.Match[str]) -> bool:
    named_again = re.fullmatch(r"| ?\[.*\]| \d{4}", found["rest"])
    bare = found["dash"] in ("-", " -") and not found["zone"] and named_again
    return bool(bare and re.fullmatch(r"\d\d:\d\d", found["end"]))


def _are_offsets(matches: list[re.Match[str]]) -> bool:
    """One column is written in one way, so all its cells decide together."""
    pairs = {(_minutes(found["clock"]), _minutes(found["end"])) for found in matches}
    starts, ends = (set(each) for each in zip(*pairs, strict=True))
    if not ends <= WESTERN_OFFSETS:
        return False
    if any(found["clock"].count(":") == 2 or found["dash"] != "-" for found in matches):
        return True
    lengths = [(end - start) % _DAY_MINUTES for start, end in pairs]
    if max(lengths) > _DAY_MINUTES / 2:
        return True
    # A place has two offsets at most, and many times share each. Intervals follow one another.
    if len(ends) > 2 or (len(pairs) == len(ends) == 2 and len(starts & ends) == 1 and min(lengths)):
        return False
    is_iso = all(found["start"].endswith("T" + found["clock"]) for found in matches)
    shared = len(pairs) > min(len(starts), len(ends))
    if is_iso or shared or not all(n and _DAY_MINUTES % n == 0 for n in lengths):
        return True
    raise TimeError(
        matches[0].string,
        "may be an interval, or a time with an offset; put spaces around the dash, or write UTC "
        "before the offset",
    )


def _minutes(clock: str) -> int:
    hours, minutes = re.findall(r"\d+", clock)[:2]
    return 60 * int(hours) + int(minutes)
