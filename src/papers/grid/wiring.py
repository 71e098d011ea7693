"""What is connected to what in a pandapower network: outages, switches, loads and slacks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from papers.arrays import Indices, Mask, Vector
from papers.errors import InputError
from papers.grid.elements import Elements, impedance_switches, in_service, positions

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
class Switches:
    """The columns of ``net.switch``; ``vertex`` is the row of its bus, or -1 if there is none."""

    label: Indices
    kind: np.ndarray
    element: Indices
    vertex: Indices
    closed: Mask

    def at(self, elements: Elements, branch: int, end: int) -> Indices:
        """Return the rows of the switches at one end of a branch."""
        key = elements.element_type[branch], elements.element[branch], elements.ends[branch, end]
        return np.array(self._by_terminal.get(key, []), np.intp)

    @cached_property
    def _by_terminal(self) -> dict[tuple[str, int, int], list[int]]:
        rows: dict[tuple[str, int, int], list[int]] = {}
        places = zip(self.kind, self.element, self.vertex, strict=True)
        for row, (kind, element, vertex) in enumerate(places):
            rows.setdefault((SWITCHED.get(kind, ""), element, vertex), []).append(row)
        return rows


@dataclass(frozen=True, eq=False)
class Wiring:
    """Vertices and branches are those of :class:`Elements`."""

    alive: Mask
    """The vertices that are in service."""
    touching: Mask
    """Shape (branches, 2): the ends of a branch in service that no open switch parts from it."""
    couplers: Indices
    """Shape (couplers, 2): the vertices of each bus-bus switch without an impedance."""
    coupler_labels: Indices
    coupled: Mask
    """The couplers that are closed."""
    switches: Switches
    injecting: Mask
    listed: frozenset[str]
    """The tables of loads and sources that have rows."""
    slacks: Indices
    slack_angles: Vector
    n_buses: int
    base_mva: float


def wiring_of(net: Any, elements: Elements) -> Wiring:
    alive = np.concatenate([in_service(net.bus), in_service(net.trafo3w)])
    table = net.switch
    switches = Switches(
        table.index.to_numpy(np.intp, copy=True),
        table.et.to_numpy(copy=True),
        table.element.to_numpy(copy=True),
        net.bus.index.get_indexer(table.bus.to_numpy()) if len(table) else np.zeros(0, np.intp),
        table.closed.to_numpy(bool, copy=True),
    )
    rows, couplers = _couplers(net, switches, alive)
    return Wiring(
        alive,
        _touching(net, elements, switches),
        couplers,
        switches.label[rows],
        switches.closed[rows],
        switches,
        _injecting(net, len(alive)) & alive,
        frozenset(name for name in INJECTORS if name in net and len(net[name])),
        *_slacks(net, alive),
        len(net.bus),
        float(net.sn_mva),
    )


def _couplers(net: Any, switches: Switches, alive: Mask) -> tuple[Indices, Indices]:
    """Return the rows of the switches that can join two buses in service, and those buses."""
    joining = (switches.kind == "b") & ~impedance_switches(net)
    if not joining.any():
        return np.zeros(0, np.intp), np.zeros((0, 2), np.intp)
    for column in ("bus", "element"):  # A closed one must have both its buses.
        positions(net, "switch", column, joining & switches.closed)
    rows = np.flatnonzero(joining)
    ends = np.column_stack(
        [switches.vertex[rows], net.bus.index.get_indexer(switches.element[rows])]
    )
    sound = ((ends >= 0) & alive[ends]).all(axis=1)
    return rows[sound], ends[sound]


def _touching(net: Any, elements: Elements, switches: Switches) -> Mask:
    touching = np.repeat(elements.in_service[:, None], 2, axis=1)
    if switches.closed.all():
        return touching
    opened = ~switches.closed & net.switch.et.isin(list(SWITCHED)).to_numpy()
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
        touching[rows] &= ~here
    return touching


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
