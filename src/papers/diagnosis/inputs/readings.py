"""Readings as meters on the network, in per unit."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from papers.arrays import Indices, Mask, Vector
from papers.errors import counted
from papers.grid import Kind, Meters, Place
from papers.grid.topology import Topology


@dataclass(frozen=True, eq=False)
class Readings:
    """Checked readings. Those that cannot be used have an infinite ``sigma``.

    For snapshots on common meters, ``y``, ``sigma`` and ``stated`` have a row for each.
    """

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
        switched_out, undefined = without_current(topology, meters, self.coupler).values()
        sigma = np.where(undefined, np.inf, np.where(switched_out, self.sigma, self.stated))
        return replace(self, meters=meters, sigma=sigma)

    def at(self, snapshots: Any) -> "Readings":
        """Return one or some of the snapshots on common meters."""
        return self.with_numbers(self.y[snapshots], self.sigma[snapshots], self.stated[snapshots])

    def with_numbers(self, y: Vector, sigma: Vector, stated: Vector) -> "Readings":
        return replace(self, y=y, sigma=sigma, stated=stated)

    def __getitem__(self, rows: Indices) -> "Readings":
        return Readings(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, more: "Readings") -> "Readings":
        arrays = (np.append(getattr(self, f.name), getattr(more, f.name)) for f in fields(self)[1:])
        return Readings(self.meters + more.meters, *arrays)


def left_out_warning(labels: Sequence[Hashable], cause: str, count: int | None = None) -> list[str]:
    """Return the warning, if any, that these rows are left out."""
    if not len(labels):
        return []
    return [f"{counted('row', 'rows', labels, count)} left out: {cause}"]


def without_current(topology: Topology, meters: Meters, coupler: Indices) -> dict[str, Mask]:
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
