"""The symbolic half of a sparse least-squares factorisation, done once for each pattern."""

from collections import deque
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from papers.arrays import Indices, Mask
from papers.compiled import compiled
from papers.lazy import cached_property
from papers.solvers.supernodes import Supernodes, supernodes_of


class Pattern:
    """Where each product of two entries of a row of H lands in the factor of the gain matrix.

    The unknowns are the states and one multiplier for each exact row. ``position`` gives their
    elimination order: minimum degree for the states, and each multiplier right after the last
    state of its row, so that its zero diagonal has filled in by the time it is a pivot.

    With ``early``, a multiplier follows a state that weighs heavily in its row. That fills in far
    less, but its pivots need checking.
    """

    def __init__(self, H: sparse.csr_array, exact: Mask, early: bool = False) -> None:
        self.shape, self.exact = H.shape, exact.copy()
        self.indptr, self.indices = H.indptr.copy(), H.indices.copy()
        ones = sparse.csr_array((np.ones(H.nnz, np.float32), H.indices, H.indptr), H.shape)
        gain = (ones.T @ ones).tocsc()
        constraints = ones[np.flatnonzero(exact)].tocoo()
        anchors = _anchors(H[np.flatnonzero(exact)]) if early else None
        self.early = anchors is not None
        self.position = _elimination_order(gain, constraints, anchors)

        coupled = gain.tocoo()
        one = self.position[np.concatenate([coupled.row, H.shape[1] + constraints.row])]
        other = self.position[np.concatenate([coupled.col, constraints.col])]
        below, size = one > other, len(self.position)
        lower = sparse.csr_array((np.ones(below.sum()), (one[below], other[below])), (size, size))
        self.starts, self.rows, self.by_row = _fill(lower.indptr, lower.indices)
        lengths = np.diff(H.indptr).astype(np.intp)
        self.pairs: Any = np.empty((lengths * (lengths + 1) // 2).sum(), np.uint32)
        _pair_places(H.indptr, H.indices, self.position, self.starts, self.rows, self.pairs)
        self.borders = _places(
            self.position[H.shape[1] + constraints.row],
            self.position[constraints.col],
            self.starts,
            self.rows,
        )
        # The entries of H.data that go to those places.
        self.border_entries = np.flatnonzero(np.repeat(exact, lengths))
        self.border_rows = constraints.row.astype(np.intp)

    @cached_property
    def places(self) -> Any:
        """The place of each entry's column in the order of elimination."""
        return self.position[self.indices].astype(np.uint32)

    @cached_property
    def by_place(self) -> tuple[Indices, Indices]:
        """The rows that touch each unknown, in CSC form by the order of elimination."""
        ones, shape = np.ones(len(self.indices), bool), (self.shape[0], len(self.position))
        columns = sparse.csr_array((ones, self.places.astype(np.int32), self.indptr), shape).tocsc()
        return columns.indptr, columns.indices

    @cached_property
    def supernodes(self) -> Supernodes:
        return supernodes_of(self.starts, self.rows)

    def fits(self, H: sparse.csr_array, exact: Mask) -> bool:
        return (
            self.shape == H.shape
            and np.array_equal(self.exact, exact)
            and np.array_equal(self.indptr, H.indptr)
            and np.array_equal(self.indices, H.indices)
        )


# Below this many, multipliers cost too little to place them early.
MANY_CONSTRAINTS = 500
_recent: deque[Pattern] = deque(maxlen=6)


def pattern_of(H: sparse.csr_array, exact: Mask, safe: bool = False) -> Pattern:
    """Return the analysis of this pattern, reusing one of the last few.

    Once a ``safe`` one has been asked for, it serves later calls too.
    """
    for pattern in tuple(_recent):
        if not (safe and pattern.early) and pattern.fits(H, exact):
            return pattern
    pattern = Pattern(H, exact, early=not safe and int(exact.sum()) >= MANY_CONSTRAINTS)
    _recent.appendleft(pattern)
    return pattern


def _anchors(rows: sparse.csr_array) -> Indices | None:
    """Give each row a state of its own, so that the product of those entries is largest."""
    costs = abs(rows)
    costs.eliminate_zeros()
    if not (costs.nnz and np.isfinite(costs.data).all()) or rows.shape[0] > rows.shape[1]:
        return None
    # Whole numbers keep the search from cycling on ties that differ by rounding.
    costs.data = 1 + np.rint(1000 * np.log(costs.data.max() / costs.data))
    try:
        return min_weight_full_bipartite_matching(costs)[1]
    except ValueError:
        return None


def _elimination_order(
    gain: sparse.csc_array, constraints: sparse.coo_array, anchors: Indices | None
) -> Indices:
    n = gain.shape[0]
    # qdldl is asked only for its ordering, so any definite matrix of this pattern will do.
    definite = sparse.triu(gain.astype(float) + sparse.eye_array(n), format="csc")
    rank = np.argsort(qdldl.Solver(definite, upper=True).factors()[2])
    last_state = np.zeros(constraints.shape[0], np.intp)
    ranks = rank[constraints.col]
    # The next state is mostly the anchor's twin, with which it is eliminated in one pass.
    counts = slice(None) if anchors is None else ranks <= rank[anchors][constraints.row] + 1
    np.maximum.at(last_state, constraints.row[counts], ranks[counts])
    return np.argsort(np.argsort(np.concatenate([rank, last_state]), kind="stable"))


@compiled
def _fill(
    indptr: Indices, indices: Indices
) -> tuple[Indices, Indices, tuple[Indices, Indices, Indices]]:
    """Return the factor's pattern by columns and by rows, by climbing the elimination tree."""
    size = len(indptr) - 1
    parent, seen = np.full(size, -1), np.full(size, -1)
    counts = np.ones(size, np.int64)
    # Unsigned indices spare the numeric kernels a test for wrap-around at each access.
    row_starts = np.zeros(size + 1, np.uint32)
    found = []
    for i in range(size):
        seen[i] = i
        for p in range(indptr[i], indptr[i + 1]):
            j = int(indices[p])
            while seen[j] != i:
                if parent[j] < 0:
                    parent[j] = i
                seen[j] = i
                counts[j] += 1
                found.append(j)
                j = parent[j]
        row_starts[i + 1] = len(found)
    starts = np.zeros(size + 1, np.uint32)
    for j in range(size):
        starts[j + 1] = starts[j] + counts[j]
    rows = np.empty(starts[-1], np.uint32)
    columns, places = np.empty(len(found), np.uint32), np.empty(len(found), np.uint32)
    free = starts.copy()
    for i in range(size):
        rows[free[i]] = i
        free[i] += 1
        for q in range(row_starts[i], row_starts[i + 1]):
            j = found[q]
            columns[q], places[q], rows[free[j]] = j, free[j], i
            free[j] += 1
    return starts, rows, (row_starts, columns, places)  # type: ignore[return-value]


@compiled(inline="always")
def _place(i: int, j: int, starts: Indices, rows: Indices) -> int:
    row, column = max(i, j), min(i, j)
    low, high = np.int64(starts[column]), np.int64(starts[column + 1]) - 1
    while low < high:
        middle = (low + high) // 2
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return int(low)


@compiled
def _places(one: Indices, other: Indices, starts: Indices, rows: Indices) -> Indices:
    places = np.empty(len(one), np.intp)
    for k in range(len(one)):
        places[k] = _place(one[k], other[k], starts, rows)
    return places


@compiled(nogil=True)
def _pair_places(
    indptr: Indices,
    indices: Indices,
    position: Indices,
    starts: Indices,
    rows: Indices,
    places: Indices,
) -> None:
    pair = 0
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            for q in range(indptr[i], p + 1):
                places[pair] = _place(position[indices[p]], position[indices[q]], starts, rows)
                pair += 1
