"""Covariances of fitted values from a sparse factor, at a cost that grows with the rows asked for.

The columns of one solve stand side by side in :mod:`~papers.lanes`.
"""

import numpy as np

from papers.arrays import Indices, Matrix, Offsets, Vector
from papers.compiled import compiled, helper
from papers.lanes import LANES, in_lanes, scratch_rows
from papers.solvers import ldl

# The Jacobian in CSR form, with the place of each column in the order of elimination.
Rows = tuple[Indices, Indices, Vector]
Ldl = tuple[Indices, Indices, Vector, Vector]


@compiled(fastmath={"contract"}, nogil=True)
def among(jacobian: Rows, factor: Ldl, groups: Indices) -> Matrix:
    """Return the covariance among the rows of each group, in shape (groups, rows, rows)."""
    count, size = groups.shape
    slot = np.empty(len(factor[3]), np.uint32)
    out, total = np.empty((count, size, size)), scratch_rows(4, LANES)
    sums = in_lanes(total)
    for g in range(count):
        path = _path(jacobian, factor, groups[g], groups[g], slot)
        half = _forward(jacobian, factor, groups[g], path, slot)
        vectors = in_lanes(half)
        # Four rows by one pack stay in registers all along the path.
        for i in range(0, size, 4):
            for pack in range(i // LANES + 1):
                a = b = c = d = 0.0
                for at in range(len(path)):
                    vector = vectors[at, pack] * factor[3][np.uint64(path[at])]
                    a, b = a + half[at, i] * vector, b + half[at, i + 1] * vector
                    c, d = c + half[at, i + 2] * vector, d + half[at, i + 3] * vector
                sums[0, 0], sums[1, 0], sums[2, 0], sums[3, 0] = a, b, c, d
                for row in range(i, min(i + 4, size)):
                    for j in range(pack * LANES, min((pack + 1) * LANES, row + 1)):
                        out[g, row, j] = out[g, j, row] = total[row - i, j - pack * LANES]
    return out


@compiled(fastmath={"contract"})
def between(jacobian: Rows, factor: Ldl, region: Indices, rows: Indices) -> Matrix:
    """Return the covariance of ``region`` with ``rows``, whose columns are padded with zeros."""
    indptr, places, data = jacobian
    slot = np.empty(len(factor[3]), np.uint32)
    path = _path(jacobian, factor, rows, region, slot)
    columns = in_lanes(_forward(jacobian, factor, rows, path, slot))
    ldl.backward_many(factor[0], factor[1], factor[2], factor[3], path, slot, columns)
    packs = columns.shape[1]
    out = scratch_rows(len(region), packs * LANES)
    sums = in_lanes(out)
    for k in range(len(region)):
        for pack in range(packs):
            total = 0.0
            for p in range(np.uint64(indptr[region[k]]), np.uint64(indptr[region[k] + 1])):
                total += data[p] * columns[slot[places[p]], pack]
            sums[k, pack] = total
    return out


@compiled
def around(
    jacobian: Rows, by_place: tuple[Indices, Indices], seeds: Indices, count: int
) -> Indices:
    """Return in order the ``seeds`` and the ``count`` rows nearest to each through shared states.

    There may be up to 255 seeds.
    """
    (indptr, places, _), (starts, touching) = jacobian, by_place
    m = len(indptr) - 1
    # Each search marks the rows and states that it has met with its own number.
    visitor, opener = np.zeros(m, np.uint8), np.zeros(len(starts), np.uint8)
    queue = np.empty(m + 1, np.intp)
    for number in range(1, len(seeds) + 1):
        queue[0], head, tail = seeds[number - 1], 0, 1
        visitor[queue[0]] = number
        while head < tail < count:
            for p in range(np.uint64(indptr[queue[head]]), np.uint64(indptr[queue[head] + 1])):
                state = places[p]
                if opener[state] != number:
                    opener[state] = number
                    for q in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                        row = np.uint64(touching[q])
                        queue[tail] = row
                        tail += visitor[row] != number
                        visitor[row] = number
            head += 1
    found = 0
    for i in range(m):
        queue[found] = i
        found += visitor[i] != 0
    return queue[:found]


@compiled
def extended(jacobian: Rows, rows: Indices, more: Indices, values: Vector) -> Rows:
    """Return these ``rows`` and then empty ones, each with a ``more`` entry unless that is -1."""
    indptr, places, data = jacobian
    room = len(more)
    for i in rows:
        room += indptr[i + 1] - indptr[i]
    starts, columns = np.zeros(len(more) + 1, np.int32), np.empty(room, np.uint32)
    entries, at = np.empty(room), 0
    for k in range(len(more)):
        first, last = (
            (indptr[rows[k]], indptr[rows[k] + 1]) if k < len(rows) else (indptr[0], indptr[0])
        )
        for p in range(first, last):
            columns[at], entries[at] = places[p], data[p]
            at += 1
        if more[k] >= 0:
            columns[at], entries[at] = more[k], values[k]
            at += 1
        starts[k + 1] = at
    return starts, columns, entries  # type: ignore[return-value]


@helper()
def _path(jacobian: Rows, factor: Ldl, rows: Indices, more: Indices, slot: Offsets) -> Indices:
    """Return the unknowns that these rows reach, and note in ``slot`` where each of them stands."""
    indptr, places, _ = jacobian
    reached = np.zeros(len(slot), np.bool_)
    for each in (rows, more):
        for i in each:
            ldl.reach(factor[0], factor[1], places[indptr[i] : indptr[i + 1]], reached)
    path, length = np.empty(len(slot), np.intp), 0
    for j in range(len(slot)):
        if reached[j]:
            path[length], slot[j] = j, length
            length += 1
    return path[:length]


@helper()
def _forward(jacobian: Rows, factor: Ldl, rows: Indices, path: Indices, slot: Offsets) -> Matrix:
    """Return :math:`L^{-1} H^T` for these rows, with its columns padded with zeros."""
    indptr, places, data = jacobian
    packs = -(-len(rows) // LANES)
    half = scratch_rows(len(path), packs * LANES)
    for k in range(len(rows)):
        for p in range(indptr[rows[k]], indptr[rows[k] + 1]):
            half[slot[places[p]], k] = data[p]
    ldl.forward_many(factor[0], factor[1], factor[2], path, slot, in_lanes(half))
    return half
