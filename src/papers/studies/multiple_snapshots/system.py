"""The paper's test system on any network: its meters, its areas, and where errors fall."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse import csgraph

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.errors import InputError
from papers.estimators.observability import undetermined
from papers.grid import GridModel, Kind, Network, flows, injections, load_case, voltages
from papers.grid.network import wrapped
from papers.solvers.least_squares import factorize
from papers.studies.multiple_snapshots.settings import Settings

GAUSSIAN, REVERSAL = KINDS = ("Gaussian", "sign reversal")
MOST_PLACEMENTS = 10_000


@dataclass(frozen=True, eq=False)
class System:
    """The metered network, the state of its power flow, and the buses of each area."""

    name: str
    model: GridModel
    centre: Vector
    areas: tuple[Indices, ...]
    errors_per_area: int
    max_iterations: int

    @classmethod
    def of(cls, settings: Settings) -> "System":
        case = load_case(settings.network)
        net, model = case.network, _metered(case.network, settings.voltage_meters)
        links = sparse.csr_array((np.ones(net.n_branches), net.ends.T), (net.n_buses,) * 2)
        areas = _split((links + links.T).sign(), np.arange(net.n_buses), settings.areas)
        return cls(
            case.name,
            model,
            model.state(case.voltages),
            tuple(sorted(areas, key=min)),
            settings.errors_per_area,
            settings.max_iterations,
        )

    def bad_meters(self, rng: Generator, count: int, move_rate: float = 0) -> Mask:
        """Return a column for each of ``count`` snapshots, between which each error may move."""
        bad = [self._filled(rng, np.zeros(self.model.m, dtype=bool))]
        while move_rate and len(bad) < count:
            bad.append(self._filled(rng, bad[-1] & (rng.random(self.model.m) >= move_rate)))
        return np.column_stack(bad if move_rate else bad * count)

    def _filled(self, rng: Generator, staying: Mask) -> Mask:
        # The paper leaves out errors that take observability with them.
        for _ in range(MOST_PLACEMENTS):
            now = staying.copy()
            for pool in self.pools:
                wanted = self.errors_per_area - now[pool].sum()
                now[rng.choice(pool[~now[pool]], wanted, replace=False)] = True
            if (now == staying).all() or factorize(self.jacobian, (~now).astype(float)).observable:
                return now
        raise InputError(
            f"errors_per_area is {self.errors_per_area}, and in none of {MOST_PLACEMENTS:,} "
            "placements did the good meters fix the state"
        )

    def canonical(self, states: Matrix) -> Matrix:
        """Undo, in each column, the full turns and the mirror images that no power meter sees."""
        net, (magnitude, angle) = self.model.network, self.model.polar(states.T)
        magnitude *= np.sign(magnitude[:, net.references[net.island]])
        turn = wrapped(angle + np.pi * (magnitude < 0) - net.no_load_angles)
        return np.hstack([(net.no_load_angles + turn)[:, self.model.free], np.abs(magnitude)]).T

    def meters_at(self, buses: Indices) -> Indices:
        """Return the power meters that stand at these buses. A voltage meter is never bad."""
        sites = self.model.meters.buses(self.model.network)
        return np.flatnonzero(np.isin(sites, buses) & self.powers)

    @cached_property
    def powers(self) -> Mask:
        return np.isin(self.model.meters.kind, (Kind.P, Kind.Q))

    @cached_property
    def pools(self) -> list[Indices]:
        return [self.meters_at(buses) for buses in self.areas]

    @property
    def most_errors(self) -> int:
        """No more in each area can leave a good meter for every state."""
        return min(*map(len, self.pools), (self.model.m - self.model.n) // len(self.areas))

    @cached_property
    def jacobian(self) -> Any:
        return self.model.jacobian(self.centre)

    @cached_property
    def sees(self) -> Mask:
        """Which meter (row) depends on the voltage of which bus (column)."""
        # At the power flow itself, a branch that carries nothing has zeros by accident.
        generic = self.model.jacobian(self.centre + 0.01 * np.cos(np.arange(self.model.n)))
        return (sparse.csr_array(generic)[:, -self.model.network.n_buses :] != 0).toarray()

    @cached_property
    def witnesses(self) -> sparse.csr_array:
        """For each bus and each pair of neighbours, the P meters that notice a turn of its angle,
        and the Q meters that notice a change of its magnitude. A row is one such set."""
        net, kinds = self.model.network, self.model.meters.kind
        # In the decoupled model every branch pulls alike, so signs alone decide who notices.
        buses = sparse.eye_array(net.n_buses, format="csr")
        ends = buses[net.from_bus] - buses[net.to_bus]
        cut = abs(sparse.vstack([buses, abs(ends)]) @ ends.T)
        touched = cut @ abs(ends)
        notices = sparse.hstack([touched, touched, cut, cut, cut, cut], format="csr").sign()
        notices.resize(notices.shape[0], self.model.m)
        sets = sparse.vstack([notices * (kinds == kind) for kind in (Kind.P, Kind.Q)], format="csr")
        return sets[sets.sum(axis=1) > 0].astype(np.float32)

    @cached_property
    def _halves(self) -> Vector:
        return self.witnesses.sum(axis=1) / 2

    def outvoted(self, bad: Mask) -> Any:
        """Say whether the good meters are the majority of every set of witnesses.

        If not, moving those buses explains the readings about as well with no more bad meters.
        Several sets of bad meters may be given, one in each row.
        """
        return (self._halves > (self.witnesses @ bad.T.astype(np.float32)).T).all(axis=-1)


def _metered(net: Network, voltage_meters: bool) -> GridModel:
    """Meter P and Q at every bus and at both ends of every branch."""
    branches = range(net.n_branches)
    meters = injections(range(net.n_buses)) + flows(branches, "from") + flows(branches, "to")
    return GridModel(net, meters + voltages(net.references) if voltage_meters else meters)


def needs_voltage_meters(net: Network) -> bool:
    """With no path to ground no power flows at the flat start, whatever the voltages' level."""
    model = _metered(net, voltage_meters=False)
    return bool(undetermined(model.jacobian(model.flat_start()), np.ones(model.m)).any())


def _split(joined: sparse.csr_array, buses: Indices, parts: int) -> list[Indices]:
    """Cut ``buses`` into even parts with few branches between them, by spectral bisection."""
    if parts == 1:
        return [np.sort(buses)]
    # The Fiedler vector orders only what hangs together.
    count, piece = csgraph.connected_components(joined[buses][:, buses])
    order = np.concatenate([_in_a_row(joined, buses[piece == each]) for each in range(count)])
    first, rest = np.split(order, [len(buses) * (parts // 2) // parts])
    return _split(joined, first, parts // 2) + _split(joined, rest, parts - parts // 2)


def _in_a_row(joined: sparse.csr_array, buses: Indices) -> Indices:
    if len(buses) == 1:
        return buses
    laplacian = csgraph.laplacian(joined[buses][:, buses].toarray())
    fiedler = np.linalg.eigh(laplacian)[1][:, 1].round(9)
    return buses[np.argsort(-fiedler * np.sign(fiedler[fiedler != 0][0]), kind="stable")]
