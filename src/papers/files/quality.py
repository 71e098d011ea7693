"""Read what a table's other columns say about the quality of a reading."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from papers.arrays import Mask

GOOD, BAD = "good", "bad"
_TITLE = re.compile(r"qualit|(?<![a-z])(qual|valid|validity)$", re.IGNORECASE)
# These may be about something else, such as a switch.
_LOOSE_TITLE = re.compile(r"(status|flags?)([ _]?code)?$", re.IGNORECASE)
# The words of OPC and IEC 61850, which may go on with a reason, as in Bad_CommunicationError.
_GOOD = re.compile(r"good.*|ok|valid|true|", re.IGNORECASE)
_BAD = re.compile(r"(bad|invalid|uncertain|questionable|suspect).*", re.IGNORECASE)
# Under any other title, since a place may be called Bad Ems.
_PLAINLY_BAD = re.compile(r"(?i)^\W*(bad|invalid)\W*$")


@lru_cache(maxsize=4096)
def is_about_quality(title: Any) -> bool:
    return bool(_TITLE.search(str(title)) or _LOOSE_TITLE.search(str(title)))


def is_bad(title: Any, cell: Any) -> bool:
    """Say whether ``cell`` condemns its reading; raise ``ValueError`` if that cannot be told."""
    if not is_about_quality(title):
        return isinstance(cell, str) and bool(_PLAINLY_BAD.match(cell))
    word = str(cell).strip()
    if _BAD.fullmatch(word):
        return True
    if _GOOD.fullmatch(word) or not _TITLE.search(str(title)):
        return False
    if word.lower() == "false":
        return True
    # As a code, 0 is good in OPC UA and bad in OPC DA.
    raise ValueError("is no known quality; write good or bad, or delete the column")


def in_doubt(title: Any, column: pa.Array) -> Mask:
    """Mark the cells of a column of text that :func:`is_bad` may not pass."""
    import pyarrow.compute as pc

    if is_about_quality(title):
        good = pc.match_substring_regex(column, f"^({_GOOD.pattern})$", ignore_case=True)
        return ~np.asarray(good)
    return np.asarray(pc.match_substring_regex(column, _PLAINLY_BAD.pattern))
