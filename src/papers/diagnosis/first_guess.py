"""A first guess of the state, for any phase shifts and any mix of readings."""

import numpy as np

from papers.arrays import Mask, Vector
from papers.diagnosis.shares import InjectionShares
from papers.estimators.cauchy import cauchy_fit
from papers.grid import GridModel, Kind, Place
from papers.grid.network import wrapped

# The relative error of a power guessed from a current with its angle, and without.
ERROR_WITH_ANGLE, ERROR_WITHOUT_ANGLE = 0.1, 30.0
# The angle of an ordinary load, in radians. It matters only where nothing else gives one.
USUAL_LAG = 0.4
# Vague readings make the median residual small, so the first scale of the loss is given.
FIRST_LOSS_SCALE, SECOND_LOSS_SCALE = 1e3, 30.0


def first_guess(
    grid: GridModel, shares: InjectionShares, y: Vector, sigma: Vector, turn: Vector
) -> Vector:
    """Return the no-load state, each island turned by ``turn`` or to fit its angle readings.

    Currents have no useful derivative at no load, and fit two directions. With them the guess is a
    rough fit of the powers and forecasts, which the currents then pull on softly.
    """
    network, kind, used = grid.network, grid.meters.kind, sigma < np.inf
    x = grid.from_polar(np.ones(network.n_buses), network.no_load_angles + turn[network.island])
    x = np.append(turned(grid, x, y, used & (kind == Kind.VA)), np.zeros(len(shares.vertex)))
    if not (used & (kind >= Kind.I)).any():
        return x
    stand_in, powers, spread = _with_currents_as_powers(grid, x[: grid.n], y, sigma)
    x = cauchy_fit(shares.model(stand_in), powers, spread, x, FIRST_LOSS_SCALE).x
    x[: grid.n] = turned(grid, x[: grid.n], y, used & ((kind == Kind.VA) | (kind == Kind.IA)))
    # A precise ammeter confines the current to a thin ring, along which a fit moves slowly.
    softness = ERROR_WITH_ANGLE * np.select([kind == Kind.I, kind > Kind.I], [np.abs(y), 1])
    spread[: grid.m] = np.maximum(sigma, softness)
    spread[grid.m :] = np.maximum(spread[grid.m :], ERROR_WITHOUT_ANGLE * np.abs(powers[grid.m :]))
    return cauchy_fit(shares.model(stand_in), powers, spread, x, SECOND_LOSS_SCALE).x


def turned(grid: GridModel, x: Vector, y: Vector, angles: Mask) -> Vector:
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


def _with_currents_as_powers(
    grid: GridModel, x: Vector, y: Vector, sigma: Vector
) -> tuple[GridModel, Vector, Vector]:
    """Leave out the currents, and append a vague P and Q for each ammeter."""
    meters, used = grid.meters, sigma < np.inf
    sizes = np.flatnonzero(used & (meters.kind == Kind.I))
    ammeters = meters[sizes]
    # A dead meter reads zero, and must not pass for a precise one.
    typical = np.abs(y[sizes]) + (np.median(np.abs(y[sizes])) if len(sizes) else 0) + 1e-6
    # Without an angle the direction is unknown: take the branch's own.
    lag = USUAL_LAG + np.pi * (ammeters.place == Place.TO)
    error = ERROR_WITHOUT_ANGLE * typical

    voltage = grid.polar(x)[1]
    seen = used & (meters.kind == Kind.VA)
    voltage[meters.index[seen]] = y[seen]
    lags = np.where(meters.kind == Kind.IA, voltage[meters.buses(grid.network)] - y, y)
    partner = meters.at_same_end(ammeters, used & np.isin(meters.kind, (Kind.IA, Kind.PHI)))
    angled = partner >= 0
    lag[angled], error[angled] = lags[partner[angled]], ERROR_WITH_ANGLE * typical[angled]

    powers = np.concatenate([y, y[sizes] * np.cos(lag), y[sizes] * np.sin(lag)])
    spread = np.concatenate([np.where(meters.kind >= Kind.I, np.inf, sigma), error, error])
    return grid.with_meters(ammeters.as_powers()), powers, spread
