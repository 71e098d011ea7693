"""Pose the estimation problem of one snapshot: islands, references, constraints, first guess."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.columns import some
from papers.diagnosis.joined import Shares, shares_of
from papers.diagnosis.readings import Readings, left_out
from papers.diagnosis.start import first_guess
from papers.errors import UnobservableError
from papers.estimators.model import Model
from papers.estimators.removal import undetermined
from papers.grid import GridModel, Kind, Meters, Place, angles, injections, voltages
from papers.grid.shares import SharedInjections
from papers.grid.topology import Topology
from papers.solvers.least_squares import has_noise

# A voltage reading above this, in per unit, shows that an island without a slack is energised.
ENERGISED = 0.5
# Powers more precise than this share of the typical one would swamp the gain matrix.
STIFF = 1e-4
# A reading this many times vaguer than the typical one is lost in rounding: it determines nothing.
VAGUE = 1e6


@dataclass(frozen=True, eq=False)
class Grid:
    """A network as the estimation sees it."""

    topology: Topology
    buses: pd.Index
    zero: Mask
    """The nodes whose injection is always held at zero."""
    spare: Mask
    """The nodes whose injection is held at zero if the readings do not determine the state."""

    def labels(self, nodes: Mask) -> list[int]:
        """Return the indices in ``net.bus`` of the buses in these nodes."""
        return self.buses[nodes[self.topology.node[: len(self.buses)]]].tolist()


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows are the readings, followed by exact constraints."""

    model: Model
    grid: GridModel
    shares: Shares
    y: Vector
    sigma: Vector
    x0: Vector
    live: Mask
    """The nodes that are energised. Constraints hold the others still."""
    offset: Vector
    """What to add to each node's angle."""
    notes: tuple[str, ...] = ()


def pose(grid: Grid, readings: Readings, labels: pd.Index) -> Problem:
    """Return the problem, or raise :class:`UnobservableError`; ``labels`` name the readings."""
    network = grid.topology.network
    site = grid.topology.node[readings.vertex]
    live = _energised(grid.topology, readings, site)[network.island]
    dropped = ~live[site] & (readings.sigma < np.inf)
    notes = left_out(labels[dropped], "the bus is out of service, or in an island with no supply")
    # Noise can push a current of zero below zero. Fitting that would end on the kink of |I|.
    noise = (readings.meters.kind == Kind.I) & (readings.y < 0) & (-readings.y < 5 * readings.sigma)
    sigma = _conditioned(readings, dropped)
    readings = replace(readings, y=np.where(noise, 0, readings.y), sigma=sigma)

    zero = injections(np.flatnonzero(grid.zero & live))
    problem = _problem(grid.topology, readings, live, zero)
    unknown = _unknown_nodes(problem)
    if unknown.any():
        spare = _spare_injections(grid, readings, live, unknown)
        if len(spare):
            problem = _problem(grid.topology, readings, live, zero + spare)
            unknown = _unknown_nodes(problem)
            held = grid.labels(np.bincount(spare.index, minlength=len(live)) > 0)
            notes.append(
                "the readings alone do not determine the state, so the buses with no load or "
                f"source count as zero injections: {some(held)}"
            )
    if unknown.any():
        raise _unobservable(grid, problem, unknown)
    return replace(problem, notes=tuple(notes))


def _energised(topology: Topology, readings: Readings, site: Indices) -> Mask:
    island, used = topology.network.island[site], readings.sigma < np.inf
    live = topology.supplied.copy()
    live[island[used & (readings.meters.kind == Kind.V) & (readings.y > ENERGISED)]] = True
    if not live.any():
        live[:] = True
    return live & topology.in_service[topology.network.references]


def _conditioned(readings: Readings, dropped: Mask) -> Vector:
    """Make virtual zeros exact, and keep other tiny deviations where the arithmetic holds."""
    sigma = np.where(dropped, np.inf, readings.sigma)
    power = np.isin(readings.meters.kind, (Kind.P, Kind.Q, Kind.I))
    # A huge deviation is a common way to switch a meter off.
    ordinary = sigma[power & (readings.y != 0) & (sigma > 0) & (sigma < 1e3)]
    floor = np.where(power, STIFF * np.median(ordinary) if len(ordinary) else 0, 0)
    virtual = (sigma < floor) & (readings.y == 0) & (readings.meters.kind != Kind.I)
    return np.where(virtual | (sigma == 0), 0, np.maximum(sigma, np.maximum(floor, 1e-30)))


def _problem(topology: Topology, readings: Readings, live: Mask, zero: Meters) -> Problem:
    network, dead = topology.network, np.flatnonzero(~live)
    meters = readings.meters + zero + angles(np.setdiff1d(dead, network.references))
    meters += voltages(dead)
    y, sigma = np.zeros((2, len(meters)))
    y[: len(readings.y)], sigma[: len(readings.y)] = readings.y, readings.sigma
    y[len(y) - len(dead) :] = 1

    phased = np.isin(readings.meters.kind, (Kind.VA, Kind.IA)) & (readings.sigma < np.inf)
    free = np.zeros(len(network.references), bool)
    free[network.island[topology.node[readings.vertex[phased]]]] = True
    grid = GridModel(network, meters, fixed=network.references[~free]).near(y)
    x0 = first_guess(grid, y, sigma, np.where(free, topology.reference_angle, 0))
    offset = np.where(free, 0, topology.reference_angle)[network.island]

    shares = shares_of(topology, readings, len(meters))
    model = SharedInjections(grid, shares.own, shares.mixing) if len(shares.own) else grid
    x0 = np.concatenate([x0, np.zeros(len(shares.vertex))])
    return Problem(model, grid, shares, y, sigma, x0, live, offset)


def _unknown_nodes(problem: Problem) -> Mask:
    ordinary = problem.sigma[has_noise(problem.sigma)]
    vague = problem.sigma > VAGUE * np.median(ordinary) if len(ordinary) else False
    states = undetermined(
        problem.model.jacobian(problem.x0), np.where(vague, np.inf, problem.sigma)
    )
    magnitude, angle = problem.grid.polar(states[: problem.grid.n].astype(float))
    return magnitude + angle > 0


def _spare_injections(grid: Grid, readings: Readings, live: Mask, unknown: Mask) -> Meters:
    """Return the unmetered zero injections at or beside the ``unknown`` nodes."""
    network, meters = grid.topology.network, readings.meters
    near = unknown.copy()
    near[network.from_bus[unknown[network.to_bus]]] = True
    near[network.to_bus[unknown[network.from_bus]]] = True
    spare = injections(np.flatnonzero(grid.spare & live & near))
    metered = meters[(meters.place == Place.BUS) & (readings.sigma < np.inf)]
    taken = np.isin(spare.kind * len(live) + spare.index, metered.kind * len(live) + metered.index)
    return spare[~taken]


def _unobservable(grid: Grid, problem: Problem, unknown: Mask) -> UnobservableError:
    buses, meters = grid.labels(unknown), problem.grid.meters
    island = grid.topology.network.island
    levelled = island[meters.index[(meters.kind == Kind.V) & (problem.sigma < np.inf)]]
    hint = "add readings at or next to them"
    if not np.isin(island[unknown], levelled).all():
        hint += ", and at least one voltage reading in each island"
    what = "bus" if len(buses) == 1 else "buses"
    message = f"the readings do not determine the voltage at {what} {some(buses)}: {hint}"
    return UnobservableError(message, buses)
