"""The mean of a quantity that has bounds."""

from numpy.typing import ArrayLike

from papers.lab.intervals import Interval, mean


def mean_within(sample: ArrayLike, least: float, most: float) -> Interval:
    """Return the mean, with its interval cut to the values that are possible."""
    centre = mean(sample)
    return Interval(centre.value, max(centre.low, least), min(centre.high, most))
