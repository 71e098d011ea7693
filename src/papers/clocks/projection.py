"""Variable projection: Gauss-Newton on the offsets, with the state solved out."""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Complex, Mask, Matrix, Vector
from papers.clocks.alternation import FIRST_RIDGE, LAST_RIDGE, solve_with_ridge
from papers.clocks.descent import Descent, Stopping
from papers.clocks.information import curvature
from papers.clocks.record import Record
from papers.clocks.spectra import Frame, energy, inner

FAST_RIDGE_DECAY = 0.1
HALVINGS = 12


@dataclass(frozen=True)
class Point:
    offsets: Vector
    design: Complex
    gain: Complex
    spectrum: Complex
    residual: Complex
    #: The misfit plus the ridge's penalty, which is what the spectrum minimises.
    merit: float


def descend(
    frame: Frame | Record, offsets: Vector, stopping: Stopping, ridge: float = FIRST_RIDGE
) -> Descent:
    """Minimise (23) over the offsets alone; the Gauss-Newton matrix is their information."""
    previous, iteration, converged = np.inf, 0, False
    while not converged and iteration < stopping.max_iterations:
        iteration += 1
        point = _improved(frame, projected(frame, offsets, ridge), ridge)
        offsets, objective = point.offsets, energy(point.residual)
        converged = stopping.met(previous, point.merit, frame.energy) or point.merit == previous
        previous, ridge = point.merit, max(ridge * FAST_RIDGE_DECAY, LAST_RIDGE)
    return Descent(frame.state(point.spectrum[None]), offsets, objective, iteration, converged)


def projected(frame: Frame | Record, offsets: Vector, ridge: float) -> Point:
    """Solve the state out at these ``offsets``."""
    design, data = frame.design(offsets), frame.aligned(offsets)
    gain = gain_of(design, ridge)
    spectrum = gain @ data
    residual = frame.trusted * (data - design @ spectrum)
    penalty = ridge * inner(design.T, design.T) @ inner(spectrum, spectrum)
    return Point(offsets, design, gain, spectrum, residual, energy(residual) + float(penalty))


def gain_of(design: Complex, ridge: float) -> Complex:
    """Return the matrix that takes the data to the spectrum."""
    adjoint = design.conj().T
    return solve_with_ridge(adjoint @ design, adjoint, ridge)


def _improved(frame: Frame | Record, point: Point, ridge: float) -> Point:
    fleet = frame.fleet
    drift = frame.trusted * frame.rate(point.offsets, point.design, point.gain, point.spectrum)
    pull = frame.per_sensor(inner(drift, point.residual))
    stiffness = curvature(frame, point.design @ point.gain, drift @ drift.conj().T)
    held = ((point.offsets <= fleet.low) & (pull <= 0)) | (
        (point.offsets >= fleet.high) & (pull >= 0)
    )
    move = _newton_move(stiffness, pull, ~held)
    for _ in range(HALVINGS if move.any() else 0):
        trial = projected(frame, fleet.projected(point.offsets + move), ridge)
        if trial.merit < point.merit:
            return trial
        move /= 2
    return point


def _newton_move(stiffness: Matrix, pull: Vector, moving: Mask) -> Vector:
    moving = moving & (np.diagonal(stiffness) > 0)
    move = np.zeros(len(pull))
    # Offsets of phasors and of plain samples differ in curvature by many orders.
    scale = np.diagonal(stiffness)[moving] ** -0.5
    scaled = stiffness[np.ix_(moving, moving)] * np.outer(scale, scale)
    move[moving] = scale * np.linalg.lstsq(scaled, scale * pull[moving], rcond=1e-10)[0]
    return move
