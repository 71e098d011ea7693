r"""A beam search for the most probable sets of gross errors among a few dozen readings.

Leaving out the set S of a linear least-squares problem costs

.. math:: J_S + \log\det\Omega_{SS} + \sum_{i \in S} \mathrm{cost}(e_i)
          + 2 \sum_i K_{ii} \log(1 + d_i^2 / s^2),

which is minus twice the log of its posterior probability. :math:`J_S` is the sum of squares of
the rest, :math:`\Omega` the residual covariance and :math:`e_i` the error that S implies. The last
term breaks ties in favour of an ordinary state: :math:`d_i` is the fitted value's departure from a
first guess, s the median departure, and the leverages make each state count once.

All are read off one tableau, and moving a reading in or out of S is one sweep of it.
Everything is in units of each reading's standard deviation.
"""

from typing import Any, NamedTuple

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled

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


@compiled(error_model="numpy")
def error_cost(error: float, variance: float, reading: float, prior: Prior) -> float:
    """Return the cost of calling ``reading`` wrong by ``error``, known to within ``variance``."""
    place = min(np.log(max(error**2 + variance, 1.0)) / 2 / prior.spacing, len(prior.density) - 2)
    below = int(place)
    density = prior.density[below] + (place - below) * (
        prior.density[below + 1] - prior.density[below]
    )
    odds = np.sqrt(2 * np.pi) * density
    mismatch = (error - 2 * reading) ** 2 / variance
    if mismatch < 50:
        odds += prior.reversal * np.exp(-mismatch / 2) / np.sqrt(variance)
    return float(-2 * np.log(odds))


@compiled(error_model="numpy")
def removal_cost(pivot: float, residual: float, reading: float, prior: Prior) -> float:
    """Return the change of cost on leaving out a reading whose residual has variance ``pivot``."""
    if pivot < LEAST_PIVOT:
        return np.inf
    error = residual / pivot
    return float(np.log(pivot) - residual * error + error_cost(error, 1 / pivot, reading, prior))


def best_sets(
    hat: Matrix, residual: Vector, readings: Vector, departures: Vector, removed: Mask, prior: Prior
) -> tuple[Mask, Vector, Vector]:
    """Return the best sets found, a mask in each row, with their costs and their sums of squares.

    ``hat`` is the covariance of the fitted values, and ``residual`` the residual, of the fit
    without ``removed``. That set comes first, and the figures are relative to it. Every set that
    differs from it by exchanging reading 0 for another is weighed. ``departures`` are the
    readings less the first guess. There may be at most 62 readings, the most relevant first.
    """
    size = len(residual)
    beams = np.empty((2, BEAM_WIDTH, size + 1, size + 1))
    tableau = beams[0, 0]
    tableau[:size, :size] = np.diag(np.where(removed, -1.0, 1.0)) - hat
    tableau[size, :size] = tableau[:size, size] = residual
    tableau[size, size] = 0
    typical = max(np.sort(np.abs(departures))[size // 2], LEAST_DEPARTURE)
    terms = np.array([readings, departures, np.zeros(size)])
    masks, costs, squares = (
        np.empty((size + 2) * BEAM_WIDTH, np.intp),
        *np.empty((2, (size + 2) * BEAM_WIDTH)),
    )
    count = _search(beams, removed.nonzero()[0], terms, typical, prior, masks, costs, squares)
    as_bytes = masks[:count].astype("<i8").view(np.uint8).reshape(count, 8)
    sets = np.unpackbits(as_bytes, axis=1, count=size, bitorder="little").view(bool)
    return sets, costs[:count] - costs[0], squares[:count]


# These kernels keep to scalar loops, since array expressions take numba seconds to compile. They
# hold a set of readings as the bits of one integer.
@compiled(inline="always")
def _toggled(members: Any, reading: Any) -> Any:
    return members ^ (1 << reading)


@compiled(inline="always")
def _holds(members: Any, reading: Any) -> bool:
    return bool((members >> reading) & 1)


@compiled(error_model="numpy")
def _search(
    beams: Matrix,
    present: Indices,
    terms: Matrix,
    typical: float,
    prior: Prior,
    masks: Indices,
    costs: Vector,
    squares: Vector,
) -> int:
    """Fill the last three arrays level by level, one more reading left out at each."""
    size, reopened = terms.shape[1], min(len(present), MOST_REOPENED)
    incumbent: Any = np.intp(0)
    for i in present:
        incumbent = _toggled(incumbent, i)
    _weigh_by_leverage(beams, present, terms[2])
    masks[0], squares[0] = incumbent, 0.0
    best = costs[0] = _priors(beams[0, 0], incumbent, terms, typical, prior)

    log_dets = np.zeros(len(masks))
    masks[1], side = incumbent, 0
    for k in range(reopened):
        log_dets[1] += _sweep(beams[side, 0], present[k], beams[1 - side, 0])
        masks[1] = _toggled(masks[1], present[k])
        side = 1 - side
    first, last = np.intp(1), np.intp(2)
    parents, additions = np.zeros(BEAM_WIDTH, np.intp), np.zeros(BEAM_WIDTH, np.intp)
    for level in range(size + 1):
        least = np.inf
        for k in range(first, last):
            tableau = beams[side, k - first]
            squares[k] = tableau[size, size]
            costs[k] = squares[k] + log_dets[k] + _priors(tableau, masks[k], terms, typical, prior)
            least = min(least, costs[k])
        if first == last or (level > reopened and least > best + COST_MARGIN):
            break
        best = min(best, least)
        # The first set of each level retraces the incumbent, and takes reading 0 last.
        forced = present[reopened - 1 - level] if level < reopened else -1
        moves = _best_moves(
            beams[side],
            masks[first:],
            costs[first:last],
            terms[0],
            prior,
            forced,
            parents,
            additions,
        )
        for k in range(moves):
            change = _sweep(beams[side, parents[k]], additions[k], beams[1 - side, k])
            log_dets[last + k] = log_dets[first + parents[k]] + change
        first, last, side = last, last + moves, 1 - side
    return int(last)


@compiled
def _weigh_by_leverage(beams: Matrix, present: Indices, leverage: Vector) -> None:
    """Find the leverages with every reading in, using the unused tableaus."""
    tableau = beams[0, 0]
    for k in range(len(present)):
        _sweep(tableau, present[k], beams[1, k % 2])
        tableau = beams[1, k % 2]
    for i in range(len(leverage)):
        leverage[i] = min(max(1 - tableau[i, i], 0.0), 1.0)


@compiled(error_model="numpy")
def _best_moves(
    beam: Matrix,
    masks: Indices,
    costs: Vector,
    readings: Vector,
    prior: Prior,
    forced: int,
    parents: Indices,
    additions: Indices,
) -> int:
    """Choose the sets of the next level, and append them to those of this one in ``masks``."""
    size, sets = len(readings), len(costs)
    scores = np.zeros(sets * size)
    for k in range(sets):
        for i in range(size):
            # The pivot of a reading already left out is negative, so its cost is infinite.
            step = removal_cost(beam[k, i, i], beam[k, size, i], readings[i], prior)
            scores[k * size + i] = costs[k] + step
    if forced >= 0 and scores[forced] < np.inf:
        scores[forced] = -np.inf
    moves = 0
    while moves < BEAM_WIDTH:
        best, least = -1, np.inf
        for k in range(len(scores)):
            if scores[k] < least - COST_TIE:
                best, least = k, scores[k]
        if best < 0:
            break
        scores[best] = np.inf
        parents[moves], additions[moves] = best // size, best % size
        masks[sets + moves] = _toggled(masks[best // size], best % size)
        new = 1
        for k in range(sets, sets + moves):
            new &= masks[k] != masks[sets + moves]
        moves += new
    return moves


@compiled(error_model="numpy", fastmath={"contract"})
def _sweep(tableau: Matrix, at: int, result: Matrix) -> float:
    """Move one reading in or out of the set, and return the change of the log-determinant."""
    pivot, row = tableau[at, at], tableau[at]
    for i in range(len(row)):
        multiple, source, target = row[i] / pivot, tableau[i], result[i]
        for j in range(len(row)):
            target[j] = source[j] - multiple * row[j]
    for i in range(len(row)):
        result[at, i] = result[i, at] = row[i] / abs(pivot)
    result[at, at] = -1 / pivot
    return float(np.log(abs(pivot)))


@compiled(error_model="numpy")
def _priors(tableau: Matrix, members: int, terms: Matrix, typical: float, prior: Prior) -> float:
    """Return the last two terms of the cost; ``terms`` holds readings, departures, leverages."""
    total, size = 0.0, terms.shape[1]
    for i in range(size):
        if _holds(members, i):
            total += error_cost(tableau[size, i], -tableau[i, i], terms[0, i], prior)
        total += 2 * terms[2, i] * np.log(1 + ((terms[1, i] - tableau[size, i]) / typical) ** 2)
    return total
