"""Share out the injection of a node among the parts of it that have meters of their own.

A part is a metered load or source, or else all that is left at one of the node's buses.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from papers.arrays import Indices, Mask
from papers.diagnosis.inputs.readings import Readings
from papers.grid import GridModel, Kind, Place
from papers.grid.network import components
from papers.grid.shared_injections import SharedInjections
from papers.grid.topology import Topology
from papers.lazy import cached_property

# The admittance by node through which a reading sees the voltages.
Current = dict[int, complex]


class _Side(NamedTuple):
    """Some buses of a node; what leaves them by branches and shunts counts with this sign."""

    sign: int
    vertices: list[int]


@dataclass(frozen=True, eq=False)
class InjectionShares:
    """One state for the P or Q of each metered part of a node, except one that takes the rest.

    If an unmetered part has a load or source, it takes the rest. Its partners' readings then say
    nothing about the network, and so cannot raise an alarm.
    """

    kind: Indices
    vertex: Indices
    own: Indices
    """The readings that see shares alone."""
    mixing: csr_array
    currents: dict[int, Current]
    """The readings of couplers that see only some of their node's branches."""
    flows: Indices
    """A row for each of those branches: the reading, the branch, its end, and the sign."""
    rest: Indices
    """Shape (2, nodes): the bus that takes the rest of each node's P, and of its Q."""
    partial: Mask
    """The readings of an injection that may be only a part of its node's."""
    unread: Mask
    """Shape (2, vertices): the buses whose P, and whose Q, is missing from their node's total."""
    undivided: Mask
    """The joined buses of whose loads and sources only the sum can be known."""
    balances: list[tuple[Kind, Indices]]
    """Branches at one node, whose flows of this kind have a sum that couplers' readings give."""

    def model(self, grid: GridModel) -> GridModel | SharedInjections:
        """Add the shares to ``grid``, whose first meters are the readings."""
        if self.currents:
            grid = grid.with_currents(self.currents)
        if not (len(self.own) or len(self.vertex)):
            return grid
        mixing = self.mixing.copy()
        mixing.resize(grid.m, len(self.vertex))
        return SharedInjections(grid, self.own, mixing)


def injection_shares(topology: Topology, readings: Readings) -> InjectionShares:
    meters, node = readings.meters, topology.node
    injection = (meters.place == Place.BUS) & (meters.kind >= Kind.P)
    used = injection & (readings.sigma < np.inf)
    halves = [
        _Parts(topology, readings, np.flatnonzero(used & (meters.kind == kind)))
        for kind in (Kind.P, Kind.Q)
    ]
    own, entries, currents, flows = [], [], {}, []
    for first, parts in zip((0, len(halves[0].shared)), halves, strict=True):
        for row, signs, side in parts.equations():
            entries += [(row, first + share, sign) for share, sign in signs.items()]
            if side is None:
                continue
            if not side.vertices:
                own.append(row)
                continue
            currents[row] = _current(topology, side)
            flows += [(row, *each, side.sign) for each in topology.terminals_at(side.vertices)]
    vertex = np.concatenate([parts.vertex[parts.shared] for parts in halves])
    at, column, sign = np.array(entries, np.intp).reshape(-1, 3).T
    partners = np.bincount(node)[node] > 1
    several = (topology.wiring.injectors.count(len(node)) > 1) | (not topology.wiring.lists_all)
    partial = partners[readings.vertex] | (readings.injector >= 0) & several[readings.vertex]
    return InjectionShares(
        np.repeat([Kind.P, Kind.Q], [len(parts.shared) for parts in halves]),
        vertex,
        np.array(own, np.intp),
        csr_array((sign.astype(float), (at, column)), (len(meters), len(vertex))),
        currents,
        np.array(flows, np.intp).reshape(-1, 4),
        np.array([parts.vertex[parts.rest] for parts in halves]),
        injection & (partial | (readings.coupler >= 0)),
        np.array([parts.unread for parts in halves]),
        halves[0].undivided | halves[1].undivided,
        [(Kind(Kind.P + k), each) for k, parts in enumerate(halves) for each in parts.balances()],
    )


def _current(topology: Topology, side: _Side) -> Current:
    network = topology.network
    current: Current = defaultdict(complex)
    for vertex in side.vertices:
        current[topology.node[vertex]] += side.sign * topology.elements.shunt[vertex]
    for branch, end in topology.terminals_at(side.vertices):
        current[network.from_bus[branch]] += side.sign * network.admittance[branch, end, 0]
        current[network.to_bus[branch]] += side.sign * network.admittance[branch, end, 1]
    return current


class _Parts:
    """The parts for one kind of power: first the vertices, then the metered loads and sources."""

    def __init__(self, topology: Topology, readings: Readings, rows: Indices) -> None:
        self.topology, self.readings, self.rows = topology, readings, rows
        wiring, count = topology.wiring, len(topology.node)
        injector, coupler = readings.injector[rows], readings.coupler[rows]
        self.injectors = np.unique(injector[injector >= 0])
        self.couplers = np.unique(coupler[coupler >= 0])
        self.couplers = self.couplers[wiring.coupled[self.couplers]]
        self.vertex = np.append(np.arange(count), wiring.injectors.vertex[self.injectors])
        self.node = topology.node[self.vertex]

        left = ~wiring.leaves_nothing(self.injectors)
        on_bus = readings.vertex[rows[(injector < 0) & (coupler < 0)]]
        every = np.ones(len(self.injectors), bool)
        self.metered = np.append((np.bincount(on_bus, minlength=count) > 0) & left, every)
        injects = np.append(topology.may_inject & left, every)
        self.free = injects & ~self.metered
        rank = np.select([self.free, injects, self.metered], [0, 1, 2], 3)
        order = np.lexsort((rank, self.node))
        self.rest = order[np.unique(self.node[order], return_index=True)[1]]

        # What no meter reads in a section is one share, which the couplers' readings then give.
        has_state = self.metered.copy()
        if len(self.couplers):
            free = np.flatnonzero(self.free)
            has_state[free[np.unique(self.section[free], return_index=True)[1]]] = True
        has_state[self.rest] = False
        self.shared = np.flatnonzero(has_state)

    @cached_property
    def section(self) -> Indices:
        """Label the vertices that unmetered couplers join."""
        if not len(self.couplers):
            return self.topology.node
        wiring = self.topology.wiring
        joining = wiring.coupled & ~np.isin(np.arange(len(wiring.coupled)), self.couplers)
        return components(len(self.topology.node), *wiring.couplers[joining].T)

    @property
    def unread(self) -> Mask:
        count, topology = len(self.section), self.topology
        unread = self.free.copy()
        unread[self.rest] |= ~self.metered[self.rest]
        if len(self.couplers):
            # The couplers around a section without branches read all that it injects.
            around = self.section[topology.wiring.couplers[self.couplers]]
            branched = self.section[topology.elements.ends[topology.wiring.touching]]
            enclosed = np.isin(self.section, np.setdiff1d(around, branched))
            unread[:count] &= ~(self.free[:count] & enclosed)
        return unread[:count]

    @property
    def undivided(self) -> Mask:
        unknown = self.free[: len(self.section)] & self.topology.injecting
        return unknown & (np.bincount(self.section, unknown) > 1)[self.section]

    def balances(self) -> Iterator[Indices]:
        if not len(self.couplers):
            return
        topology, unknown = self.topology, self.section[self.free[: len(self.section)]]
        for section in np.setdiff1d(self.section[topology.wiring.couplers[self.couplers]], unknown):
            terminals = topology.terminals_at(np.flatnonzero(self.section == section).tolist())
            if terminals:
                yield np.array(terminals)[:, 0]

    def equations(self) -> Iterator[tuple[int, dict[int, int], _Side | None]]:
        """Yield the readings that are not just their node's injection.

        With each come the signs of the shares that it adds, and the side whose flows it adds
        them to. None stands for the whole node's.
        """
        readings, in_node = self.readings, defaultdict(list)
        for share, part in enumerate(self.shared.tolist()):
            in_node[self.node[part]].append((share, part))
        divided = np.isin(readings.meters.index[self.rows], list(in_node))
        for row in self.rows[divided | (readings.coupler[self.rows] >= 0)].tolist():
            node, coupler = readings.meters.index[row], readings.coupler[row]
            vertices = self._vertices(row)
            if readings.injector[row] >= 0:
                inside = {len(self.section) + self.injectors.searchsorted(readings.injector[row])}
            else:
                parts = [self.rest[node], *(part for _, part in in_node[node])]
                inside = {part for part in parts if self.vertex[part] in vertices}
            # With the rest inside, it reads the whole node less what is outside.
            whole = self.rest[node] in inside
            signs = {
                s: -1 if whole else 1 for s, part in in_node[node] if (part in inside) != whole
            }
            if coupler < 0 or not self.topology.conducts_from(vertices):
                yield row, signs, None if whole else _Side(-1, [])
            elif whole:
                wiring = self.topology.wiring
                far = wiring.couplers[coupler].sum() - readings.vertex[row]
                yield row, signs, _Side(1, wiring.sides.of(coupler, far) or [])
            else:
                yield row, signs, _Side(-1, vertices)

    def _vertices(self, row: int) -> list[int]:
        """Return the buses whose injection a reading covers; an open coupler's covers none."""
        wiring, vertex = self.topology.wiring, int(self.readings.vertex[row])
        if (coupler := self.readings.coupler[row]) < 0:
            return [vertex]
        return (wiring.sides.of(coupler, vertex) or []) if wiring.coupled[coupler] else []
