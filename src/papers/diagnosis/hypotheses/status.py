"""A line, transformer or switch that is open where the network has it closed, or the reverse."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Mask
from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import UNKNOWN, Cause, Premises, Proposal, price_of
from papers.diagnosis.hypotheses.site import Site
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.problem import LEAST_LIVE_VOLTAGE
from papers.diagnosis.solution import FLAG_COST
from papers.grid import Kind, Place
from papers.grid.topology import connect, with_open_ends

# The shares of a wrong status that concern a whole branch, a switch of it, or an end without one.
WHOLE, SWITCH, BARE_END = 0.5, 0.2, 0.02
# Open branches are few, and each is taken to be as often wrong as one of at least this many.
LEAST_OPEN = 20
MOST_HUNCHES = 4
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
        for cause in _statuses(evidence.stored, branch):
            gain = _gain(evidence, sites.get(branch), cause, idle.get(branch, 0.0))
            if gain is not None:
                yield Proposal((cause,), gain, *[sites[branch].cleared] if branch in sites else ())
    if evidence.focus is None:
        yield from _openings(evidence, _feeding_dead_buses(evidence))


def hunches(evidence: Evidence) -> Iterator[Proposal]:
    """Open the most suspect branches on trial, for a fit too far off to be linearised."""
    count = evidence.stored.topology.network.n_branches
    sites = [s for s in evidence.sites if s.branch < count and len(s.cleared) > 2]
    sites.sort(key=lambda site: -site.most_gain)
    yield from _openings(evidence, [site.branch for site in sites])


def closings(premises: Premises) -> Iterator[Cause]:
    """Yield the closing of the open branches on which several meters show the most flow."""
    readings = premises.readings
    flows = np.isin(readings.meters.kind, (Kind.P, Kind.Q, Kind.I)) & (
        readings.sigma > readings.stated
    )
    squares = (readings.y[flows] / np.maximum(readings.stated[flows], 1e-12)) ** 2
    shown = np.bincount(readings.meters.index[flows], np.minimum(squares, FLAG_COST))
    for branch in np.argsort(-shown, kind="stable")[:MOST_HUNCHES].tolist():
        if shown[branch] > 1.5 * FLAG_COST:
            yield from (c for c in _statuses(premises.converted, branch) if c.touching.all())


def idle_gains(evidence: Evidence) -> dict[int, float]:
    """Return what closing a branch or coupler could save on the readings that are left out.

    Those are on the branch itself, or in a dead part of the network that it would supply.
    """
    costs, readings = evidence.idle_costs, evidence.premises.readings
    if costs.sum() < evidence.flag_price:
        return {}
    topology, live = evidence.premises.converted.topology, evidence.found.problem.live
    island, ends, meters = topology.network.island, evidence.ends, readings.meters
    node, costs = topology.node[readings.vertex], np.maximum(costs - 1, 0)
    on_branch = live[node] & (meters.place != Place.BUS)
    gains = np.bincount(meters.index[on_branch], costs[on_branch], len(ends)).astype(float)
    dead = np.bincount(island[node], costs * ~live[node], island.max() + 1)
    gains += dead[island[ends]].sum(axis=1) * (live[ends].sum(axis=1) == 1)
    # The windings of a transformer that is out of service meet at a dead star point.
    windings = np.flatnonzero(topology.elements.element_type == "trafo3w").reshape(3, -1)
    beyond = (dead[island[ends[windings]]] * ~live[ends[windings]]).sum(axis=(0, 2))
    gains[windings] = np.maximum(gains[windings], gains[windings].sum(axis=0) + beyond)
    closed = np.append(topology.wiring.touching.all(axis=1), topology.wiring.coupled)
    chosen = np.flatnonzero(~closed & (gains > evidence.flag_price / 2))
    return {int(b): float(gains[b]) for b in chosen[np.argsort(-gains[chosen])[: 5 * MOST_HUNCHES]]}


def dead_nodes(evidence: Evidence) -> Mask:
    """Mark the nodes with a voltage reading that says that they have no supply."""
    found, readings = evidence.found, evidence.premises.readings
    dark = (readings.meters.kind == Kind.V) & (readings.y < LEAST_LIVE_VOLTAGE / 2)
    dark &= found.problem.sigma[: len(dark)] < np.inf
    return np.bincount(readings.meters.index[dark], minlength=len(found.voltage)) > 0


def _gain(evidence: Evidence, site: Site | None, cause: Status, idle: float) -> float | None:
    topology = evidence.premises.converted.topology
    branch = int(str(cause.key[1]))
    now = topology.wiring.touching[branch]
    if site is not None and (site.linear or not cause.touching.all()):
        admittance = with_open_ends(topology.elements.admittance[[branch]], cause.touching[None])
        gain = site.fit(lambda _: admittance[0]).gain
        return gain + idle * cause.touching.any()
    if evidence.focus is None and cause.touching.all() and not now.all():
        return idle + (site.most_gain if site else 0)
    return None


def _feeding_dead_buses(evidence: Evidence) -> list[int]:
    """Return the closed branches with one end dead, those with the least flow first."""
    if not evidence.found.fit.bad.any() or not (dead := dead_nodes(evidence)).any():
        return []
    network, voltage = evidence.found.problem.topology.network, evidence.found.voltage
    metered = np.zeros(len(dead), bool)
    meters = evidence.premises.readings.meters
    metered[meters.index[meters.kind == Kind.V]] = True
    # Buses without a voltmeter beside a dead one may be dead too.
    for _ in range(2):
        dead[network.ends[dead[network.ends].any(axis=1)]] = True
        dead &= ~metered | dead_nodes(evidence)
    wide = dead[network.ends].sum(axis=1) == 1
    branches = np.flatnonzero(wide | dead_nodes(evidence)[network.ends].any(axis=1))
    current = np.abs(network.yf @ voltage)[branches]
    return branches[np.lexsort((current, ~wide[branches]))].tolist()


def _openings(evidence: Evidence, branches: list[int]) -> Iterator[Proposal]:
    closed = evidence.premises.converted.topology.wiring.touching.all(axis=1)
    for branch in [b for b in branches if closed[b]][:MOST_HUNCHES]:
        for cause in _statuses(evidence.stored, branch):
            if not cause.touching.any():
                yield Proposal((cause,), UNKNOWN)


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
    candidates = len(is_open) if before.all() else max(int(is_open.sum()), LEAST_OPEN)
    for touching in STATES:
        moved = np.flatnonzero(touching != before)
        whole = not touching.any() or (touching.all() and not elements.in_service[branch])
        if not len(moved) or not (whole or touching.all() or (len(moved) == 1 and before.any())):
            continue
        if not whole and (inner[moved].any() or table in ("impedance", "switch")):
            continue
        rows = np.concatenate([wiring.switches.at(elements, branch, end) for end in moved])
        closing = bool(touching[moved].all())
        rows = rows[wiring.switches.closed[rows] != closing]
        named, share, detail = (table, element), WHOLE, ""
        if len(moved) == 1 and len(rows) == 1 and not (whole and closing):
            named, share = ("switch", int(wiring.switches.label[rows[0]])), SWITCH
            detail = f"; it is on {stored.subject(table, element)}"
            whole = False
        elif len(moved) == 1 and not (whole and before.all()) and not closing:
            bus = stored.bus_labels(elements.ends[branch, moved])
            share, detail = BARE_END, f"; the break is at bus {bus[0]}" if bus else ""
        changed = windings if whole else np.array([branch])
        finding = status_finding(stored, *named, closing, elements.ends[changed], detail)
        yield Status(("branch", branch), price_of(share, candidates), finding, changed, touching)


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
