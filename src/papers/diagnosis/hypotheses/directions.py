"""A flow that runs the other way: look for the other minima that ammeters leave."""

from dataclasses import dataclass, field, replace

import numpy as np

from papers.arrays import Mask, Vector
from papers.diagnosis.hypotheses.rings import (
    TURNED_SHARE,
    TURNED_SIGMAS,
    WORTH_TRYING,
    Rings,
    bends,
)
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution, trial_of
from papers.estimators.identification import variance_of_doubt
from papers.estimators.suspect_search import PLAUSIBLE_COST
from papers.solvers.least_squares import has_noise

# Refits, and the readings in all of them. Places beyond these are judged by the linear model.
MOST_REFITS, MOST_READINGS_REFITTED = 30, 200_000
MOST_PROBES = 10
# A method starts again from another minimum only if that lowers J by this much.
WORTH_A_RESTART = 0.5


@dataclass(frozen=True, eq=False)
class Rival:
    """Another state, and by how much it costs more than the one found."""

    x: Vector
    cost: float


@dataclass(frozen=True, eq=False)
class Directions:
    """What a search from the other places on the ``rings`` met."""

    rings: Rings
    minima: list[Rival] = field(default_factory=list)
    passed: list[Rival] = field(default_factory=list)
    """The states on the way that fit tolerably."""

    def restarted(self) -> Problem | None:
        """Return the problem with a better minimum as its start, if there is one."""
        best = min(self.minima, key=lambda rival: rival.cost, default=None)
        if best is None or best.cost > -WORTH_A_RESTART:
            return None
        return replace(self.rings.found.problem, x0=best.x)

    def with_doubts(self) -> Solution:
        """Widen the variance for the rivals and the rings' bends, and mark the open directions."""
        found = self.rings.found
        fit, linear = found.fit, found.own.factor.state_variance()
        plausible = [rival for rival in self.minima if rival.cost < PLAUSIBLE_COST]
        chances = [(1 / (1 + np.exp(rival.cost / 2)), rival.x - fit.x) for rival in plausible]
        # Where a ring only touches what the other readings allow, the usual factor has lost rank.
        variance = np.maximum(self.rings.posterior.factor.state_variance(), linear)
        variance += sum(bends(self.rings)) + variance_of_doubt(len(fit.x), chances)
        # In a linear model, a state that raises J by z² lies within z deviations. Keep that true.
        for rival in self.minima + self.passed:
            if rival.cost < WORTH_TRYING:
                shift = rival.x - fit.x - found.step
                variance = np.maximum(variance, shift**2 / max(rival.cost, 3**2))
        return replace(
            found, directions=self._open(plausible), direction_variance=variance - linear
        )

    def _open(self, plausible: list[Rival]) -> Mask:
        """Mark, in shape (2, branches), where a sizeable P or Q may have the other sign."""
        rings = self.rings
        flow, open_ends = rings.flow, np.zeros((2, len(rings.flow)), bool)
        for rival in plausible:
            other = rings.flows(rival.x)
            for marks, part in zip(open_ends, (np.real, np.imag), strict=True):
                marks |= (part(flow) * part(other) < 0) & rings.turned(part(flow), part(other))
        reach = np.sqrt(PLAUSIBLE_COST * rings.posterior.covariance[:, 0, 0]) - np.abs(flow.real)
        sizeable = np.minimum(rings.radius, np.abs(flow)) > TURNED_SIGMAS * rings.width
        open_ends[0] |= sizeable & (reach > rings.radius / 2)
        count = rings.found.problem.topology.network.n_branches
        return np.array([np.bincount(rings.ends.index, marks, count) > 0 for marks in open_ends])


def search_directions(rings: Rings, alpha: float) -> Directions:
    """Refit from the other places on the rings, and keep the minima that differ."""
    found, places, met = rings.found, list(rings.places()), Directions(rings)
    places = places[: sum(cost < np.inf for cost, *_ in places) + MOST_PROBES]
    if not places:
        return met
    refits = int(np.clip(MOST_READINGS_REFITTED // len(found.problem.y), 2, MOST_REFITS))
    own = _refit(found, found.fit.x, alpha).cost()
    own = own if own < np.inf else found.cost()
    reached = [rings.flow]
    for cost, ring, flow in places:
        if any(abs(flows[ring] - flow) < TURNED_SHARE * rings.radius[ring] for flows in reached):
            continue
        if (refits := refits - 1) < 0 and cost == np.inf:
            break
        # Without a refit to confirm it, a rival is never taken for the better answer.
        rival = Rival(rings.moved_to(ring, flow), max(cost, 0))
        if refits >= 0 and (trial := _refit(found, rival.x, alpha)).fit.converged:
            rival = Rival(trial.fit.x, trial.cost() - own)
            met.passed.extend(_on_the_way(trial, own))
        flows = rings.flows(rival.x)
        if rival.cost < np.inf and all(rings.turned(flows, other).any() for other in reached):
            met.minima.append(rival)
            reached.append(flows)
    return met


def _refit(found: Solution, start: Vector, alpha: float) -> Solution:
    problem = replace(found.problem, x0=start)
    if found.fit.bad.any():  # A reading may have been flagged only to stay in this minimum.
        return trial_of(problem, "robust", alpha)
    return trial_of(problem, "wls", alpha, keep_iterates=True)


def _on_the_way(trial: Solution, own: float) -> list[Rival]:
    problem, path = trial.problem, trial.fit.iterates
    scale = np.where(has_noise(problem.sigma), problem.sigma, np.inf)
    states = [
        Rival(x, float((((problem.y - problem.model.h(x)) / scale) ** 2).sum()) - own)
        for x in (() if path is None else path[1:])
    ]
    return [state for state in states if state.cost < WORTH_TRYING]
