"""From a table in the form of ``net.measurement`` to meters on the network, in per unit."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.places import ELEMENT_TYPES, REFUSED, SIDES, Places
from papers.diagnosis.inputs.table import ReadingsTable
from papers.errors import counted
from papers.grid import Kind, Meters, Place
from papers.grid.topology import Topology

KINDS = [kind.name.lower() for kind in Kind]
# pandapower's CGMES importer calls a voltage's angle so.
SYNONYMS = {"angle": "va"}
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
    injector: Indices
    """The one load or source at its bus that a power is read on, or -1."""
    coupler: Indices
    """The coupler by which a power leaves its bus, or -1."""

    @property
    def injections(self) -> Mask:
        """Mark the powers that are injected at a bus, by all that is there or by a part."""
        at_bus = (self.meters.place == Place.BUS) & (self.coupler < 0)
        return at_bus & (self.meters.kind >= Kind.P)

    def links(self, topology: Topology) -> Indices:
        """Return the branch or coupler that each reading is on, as in ``topology.links``, or -1."""
        coupler = np.where(self.coupler < 0, -1, topology.network.n_branches + self.coupler)
        return np.where(self.meters.place == Place.BUS, coupler, self.meters.index)

    def on_injectors(self, kind: Kind, vertices: int) -> tuple[Indices, Vector, Vector]:
        """Return the metered injectors, and by vertex what they inject, with its variance."""
        rows = np.flatnonzero(
            (self.injector >= 0) & (self.meters.kind == kind) & (self.sigma < np.inf)
        )
        read, first = np.unique(self.injector[rows], return_index=True)
        rows = rows[first]
        sums = np.zeros((vertices, 2))
        np.add.at(sums, self.vertex[rows], np.column_stack([self.y[rows], self.sigma[rows] ** 2]))
        return read, sums[:, 0], sums[:, 1]

    def on(self, topology: Topology) -> "Readings":
        """Return these readings on the same network with other switches closed.

        A flow meter that was in use stays so when its branch opens, and should then read zero.
        """
        meters = self.meters
        index = np.where(meters.place == Place.BUS, topology.node[self.vertex], meters.index)
        meters = replace(meters, index=index)
        switched_out, undefined = _without_current(topology, meters, self.coupler).values()
        sigma = np.where(undefined, np.inf, np.where(switched_out, self.sigma, self.stated))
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
    kind = columns.words("measurement_type", KINDS, {}, SYNONYMS)
    element_type = columns.words("element_type", ELEMENT_TYPES, REFUSED, {})
    _check_kinds(columns, kind, element_type)
    value, deviation = _values(columns)
    value, notes = _unsigned_power_factors(columns, kind == Kind.PF, value, deviation)

    places = Places(columns, kind, topology, lookups)
    for code in np.flatnonzero(np.bincount(element_type)):
        places.resolve(ELEMENT_TYPES[code], np.flatnonzero(element_type == code))
    unplaced = np.zeros(len(table), bool)
    for cause, rows in places.unusable.items():
        notes += left_out_warning(table.index[rows], cause)
        unplaced[rows] = True
    # These still need a row of the model, from which no estimate is taken.
    meters = Meters(np.where(unplaced, Kind.P, kind), places.place, places.index)
    vertex = places.vertex
    unit = _units(topology, meters, vertex)
    unit[places.opposite & ((kind == Kind.P) | (kind == Kind.Q))] *= -1
    unit[unplaced] = np.nan
    columns.refuse(
        np.abs(value / unit) > LARGEST_VALUE, "value", lambda i: f"{value[i]} is out of range"
    )
    empty, infinite = np.isnan(value), np.isinf(deviation)
    notes += left_out_warning(table.index[empty], "the value is empty")
    notes += left_out_warning(table.index[infinite & ~empty], "std_dev is infinite")
    left_out = empty | infinite | unplaced
    y = np.where(left_out, 0, value / unit)
    stated = np.where(left_out, np.inf, deviation / np.abs(unit))
    idle = np.logical_or(*_without_current(topology, meters, places.coupler).values())
    sigma = np.where(idle, np.inf, stated)
    resolved = {
        "name": columns.cells("name"),
        "measurement_type": np.array(KINDS, object)[kind],
        "element_type": np.array(ELEMENT_TYPES, object)[element_type],
        "element": places.element,
        "side": places.side,
        "bus": lookups["bus"].index.to_numpy()[vertex],
        "value": value,
        "std_dev": deviation,
    }
    clock = columns.names("clock")
    resolved |= {"clock": clock} if "clock" in table else {}
    shares = places.injector, places.coupler
    return Readings(meters, vertex, unit, y, sigma, stated, clock, *shares), resolved, notes


def idle_warnings(
    topology: Topology, readings: Readings, labels: pd.Index, used: Mask
) -> list[str]:
    """Warn of the readings that an open branch keeps out, unless they were ``used`` after all."""
    idle = (readings.sigma > readings.stated) & ~used
    if not idle.any():
        return []
    notes = []
    for cause, mask in _without_current(topology, readings.meters, readings.coupler).items():
        notes += left_out_warning(labels[mask & idle], cause)
        idle &= ~mask
    return notes


def _check_kinds(columns: ReadingsTable, kind: Indices, element_type: Indices) -> None:
    on_bus, on_branch = element_type == 0, (element_type > 0) & (element_type < len(SIDES))
    columns.refuse(
        on_bus & (kind >= Kind.I),
        "measurement_type",
        lambda i: f"a current ({KINDS[kind[i]]}) belongs on a line or transformer, not on a bus",
    )
    columns.refuse(
        on_branch & (kind <= Kind.VA),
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


def _without_current(topology: Topology, meters: Meters, coupler: Indices) -> dict[str, Mask]:
    on_branch = np.flatnonzero(meters.place != Place.BUS)
    branch, end = meters.index[on_branch], meters.place[on_branch] - Place.FROM
    switched_out, no_current = np.zeros((2, len(meters)), bool)
    switched_out[on_branch] = ~topology.connected[branch]
    phased = meters.kind[on_branch] >= Kind.IA
    no_current[on_branch[phased]] = ~topology.network.admittance[branch[phased], end[phased]].any(
        axis=1
    )
    wiring = topology.wiring
    for row in np.flatnonzero(coupler >= 0):
        switched_out[row] = not wiring.coupled[coupler[row]]
        # Only a correction of the network can bypass a coupler whose reading is in use.
        bypassed = wiring.sides.of(coupler[row], wiring.couplers[coupler[row], 0]) is None
        no_current[row] = bypassed and not switched_out[row]
    return {
        "the branch is out of service or switched off": switched_out,
        "an open end has no current, and so no angle": no_current,
    }
