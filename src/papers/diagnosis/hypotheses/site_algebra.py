"""The small linear problems of a :class:`~papers.diagnosis.hypotheses.site.Site`, compiled.

A series has a site or more in every snapshot. Vectors are columns, as in ``solvers.small``.
"""

from typing import NamedTuple

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled, helper
from papers.solvers.beam_search import LEAST_PIVOT
from papers.solvers.small import (
    eigen,
    identity,
    inner,
    inverse,
    part,
    plus,
    span,
    times,
    transposed,
)

# The information on a power that nothing checks, beside that of its meters.
LEAST_INFORMATION = 1e-9
# A flagged reading matters if a change that costs the others this much can halve its error.
REACH = 60.0
# Parameters are in units of their typical error, and the prior of the fit is wide.
WIDE = 1e3


class Local(NamedTuple):
    """In units of each row's deviation. The four states follow the rows."""

    hat: Matrix
    residual: Matrix
    slopes: Matrix
    floor: float
    """The least information on a power."""


class Free(NamedTuple):
    """The fit with free powers; z holds the changes of the four states, and then those powers."""

    gain: float
    z: Matrix
    covariance: Matrix
    response: Matrix
    """Of z, to the readings."""
    residual: Matrix
    omega: Matrix
    may_be_bad: Mask


@compiled
def scaled(
    hat: Matrix,
    weights: Vector,
    slopes: Matrix,
    rows: Indices,
    states: Indices,
    fit: tuple[Mask, Vector, Vector, Vector, Vector],
) -> Local:
    """``fit`` holds the flags, the deviations, the least residual, the pulls and the step."""
    bad, sigma, least_residual, pull, step = fit
    count, heaviest, total = len(rows), 1.0, 0.0
    scale, residual = np.zeros(count + 4), np.zeros((count + 4, 1))
    for k in range(count):
        scale[k] = sigma[rows[k]] ** -2 if bad[rows[k]] else weights[k]
        heaviest = max(heaviest, scale[k])
    for k in range(count):
        # An exact reading on an open branch constrains no state, and so has been given no weight.
        outside = bad[rows[k]] or scale[k] == 0
        residual[k, 0] = least_residual[rows[k]] if outside else pull[rows[k]] / scale[k]
        scale[k] = np.sqrt(scale[k] if scale[k] != 0 else heaviest)
    for k in range(4):
        scale[count + k], residual[count + k, 0] = states[k] >= 0, -step[states[k]]
    whitened, steep = np.zeros(hat.shape), np.zeros((count, 4))
    for i in range(count + 4):
        residual[i, 0] *= scale[i]
        for j in range(count + 4):
            whitened[i, j] = hat[i, j] * scale[i] * scale[j]
        for j in range(4 if i < count else 0):
            steep[i, j] = slopes[i, j] * scale[i]
            total += steep[i, j] ** 2
    return Local(whitened, residual, steep, LEAST_INFORMATION * max(total, 1.0))


@compiled
def within_reach(local: Local, flagged: Mask) -> tuple[float, Mask]:
    """Return the fall of J among the readings kept, and the flagged ones that could follow."""
    count = len(flagged)
    every, kept, own = span(0, count), np.zeros((count, 4)), np.zeros(count, np.bool_)
    owned = 0
    for i in range(count):
        for j in range(4):
            kept[i, j] = 0.0 if flagged[i] else local.slopes[i, j]
            own[i] |= flagged[i] and local.slopes[i, j] != 0
        owned += own[i]
    absorbed = times(part(local.hat, every, every), kept)
    spread = _spread(times(transposed(kept), plus(kept, -1.0, absorbed)), local.floor)
    multiplier = times(transposed(kept), part(local.residual, every, span(0, 1)))
    strain = inner(multiplier, spread, multiplier)[0, 0]
    effect = plus(local.slopes, -1.0, absorbed)
    weighted = times(effect, spread)
    for i in range(count):
        reach = 0.0
        for j in range(4):
            reach += weighted[i, j] * effect[i, j] * (strain + REACH)
        # Among several flags on the branch, the reading that was kept may be the bad one.
        own[i] = (flagged[i] and 4 * reach > local.residual[i, 0] ** 2) or (own[i] and owned > 1)
    return strain, own


@compiled
def freed(local: Local, back: Indices, rows: Indices, may_be_bad: Mask, price: float) -> Free:
    """Put the readings ``back``, so that these ``rows`` are in use, and set the powers free."""
    size, one, four = len(local.hat), span(0, 1), span(0, 4)
    states, across = span(size - 4, size), part(local.hat, back, span(0, size))
    blame = inverse(plus(identity(len(back)), 1.0, part(local.hat, back, back)))
    errors = part(local.residual, back, one)
    gain = price * len(back) - inner(errors, blame, errors)[0, 0]
    residual = plus(local.residual, -1.0, inner(across, blame, errors))
    hat = plus(local.hat, -1.0, inner(across, blame, across))

    slopes, own = part(local.slopes, rows, four), part(residual, rows, one)
    omega = plus(identity(len(rows)), -1.0, part(hat, rows, rows))
    shown, multiplier = times(omega, slopes), times(transposed(slopes), own)
    spread = _spread(times(transposed(slopes), shown), local.floor)
    powers, linked = times(spread, multiplier), part(hat, states, rows)
    moved, follow = times(linked, slopes), np.zeros((4, 8))
    for i in range(4):
        follow[i, 4 + i] = 1.0
        for j in range(4):
            follow[j, i] = -moved[i, j]
    seen = transposed(shown)
    covariance, response = inner(follow, spread, follow), inner(follow, spread, seen)
    z = times(transposed(follow), powers)
    for i in range(4):
        z[i, 0] -= residual[states[i], 0]
        for j in range(4):
            covariance[i, j] += hat[states[i], states[j]]
        for j in range(len(rows)):
            response[i, j] += linked[i, j]
    gain += times(transposed(powers), multiplier)[0, 0]
    rest, omega = (
        plus(own, -1.0, times(shown, powers)),
        plus(omega, -1.0, inner(seen, spread, seen)),
    )
    return Free(gain, z, covariance, response, rest, omega, may_be_bad)


@helper()
def tied(
    free: Free, tie: Matrix, gap: Matrix, slopes: Matrix, blur: float, price: float
) -> tuple[float, Matrix, Matrix, Matrix]:
    """Impose ``gap + tie @ (change of z) + slopes @ step = 0`` on the free fit.

    Return the gain, the step, its covariance, and z.
    """
    pulled = times(free.covariance, transposed(tie))
    spread = times(tie, pulled)
    trace = spread[0, 0] + spread[1, 1] + spread[2, 2] + spread[3, 3]
    weight = inverse(plus(spread, blur**2 + 1e-13 * trace, identity(4)))
    lever = transposed(times(weight, slopes))
    covariance = inverse(plus(times(lever, slopes), WIDE**-2, identity(slopes.shape[1])))
    form, response = plus(weight, -1.0, inner(lever, covariance, lever)), times(tie, free.response)
    omega = plus(free.omega, 1.0, inner(response, form, response))
    residual = plus(free.residual, 1.0, inner(response, form, gap))
    saved, out = left_out(residual, omega, free.may_be_bad, price)
    gain, gain_of_step = free.gain - inner(gap, form, gap)[0, 0] + saved, times(covariance, lever)

    blame, lost = inverse(part(omega, out, out)), part(response, span(0, 4), out)
    errors = times(blame, part(residual, out, span(0, 1)))
    leak = transposed(times(gain_of_step, lost))
    gap = plus(gap, -1.0, times(lost, errors))
    z = plus(free.z, -1.0, times(part(free.response, span(0, 8), out), errors))
    z = plus(z, -1.0, times(pulled, times(form, gap)))
    step = times(gain_of_step, gap)
    return gain, plus(step, -2.0, step), plus(covariance, 1.0, inner(leak, blame, leak)), z


@compiled
def left_out(
    residual: Matrix, omega: Matrix, may_be_bad: Mask, price: float
) -> tuple[float, Indices]:
    """Take out the largest normalized residual while that pays; return the saving too."""
    saved, size, count = 0.0, len(omega), 0
    out, every = np.empty(size, np.intp), span(0, size)
    while count < size:
        worst, largest = -1, price
        for i in range(size):
            if may_be_bad[i] and omega[i, i] > LEAST_PIVOT:
                score = residual[i, 0] ** 2 / omega[i, i]
                worst, largest = (i, score) if score > largest else (worst, largest)
        if worst < 0:
            break
        saved, out[count], count = saved + largest - price, worst, count + 1
        row, share = part(omega, span(worst, worst + 1), every), 1 / omega[worst, worst]
        residual = plus(residual, -share * residual[worst, 0], transposed(row))
        omega = plus(omega, -share, times(transposed(row), row))
    return saved, out[:count]


@helper()
def _spread(information: Matrix, floor: float) -> Matrix:
    """Invert it, with no eigenvalue below the ``floor``."""
    values, vectors = eigen(information)
    diagonal = identity(4)
    for i in range(4):
        diagonal[i, i] = 1 / max(values[i, i], floor)
    return inner(transposed(vectors), diagonal, transposed(vectors))
