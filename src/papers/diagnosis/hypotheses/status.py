"""A line, transformer or switch that is open where the network has it closed, or the reverse."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Mask
from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.evidence import Evidence, dark_readings
from papers.diagnosis.hypotheses.protocol import (
    EVERYDAY,
    MANY_READINGS,
    UNKNOWN,
    Cause,
    Premises,
    Proposal,
    price_of,
)
from papers.diagnosis.hypotheses.site import Site
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.estimators.residuals import FLAG_COST
from papers.grid import Kind, Place
from papers.grid.topology import connect, with_open_ends

# The shares of a wrong status that concern a whole branch, a switch of it, or an end without one.
WHOLE, SWITCH, BARE_END = 0.5, 0.2, 0.02
# Open branches are few, and each is taken to be as often wrong as one of at least this many.
LEAST_OPEN = 20
MOST_HUNCHES, LEAST_CLEARED = 4, 3
# A squared reading, in deviations, that is more than the noise of an idle meter.
NO_NOISE = 6.0
# In standard deviations.
CLEAR_FLOW = 6.0
STATES = np.array([[True, True], [False, False], [False, True], [True, False]])


@dataclass(frozen=True, eq=False)
class Status(Cause):
    branches: Indices
    """One, or the three windings of a transformer."""
    touching: Mask
    """The ends that are closed."""

    def applied(self, premises: Premises) -> Premises:
        topology = premises.converted.topology
        elements, wiring = topology.elements, topology.wiring
        touching, alive = wiring.touching.copy(), wiring.alive.copy()
        touching[self.branches] = self.touching
        vertices = elements.ends[self.branches].ravel()
        alive[vertices[vertices >= wiring.n_buses]] |= self.touching.any()
        wiring = replace(wiring, touching=touching, alive=alive)
        return premises.with_topology(connect(elements, wiring))


def propose(evidence: Evidence) -> Iterator[Proposal]:
    count = evidence.stored.topology.network.n_branches
    sites = {site.branch: site for site in evidence.sites if site.branch < count}
    idle = idle_gains(evidence) if evidence.focus is None else {}
    sites |= {
        s.branch: s for s in evidence.sites_at([b for b in idle if b < count and b not in sites])
    }
    for branch in dict.fromkeys([*sites, *(b for b in idle if b < count)]):
        if _carries_flow(evidence, branch):
            continue
        for cause in _statuses(evidence.stored, branch):
            if proposal := _proposal(evidence, sites.get(branch), cause, idle.get(branch, 0.0)):
                yield proposal


def hunches(evidence: Evidence) -> Iterator[Proposal]:
    """Open the most suspect branches on trial, for a fit too far off to be linearised."""
    closed = np.asarray(evidence.premises.converted.topology.wiring.touching.all(axis=1))
    sites = [s for s in evidence.examined if s.branch < len(closed) and closed[s.branch]]
    # A hunch costs a refit, and among many readings three flags meet by chance.
    least = LEAST_CLEARED if len(evidence.found.fit.bad) < MANY_READINGS else LEAST_CLEARED + 2
    sites = [s for s in sites if len(s.cleared) >= least and not _carries_flow(evidence, s.branch)]
    for site in sorted(sites, key=lambda site: -site.bound)[:MOST_HUNCHES]:
        if cause := opening(evidence.stored, site.branch):
            yield Proposal((cause,), UNKNOWN)


def closings(premises: Premises) -> Iterator[Cause]:
    """Yield the closing of the open branches on which several meters show the most flow."""
    readings = premises.readings
    idle = (readings.sigma > readings.stated) & (readings.meters.place != Place.BUS)
    flows = idle & np.isin(readings.meters.kind, (Kind.P, Kind.Q, Kind.I))
    squares = (readings.y[flows] / np.maximum(readings.stated[flows], 1e-12)) ** 2
    shown = np.bincount(readings.meters.index[flows], np.minimum(squares, FLAG_COST))
    for branch in np.argsort(-shown, kind="stable")[:MOST_HUNCHES].tolist():
        if shown[branch] > 1.5 * FLAG_COST:
            yield from filter(None, [closing(premises.converted, branch)])


def idle_gains(evidence: Evidence) -> dict[int, float]:
    """Return what closing a branch or coupler could save on the readings that are left out.

    Those are on the branch itself, or in a dead part of the network that it would supply.
    """
    costs, readings = evidence.idle_costs, evidence.premises.readings
    if costs.sum() < evidence.flag_price:
        return {}
    topology, live = evidence.premises.converted.topology, evidence.found.problem.live
    island, ends, link = topology.network.island, evidence.ends, readings.links(topology)
    # Noise around zero is no evidence, and a dead voltmeter is evidence against.
    costs = costs * (costs > NO_NOISE) - evidence.flag_price * (
        dark_readings(readings) & (costs > 0)
    )
    node = topology.node[readings.vertex]
    on_link = live[node] & (link >= 0)
    gains = np.bincount(link[on_link], costs[on_link], len(ends)).astype(float)
    dead = np.bincount(island[node], costs * ~live[node], island.max() + 1)
    gains += dead[island[ends]].sum(axis=1) * (live[ends].sum(axis=1) == 1)
    # The windings of a transformer that is out of service meet at a dead star point.
    windings = np.flatnonzero(topology.elements.element_type == "trafo3w").reshape(3, -1)
    beyond = (dead[island[ends[windings]]] * ~live[ends[windings]]).sum(axis=(0, 2))
    gains[windings] = np.maximum(gains[windings], gains[windings].sum(axis=0) + beyond)
    closed = topology.closed_links
    chosen = np.flatnonzero(~closed & (gains > evidence.flag_price / 2))
    return {int(b): float(gains[b]) for b in chosen[np.argsort(-gains[chosen])[: 5 * MOST_HUNCHES]]}


def _carries_flow(evidence: Evidence, branch: int) -> bool:
    """Say whether the branch is closed, and two of its own meters confirm it."""
    readings = evidence.premises.readings
    rows = np.flatnonzero(readings.meters.index == branch)
    rows = rows[(readings.meters.place[rows] != Place.BUS) & (readings.meters.kind[rows] == Kind.P)]
    flowing = np.count_nonzero(np.abs(readings.y[rows]) > CLEAR_FLOW * readings.stated[rows])
    return bool(flowing > 1 and evidence.stored.topology.wiring.touching[branch].all())


def _proposal(evidence: Evidence, site: Site | None, cause: Status, idle: float) -> Proposal | None:
    topology, closes = evidence.premises.converted.topology, cause.touching.all()
    branch = int(str(cause.key[1]))
    if site is not None and (site.linear or not closes):
        admittance = with_open_ends(topology.elements.admittance[[branch]], cause.touching[None])
        match = site.fit(admittance[0])
        return site.proposal(cause, match._replace(gain=match.gain + idle * closes))
    if evidence.focus is None and closes and not topology.wiring.touching[branch].all():
        return Proposal((cause,), idle + (site.most_gain if site else 0))
    return None


def opening(stored: ConvertedNetwork, branch: int) -> Status | None:
    """Return the cause that takes a branch out altogether, unless it is stored so."""
    return next((cause for cause in _statuses(stored, branch) if not cause.touching.any()), None)


def closing(stored: ConvertedNetwork, branch: int) -> Status | None:
    """Return the cause that closes both ends of a branch, unless it is stored so."""
    return next((cause for cause in _statuses(stored, branch) if cause.touching.all()), None)


def _statuses(stored: ConvertedNetwork, branch: int) -> Iterator[Status]:
    """Yield the states that a branch may have, other than the stored one."""
    elements, wiring = stored.topology.elements, stored.topology.wiring
    table, element = str(elements.element_type[branch]), int(elements.element[branch])
    before, inner = wiring.touching[branch], elements.ends[branch] >= wiring.n_buses
    if not (
        elements.admittance[branch].any() and (wiring.alive[elements.ends[branch]] | inner).all()
    ):
        return
    windings = np.flatnonzero((elements.element_type == table) & (elements.element == element))
    is_open = ~wiring.touching.all(axis=1)
    candidates = len(wiring.touching) if before.all() else max(int(is_open.sum()), LEAST_OPEN)
    for touching in STATES:
        moved = np.flatnonzero(touching != before)
        whole = not touching.any() or (touching.all() and not elements.in_service[branch])
        if not len(moved) or not (whole or touching.all() or (len(moved) == 1 and before.any())):
            continue
        if not whole and (inner[moved].any() or table in ("impedance", "switch")):
            continue
        rows = np.concatenate([wiring.switches.at(elements, branch, int(end)) for end in moved])
        closes = bool(touching[moved].all())
        rows = rows[wiring.switches.closed[rows] != closes]
        named, share, detail = (table, element), WHOLE, ""
        if len(moved) == 1 and len(rows) == 1 and not (whole and closes):
            named, share = ("switch", int(wiring.switches.label[rows[0]])), SWITCH
            detail = f"; it is on {stored.subject(table, element)}"
            whole = False
        elif len(moved) == 1 and not (whole and before.all()) and not closes:
            bus = stored.bus_labels(elements.ends[branch, moved])
            share, detail = BARE_END, f"; the break is at bus {bus[0]}" if bus else ""
        changed = windings if whole else np.array([branch])
        finding = status_finding(stored, *named, closes, elements.ends[changed], detail)
        yield Status(
            ("branch", branch), price_of(EVERYDAY * share, candidates), finding, changed, touching
        )


def status_finding(
    stored: ConvertedNetwork,
    table: str,
    element: int,
    closed: bool,
    ends: Indices,
    detail: str = "",
) -> Finding:
    words = ("open", "closed") if closed else ("closed", "open")
    return Finding(
        *("status", table, element, *words),
        quantity="status",
        subject=stored.subject(table, element),
        detail=detail,
        buses=stored.bus_labels(ends.ravel()),
        exact=True,
    )
