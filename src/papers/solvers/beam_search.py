r"""A beam search for the most probable sets of gross errors among a few dozen readings.

Leaving out the set S of a linear least-squares problem costs

.. math:: J_S + \log\det\Omega_{SS} + \sum_{i \in S} \mathrm{cost}(e_i)
          + 2 \sum_i K_{ii} \log(1 + d_i^2 / s^2),

which is minus twice the log of its posterior probability. :math:`J_S` is the sum of squares of
the rest, :math:`\Omega` the residual covariance and :math:`e_i` the error that S implies. The last
term breaks ties in favour of an ordinary state: :math:`d_i` is the fitted value's departure from a
first guess, s the median departure, and the leverages make each state count once.

All are read off one tableau, and moving a reading in or out of S is one sweep of it. A set needs
only its diagonal and last row, so the other rows are swept when they become a pivot's.
Everything is in units of each reading's standard deviation.
"""

from typing import Any, NamedTuple

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled, intp, leaf
from papers.solvers.logarithm import log

# A smaller pivot means that nothing else measures what this reading does.
LEAST_PIVOT = 1e-6
# The search goes on until the sets of one size all cost this much more than the best.
COST_MARGIN = 8.0
BEAM_WIDTH = 16
# Only this many of the readings already left out are put in question; more would crowd the beam.
MOST_REOPENED = 6
LEAST_DEPARTURE = 5.0
# Twin meters give equal costs. Within this much the first wins, so that round-off decides nothing.
COST_TIE = 1e-5


class Prior(NamedTuple):
    """How often a reading has a gross error, by size, and how often its sign is reversed."""

    density: Vector
    """Per reading and unit of error, at the sizes ``exp(k * spacing)``."""
    spacing: float
    reversal: float


class _Tree(NamedTuple):
    """Tableaus, each one sweep from its parent. Number 0 is the ``root``, whose last row is r."""

    root: Matrix
    parents: Indices
    pivots: Indices
    pivot_rows: Matrix
    """As the parent has it."""
    diagonals: Matrix
    residuals: Matrix
    """The last row, which ends in the sum of squares."""
    path: Indices


@compiled(inline="always")
def _log_size(error: float, variance: float) -> float:
    return log(min(max(error * error + variance, 1.0), 1e300)) / 2


@compiled(inline="always")
def _odds(log_size: float, error: float, variance: float, reading: float, prior: Prior) -> float:
    density = prior.density
    place = min(log_size / prior.spacing, len(density) - 2) if log_size > 0 else 0.0
    below = int(place)
    odds = np.sqrt(2 * np.pi) * (
        density[below] + (place - below) * (density[below + 1] - density[below])
    )
    mismatch = (error - 2 * reading) ** 2
    if mismatch < 50 * variance:
        odds += prior.reversal * np.exp(-mismatch / variance / 2) / np.sqrt(variance)
    return odds


@compiled(_nrt=False)
def error_cost(error: float, variance: float, reading: float, prior: Prior) -> float:
    """Return the cost of calling ``reading`` wrong by ``error``, known to within ``variance``."""
    return -2 * log(_odds(_log_size(error, variance), error, variance, reading, prior))


@leaf()
def removal_cost(pivot: float, residual: float, reading: float, prior: Prior) -> float:
    """Return the change of cost on leaving out a reading whose residual has variance ``pivot``."""
    if pivot < LEAST_PIVOT:
        return np.inf
    error = residual / pivot
    return float(np.log(pivot) - residual * error + error_cost(error, 1 / pivot, reading, prior))


@compiled
def best_sets(
    hat: Matrix, residual: Vector, readings: Vector, departures: Vector, removed: Mask, prior: Prior
) -> tuple[Indices, Vector, Vector]:
    """Return the best sets found, as bits, with their costs and their sums of squares.

    ``hat`` is the covariance of the fitted values, and ``residual`` the residual, of the fit
    without ``removed``. That set comes first, and the figures are relative to it. Every set that
    differs from it by exchanging reading 0 for another is weighed. ``departures`` are the
    readings less the first guess. There may be at most 62 readings, the most relevant first.
    """
    size = len(residual)
    room = (size + 2) * BEAM_WIDTH
    tableau, terms = np.empty((size + 1, size + 1)), np.zeros((3, size))
    rows, links = np.empty((3, room + size, size + 1)), np.empty((3, room + size), np.intp)
    tree = _Tree(tableau, links[0], links[1], rows[0], rows[1], rows[2], links[2])
    tableau[size, size] = rows[2, 0, size] = 0.0
    present, count, typical = np.empty(size, np.intp), 0, LEAST_DEPARTURE
    for i in range(size):
        smaller = 0
        for j in range(size):
            tableau[i, j] = -hat[i, j]
            smaller += abs(departures[j]) < abs(departures[i])
        if smaller <= size // 2:  # The largest of these is the median.
            typical = max(typical, abs(departures[i]))
        tableau[i, i] += -1 if removed[i] else 1
        tableau[size, i] = tableau[i, size] = rows[2, 0, i] = residual[i]
        rows[1, 0, i] = tableau[i, i]
        terms[0, i], terms[1, i], present[count] = readings[i], departures[i], i
        count += removed[i]
    masks, costs, squares = np.empty(room, np.intp), np.empty(room), np.empty(room)
    work = np.empty((7, room)), np.zeros((3, BEAM_WIDTH), np.intp)
    found = _search(tree, present[:count], terms, typical, prior, masks, costs, squares, work)
    for k in range(found - 1, -1, -1):
        costs[k] -= costs[0]
    return masks[:found], costs[:found], squares[:found]


# These kernels keep to scalar loops, since array expressions take numba seconds to compile. They
# hold a set of readings as the bits of one integer.
@compiled(inline="always")
def _toggled(members: Any, reading: Any) -> Any:
    return members ^ (1 << reading)


@compiled(inline="always")
def _holds(members: Any, reading: Any) -> bool:
    return bool((members >> reading) & 1)


@leaf()
def _search(
    tree: _Tree,
    present: Indices,
    terms: Matrix,
    typical: float,
    prior: Prior,
    masks: Indices,
    costs: Vector,
    squares: Vector,
    work: tuple[Matrix, Indices],
) -> int:
    """Fill ``masks``, ``costs`` and ``squares`` by level; each leaves out one more reading."""
    size, reopened = terms.shape[1], min(len(present), MOST_REOPENED)
    incumbent: Any = intp(0)
    for i in present:
        incumbent = _toggled(incumbent, i)
    log_dets, start = work[0][0], intp(0)
    masks[0], masks[1], squares[0], log_dets[1] = incumbent, incumbent, 0.0, 0.0
    for k in range(len(present)):
        change = _sweep(tree, k, present[k], k + 1)
        if k < reopened:
            log_dets[1] += change
            masks[1], start = _toggled(masks[1], present[k]), k + 1
    for i in range(size):  # The leverages are those with every reading in.
        terms[2, i] = min(max(1 - tree.diagonals[len(present), i], 0.0), 1.0)
    best = costs[0] = _priors(tree, intp(0), incumbent, terms, typical, prior)

    # The sets of a level are those from `first` to `last`, and their tableaus follow `start`.
    first, last = intp(1), intp(2)
    parents, additions = work[1][0], work[1][1]
    for level in range(size + 1):
        least = np.inf
        for k in range(first, last):
            node = start + k - first
            squares[k] = tree.residuals[node, size]
            priors = _priors(tree, node, masks[k], terms, typical, prior)
            costs[k] = squares[k] + log_dets[k] + priors
            least = min(least, costs[k])
        if first == last or (level > reopened and least > best + COST_MARGIN):
            break
        best = min(best, least)
        # The first set of each level retraces the incumbent, and takes reading 0 last.
        forced = present[reopened - 1 - level] if level < reopened else -1
        _removal_costs(tree, start, last - first, terms[0], prior, work[0][2:])
        moves = _best_moves(masks[first:], costs[first:last], size, forced, work)
        for k in range(moves):
            change = _sweep(tree, start + parents[k], additions[k], len(present) + last + k)
            log_dets[last + k] = log_dets[first + parents[k]] + change
        first, last, start = last, last + moves, len(present) + last
    return int(last)


@leaf()
def _best_moves(
    masks: Indices, costs: Vector, size: int, forced: int, work: tuple[Matrix, Indices]
) -> int:
    """Choose the sets of the next level, and append them to those of this one in ``masks``."""
    sets = len(costs)
    least, scores, parents, additions, leaders = (
        work[0][1],
        work[0][2],
        work[1][0],
        work[1][1],
        work[1][2],
    )
    for k in range(sets):
        for i in range(size):
            scores[k * size + i] += costs[k]
    if forced >= 0 and scores[forced] < np.inf:
        scores[forced] = -np.inf
    for k in range(sets):
        leaders[k], least[k] = _first_least(scores, k * size, (k + 1) * size)
    moves = 0
    while moves < BEAM_WIDTH:
        k = _first_least(least, 0, sets)[0]
        if k < 0:
            break
        best = leaders[k]
        scores[best] = np.inf
        leaders[k], least[k] = _first_least(scores, k * size, (k + 1) * size)
        parents[moves], additions[moves] = best // size, best % size
        masks[sets + moves] = _toggled(masks[best // size], best % size)
        new = 1
        for other in range(sets, sets + moves):
            new &= masks[other] != masks[sets + moves]
        moves += new
    return moves


@compiled(inline="always")
def _first_least(scores: Vector, first: int, last: int) -> tuple[int, float]:
    best, least = -1, np.inf
    for k in range(first, last):
        if scores[k] < least - COST_TIE:
            best, least = k, scores[k]
    return best, least


@leaf(fastmath={"contract"})
def _removal_costs(
    tree: _Tree, start: int, sets: int, readings: Vector, prior: Prior, work: Matrix
) -> None:
    """Put :func:`removal_cost` for each set and reading into the first row of ``work``."""
    size, count = len(readings), sets * len(readings)
    costs, pivot, residual, error, variance = work[0], work[1], work[2], work[3], work[4]
    for k in range(sets):
        for i in range(size):
            pivot[k * size + i] = tree.diagonals[start + k, i]
            residual[k * size + i] = tree.residuals[start + k, i]
    for at in range(count):
        variance[at] = 1 / max(pivot[at], LEAST_PIVOT)
        error[at] = residual[at] * variance[at]
        costs[at] = _log_size(error[at], variance[at])
    for k in range(sets):
        for i in range(size):
            at = k * size + i
            costs[at] = _odds(costs[at], error[at], variance[at], readings[i], prior)
    for at in range(count):
        cost = -log(variance[at] * costs[at] * costs[at]) - residual[at] * error[at]
        # The pivot of a reading already left out is negative.
        costs[at] = np.inf if pivot[at] < LEAST_PIVOT else cost


@leaf(fastmath={"contract"})
def _sweep(tree: _Tree, parent: int, at: int, node: int) -> float:
    """Move one reading in or out of the set, and return the change of the log-determinant."""
    row, depth, above = tree.pivot_rows[node], 0, parent
    while above:
        tree.path[depth], above, depth = above, tree.parents[above], depth + 1
    for i in range(len(row)):
        row[i] = tree.root[at, i]
    for step in range(depth - 1, -1, -1):
        above = tree.path[step]
        _sweep_row(row, at, tree.pivot_rows[above], tree.pivots[above])
    tree.parents[node], tree.pivots[node] = parent, at
    inverse, diagonal, residual = 1 / row[at], tree.diagonals[node], tree.residuals[node]
    for i in range(len(row) - 1):
        diagonal[i] = tree.diagonals[parent, i] - row[i] * inverse * row[i]
    for i in range(len(row)):
        residual[i] = tree.residuals[parent, i]
    diagonal[at] = -inverse
    _sweep_row(residual, len(row) - 1, row, at)
    return log(abs(row[at]))


@leaf(fastmath={"contract"})
def _sweep_row(row: Vector, own: int, pivot_row: Vector, at: int) -> None:
    inverse = 1 / pivot_row[at]
    if own == at:
        for i in range(len(row)):
            row[i] = pivot_row[i] * abs(inverse)
        row[at] = -inverse
    else:
        multiple = pivot_row[own] * inverse
        for i in range(len(row)):
            row[i] -= multiple * pivot_row[i]
        row[at] = pivot_row[own] * abs(inverse)


@leaf(fastmath={"contract", "reassoc"})
def _priors(
    tree: _Tree, node: int, members: int, terms: Matrix, typical: float, prior: Prior
) -> float:
    """Return the last two terms of the cost; ``terms`` holds readings, departures, leverages."""
    total, size = 0.0, terms.shape[1]
    residual, departures, leverages = tree.residuals[node], terms[1], terms[2]
    for i in range(size):
        departure = (departures[i] - residual[i]) * (1 / typical)
        total += 2 * leverages[i] * log(1 + departure * departure)
    for i in range(size):
        if _holds(members, i):
            total += error_cost(residual[i], -tree.diagonals[node, i], terms[0, i], prior)
    return total
