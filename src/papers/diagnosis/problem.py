"""Pose the estimation problem of one snapshot: islands, references, constraints, first guess."""

from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Mask, Vector, any_in, medians
from papers.diagnosis.first_guess import first_guess
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.shares import InjectionShares, injection_shares
from papers.estimators.model import Model
from papers.grid import GridModel, Kind, Meters, angles, voltages
from papers.grid.topology import Topology

# A voltage reading above this, in per unit, shows that an island without a slack is energised.
LEAST_LIVE_VOLTAGE = 0.5
# Powers more precise than this share of the typical one would swamp the gain matrix.
LEAST_SIGMA_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows are the readings, followed by exact constraints."""

    topology: Topology
    model: Model
    grid_model: GridModel
    """The network's part of ``model``, which may add states for ``shares``."""
    shares: InjectionShares
    y: Vector
    sigma: Vector
    x0: Vector
    live: Mask
    """The nodes that are energised. Constraints hold the others still."""
    offset: Vector
    """What to add to each node's angle."""
    zeros: Indices
    """The rows that hold an injection at zero."""
    assumed: Indices
    """Those among them that rest on the network file alone, and yield to the readings."""
    notes: tuple[str, ...] = ()
    extra_variance: Vector | float = 0.0
    """What covers another way to pose it, which the readings support as well."""
    parameters: int = 0
    """How many parameters of the network or the clocks were fitted to these readings."""
    unlisted: tuple[int, ...] = ()
    """The nodes with nothing connected that the readings show to inject."""
    unlisted_rival: str = ""
    """What would explain those readings as well."""


def usable_readings(topology: Topology, readings: Readings) -> tuple[Readings, Mask, Mask]:
    """Return the readings as they are fitted, the energised nodes, and the readings at the others.

    The readings may be those of several snapshots on common meters.
    """
    site = topology.node[readings.vertex]
    live = _energised(topology, readings, site)[..., topology.network.island]
    dark, y, sigma = np.zeros(readings.y.shape, bool), readings.y, readings.sigma
    if not live.all():
        dark = ~live[..., site] & (sigma < np.inf)
        sigma = np.where(dark, np.inf, sigma)
    sigma = _conditioned(readings, sigma)
    if (ammeters := readings.meters.kind == Kind.I).any():
        # Noise can push a current of zero below zero. Fitting that would end on the kink of |I|.
        y = np.where(ammeters & (y < 0) & (-y < 5 * readings.sigma), 0, y)
    return replace(readings, y=y, sigma=sigma), live, dark


def pose(
    topology: Topology,
    readings: Readings,
    live: Mask,
    certain: Meters,
    assumed: Meters,
    sparse: bool | None = None,
) -> Problem:
    """Return the problem with the ``certain`` and the ``assumed`` injections held at zero."""
    network, dead = topology.network, np.flatnonzero(~live)
    meters = readings.meters + certain + assumed + angles(np.setdiff1d(dead, network.references))
    meters += voltages(dead)
    y, sigma = np.zeros((2, len(meters)))
    y[: len(readings.y)], sigma[: len(readings.y)] = readings.y, readings.sigma
    y[len(y) - len(dead) :] = 1

    free = clocked_islands(topology, readings)
    grid = GridModel(network, meters, sparse, network.references[~free]).near(y)
    shares = injection_shares(topology, readings)
    x0 = first_guess(grid, shares, y, sigma, np.where(free, topology.reference_angle, 0))
    offset = np.where(free, 0, topology.reference_angle)[network.island]
    zeros = len(readings.y) + np.arange(len(certain) + len(assumed))
    arrays = y, sigma, x0, live, offset, zeros, zeros[len(certain) :]
    return Problem(topology, shares.model(grid), grid, shares, *arrays)


def clocked_islands(topology: Topology, readings: Readings) -> Mask:
    """Mark the islands with a reading of an absolute angle, whose reference is then estimated."""
    rows = np.flatnonzero((readings.meters.kind == Kind.VA) | (readings.meters.kind == Kind.IA))
    island = topology.network.island[topology.node[readings.vertex[rows]]]
    return any_in(island, readings.sigma[..., rows] < np.inf, len(topology.network.references))


def _energised(topology: Topology, readings: Readings, site: Indices) -> Mask:
    island, supplied = topology.network.island[site], topology.supplied
    rows = np.flatnonzero((readings.meters.kind == Kind.V) & ~supplied[island])
    lit = (readings.sigma[..., rows] < np.inf) & (readings.y[..., rows] > LEAST_LIVE_VOLTAGE)
    live = supplied | any_in(island[rows], lit, len(supplied))
    live |= ~live.any(axis=-1, keepdims=True)
    return live & topology.in_service[topology.network.references]


def _conditioned(readings: Readings, sigma: Vector) -> Vector:
    """Make virtual zeros exact, and keep other tiny deviations where the arithmetic holds."""
    kind = readings.meters.kind
    power = (kind >= Kind.P) & (kind <= Kind.I)
    # A huge deviation is a common way to switch a meter off.
    ordinary = power & (sigma > 0) & (sigma < 1e3)
    largest = np.max(sigma, where=ordinary, initial=0)
    if np.min(sigma, where=sigma > 0, initial=np.inf) >= max(LEAST_SIGMA_SHARE * largest, 1e-30):
        return sigma
    floor = power * LEAST_SIGMA_SHARE * medians(sigma, ordinary & (readings.y != 0))[..., None]
    virtual = (sigma < floor) & (readings.y == 0) & (kind != Kind.I)
    return np.where(virtual | (sigma == 0), 0, np.maximum(sigma, np.maximum(floor, 1e-30)))
