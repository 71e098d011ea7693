"""The sparse factor of :mod:`~papers.solvers.ldl`, made and applied in dense blocks.

A supernode is a run of columns that differ only in their diagonal. Its columns share one list of
rows, so the arithmetic needs no indices and fills whole registers. The storage is that of ``ldl``,
with ``LANES`` zeros to spare after ``values``.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from papers.arrays import Indices, Vector
from papers.compiled import compiled, leaf
from papers.lanes import LANES
from papers.solvers.ldl import DEPENDENT
from papers.solvers.registers import load, store, total

# Wider runs are cut, since the work within a supernode is slower than that between two.
WIDEST = 24


class Supernodes(NamedTuple):
    firsts: Indices
    """The first column of each, and then the number of columns."""
    targets: Indices
    """For each supernode and each later one that it updates, where its rows are in the later."""
    longest: int
    """The room that any column needs, in whole registers."""


def supernodes_of(starts: Indices, rows: Indices) -> Supernodes:
    lengths, columns = np.diff(starts.astype(np.intp)), np.arange(len(starts) - 1)
    continues = (lengths[:-1] == lengths[1:] + 1) & (rows[starts[:-2] + 1] == columns[1:])
    run_start = np.maximum.accumulate(np.where(np.append(False, continues), 0, columns))
    opens = (columns - run_start) % WIDEST == 0
    firsts = np.append(columns[opens], len(columns))
    targets = _targets(starts, rows, firsts, np.cumsum(opens) - 1)
    return Supernodes(firsts, targets, (int(lengths.max()) // LANES + 2) * LANES)


@compiled
def _targets(starts: Indices, rows: Indices, firsts: Indices, owner: Indices) -> Indices:
    """List, at each row that enters another supernode, the places there of the rows from it on."""
    room = 0
    for last in firsts[1:] - 1:
        for p in range(starts[last] + 1, starts[last + 1]):
            if owner[rows[p]] != owner[rows[p - 1]]:
                room += starts[last + 1] - p
    targets, at = np.empty(room, np.uint32), 0
    for last in firsts[1:] - 1:
        for p in range(starts[last] + 1, starts[last + 1]):
            if owner[rows[p]] != owner[rows[p - 1]]:
                top = np.intp(starts[rows[p]])
                place = top
                for q in range(p, starts[last + 1]):
                    while rows[place] != rows[q]:
                        place += 1
                    targets[at] = place - top
                    at += 1
    return targets  # type: ignore[return-value]


@compiled(nogil=True)
def factor(
    starts: Indices, rows: Indices, values: Vector, inverse: Vector, nodes: Supernodes
) -> None:
    """Overwrite ``values`` with L and D, and ``inverse`` with the inverse of D."""
    magnitude = np.empty(len(inverse))
    for j in range(len(inverse)):
        magnitude[j] = abs(values[starts[j]])
    lower, scaled = np.zeros(WIDEST * nodes.longest), np.zeros(WIDEST * nodes.longest)
    work = np.zeros(4 * nodes.longest)
    at = 0
    for node in range(len(nodes.firsts) - 1):
        first, end = nodes.firsts[node], nodes.firsts[node + 1]
        _eliminate(starts, rows, values, inverse, first, end, magnitude, lower, scaled, work)
        at = _update_later(starts, rows, values, nodes, node, at, lower, scaled, work)


@leaf(fastmath={"contract"})
def _eliminate(
    starts: Indices,
    rows: Indices,
    values: Vector,
    inverse: Vector,
    first: int,
    end: int,
    magnitude: Vector,
    lower: Vector,
    scaled: Vector,
    work: Vector,
) -> None:
    """Finish the columns of one supernode; leave them in ``lower``, and times D in ``scaled``.

    ``magnitude`` sums the sizes of the terms that make each pivot.
    """
    top = np.intp(starts[first])
    length = starts[first + 1] - top
    stride = (length // LANES + 2) * LANES
    for i in range(0, stride, LANES):
        store(work, i, 0.0)
    for j in range(end - first):
        # Row i of the supernode is at column + i. Lanes outside the column hold stray numbers.
        column, own, begin = starts[first + j] - j, j * stride, j - j % LANES
        for i in range(begin, length, LANES):
            run = load(values, column + i)
            for k in range(0, own, stride):
                run -= load(lower, k + i) * scaled[uint64(k + j)]
            store(scaled, own + i, run)
        pivot = scaled[uint64(own + j)]
        sound = abs(pivot) > DEPENDENT * (magnitude[first + j] + work[uint64(j)])
        inverse[first + j] = reciprocal = 1 / pivot if sound else 0.0
        for i in range(begin, length, LANES):
            run = load(scaled, own + i)
            store(lower, own + i, run * reciprocal)
            store(work, i, load(work, i) + abs(run * run * reciprocal))
        values[uint64(column + j)] = pivot
        for i in range(j + 1, length):
            values[uint64(column + i)] = lower[uint64(own + i)]
    for i in range(end - first, length):
        magnitude[rows[uint64(top + i)]] += work[uint64(i)]


@leaf(fastmath={"contract"})
def _update_later(
    starts: Indices,
    rows: Indices,
    values: Vector,
    nodes: Supernodes,
    node: int,
    at: int,
    lower: Vector,
    scaled: Vector,
    work: Vector,
) -> int:
    """Subtract a supernode's share from later columns; return where the next targets begin."""
    firsts, targets = nodes.firsts, nodes.targets
    top, width = np.intp(starts[firsts[node]]), firsts[node + 1] - firsts[node]
    length = starts[firsts[node] + 1] - top
    stride = (length // LANES + 2) * LANES
    later, entered, base = node + 1, -1, 0
    for group in range(width, length, 4):
        _four_columns(lower, scaled, width, stride, group, length, work)
        for c in range(group, min(group + 4, length)):
            row = int(np.intp(rows[uint64(top + c)]))
            if entered < 0 or row >= firsts[later]:
                later = _after(firsts, later, row)
                entered, base = row, at - c
                at += length - c
            column, own = starts[row] - (row - entered), (c - group) * stride
            for i in range(c, length):
                values[uint64(column + targets[uint64(base + i)])] -= work[uint64(own + i)]
    return at


@leaf()
def _after(firsts: Indices, low: int, column: int) -> int:
    """Return the first supernode from ``low`` on that begins after ``column``."""
    high = len(firsts) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if firsts[uint64(middle)] > column else (middle + 1, high)
    return low


@leaf(fastmath={"contract"}, inline="always")
def _four_columns(
    lower: Vector, scaled: Vector, width: int, stride: int, first: int, length: int, out: Vector
) -> None:
    """Put four columns of the supernode's :math:`L D L^T` in ``out``, from the diagonal down."""
    for i in range(first, length, LANES):
        run = load(lower, i)
        a, b = run * scaled[uint64(first)], run * scaled[uint64(first + 1)]
        c, d = run * scaled[uint64(first + 2)], run * scaled[uint64(first + 3)]
        k = 0
        for _ in range(width - 1):
            k += stride
            run = load(lower, k + i)
            a += run * scaled[uint64(k + first)]
            b += run * scaled[uint64(k + first + 1)]
            c += run * scaled[uint64(k + first + 2)]
            d += run * scaled[uint64(k + first + 3)]
        store(out, i, a)
        store(out, stride + i, b)
        store(out, 2 * stride + i, c)
        store(out, 3 * stride + i, d)


@compiled(fastmath={"contract"}, nogil=True)
def solve(
    starts: Indices, rows: Indices, values: Vector, inverse: Vector, nodes: Supernodes, x: Vector
) -> None:
    """Overwrite the right-hand side ``x`` with the solution; its zeros save time."""
    work = np.zeros(nodes.longest)
    _forward(starts, rows, values, nodes.firsts, x, work)
    _backward(starts, rows, values, inverse, nodes.firsts, x, work)


@leaf(fastmath={"contract"})
def _forward(
    starts: Indices, rows: Indices, values: Vector, firsts: Indices, x: Vector, work: Vector
) -> None:
    for node in range(len(firsts) - 1):
        first, end = firsts[node], firsts[node + 1]
        idle = True
        for j in range(first, end):
            entry = x[uint64(j)]
            if entry != 0:
                idle, column = False, starts[uint64(j)] - j
                for i in range(j + 1, end):
                    x[uint64(i)] -= values[uint64(column + i)] * entry
        if idle:
            continue
        top = starts[end - 1] + 1
        below = starts[end] - top
        for i in range(0, below, LANES):
            run = load(values, top + i) * x[uint64(end - 1)]
            for j in range(first, end - 1):
                run += load(values, starts[uint64(j + 1)] - below + i) * x[uint64(j)]
            store(work, i, run)
        for i in range(below):
            x[rows[uint64(top + i)]] -= work[uint64(i)]


@leaf(fastmath={"contract"})
def _backward(
    starts: Indices,
    rows: Indices,
    values: Vector,
    inverse: Vector,
    firsts: Indices,
    x: Vector,
    work: Vector,
) -> None:
    for node in range(len(firsts) - 2, -1, -1):
        first, end = firsts[node], firsts[node + 1]
        top = starts[end - 1] + 1
        below = starts[end] - top
        for i in range(below):
            work[uint64(i)] = x[rows[uint64(top + i)]]
        store(work, below, 0.0)
        for j in range(first, end):
            column = starts[uint64(j + 1)] - below
            run = load(values, column) * load(work, 0)
            for i in range(LANES, below, LANES):
                run += load(values, column + i) * load(work, i)
            x[uint64(j)] = x[uint64(j)] * inverse[uint64(j)] - total(run)
        for j in range(end - 2, first - 1, -1):
            entry, column = x[uint64(j)], starts[uint64(j)] - j
            for i in range(end - 1, j, -1):
                entry -= values[uint64(column + i)] * x[uint64(i)]
            x[uint64(j)] = entry
