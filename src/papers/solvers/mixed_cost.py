"""The value of the mixed-norm programs for a given residual."""

import numpy as np

from papers.arrays import Vector
from papers.compiled import compiled


@compiled(error_model="numpy")
def noise_threshold(residual: Vector, level: float, by_radius: bool) -> float:
    """Return the size at which the best z clips the residual, or inf if z is all of it.

    ``level`` is lambda, or eps if ``by_radius``.
    """
    sizes = np.sort(np.abs(residual))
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


@compiled
def mixed_cost(residual: Vector, level: float, by_radius: bool) -> float:
    """Return the objective of (II.1) if ``by_radius``, else of (II.6), with the best z."""
    threshold = noise_threshold(residual, level, by_radius)
    errors = squares = 0.0
    for value in residual:
        noise = min(abs(value), threshold)
        errors += abs(value) - noise
        squares += noise * noise
    return errors if by_radius or squares == 0 else errors + level * np.sqrt(squares)
