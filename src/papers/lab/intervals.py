"""95% intervals for what the trials measure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from papers.arrays import Vector
from papers.lab import undecided
from papers.lab.digits import rounded, supported

TAIL = 0.025
RESAMPLES = 1000
ENTRIES_AT_ONCE = 10**6
TINY = 1e-100
# Fewer trials often agree by chance, and would give an interval of no width.
FEWEST_TRIALS = 5

# Yes, no, or None where the interval cannot tell.
Decision = bool | None


@dataclass(frozen=True)
class Interval:
    """A measured value with its 95% interval; it prints only the digits that this supports.

    With an infinite end it decides nothing, and prints as words. In an f-string, its whole
    sentence then gives way to them.
    """

    value: float
    low: float
    high: float

    @property
    def is_finite(self) -> bool:
        return all(map(math.isfinite, (self.value, self.low, self.high)))

    def above(self, level: float) -> Decision:
        if not self.is_finite:
            return None
        return True if self.low > level else False if self.high <= level else None

    def below(self, level: float) -> Decision:
        if not self.is_finite:
            return None
        return True if self.high < level else False if self.low >= level else None

    def within(self, low: float, high: float) -> Decision:
        """Say whether the true value lies between ``low`` and ``high``."""
        if not self.is_finite:
            return None
        if low <= self.low and self.high <= high:
            return True
        return False if self.high < low or self.low > high else None

    @property
    def short(self) -> str:
        """The value alone, for a sentence."""
        return supported(self.value, self.low, self.high)[0] if self.is_finite else undecided.MARK

    def __format__(self, spec: str) -> str:
        """With a ``spec``, as in ``f"{share:.0%}"``, give the value alone."""
        if not self.is_finite:
            return undecided.MARK
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        if not self.is_finite:
            return undecided.WORDS
        value, low, high = supported(self.value, self.low, self.high)
        return rounded(self.value) if low == high else f"{value} [{low}, {high}]"


# The value of an empty group.
UNMEASURED = Interval(math.nan, -math.inf, math.inf)


def exact(value: float) -> Interval:
    """Return a value that has no sampling error."""
    return Interval(float(value), float(value), float(value))


def mean(sample: ArrayLike) -> Interval:
    """Return the mean with Student's interval. For a paired comparison, pass the differences."""
    values = _every_trial(sample)
    if not values.size:
        return UNMEASURED
    centre = float(values.mean())
    if len(values) < FEWEST_TRIALS or not math.isfinite(centre):
        return _unbounded(centre)
    error = values.std(ddof=1) / math.sqrt(len(values))
    half = float(special.stdtrit(len(values) - 1, 1 - TAIL) * error)
    return Interval(centre, centre - half, centre + half)


def mean_within(sample: ArrayLike, least: float, most: float) -> Interval:
    """Return the mean, with its interval cut to the values that are possible."""
    centre = mean(sample)
    if not centre.is_finite:
        return centre
    return Interval(centre.value, max(centre.low, least), min(centre.high, most))


def median(sample: ArrayLike) -> Interval:
    """Return the median between two order statistics, which holds for any distribution."""
    values = np.sort(_every_trial(sample))
    if not (count := len(values)):
        return UNMEASURED
    outside = int(np.sum(special.bdtr(np.arange(count // 2), count, 0.5) <= TAIL))
    centre = float(np.median(values))
    if outside == 0:
        return _unbounded(centre)
    return Interval(centre, float(values[outside - 1]), float(values[-outside]))


def proportion(sample: ArrayLike) -> Interval:
    """Return the share of independent yes-or-no outcomes that are yes, with Wilson's interval."""
    values = _every_trial(sample)
    if len(values) < FEWEST_TRIALS:
        return mean(values)
    share, weight = float(values.mean()), float(special.ndtri(1 - TAIL)) ** 2 / len(values)
    centre = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return Interval(
        share, 0.0 if share == 0 else centre - half, 1.0 if share == 1 else centre + half
    )


def bootstrap(statistic: Callable[..., float], *samples: ArrayLike) -> Interval:
    """Return ``statistic(*samples)`` with a percentile interval.

    The first axis of each sample counts trials. They are resampled together, so pairs stay pairs.
    """
    return _resampled(lambda *blocks: list(map(statistic, *blocks)), samples)


def ratio_of_means(top: ArrayLike, bottom: ArrayLike) -> Interval:
    """Compare two methods on the same draws, by the ratio of their means.

    Parameters
    ----------
    top, bottom : array_like, shape (trials, ...)
        Their results, in one unit. A trial's pair is resampled together.

    Returns
    -------
    Interval
        The ratio, with its 95% bootstrap interval.

    Examples
    --------
    >>> from papers.lab.intervals import ratio_of_means
    >>> ratio_of_means([1, 2, 3, 4, 5], [2, 4, 6, 8, 10]).below(1)
    True
    """
    return _ratio_of(np.mean, top, bottom)


def ratio_of_medians(top: ArrayLike, bottom: ArrayLike) -> Interval:
    return _ratio_of(np.median, top, bottom)


def paired_ratio(top: ArrayLike, bottom: ArrayLike) -> Interval:
    """Return the geometric mean of the trials' own ratios, which settles sooner than the others."""
    logs = mean(np.log(np.maximum(top, TINY)) - np.log(np.maximum(bottom, TINY)))
    return Interval(*np.exp([logs.value, logs.low, logs.high]).tolist())


def ratio_of_worst_tenths(top: ArrayLike, bottom: ArrayLike) -> Interval:
    """Compare the values that one trial in ten exceeds."""
    return _ratio_of(partial(np.quantile, q=0.9), top, bottom)


def _ratio_of(centre: Callable[..., Vector], top: ArrayLike, bottom: ArrayLike) -> Interval:
    def ratios(*blocks: Vector) -> Vector:
        above, below = (centre(block.reshape(len(block), -1), axis=1) for block in blocks)
        with np.errstate(divide="ignore", invalid="ignore"):  # That leaves it undecided.
            return above / below

    return _resampled(ratios, (top, bottom))


def _resampled(statistics: Callable[..., ArrayLike], samples: Sequence[ArrayLike]) -> Interval:
    """Bootstrap with ``statistics``, which takes many resamples at once, along a first axis."""
    arrays = [_every_trial(sample) for sample in samples]
    count = len(arrays[0])
    if any(len(array) != count for array in arrays):
        raise ValueError("paired samples must have the same number of trials")
    if not all(array.size for array in arrays):
        return UNMEASURED
    centre = float(np.ravel(statistics(*(array[None] for array in arrays)))[0])
    if count < FEWEST_TRIALS:
        return _unbounded(centre)
    # A fixed stream: the interval is then a function of the samples alone.
    rng = np.random.default_rng(0)
    block = max(ENTRIES_AT_ONCE // max(array.size for array in arrays), 1)
    sizes = (min(block, RESAMPLES - done) for done in range(0, RESAMPLES, block))
    picks = (rng.integers(count, size=(size, count)) for size in sizes)
    resamples = ([array.take(pick, axis=0) for array in arrays] for pick in picks)
    replicas = np.concatenate([statistics(*resample) for resample in resamples])
    if np.isnan(replicas).any():
        return _unbounded(centre)
    low, high = np.quantile(replicas, [TAIL, 1 - TAIL], method="nearest")
    return Interval(centre, min(float(low), centre), max(float(high), centre))


def summarise(
    trials: pd.DataFrame,
    by: Sequence[str],
    **columns: tuple[str, Callable[[ArrayLike], Interval]],
) -> pd.DataFrame:
    """Return one row per group; ``error=("distance", mean)`` gives a column of intervals."""
    rows = [
        dict(zip(by, key, strict=True))
        | {name: statistic(group[source]) for name, (source, statistic) in columns.items()}
        for key, group in trials.groupby(list(by), sort=False, dropna=False)
    ]
    return pd.DataFrame(rows)


def paired(trials: pd.DataFrame, score: str, *conditions: str) -> pd.DataFrame:
    """Return a column of ``score`` for each method, and a row for each trial and condition."""
    wide = trials.pivot(index=["trial", *conditions], columns="method", values=score)
    return wide[trials["method"].unique()]


def _every_trial(sample: ArrayLike) -> Vector:
    values = np.asarray(sample, dtype=float)
    if np.isnan(values).any():
        raise ValueError("the sample holds NaN; a failed trial must be scored too")
    return values


def _unbounded(value: float) -> Interval:
    return Interval(value, -math.inf, math.inf)
