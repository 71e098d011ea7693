"""Where on the model each reading sits, whichever element of the network it names."""

from typing import Any

import numpy as np

from papers.arrays import Indices, Mask
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.table import ReadingsTable, is_blank
from papers.errors import InputError, listed
from papers.files.element_tables import BRANCH_SIDES, SWITCHED
from papers.grid import Kind, Place
from papers.grid.injectors import INJECTORS
from papers.grid.topology import Topology

SIDES = {"bus": ("",), **BRANCH_SIDES}
ELEMENT_TYPES = [*SIDES, "switch", *INJECTORS]
REFUSED = {
    "shunt": "a reading on a shunt cannot be used, because shunts are part of the network model",
}
_ENDS = ("from", "to")


class Places:
    """One entry for each row of the table."""

    def __init__(
        self, columns: ReadingsTable, kind: Indices, topology: Topology, lookups: dict[str, Lookup]
    ) -> None:
        self._columns, self._kind, self._topology, self._lookups = columns, kind, topology, lookups
        count = len(kind)
        self.place, self.index, self.vertex, self.element = np.zeros((4, count), np.intp)
        # The load or source, and the coupler, that a power at a bus is read on; else -1.
        self.injector, self.coupler = np.full((2, count), -1)
        # Whether a power has the opposite sign of a reading on its bus or branch.
        self.opposite = np.zeros(count, bool)
        self.side = np.full(count, "", object)
        # The rows that the model has no place for, by cause.
        self.unusable: dict[str, list[int]] = {}

    def resolve(self, name: str, rows: Indices) -> None:
        """Place these rows, which all name an element of the table ``name``."""
        found = self._lookups[name].positions(self._columns.cells("element")[rows])
        if found is None:
            found = self._columns.translated("element", rows, self._lookups[name].position)
        self.element[rows] = self._lookups[name].index[found]
        if name == "bus":
            self._at_bus(rows, found)
        elif name == "switch":
            self._on_switches(rows, found)
        elif name in INJECTORS:
            self._on_injectors(name, rows, found)
        else:
            branches, ends = _terminals(self._topology, name, found)
            buses = self._topology.elements.ends[branches, ends]
            each = np.arange(len(rows)), self._sides(rows, name, SIDES[name], buses)
            self._at_terminal(rows, branches[each], ends[each])

    def _at_bus(self, rows: Any, vertex: Any) -> None:
        self.vertex[rows], self.index[rows] = vertex, self._topology.node[vertex]

    def _at_terminal(self, rows: Any, branch: Any, end: Any) -> None:
        self.index[rows], self.place[rows] = branch, Place.FROM + end
        self.vertex[rows] = self._topology.elements.ends[branch, end]

    def _leave_out(self, rows: Any, cause: str) -> None:
        self.unusable.setdefault(cause, []).extend(np.ravel(rows).tolist())

    def _refuse(self, rows: Indices, wrong: Mask, cause: str) -> None:
        if wrong.any():
            raise self._columns.error(rows[wrong.argmax()], "element", cause)

    def _on_injectors(self, name: str, rows: Indices, found: Indices) -> None:
        injectors, kind = self._topology.wiring.injectors, self._kind[rows]
        entries = injectors.blocks[name][found]
        buses = injectors.vertex[entries]
        self._refuse(rows, buses.min(axis=1) < 0, f"the bus of this {name} is not in the network")
        end = self._sides(rows, name, _ENDS, buses) if name == "dcline" else 0
        entry = entries[np.arange(len(rows)), end]
        self._at_bus(rows, injectors.vertex[entry])
        power = (kind == Kind.P) | (kind == Kind.Q)
        self.injector[rows[power]] = entry[power]
        self.opposite[rows] = injectors.source[entry]
        for unusable, cause in (
            (kind >= Kind.I, "a load or source is modelled by its power, not by its current"),
            (power & ~injectors.running[entry], "the load or source is out of service"),
            (power & injectors.has_shunt[entry], "a part of the ward is a shunt of the network"),
        ):
            self._leave_out(rows[unusable], cause)

    def _on_switches(self, rows: Indices, found: Indices) -> None:
        """The from side of a switch is its ``bus``, as in ``res_switch``."""
        switches = self._topology.wiring.switches
        far = self._lookups["bus"].index.get_indexer(switches.element[found])
        between_buses = switches.kind[found] == "b"
        buses = np.column_stack([switches.vertex[found], np.where(between_buses, far, -1)])
        astray = (buses[:, 0] < 0) | between_buses & (far < 0)
        self._refuse(rows, astray, "a bus of this switch is not in the network")
        ends = self._sides(rows, "switch", _ENDS, buses, if_empty=0)
        self._at_bus(rows, buses[np.arange(len(rows)), ends * between_buses])
        flows = self._kind[rows] >= Kind.P
        for row, switch, end in zip(rows[flows], found[flows], ends[flows], strict=True):
            link = self._topology.link_of_switch.get(switch)
            if link is None and switches.kind[switch] in SWITCHED:
                cause = f"this switch is at no end of its {SWITCHED[switches.kind[switch]]}"
                raise self._columns.error(row, "element", cause)
            if link is None:
                self._leave_out(row, "a bus of the switch is out of service")
            elif link[0] >= self._topology.network.n_branches:
                self._on_coupler(row, link[0] - self._topology.network.n_branches, end)
            elif switches.kind[switch] == "b":
                self._at_terminal(row, link[0], end)
            else:
                self._in_series(row, *link, opposite=bool(end))

    def _in_series(self, row: int, branch: int, end: int, opposite: bool) -> None:
        if opposite and self._kind[row] in (Kind.IA, Kind.PHI):
            self._leave_out(row, "the current's angle must be that towards the branch")
        else:
            self._at_terminal(row, branch, end)
            self.opposite[row] = opposite

    def _on_coupler(self, row: int, coupler: int, end: int) -> None:
        topology, wiring = self._topology, self._topology.wiring
        closed, vertices = wiring.coupled[coupler], wiring.couplers[coupler].tolist()
        sides = [wiring.sides.of(coupler, vertex) or [] for vertex in vertices]
        if closed and not sides[0]:
            self._leave_out(row, "other closed switches bypass this one, so its share is unknown")
            return
        for behind in (1 - end, end) if closed else ():
            terminals = topology.terminals_at(sides[behind])
            idle = not (
                topology.may_inject[sides[behind]].any()
                or topology.elements.shunt[sides[behind]].any()
            )
            if idle and len(terminals) == 1:
                self._in_series(row, *terminals[0], opposite=behind == end)
                return
        if self._kind[row] >= Kind.I:
            self._leave_out(row, "a switch's current is used only if one branch alone carries it")
        # The model has what leaves the side with the fewer branches, as an injection.
        near = min((end, 1 - end), key=lambda k: len(topology.terminals_at(sides[k])))
        self._at_bus(row, vertices[near])
        self.coupler[row], self.opposite[row] = coupler, near == end

    def _sides(
        self,
        rows: Indices,
        name: str,
        words: tuple[str, ...],
        buses: Indices,
        if_empty: int | None = None,
    ) -> Indices:
        """Return which of its element's sides each row names, by a word or by a bus."""
        lookup = self._lookups["bus"]
        choices = f"a {name} takes {listed(words)} or one of its buses"

        def meaning(cell: Any) -> int:
            if is_blank(cell):
                if if_empty is None:
                    raise InputError(f"it is empty, but {choices}")
                return -1 - if_empty
            if (word := str(cell).strip().lower()) in words:
                return -1 - words.index(word)
            try:
                return lookup.position(cell)
            except InputError as error:
                raise InputError(f"{choices}, and {error}") from None

        given = self._columns.translated("side", rows, meaning)
        matches = buses == given[:, None]
        elsewhere = (given >= 0) & ~matches.any(axis=1)
        if elsewhere.any():
            k = elsewhere.argmax()
            cause = f"bus {lookup.index[given[k]]} is no end of this {name}"
            own = listed(lookup.index[buses[k][buses[k] >= 0]])
            raise self._columns.error(rows[k], "side", f"{cause} (buses {own})")
        chosen = np.where(given < 0, -1 - given, matches.argmax(axis=1))
        self.side[rows] = np.array(words, object)[chosen]
        return chosen


def _terminals(topology: Topology, name: str, found: Indices) -> tuple[Indices, Indices]:
    """Return the two-port and its end for each side of these elements, in shape (rows, sides)."""
    block = np.flatnonzero(topology.elements.element_type == name)
    if name == "trafo3w":
        return block.reshape(3, -1).T[found], np.tile([0, 1, 1], (len(found), 1))
    return np.tile(block[found, None], 2), np.tile([0, 1], (len(found), 1))
