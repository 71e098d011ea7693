"""Variable projection: Gauss-Newton on the offsets, with the state solved out."""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Complex, Mask, Matrix, Vector
from papers.clocks.alternation import FIRST_RIDGE, LAST_RIDGE, solve_with_ridge
from papers.clocks.descent import Descent, Stopping
from papers.clocks.information import curvature
from papers.clocks.spectra import Frame, energy, inner

FAST_RIDGE_DECAY = 0.1
HALVINGS = 12
# The objective has a false minimum about every period, so the search steps by a third of one.
SEARCH_STEP, SEARCH_PASSES, MOST_SEARCH_POINTS = 1 / 3, 4, 200


@dataclass(frozen=True)
class _Point:
    offsets: Vector
    design: Complex
    gain: Complex
    spectrum: Complex
    residual: Complex
    #: The misfit plus the ridge's penalty, which is what the spectrum minimises.
    merit: float


def descend(frame: Frame, offsets: Vector, stopping: Stopping) -> Descent:
    """Minimise (23) over the offsets alone; the Gauss-Newton matrix is their information."""
    ridge, previous, iteration, converged = FIRST_RIDGE, np.inf, 0, False
    while not converged and iteration < stopping.max_iterations:
        iteration += 1
        point = _improved(frame, _point(frame, offsets, ridge), ridge)
        offsets, objective = point.offsets, energy(point.residual)
        converged = stopping.met(previous, point.merit, frame.energy) or point.merit == previous
        previous, ridge = point.merit, max(ridge * FAST_RIDGE_DECAY, LAST_RIDGE)
    return Descent(frame.state(point.spectrum[None]), offsets, objective, iteration, converged)


def coarse_offsets(frame: Frame) -> Vector:
    """Search the ranges that reach beyond one period: each offset in turn, then all together."""
    fleet, offsets = frame.fleet, frame.fleet.start(None)
    wide = fleet.free & (np.maximum(offsets - fleet.low, fleet.high - offsets) > 1)
    if not wide.any():
        return offsets
    reach = float((fleet.high - fleet.low).max())
    count = min(int(2 * reach / SEARCH_STEP), MOST_SEARCH_POINTS) // 2
    shifts = np.linspace(-reach, reach, 2 * count + 1)
    for _ in range(SEARCH_PASSES):
        before = offsets
        for moved in (*np.eye(fleet.size)[wide], wide):
            trials = np.unique(fleet.projected(offsets + np.outer(shifts, moved)), axis=0)
            offsets = min(trials, key=lambda trial: _point(frame, trial, FIRST_RIDGE).merit)
        if np.allclose(offsets, before):
            break
    return offsets


def _point(frame: Frame, offsets: Vector, ridge: float) -> _Point:
    design, data = frame.design(offsets), frame.aligned(offsets)
    adjoint = design.conj().T
    normal = adjoint @ design
    gain = solve_with_ridge(normal, adjoint, ridge)
    spectrum = gain @ data
    residual = data - design @ spectrum
    penalty = ridge * np.diagonal(normal).real @ inner(spectrum, spectrum)
    return _Point(offsets, design, gain, spectrum, residual, energy(residual) + float(penalty))


def _improved(frame: Frame, point: _Point, ridge: float) -> _Point:
    fleet = frame.fleet
    drift = frame.drift(point.design, point.spectrum)
    pull = frame.per_sensor(inner(drift, point.residual))
    stiffness = curvature(frame, point.design @ point.gain, drift @ drift.conj().T)
    held = ((point.offsets <= fleet.low) & (pull <= 0)) | (
        (point.offsets >= fleet.high) & (pull >= 0)
    )
    move = _newton_move(stiffness, pull, ~held)
    for _ in range(HALVINGS if move.any() else 0):
        trial = _point(frame, fleet.projected(point.offsets + move), ridge)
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
