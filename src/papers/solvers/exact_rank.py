"""Rank and null space of a sparse integer matrix, by elimination modulo a prime.

Nothing is rounded, so no tolerance decides a rank. The prime divides a true pivot with a chance of
about one in two billion.
"""

import numpy as np
from scipy import sparse

from papers.arrays import Indices, Mask
from papers.compiled import compiled
from papers.solvers.pattern import Pattern

PRIME = 2**31 - 1


def generic_integers(count: int, stream: int) -> Indices:
    """Return numbers with no relation among them, the same on every call."""
    return np.random.default_rng(stream).integers(1, PRIME, count)


class Echelon:
    """The span of the rows of ``matrix`` that have been taken so far.

    The echelon form of any of them fits the pattern of the Cholesky factor of :math:`A^T A`.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix.astype(np.int64)
        self.matrix.data %= PRIME
        self.matrix.eliminate_zeros()
        self.matrix.sort_indices()
        pattern = Pattern(self.matrix, np.zeros(matrix.shape[0], bool))
        self._position = pattern.position
        self._form = pattern.starts, pattern.rows, np.zeros(len(pattern.rows), np.int64)

    def take(self, rows: Indices) -> Mask:
        """Take these rows in turn, and mark those that are independent of all before them."""
        part = self.matrix[rows]
        return _take(
            part.indptr.astype(np.intp), self._position[part.indices], part.data, *self._form
        )

    def null_vector(self) -> Indices:
        """Return a generic solution: what vanishes on it lies in the span of the rows taken."""
        vector = generic_integers(len(self._position), stream=0)
        _back_substitute(*self._form, vector)
        return vector[self._position]


@compiled
def _take(
    indptr: Indices,
    indices: Indices,
    data: Indices,
    starts: Indices,
    columns: Indices,
    values: Indices,
) -> Mask:
    size = len(starts) - 1
    independent, work = np.zeros(len(indptr) - 1, np.bool_), np.zeros(size, np.int64)
    for i in range(len(independent)):
        j = size
        for p in range(indptr[i], indptr[i + 1]):
            work[indices[p]], j = data[p], min(j, int(indices[p]))
        while j < size:
            top, end, lead = np.intp(starts[j]), np.intp(starts[j + 1]), work[j]
            independent[i] = values[top] == 0
            multiple = _inverse(lead) if independent[i] else PRIME - lead
            j = size
            for p in range(top, end):
                column = int(np.intp(columns[p]))
                if independent[i]:
                    values[p], work[column] = work[column] * multiple % PRIME, 0
                else:
                    work[column] = (work[column] + multiple * values[p]) % PRIME
                    if work[column]:
                        j = min(j, column)
    return independent


@compiled
def _inverse(number: int) -> int:
    """Raise to the power p - 2, as in Fermat's little theorem."""
    result, exponent = 1, PRIME - 2
    while exponent:
        if exponent & 1:
            result = result * number % PRIME
        number, exponent = number * number % PRIME, exponent >> 1
    return result


@compiled
def _back_substitute(starts: Indices, columns: Indices, values: Indices, vector: Indices) -> None:
    for j in range(len(vector) - 1, -1, -1):
        if values[starts[j]]:
            total = 0
            for p in range(starts[j] + 1, starts[j + 1]):
                total = (total + values[p] * vector[columns[p]]) % PRIME
            vector[j] = (PRIME - total) % PRIME
