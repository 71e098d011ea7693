"""What is connected to what in a pandapower network: outages, switches, loads and slacks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from papers.arrays import Indices, Mask, Vector
from papers.errors import InputError
from papers.files.element_tables import SWITCHED
from papers.grid.elements import Elements, in_service, positions
from papers.grid.injectors import Injectors, injectors_of
from papers.grid.options import model_options
from papers.grid.sides import CouplerSides
from papers.lazy import cached_property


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
    injectors: Injectors
    slacks: Indices
    slack_angles: Vector
    n_buses: int
    base_mva: float
    drops_hanging: bool
    """Whether a branch with one open switch counts as open at both ends."""

    @cached_property
    def injecting(self) -> Mask:
        return (self.injectors.count(len(self.alive)) > 0) & self.alive

    @property
    def lists_all(self) -> bool:
        """A network with nothing but generators and slacks leaves its loads unlisted."""
        return bool(set(self.injectors.blocks) - {"ext_grid", "gen"})

    @cached_property
    def sides(self) -> CouplerSides:
        return CouplerSides(self.couplers, self.coupled)

    def leaves_nothing(self, injectors: Indices) -> Mask:
        """Mark the vertices whose whole injection is that of some of these distinct injectors."""
        count = len(self.alive)
        covered = np.bincount(self.injectors.vertex[injectors], minlength=count)
        return (covered > 0) & (covered == self.injectors.count(count)) & self.lists_all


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
    rows, couplers = _couplers(net, elements, switches, alive)
    return Wiring(
        alive,
        _touching(net, elements, switches),
        couplers,
        switches.label[rows],
        switches.closed[rows],
        switches,
        injectors_of(net),
        *_slacks(net, alive),
        len(net.bus),
        float(net.sn_mva),
        bool(model_options(net)["neglect_open_switch_branches"]),
    )


def _couplers(
    net: Any, elements: Elements, switches: Switches, alive: Mask
) -> tuple[Indices, Indices]:
    """Return the rows of the switches that can join two buses in service, and those buses."""
    joining = switches.kind == "b"
    if not joining.any():
        return np.zeros(0, np.intp), np.zeros((0, 2), np.intp)
    joining &= ~np.isin(switches.label, elements.element[elements.element_type == "switch"])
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


def _slacks(net: Any, alive: Mask) -> tuple[Indices, Vector]:
    grids = in_service(net.ext_grid)
    generators = in_service(net.gen) & net.gen.slack.to_numpy(bool)
    buses = np.concatenate(
        [positions(net, "ext_grid", "bus", grids), positions(net, "gen", "bus", generators)]
    )
    degrees = np.append(net.ext_grid.va_degree.to_numpy(float)[grids], np.zeros(generators.sum()))
    return buses[alive[buses]], np.radians(np.nan_to_num(degrees))[alive[buses]]
