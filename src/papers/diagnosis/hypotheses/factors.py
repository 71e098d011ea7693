"""One meter with its leads swapped, or in another unit: a flagged reading that is a multiple."""

import numpy as np

from papers.arrays import Indices, Matrix, Vector
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.solution import Solution
from papers.estimators.error_prior import TYPICAL_SIZE
from papers.grid import Kind

# By kind, the factors that a meter may be off by. Those of a voltage are its bus's kV and V too.
FACTORS = np.full((len(Kind), 3), np.nan)
FACTORS[[Kind.P, Kind.Q]] = -1, 1e3, 1e6
FACTORS[[Kind.VA, Kind.IA, Kind.PHI], :2] = -1, np.pi / 180
FACTORS[Kind.I, 1], FACTORS[Kind.V] = 1e3, (100, 1, 1e3)
# The odds of each against a gross error of any other size.
ODDS_OF_SIGN, ODDS_OF_UNIT = 0.1, 0.03


def likely_factors(
    readings: Readings, found: Solution, rows: tuple[Indices, ...]
) -> tuple[Vector, Vector]:
    """Return the factor that best explains each flagged row, and its odds against other errors.

    ``rows`` indexes the arrays of ``found``.
    """
    kind = readings.meters.kind[rows[-1]]
    factors: Matrix = FACTORS[kind]
    volts = kind == Kind.V
    factors[volts, 1:] *= found.problem.topology.elements.base_kv[
        readings.vertex[rows[-1][volts]], None
    ]
    y, error = found.problem.y[*rows, None], found.analysis.residual[*rows, None]
    sigma, fitted = found.problem.sigma[*rows, None], found.own.fitted_variance[*rows, None]
    # Its std_dev may be in the right unit, or in the wrong one too.
    variance = fitted + sigma**2 * np.array([np.ones_like(factors), factors**-2])
    density = np.exp(-((y / factors - y + error) ** 2) / variance / 2) / np.sqrt(
        2 * np.pi * variance
    )
    scale = TYPICAL_SIZE * sigma
    odds = density.max(axis=0) / np.abs(factors) * np.pi * (scale**2 + error**2) / scale
    odds = np.fmax(odds * np.where(factors < 0, ODDS_OF_SIGN, ODDS_OF_UNIT), 0)
    best = np.arange(len(kind)), odds.argmax(axis=1)
    return factors[best], odds[best]
