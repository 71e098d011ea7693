"""When a cause or a suspect was present in a series, in room that does not grow with it."""

from array import array
from typing import Any

import numpy as np
import pandas as pd

MOST_BINS = 120
# A spell goes on as long as at least one snapshot in so many belongs to it.
SPARSEST = 4
# Fewer flags than this come together by chance.
LEAST_SPELL = 3


class Calendar:
    """How long each snapshot counts, and in which bin of a picture it falls."""

    def __init__(self, times: pd.Index | None) -> None:
        self.times, count = times, 1 if times is None else len(times)
        self.bins: list[int] = (np.arange(count) * min(count, MOST_BINS) // count).tolist()
        self.bin_sizes = np.bincount(self.bins)
        self.in_seconds = count > 1 and isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)
        self.lengths: list[float] = [1.0] * count
        if times is not None and self.in_seconds:
            # The nearer neighbour decides, so that a hole in the series counts for nobody.
            gaps = (times[1:] - times[:-1]).total_seconds().to_numpy()
            self.lengths = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)).tolist()


class History:
    """Without a calendar it has no ``length`` and no ``bins``."""

    __slots__ = (
        "_before",
        "_best",
        "_calendar",
        "_score",
        "_start",
        "_within",
        "bins",
        "count",
        "first",
        "last",
        "length",
        "spell",
    )

    def __init__(self, calendar: Calendar | None) -> None:
        self._calendar, self.count, self.length = calendar, 0, 0.0
        self.first = self.last = self._start = -1
        self._score = self._best = self._before = self._within = 0
        self.spell = 0, 0
        """The first and last place of the stretch that shows it best, without stray flags."""
        self.bins: Any = array("I", [0]) * len(calendar.bin_sizes) if calendar else None

    def add(self, place: int) -> None:
        """Note a snapshot that is not before the last."""
        if place == self.last:
            return
        if calendar := self._calendar:
            self.length += calendar.lengths[place]
            self.bins[calendar.bins[place]] += 1
        self._score -= place - self.last - 1
        if self._score <= 0:
            self._score, self._start, self._before = 0, place, self.count
        self._score += SPARSEST - 1
        if self._score > self._best:
            self._best, self.spell = self._score, (self._start, place)
            self._within = self.count + 1 - self._before
        self.first = self.first if self.count else place
        self.count, self.last = self.count + 1, place

    @property
    def scattered(self) -> bool:
        """Whether its ``spell`` holds too little of it to stand for it."""
        return self._within < self.count and self._within < max(self.count / 4, LEAST_SPELL)
