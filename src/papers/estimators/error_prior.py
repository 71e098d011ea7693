"""Learn from the errors found so far how common gross errors are, and how large."""

import numpy as np

from papers.arrays import Vector
from papers.solvers.beam_search import Prior

SPACING = 0.25
LOG_SIZES = np.arange(0, 30, SPACING)
SIZES = np.exp(LOG_SIZES)
# Before any is seen, errors follow a Cauchy law of this many standard deviations,
# and that belief counts as much as this many errors seen.
TYPICAL_SIZE, PRIOR_COUNT = 20.0, 5.0
BANDWIDTH = 0.4
GOOD_PER_BAD = 4

_CAUCHY = TYPICAL_SIZE / (np.pi * (TYPICAL_SIZE**2 + SIZES**2))
_KERNEL = np.exp(-(((LOG_SIZES[:, None] - LOG_SIZES) / BANDWIDTH) ** 2) / 2) / (
    2 * np.sqrt(2 * np.pi) * BANDWIDTH * SIZES[:, None]
)


def learn_prior(errors: Vector, variances: Vector, readings: Vector, m: int) -> Prior:
    """Return the prior that these ``errors`` among m readings suggest, all in units of sigma."""
    flipped = (errors - 2 * readings) ** 2 < 9 * variances
    sizes = np.clip(np.abs(errors[~flipped]), 1, SIZES[-1])
    seen = np.bincount(np.rint(np.log(sizes) / SPACING).astype(int), minlength=len(SIZES))
    shape = (_KERNEL @ seen + PRIOR_COUNT * _CAUCHY) / (len(sizes) + PRIOR_COUNT)
    # However many readings a poor start has condemned, good ones are the rule.
    good = max(m - len(errors), GOOD_PER_BAD * (len(errors) + 1), 20)
    return Prior(shape * (len(sizes) + 1) / good, SPACING, (flipped.sum() + 0.1) / good)
