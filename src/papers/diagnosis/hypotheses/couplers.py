"""A bus coupler in the wrong position, which joins two nodes or splits one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Matrix
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import (
    EVERYDAY,
    UNKNOWN,
    Cause,
    Premises,
    Proposal,
    price_of,
)
from papers.diagnosis.hypotheses.status import (
    LEAST_OPEN,
    WHOLE,
    closing,
    idle_gains,
    opening,
    status_finding,
)
from papers.grid import Kind, Place
from papers.grid.network import components
from papers.grid.topology import connect

# A closed coupler as a two-port, in per unit: far stiffer than any line.
SHORT = -1e6j * np.array([[1, -1], [-1, 1]])
MOST_SPLITS, MOST_EXAMINED = 5, 200
# The squared imbalance of one side that is held against a split: at most, and if it is unmetered.
UNBALANCED, UNMETERED = 25.0, 6.0


@dataclass(frozen=True, eq=False)
class Coupler(Cause):
    coupler: int

    def applied(self, premises: Premises) -> Premises:
        topology = premises.converted.topology
        coupled = topology.wiring.coupled.copy()
        coupled[self.coupler] = self.finding.estimated == "closed"
        wiring = replace(topology.wiring, coupled=coupled)
        return premises.with_topology(connect(topology.elements, wiring))


def propose(evidence: Evidence) -> Iterator[Proposal]:
    topology = evidence.premises.converted.topology
    if evidence.focus is not None or not len(topology.wiring.coupled):
        return
    first, idle = topology.network.n_branches, idle_gains(evidence)
    gains = {branch: gain for branch, gain in idle.items() if branch >= first}
    for site in evidence.sites:
        if site.branch >= first:
            gain = site.fit(SHORT).gain if site.linear else site.most_gain
            gains[site.branch] = gains.get(site.branch, 0) + gain
    gains |= {first + coupler: UNKNOWN for coupler in _splits(evidence)}
    for branch, gain in gains.items():
        if ("coupler", branch - first) not in evidence.causes:
            yield Proposal((_toggled(evidence, branch - first),), gain)


def switched(evidence: Evidence, link: int, closes: bool) -> Cause | None:
    """Return the cause that closes an open link, or opens a closed one: a branch or a coupler."""
    coupler = link - evidence.stored.topology.network.n_branches
    if coupler >= 0:
        return _toggled(evidence, coupler)
    return (closing if closes else opening)(evidence.stored, link)


def _toggled(evidence: Evidence, coupler: int) -> Coupler:
    stored, wiring = evidence.stored, evidence.stored.topology.wiring
    closes, label = not wiring.coupled[coupler], int(wiring.coupler_labels[coupler])
    count = max(int((~wiring.coupled).sum()), LEAST_OPEN) if closes else len(evidence.ends)
    finding = status_finding(stored, "switch", label, closes, wiring.couplers[coupler])
    return Coupler(("coupler", coupler), price_of(EVERYDAY * WHOLE, count), finding, coupler)


def troubled_ends(evidence: Evidence) -> list[Indices]:
    """Return the ends of the links near which a node may be split."""
    least = price_of(WHOLE, len(evidence.ends))
    return [
        site.ends
        for site in evidence.examined
        if site.bound > least and (site.most_gain > least or len(site.cleared) > 2)
    ]


def _splits(evidence: Evidence) -> list[int]:
    """Return closed couplers near the trouble, across which the readings show the least flow.

    A split gives the node a second voltage, so no linear model of the present fit can judge it.
    """
    topology = evidence.premises.converted.topology
    wiring, node = topology.wiring, topology.node
    troubled = troubled_ends(evidence)
    if not troubled:
        return []
    hops = evidence.hops_from(np.concatenate(troubled), 1)[node[wiring.couplers[:, 0]]]
    near = np.flatnonzero(wiring.coupled & (hops <= 1))
    balance, variance = _balances(evidence)
    carrying = np.bincount(topology.elements.ends[wiring.touching], minlength=len(node)) > 0
    scores = {}
    for coupler in near[np.argsort(hops[near], kind="stable")[:MOST_EXAMINED]].tolist():
        others = wiring.coupled & (np.arange(len(hops)) != coupler)
        part = components(len(node), *wiring.couplers[others].T)
        sides = [part == part[vertex] for vertex in wiring.couplers[coupler]]
        if (sides[0] & sides[1]).any() or not all(
            (carrying | wiring.injecting)[s].any() for s in sides
        ):
            continue
        flow, doubt = (
            np.array([v[side].sum(axis=0) for side in sides]) for v in (balance, variance)
        )
        squares = np.minimum(flow**2 / (doubt + 1e-12), UNBALANCED)
        if (squares == UNBALANCED).sum() < 3:
            scores[coupler] = np.where(doubt < np.inf, squares, UNMETERED).sum() + hops[coupler]
    return sorted(scores, key=scores.__getitem__)[:MOST_SPLITS]


def _balances(evidence: Evidence) -> tuple[Matrix, Matrix]:
    """Return the P and Q that leave each vertex by couplers, as read, and their variance."""
    topology, readings = evidence.premises.converted.topology, evidence.premises.readings
    elements, meters, count = topology.elements, readings.meters, len(topology.node)
    vertex = np.append(np.arange(count), elements.ends)
    carries = np.append(topology.may_inject, topology.wiring.touching)
    power, variance = (
        np.zeros((len(vertex), 2)),
        np.where(carries, np.inf, 0).repeat(2).reshape(-1, 2),
    )
    used = np.isin(meters.kind, (Kind.P, Kind.Q)) & (readings.sigma < np.inf)
    for half, kind in enumerate((Kind.P, Kind.Q)):
        read, total, spread = readings.on_injectors(kind, count)
        whole = topology.wiring.leaves_nothing(read)
        power[:count][whole, half], variance[:count][whole, half] = total[whole], spread[whole]
    rows = np.flatnonzero(used & (readings.injector < 0) & (readings.coupler < 0))
    on_bus = meters.place[rows] == Place.BUS
    ends = count + 2 * meters.index[rows] + meters.place[rows] - Place.FROM
    at = np.where(on_bus, readings.vertex[rows], ends), meters.kind[rows] - Kind.P
    power[at], variance[at] = np.where(on_bus, 1, -1) * readings.y[rows], readings.sigma[rows] ** 2
    shunts = np.abs(evidence.found.voltage[topology.node]) ** 2 * elements.shunt.conj()
    balance, doubt = -shunts.view(float).reshape(-1, 2), np.zeros((count, 2))
    np.add.at(balance, vertex, power)
    np.add.at(doubt, vertex, variance)
    return balance, doubt
