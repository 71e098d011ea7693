"""The value of the mixed-norm programs for a given residual."""

import numpy as np

from papers.arrays import Vector
from papers.compiled import compiled


def noise_threshold(residual: Vector, level: float, by_radius: bool) -> float:
    """Return the size at which the best z clips the residual, or inf if z is all of it.

    ``level`` is lambda, or eps if ``by_radius``.
    """
    # numpy sorts ten times as fast as compiled code.
    return _threshold(np.sort(np.abs(residual)), level, by_radius)


@compiled
def _threshold(sizes: Vector, level: float, by_radius: bool) -> float:
    squares = 0.0
    for kept, size in enumerate(sizes):
        clipped = len(sizes) - kept
        # The squared norm of z if the threshold were this size.
        reached = squares + clipped * size * size
        if by_radius and reached >= level * level:
            return np.sqrt(max(level * level - squares, 0.0) / clipped)
        if not by_radius and size > 0 and reached <= (level * size) ** 2:
            remaining = level * level - clipped
            return 0.0 if squares == 0 else min(np.sqrt(squares / max(remaining, 0.0)), size)
        squares += size * size
    return np.inf


def mixed_cost(residual: Vector, level: float, by_radius: bool) -> float:
    """Return the objective of (II.1) if ``by_radius``, else of (II.6), with the best z."""
    return _cost(residual, noise_threshold(residual, level, by_radius), level, by_radius)


@compiled
def _cost(residual: Vector, threshold: float, level: float, by_radius: bool) -> float:
    errors = squares = 0.0
    for value in residual:
        noise = min(abs(value), threshold)
        errors += abs(value) - noise
        squares += noise * noise
    return errors if by_radius or squares == 0 else errors + level * np.sqrt(squares)
