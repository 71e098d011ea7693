"""A rough fit under the Cauchy loss, in which a reading's pull fades as its error grows."""

import numpy as np

from papers.arrays import Indices, Matrix, Vector, medians
from papers.compiled import compiled, leaf
from papers.estimators.fitter import TOL, Fitter
from papers.estimators.iteration import DIVERGED_STEP, HALVINGS, ceiling_of_step
from papers.estimators.model import Model
from papers.estimators.result import Fit
from papers.solvers.least_squares import has_noise, weights_of
from papers.solvers.logarithm import log

# In standard deviations: the last scale of the loss.
CAUCHY_SCALE = 3.0
ROUGH_STEPS = 25
# The fit has settled once no more than one in so many readings still moves by its deviation.
READINGS_PER_MOVER = 1000


def cauchy_fit(model: Model, y: Vector, sigma: Vector, x0: Vector, scale: float = 0.0) -> Fit:
    """Come close enough to the minimum of the Cauchy loss to tell the outliers.

    Its scale follows the median residual, but falls from ``scale`` at most fourfold a step.
    """
    x, r, steps = cauchy_fits(Fitter(model), y[None], sigma[None], x0[None], scale)
    return Fit(x[0], False, int(steps[0]), np.nan, r[0], np.zeros(len(y), bool))


def cauchy_fits(
    fitter: Fitter, y: Matrix, sigma: Matrix, x0: Matrix, scale: float = 0.0
) -> tuple[Matrix, Matrix, Indices]:
    """Do the same for the snapshot in each row; return the states, residuals and steps taken."""
    weights, ordinary = weights_of(sigma), has_noise(sigma)
    inverse, counts = 1 / np.where(ordinary, sigma, np.inf), ordinary.sum(axis=1)
    restless = np.count_nonzero(sigma < np.inf, axis=1) // READINGS_PER_MOVER
    x, r = x0.copy(), fitter.residuals(y, x0)
    scales, steps = np.full(len(y), scale), np.zeros(len(y), np.intp)
    going: Indices = np.arange(len(y))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(ROUGH_STEPS):
            rows = going if len(going) < len(y) else slice(None)
            least = np.maximum(CAUCHY_SCALE, scales[rows] / 4)
            # Most steps can be seen not to need the median, which takes longer than that.
            sizes = np.abs(r[rows]) * inverse[rows]
            if (2 * _above(sizes, least / 3) >= counts[rows]).any():
                least = np.maximum(least, 3 * medians(sizes, ordinary[rows]))
            scales[rows] = least
            moved, after = _step(fitter, y[rows], x[rows], r[rows], weights[rows], scales[rows])
            moving = _above((after - r[rows]) * inverse[rows], np.ones(len(after)))
            x[rows], r[rows] = moved, after
            steps[rows] += 1
            going = going[(scales[rows] >= 2 * CAUCHY_SCALE) | (moving > restless[rows])]
            if not len(going):
                break
    return x, r, steps


def _step(
    fitter: Fitter, y: Matrix, x: Matrix, r: Matrix, weights: Matrix, scales: Vector
) -> tuple[Matrix, Matrix]:
    """Take a step of reweighted least squares, halved until the loss falls, or else none."""
    dx, linear = fitter.steps(x, _softened(weights, scales, r), r)
    now, promised = _losses(weights, scales, r), _losses(weights, scales, linear)
    size = np.abs(dx).max(axis=1)
    constrained = (weights == np.inf).any(axis=1)
    moved, after, t = x.copy(), r.copy(), 1.0
    trying = np.flatnonzero(size < DIVERGED_STEP * np.maximum(1, np.abs(x).max(axis=1)))
    for _ in range(HALVINGS):
        if not len(trying):
            break
        rows = trying if len(trying) < len(y) else slice(None)
        trial = x[rows] + t * dx[rows]
        residual = fitter.residuals(y[rows], trial)
        loss, violation = _losses(weights[rows], scales[rows], residual)
        (merit, off), (merit_after, off_after) = now[:, rows], promised[:, rows]
        penalty, ceiling = ceiling_of_step(merit, off, merit_after, off_after, constrained[rows], t)
        good = (loss + penalty * violation <= ceiling) | ((size[rows] <= TOL) & np.isfinite(loss))
        if good.all() and len(trying) == len(y):
            return trial, residual
        moved[trying[good]], after[trying[good]] = trial[good], residual[good]
        trying, t = trying[~good], t / 2
    return moved, after


@compiled(nogil=True)
def _softened(weights: Matrix, scales: Vector, r: Matrix) -> Matrix:
    soft = np.empty(r.shape)
    for k in range(len(r)):
        spread = 1 / scales[k] ** 2
        for i in range(r.shape[1]):
            weight = weights[k, i]
            soft[k, i] = (
                weight if weight == np.inf else weight / (1 + weight * spread * r[k, i] ** 2)
            )
    return soft


@compiled(nogil=True)
def _losses(weights: Matrix, scales: Vector, r: Matrix) -> Matrix:
    """Return the loss of each snapshot, and the sum by which its exact rows are violated."""
    sums, terms = np.empty((2, len(r))), np.empty((2, r.shape[1]))
    for k in range(len(r)):
        spread = 1 / scales[k] ** 2
        for i in range(r.shape[1]):
            exact = weights[k, i] == np.inf
            terms[0, i] = log(1 + (0.0 if exact else weights[k, i]) * spread * r[k, i] ** 2)
            terms[1, i] = abs(r[k, i]) if exact else 0.0
        sums[0, k], sums[1, k] = _sum(terms[0]), _sum(terms[1])
    return sums


@leaf(fastmath={"reassoc"})
def _sum(terms: Vector) -> float:
    total = 0.0
    for i in range(len(terms)):
        total += terms[i]
    return total


@compiled(nogil=True)
def _above(values: Matrix, limits: Vector) -> Indices:
    """Count in each row the values whose size exceeds its limit."""
    counts = np.zeros(len(values), np.intp)
    for k in range(len(values)):
        count = 0
        for i in range(values.shape[1]):
            count += abs(values[k, i]) > limits[k]
        counts[k] = count
    return counts
