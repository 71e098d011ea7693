"""A first guess of the state, for any phase shifts and any mix of readings."""

import numpy as np

from papers.arrays import Mask, Vector
from papers.estimators.robust import cauchy_fit
from papers.grid import GridModel, Kind, Meters, Place
from papers.grid.network import wrapped

# The relative error of a power guessed from a current with its angle, and without.
ERROR_WITH_ANGLE, ERROR_WITHOUT_ANGLE = 0.1, 30.0
# Vague readings make the median residual small, so the first scale of the loss is given.
FIRST_LOSS_SCALE = 1e3


def first_guess(grid: GridModel, y: Vector, sigma: Vector, turn: Vector) -> Vector:
    """Return the no-load state, each island turned by ``turn`` or to fit its angle readings.

    Currents have no useful derivative at no load, so with them the guess is a rough fit in which
    they stand for powers.
    """
    network, kind, used = grid.network, grid.meters.kind, sigma < np.inf
    x = grid.from_polar(np.ones(network.n_buses), network.no_load_angles + turn[network.island])
    x = _turned(grid, x, y, used & (kind == Kind.VA))
    if not (used & (kind >= Kind.I)).any():
        return x
    meters, powers, spread = _as_powers(grid, x, y, sigma)
    stand_in = GridModel(network, meters, grid.sparse, np.flatnonzero(~grid.free)).near(y)
    x = cauchy_fit(stand_in, powers, spread, x, FIRST_LOSS_SCALE).x
    return _turned(grid, x, y, used & ((kind == Kind.VA) | (kind == Kind.IA)))


def _turned(grid: GridModel, x: Vector, y: Vector, angles: Mask) -> Vector:
    """Turn each island with a free reference by the median misfit of its ``angles``."""
    network = grid.network
    island = network.island[grid.meters.buses(network)[angles]]
    misfit = (y - grid.h(x))[angles]
    magnitude, angle = grid.polar(x)
    for each in np.unique(island[grid.free[network.references[island]]]):
        here = misfit[island == each]
        mean = np.angle(np.exp(1j * here).sum())
        angle[network.island == each] += mean + np.median(wrapped(here - mean))
    return grid.from_polar(magnitude, angle)


def _as_powers(
    grid: GridModel, x: Vector, y: Vector, sigma: Vector
) -> tuple[Meters, Vector, Vector]:
    """Replace each current by a vague P, and its angle by a vague Q, on the same pattern."""
    meters, used = grid.meters, sigma < np.inf
    sizes = np.flatnonzero(used & (meters.kind == Kind.I))
    phases = np.flatnonzero(used & (meters.kind == Kind.IA))
    powers, spread = y.copy(), np.where(meters.kind >= Kind.I, np.inf, sigma)
    # A dead meter reads zero, and must not pass for a precise one.
    typical = np.abs(y[sizes]) + (np.median(np.abs(y[sizes])) if len(sizes) else 0) + 1e-6
    # Without an angle the direction is unknown: take the branch's own.
    powers[sizes] *= np.where(meters.place[sizes] == Place.FROM, 1, -1)
    spread[sizes] = ERROR_WITHOUT_ANGLE * typical

    terminal = 2 * meters.index + meters.place
    _, size, phase = np.intersect1d(terminal[sizes], terminal[phases], return_indices=True)
    voltage = grid.polar(x)[1]
    seen = used & (meters.kind == Kind.VA)
    voltage[meters.index[seen]] = y[seen]
    lag = voltage[meters.buses(grid.network)[phases[phase]]] - y[phases[phase]]
    powers[sizes[size]], powers[phases[phase]] = y[sizes[size]] * [np.cos(lag), np.sin(lag)]
    spread[sizes[size]] = spread[phases[phase]] = ERROR_WITH_ANGLE * typical[size]
    kind = np.where(meters.kind >= Kind.I, meters.kind - Kind.I + Kind.P, meters.kind)
    return Meters(kind, meters.place, meters.index), powers, spread
