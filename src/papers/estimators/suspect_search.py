"""Weigh each suspect reading against the readings that could be to blame instead."""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled
from papers.estimators.error_prior import learn_prior
from papers.solvers.beam_search import COST_TIE, LEAST_PIVOT, Prior, best_sets, removal_cost
from papers.solvers.least_squares import Jacobian, factorize, weights_of

NEIGHBOURS = 32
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
class LocalSearch:
    """What a search among the neighbours of one suspect found."""

    neighbours: Indices
    changes: Indices
    """The readings whose verdict the best explanation reverses; often none."""
    gain: float
    alternatives: tuple[Alternative, ...] = ()

    def stands_after(self, changed: Mask) -> bool:
        """Say whether this still holds once the verdict on those readings is reversed."""
        return not (len(self.changes) or changed[self.neighbours].any())


class LinearisedFit:
    """The linearised fit without the readings in ``bad``, in units of each reading's sigma."""

    def __init__(
        self,
        H: Jacobian,
        y: Vector,
        residual: Vector,
        sigma: Vector,
        bad: Mask,
        first_guess: Vector,
    ) -> None:
        self.bad = bad
        self.factor = factorize(H, weights_of(np.where(bad, np.inf, sigma)))
        self.scale = 1 / np.where(sigma > 0, sigma, np.inf)
        # The search needs the residual of least squares, whichever method gave this one.
        residual = residual - H @ self.factor.solve(residual)
        self.residual = np.clip(residual * self.scale, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
        self.readings = y * self.scale
        self.departures = (y - residual - first_guess) * self.scale + self.residual
        hat = self.factor.fitted_variance() * self.scale**2
        self.variance = np.where(bad, 1 + hat, np.maximum(1 - hat, 0))
        self.prior = learn_prior(
            self.residual[bad],
            self.variance[bad],
            self.readings[bad],
            int(np.count_nonzero(self.scale)),
        )
        self.gain = _gains(self.variance, self.residual, self.readings, bad, self.prior)

    def search_around(self, suspects: Indices) -> dict[int, LocalSearch]:
        """Search the neighbourhood of each suspect for the best explanations."""
        searches = {}
        # A wrong verdict on a neighbour misleads most, so suspects count as closer than they are.
        closeness = self.scale / np.sqrt(np.maximum(self.variance, LEAST_PIVOT))
        favour = np.where(self.bad | (self.gain > 0), 2.0, 1.0)
        weights = closeness * favour
        for chunk, region, covariance in self.factor.nearby_covariances(suspects):
            nearest, scores = (
                np.full((len(chunk), NEIGHBOURS), -1),
                np.full((len(chunk), NEIGHBOURS), 1e-6),
            )
            nearest[:, 0], scores[:, 0] = chunk, np.inf
            _list_nearest(covariance * closeness[chunk], region, weights, nearest, scores)
            coupling = (scores / favour[nearest])[:, 1:].max(axis=1) ** 2
            for suspect, near, strongest in zip(chunk.tolist(), nearest, coupling, strict=True):
                near = near[near >= 0]
                if self.bad[suspect] and strongest / (1 + strongest) < LEAST_SQUARED_CORRELATION:
                    gain = self.gain[suspect]
                    searches[suspect] = LocalSearch(near, near[: int(gain > 0)], gain)
                else:
                    searches[suspect] = self._search(near)
        return searches

    def shift(self, changes: Indices) -> Vector:
        """Return how the state moves if the verdict on these readings is reversed."""
        tableau = np.diag(np.where(self.bad[changes], -1.0, 1.0)) - self._hat(changes)
        pull = np.linalg.lstsq(tableau, self.residual[changes], rcond=1e-13)[0]
        return -self.factor.influence(changes) @ (pull * self.scale[changes])

    def _hat(self, rows: Indices) -> Matrix:
        return self.factor.fitted_covariance(rows) * self.scale[rows] * self.scale[rows, None]

    def _search(self, near: Indices) -> LocalSearch:
        sets, costs, squares = best_sets(
            self._hat(near),
            self.residual[near],
            self.readings[near],
            self.departures[near],
            self.bad[near],
            self.prior,
        )
        present, best = sets[0], np.argmax(costs <= costs.min() + COST_TIE)
        changes = near[sets[best] != present] if costs[best] < -LEAST_GAIN else near[:0]
        if not (chosen := _simplest_alternatives(sets, costs, squares)):
            return LocalSearch(near, changes, -costs[best])
        odds = np.exp(-np.maximum(costs[chosen], -100) / 2)
        alternatives = (
            Alternative(np.sort(near[sets[k] != present]), share)
            for k, share in zip(chosen, odds / (1 + odds.sum()), strict=True)
        )
        return LocalSearch(near, changes, -costs[best], tuple(alternatives))


def _simplest_alternatives(sets: Mask, costs: Vector, squares: Vector) -> list[int]:
    """Return the plausible sets that clear the suspect and blame another reading.

    Row 0 of ``sets`` is the present set, and column 0 the suspect. A set is passed over if a part
    of its changes clears the suspect at less cost, or is already chosen.
    """
    present = sets[0]
    clearing = np.flatnonzero(present[0] & ~sets[:, 0])
    sets, costs, squares = sets[clearing], costs[clearing], squares[clearing]
    blamed, cleared = (sets & ~present).sum(axis=1), (present & ~sets).sum(axis=1)
    fits_as_well = (squares < EQUAL_FIT_MARGIN) & (blamed <= cleared)
    candidates = np.flatnonzero((blamed > 0) & ((costs < PLAUSIBLE_COST) | fits_as_well))
    if not len(candidates):
        return []
    candidates = candidates[np.argsort((blamed + cleared)[candidates], kind="stable")]
    reversals = (sets != present).astype(np.float32)
    # Entry (k, j) says that set j reverses nothing which candidate k leaves alone.
    is_part = (1 - reversals[candidates]) @ reversals.T == 0
    outdone = (is_part & (costs < costs[candidates, None] - COST_TIE)).any(axis=1)
    chosen: list[int] = []
    for candidate, parts in zip(candidates[~outdone], is_part[~outdone], strict=True):
        if not parts[chosen].any():
            chosen.append(candidate)
    return clearing[chosen].tolist()


@compiled
def _gains(variance: Vector, residual: Vector, readings: Vector, bad: Mask, prior: Prior) -> Vector:
    """Return how much the cost falls if the verdict on one reading alone is reversed."""
    gains = np.zeros(len(bad))
    for i in range(len(bad)):
        if bad[i]:
            gains[i] = removal_cost(1 / variance[i], residual[i] / variance[i], readings[i], prior)
        elif residual[i] ** 2 > 4 * variance[i]:
            gains[i] = -removal_cost(variance[i], residual[i], readings[i], prior)
    return gains


@compiled
def _list_nearest(
    covariance: Matrix, region: Indices, weights: Vector, nearest: Indices, scores: Matrix
) -> None:
    """List after each suspect in ``nearest`` the readings with its largest weighted covariances."""
    count, last = len(scores), scores.shape[1] - 1
    least = np.zeros(count)
    for place, i in enumerate(region):
        weight, row, entries = weights[i], covariance[place], 0
        for k in range(count):
            entries += abs(row[k]) * weight > least[k]
        for k in range(count if entries else 0):
            # In single precision twin meters tie exactly, and so keep their order.
            score = np.float32(abs(row[k]) * weight)
            if score > scores[k, last] and i != nearest[k, 0]:
                at = last
                while scores[k, at - 1] < score:
                    scores[k, at], nearest[k, at] = scores[k, at - 1], nearest[k, at - 1]
                    at -= 1
                scores[k, at], nearest[k, at] = score, i
            least[k] = scores[k, last]
