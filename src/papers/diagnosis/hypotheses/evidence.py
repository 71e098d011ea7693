"""What a fit offers to those who propose causes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from papers.arrays import Complex, Indices, Mask, Matrix, Vector
from papers.diagnosis.hypotheses.classes import cells_of
from papers.diagnosis.hypotheses.protocol import Cause, Premises, price_of
from papers.diagnosis.hypotheses.screen import branch_scores, probed_pulls
from papers.diagnosis.hypotheses.site import Site
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import LEAST_LIVE_VOLTAGE
from papers.diagnosis.solution import Solution
from papers.estimators.suspect_search import PLAUSIBLE_COST
from papers.grid import Kind
from papers.grid.sensitivity import power_slopes, terminals
from papers.solvers.least_squares import factorize, weights_of

# In the screen a flagged reading pulls as hard as this many prices of a flag, however wrong it is.
PULL_OF_A_FLAG = 4
# The screen's scores are rough, so a branch must beat the price of its status by this.
# With no flag anywhere, a cause is rarer still.
SCREEN_MARGIN, QUIET_MARGIN = 8.0, 18.0
MOST_SITES, MOST_FLAGS_AT_A_SITE, MOST_HOPS = 40, 40, 4
CROWD, MOST_CROWDED = 3, 8
# In standard deviations. A reading that is further off is left to its flag.
LARGEST_ERROR = 1e6


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fit under some ``causes``. With a ``focus``, only causes of that key are asked for."""

    stored: ConvertedNetwork
    premises: Premises
    causes: Mapping[Hashable, Cause]
    found: Solution
    flag_price: float
    focus: tuple[Hashable, ...] | None = None
    most_sites: int = MOST_SITES

    def asks_for(self, family: str) -> bool:
        return self.focus is None or self.focus[0] == family

    @cached_property
    def cells(self) -> Indices:
        return cells_of(self.premises)

    @cached_property
    def idle_costs(self) -> Vector:
        """What each reading costs that is left out because the network has no current there."""
        return idle_costs(self.premises, self.found, self.flag_price)

    @cached_property
    def pulls(self) -> Matrix:
        """The result of :func:`probed_pulls`, with the flagged readings put back softly."""
        found, factor = self.found, self.found.own.factor
        sigma, residual = found.problem.sigma, found.fit.residual
        if found.fit.bad.any():
            soft = np.abs(residual) / np.sqrt(PULL_OF_A_FLAG * self.flag_price)
            sigma = np.where(found.fit.bad, np.maximum(sigma, soft), sigma)
            factor = factorize(found.jacobian, weights_of(sigma))
        return probed_pulls(factor, residual, sigma)

    @cached_property
    def sites(self) -> list[Site]:
        """The branches and open couplers where a change may pay; couplers are numbered last."""
        if not self.asks_for("branch"):
            return []
        if self.focus is not None:
            return self.sites_at([int(str(self.focus[1]))])
        # A cause that nearly pays is still a rival to the flags that it would clear.
        margins = (
            PLAUSIBLE_COST / 2 if len(s.cleared) else -PLAUSIBLE_COST / 4 for s in self.examined
        )
        return [
            site
            for site, margin in zip(self.examined, margins, strict=True)
            if site.bound + margin > self._least_price < site.most_gain + margin
        ]

    @cached_property
    def examined(self) -> list[Site]:
        """Those that the screen picks out, and those amid flags."""
        scores = self._scores()
        margin = SCREEN_MARGIN if self.found.fit.bad.any() else QUIET_MARGIN
        chosen = np.flatnonzero(scores > self._least_price + margin)
        chosen = chosen[np.argsort(-scores[chosen], kind="stable")[: self.most_sites]]
        return self.sites_at(list(dict.fromkeys([*chosen.tolist(), *self._crowded()])))

    @property
    def _least_price(self) -> float:
        return price_of(1, len(self.ends) + 1)

    def sites_at(self, branches: list[int]) -> list[Site]:
        admittance = self.found.problem.topology.network.admittance
        sites = []
        for branch in branches:
            rows, slopes = self._rows_at(branch)
            present = admittance[branch] if branch < len(admittance) else np.zeros((2, 2), complex)
            if len(rows):
                place = branch, self.ends[branch], present
                sites.append(Site(self.found, *place, rows, slopes, self.flag_price))
        return sites

    @cached_property
    def ends(self) -> Indices:
        """The nodes that each branch, and then each coupler, joins when it is closed."""
        topology = self.premises.converted.topology
        return topology.node[topology.links]

    def hops_from(self, nodes: Indices, most: int) -> Indices:
        """Count the branches from these to every node; beyond ``most`` the count stops."""
        hops = np.full(len(self.found.problem.live), most + 1)
        hops[nodes] = 0
        start, end = self.ends.T
        for hop in range(most):
            reached = np.concatenate([end[hops[start] == hop], start[hops[end] == hop]])
            hops[reached] = np.minimum(hops[reached], hop + 1)
        return hops

    @cached_property
    def _terminal(self) -> Indices:
        return terminals(self.found.problem.grid_model.meters, len(self.found.problem.live))

    @cached_property
    def _slopes(self) -> Complex:
        problem = self.found.problem
        grid = problem.grid_model
        slopes = power_slopes(grid.network, grid.meters, self.found.voltage)
        slopes[problem.shares.own] = slopes[list(problem.shares.currents)] = 0
        slopes[~self._usable] = 0
        return slopes

    @cached_property
    def _coupler_flows(self) -> tuple[Indices, Indices, Complex]:
        """A row, a terminal and a slope for each flow that is a part of a coupler's reading."""
        problem = self.found.problem
        rows, branch, end, sign = problem.shares.flows.T
        by_power = np.where(problem.grid_model.meters.kind[rows] == Kind.P, 1, 1j)
        return rows, len(problem.live) + 2 * branch + end, sign * by_power * self._usable[rows]

    @cached_property
    def _usable(self) -> Mask:
        sigma, fit = self.found.problem.sigma, self.found.fit
        return (sigma < np.inf) & ~(fit.bad & (np.abs(fit.residual) > LARGEST_ERROR * sigma))

    def _scores(self) -> Vector:
        elements, voltage = self.premises.converted.topology.elements, self.found.voltage
        start, end = self.ends.T
        ratio = elements.ratio * np.exp(1j * elements.shift)
        transformers = elements.admittance * elements.transformers[:, None, None]
        pulls, terminal, slopes = self.pulls, self._terminal, self._slopes
        through, places, by_flow = self._coupler_flows
        if len(through):
            pulls = np.vstack([pulls, pulls[through]])
            terminal, slopes = np.append(terminal, places), np.append(slopes, by_flow)
        scores = branch_scores(pulls, terminal, slopes, self.ends, voltage, ratio, transformers)
        return np.where((start == end) | self._cut, 0, scores)

    def _crowded(self) -> list[int]:
        """Return the branches amid flags, which the screen misses if the fit has gone far astray.

        They have several flagged readings of their own, or they read no flow at all.
        """
        problem, bad = self.found.problem, self.found.fit.bad
        if bad.sum() < CROWD:
            return []
        nodes, (start, end) = len(problem.live), self.ends.T

        def counts(rows: Mask) -> tuple[Indices, Indices]:
            each = np.bincount(self._terminal[rows], minlength=nodes + self.ends.size)
            return each[:nodes], each[nodes::2] + each[nodes + 1 :: 2]

        powers = (self._slopes != 0) & (problem.sigma > 0)
        at_node, on_branch = counts(bad & powers)
        own = at_node[start] + at_node[end] + on_branch
        flags = np.bincount(
            problem.grid_model.meters.buses(problem.topology.network)[bad], minlength=nodes
        )
        around = (
            flags + np.bincount(start, flags[end], nodes) + np.bincount(end, flags[start], nodes)
        )
        still, read = counts(powers & (np.abs(problem.y) < 3 * problem.sigma))[1], counts(powers)[1]
        degree = np.bincount(self.ends.ravel(), minlength=nodes) + 1
        # Flags per bus nearby: a hub collects many by chance.
        density = (around[start] + around[end]) / (degree[start] + degree[end])
        idle = (
            (4 * still >= 3 * read)
            & (read > 0)
            & (density >= 1)
            & (around[start] + around[end] > 2 * CROWD)
        )
        chosen = np.flatnonzero(((own >= CROWD) | idle) & (start != end) & ~self._cut)
        return chosen[np.argsort(-(own + density)[chosen], kind="stable")[:MOST_CROWDED]].tolist()

    @cached_property
    def _cut(self) -> Mask:
        """The branches that are cut off for want of meters, and so are not open."""
        cut = self.premises.converted.topology.connected & ~self.found.problem.topology.connected
        return np.append(cut, np.zeros(len(self.ends) - len(cut), bool))

    def _rows_at(self, branch: int) -> tuple[Indices, Matrix]:
        """Return the rows that see the branch and the flagged ones nearby, with their slopes."""
        problem, ends = self.found.problem, self.ends[branch]
        own = len(problem.live) + 2 * branch
        seeing = [
            ((self._terminal == node) | (self._terminal == own + end)) & self._usable
            for end, node in enumerate(ends)
        ]
        chosen = (seeing[0] | seeing[1]) & (self._slopes != 0)
        through, terminal, by_flow = self._coupler_flows
        here = np.flatnonzero((terminal >= own) & (terminal <= own + 1) & (by_flow != 0))
        chosen[through[here]] = True
        if not chosen.any():
            return np.zeros(0, np.intp), np.zeros((0, 4))
        flagged = np.flatnonzero(self.found.fit.bad & self._usable)
        if len(flagged) > MOST_FLAGS_AT_A_SITE:
            node = problem.topology.node[self.premises.readings.vertex[flagged]]
            hops = self.hops_from(ends, MOST_HOPS)[node]
            nearest = np.argsort(hops, kind="stable")[:MOST_FLAGS_AT_A_SITE]
            flagged = flagged[nearest[hops[nearest] <= MOST_HOPS]]
        chosen[flagged] = True
        rows = np.flatnonzero(chosen)
        slopes = np.column_stack([self._slopes[rows] * each[rows] for each in seeing])
        slopes[rows.searchsorted(through[here]), terminal[here] - own] = by_flow[here]
        return rows, slopes.view(float)


def idle_costs(premises: Premises, found: Solution, flag_price: float) -> Vector:
    """Return what each reading costs that is left out, being on an open branch or a dead bus."""
    readings = premises.readings
    idle = (found.problem.sigma[: len(readings.y)] == np.inf) & (readings.stated < np.inf)
    return idle * cost_if_idle(readings, flag_price) if idle.any() else np.zeros(len(idle))


def cost_if_idle(readings: Readings, flag_price: float) -> Vector:
    """Without a current, a size should read zero, and an angle may read anything."""
    sizes = np.isin(readings.meters.kind, (Kind.V, Kind.P, Kind.Q, Kind.I))
    squares = (readings.y / np.maximum(readings.stated, 1e-12)) ** 2
    return np.where(sizes, np.minimum(squares, flag_price), 1)


def dark_readings(readings: Readings) -> Mask:
    """Mark the voltage readings that say that their bus has no supply."""
    return (readings.meters.kind == Kind.V) & (readings.y < LEAST_LIVE_VOLTAGE / 2)
