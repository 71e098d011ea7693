"""Solve the mixed-norm programs for a dense matrix: the exact path, checked by the dual."""

import math

import numpy as np

from papers.arrays import Mask, Matrix, Vector
from papers.errors import UnobservableError
from papers.solvers.huber_path import ONE_PASS, TWO_PASSES, certified_path, largest, whitener
from papers.solvers.mixed_interior import interior_point
from papers.solvers.products import product, transposed


def solve_levels(
    matrix: Matrix, y: Vector, levels: Vector, by_radius: bool = False
) -> tuple[Matrix, Matrix, Matrix]:
    """Return states, duals and noise estimates, one row per level.

    ``levels`` are rising values of lambda, or falling values of eps if ``by_radius``.
    """
    basis, to_states = orthonormal_basis(matrix)
    # A power of two keeps squares in range without rounding the data.
    unit = math.ldexp(0.5, math.frexp(largest(y))[1])
    y = y / unit
    # Beyond these limits the solution no longer changes.
    levels = np.minimum(levels / unit if by_radius else levels, 2.0 * len(y))
    coordinates, duals, noises, proven = certified_path(basis, y, levels, by_radius)
    for k in (~proven).nonzero()[0].tolist():
        coordinates[k], duals[k], noises[k] = interior_point(
            basis.T, y, np.ones(len(y)), levels[k], by_radius, tol=1e-12
        )
    states = product(coordinates, to_states)
    states *= unit
    noises *= unit
    return states, duals, noises


def solve_constrained(
    matrix: Matrix, y: Vector, exact: Mask, level: float, by_radius: bool
) -> Vector:
    """Return the state that fits the rows ``exact`` exactly and the others by the mixed norm."""
    if not exact.any():
        return solve_levels(matrix, y, np.array([level]), by_radius)[0][0]
    state, _, rank, _ = np.linalg.lstsq(matrix[exact], y[exact])
    free = np.linalg.svd(matrix[exact])[2][rank:].T
    if free.shape[1] == 0:
        return state.astype(float)
    matrix, y = matrix[~exact] @ free, (y - matrix @ state)[~exact]
    return state + free @ solve_levels(matrix, y, np.array([level]), by_radius)[0][0]


def orthonormal_basis(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Return orthonormal rows ``T @ matrix.T`` and T, or raise if the columns are dependent."""
    m, n = matrix.shape
    if m < n:
        raise UnobservableError(f"H is rank-deficient: {m} readings cannot determine {n} states")
    # One type of array, so that a read-only or strided one compiles nothing anew.
    matrix = matrix if matrix.flags.carray else np.array(matrix, order="C")
    rows = transposed(matrix)
    transform, condition = whitener(rows, matrix)
    if condition <= ONE_PASS:
        return product(transform, rows), transform
    if condition <= TWO_PASSES:
        rows = product(transform, rows)
        polish = whitener(rows, transposed(rows))[0]
        return product(polish, rows), product(polish, transform)
    lengths = np.abs(rows).max(axis=1)
    if not np.isfinite(lengths).all():
        raise UnobservableError("the Jacobian is not finite")
    lengths[lengths == 0] = 1.0
    left, values, right = np.linalg.svd(matrix / lengths, full_matrices=False)
    rank = int(np.sum(values > values[0] * m * np.finfo(float).eps))
    if rank < n:
        column = int(np.abs(right[-1]).argmax())
        raise UnobservableError(
            f"H is rank-deficient (rank {rank}, {n} columns): column {column} depends on the others"
        )
    return np.ascontiguousarray(left.T), np.ascontiguousarray(right / values[:, None] / lengths)
