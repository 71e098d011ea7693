r"""Follow Huber regression from least squares down to least absolute value.

Both mixed-norm programs are Huber regression at some threshold :math:`\tau`. While no reading
crosses :math:`|r_i| = \tau`, the residual is :math:`a + \tau b`; a crossing changes the hat matrix
by rank one. The dual solution is :math:`u = \mathrm{clip}(r / \tau, -1, 1)` and the noise estimate
:math:`z = \tau u`. A basis is stored as n rows of length m, so that inner loops are contiguous.
"""

import numpy as np

from papers.arrays import Mask, Matrix, Vector
from papers.solvers.products import (
    LONG_STRIP,
    combine,
    dot,
    lower_product,
    product,
    transposed,
    vectorised,
    vectorised_helper,
    vectorised_leaf,
)

# Residuals this far below the readings are round-off.
ROUND_OFF = 2e-14
# Updates lose digits as the threshold shrinks; start afresh when it has shrunk by this factor.
SHRINKAGE = 1e-5
# A reading that the others check less than this is critical, and cannot become an outlier.
LEAST_REDUNDANCY = 1e-11
# Crossings this close are simultaneous. The first reading then goes first, on every machine.
SIMULTANEOUS = 1e-9
CERTIFICATE_TOLERANCE = 1e-7
# Squared condition numbers up to which one pass of Cholesky orthogonalises, and two do.
ONE_PASS, TWO_PASSES = 1e4, 1e12


@vectorised
def largest(values: Vector) -> float:
    most = 0.0
    for value in values:
        most = max(most, abs(value))
    return most


@vectorised
def whitener(rows: Matrix, columns: Matrix) -> tuple[Matrix, float]:
    """Return the triangular T that makes ``T @ rows`` orthonormal, and a squared condition number.

    ``columns`` is ``rows.T``. The condition number is for rows of unit length, and infinite if
    Cholesky's factorisation breaks down.
    """
    n = len(rows)
    lower = lower_product(rows, columns)
    inverse, inverse_columns = np.zeros((n, n)), np.zeros((n, n))
    squares, row = np.empty(n), np.empty(n)
    condition = 0.0
    for j in range(n):
        squares[j] = lower[j, j]
        # One row of the factor from the inverse so far, then one more row of the inverse.
        width = min(max(j, LONG_STRIP), n)  # The entries from j on are zero.
        combine(inverse_columns, lower[j], j, row[:width])
        pivot = squares[j] - dot(row[:width], row[:width])
        if not pivot > 0:
            return inverse, np.inf
        combine(inverse, row, j, inverse[j, :width])
        inverse[j, j] = -1.0
        factor = -1 / np.sqrt(pivot)
        for k in range(j + 1):
            inverse[j, k] *= factor
            condition += inverse[j, k] ** 2 * squares[k]
        for k in range(j + 1):
            inverse_columns[k, j] = inverse[j, k]
    return inverse, condition


@vectorised_helper
def _restart(basis: Matrix, y: Vector, signs: Vector, stack: Matrix, origin: Vector) -> Vector:
    """Rebuild the hat matrix of the inliers in ``stack``, and move ``origin`` to their fit.

    Returns the readings relative to that fit.
    """
    n, m = basis.shape
    rows, inliers = basis, np.empty((n, m))
    centred, weights, fit = np.empty(m), np.empty(n), np.empty(m)
    for _ in range(2):  # The second pass removes the round-off of the first.
        for j in range(n):
            for i in range(m):
                inliers[j, i] = rows[j, i] if signs[i] == 0 else 0.0
        transform, condition = whitener(inliers, transposed(inliers))
        rows = product(transform, rows)
        if condition <= ONE_PASS:
            break
    for j in range(n):
        for i in range(m):
            stack[j, i] = rows[j, i]
    for _ in range(2):
        for i in range(m):
            centred[i] = y[i] - origin[i] if signs[i] == 0 else 0.0
        _project(stack, n, centred, weights, fit)
        for i in range(m):
            origin[i] += fit[i]
    for i in range(m):
        centred[i] = y[i] - origin[i]
    return centred


@vectorised_leaf
def _project(stack: Matrix, n: int, values: Vector, weights: Vector, out: Vector) -> None:
    for j in range(n):
        weights[j] = dot(stack[j], values)
    combine(stack, weights, n, out)


@vectorised_leaf
def _next_crossing(
    a: Vector, b: Vector, signs: Vector, tiny: float, reach: Vector
) -> tuple[int, float]:
    """Return the reading that next meets the threshold, and that threshold (0 if none does)."""
    for i in range(len(a)):
        side = signs[i] if signs[i] != 0 else (1.0 if a[i] > 0 else -1.0)
        inward = 1.0 if signs[i] == 0 else -1.0
        speed, room = inward * side * a[i], inward * (1 - side * b[i])
        reach[i] = speed / max(room, 1e-300) if speed > tiny else 0.0
    first, threshold, i = 0, 0.0, 0
    while i < len(a):
        # As one loop with an `if`, each comparison would wait for the one before.
        while i < len(a) and not reach[i] > threshold * (1 + SIMULTANEOUS):
            i += 1
        if i < len(a):
            first, threshold, i = i, reach[i], i + 1
    return first, threshold


@vectorised_leaf
def _inlier_squares(values: Vector, signs: Vector) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i] * values[i] * (1 - abs(signs[i]))
    return total


@vectorised_leaf
def _threshold_for(level: float, by_radius: bool, noise: float, pull: float) -> float:
    r"""Solve :math:`\|z\|^2 = \text{noise} + \tau^2 \text{pull}` for eps, or for lambda tau."""
    if by_radius:
        remaining = level * level - noise
        return -1.0 if remaining < 0 else np.sqrt(remaining / pull) if pull > 0 else np.inf
    remaining = level * level - pull
    return np.sqrt(noise / remaining) if remaining > 0 else np.inf


@vectorised_helper
def _follow(  # noqa: C901 (one loop over one state; splitting it would only pass that around)
    basis: Matrix, y: Vector, levels: Vector, by_radius: bool
) -> tuple[Matrix, Matrix, Matrix]:
    """Return fitted values, duals and noise, one row per level; NaN where the path was lost."""
    n, m = basis.shape
    fitted = np.full((len(levels), m), np.nan)
    duals, noises = np.zeros((len(levels), m)), np.zeros((len(levels), m))
    # The hat matrix is the sum of gains[j] * outer(stack[j], stack[j]) over the first `depth` rows.
    stack = np.empty((3 * n + 32, m))
    # Its rows from n on, in terms of the first n: these are shorter, and so quicker to combine.
    updates = np.empty((len(stack) - n, n))
    gains, weights = np.ones(len(stack)), np.empty(len(stack))
    signs, origin, fit, b = np.zeros(m), np.zeros(m), np.empty(m), np.zeros(m)
    a, reach, centred = np.empty(m), np.empty(m), y
    for j in range(n):
        for i in range(m):
            stack[j, i] = basis[j, i]
    _project(stack, n, y, weights, fit)
    depth, outliers, done, fresh = n, 0, 0, False
    scale, tau = largest(y), np.inf
    floor = ROUND_OFF * scale
    for _ in range(20 * m + 100):
        for i in range(m):
            a[i] = centred[i] - fit[i]
        row, next_tau = _next_crossing(a, b, signs, 10 * ROUND_OFF * scale, reach)
        interpolating = outliers == m - n and next_tau == 0
        size = largest(fit) if interpolating else next_tau
        if depth == len(stack) or (size < SHRINKAGE * scale and not fresh):
            centred = _restart(basis, y, signs, stack, origin)
            for i in range(m):
                reach[i] = centred[i] if signs[i] == 0 else 0.0
                a[i] = -signs[i]
            _project(stack, n, reach, weights, fit)
            _project(stack, n, a, weights, b)
            depth, fresh, scale = n, True, largest(reach)
            floor = ROUND_OFF * largest(origin)
            continue
        last = next_tau <= floor
        noise = 0.0 if last else _inlier_squares(a, signs)
        pull = outliers + _inlier_squares(b, signs)
        while done < len(levels):
            wanted = _threshold_for(levels[done], by_radius, noise, pull)
            if wanted < next_tau and not last:
                break
            wanted = min(max(wanted, 0.0), tau)
            # On the last stretch a is round-off, which a smaller threshold would only magnify.
            inverse = 1 / (tau if last else wanted)
            shift = wanted if wanted < np.inf else 0.0
            for i in range(m):
                inlier = min(max(a[i] * inverse + b[i], -1.0), 1.0)
                duals[done, i] = inlier if signs[i] == 0 else signs[i]
                noises[done, i] = shift * duals[done, i] if wanted < np.inf else a[i]
                fitted[done, i] = origin[i] + fit[i] - shift * b[i]
            done += 1
        if done == len(levels):
            break
        column, coordinates = stack[depth], updates[depth - n]
        for j in range(n, depth):
            weights[j - n] = gains[j] * stack[j, row]
        combine(updates, weights, depth - n, coordinates)
        for j in range(n):
            coordinates[j] += stack[j, row]
        combine(stack, coordinates, n, column)
        leaving = signs[row] == 0
        redundancy = 1 - column[row] if leaving else 1 + column[row]
        if redundancy < LEAST_REDUNDANCY:
            fit[row] = centred[row]
            continue
        side = np.sign(a[row]) if leaving else signs[row]
        gain = (1.0 if leaving else -1.0) / redundancy
        along_a, along_b = gain * a[row], gain * (b[row] - side)
        for i in range(m):
            fit[i] -= along_a * column[i]
            b[i] += along_b * column[i]
        signs[row] = side if leaving else 0.0
        outliers += 1 if leaving else -1
        gains[depth] = gain
        # A nearly singular update spoils the stack: mark it full, which forces a restart.
        depth = depth + 1 if 1e-6 < redundancy < 1e6 else len(stack)
        tau, fresh = min(tau, next_tau), False
    return fitted, duals, noises


@vectorised
def certified_path(
    basis: Matrix, y: Vector, levels: Vector, by_radius: bool
) -> tuple[Matrix, Matrix, Matrix, Mask]:
    """Return coordinates in ``basis``, duals, noise, and whether the dual proves each optimal.

    ``levels`` are rising values of lambda, or falling values of eps if ``by_radius``.
    """
    fitted, duals, noises = _follow(basis, y, levels, by_radius)
    columns = transposed(basis)
    coordinates = product(fitted, columns)
    fitted, imbalance = product(coordinates, basis), product(duals, columns)
    proven, peak = np.empty(len(levels), np.bool_), largest(y)
    for k in range(len(levels)):
        u, z, fit = duals[k], noises[k], fitted[k]
        gap = size = 0.0
        for i in range(len(y)):
            error = y[i] - fit[i] - z[i]
            gap += abs(error) - u[i] * error
            size += abs(fit[i])
        size = 10 * size + min(peak, size / SHRINKAGE)
        z_norm, u_norm = np.sqrt(dot(z, z)), np.sqrt(dot(u, u))
        allowed = CERTIFICATE_TOLERANCE * z_norm + 100 * ROUND_OFF * size
        # The gap is summed from its complementarity terms, which huge errors do not swamp.
        if by_radius:
            gap += levels[k] * u_norm - dot(u, z)
            feasible = z_norm <= levels[k] + allowed
        else:
            gap += levels[k] * z_norm - dot(u, z)
            feasible = u_norm <= levels[k] * (1 + CERTIFICATE_TOLERANCE)
        balanced = np.sqrt(dot(imbalance[k], imbalance[k])) <= 10 * CERTIFICATE_TOLERANCE
        proven[k] = feasible and balanced and gap <= allowed
    return coordinates, duals, noises, proven
