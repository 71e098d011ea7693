"""From a pandapower network to a :class:`Network`: switches, outages and islands."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from papers.arrays import Complex, Indices, Mask, Vector
from papers.errors import InputError
from papers.grid.elements import Elements, elements_of, impedance_switches, in_service, positions
from papers.grid.network import Network, components

# Whatever these do, the network sees only the power that they put in at their buses.
INJECTORS = {
    **dict.fromkeys(("load", "motor", "asymmetric_load", "storage", "ward", "xward"), ("bus",)),
    **dict.fromkeys(("ext_grid", "gen", "sgen", "asymmetric_sgen", "svc", "ssc"), ("bus",)),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), ("bus",)),
    "dcline": ("from_bus", "to_bus"),
}
LOADS = ("load", "motor", "asymmetric_load", "ward", "xward")
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


@dataclass(frozen=True, eq=False)
class Topology:
    """A :class:`Network`, and where the buses and branches of the pandapower network are in it.

    Its branches are those of ``elements``. Buses joined by closed switches share one node.
    """

    network: Network
    elements: Elements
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
    alive = np.concatenate([in_service(net.bus), in_service(net.trafo3w)])
    node = _nodes(net, alive)
    n_nodes = node.max() + 1

    closed = _closed_ends(net, elements, alive)
    ends, admittance = _switched(node[elements.ends], elements.admittance, closed)
    injecting = _injecting(net, len(node)) & alive
    shunt = np.zeros(n_nodes, complex)
    np.add.at(shunt, node[alive], elements.shunt[alive])

    slacks, slack_angles = _slacks(net, alive)
    references, first = _references(n_nodes, ends[:, 0], ends[:, 1], node[slacks])
    network = Network(
        from_bus=ends[:, 0].copy(),
        to_bus=ends[:, 1].copy(),
        admittance=admittance,
        shift=np.where(closed.all(axis=1), elements.shift, 0.0),
        shunt=shunt,
        references=references,
        zero_injection=np.bincount(node, injecting) == 0,
        names=tuple(str(bus + 1) for bus in range(n_nodes)),
        base_mva=float(net.sn_mva),
    )
    listed = {table for table in INJECTORS if table in net and len(net[table])}
    tells = bool(listed - {"ext_grid", "gen"})
    return Topology(
        network,
        elements,
        node,
        injecting,
        may_inject=injecting if tells else np.arange(len(node)) < len(net.bus),
        lists_loads=bool(listed & set(LOADS)),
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


def _nodes(net: Any, alive: Mask) -> Indices:
    switch = net.switch
    joining = (switch.et.to_numpy() == "b") & switch.closed.to_numpy(bool)
    joining &= ~impedance_switches(net)
    one, other = (positions(net, "switch", column, joining) for column in ("bus", "element"))
    both = alive[one] & alive[other]
    return components(len(alive), one[both], other[both])


def _closed_ends(net: Any, elements: Elements, alive: Mask) -> Mask:
    """Mark, in shape (branches, 2), the ends that touch their bus."""
    closed = alive[elements.ends] & elements.in_service[:, None]
    # As in pandapower, only a line stays energised when the bus at one end is out of service.
    closed[(elements.element_type != "line") & ~closed.all(axis=1)] = False
    opened = ~net.switch.closed.to_numpy(bool)
    if not opened.any():
        return closed
    opened &= net.switch.et.isin(list(SWITCHED)).to_numpy()
    buses = positions(net, "switch", "bus", opened)
    for switch, bus in zip(net.switch[opened].itertuples(), buses, strict=True):
        rows = np.flatnonzero(elements.element == switch.element)
        rows = rows[elements.element_type[rows] == SWITCHED[switch.et]]
        here = elements.ends[rows] == bus
        if not here.any():
            raise InputError(
                f"switch {switch.Index} is on {SWITCHED[switch.et]} {switch.element}, "
                f"which does not end at bus {switch.bus}"
            )
        closed[rows] &= ~here
    return closed


def _switched(ends: Indices, admittance: Complex, closed: Mask) -> tuple[Indices, Complex]:
    """Eliminate open ends: what is left of such a branch is a shunt at its other end."""
    result = np.where((closed[:, 0] & closed[:, 1])[:, None, None], admittance, 0)
    for near, far in ((0, 1), (1, 0)):
        hanging = closed[:, near] & ~closed[:, far]
        y = admittance[hanging]
        through = y[:, near, far] * y[:, far, near] / y[:, far, far]
        # Without charging the two terms cancel, and rounding must not leave a shunt.
        left = y[:, near, near] - through
        result[hanging, near, near] = np.where(np.abs(left) > 1e-14 * np.abs(through), left, 0)
        ends[hanging, far] = ends[hanging, near]
    dead = ~(closed[:, 0] | closed[:, 1])
    ends[dead, 1] = ends[dead, 0]
    return ends, result


def _injecting(net: Any, count: int) -> Mask:
    injecting = np.zeros(count, bool)
    for table, columns in INJECTORS.items():
        if table in net and len(net[table]):
            for column in columns:
                injecting[positions(net, table, column, in_service(net[table]))] = True
    return injecting


def _slacks(net: Any, alive: Mask) -> tuple[Indices, Vector]:
    grids = in_service(net.ext_grid)
    generators = in_service(net.gen) & net.gen.slack.to_numpy(bool)
    buses = np.concatenate(
        [positions(net, "ext_grid", "bus", grids), positions(net, "gen", "bus", generators)]
    )
    degrees = np.append(net.ext_grid.va_degree.to_numpy(float)[grids], np.zeros(generators.sum()))
    return buses[alive[buses]], np.radians(np.nan_to_num(degrees))[alive[buses]]
