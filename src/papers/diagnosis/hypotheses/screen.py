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
    pulls: Matrix,
    terminal: Indices,
    slopes: Complex,
    ends: Indices,
    voltage: Complex,
    ratio: Complex,
    transformers: Complex,
) -> Vector:
    """Return about how far J could fall by a change of each branch between ``ends``.

    The change is a further current through it, or charging, or another ratio at either end.
    ``terminal`` and ``slopes`` are those of ``grid.sensitivity``. ``transformers`` holds their
    two-ports, and zeros for other branches; it and ``ratio`` end before the couplers.
    """
    count, nodes = pulls.shape[1], len(voltage)
    summed = np.zeros((nodes + ends.size, count), np.complex128)
    for row in range(len(terminal)):
        if slopes[row] != 0:
            for k in range(count):
                summed[terminal[row], k] += slopes[row] * pulls[row, k]
    scores = np.zeros(len(ends))
    # The power into both ends for each change, and its multiplier in each column.
    changes, multipliers = np.zeros((5, 2), np.complex128), np.zeros((5, count))
    for b in range(len(ends)):
        v = voltage[ends[b, 0]], voltage[ends[b, 1]]
        through = v[1] / v[0] * (ratio[b] if b < len(ratio) else 1)
        changes[0, 0], changes[0, 1], changes[1, 0], changes[1, 1] = 1, -through, 1j, -1j * through
        changes[2, 0] = changes[2, 1] = 1j
        tapped = b < len(ratio) and transformers[b, 0, 1] != 0
        for near in range(2 if tapped else 0):
            y, far = transformers[b], 1 - near
            current = 2 * y[near, near] * v[near] + y[near, far] * v[far]
            changes[3 + near, near] = v[near] * np.conj(current) / abs(y[0, 1])
            changes[3 + near, far] = v[far] * np.conj(y[far, near] * v[near]) / abs(y[0, 1])
        tried, floor = 5 if tapped else 3, 0.0
        for k in range(count):
            start = summed[ends[b, 0], k] + summed[nodes + 2 * b, k]
            end = summed[ends[b, 1], k] + summed[nodes + 2 * b + 1, k]
            floor += (
                UNCHECKED * (k > 0) * (start.real**2 + start.imag**2 + end.real**2 + end.imag**2)
            )
            for j in range(tried):
                multipliers[j, k] = (
                    start * np.conj(changes[j, 0]) + end * np.conj(changes[j, 1])
                ).real
        if floor > 0:
            scores[b] = _best_score(multipliers, tried, floor)
    return scores


@compiled(error_model="numpy")
def _best_score(multipliers: Matrix, tried: int, floor: float) -> float:
    """Test the first two rows together, and each of the others alone."""
    count, best = multipliers.shape[1], 0.0
    for j in range(2, tried):
        variance = floor
        for k in range(1, count):
            variance += multipliers[j, k] ** 2
        best = max(best, multipliers[j, 0] ** 2 / variance)
    pp, pq, qq = floor, 0.0, floor
    for k in range(1, count):
        p, q = multipliers[0, k], multipliers[1, k]
        pp, pq, qq = pp + p * p, pq + p * q, qq + q * q
    p, q = multipliers[0, 0], multipliers[1, 0]
    return (count - 1) * max(best, (qq * p * p - 2 * pq * p * q + pp * q * q) / (pp * qq - pq * pq))
