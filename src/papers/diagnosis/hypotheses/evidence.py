"""What a fit offers to those who propose causes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from papers.arrays import Complex, Indices, Mask, Matrix, Vector
from papers.diagnosis.hypotheses.classes import cells_of
from papers.diagnosis.hypotheses.protocol import Cause, Premises
from papers.diagnosis.hypotheses.screen import Screen, softened, usable_rows
from papers.diagnosis.hypotheses.site import Site
from papers.diagnosis.hypotheses.surroundings import rows_seeing, spread_hops
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import LEAST_LIVE_VOLTAGE
from papers.diagnosis.solution import Solution
from papers.estimators.suspect_search import PLAUSIBLE_COST
from papers.grid import Kind
from papers.lazy import cached_property
from papers.solvers.least_squares import factorize, weights_of

MOST_SITES, MOST_FLAGS_AT_A_SITE, MOST_HOPS = 40, 40, 4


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
    def screen(self) -> Screen:
        return Screen(self.premises, self.found.problem)

    @property
    def ends(self) -> Indices:
        return self.screen.ends

    @cached_property
    def pulls(self) -> Matrix:
        """Each row's pull for the residual, and then for each of the screen's probes."""
        found, sigma = self.found, softened(self.found, self.flag_price)
        flagged = found.fit.bad.any()
        factor = factorize(found.jacobian, weights_of(sigma)) if flagged else found.own.factor
        noise = self.screen.signs * np.where(sigma < np.inf, sigma, 0)
        return factor.solve_with_pulls(np.vstack([found.fit.residual, noise]).T)[1].T

    @cached_property
    def suspects(self) -> list[int]:
        """The links that the screen picks out."""
        pulls = np.ascontiguousarray(self.pulls)[:, None]
        return self.screen.suspects(self.found, pulls, self.slopes, self.most_sites)[0]

    @cached_property
    def slopes(self) -> Complex:
        return self.screen.slopes(self.found.voltage)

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
            if site.bound + margin > self.screen.least_price < site.most_gain + margin
        ]

    @cached_property
    def examined(self) -> list[Site]:
        return self.sites_at(self.suspects)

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

    def hops_from(self, nodes: Indices, most: int) -> Indices:
        """Count the branches from these to every node; beyond ``most`` the count stops."""
        hops = np.full(len(self.found.problem.live), most + 1)
        spread_hops(*self.screen.neighbours, np.asarray(nodes, np.intp), most, hops)
        return hops

    @cached_property
    def usable(self) -> Mask:
        return usable_rows(self.found)

    @cached_property
    def flagged(self) -> Indices:
        return np.flatnonzero(self.found.fit.bad & self.usable)

    def _rows_at(self, branch: int) -> tuple[Indices, Matrix]:
        """Return the rows that see the branch and the flagged ones nearby, with their slopes."""
        problem, ends, flagged = self.found.problem, self.ends[branch], self.flagged
        if len(flagged) > MOST_FLAGS_AT_A_SITE:
            node = problem.topology.node[self.premises.readings.vertex[flagged]]
            hops = self.hops_from(ends, MOST_HOPS)[node]
            nearest = np.argsort(hops, kind="stable")[:MOST_FLAGS_AT_A_SITE]
            flagged = flagged[nearest[hops[nearest] <= MOST_HOPS]]
        own, screen = len(problem.live) + 2 * branch, self.screen
        where = screen.by_terminal, screen.coupler_flows, self.slopes, self.usable
        return rows_seeing(ends[0], ends[1], own, *where, flagged)


def idle_costs(premises: Premises, found: Solution, flag_price: Vector | float) -> Vector:
    """Return what each reading costs that is left out, being on an open branch or a dead bus."""
    readings = premises.readings
    idle = (found.problem.sigma[..., : len(readings.vertex)] == np.inf) & (readings.stated < np.inf)
    return idle * cost_if_idle(readings, flag_price) if idle.any() else np.zeros(idle.shape)


def cost_if_idle(readings: Readings, flag_price: Vector | float) -> Vector:
    """Without a current, a size should read zero, and an angle may read anything."""
    sizes = np.isin(readings.meters.kind, (Kind.V, Kind.P, Kind.Q, Kind.I))
    squares = (readings.y / np.maximum(readings.stated, 1e-12)) ** 2
    return np.where(sizes, np.minimum(squares, flag_price), 1)


def dark_readings(readings: Readings) -> Mask:
    """Mark the voltage readings that say that their bus has no supply."""
    return (readings.meters.kind == Kind.V) & (readings.y < LEAST_LIVE_VOLTAGE / 2)
