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
from papers.lanes import LANES, if_above, in_lanes, scratch_rows, zeros_like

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
    size, j = len(starts) - 1, intp(0)
    work, beside = zeros_like(values, size), zeros_like(values, size)
    while j < size:
        paired = j + 1 < size and _twins(starts, rows, j)
        for p in range(starts[j], starts[j + 1]):
            work[rows[p]] = values[p]
        for p in range(starts[j + 1], starts[j + 1 + paired]):
            beside[rows[p]] = values[p]
        for own in range(j, j + 1 + paired):
            one, other = (work, beside) if own == j else (beside, work)
            served, leads = -1 if own == j else j, paired and own == j
            _eliminate(starts, rows, values, inverse, by_row, own, one, other, leads, served)
        j += 1 + paired


@leaf(fastmath={"contract"})
def _eliminate(
    starts: Indices,
    rows: Indices,
    values: Vector,
    inverse: Vector,
    by_row: tuple[Indices, Indices, Indices],
    j: int,
    work: Vector,
    beside: Vector,
    paired: bool,
    served: int,
) -> None:
    """Finish column j in ``work``, without the columns that row ``served`` has brought along.

    If ``paired``, bring those along that the next row shares: reading them is what takes the time.
    """
    (row_starts, columns, places), magnitude = by_row, abs(values[starts[j]])
    q, end = intp(row_starts[j]), intp(row_starts[j + 1])
    while q < end:
        k, first = columns[q], places[q]
        count, multiple = starts[k + 1] - first, values[first] * values[starts[k]]
        magnitude += abs(multiple * values[first])
        q += 1
        twin, pivot, other = first, 0.0, 0.0
        if q < end and columns[q] == k + 1 != served and _twins(starts, rows, k):
            twin, pivot = places[q], values[starts[k + 1]]
            other = values[twin] * pivot
            magnitude += abs(other * values[twin])
            q += 1
        if rows[first - 1] == served and k != served:
            continue
        if paired and count > 1 and rows[first + 1] == j + 1:
            second, other_second = values[first + 1] * values[starts[k]], values[twin + 1] * pivot
            for p in range(count):
                row, one, two = rows[first + p], values[first + p], values[twin + p]
                work[row] = work[row] - multiple * one - other * two
                beside[row] = beside[row] - second * one - other_second * two
        else:
            for p in range(count):
                row = rows[first + p]
                work[row] = work[row] - multiple * values[first + p] - other * values[twin + p]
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
    block, column, twin = (
        zeros_like(z, longest * longest),
        zeros_like(z, longest),
        zeros_like(z, longest),
    )
    ahead, held, known = zeros_like(z, longest), intp(-1), intp(0)
    for j in range(size - 1, -1, -1):
        top, last = intp(starts[j]), intp(starts[j + 1]) - 1
        count = last - top
        if not (count == held and rows[top + 1] == j + 1):
            _gather(starts, rows, z, j, place, block, longest)
        # One pass over the block serves the column before this one too, if that is its twin.
        leads = not known and j > 0 and _twins(starts, rows, j - 1)
        for a in range(count):
            column[a], twin[a] = values[last - a], values[top - 1 - a] if leads else 0.0
        diagonal = inverse[j]
        for a in range(count):
            first = np.uint64(a * longest)
            if a < known:
                entry = ahead[a] - block[first + np.uint64(known)] * column[known]
            else:
                entry = other = 0.0
                for b in range(np.uint64(count)):
                    entry -= block[first + b] * column[b]
                    other -= block[first + b] * twin[b]
                ahead[a] = other
            z[last - a] = block[a * longest + count] = block[count * longest + a] = entry
            diagonal -= column[a] * entry
        z[top] = block[count * longest + count] = diagonal
        held, known = count + 1, count * leads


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


@leaf(fastmath={"contract"})
def forward_many(
    starts: Indices, rows: Indices, values: Vector, path: Indices, slot: Offsets, sides: Matrix
) -> None:
    """Overwrite the columns of ``sides``, which holds lanes, with :math:`L^{-1}` times them.

    They are zero off ``path``, a result of :func:`reach`. Unknown j is in row ``slot[j]``.
    """
    at = 0
    while at < len(path):
        j, run = path[at], 1
        while run < 4 and at + run < len(path) and _twins(starts, rows, j + run - 1):
            run += 1
        last = j + run - 1
        for k in range(j, last):
            for i in range(1, last - k + 1):
                for side in range(sides.shape[1]):
                    sides[slot[k + i], side] -= values[starts[k] + i] * sides[slot[k], side]
        # A shorter run is filled up with its last column times zero.
        second, third, count = (
            min(j + 1, last),
            min(j + 2, last),
            starts[last + 1] - starts[last] - 1,
        )
        a, b = values[starts[j + 1] - count :], values[starts[second + 1] - count :]
        c, d = values[starts[third + 1] - count :], values[starts[last] + 1 :]
        below = rows[starts[last] + 1 : starts[last + 1]]
        for side in range(sides.shape[1]):
            xa, xb = sides[slot[j], side], sides[slot[second], side] if run > 1 else 0.0
            xc = sides[slot[third], side] if run > 2 else 0.0
            xd = sides[slot[last], side] if run > 3 else 0.0
            for p in range(np.uint64(count)):
                target = slot[below[p]]
                sides[target, side] = (
                    sides[target, side] - a[p] * xa - b[p] * xb - c[p] * xc - d[p] * xd
                )
        at += run


@leaf(fastmath={"contract"})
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
    at = len(path) - 1
    while at >= 0:
        j = path[at]
        paired = at > 0 and path[at - 1] == j - 1 and _twins(starts, rows, j - 1)
        below, before = rows[starts[j] + 1 : starts[j + 1]], j - paired
        own, twin = values[starts[j] + 1 :], values[starts[before] + 1 + paired :]
        for side in range(sides.shape[1]):
            one = sides[slot[j], side] * inverse[j]
            other = sides[slot[before], side] * inverse[before]
            for p in range(np.uint64(len(below))):
                known = sides[slot[below[p]], side]
                one, other = one - own[p] * known, other - twin[p] * known
            sides[slot[j], side] = one
            if paired:
                sides[slot[before], side] = other - values[starts[before] + 1] * one
        at -= 1 + paired


@compiled(nogil=True)
def solve_many(
    starts: Indices, rows: Indices, values: Vector, inverse: Vector, sides: Matrix
) -> None:
    """Overwrite each column of ``sides`` with its solution."""
    size, count = sides.shape
    padded = scratch_rows(size, -(-count // LANES) * LANES)
    path, slot = np.empty(size, np.intp), np.empty(size, np.uint32)
    for j in range(size):
        path[j] = slot[j] = j
        for side in range(count):
            padded[j, side] = sides[j, side]
    forward_many(starts, rows, values, path, slot, in_lanes(padded))
    backward_many(starts, rows, values, inverse, path, slot, in_lanes(padded))
    for j in range(size):
        for side in range(count):
            sides[j, side] = padded[j, side]


@leaf()
def reach(starts: Indices, rows: Indices, unknowns: Indices, reached: Mask) -> None:
    """Mark the unknowns on the way from these to the root of the elimination tree."""
    for unknown in unknowns:
        j = intp(unknown)
        while not reached[j]:
            reached[j] = True
            if starts[j] + 1 < starts[j + 1]:
                j = intp(rows[starts[j] + 1])
