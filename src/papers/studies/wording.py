"""Phrases whose words, like their numbers, come from the run."""

from collections.abc import Sequence

import numpy as np

from papers.arrays import Mask
from papers.lab import undecided


def moves(first: str, last: str) -> str:
    """Say how one printed number becomes another."""
    if undecided.MARK in (first, last):
        return undecided.MARK
    start, end = (float(text.rstrip("%")) for text in (first, last))
    if start == end:
        return f"stays at {first}"
    return f"{'falls' if end < start else 'rises'} from {first} to {last}"


def course(texts: Sequence[str]) -> str:
    """Say how a curve of printed numbers runs, with its peak if that lies between the ends."""
    if undecided.MARK in texts:
        return undecided.MARK
    first, peak, last = texts[0], max(texts, key=float), texts[-1]
    if peak in (first, last):
        return moves(first, last)
    return f"{moves(first, peak)}, then falls to {last}"


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def spans(levels: Sequence[float], chosen: Mask) -> str:
    """List the ``chosen`` levels, with three or more neighbours as a range."""
    places, parts = np.flatnonzero(chosen), []
    for stretch in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
        texts = [f"{levels[place]:g}" for place in stretch]
        parts += [f"{texts[0]} to {texts[-1]}"] if len(texts) > 2 else texts
    return joined(parts)
