"""A load transfer: a tie is closed, and another branch of the loop that it makes is opened.

Neither half fits alone, since one makes a ring and the other cuts off the supply.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from papers.arrays import Indices, Mask, counts_in
from papers.diagnosis.hypotheses.couplers import switched
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import UNKNOWN, Proposal
from papers.diagnosis.hypotheses.status import CLEAR_FLOW
from papers.diagnosis.inputs.readings import Readings
from papers.grid import Kind
from papers.grid.topology import Topology

MOST_TIES, MOST_BREAKS = 2, 4
# The suspect readings at the ends of a tie.
LEAST_SUSPECTS = 2


def propose(evidence: Evidence) -> Iterator[Proposal]:
    topology, readings = evidence.premises.converted.topology, evidence.premises.readings
    meters, closed = readings.meters, topology.closed_links
    if closed.all():
        return
    suspect = evidence.found.fit.bad[: len(readings.y)] | (
        evidence.idle_costs >= evidence.flag_price
    )
    near = suspects_at_links(topology, readings, suspect)
    ties = np.flatnonzero(~closed & (near >= LEAST_SUSPECTS))
    if not len(ties):
        return
    links = readings.links(topology)
    flows = (links >= 0) & np.isin(meters.kind, (Kind.P, Kind.I))
    flowing = np.abs(readings.y) > CLEAR_FLOW * readings.stated
    # Each meter of a link votes for or against a flow there.
    votes = np.bincount(links[flows], np.where(flowing, 1, -1)[flows], len(closed))
    ends = topology.links
    likeliest = sorted(ties[votes[ties] >= 0], key=lambda tie: (-votes[tie], -near[tie]))
    for tie in likeliest[:MOST_TIES]:
        loop = [link for link in _path(ends, closed, *ends[tie]) if votes[link] <= 0]
        for link in sorted(loop, key=lambda link: (votes[link], -near[link]))[:MOST_BREAKS]:
            made, broken = switched(evidence, int(tie), True), switched(evidence, link, False)
            if made and broken and not {made.key, broken.key} & set(evidence.causes):
                yield Proposal((made, broken), UNKNOWN)


def suspects_at_links(topology: Topology, readings: Readings, suspect: Mask) -> Indices:
    """Count the ``suspect`` readings at the ends of each link, in one snapshot or each row."""
    counts = counts_in(topology.node[readings.vertex], suspect, len(topology.node))
    return counts[..., topology.node[topology.links]].sum(axis=-1)


def _path(ends: Indices, closed: Mask, start: int, goal: int) -> list[int]:
    """Return the links of a shortest way between two vertices, if there is one."""
    count, links = ends.max() + 1, np.flatnonzero(closed)
    graph = sparse.coo_array((np.ones(len(links)), tuple(ends[links].T)), (count, count))
    before = breadth_first_order(graph.tocsr(), start, directed=False)[1]
    between = {
        frozenset(pair): link
        for pair, link in zip(ends[links].tolist(), links.tolist(), strict=True)
    }
    path = []
    while before[goal] >= 0:
        path.append(between[frozenset((int(goal), int(before[goal])))])
        goal = before[goal]
    return path
