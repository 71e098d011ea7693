"""Share out the injection of a node among the buses that closed switches join in it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from papers.arrays import Indices, Mask
from papers.diagnosis.inputs.readings import Readings
from papers.grid import GridModel, Kind, Place
from papers.grid.shared_injections import SharedInjections
from papers.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class InjectionShares:
    """One state for the P or Q of each metered bus in a node, except one bus that takes the rest.

    If an unmetered bus has a load or source, it takes the rest. Its partners' readings then say
    nothing about the network, and so cannot raise an alarm.
    """

    kind: Indices
    vertex: Indices
    own: Indices
    """The readings that see one share alone."""
    mixing: csr_array
    rest: Indices
    """Shape (2, nodes): the bus that takes the rest of each node's P, and of its Q."""
    in_joined_node: Mask
    """The readings of an injection that is only a part of its node's."""
    unread: Mask
    """Shape (2, vertices): the buses whose P, and whose Q, is missing from their node's total."""

    def model(self, grid: GridModel) -> GridModel | SharedInjections:
        """Add the shares to ``grid``, whose first meters are the readings."""
        if not len(self.own):
            return grid
        mixing = self.mixing.copy()
        mixing.resize(grid.m, len(self.vertex))
        return SharedInjections(grid, self.own, mixing)


def injection_shares(topology: Topology, readings: Readings) -> InjectionShares:
    node, may_inject, meters = topology.node, topology.may_inject, readings.meters
    injection = (meters.place == Place.BUS) & (meters.kind >= Kind.P)
    vertices: list[int] = []
    kinds, rests, entries, unread = [], [], [], []
    for kind in (Kind.P, Kind.Q):
        rows = np.flatnonzero(injection & (meters.kind == kind) & (readings.sigma < np.inf))
        metered = np.bincount(readings.vertex[rows], minlength=len(node)) > 0
        rank = np.select([may_inject & ~metered, may_inject, metered], [0, 1, 2], 3)
        order = np.lexsort((rank, node))
        rest = order[np.unique(node[order], return_index=True)[1]]
        shared = np.flatnonzero(metered & (rest[node] != np.arange(len(node))))
        in_node: dict[int, dict[int, int]] = {}
        for share, vertex in enumerate(shared.tolist(), start=len(vertices)):
            in_node.setdefault(node[vertex], {})[vertex] = share
        for row in rows[np.isin(meters.index[rows], list(in_node))]:
            partners, vertex = in_node[meters.index[row]], readings.vertex[row]
            if vertex in partners:
                entries.append((row, partners[vertex], 1))
            else:
                entries += [(row, share, -1) for share in partners.values()]
        kinds += [kind] * len(shared)
        vertices += shared.tolist()
        rests.append(rest)
        unread.append(~metered & (may_inject | (rest[node] == np.arange(len(node)))))
    at, column, sign = np.array(entries, np.intp).reshape(-1, 3).T
    mixing = csr_array((sign.astype(float), (at, column)), (len(meters), len(vertices)))
    return InjectionShares(
        np.array(kinds, np.intp),
        np.array(vertices, np.intp),
        at[sign > 0],
        mixing,
        np.array(rests),
        injection & (np.bincount(node)[node[readings.vertex]] > 1),
        np.array(unread),
    )
