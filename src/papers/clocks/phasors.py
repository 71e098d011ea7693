"""The static problem (45): an offset only turns a site's phasors."""

import numpy as np

from papers.arrays import Complex, Indices, Vector
from papers.clocks.alternation import LAST_RIDGE, solve_with_ridge
from papers.clocks.descent import EXACT_FIT, Descent, Stopping
from papers.clocks.gossip import Gossip, apply_mixing
from papers.clocks.relaxation import relaxed_angles, site_shares
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import energy, require_phasors
from papers.compiled import compiled


class Sites:
    """The sites' matrices, factorised once for any number of snapshots.

    The normal matrix does not depend on the offsets here. So each site's prediction is a fixed
    combination of the P phase factors, and an iteration touches no matrix. ``gossip`` must have
    fixed weights.
    """

    def __init__(
        self, fleet: Fleet, gossip: Gossip | None = None, trust: Vector | float = 1.0
    ) -> None:
        """``trust`` scales each reading's weight."""
        require_phasors(fleet)
        self._weights = (trust * fleet.weights)[:, None]
        self.fleet, self._messages = fleet, gossip.messages if gossip else 0
        self.matrix: np.ndarray = self._weights * np.vstack(fleet.matrices())
        self._normals = np.array([H.conj().T @ H for H in fleet.split(self.matrix)])
        mixing = next(gossip.exchanges()) if gossip else np.ones((1, fleet.size))
        normals = apply_mixing(mixing, self._normals)
        heard: np.ndarray = self.matrix.conj().T * mixing[:, None, fleet.owner]
        #: Maps the turned-back readings to each copy of the state.
        self._gain = solve_with_ridge(normals, heard, LAST_RIDGE)
        rows = np.arange(len(fleet.owner))
        self._hat = (self.matrix @ self._gain)[fleet.owner if gossip else 0, rows]
        # A range that spans a whole turn is no limit.
        self._circular = (fleet.high - fleet.low) * np.abs(fleet.carriers) >= 2 * np.pi
        self.low = np.where(self._circular, -np.inf, fleet.low)
        self.high = np.where(self._circular, np.inf, fleet.high)

    def descend(self, readings: Complex, offsets: Vector, stopping: Stopping) -> Descent:
        """Alternate from ``offsets``; ``readings`` are the stacked samples, (rows, snapshots)."""
        fleet, data = self.fleet, self._weights * readings
        offsets, shares = offsets.copy(), site_shares(self._hat, data, fleet.owner)[1]
        objective, iterations, converged = _alternate(
            data, shares, fleet.owner, fleet.carriers, offsets, self.low, self.high,
            stopping.tolerance, stopping.max_iterations, EXACT_FIT * energy(data),
        )  # fmt: skip
        states = self._gain @ (data * np.exp(1j * fleet.carriers * offsets)[fleet.owner, None])
        messages = iterations * self._messages
        return Descent(
            states.swapaxes(1, 2), self.wrapped(offsets), objective, iterations, converged, messages
        )

    def taylor(self, readings: Complex, offsets: Vector, stopping: Stopping) -> Descent:
        r"""Fit :math:`(1 - jcb_p) H_p x` by alternating least squares."""
        fleet, data = self.fleet, self._weights * readings
        parts = zip(fleet.split(self.matrix), fleet.split(data), strict=True)
        rights, offsets = np.array([H.conj().T @ block for H, block in parts]), offsets.copy()
        state, objective, iterations, converged = _alternate_taylor(
            data, self.matrix, self._normals, rights, fleet.owner, fleet.carriers, offsets,
            self.low, self.high, stopping.tolerance, stopping.max_iterations,
            EXACT_FIT * energy(data),
        )  # fmt: skip
        return Descent(state.T[None], self.wrapped(offsets), objective, iterations, converged)

    def relaxed_offsets(self, readings: Complex) -> Vector:
        """Return the offsets of :func:`relaxed_angles`."""
        fleet, data = self.fleet, self._weights * readings
        angles = relaxed_angles(
            self._hat, data, fleet.owner, fleet.free, fleet.carriers * fleet.low
        )
        return np.clip(self.wrapped(angles / fleet.carriers), self.low, self.high)

    def wrapped(self, offsets: Vector) -> Vector:
        """Return the equivalent offsets that lie nearest to the middle of their ranges."""
        fleet = self.fleet
        middle, period = (fleet.low + fleet.high) / 2, 2 * np.pi / np.abs(fleet.carriers)
        return offsets - period * np.round((offsets - middle) / period)


@compiled
def _alternate(
    data: Complex, shares: Complex, owner: Indices, carriers: Vector, offsets: Vector,
    low: Vector, high: Vector, tolerance: float, max_iterations: int, floor: float,
) -> tuple[float, int, bool]:  # fmt: skip
    previous = objective = np.inf
    factors = np.zeros(len(offsets), np.complex128)
    for iteration in range(1, max_iterations + 1):
        for p in range(len(offsets)):
            factors[p] = np.exp(1j * carriers[p] * offsets[p])
        pull, stiffness, objective = np.zeros(len(offsets)), np.zeros(len(offsets)), 0.0
        for row, p in enumerate(owner):
            for t in range(data.shape[1]):
                predicted = 0j
                for q in range(len(factors)):
                    predicted += shares[row, t, q] * factors[q]
                residual = data[row, t] * factors[p] - predicted
                objective += residual.real**2 + residual.imag**2
                pull[p] -= (predicted.conjugate() * residual).imag
                stiffness[p] += predicted.real**2 + predicted.imag**2
        _move(offsets, pull, stiffness, carriers, low, high)
        if _settled(previous, objective, tolerance, floor):
            return objective, iteration, True
        previous = objective
    return objective, max_iterations, False


@compiled
def _alternate_taylor(
    data: Complex, matrix: Complex, normals: Complex, rights: Complex, owner: Indices,
    carriers: Vector, offsets: Vector, low: Vector, high: Vector, tolerance: float,
    max_iterations: int, floor: float,
) -> tuple[Complex, float, int, bool]:  # fmt: skip
    previous = objective = np.inf
    (sites, states, snapshots), state = rights.shape, np.zeros_like(rights[0])
    for iteration in range(1, max_iterations + 1):
        system = np.zeros((states, states + snapshots), np.complex128)
        for p in range(sites):
            angle = carriers[p] * offsets[p]
            for i in range(states):
                for j in range(i, states):
                    system[i, j] += (1 + angle**2) * normals[p, i, j]
                for t in range(snapshots):
                    system[i, states + t] += (1 + 1j * angle) * rights[p, i, t]
        _solve_hermitian(system, state)
        pull, stiffness, objective = np.zeros(sites), np.zeros(sites), 0.0
        for row, p in enumerate(owner):
            for t in range(snapshots):
                predicted = 0j
                for i in range(states):
                    predicted += matrix[row, i] * state[i, t]
                residual = data[row, t] - (1 - 1j * carriers[p] * offsets[p]) * predicted
                objective += residual.real**2 + residual.imag**2
                pull[p] -= (predicted.conjugate() * residual).imag
                stiffness[p] += predicted.real**2 + predicted.imag**2
        _move(offsets, pull, stiffness, carriers, low, high)
        if _settled(previous, objective, tolerance, floor):
            return state, objective, iteration, True
        previous = objective
    return state, objective, max_iterations, False


@compiled
def _solve_hermitian(system: Complex, solution: Complex) -> None:
    """Solve from the upper triangle of [G | R]. numba's own solve is slow to compile."""
    states, columns = system.shape
    for i in range(states):
        if system[i, i] == 0:  # No site sees this state, and it stays at zero.
            system[i, i] = 1
        for k in range(i + 1, states):
            if system[i, k] != 0:
                factor = system[i, k].conjugate() / system[i, i].real
                for j in range(k, columns):
                    system[k, j] -= factor * system[i, j]
    for i in range(states - 1, -1, -1):
        for t in range(columns - states):
            rest = system[i, states + t]
            for j in range(i + 1, states):
                rest -= system[i, j] * solution[j, t]
            solution[i, t] = rest / system[i, i].real


@compiled
def _move(
    offsets: Vector, pull: Vector, stiffness: Vector, carriers: Vector, low: Vector, high: Vector
) -> None:
    for p in range(len(offsets)):
        if stiffness[p] > 0:
            moved = offsets[p] + pull[p] / (stiffness[p] * carriers[p])
            offsets[p] = min(max(moved, low[p]), high[p])


@compiled
def _settled(previous: float, objective: float, tolerance: float, floor: float) -> bool:
    return abs(previous - objective) < tolerance * objective or (
        tolerance > 0 and objective <= floor
    )
