"""Alternating optimisation for linear sensors, at one centre or by gossip."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from papers.arrays import Complex, Indices, Matrix, Vector
from papers.clocks.descent import Descent, Monitor, Stopping, offset_move
from papers.clocks.gossip import Gossip, apply_mixing
from papers.clocks.spectra import Frame
from papers.solvers.products import dot, vectorised

# With equal offsets the aliases cannot be told apart, so (25) is singular at the paper's start.
# A ridge, as a share of the normal matrix's diagonal, steadies the first iterations.
FIRST_RIDGE, RIDGE_DECAY, LAST_RIDGE = 1e-2, 0.7, 1e-13
# The pseudo-inverse drops the eigenvalues below this share of the largest.
NEGLIGIBLE = 1e-12


class Update(NamedTuple):
    """What one state update tells the offsets. ``spectra()`` returns each copy of the state."""

    objective: float
    pull: Vector
    stiffness: Vector
    spectra: Callable[[], Complex]


class Centre:
    """The state update of eq. (25), with all data in one place."""

    messages = 0

    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    def update(self, offsets: Vector, ridge: float) -> Update:
        frame = self.frame
        design, data = frame.design(offsets), frame.aligned(offsets)
        adjoint = design.conj().T
        spectrum = solve_with_ridge(adjoint @ design, adjoint, ridge) @ data
        data -= design @ spectrum
        return _update(frame, data, frame.drift(design, spectrum), lambda: spectrum[None])


class Nodes:
    r"""The state update of eq. (30).

    After the gossip, node p holds :math:`\sum_q W_{pq} B_q^H B_q` and
    :math:`\sum_q W_{pq} B_q^H Z_q`, where W is the product of the rounds. Its offset needs only
    the prediction of its own rows, so the spectra themselves are formed on request.
    """

    def __init__(self, frame: Frame, gossip: Gossip) -> None:
        self.frame, self.messages = frame, gossip.messages
        self._exchanges = gossip.exchanges()
        counts = np.bincount(frame.owner)
        # Nodes with fewer rows are padded with zeros, so that all are one batch.
        self._present = np.arange(counts.max()) < counts[:, None]
        self._spacing = 1j * (frame.frequencies[:, 0] - frame.frequencies[0, 0])[:, None]
        self._base = -1j * (frame.frequencies[0] + frame.fleet.carriers[frame.owner, None])

    def update(self, offsets: Vector, ridge: float) -> Update:
        frame, mixing = self.frame, next(self._exchanges)
        design, data = frame.design(offsets), frame.aligned(offsets)
        own = np.zeros((*self._present.shape, design.shape[1]), dtype=complex)
        own[self._present] = design
        adjoint, own_adjoint = design.conj().T, own.conj().swapaxes(1, 2)
        normal, heard = apply_mixing(mixing, own_adjoint @ own), mixing[:, frame.owner]
        wanted = np.concatenate([own_adjoint, self._spacing * own_adjoint], axis=2)
        solved = solve_with_ridge(normal, wanted, ridge).conj().swapaxes(1, 2)
        most = own.shape[1]
        rows = np.concatenate([solved[:, :most][self._present], solved[:, most:][self._present]])
        gains = (rows @ adjoint).reshape(2, len(data), -1) * heard[frame.owner]
        predicted, rate = (gains.reshape(len(rows), -1) @ data).reshape(2, *data.shape)
        rate += self._base * predicted
        residual = np.subtract(data, predicted, out=predicted)
        return _update(
            frame,
            residual,
            rate,
            lambda: solve_with_ridge(normal, adjoint * heard[:, None], ridge) @ data,
        )


def descend(
    frame: Frame,
    offsets: Vector,
    stopping: Stopping,
    *,
    gossip: Gossip | None = None,
    step: Vector | None = None,
    ridge: float = FIRST_RIDGE,
    monitor: Monitor | None = None,
) -> Descent:
    """Run eq. (24), or Algorithm 1 with ``gossip``. A zero ``ridge`` takes a pseudo-inverse."""
    network = Centre(frame) if gossip is None else Nodes(frame, gossip)
    previous, iteration = np.inf, 0
    while True:
        iteration += 1
        objective, pull, stiffness, spectra = network.update(offsets, ridge)
        offsets = frame.fleet.projected(offsets + offset_move(pull, stiffness, step))
        if monitor:
            monitor(frame.state(spectra()), offsets)
        converged = stopping.met(previous, objective, frame.energy)
        if converged or iteration == stopping.max_iterations:
            states, messages = frame.state(spectra()), iteration * network.messages
            return Descent(states, offsets, objective, iteration, converged, messages)
        previous, ridge = objective, min(ridge, max(ridge * RIDGE_DECAY, LAST_RIDGE))


def solve_with_ridge(normal: Complex, right: Complex, ridge: float) -> Complex:
    """Solve Hermitian systems after adding ``ridge`` times their own diagonal."""
    if ridge == 0:
        return _pseudo_inverse(normal) @ right
    steadied = normal.copy()
    diagonal = np.einsum("...ii->...i", steadied)
    # A state that a node has not heard of has a zero row, and stays at zero.
    diagonal += ridge * diagonal + (diagonal == 0)
    return np.linalg.solve(steadied, right).astype(complex, copy=False)


def _pseudo_inverse(normal: Complex) -> Complex:
    # Where no eigenvalue would be cut off, the inverse is the same at a fifth of the cost.
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inverse = np.linalg.inv(normal)
        if np.linalg.norm(normal) * np.linalg.norm(inverse) * NEGLIGIBLE < 1:
            return inverse.astype(complex, copy=False)
    return np.linalg.pinv(normal, rcond=NEGLIGIBLE, hermitian=True).astype(complex, copy=False)


def _update(
    frame: Frame, residual: Complex, drift: Complex, spectra: Callable[[], Complex]
) -> Update:
    objective, pull, stiffness = _sums(
        residual.view(float), drift.view(float), frame.owner, frame.fleet.size
    )
    return Update(objective, pull, stiffness, spectra)


@vectorised
def _sums(
    residual: Matrix, drift: Matrix, owner: Indices, sensors: int
) -> tuple[float, Vector, Vector]:
    """Return the residual's energy, and each sensor's products of its drift with both."""
    objective, pull, stiffness = 0.0, np.zeros(sensors), np.zeros(sensors)
    for row in range(len(owner)):
        objective += dot(residual[row], residual[row])
        pull[owner[row]] += dot(drift[row], residual[row])
        stiffness[owner[row]] += dot(drift[row], drift[row])
    return objective, pull, stiffness
