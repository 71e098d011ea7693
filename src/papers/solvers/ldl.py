"""Kernels for :math:`A = L D L^T` without pivoting, dense and on a fixed sparse pattern.

Unlike a library's Cholesky they survive a dependent column: its inverse pivot becomes zero, which
holds that unknown at zero. That is how an unobservable state or a repeated constraint shows.

A sparse factor is stored by columns in ``starts``, ``rows`` and ``values``, the diagonal first.
The kernels that make, solve with and invert one also run on :mod:`~papers.lanes`.
"""

from typing import Any

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Offsets, Vector
from papers.compiled import compiled, intp, leaf
from papers.lanes import if_above, zeros_like

# A pivot this small beside the terms that were summed to make it is rounding error.
DEPENDENT = 1e-13


@compiled(fastmath={"reassoc", "contract"})
def dense_factor(a: Matrix) -> Vector:
    """Overwrite the strict lower triangle of ``a`` with L, and return the inverse of D."""
    size = len(a)
    inverse = np.zeros(size)
    scaled = np.empty(size)
    for i in range(size):
        row = a[i]
        pivot, magnitude = row[i], abs(row[i])
        for j in range(i):
            earlier, entry = a[j], row[j]
            for k in range(j):
                entry -= scaled[k] * earlier[k]
            scaled[j] = entry
            row[j] = entry * inverse[j]
            pivot -= entry * row[j]
            magnitude += abs(entry * row[j])
        if abs(pivot) > DEPENDENT * magnitude:
            inverse[i] = 1 / pivot
    return inverse


@compiled(fastmath={"reassoc", "contract"})
def dense_solve(lower: Matrix, inverse: Vector, sides: Matrix) -> None:
    """Overwrite each row of ``sides`` with the solution for that right-hand side."""
    size = len(inverse)
    for side in range(len(sides)):
        x = sides[side]
        for i in range(size):
            row, entry = lower[i], x[i]
            for k in range(i):
                entry -= row[k] * x[k]
            x[i] = entry
        x *= inverse
        for i in range(size - 1, 0, -1):
            row, entry = lower[i], x[i]
            for k in range(i):
                x[k] -= row[k] * entry


@compiled(inline="always")
def _twins(starts: Indices, rows: Indices, k: Any) -> bool:
    """Say whether column k + 1 has the rows of column k, so that one pass serves both."""
    longer = starts[k + 1] - starts[k] == starts[k + 2] - starts[k + 1] + 1
    return bool(longer and rows[starts[k] + 1] == k + 1)


@compiled(fastmath={"contract"}, nogil=True)
def sparse_factor(
    starts: Indices,
    rows: Indices,
    values: Vector,
    inverse: Vector,
    by_row: tuple[Indices, Indices, Indices],
) -> None:
    """Overwrite ``values`` with L and D, column by column, and ``inverse`` with the inverse of D.

    ``by_row`` lists the entries left of the diagonal: row starts, columns, places in ``values``.
    """
    row_starts, columns, places = by_row
    size = len(starts) - 1
    work = zeros_like(values, size)
    for j in range(size):
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = values[p]
        magnitude = abs(work[j])
        q, end = intp(row_starts[j]), intp(row_starts[j + 1])
        while q < end:
            k, first = columns[q], places[q]
            multiple = values[first] * values[starts[k]]
            magnitude += abs(multiple * values[first])
            q += 1
            if q < end and columns[q] == k + 1 and _twins(starts, rows, k):
                twin = places[q]
                other = values[twin] * values[starts[k + 1]]
                magnitude += abs(other * values[twin])
                q += 1
                for p in range(starts[k + 1] - first):
                    work[rows[first + p]] -= multiple * values[first + p] + other * values[twin + p]
            else:
                for p in range(first, starts[k + 1]):
                    work[rows[p]] -= multiple * values[p]
        values[starts[j]] = work[j]
        inverse[j] = if_above(abs(work[j]), DEPENDENT * magnitude, 1 / work[j], 0.0)
        for p in range(starts[j] + 1, starts[j + 1]):
            values[p] = work[rows[p]] * inverse[j]


@compiled(fastmath={"contract"})
def sparse_solve(
    starts: Indices, rows: Indices, values: Vector, inverse: Vector, x: Vector
) -> None:
    """Overwrite the right-hand side ``x`` with the solution."""
    size = len(inverse)
    for j in range(size):
        entry = x[j]
        for p in range(starts[j] + 1, starts[j + 1]):
            x[rows[p]] -= values[p] * entry
    for j in range(size - 1, -1, -1):
        entry = x[j] * inverse[j]
        for p in range(starts[j] + 1, starts[j + 1]):
            entry -= values[p] * x[rows[p]]
        x[j] = entry


@compiled(fastmath={"reassoc", "contract"}, nogil=True)
def sparse_inverse(
    starts: Indices, rows: Indices, values: Vector, inverse: Vector, z: Vector
) -> None:
    r"""Set ``z`` to the entries of :math:`Z = A^{-1}` on the pattern of the factor.

    Takahashi's recurrence :math:`Z = D^{-1} L^{-1} + (I - L^T) Z`, taken from the last column
    to the first, never needs an entry outside that pattern.
    """
    size, longest = len(inverse), intp(0)
    for j in range(size):
        longest = max(longest, intp(starts[j + 1] - starts[j]))
    place = np.zeros(size, np.intp)
    # Z among the rows of the column at hand, the last row first. A run of columns that differ
    # only in their diagonal builds it up, and gathers it once.
    block, column = zeros_like(z, longest * longest), zeros_like(z, longest)
    held = intp(-1)
    for j in range(size - 1, -1, -1):
        top, last = intp(starts[j]), intp(starts[j + 1]) - 1
        count = last - top
        if not (count == held and rows[top + 1] == j + 1):
            _gather(starts, rows, z, j, place, block, longest)
        for a in range(count):
            column[a] = values[last - a]
        diagonal = inverse[j]
        for a in range(count):
            entry, first = 0.0, np.uint64(a * longest)
            for b in range(count):
                entry -= block[first + np.uint64(b)] * column[b]
            z[last - a] = block[a * longest + count] = block[count * longest + a] = entry
            diagonal -= column[a] * entry
        z[top] = block[count * longest + count] = diagonal
        held = count + 1


@leaf()
def _gather(
    starts: Indices, rows: Indices, z: Vector, j: int, place: Indices, block: Vector, width: int
) -> None:
    """Copy Z among the rows of column j into ``block``; ``place`` is all zero before and after."""
    top, end = intp(starts[j]), intp(starts[j + 1])
    for p in range(top + 1, end):
        place[rows[p]] = end - p
    for p in range(top + 1, end):
        k, a = rows[p], end - p - 1
        for q in range(starts[k], starts[k + 1]):
            b = place[rows[q]] - 1
            if b >= 0:
                block[np.uint64(a * width + b)] = block[np.uint64(b * width + a)] = z[q]
        place[k] = 0


@compiled(fastmath={"contract"}, nogil=True)
def forward_many(
    starts: Indices, rows: Indices, values: Vector, path: Indices, slot: Offsets, sides: Matrix
) -> None:
    """Overwrite the columns of ``sides`` with :math:`L^{-1}` times them.

    They are zero off ``path``, a result of :func:`reach`. Unknown j is in row ``slot[j]``.
    """
    at, count = 0, sides.shape[1]
    one, other = zeros_like(sides, count), zeros_like(sides, count)
    while at < len(path):
        j = path[at]
        paired = at + 1 < len(path) and _twins(starts, rows, j)
        last, link = j + paired, values[starts[j] + paired]
        for side in range(count):
            one[side] = sides[slot[j], side]
            other[side] = sides[slot[last], side] - link * one[side] if paired else 0.0
            if paired:
                sides[slot[last], side] = other[side]
        # A twin's entries lie this far behind those of the column before it.
        back = starts[last + 1] - starts[j + 1]
        for p in range(starts[last] + 1, starts[last + 1]):
            target, first, second = slot[rows[p]], values[p - back], values[p]
            for side in range(count):
                sides[target, side] -= first * one[side] + second * other[side]
        at += 1 + paired


@compiled(fastmath={"contract"}, nogil=True)
def backward_many(
    starts: Indices,
    rows: Indices,
    values: Vector,
    inverse: Vector,
    path: Indices,
    slot: Offsets,
    sides: Matrix,
) -> None:
    """Overwrite the columns of ``sides`` with :math:`(D L^T)^{-1}` times them, on ``path``."""
    for j in path[::-1]:
        target = slot[j]
        for side in range(sides.shape[1]):
            sides[target, side] *= inverse[j]
        for p in range(starts[j] + 1, starts[j + 1]):
            source, value = slot[rows[p]], values[p]
            for side in range(sides.shape[1]):
                sides[target, side] -= value * sides[source, side]


@leaf()
def reach(starts: Indices, rows: Indices, unknowns: Indices, reached: Mask) -> None:
    """Mark the unknowns on the way from these to the root of the elimination tree."""
    for unknown in unknowns:
        j = intp(unknown)
        while not reached[j]:
            reached[j] = True
            if starts[j] + 1 < starts[j + 1]:
                j = intp(rows[starts[j] + 1])
