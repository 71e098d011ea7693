"""A power network as plain arrays, in per unit and radians."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from papers.arrays import Complex, Indices, Mask, Vector
from papers.errors import InputError
from papers.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Network:
    r"""Buses with shunts, joined by two-ports.

    Buses and branches are known by position. Branch b draws the currents

    .. math:: \begin{pmatrix} I_f \\ I_t \end{pmatrix}
              = \mathrm{admittance}_b \begin{pmatrix} V_f \\ V_t \end{pmatrix},

    which covers lines, taps and phase shifts alike.
    """

    from_bus: Indices
    to_bus: Indices
    admittance: Complex
    """Shape (branches, 2, 2)."""
    shift: Vector
    """By how much each branch's to end lags its from end at no load."""
    shunt: Complex
    """The admittance from each bus to ground."""
    references: Indices
    """One bus of each island, whose angle is the island's zero."""
    zero_injection: Mask
    """The buses with no load or source."""
    names: tuple[str, ...]
    base_mva: float = 1.0

    @classmethod
    def from_impedances(
        cls,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        z: ArrayLike,
        charging: ArrayLike = 0.0,
        shunt: ArrayLike = 0.0,
    ) -> "Network":
        """Build a connected network of lines with series impedance ``z``; bus 0 is the reference.

        ``charging`` is each line's total susceptance and ``shunt`` each bus's admittance.
        """
        start, end = np.asarray(from_bus, np.intp), np.asarray(to_bus, np.intp)
        impedance = np.asarray(z, complex)
        if not (start.ndim == 1 and start.shape == end.shape == impedance.shape and len(start)):
            raise InputError("from_bus, to_bus and z must each hold one entry for every line")
        if min(start.min(), end.min()) < 0:
            raise InputError("from_bus and to_bus must be positions from 0 up")
        if not (impedance.all() and np.isfinite(impedance).all()):
            raise InputError("every impedance in z must be finite and not zero")
        n_buses = int(max(start.max(), end.max())) + 1
        admittance = np.empty((len(start), 2, 2), complex)
        admittance[:, 0, 1] = admittance[:, 1, 0] = -1 / impedance
        admittance[:, 0, 0] = admittance[:, 1, 1] = 1 / impedance + 0.5j * np.asarray(charging)
        return cls(
            start,
            end,
            admittance,
            shift=np.zeros(len(start)),
            shunt=np.zeros(n_buses, complex) + np.asarray(shunt),
            references=np.zeros(1, np.intp),
            zero_injection=np.zeros(n_buses, bool),
            names=tuple(str(bus + 1) for bus in range(n_buses)),
        )

    @property
    def n_buses(self) -> int:
        return len(self.shunt)

    @property
    def n_branches(self) -> int:
        return len(self.from_bus)

    @property
    def ends(self) -> Indices:
        """The from and to bus of each branch, shape (branches, 2)."""
        return np.column_stack([self.from_bus, self.to_bus])

    @cached_property
    def yf(self) -> sparse.csr_array:
        """The currents into the branches' from ends are ``yf @ V``."""
        return self._end_currents(0)

    @cached_property
    def yt(self) -> sparse.csr_array:
        """The currents into the branches' to ends are ``yt @ V``."""
        return self._end_currents(1)

    @cached_property
    def ybus(self) -> sparse.csr_array:
        """The currents injected at the buses are ``ybus @ V``."""
        ends, buses = self.ends, np.arange(self.n_buses)
        rows = np.concatenate([np.repeat(ends, 2, axis=1).ravel(), buses])
        columns = np.concatenate([np.tile(ends, 2).ravel(), buses])
        values = np.concatenate([self.admittance.ravel(), self.shunt])
        return sparse.csr_array((values, (rows, columns)), (self.n_buses,) * 2)

    @cached_property
    def island(self) -> Indices:
        """For each bus, the position in ``references`` of its island."""
        labels = components(self.n_buses, self.from_bus, self.to_bus)
        return np.argsort(labels[self.references])[labels]

    @cached_property
    def no_load_angles(self) -> Vector:
        """The angles that the phase shifters alone cause, with each reference at zero."""
        if not self.shift.any():
            return np.zeros(self.n_buses)
        # A walk along a tree finds the whole turns, so that 330° in parallel with -30° is no loop.
        angles = self._tree_angles()
        gap = wrapped(self.shift - angles[self.from_bus] + angles[self.to_bus])
        if np.abs(gap).max() < 1e-12:
            return angles
        # What is left drives flows round the loops: share it out as a DC power flow would.
        return angles + self._closest_angles(gap)

    def branches_between(self, one: int, other: int) -> Indices:
        forward = (self.from_bus == one) & (self.to_bus == other)
        return np.flatnonzero(forward | (self.from_bus == other) & (self.to_bus == one))

    def _end_currents(self, end: int) -> sparse.csr_array:
        rows = np.repeat(np.arange(self.n_branches), 2)
        columns = self.ends.ravel()
        shape = self.n_branches, self.n_buses
        return sparse.csr_array((self.admittance[:, end].ravel(), (rows, columns)), shape)

    def _closest_angles(self, gap: Vector) -> Vector:
        """Return the angles whose differences fit ``gap`` best, weighted by admittance."""
        n, one, other = self.n_buses, self.from_bus, self.to_bus
        weight, free = np.abs(self.admittance[:, 0, 1]), np.ones(n, bool)
        free[self.references] = False
        link, buses = -weight * (free[one] & free[other]), np.arange(n)
        diagonal = np.bincount(one, weight, n) + np.bincount(other, weight, n)
        values = np.concatenate([link, link, np.where(free, diagonal, 1)])
        places = np.concatenate([one, other, buses]), np.concatenate([other, one, buses])
        pull = np.bincount(one, weight * gap, n) - np.bincount(other, weight * gap, n)
        return spsolve(sparse.csc_array((values, places), (n, n)), pull * free)

    def _tree_angles(self) -> Vector:
        root = self.n_buses
        start = np.concatenate([self.from_bus, np.full(len(self.references), root)])
        end = np.concatenate([self.to_bus, self.references])
        graph = sparse.csr_array((np.ones(len(start)), (start, end)), (root + 1,) * 2)
        order, parents = csgraph.breadth_first_order(graph, root, directed=False)
        rise = np.zeros(root + 1)
        down, up = parents[self.to_bus] == self.from_bus, parents[self.from_bus] == self.to_bus
        rise[self.to_bus[down]] = -self.shift[down]
        rise[self.from_bus[up]] = self.shift[up]
        angles = rise.tolist()
        for bus, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
            angles[bus] += angles[parent]
        return np.array(angles[:root])


def components(count: int, one: Indices, other: Indices) -> Indices:
    """Label the connected parts of a graph, in the order of their first vertices."""
    graph = sparse.csr_array((np.ones(len(one)), (one, other)), (count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.intp)


def wrapped(angle: Vector) -> Vector:
    """Return the same angles within half a turn of zero."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))
