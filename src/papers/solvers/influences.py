"""How a least-squares fit moves with one reading, for loops that take the worst reading next.

On a large problem, one pass over the factor serves ``LANES`` readings. The next worst are solved
for together with the worst, and most of them have their turn before the next pass.
"""

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled, leaf
from papers.lanes import LANES, as_lanes, empty, scratch
from papers.solvers.ldl import reach
from papers.solvers.least_squares import Factor, SparseFactor, is_large
from papers.solvers.local_covariances import Ldl, Rows

# So many rows of a product are turned from lanes into vectors while they are in the cache.
PART = 128


class Influences:
    """The state's covariance: that of ``factor``, plus up to ``most_added`` outer products."""

    def __init__(self, factor: Factor, most_added: int = 0) -> None:
        self._factor, self._count = factor, 0
        self._added: Matrix = np.empty((most_added, factor.n))
        self._ahead: dict[int, int] = {}
        self._since: list[tuple[Vector, Vector]] = []

    def add(self, states: Vector, fitted: Vector) -> None:
        """Add the outer product of ``states``; ``fitted`` is H times them."""
        self._added[self._count] = states
        self._count += 1
        if self._ahead:
            self._since.append((states, fitted))

    def of(self, reading: int, urgency: Vector) -> tuple[Vector, Vector]:
        """Return the covariance of a reading's fitted value with the states and with all of those.

        The readings of most ``urgency`` are likely to be asked for next.
        """
        factor = self._factor
        if not (isinstance(factor, SparseFactor) and is_large(factor.H)):
            row = np.zeros(factor.n)
            touched, entries = self._row(reading)
            row[touched] = entries
            states = factor.solve_normal(row)
            if self._count:
                states = states + self._shares(touched, entries) @ self._added[: self._count]
            return states, factor.H @ states
        if reading not in self._ahead:
            others = _largest(urgency, reading, LANES - 1)
            self._solve_for(factor, np.append(reading, others))
        lane = self._ahead.pop(reading)
        states, fitted = self._states[lane], self._fitted[lane]
        for added_states, added_fitted in self._since:
            _add_multiple(states, added_states, added_fitted[reading])
            _add_multiple(fitted, added_fitted, added_fitted[reading])
        return states, fitted

    def _solve_for(self, factor: SparseFactor, readings: Indices) -> None:
        rows, ldl, _ = factor.for_kernels
        unknowns = empty(LANES, len(ldl[3]))[0]
        _solve(rows, ldl, readings, unknowns)
        places = factor.state_places
        self._states = np.empty((LANES, factor.n))
        _unpack(unknowns, places, self._states)
        if self._count:
            shares = np.array([self._shares(*self._row(reading)) for reading in readings])
            self._states += shares @ self._added[: self._count]
            _pack(self._states, places, unknowns)
        self._fitted = np.empty((LANES, factor.H.shape[0]))
        _multiply(rows, unknowns, self._fitted)
        self._ahead = {int(reading): lane for lane, reading in enumerate(readings)}
        self._since = []

    def _shares(self, touched: Indices, entries: Vector) -> Vector:
        return self._added[: self._count, touched] @ entries

    def _row(self, reading: int) -> tuple[Indices, Vector]:
        H = self._factor.H
        if isinstance(H, np.ndarray):
            return (touched := H[reading].nonzero()[0]), H[reading][touched]
        entries = slice(*H.indptr[reading : reading + 2])
        return H.indices[entries], H.data[entries]


@compiled
def _largest(values: Vector, but: int, count: int) -> Indices:
    """Return the places of the ``count`` largest values, leaving out one."""
    places, sizes, least = np.full(count, but), np.full(count, -np.inf), -np.inf
    for i, value in enumerate(values):
        if value > least and i != but:
            k = count - 1
            while k and sizes[k - 1] < value:
                places[k], sizes[k] = places[k - 1], sizes[k - 1]
                k -= 1
            places[k], sizes[k] = i, value
            least = sizes[-1]
    return places


@compiled(fastmath={"contract"})
def _add_multiple(target: Vector, source: Vector, multiple: float) -> None:
    for i in range(len(target)):
        target[i] += multiple * source[i]


@compiled(nogil=True)
def _solve(rows: Rows, ldl: Ldl, readings: Indices, unknowns: Matrix) -> None:
    """Solve for the row of one reading in each lane of ``unknowns``."""
    indptr, places, data = rows
    unknowns[:] = 0
    reached = np.zeros(len(unknowns), np.bool_)
    for lane, reading in enumerate(readings):
        reach(ldl[0], ldl[1], places[indptr[reading] : indptr[reading + 1]], reached)
        for p in range(indptr[reading], indptr[reading + 1]):
            unknowns[places[p], lane] = data[p]
    _substitute(*ldl, reached, as_lanes(unknowns))


@leaf(fastmath={"contract"})
def _substitute(
    starts: Indices, rows: Indices, values: Vector, inverse: Vector, reached: Mask, x: Vector
) -> None:
    one = np.uint64(1)
    for j in range(len(x)):
        if reached[j]:
            entry = x[j]
            for q in range(starts[j] + one, np.uint64(starts[j + 1])):
                x[rows[q]] -= values[q] * entry
    for j in range(len(x) - 1, -1, -1):
        # Two sums run side by side, from the far end, as the nearest rows were solved last.
        entry = x[j] * inverse[j]
        other, p, first = 0.0 * entry, np.uint64(starts[j + 1]) - one, starts[j] + one
        while p > first:
            entry -= values[p] * x[rows[p]]
            other += values[p - one] * x[rows[p - one]]
            p -= one + one
        if p == first:
            other += values[p] * x[rows[p]]
        x[j] = entry - other


@compiled(fastmath={"contract"}, nogil=True)
def _multiply(rows: Rows, unknowns: Matrix, fitted: Matrix) -> None:
    """Set each row of ``fitted`` to H times a lane of ``unknowns``."""
    indptr, places, data = rows
    x, part = as_lanes(unknowns), scratch(PART)
    sums = as_lanes(part)
    for first in range(0, fitted.shape[1], PART):
        count = min(PART, fitted.shape[1] - first)
        for i in range(count):
            sums[i] = 0.0
            row, total = np.uint64(first + i), sums[i]
            for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + np.uint64(1)])):
                total += data[p] * x[places[p]]
            sums[i] = total
        for lane in range(LANES):
            for i in range(count):
                fitted[lane, np.uint64(first + i)] = part[i, lane]


@compiled
def _unpack(unknowns: Matrix, places: Indices, states: Matrix) -> None:
    for j, place in enumerate(places):
        for lane in range(LANES):
            states[lane, j] = unknowns[np.uint64(place), lane]


@compiled
def _pack(states: Matrix, places: Indices, unknowns: Matrix) -> None:
    for j, place in enumerate(places):
        for lane in range(LANES):
            unknowns[np.uint64(place), lane] = states[lane, j]
