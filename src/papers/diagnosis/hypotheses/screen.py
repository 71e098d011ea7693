r"""Score every branch at once: would more power into its ends explain the residuals?

The Lagrange multiplier of a parameter is :math:`\lambda = D^T W r`, with D the derivative of h by
it. Its variance needs a solve for each parameter, so it is estimated from the multipliers of a few
snapshots of pure noise. Only the branches that score well are then examined exactly.
"""

from functools import lru_cache

import numpy as np

from papers.arrays import Complex, Indices, Matrix, Vector
from papers.compiled import compiled
from papers.solvers.least_squares import Factor

PROBES = 12
# A direction that is this much softer than the meters at its ends is rounding error.
UNCHECKED = 1e-12


def probed_pulls(factor: Factor, residual: Vector, sigma: Vector) -> Matrix:
    """Return each row's pull for the ``residual`` in column 0, and for pure noise in the others."""
    sides = (
        _signs(1 << len(sigma).bit_length())[: len(sigma)]
        * np.where(sigma < np.inf, sigma, 0)[:, None]
    )
    sides[:, 0] = residual
    return factor.solve_with_pulls(sides)[1]


@lru_cache(maxsize=2)
def _signs(rows: int) -> np.ndarray:
    """They are fixed, so that an estimate can be repeated."""
    return (2 * np.random.default_rng(0).integers(2, size=(rows, PROBES + 1)) - 1).astype(np.int8)


@compiled(error_model="numpy")
def branch_scores(
    pulls: Matrix, terminal: Indices, slopes: Complex, ends: Indices, through: Complex, nodes: int
) -> Vector:
    """Return about how far J could fall by a change of each branch between ``ends``.

    The change is power that enters at the from end and leaves ``through`` times as large, or else
    reactive power into both ends. ``terminal`` and ``slopes`` are those of ``grid.sensitivity``.
    """
    count = pulls.shape[1]
    summed = np.zeros((nodes + ends.size, count), np.complex128)
    for row in range(len(terminal)):
        if slopes[row] != 0:
            for k in range(count):
                summed[terminal[row], k] += slopes[row] * pulls[row, k]
    scores = np.zeros(len(ends))
    for b in range(len(ends)):
        pp = pq = qq = both = size = p = q = charge = 0.0
        for k in range(count - 1, -1, -1):
            start = summed[ends[b, 0], k] + summed[nodes + 2 * b, k]
            end = summed[ends[b, 1], k] + summed[nodes + 2 * b + 1, k]
            series = start - end * through[b].conjugate()
            p, q, charge = series.real, series.imag, start.imag + end.imag
            if k:
                pp, pq, qq, both = pp + p * p, pq + p * q, qq + q * q, both + charge * charge
                size += start.real**2 + start.imag**2 + end.real**2 + end.imag**2
        floor = UNCHECKED * size
        if floor > 0:
            pp, qq = pp + floor, qq + floor
            carried = (qq * p * p - 2 * pq * p * q + pp * q * q) / (pp * qq - pq * pq)
            scores[b] = (count - 1) * max(carried, charge * charge / (both + floor))
    return scores
