"""Weigh each suspect reading against the readings that could be to blame instead."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled, helper, leaf
from papers.estimators.error_prior import learn_prior
from papers.estimators.residuals import ResidualAnalysis
from papers.solvers import local_covariances
from papers.solvers.beam_search import (
    BEAM_WIDTH,
    COST_TIE,
    LEAST_PIVOT,
    Prior,
    best_sets,
    removal_cost,
)
from papers.solvers.least_squares import SparseFactor
from papers.solvers.small import span

NEIGHBOURS = 32
# Covariances are worked out for this many suspects at a time. With more than so many rows, it is
# half as many, and only for the rows nearby.
CHUNK, MANY_ROWS, NEARBY = 32, 3200, 400
# The largest covariances are found among the peaks of so many classes of rows.
CLASSES = 128
# A suspect whose residual has a squared correlation below this with every other stands alone.
LEAST_SQUARED_CORRELATION = 0.15
# Another set counts if it is at least 1/50 as probable, or fits as well with as few errors.
PLAUSIBLE_COST, EQUAL_FIT_MARGIN = 2 * np.log(50), 4.0
# Beyond this many standard deviations the size of an error only costs digits.
LARGEST_RESIDUAL = 1e5
# A set replaces the present one only if it costs this much less.
LEAST_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Alternative:
    """Another explanation: the readings whose verdict it reverses, and its probability."""

    changes: Indices
    probability: float


@dataclass(frozen=True, eq=False)
class Searches:
    """What the searches among the neighbours of some suspects found, one in each row."""

    neighbours: Indices
    """The suspect, and then the others; where those are too few, it stands in again."""
    changes: Indices
    """As bits, the neighbours whose verdict the best explanation reverses; often none."""
    gains: Vector
    alternatives: dict[int, list[Alternative]]
    """By suspect."""

    @property
    def suspects(self) -> Indices:
        return self.neighbours[:, 0]

    def __add__(self, newer: "Searches") -> "Searches":
        kept = self._only(~np.isin(self.suspects, newer.suspects))
        arrays = (
            np.concatenate([getattr(each, name) for each in (kept, newer)])
            for name in ("neighbours", "changes", "gains")
        )
        return Searches(*arrays, alternatives=kept.alternatives | newer.alternatives)  # type: ignore[misc, arg-type]

    def standing_after(self, changed: Mask) -> "Searches":
        """Keep those that still hold once the verdict on the ``changed`` readings is reversed."""
        return self._only((self.changes == 0) & ~changed[self.neighbours].any(axis=1))

    def compatible_changes(self, m: int) -> Mask:
        """Take the best changes that lie outside each other's neighbourhoods."""
        changed, touched = np.zeros(m, bool), np.zeros(m, bool)
        for k in sorted(self.changes.nonzero()[0], key=lambda k: -self.gains[k] // COST_TIE):
            rows = _members(self.neighbours[k], self.changes[k])
            if not (touched[rows].any() or changed[self.neighbours[k]].any()):
                changed[rows] = touched[self.neighbours[k]] = True
        return changed

    def _only(self, kept: Mask) -> "Searches":
        gone = set(self.suspects[~kept].tolist())
        alternatives = {i: each for i, each in self.alternatives.items() if i not in gone}
        return Searches(self.neighbours[kept], self.changes[kept], self.gains[kept], alternatives)


def _members(neighbours: Indices, bits: Any) -> Indices:
    return neighbours[(bits >> np.arange(NEIGHBOURS)) & 1 > 0]


class _Standard(NamedTuple):
    terms: Matrix
    """Of each reading: its scale, its residual, the variance of that, itself, and its departure."""
    bad: Mask
    gain: Vector
    prior: Prior


class LinearisedFit:
    """The linearised fit without the readings in ``bad``, in units of each reading's sigma.

    ``analysis`` is that fit's. The search takes the residual of least squares from it, whichever
    method gave the state.
    """

    def __init__(
        self, analysis: ResidualAnalysis, y: Vector, sigma: Vector, bad: Mask, first_guess: Vector
    ) -> None:
        self.bad, self.factor = bad, analysis.factor
        numbers = y, analysis.least_residual, analysis.fitted_variance, first_guess
        self._standard = _standardised(*numbers, sigma, bad)

    def suspects(self, searched: Indices) -> Indices:
        """Return the flags not yet ``searched``, and all whose verdict alone should change."""
        return _suspects(self.bad, self._standard.gain, searched)

    def search_around(self, suspects: Indices) -> Searches:
        """Search the neighbourhood of each suspect for the best explanations."""
        factor, standard = self.factor, self._standard
        neighbours, coupled = (
            np.empty((len(suspects), NEIGHBOURS), np.intp),
            np.empty(len(suspects), bool),
        )
        if isinstance(factor, SparseFactor):
            if local := factor.H.shape[0] > MANY_ROWS:
                # Rows that are eliminated one after the other lie close together.
                indptr, places, _ = factor.for_kernels[0]
                suspects = suspects[
                    np.argsort(places[np.minimum(indptr[suspects], len(places) - 1)])
                ]
            outcome = _search_sparse(
                *factor.for_kernels, local, suspects, standard, neighbours, coupled
            )
        else:
            covariance = np.ascontiguousarray(factor.H @ factor.influence(suspects))
            _list_nearest(
                covariance, suspects, np.arange(len(self.bad)), standard, neighbours, coupled
            )
            hats = factor.fitted_covariances(neighbours[coupled])
            outcome = _search_each(neighbours, coupled, hats, standard)
        changes, gains, found = outcome
        alternatives: dict[int, list[Alternative]] = {}
        for k, bits, probability in found.tolist():
            rows = np.sort(_members(neighbours[int(k)], int(bits)))
            own = alternatives.setdefault(int(neighbours[int(k), 0]), [])
            own.append(Alternative(rows, probability))
        return Searches(neighbours, changes, gains, alternatives)

    def shift(self, changes: Indices) -> Vector:
        """Return how the state moves if the verdict on these readings is reversed."""
        scale, residual = self._standard.terms[:2, changes]
        hat = self.factor.fitted_covariance(changes) * scale * scale[:, None]
        tableau = np.diag(np.where(self.bad[changes], -1.0, 1.0)) - hat
        pull = np.linalg.lstsq(tableau, residual, rcond=1e-13)[0]
        return -self.factor.influence(changes) @ (pull * scale)


@compiled
def _standardised(
    y: Vector, residual: Vector, fitted: Vector, first_guess: Vector, sigma: Vector, bad: Mask
) -> _Standard:
    terms, flagged = np.empty((5, len(y))), np.empty((3, len(y)))
    flags = used = 0
    for i in range(len(y)):
        scale = 1 / sigma[i] if sigma[i] > 0 else 0.0
        size = min(max(residual[i] * scale, -LARGEST_RESIDUAL), LARGEST_RESIDUAL)
        hat = fitted[i] * scale**2
        terms[0, i], terms[1, i] = scale, size
        terms[2, i], terms[3, i] = 1 + hat if bad[i] else max(1 - hat, 0.0), y[i] * scale
        terms[4, i] = (y[i] - residual[i] - first_guess[i]) * scale + size
        used += scale != 0
        if bad[i]:
            flagged[0, flags], flagged[1, flags], flagged[2, flags] = size, terms[2, i], terms[3, i]
            flags += 1
    prior = learn_prior(flagged[0, :flags], flagged[1, :flags], flagged[2, :flags], used)
    return _Standard(terms, bad, _gains(terms, bad, prior), prior)


@compiled
def _suspects(bad: Mask, gain: Vector, searched: Indices) -> Indices:
    known, found, count = np.zeros(len(bad), np.bool_), np.empty(len(bad), np.intp), 0
    for i in searched:
        known[i] = True
    for i in range(len(bad)):
        found[count] = i
        count += (bad[i] and not known[i]) or gain[i] > 0
    return found[:count]


@compiled(nogil=True)
def _search_sparse(
    jacobian: local_covariances.Rows,
    factor: local_covariances.Ldl,
    by_place: tuple[Indices, Indices],
    local: bool,
    suspects: Indices,
    standard: _Standard,
    nearest: Indices,
    coupled: Mask,
) -> tuple[Indices, Vector, Matrix]:
    """If ``local``, the cost grows with the suspects alone; otherwise every row is near."""
    region, groups, count = span(0, len(standard.bad)), np.empty(nearest.shape, np.intp), 0
    size = CHUNK // 2 if local else CHUNK
    for first in range(0, len(suspects), size):
        chunk, last = suspects[first : first + size], first + size
        if local:
            region = local_covariances.around(jacobian, by_place, chunk, NEARBY)
        covariance = local_covariances.between(jacobian, factor, region, chunk)
        _list_nearest(covariance, chunk, region, standard, nearest[first:last], coupled[first:last])
    for k in range(len(suspects)):
        for j in range(NEIGHBOURS):
            groups[count, j] = nearest[k, j]
        count += coupled[k]
    hats = local_covariances.among(jacobian, factor, groups[:count])
    return _search_each(nearest, coupled, hats, standard)


@helper()
def _gains(terms: Matrix, bad: Mask, prior: Prior) -> Vector:
    """Return how much the cost falls if the verdict on one reading alone is reversed."""
    gains, residual, variance, readings = np.zeros(len(bad)), terms[1], terms[2], terms[3]
    for i in range(len(bad)):
        if bad[i]:
            gains[i] = removal_cost(1 / variance[i], residual[i] / variance[i], readings[i], prior)
        elif residual[i] ** 2 > 4 * variance[i]:
            gains[i] = -removal_cost(variance[i], residual[i], readings[i], prior)
    return gains


@compiled
def _list_nearest(
    covariance: Matrix,
    suspects: Indices,
    region: Indices,
    standard: _Standard,
    nearest: Indices,
    coupled: Mask,
) -> None:
    """List for each suspect the readings most correlated with it, and say if it needs a search."""
    terms, bad, gain, _ = standard
    # In single precision twin meters tie exactly, and so keep their order.
    sizes = np.empty((len(suspects), len(region)), np.float32)
    scores, peaks = np.empty(NEIGHBOURS, np.float32), np.empty(CLASSES, np.float32)
    weights = np.empty(len(region))
    for place, i in enumerate(region):
        # A wrong verdict on a neighbour misleads most, so suspects count as closer than they are.
        favour = 2.0 if bad[i] or gain[i] > 0 else 1.0
        weights[place] = favour * terms[0, i] / np.sqrt(max(terms[2, i], LEAST_PIVOT))
    for first in range(0, len(region), CLASSES):
        for k, i in enumerate(suspects):
            own = terms[0, i] / np.sqrt(max(terms[2, i], LEAST_PIVOT))
            for place in range(np.uint64(first), np.uint64(min(first + CLASSES, len(region)))):
                sizes[k, place] = abs(covariance[place, k] * own) * weights[place]
    for k, suspect in enumerate(suspects):
        _rank(sizes[k], region, suspect, _reached_by_enough(sizes[k], peaks), nearest[k], scores)
        strongest = 0.0
        for at in range(1, NEIGHBOURS):
            i = nearest[k, at]
            strongest = max(strongest, (scores[at] / (2.0 if bad[i] or gain[i] > 0 else 1.0)) ** 2)
        coupled[k] = not (bad[suspect] and strongest / (1 + strongest) < LEAST_SQUARED_CORRELATION)


@leaf()
def _rank(
    sizes: Any, region: Indices, suspect: int, least: float, near: Indices, scores: Any
) -> None:
    """List after the suspect the rows with the largest sizes, of which none is below ``least``."""
    for at in range(NEIGHBOURS):
        near[at], scores[at] = suspect, 1e-6 if at else np.inf
    floor, filled = np.float32(max(least, 1e-6)), 1
    for place in range(len(sizes)):
        size = sizes[place]
        if size >= floor and size > scores[NEIGHBOURS - 1] and region[place] != suspect:
            at, filled = min(filled, NEIGHBOURS - 1), filled + 1
            while scores[at - 1] < size:
                scores[at], near[at] = scores[at - 1], near[at - 1]
                at -= 1
            scores[at], near[at] = size, region[place]


@leaf(fastmath=True)
def _reached_by_enough(sizes: Any, peaks: Any) -> float:
    """Return a size that at least ``NEIGHBOURS`` reach, and not many more, without sorting."""
    for j in range(CLASSES):
        peaks[j] = 0
    for first in range(0, len(sizes), CLASSES):
        part = sizes[first : first + CLASSES]
        for j in range(len(part)):
            peaks[j] = max(peaks[j], part[j])
    low, high = np.float32(1e-7), np.float32(1e7)
    for _ in range(8):
        middle, above = np.sqrt(low * high), np.int32(0)
        for j in range(CLASSES):
            above += peaks[j] >= middle
        low, high = (middle, high) if above >= NEIGHBOURS else (low, middle)
    return float(low)


@compiled
def _search_each(
    neighbours: Indices,
    coupled: Mask,
    hats: Matrix,
    standard: _Standard,
) -> tuple[Indices, Vector, Matrix]:
    """Return the best changes and their gains; and each alternative's row, bits and probability."""
    terms, bad, gain, prior = standard
    changes, gains = np.zeros(len(coupled), np.intp), np.empty(len(coupled))
    found = np.empty((len(hats) * (NEIGHBOURS + 2) * BEAM_WIDTH, 3))
    own, removed = np.empty((3, NEIGHBOURS)), np.empty(NEIGHBOURS, np.bool_)
    searched = count = 0
    for k in range(len(coupled)):
        near, size = neighbours[k], 1
        if not coupled[k]:
            changes[k], gains[k] = gain[near[0]] > 0, gain[near[0]]
            continue
        hat, searched = hats[searched], searched + 1
        while size < NEIGHBOURS and near[size] != near[0]:
            size += 1
        for a, i in enumerate(near):
            own[0, a], own[1, a], own[2, a], removed[a] = (
                terms[1, i],
                terms[3, i],
                terms[4, i],
                bad[i],
            )
            for b in range(size):
                hat[a, b] *= terms[0, i] * terms[0, near[b]]
        sets, costs, squares = best_sets(
            hat, own[0, :size], own[1, :size], own[2, :size], removed, prior
        )
        best, least = 0, 0.0
        for cost in costs:
            least = min(least, cost)
        while costs[best] > least + COST_TIE:
            best += 1
        changes[k], gains[k] = (sets[best] ^ sets[0]) * (costs[best] < -LEAST_GAIN), -costs[best]
        chosen, total = _simplest_alternatives(sets, costs, squares), 1.0
        for j in chosen:
            total += np.exp(-max(costs[j], -100.0) / 2)
        for j in chosen:
            found[count, 0], found[count, 1] = k, sets[j] ^ sets[0]
            found[count, 2] = np.exp(-max(costs[j], -100.0) / 2) / total
            count += 1
    return changes, gains, found[:count]


@compiled(inline="always")
def _count(bits: Any) -> int:
    count = 0
    while bits:
        bits, count = bits & (bits - 1), count + 1
    return count


@helper()
def _simplest_alternatives(sets: Indices, costs: Vector, squares: Vector) -> Indices:
    """Return the plausible sets that clear the suspect and blame another reading.

    The first of ``sets`` is the present one, and bit 0 the suspect. A set is passed over if a part
    of its changes clears the suspect at less cost, or is already chosen.
    """
    present, sizes = sets[0], np.zeros(len(sets), np.intp)
    chosen, count, largest = np.empty(len(sets), np.intp), 0, 0
    for k in range(len(sets)):
        blamed, cleared = _count(sets[k] & ~present), _count(present & ~sets[k])
        fits_as_well = squares[k] < EQUAL_FIT_MARGIN and blamed <= cleared
        if present & ~sets[k] & 1 and blamed and (costs[k] < PLAUSIBLE_COST or fits_as_well):
            sizes[k] = blamed + cleared
            largest = max(largest, sizes[k])
    for size in range(1, largest + 1):
        for k in range(len(sets)):
            if sizes[k] != size:
                continue
            untouched, outdone = ~(sets[k] ^ present), False
            for j in range(len(sets)):
                is_part = not (sets[j] & 1 or (sets[j] ^ present) & untouched)
                outdone |= is_part and costs[j] < costs[k] - COST_TIE
            for j in chosen[:count]:
                outdone |= not (sets[j] ^ present) & untouched
            chosen[count] = k
            count += not outdone
    return chosen[:count]
