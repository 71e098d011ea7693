"""From a table in the form of ``net.measurement`` to meters on the network, in per unit."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.table import ReadingsTable, is_blank
from papers.errors import InputError, counted, listed
from papers.grid import Kind, Meters, Place
from papers.grid.topology import Topology
from papers.grid.wiring import INJECTORS

KINDS = [kind.name.lower() for kind in Kind]
SIDES = {
    "bus": ("",),
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}
REFUSED = {
    name: f"a reading on a {name} cannot be used; give the total of its bus as a bus reading"
    for name in INJECTORS
} | {
    "shunt": "a reading on a shunt cannot be used, because shunts are part of the network model",
    "switch": "a reading on a switch cannot be used; give it on the line or transformer behind it",
}
# In per unit. Its square must still be a number after weighting.
LARGEST_VALUE = 1e50
# Above 1 a meter is faulty, which is for the estimator to find; above this it reads percent.
LARGEST_POWER_FACTOR = 2


@dataclass(frozen=True, eq=False)
class Readings:
    """Checked readings. Those that cannot be used have an infinite ``sigma``."""

    meters: Meters
    vertex: Indices
    """The row of ``net.bus`` at which each meter sits."""
    unit: Vector
    """What one per unit is in the reading's own unit and sign."""
    y: Vector
    sigma: Vector
    stated: Vector
    """The same, but finite also where only the state of a switch keeps a reading out."""
    clock: np.ndarray
    """The name of the clock that stamps each reading, or None."""

    def on(self, topology: Topology) -> "Readings":
        """Return these readings on the same network with other switches closed.

        A flow meter that was in use stays so when its branch opens, and should then read zero.
        """
        meters = self.meters
        index = np.where(meters.place == Place.BUS, topology.node[self.vertex], meters.index)
        meters = replace(meters, index=index)
        switched_out, no_angle = _without_current(topology, meters).values()
        sigma = np.where(no_angle, np.inf, np.where(switched_out, self.sigma, self.stated))
        return replace(self, meters=meters, sigma=sigma)

    def __getitem__(self, rows: Indices) -> "Readings":
        return Readings(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, more: "Readings") -> "Readings":
        arrays = (np.append(getattr(self, f.name), getattr(more, f.name)) for f in fields(self)[1:])
        return Readings(self.meters + more.meters, *arrays)


def left_out_warning(labels: pd.Index, cause: str) -> list[str]:
    """Return the warning, if any, that these rows are left out."""
    if not len(labels):
        return []
    return [f"{counted('row', 'rows', labels)} left out: {cause}"]


def checked_readings(
    columns: ReadingsTable, topology: Topology, lookups: dict[str, Lookup]
) -> tuple[Readings, dict[str, Any], list[str]]:
    """Return the readings, their columns with names resolved, and the warnings.

    :func:`idle_warnings` has those about open branches, since a diagnosis may yet close them.
    """
    table = columns.table
    kind = columns.words("measurement_type", KINDS, {})
    element_type = columns.words("element_type", list(SIDES), REFUSED)
    _check_kinds(columns, kind, element_type == 0)
    value, deviation = _values(columns)
    value, notes = _unsigned_power_factors(columns, kind == Kind.PF, value, deviation)

    place, index, vertex, element = np.zeros((4, len(table)), np.intp)
    side = np.full(len(table), "", object)
    for code, name in enumerate(SIDES):
        rows = np.flatnonzero(element_type == code)
        if not len(rows):
            continue
        found = _elements(columns, rows, lookups[name])
        element[rows] = lookups[name].index[found]
        if name == "bus":
            vertex[rows], index[rows] = found, topology.node[found]
            continue
        branches, ends = _terminals(topology, name, found)
        buses = topology.elements.ends[branches, ends]
        chosen = _sides(columns, rows, name, buses, lookups["bus"])
        each = np.arange(len(rows)), chosen
        index[rows], place[rows], vertex[rows] = (
            branches[each],
            Place.FROM + ends[each],
            buses[each],
        )
        side[rows] = np.array(SIDES[name], object)[chosen]

    meters = Meters(kind, place, index)
    unit = _units(topology, meters, vertex)
    columns.refuse(
        np.abs(value / unit) > LARGEST_VALUE, "value", lambda i: f"{value[i]} is out of range"
    )
    empty, infinite = np.isnan(value), np.isinf(deviation)
    notes += left_out_warning(table.index[empty], "the value is empty")
    notes += left_out_warning(table.index[infinite & ~empty], "std_dev is infinite")
    y = np.where(empty | infinite, 0, value / unit)
    stated = np.where(empty | infinite, np.inf, deviation / np.abs(unit))
    sigma = np.where(np.logical_or(*_without_current(topology, meters).values()), np.inf, stated)
    resolved = {
        "name": columns.cells("name"),
        "measurement_type": np.array(KINDS, object)[kind],
        "element_type": np.array(list(SIDES), object)[element_type],
        "element": element,
        "side": side,
        "bus": lookups["bus"].index.to_numpy()[vertex],
        "value": value,
        "std_dev": deviation,
    }
    clock = columns.names("clock")
    resolved |= {"clock": clock} if "clock" in table else {}
    return Readings(meters, vertex, unit, y, sigma, stated, clock), resolved, notes


def idle_warnings(
    topology: Topology, readings: Readings, labels: pd.Index, used: Mask
) -> list[str]:
    """Warn of the readings that an open branch keeps out, unless they were ``used`` after all."""
    notes, idle = [], (readings.sigma > readings.stated) & ~used
    for cause, mask in _without_current(topology, readings.meters).items() if idle.any() else ():
        notes += left_out_warning(labels[mask & idle], cause)
        idle &= ~mask
    return notes


def _check_kinds(columns: ReadingsTable, kind: Indices, on_bus: Mask) -> None:
    columns.refuse(
        on_bus & (kind >= Kind.I),
        "measurement_type",
        lambda i: f"a current ({KINDS[kind[i]]}) belongs on a line or transformer, not on a bus",
    )
    columns.refuse(
        ~on_bus & (kind <= Kind.VA),
        "measurement_type",
        lambda i: f"a voltage ({KINDS[kind[i]]}) belongs on a bus, not on a branch",
    )


def _values(columns: ReadingsTable) -> tuple[Vector, Vector]:
    value, deviation = columns.numbers("value"), columns.numbers("std_dev")
    columns.refuse(deviation < 0, "std_dev", lambda i: f"{deviation[i]} is negative")
    columns.refuse(
        np.isnan(deviation) & ~np.isnan(value),
        "std_dev",
        lambda _: "it is empty; give the meter's standard deviation, or 0 for an exact value",
    )
    return value, deviation


def _unsigned_power_factors(
    columns: ReadingsTable, factors: Mask, value: Vector, deviation: Vector
) -> tuple[Vector, list[str]]:
    columns.refuse(
        factors & (np.abs(value) > LARGEST_POWER_FACTOR + 5 * deviation) & (deviation < np.inf),
        "value",
        lambda i: f"a power factor is at most 1, not {value[i]}; give it as a ratio",
    )
    signed = factors & (value < 0)
    rows = counted("row", "rows", columns.table.index[signed])
    note = (
        f"the sign of the power factor is not used in {rows}, "
        "since meters mean different things by it: give the current's angle as phi"
    )
    return np.where(signed, -value, value), [note] * bool(signed.any())


def _elements(columns: ReadingsTable, rows: Indices, lookup: Lookup) -> Indices:
    found = lookup.positions(columns.cells("element")[rows])
    return columns.translated("element", rows, lookup.position) if found is None else found


def _terminals(topology: Topology, name: str, found: Indices) -> tuple[Indices, Indices]:
    """Return the two-port and its end for each side of these elements, in shape (rows, sides)."""
    block = np.flatnonzero(topology.elements.element_type == name)
    if name == "trafo3w":
        return block.reshape(3, -1).T[found], np.tile([0, 1, 1], (len(found), 1))
    return np.tile(block[found, None], 2), np.tile([0, 1], (len(found), 1))


def _sides(
    columns: ReadingsTable, rows: Indices, name: str, buses: Indices, lookup: Lookup
) -> Indices:
    """Return which of its element's sides each row names, by a word or by a bus."""
    words = SIDES[name]
    choices = f"a {name} takes {', '.join(words)} or one of its buses"

    def meaning(cell: Any) -> int:
        if is_blank(cell):
            raise InputError(f"it is empty, but {choices}")
        if (word := str(cell).strip().lower()) in words:
            return -1 - words.index(word)
        try:
            return lookup.position(cell)
        except InputError as error:
            raise InputError(f"{choices}, and {error}") from None

    given = columns.translated("side", rows, meaning)
    matches = buses == given[:, None]
    elsewhere = (given >= 0) & ~matches.any(axis=1)
    if elsewhere.any():
        k = elsewhere.argmax()
        cause = f"bus {lookup.index[given[k]]} is no end of this {name}"
        raise columns.error(rows[k], "side", f"{cause} (buses {listed(lookup.index[buses[k]])})")
    return np.where(given < 0, -1 - given, matches.argmax(axis=1))


def _units(topology: Topology, meters: Meters, vertex: Indices) -> Vector:
    power, kind = topology.network.base_mva, meters.kind
    return np.select(
        [
            (kind == Kind.V) | (kind == Kind.PF),
            (kind == Kind.VA) | (kind == Kind.IA) | (kind == Kind.PHI),
            kind == Kind.I,
        ],
        [1.0, 180 / np.pi, power / (np.sqrt(3) * topology.elements.base_kv[vertex])],
        # At a bus pandapower counts consumption as positive.
        np.where(meters.place == Place.BUS, -power, power),
    )


def _without_current(topology: Topology, meters: Meters) -> dict[str, Mask]:
    on_branch = np.flatnonzero(meters.place != Place.BUS)
    branch, end = meters.index[on_branch], meters.place[on_branch] - Place.FROM
    switched_out, no_current = np.zeros((2, len(meters)), bool)
    switched_out[on_branch] = ~topology.connected[branch]
    phased = meters.kind[on_branch] >= Kind.IA
    no_current[on_branch[phased]] = ~topology.network.admittance[branch[phased], end[phased]].any(
        axis=1
    )
    return {
        "the branch is out of service or switched off": switched_out,
        "an open end has no current, and so no angle": no_current,
    }
