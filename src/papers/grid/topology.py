"""From a pandapower network to a :class:`Network`: switches, outages and islands."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from papers.arrays import Complex, Indices, Mask, Vector
from papers.errors import InputError
from papers.grid.elements import Elements, elements_of, in_service
from papers.grid.injectors import LOADS
from papers.grid.network import Network, components
from papers.grid.wiring import Wiring, wiring_of
from papers.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Topology:
    """A :class:`Network`, and where the buses and branches of the pandapower network are in it.

    Its branches are those of ``elements``. Buses joined by closed switches share one node.
    """

    network: Network
    elements: Elements
    wiring: Wiring
    node: Indices
    """The network's bus for each vertex of ``elements``."""
    injecting: Mask
    """The vertices with a load or source in service."""
    may_inject: Mask
    """The same, unless the network lists only generators and slacks: then every bus may."""
    lists_loads: bool
    """Without any load, a network file does not tell which of its buses are empty."""
    in_service: Mask
    """The nodes that are in service."""
    connected: Mask
    """The branches that are in service and closed at one end at least."""
    supplied: Mask
    """The islands that have an external grid or a slack generator."""
    reference_angle: Vector
    """The angle of each island's reference."""

    @property
    def links(self) -> Indices:
        """The two vertices of each branch, and then of each coupler."""
        return np.concatenate([self.elements.ends, self.wiring.couplers])

    @property
    def closed_links(self) -> Mask:
        return np.append(self.wiring.touching.all(axis=1), self.wiring.coupled)

    @cached_property
    def link_of_switch(self) -> dict[int, tuple[int, int]]:
        """By a row of ``net.switch``: the link that the switch is or sits on, and the end."""
        switches, elements = self.wiring.switches, self.elements
        row_of = {label: row for row, label in enumerate(switches.label.tolist())}
        links = {
            row_of[label]: (len(elements.ends) + coupler, 0)
            for coupler, label in enumerate(self.wiring.coupler_labels.tolist())
        }
        for branch, end in np.ndindex(elements.ends.shape):
            if elements.element_type[branch] == "switch":
                links[row_of[elements.element[branch]]] = branch, 0
            links |= dict.fromkeys(switches.at(elements, branch, end).tolist(), (branch, end))
        return links

    def terminals_at(self, vertices: list[int]) -> list[tuple[int, int]]:
        """Return the branch and the end of all that is built to these vertices, open or closed."""
        return [each for vertex in vertices for each in self._terminals.get(vertex, ())]

    def conducts_from(self, vertices: list[int]) -> bool:
        """Say whether any branch or shunt is built to these vertices."""
        return bool(self.terminals_at(vertices) or self.elements.shunt[vertices].any())

    @cached_property
    def _terminals(self) -> dict[int, list[tuple[int, int]]]:
        terminals: dict[int, list[tuple[int, int]]] = {}
        for terminal, vertex in enumerate(self.elements.ends.ravel().tolist()):
            terminals.setdefault(vertex, []).append(divmod(terminal, 2))
        return terminals

    def without(self, branches: Mask) -> "Topology":
        """Open these branches at both ends. A part that is cut off gets a reference of its own."""
        whole = self.network
        end = np.where(branches, whole.from_bus, whole.to_bus)
        references, first = _references(whole.n_buses, whole.from_bus, end, whole.references)
        network = replace(
            whole,
            to_bus=end,
            admittance=np.where(branches[:, None, None], 0, whole.admittance),
            shift=np.where(branches, 0, whole.shift),
            references=references,
        )
        before = whole.island[references]
        turn = np.where(first < len(whole.references), 0, whole.no_load_angles[references])
        return replace(
            self,
            network=network,
            connected=self.connected & ~branches,
            supplied=self.supplied[before],
            reference_angle=self.reference_angle[before] + turn,
        )


def from_pandapower(net: Any) -> Topology:
    """Convert ``net`` without changing it. It needs no solved power flow."""
    _check(net)
    elements = elements_of(net)
    return connect(elements, wiring_of(net, elements))


def connect(elements: Elements, wiring: Wiring) -> Topology:
    """Join the ``elements`` as the ``wiring`` says."""
    alive, injecting = wiring.alive, wiring.injecting
    node = components(len(alive), *wiring.couplers[wiring.coupled].T)
    n_nodes = node.max() + 1

    closed = _closed_ends(elements, wiring)
    ends = _hanging_from_one_node(node[elements.ends], closed)
    shunt = np.zeros(n_nodes, complex)
    np.add.at(shunt, node[alive], elements.shunt[alive])

    slacks, slack_angles = wiring.slacks, wiring.slack_angles
    references, first = _references(n_nodes, ends[:, 0], ends[:, 1], node[slacks])
    network = Network(
        from_bus=ends[:, 0].copy(),
        to_bus=ends[:, 1].copy(),
        admittance=with_open_ends(elements.admittance, closed),
        shift=np.where(closed.all(axis=1), elements.shift, 0.0),
        shunt=shunt,
        references=references,
        zero_injection=np.bincount(node, injecting) == 0,
        names=tuple(str(bus + 1) for bus in range(n_nodes)),
        base_mva=wiring.base_mva,
    )
    return Topology(
        network,
        elements,
        wiring,
        node,
        injecting,
        may_inject=injecting if wiring.lists_all else np.arange(len(node)) < wiring.n_buses,
        lists_loads=bool(set(wiring.injectors.blocks) & set(LOADS)),
        in_service=np.bincount(node, alive) > 0,
        connected=closed[:, 0] | closed[:, 1],
        supplied=first < len(slacks),
        reference_angle=np.concatenate([slack_angles, np.zeros(n_nodes)])[first],
    )


def _references(
    count: int, start: Indices, end: Indices, preferred: Indices
) -> tuple[Indices, Indices]:
    """Return each island's first ``preferred`` node or else its first node, and that one's rank."""
    candidates = np.concatenate([preferred, np.arange(count)])
    first = np.unique(components(count, start, end)[candidates], return_index=True)[1]
    return candidates[first], first


def _check(net: Any) -> None:
    if not (isinstance(net, Mapping) and "bus" in net and "trafo3w" in net):
        raise InputError(f"net must be a pandapower network, not {type(net).__name__}")
    if not in_service(net["bus"]).any():
        raise InputError("the network has no bus in service")
    if not 0 < net["sn_mva"] < np.inf:
        raise InputError(f"the network's sn_mva is {net['sn_mva']}, but it must be above 0")
    for table in ("bus", "line", "trafo", "trafo3w", "impedance", "switch"):
        index = net[table].index
        if index.has_duplicates:
            raise InputError(
                f"the network has more than one {table} {index[index.duplicated()][0]}"
            )
    if "tcsc" in net and in_service(net["tcsc"]).any():
        raise InputError(
            f"tcsc {net['tcsc'].index[in_service(net['tcsc'])][0]} cannot be modelled, because its "
            "controller sets its reactance: replace it by an impedance"
        )


def _closed_ends(elements: Elements, wiring: Wiring) -> Mask:
    """Mark, in shape (branches, 2), the ends that touch their bus."""
    alive = wiring.alive[elements.ends]
    # As in pandapower, only a line stays energised when the bus at one end is out of service.
    alive[(elements.element_type != "line") & ~alive.all(axis=1)] = False
    if wiring.drops_hanging:
        alive[~wiring.touching.all(axis=1)] = False
    return alive & wiring.touching


def with_open_ends(admittance: Complex, closed: Mask) -> Complex:
    """Eliminate open ends: what is left of such a branch is a shunt at its other end."""
    result = np.where((closed[:, 0] & closed[:, 1])[:, None, None], admittance, 0)
    for near, far in ((0, 1), (1, 0)):
        hanging = closed[:, near] & ~closed[:, far]
        y = admittance[hanging]
        through = y[:, near, far] * y[:, far, near] / y[:, far, far]
        # Without charging the two terms cancel, and rounding must not leave a shunt.
        left = y[:, near, near] - through
        result[hanging, near, near] = np.where(np.abs(left) > 1e-14 * np.abs(through), left, 0)
    return result


def _hanging_from_one_node(ends: Indices, closed: Mask) -> Indices:
    """Put both ends of an open branch at one node: the one that it touches, if any."""
    ends[~closed[:, 1], 1] = ends[~closed[:, 1], 0]
    ends[~closed[:, 0], 0] = ends[~closed[:, 0], 1]
    return ends
