"""Pose the estimation problem of one snapshot: islands, references, constraints, first guess."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.first_guess import first_guess
from papers.diagnosis.inputs.readings import Readings, left_out_warning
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


def usable_readings(
    topology: Topology, readings: Readings, labels: pd.Index
) -> tuple[Readings, Mask, list[str]]:
    """Return the readings as they are fitted, the energised nodes, and the warnings."""
    site = topology.node[readings.vertex]
    live = _energised(topology, readings, site)[topology.network.island]
    dropped = ~live[site] & (readings.sigma < np.inf)
    cause = "the bus is out of service, or in an island with no supply"
    # Noise can push a current of zero below zero. Fitting that would end on the kink of |I|.
    noise = (readings.meters.kind == Kind.I) & (readings.y < 0) & (-readings.y < 5 * readings.sigma)
    sigma = _conditioned(readings, dropped)
    usable = replace(readings, y=np.where(noise, 0, readings.y), sigma=sigma)
    return usable, live, left_out_warning(labels[dropped], cause)


def pose(
    topology: Topology, readings: Readings, live: Mask, certain: Meters, assumed: Meters
) -> Problem:
    """Return the problem with the ``certain`` and the ``assumed`` injections held at zero."""
    network, dead = topology.network, np.flatnonzero(~live)
    meters = readings.meters + certain + assumed + angles(np.setdiff1d(dead, network.references))
    meters += voltages(dead)
    y, sigma = np.zeros((2, len(meters)))
    y[: len(readings.y)], sigma[: len(readings.y)] = readings.y, readings.sigma
    y[len(y) - len(dead) :] = 1

    phased = np.isin(readings.meters.kind, (Kind.VA, Kind.IA)) & (readings.sigma < np.inf)
    free = np.zeros(len(network.references), bool)
    free[network.island[topology.node[readings.vertex[phased]]]] = True
    grid = GridModel(network, meters, fixed=network.references[~free]).near(y)
    shares = injection_shares(topology, readings)
    x0 = first_guess(grid, shares, y, sigma, np.where(free, topology.reference_angle, 0))
    offset = np.where(free, 0, topology.reference_angle)[network.island]
    zeros = len(readings.y) + np.arange(len(certain) + len(assumed))
    arrays = y, sigma, x0, live, offset, zeros, zeros[len(certain) :]
    return Problem(topology, shares.model(grid), grid, shares, *arrays)


def _energised(topology: Topology, readings: Readings, site: Indices) -> Mask:
    island, used = topology.network.island[site], readings.sigma < np.inf
    live = topology.supplied.copy()
    live[island[used & (readings.meters.kind == Kind.V) & (readings.y > LEAST_LIVE_VOLTAGE)]] = True
    if not live.any():
        live[:] = True
    return live & topology.in_service[topology.network.references]


def _conditioned(readings: Readings, dropped: Mask) -> Vector:
    """Make virtual zeros exact, and keep other tiny deviations where the arithmetic holds."""
    sigma = np.where(dropped, np.inf, readings.sigma)
    power = np.isin(readings.meters.kind, (Kind.P, Kind.Q, Kind.I))
    # A huge deviation is a common way to switch a meter off.
    ordinary = sigma[power & (readings.y != 0) & (sigma > 0) & (sigma < 1e3)]
    floor = np.where(power, LEAST_SIGMA_SHARE * np.median(ordinary) if len(ordinary) else 0, 0)
    virtual = (sigma < floor) & (readings.y == 0) & (readings.meters.kind != Kind.I)
    return np.where(virtual | (sigma == 0), 0, np.maximum(sigma, np.maximum(floor, 1e-30)))
