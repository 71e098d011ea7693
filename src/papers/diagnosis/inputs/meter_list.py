"""The distinct meters of a table, each placed on the network once, however often it is read."""

from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.inputs.lookup import Lookup
from papers.diagnosis.inputs.places import ELEMENT_TYPES, REFUSED, SIDES, Places
from papers.diagnosis.inputs.readings import Readings, without_current
from papers.diagnosis.inputs.table import ReadingsTable
from papers.files.coded import METER_IDENTITY
from papers.files.quality import BAD
from papers.grid import Kind, Meters, Place
from papers.grid.topology import Topology
from papers.lazy import cached_property

KINDS = [kind.name.lower() for kind in Kind]
# pandapower's CGMES importer calls a voltage's angle so.
SYNONYMS = {"angle": "va"}


class MeterList:
    """One entry for each row of ``columns``, whose values are not looked at."""

    def __init__(
        self, columns: ReadingsTable, topology: Topology, lookups: dict[str, Lookup]
    ) -> None:
        kind = columns.words("measurement_type", KINDS, {}, SYNONYMS)
        element_type = columns.words("element_type", ELEMENT_TYPES, REFUSED, {})
        _check_kinds(columns, kind, element_type)
        places = Places(columns, kind, topology, lookups)
        for code in np.flatnonzero(np.bincount(element_type)):
            places.resolve(ELEMENT_TYPES[code], np.flatnonzero(element_type == code))
        self.kind, self.element_type = kind, element_type

        self.unplaced: dict[str, Mask] = {
            cause: np.bincount(rows, minlength=len(kind)) > 0
            for cause, rows in places.unusable.items()
            if rows
        }
        """The meters that the model has no place for, by cause."""
        unplaced = np.any([np.zeros(len(kind), bool), *self.unplaced.values()], axis=0)
        # These still need a row of the model, from which no estimate is taken.
        meters = Meters(np.where(unplaced, Kind.P, kind), places.place, places.index)
        unit = _units(topology, meters, places.vertex)
        unit[places.opposite & ((kind == Kind.P) | (kind == Kind.Q))] *= -1
        unit[unplaced] = np.nan
        self.idle = without_current(topology, meters, places.coupler)
        """Those that an open branch keeps out, by cause. A diagnosis may yet close it."""
        self._idle = np.logical_or(*self.idle.values())

        rated = "quality" in columns.table
        self.condemned: Mask = (
            columns.cells("quality") == BAD if rated else np.zeros(len(kind), bool)
        )
        """Those that stand for the readings which the table itself calls bad."""

        clock, unread = columns.names("clock"), np.zeros(len(kind))
        shares = places.injector, places.coupler
        self.placed = Readings(meters, places.vertex, unit, unread, unread, unread, clock, *shares)
        self.columns: dict[str, Any] = {
            "name": columns.cells("name"),
            "measurement_type": np.array(KINDS, object)[kind],
            "element_type": np.array(ELEMENT_TYPES, object)[element_type],
            "element": places.element,
            "side": places.side,
            "bus": lookups["bus"].index.to_numpy()[places.vertex],
        } | ({"clock": clock} if "clock" in columns.table else {})
        """The table's own, with names resolved."""
        if rated:
            self.columns["quality"] = columns.cells("quality")

    def readings(self, entries: Indices, value: Vector, deviation: Vector) -> Readings:
        """Return readings of these meters; the numbers may have a row for each snapshot."""
        return self.placed[entries].with_numbers(*self.per_unit(entries, value, deviation))

    def per_unit(
        self, entries: Indices, value: Vector, deviation: Vector
    ) -> tuple[Vector, Vector, Vector]:
        """Return the ``y``, ``sigma`` and ``stated`` of those readings."""
        unit = self.placed.unit[entries]
        y, stated = self.unsigned(entries, value) / unit, deviation / np.abs(unit)
        left_out = np.isnan(y) | np.isinf(deviation) | self.condemned[entries]
        y[left_out], stated[left_out] = 0, np.inf
        return y, np.where(self._idle[entries], np.inf, stated), stated

    def unsigned(self, entries: Indices, value: Vector) -> Vector:
        """Drop the sign of each power factor."""
        if not self.reads_power_factors:
            return value
        return np.where(self.kind[entries] == Kind.PF, np.abs(value), value)

    @cached_property
    def reads_power_factors(self) -> bool:
        return bool((self.kind == Kind.PF).any())

    def numbers(self, entries: Indices, sizes: Indices) -> Indices:
        """Number the readings of snapshots of these ``sizes``, alike for one meter everywhere."""
        spot, spots = self.spots[entries], int(self.spots.max()) + 1
        both = spot + spots * np.repeat(np.arange(len(sizes)), sizes)
        twins = np.flatnonzero(np.bincount(both)[both] > 1)
        if len(twins):
            # Twin meters are told apart by name, or else by their order.
            twins = twins[
                np.argsort(self.columns["name"][entries[twins]].astype(str), kind="stable")
            ]
            spot[twins] += spots * pd.Series(twins).groupby(both[twins]).cumcount().to_numpy()
        return spot

    @cached_property
    def identities(self) -> Indices:
        """Number the meters by their name and by what the table says that they read."""
        told = pd.DataFrame({name: self.columns[name] for name in METER_IDENTITY}).astype(str)
        return told.groupby(METER_IDENTITY, sort=False).ngroup().to_numpy()

    @cached_property
    def spots(self) -> Indices:
        """Number the meters by what they read, and where."""
        placed, meters = self.placed, self.placed.meters
        # A reading is on an injector or on a coupler, never on both.
        within = pd.factorize(placed.injector - placed.coupler, sort=True)[0]
        parts = meters.kind, meters.place, meters.index, placed.vertex, within
        spots = np.ravel_multi_index(parts, [part.max() + 1 for part in parts])
        return pd.factorize(spots, sort=True)[0]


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
