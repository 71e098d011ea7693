"""Algebra on matrices of a few rows, for kernels, where numpy's would go to scipy's BLAS.

A vector is a matrix of one column, so that each function is compiled once.
"""

import numpy as np

from papers.arrays import Indices, Matrix
from papers.compiled import compiled, helper, leaf

MOST_SWEEPS = 30


@helper(fastmath={"contract"})
def times(left: Matrix, right: Matrix) -> Matrix:
    out = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for k in range(len(right)):
            entry = left[i, k]
            for j in range(right.shape[1]):
                out[i, j] += entry * right[k, j]
    return out


@helper()
def transposed(matrix: Matrix) -> Matrix:
    out = np.zeros((matrix.shape[1], len(matrix)))
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]
    return out


@compiled
def inner(left: Matrix, middle: Matrix, right: Matrix) -> Matrix:
    """Return ``left.T @ middle @ right``."""
    return times(transposed(left), times(middle, right))


@helper()
def plus(one: Matrix, factor: float, other: Matrix) -> Matrix:
    """Return ``one + factor * other``."""
    out = np.zeros(one.shape)
    for i in range(len(one)):
        for j in range(one.shape[1]):
            out[i, j] = one[i, j] + factor * other[i, j]
    return out


@helper()
def identity(size: int) -> Matrix:
    out = np.zeros((size, size))
    for i in range(size):
        out[i, i] = 1.0
    return out


@helper()
def span(first: int, last: int) -> Indices:
    out = np.empty(last - first, np.intp)
    for i in range(len(out)):
        out[i] = first + i
    return out


@helper()
def part(matrix: Matrix, rows: Indices, columns: Indices) -> Matrix:
    out = np.zeros((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            out[i, j] = matrix[rows[i], columns[j]]
    return out


@compiled
def inverse(matrix: Matrix) -> Matrix:
    """By Gauss-Jordan elimination with row exchanges. That of a singular matrix is not finite."""
    size = len(matrix)
    work, out = plus(matrix, 0.0, identity(size)), identity(size)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            best = i if abs(work[i, k]) > abs(work[best, k]) else best
        pivot = work[best, k]
        for j in range(size):
            work[best, j], work[k, j] = work[k, j], work[best, j]
            out[best, j], out[k, j] = out[k, j], out[best, j]
            work[k, j] /= pivot
            out[k, j] /= pivot
        for i in range(size):
            multiple = work[i, k]
            for j in range(size if i != k else 0):
                work[i, j] -= multiple * work[k, j]
                out[i, j] -= multiple * out[k, j]
    return out


@compiled
def eigen(symmetric: Matrix) -> tuple[Matrix, Matrix]:
    """Return a matrix with the eigenvalues on its diagonal, and the vectors, by Jacobi's method."""
    size = len(symmetric)
    work, vectors = plus(symmetric, 1.0, transposed(symmetric)), identity(size)
    work = plus(work, -0.5, work)
    for _ in range(MOST_SWEEPS):
        settled = True
        for p in range(size):
            for q in range(p):
                if work[p, q] ** 2 > 1e-32 * abs(work[p, p] * work[q, q]):
                    settled = False
                    _rotate(work, vectors, p, q)
        if settled:
            break
    return work, vectors


@leaf()
def _rotate(work: Matrix, vectors: Matrix, p: int, q: int) -> None:
    half = (work[q, q] - work[p, p]) / (2 * work[p, q])
    tangent = (1 if half >= 0 else -1) / (abs(half) + np.sqrt(half * half + 1))
    c = 1 / np.sqrt(tangent * tangent + 1)
    s = tangent * c
    for each in (work, vectors):
        for i in range(len(work)):
            each[i, p], each[i, q] = (
                c * each[i, p] - s * each[i, q],
                s * each[i, p] + c * each[i, q],
            )
    for j in range(len(work)):
        work[p, j], work[q, j] = c * work[p, j] - s * work[q, j], s * work[p, j] + c * work[q, j]
    work[p, q] = work[q, p] = 0.0
