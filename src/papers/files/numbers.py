"""Read numbers written with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

_MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "<na>", "\\n", "-", "--"}
_PLAIN = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
# 1,234 is a little over one or over a thousand, depending on the rest of the file.
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '’])(?:[0-9]{2,3}\1)*[0-9]{3}(?:(?!\1)[.,][0-9]*)?"
)
_LOOKALIKES = str.maketrans("−–－．，０１２３４５６７８９\xa0\u202f\u2009", "---.,0123456789   ")


@dataclass(frozen=True)
class NumberStyle:
    """The marks that a file's unambiguous numbers use for decimals and between thousands."""

    decimal: frozenset[str]
    thousands: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[Any], usual_decimal: str) -> Self:
        """Learn the style from ``cells``; ``usual_decimal`` serves if none of them shows it."""
        decimal: set[str] = set()
        thousands: set[str] = set()
        for text in (_spelling(cell) for cell in cells if isinstance(cell, str)):
            if _TWO_WAYS.fullmatch(text):
                continue
            if not _PLAIN.fullmatch(text):
                if not (grouped := _GROUPED.fullmatch(text)):
                    continue
                thousands.add(grouped[1])
                text = text.replace(grouped[1], "")
            decimal.update(mark for mark in ".," if mark in text)
        return cls(frozenset(decimal or set(usual_decimal) - thousands), frozenset(thousands))

    def read(self, cell: Any) -> float:
        """Return the number in ``cell``, NaN if it is empty, or raise ``ValueError`` with why."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        text = _spelling(str(cell))
        if text in _MISSING:
            return math.nan
        if (two_ways := _TWO_WAYS.fullmatch(text)) and self._separates_thousands(two_ways[1]):
            return float(text.replace(two_ways[1], ""))
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise ValueError("is not a number")
            text = text.replace(grouped[1], "")
        return float(text.replace(",", "."))

    def _separates_thousands(self, mark: str) -> bool:
        if (mark in self.thousands) == (mark in self.decimal):
            raise ValueError(
                f"is ambiguous: the file does not show whether {mark!r} marks decimals or "
                "thousands; write all numbers alike, without thousands separators"
            )
        return mark in self.thousands


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def _spelling(text: str) -> str:
    """Return ``text`` with any of the ways to write a negative number as a leading minus."""
    text = (text if text.isascii() else text.translate(_LOOKALIKES)).lower().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text
