"""The networks, meters and kinds of bad data on which the methods are compared."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.estimators.observability import removable
from papers.estimators.residuals import ResidualAnalysis, analyse
from papers.grid import (
    GridModel,
    Kind,
    Place,
    flows,
    full_metering,
    injections,
    load_case,
    voltages,
)
from papers.solvers.least_squares import Jacobian

METERINGS = ("rich", "thin")
# Errors that persist are this much smaller: one snapshot alone barely shows them.
PERSISTENT_SCALE = 0.2
LEVERAGE_SHARE = 0.2


@dataclass(frozen=True)
class ContestGrid:
    """A metered network; ``sizes`` bounds a gross error, in standard deviations."""

    network: str
    metering: str
    model: GridModel
    state: Vector
    sigma: Vector
    sizes: tuple[float, float]
    snapshots: int

    @cached_property
    def analysis(self) -> ResidualAnalysis:
        return analyse(self.model.jacobian(self.state), np.zeros(self.model.m), self.sigma)

    @cached_property
    def clean_error(self) -> float:
        """The mean squared error of least squares on clean readings."""
        return float(self.analysis.factor.state_variance().sum())

    @cached_property
    def decoupled(self) -> Jacobian:
        """The Jacobian in which P sees only angles, and Q and V only magnitudes.

        An angle that only Q readings see is observable in name alone.
        """
        model = self.model
        active = model.meters.kind == Kind.P
        angle = np.arange(model.n) < model.n - model.network.n_buses
        jacobian = model.jacobian(self.state).copy()
        if isinstance(jacobian, np.ndarray):
            return jacobian * (active[:, None] == angle)
        jacobian.data *= np.repeat(active, np.diff(jacobian.indptr)) == angle[jacobian.indices]
        return jacobian

    def __getstate__(self) -> dict[str, object]:
        # A sparse factorisation cannot travel to a worker.
        return {name: value for name, value in vars(self).items() if name != "analysis"}

    def count(self, rho: float) -> int:
        return max(round(rho * self.model.m), 1)

    def gross(self, rng: Generator, count: int) -> Vector:
        """Return errors of either sign, in standard deviations."""
        return rng.choice([-1, 1], count) * rng.uniform(*self.sizes, count)


@dataclass(frozen=True)
class Draw:
    """Readings (m x L) and their ``honest`` values. The first snapshot, of ``state``, is scored."""

    state: Vector
    honest: Matrix
    y: Matrix

    @property
    def bad(self) -> Mask:
        return self.y[:, 0] != self.honest[:, 0]


def contest_grid(
    network: str,
    metering: str,
    sigma_power: float = 0.01,
    sigma_voltage: float = 0.004,
    sizes: tuple[float, float] = (20, 40),
    snapshots: int = 5,
) -> ContestGrid:
    """Meter a network.

    Rich metering reads V, P and Q at every bus, and P and Q at both ends of every branch. Thin
    metering reads one end of every branch, every second injection and every third voltage.
    """
    case = load_case(network)
    net = case.network
    meters = full_metering(net)
    if metering == "thin":
        buses = np.arange(net.n_buses)
        meters = voltages(buses[::3]) + injections(buses[::2]) + flows(range(net.n_branches))
    model = GridModel(net, meters)
    sigma = np.where(meters.kind == Kind.V, sigma_voltage, sigma_power)
    return ContestGrid(
        network, metering, model, model.state(case.voltages), sigma, sizes, snapshots
    )


def draw(grid: ContestGrid, scenario: str, rho: float, rng: Generator) -> Draw:
    """Return noisy readings of the network, of which ``scenario`` spoils a share ``rho``."""
    model, count = grid.model, grid.snapshots if scenario == "persistent" else 1
    # The angles follow the load, which differs from one snapshot to the next.
    states = np.tile(grid.state, (count, 1))
    states[:, : -model.network.n_buses] *= rng.uniform(0.8, 1.1, (count, 1))
    noise = grid.sigma[:, None] * rng.normal(size=(model.m, count))
    honest = np.column_stack([model.h(x) for x in states]) + noise
    errors = SCENARIOS[scenario](grid, states[0], honest[:, 0], rho, rng)
    return Draw(states[0], honest, honest + errors[:, None])


def _clean(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    return np.zeros_like(y)


def _random(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    return _planted(grid, np.arange(len(y)), rho, rng)


def _persistent(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    return PERSISTENT_SCALE * _random(grid, x, y, rho, rng)


def _leverage(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    # Rounded, so that twin meters keep their order on any machine.
    leverage = np.where(grid.analysis.critical, 0, grid.analysis.leverage).round(9)
    highest = np.argsort(-leverage, kind="stable")[: grid.count(max(LEVERAGE_SHARE, rho))]
    return _planted(grid, highest, rho, rng)


def _reversed(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    # Reversing a power near zero is no gross error.
    gross = 2 * np.abs(y) >= grid.sizes[0] * grid.sigma
    pool = np.flatnonzero(gross & (grid.model.meters.kind != Kind.V))
    return -2 * y * _chosen(grid, rng.permutation(pool)[:, None], grid.count(rho))


def _agreeing(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    """Add the same error to a flow and to the injection that feeds it."""
    meters = grid.model.meters
    at_bus = meters.place == Place.BUS
    quantity = list(zip(meters.kind, meters.buses(grid.model.network), strict=True))
    injection = {quantity[i]: i for i in np.flatnonzero(at_bus)}
    # One flow for each injection, so that no two pairs share a meter.
    flow = {quantity[i]: i for i in rng.permutation(np.flatnonzero(~at_bus))}
    pairs = rng.permutation([(flow[key], injection[key]) for key in injection if key in flow])
    errors = np.zeros_like(y)
    errors[pairs] = grid.gross(rng, len(pairs))[:, None] * grid.sigma[pairs]
    return errors * _chosen(grid, pairs, max(grid.count(rho) // 2, 1))


def _stealth(grid: ContestGrid, x: Vector, y: Vector, rho: float, rng: Generator) -> Vector:
    """Make every meter report a state in which one bus is turned by a small angle."""
    model, shift = grid.model, np.zeros_like(x)
    shift[rng.integers(model.n - model.network.n_buses)] = 1
    shift *= grid.gross(rng, 1) / np.abs(model.jacobian(x) @ shift / grid.sigma).max()
    errors = model.h(x + shift) - model.h(x)
    return np.where(np.abs(errors) > 1e-9 * grid.sigma, errors, 0)


def _planted(grid: ContestGrid, pool: Indices, rho: float, rng: Generator) -> Vector:
    chosen = _chosen(grid, rng.permutation(pool)[:, None], grid.count(rho))
    return chosen * grid.sigma * grid.gross(rng, len(chosen))


def _chosen(grid: ContestGrid, groups: Indices, count: int) -> Mask:
    """Mark the first ``count`` rows of meters in ``groups`` that the oracle can do without."""
    taken = groups[:0]
    while len(taken) < count and len(groups):
        fresh, groups = np.split(groups, [count - len(taken)])
        taken = np.concatenate([taken, fresh])
        dispensable = removable(grid.decoupled, grid.sigma, taken.ravel())
        taken = taken[dispensable[taken].all(axis=1)]
    return np.isin(np.arange(grid.model.m), taken)


SCENARIOS: dict[str, Callable[[ContestGrid, Vector, Vector, float, Generator], Vector]] = {
    "clean": _clean,
    "random": _random,
    "reversed": _reversed,
    "agreeing": _agreeing,
    "leverage": _leverage,
    "persistent": _persistent,
    "stealth": _stealth,
}
