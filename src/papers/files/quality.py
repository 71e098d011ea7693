"""Read what a table's other columns say about the quality of a reading."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from papers.arrays import Mask

GOOD, BAD = "good", "bad"
_TITLES = {
    "fault": r"\b(bad|poor|invalid) qual|\binvalid$",
    "validity": r"\bvalid(ity)?$",
    "quality": r"(?<!e)qualit|\bqual\b",
    "status": r"status|\bflags?\b",
}
_TRUTHS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
# The words of OPC and IEC 61850, which may go on with a reason, as in Bad_CommunicationError.
_GOOD = re.compile(r"good.*|ok|valid|", re.IGNORECASE)
_BAD = re.compile(r"(bad|invalid|uncertain|questionable|suspect).*", re.IGNORECASE)
# Under any other title, since a place may be called Bad Ems.
_PLAINLY_BAD = re.compile(r"(?i)^\W*(bad|invalid)\W*$")


@lru_cache(maxsize=4096)
def _topic(title: Any) -> str | None:
    """Say what a title announces. A status may also be about something else, such as a switch."""
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+", str(title))).lower()
    for topic, pattern in _TITLES.items():
        if re.search(pattern, words):
            return topic
    return None


def is_about_quality(title: Any) -> bool:
    return _topic(title) is not None


def is_bad(title: Any, cell: Any) -> bool:
    """Say whether ``cell`` condemns its reading; raise ``ValueError`` if that cannot be told."""
    if not (topic := _topic(title)):
        return isinstance(cell, str) and bool(_PLAINLY_BAD.match(cell))
    word = str(cell).strip().lower()
    if _BAD.fullmatch(word):
        return True
    if _GOOD.fullmatch(word) or topic == "status":
        return False
    # As a code of quality, 0 is good in OPC UA and bad in OPC DA.
    if word in _TRUTHS and (word.isalpha() or topic != "quality"):
        return _TRUTHS[word] == (topic == "fault")
    raise ValueError("is no known quality; write good or bad, or delete the column")


def in_doubt(title: Any, column: pa.Array) -> Mask:
    """Mark the cells of a column of text that :func:`is_bad` does not pass."""
    import pyarrow.compute as pc

    if not is_about_quality(title):
        return np.asarray(pc.match_substring_regex(column, _PLAINLY_BAD.pattern))
    passed = []
    for word in column.unique().to_pylist():
        with suppress(ValueError):
            passed += [word] * (not is_bad(title, word))
    return ~np.asarray(pc.is_in(column, pa.array(passed, pa.string())))
