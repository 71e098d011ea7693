"""A part of the network that has lost its supply: which open branch or coupler cuts off just that?

The fit cannot tell, for it either flags the dead voltmeters or sinks to zero volts with them.
"""

from collections.abc import Iterator

import numpy as np

from papers.arrays import Indices, Mask
from papers.diagnosis.hypotheses.couplers import switched
from papers.diagnosis.hypotheses.evidence import Evidence, cost_if_idle, dark_readings
from papers.diagnosis.hypotheses.protocol import UNKNOWN, Proposal
from papers.estimators.suspect_search import PLAUSIBLE_COST
from papers.grid import Kind
from papers.grid.network import components

MOST_EXAMINED, MOST_TRIED = 300, 8


def propose(evidence: Evidence) -> Iterator[Proposal]:
    readings, problem = evidence.premises.readings, evidence.found.problem
    used = problem.sigma[: len(readings.y)] < np.inf
    dark = dark_readings(readings) & used
    if evidence.focus is not None or not dark.any():
        return
    topology = evidence.premises.converted.topology
    wiring, count = topology.wiring, len(topology.node)
    ends, closed = topology.links, topology.closed_links
    # What each vertex would save by being dead: its flags, less what its meters then cost.
    price = evidence.flag_price
    savings = np.where(dark | evidence.found.fit.bad[: len(used)], price, 1)
    savings = used * (savings - cost_if_idle(readings, price))
    savings = np.bincount(readings.vertex, savings, count)
    lit = np.bincount(readings.vertex, used & ~dark & (readings.meters.kind == Kind.V), count) > 0
    gains = {}
    for link in _links_around(ends, closed, readings.vertex[dark], lit):
        part = components(count, *ends[closed & (np.arange(len(ends)) != link)].T)
        sides = part[ends[link]]
        supplied = np.isin(sides, part[wiring.slacks])
        if supplied.sum() == 1:
            gains[link] = savings[part == sides[~supplied]].sum()
    least = max(max(gains.values(), default=0) - 2 * PLAUSIBLE_COST, price / 2)
    for link in sorted(gains, key=lambda link: -gains[link])[:MOST_TRIED]:
        if gains[link] > least and (cause := switched(evidence, link, closes=False)):
            yield Proposal((cause,), UNKNOWN)


def _links_around(ends: Indices, closed: Mask, dark: Indices, lit: Mask) -> list[int]:
    """Return the closed links of the regions around the ``dark`` vertices, the rim first."""
    region = components(len(lit), *ends[closed & ~lit[ends].any(axis=1)].T)
    inside = np.isin(region, region[dark])[ends]
    links = np.flatnonzero(closed & inside.any(axis=1))
    return links[np.argsort(inside[links].all(axis=1), kind="stable")[:MOST_EXAMINED]].tolist()
