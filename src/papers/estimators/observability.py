"""Which states the readings determine, and which readings can go without changing that."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Indices, Mask, Vector
from papers.solvers.least_squares import Jacobian, factorize, squared_entries

# A determined state is recovered to rounding error, and any other misses by about one.
RECOVERY_TOLERANCE = 1e-5
# Up to this many candidates are simply tried.
MOST_TRIED_DIRECTLY = 16
# The share of its weight that a candidate keeps while it is tested.
FAINT_WEIGHT = 1e-8
# A reading that the others predict with this many times its own variance cannot be removed.
CRITICAL_VARIANCE_RATIO = 1e6
BATCH = 200


def undetermined(H: Jacobian, sigma: Vector) -> Mask:
    """Return the mask of the states that the readings with finite ``sigma`` do not determine.

    A generic state is measured without noise and estimated again. Unlike a test of pivots, this
    finds every state that has a share in the null space of ``H``.
    """
    return _undetermined(H, _unit_weights(H, sigma))


def removable(
    H: Jacobian, sigma: Vector, candidates: ArrayLike, variance_ratio: float | None = None
) -> Mask:
    """Return the mask of the ``candidates`` that can be removed, keeping the state observable.

    ``candidates`` are indices, the most suspect first. Each is taken unless the readings left
    would no longer determine the state. Exact readings are never taken. With
    ``variance_ratio``, a reading also stays if the rest, all equally accurate, would predict it
    only with that many times its own variance.
    """
    order = np.asarray(candidates, dtype=np.intp)
    full = _unit_weights(H, sigma)
    weights = full.copy()
    removed = np.zeros(len(sigma), bool)

    def take(readings: Indices) -> None:
        # Halving finds k indispensable readings among c in about k log(c) factorisations.
        weights[readings] = 0
        if not _undetermined(H, weights).any():
            removed[readings] = True
            return
        weights[readings] = full[readings]
        if len(readings) > 1:
            take(readings[: len(readings) // 2])
            take(readings[len(readings) // 2 :])

    order = order[sigma[order] > 0]
    if len(order) > (MOST_TRIED_DIRECTLY if variance_ratio is None else 0):
        order = order[~_needed(H, full, order, least_leverage(variance_ratio))]
    if len(order):
        take(order)
    return removed


def least_leverage(variance_ratio: float | None) -> float:
    """Return the leverage above which a faintly weighted candidate is needed."""
    return FAINT_WEIGHT * (variance_ratio or CRITICAL_VARIANCE_RATIO)


def _needed(H: Jacobian, weights: Vector, order: Indices, least: float) -> Mask:
    """Find the candidates that must stay with a factorisation or two, however many they are.

    Weighted faintly, a candidate keeps some leverage only if it measures what nothing else does.
    Of those, the least suspect stay, until they cover all that the other readings miss.
    """
    needed = np.zeros(len(order), bool)
    while True:
        faint = weights.copy()
        faint[order[~needed]] *= FAINT_WEIGHT
        factor = factorize(H, faint)
        leverage = faint[order] * factor.fitted_variance()[order]
        alone = np.flatnonzero(~needed & (leverage > least))[::-1]
        if not len(alone):
            return needed
        batch = alone[:BATCH]
        scale = np.sqrt(faint[order[batch]])
        block = factor.fitted_covariance(order[batch]) * np.outer(scale, scale)
        for k, candidate in enumerate(batch):
            if k == 0 or block[k, k] > least:
                needed[candidate] = True
                block -= np.outer(block[k], block[k] / block[k, k])
        if len(alone) <= BATCH:
            return needed


def _unit_weights(H: Jacobian, sigma: Vector) -> Vector:
    return weights_for_length_one(squared_entries(H) @ np.ones(H.shape[1]), sigma)


def weights_for_length_one(lengths: Vector, sigma: Vector) -> Vector:
    """Scale each row in use, of this squared length, since rank does not depend on accuracy."""
    weights = 1 / np.where((lengths > 0) & (sigma < np.inf), lengths, np.inf)
    # Exact rows stay exact, so that the pattern already analysed serves here too.
    return np.where(sigma == 0, np.inf, weights)


def _undetermined(H: Jacobian, weights: Vector) -> Mask:
    factor, state = factorize(H, weights), generic_state(H.shape[1])
    error = state - factor.solve(H @ state)
    if np.abs(error).max() > RECOVERY_TOLERANCE:
        # One refinement removes what mere ill-conditioning left.
        error -= factor.solve(H @ error)
    return ~(np.abs(error) <= RECOVERY_TOLERANCE)


@lru_cache(maxsize=4)
def generic_state(n: int) -> Vector:
    return np.random.default_rng(0).uniform(1, 2, n)
