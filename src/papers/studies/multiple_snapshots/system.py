"""The paper's test system: its meters, its areas and its two kinds of gross error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.sparse import csgraph

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.grid import GridModel, Kind, Network, flows, injections, load_case
from papers.solvers.least_squares import factorize
from papers.studies.multiple_snapshots.settings import Settings

GAUSSIAN, REVERSAL = KINDS = ("Gaussian", "sign reversal")


@dataclass(frozen=True)
class Draw:
    """States (n x L), and their readings (m x L) before and after the gross errors."""

    states: Matrix
    honest: Matrix
    y: Matrix
    bad: Mask


@dataclass(frozen=True)
class System:
    """The metered network; ``areas`` lists the buses of each area."""

    settings: Settings
    model: GridModel
    centre: Vector
    areas: tuple[Indices, ...]

    def draw(self, rng: Generator, kind: str, count: int, move_rate: float = 0) -> Draw:
        """Return ``count`` snapshots, between which each error moves with chance ``move_rate``."""
        model, settings = self.model, self.settings
        placing, *streams = rng.spawn(count + 1)
        bad = self._locations(placing, count, move_rate)
        # A stream for each snapshot: the first few are the same however many follow.
        shifts, noise, errors = (
            np.column_stack([stream.normal(size=size) for stream in streams])
            for size in (model.n, model.m, model.m)
        )
        states = self.centre[:, None] + settings.state_spread * shifts
        honest = np.column_stack([model.h(x) for x in states.T]) + settings.sigma * noise
        spoilt = honest + settings.error_size * errors if kind == GAUSSIAN else -honest
        return Draw(states, honest, np.where(bad, spoilt, honest), bad)

    def squared_error(self, estimate: Vector, state: Vector) -> float:
        """Return the squared distance, taking a full turn or a mirror image for the same state."""
        voltages = self.model.voltages(estimate)
        voltages = voltages * np.sign(voltages[self.model.network.references[0]].real)
        return float(np.sum((self.model.state(voltages) - state) ** 2))

    @cached_property
    def pools(self) -> list[Indices]:
        """The meters that stand in each area."""
        sites = self.model.meters.buses(self.model.network)
        return [np.flatnonzero(np.isin(sites, buses)) for buses in self.areas]

    @cached_property
    def sees(self) -> Mask:
        """Which meter (row) depends on the voltage of which bus (column)."""
        # At the power flow itself, a branch that carries nothing has zeros by accident.
        generic = self.centre + 0.01 * np.cos(np.arange(self.model.n))
        return self.model.jacobian(generic)[:, -self.model.network.n_buses :] != 0

    @cached_property
    def witnesses(self) -> Mask:
        """For each bus and each pair of neighbours, the P meters that notice a turn of its angle,
        and the Q meters that notice a change of its magnitude. A row is one such set."""
        net, kinds = self.model.network, self.model.meters.kind
        # In the decoupled model every branch pulls alike, so signs alone decide who notices.
        ends = np.zeros((net.n_branches, net.n_buses))
        ends[np.arange(net.n_branches), net.from_bus] = 1
        ends[np.arange(net.n_branches), net.to_bus] = -1
        cut = np.abs(ends @ np.vstack([np.eye(net.n_buses), np.abs(ends)]).T).T > 0
        touched = cut @ np.abs(ends) > 0
        notices = np.hstack([touched, touched, cut, cut, cut, cut])
        return np.unique(np.vstack([notices & (kinds == k) for k in (Kind.P, Kind.Q)]), axis=0)

    def outvoted(self, bad: Mask) -> Any:
        """Say whether the good meters are the majority of every set of witnesses.

        If not, moving those buses explains the readings about as well with no more bad meters.
        Several sets of bad meters may be given, one in each row.
        """
        votes = bad.astype(np.float32) @ self.witnesses.T.astype(np.float32)
        return (2 * votes < self.witnesses.sum(axis=1)).all(axis=-1)

    def _locations(self, rng: Generator, count: int, move_rate: float) -> Mask:
        jacobian = self.model.jacobian(self.centre)
        bad = np.zeros((self.model.m, count), dtype=bool)
        staying = np.zeros(self.model.m, dtype=bool)
        for t in range(count):
            # The paper leaves out errors that take observability with them.
            while True:
                now = staying.copy()
                for pool in self.pools:
                    wanted = self.settings.errors_per_area - now[pool].sum()
                    now[rng.choice(pool[~now[pool]], wanted, replace=False)] = True
                if (now == staying).all() or factorize(jacobian, 1.0 - now).observable:
                    break
            bad[:, t] = now
            staying = now & (rng.random(len(now)) >= move_rate)
        return bad


def system(settings: Settings) -> System:
    """Meter P and Q at every bus and at both ends of every branch, and no voltage."""
    case = load_case(settings.network)
    net, branches = case.network, range(case.network.n_branches)
    meters = injections(range(net.n_buses)) + flows(branches, "from") + flows(branches, "to")
    model = GridModel(net, meters, sparse=False)
    areas = _split(net, np.arange(net.n_buses), settings.areas)
    return System(settings, model, model.state(case.voltages), tuple(sorted(areas, key=min)))


def _split(net: Network, buses: Indices, parts: int) -> list[Indices]:
    """Cut ``buses`` into even parts with few branches between them, by spectral bisection."""
    if parts == 1:
        return [np.sort(buses)]
    joined = np.zeros((net.n_buses, net.n_buses))
    joined[net.from_bus, net.to_bus] = joined[net.to_bus, net.from_bus] = 1
    fiedler = np.linalg.eigh(csgraph.laplacian(joined[np.ix_(buses, buses)]))[1][:, 1].round(9)
    fiedler *= np.sign(fiedler[np.flatnonzero(fiedler)[0]])
    first, rest = np.split(
        buses[np.argsort(-fiedler, kind="stable")], [len(buses) * (parts // 2) // parts]
    )
    return _split(net, first, parts // 2) + _split(net, rest, parts - parts // 2)
