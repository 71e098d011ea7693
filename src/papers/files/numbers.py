"""Read numbers written with a decimal point or a decimal comma."""

import math
import re
from typing import Any

import numpy as np
import pyarrow as pa

from papers.arrays import Mask, Vector

_MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "<na>", "\\n", "-", "--"}
_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
# 1,234 is a little over one or over a thousand, depending on the rest of the file.
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '’])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)[.,][0-9]*)?"
)
_LOOKALIKES = str.maketrans("−–－．，０１２３４５６７８９\xa0\u202f\u2009", "---.,0123456789   ")
# What a number that can be read in two ways is noted as, by its mark.
MARKS = {".": 1, ",": 2}


class NumberStyle:
    """Reads numbers, and learns which marks they use for decimals and between thousands.

    A number such as 1,234 is read with decimals and noted, since the file's end may yet decide it.
    """

    def __init__(self) -> None:
        self._decimal: set[str] = set()
        self._thousands: set[str] = set()

    def read(self, cell: Any) -> tuple[float, int]:
        """Return the number in ``cell``, or NaN, and its note; or raise ``ValueError`` with why."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell), 0
        text = _spelling(str(cell))
        if text in _MISSING:
            return math.nan, 0
        if two_ways := _TWO_WAYS.fullmatch(text):
            return float(text.replace(",", ".")), MARKS[two_ways[1]]
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise ValueError("is not a number")
            self._thousands.add(grouped[1])
            text = text.replace(grouped[1], "")
        self._decimal.update(mark for mark in MARKS if mark in text)
        return float(text.replace(",", ".")), 0

    def read_plain(self, cells: pa.Array) -> tuple[Vector, np.ndarray, Mask]:
        """Read a column at once; mark the cells that are left for :meth:`read`."""
        import pyarrow.compute as pc  # It is slow to import, and a small file does without.

        count, kind = len(cells), cells.type
        notes = np.zeros(count, np.uint8)
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
            return _plain(cells.cast(pa.float64(), safe=False)), notes, np.zeros(count, bool)
        if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
            return np.zeros(count), notes, np.ones(count, bool)
        cells = pc.ascii_trim_whitespace(cells.fill_null(""))
        content = cells.buffers()[2].to_pybytes() if cells.buffers()[2] else b""
        length = _plain(pc.binary_length(cells))
        usable = length > 0
        dotted = pc.replace_substring(cells, ",", ".") if b"," in content else cells
        try:
            values = pc.if_else(usable, dotted, None).cast(pa.float64())
        except pa.ArrowInvalid:
            usable = _plain(
                pc.match_substring_regex(cells, f"^{_PLAIN.pattern}$", ignore_case=True)
            )
            values = pc.if_else(usable, dotted, None).cast(pa.float64())
        numbers = _plain(values)
        usable = usable & np.isfinite(numbers)
        short = np.flatnonzero(usable & (length <= len("-123.456")) & (np.abs(numbers) >= 1))
        two_ways = short[
            _plain(pc.match_substring_regex(cells.take(short), f"^{_TWO_WAYS.pattern}$"))
        ]
        for mark, note in MARKS.items():
            if mark.encode() in content and (len(two_ways) or mark not in self._decimal):
                marked = _plain(pc.match_substring(cells, mark)) & usable
                notes[two_ways[marked[two_ways]]] = note
                self._decimal.update(mark * bool((marked & (notes == 0)).any()))
        return numbers, notes, ~usable & (length > 0)

    def separates_thousands(self, mark: str, usual_decimal: str) -> bool:
        """Decide the noted numbers; ``usual_decimal`` serves if no other number shows it."""
        decimal = self._decimal or set(usual_decimal) - self._thousands
        if (mark in self._thousands) == (mark in decimal):
            raise ValueError(
                f"is ambiguous: the file does not show whether {mark!r} marks decimals or "
                "thousands; write all numbers alike, without thousands separators"
            )
        return mark in self._thousands


def _plain(array: pa.Array) -> Any:
    return array.to_numpy(zero_copy_only=False, writable=True)


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def _spelling(text: str) -> str:
    """Return ``text`` with any of the ways to write a negative number as a leading minus."""
    text = (text if text.isascii() else text.translate(_LOOKALIKES)).lower().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text
