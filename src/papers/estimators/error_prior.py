"""Learn from the errors found so far how common gross errors are, and how large."""

import numpy as np

from papers.arrays import Vector
from papers.compiled import compiled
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
_BELL = np.exp(-((LOG_SIZES / BANDWIDTH) ** 2) / 2) / (2 * np.sqrt(2 * np.pi) * BANDWIDTH)


@compiled
def learn_prior(errors: Vector, variances: Vector, readings: Vector, m: int) -> Prior:
    """Return the prior that these ``errors`` among m readings suggest, all in units of sigma."""
    seen, density, flipped = np.zeros(len(SIZES)), np.zeros(len(SIZES)), 0
    for k in range(len(errors)):
        if (errors[k] - 2 * readings[k]) ** 2 < 9 * variances[k]:
            flipped += 1
        else:
            size = min(abs(errors[k]), SIZES[-1]) if abs(errors[k]) > 1 else 1.0
            seen[int(np.rint(np.log(size) / SPACING))] += 1
    # However many readings a poor start has condemned, good ones are the rule.
    good, sized = max(m - len(errors), GOOD_PER_BAD * (len(errors) + 1), 20), len(errors) - flipped
    for j in range(len(SIZES)):
        for i in range(len(SIZES) if seen[j] else 0):
            density[i] += seen[j] * _BELL[abs(i - j)] / SIZES[i]
    for i in range(len(SIZES)):
        shape = (density[i] + PRIOR_COUNT * _CAUCHY[i]) / (sized + PRIOR_COUNT)
        density[i] = shape * (sized + 1) / good
    return Prior(density, SPACING, (flipped + 0.1) / good)
