"""Kernels that pass once over the rows of a sparse Jacobian.

Those that take vectors also run on :mod:`~papers.lanes`.
"""

import numpy as np

from papers.arrays import Indices, Matrix, Vector
from papers.compiled import compiled, leaf


@compiled(fastmath={"contract"}, nogil=True)
def add_gain(indptr: Indices, data: Vector, weights: Vector, pairs: Indices, gain: Vector) -> None:
    """Add :math:`H^T W H` to ``gain``; ``pairs`` says where each product of two entries goes."""
    pair, one = np.uint64(0), np.uint64(1)
    for i in range(len(weights)):
        first = np.uint64(indptr[i])
        for p in range(first, np.uint64(indptr[i + 1])):
            weighted = weights[i] * data[p]
            for q in range(first, p + one):
                gain[pairs[pair]] += weighted * data[q]
                pair += one


@compiled(fastmath={"contract"}, nogil=True)
def row_forms(
    indptr: Indices, data: Vector, pairs: Indices, covariance: Vector, forms: Vector
) -> None:
    """Set ``forms`` to the diagonal of :math:`H C H^T`."""
    pair, one = np.uint64(0), np.uint64(1)
    for i in range(len(forms)):
        first, total = np.uint64(indptr[i]), 0.0
        for p in range(first, np.uint64(indptr[i + 1])):
            before = 0.0
            for q in range(first, p):
                before += data[q] * covariance[pairs[pair]]
                pair += one
            total += data[p] * (2 * before + data[p] * covariance[pairs[pair]])
            pair += one
        forms[i] = total


@compiled(fastmath={"contract"})
def add_transposed(
    indptr: Indices, indices: Indices, data: Vector, pull: Vector, sums: Vector
) -> None:
    """Add :math:`H^T` times ``pull`` to ``sums``, in less time than scipy transposes."""
    for i in range(len(pull)):
        entry = pull[i]
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            sums[np.uint64(indices[p])] += data[p] * entry


@leaf(fastmath={"contract"})
def subtract_product(indptr: Indices, indices: Indices, data: Vector, x: Vector, r: Vector) -> None:
    """Subtract :math:`H x` from ``r``."""
    for i in range(len(r)):
        total = 0.0
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            total += data[p] * x[np.uint64(indices[p])]
        r[i] -= total


@compiled(nogil=True)
def gain_diagonal(
    indptr: Indices, indices: Indices, data: Vector, weights: Vector, n: int
) -> Vector:
    """Return the diagonal of :math:`H^T W H` over the rows of finite weight."""
    diagonal = np.zeros(n)
    for i, weight in enumerate(weights):
        if weight < np.inf:
            for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                diagonal[np.uint64(indices[p])] += data[p] ** 2 * weight
    return diagonal


@compiled(nogil=True)
def exact_weights(
    indptr: Indices, indices: Indices, data: Vector, weights: Vector, diagonal: Vector
) -> Vector:
    """Replace each infinite weight by one that adds about as much again to that ``diagonal``."""
    finite = weights.copy()
    for i, weight in enumerate(weights):
        if weight == np.inf:
            length = total = 0.0
            for p in range(indptr[i], indptr[i + 1]):
                length += data[p] ** 2
                total += data[p] ** 2 * diagonal[indices[p]]
            finite[i] = total / length**2 if length**2 else total
    return finite


@compiled
def weighted_sums(
    indptr: Indices, indices: Indices, data: Vector, weights: Vector, r: Matrix, n: int
) -> Matrix:
    """Return :math:`H^T W r` in one pass over the columns of ``r``."""
    sums = np.zeros((n, r.shape[1]))
    for i in range(len(r)):
        for p in range(indptr[i], indptr[i + 1]):
            target, factor = sums[indices[p]], data[p] * weights[i]
            for k in range(r.shape[1]):
                target[k] += factor * r[i, k]
    return sums


@compiled
def weighted_residuals(
    indptr: Indices, indices: Indices, data: Vector, weights: Vector, r: Matrix, x: Matrix
) -> Matrix:
    """Return :math:`W (r - H x)`."""
    pull = r.copy()
    for i in range(len(r)):
        row = pull[i]
        for p in range(indptr[i], indptr[i + 1]):
            source, factor = x[indices[p]], data[p]
            for k in range(len(row)):
                row[k] -= factor * source[k]
        for k in range(len(row)):
            row[k] *= weights[i]
    return pull
