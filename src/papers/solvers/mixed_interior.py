r"""Solve the mixed-norm programs by a primal-dual interior-point method, dense or sparse.

With whitened residuals :math:`r = p - q + z`, :math:`p, q \ge 0` and :math:`\|z\|_2 \le t`, the
program is linear but for one second-order cone. Its Newton matrix is diagonal plus rank one, so a
step costs one weighted least-squares factorisation. The steps are Mehrotra's predictor and
corrector under Nesterov-Todd scaling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from papers.arrays import Indices, Vector
from papers.compiled import compiled
from papers.errors import UnobservableError
from papers.solvers import cone
from papers.solvers.least_squares import factorize, has_noise, is_large, weights_of
from papers.solvers.mixed_cost import mixed_cost
from papers.solvers.mixed_trail import Point, Trail

MOST_STEPS, MOST_RESUMED_STEPS = 100, 30
TO_BOUNDARY = 0.99
# Below this relative gap, a step that hardly gains has met the accuracy of the factorisation.
STALL = 1e-7
WIDE_SPAN = 1e8


def interior_point(
    matrix: Any,
    y: Vector,
    sigma: Vector,
    level: float,
    by_radius: bool,
    tol: float = 1e-8,
    shortfall: float = 0.0,
    trail: Trail | None = None,
) -> tuple[Vector, Vector, Vector]:
    """Return the state, and the dual and whitened noise of the rows with a finite positive sigma.

    ``level`` is lambda, or eps if ``by_radius``. Rows with zero sigma are fitted exactly. The
    duality gap per reading ends below ``tol`` times the typical whitened residual, or the whole
    gap below ``shortfall`` times the gain over x = 0. A ``trail`` passes from one program to the
    next of a sequence whose readings and matrices differ little.
    """
    soft = has_noise(sigma)
    count = int(soft.sum())
    factor = factorize(matrix, weights_of(sigma))
    if not factor.observable:
        raise UnobservableError("the readings do not determine every state")
    x = factor.solve(y)
    r = (y - matrix @ x)[soft] / sigma[soft]
    length = float(np.linalg.norm(r))
    if length == 0 or (level >= length if by_radius else level <= length / np.abs(r).max()):
        return x, r * (0.0 if by_radius or length == 0 else level / length), r
    if by_radius and level <= tol * length / count:
        level, by_radius = np.inf, False
    # Any lambda above the root of the count gives least absolute value.
    level = level if by_radius else min(level, 2 * np.sqrt(count))
    cost_at_zero = mixed_cost(y[soft] / sigma[soft], level, by_radius)

    def follow(point: Point, most_steps: int) -> tuple[Point, bool]:
        """Return where the central path leads from ``point``, and whether that is its end."""
        for _ in range(most_steps):
            residual, gap = y - matrix @ point.x, point.gap()
            if trail is not None:
                trail.keep(point, residual)
            # Least absolute value fits up to n readings exactly, so look well above the median.
            sizes = np.abs(residual[soft] / sigma[soft])
            typical = max(np.quantile(sizes, 0.75), min(length, 1.0) / np.sqrt(count))
            gain = cost_at_zero - point.parts.sum() - (0 if by_radius else level * point.noise[0])
            if gap <= max(tol * count * typical, shortfall * gain):
                return point, True
            with np.errstate(all="ignore"):
                following = _advance(matrix, y, sigma, point, by_radius)
            next_gap, near = following.gap(), gap < STALL * count * typical
            stalled = next_gap > 0.9 * gap and near
            if stalled or not next_gap > 0 or not np.isfinite(following.x).all():
                # Round-off allows no further progress, and more steps would only drift.
                return point, near
            point = following
        return point, False

    ended = False
    if trail is not None and (resumed := trail.resume(factor, y, sigma, level)):
        point, ended = follow(resumed, MOST_RESUMED_STEPS)
    if not ended:
        point, _ = follow(_start(x, r, level, by_radius), MOST_STEPS)
    return point.x, -point.pull[1:], point.noise[1:]


def _start(x: Vector, r: Vector, level: float, by_radius: bool) -> Point:
    """Return a feasible point near the central path."""
    spread, zeros = np.abs(r).mean(), np.zeros(len(r))
    parts = np.concatenate([np.maximum(r, 0), np.maximum(-r, 0)]) + spread
    other = len(r) * spread / level
    radii = (level, other) if by_radius else (other, level)
    return Point(
        x, parts, np.ones(len(parts)), np.append(radii[0], zeros), np.append(radii[1], zeros)
    )


def _advance(matrix: Any, y: Vector, sigma: Vector, point: Point, by_radius: bool) -> Point:
    newton, scaling = _newton_system(matrix, y, sigma, point, by_radius)
    centre = scaling.forward(point.pull)
    products, cone_product = point.parts * point.slacks, cone.product(centre, centre)
    guess = newton(-products, -cone_product, True)
    shrinkage = point.moved(guess, min(1.0, _room(point, guess))).gap() / point.gap()
    # The cone holds every reading, so it gets as large a share of the gap as p or q.
    count = len(products) // 2
    target = shrinkage**3 * point.gap() / (3 * count)
    cone_product += cone.product(scaling.backward(guess.noise), scaling.forward(guess.pull))
    cone_product[0] -= count * target
    change = newton(target - products - guess.parts * guess.slacks, -cone_product, False)
    return point.moved(change, min(1.0, TO_BOUNDARY * _room(point, change)))


def _newton_system(
    matrix: Any, y: Vector, sigma: Vector, point: Point, by_radius: bool
) -> tuple[Callable[[Vector, Vector, bool], Point], cone.Scaling]:
    """Factorise once; return the map from wanted changes of the products to a Newton step."""
    rows = np.flatnonzero(has_noise(sigma))
    count, deviation = len(rows), sigma[rows]
    scaling = cone.Scaling(point.noise, point.pull)
    head, tail, square = scaling.axis[0], scaling.axis[1:], scaling.square
    ratios = point.parts / point.slacks
    diagonal = ratios[:count] + ratios[count:] + square
    weights = weights_of(sigma)
    weights[rows] /= diagonal
    factor, large = factorize(matrix, weights), is_large(matrix)
    # A second pass refines, which matters once the weights span many decades.
    passes = 1 if large and diagonal.max() < WIDE_SPAN * diagonal.min() else 2

    def solve(right: Vector, dual: Vector, exact: Vector, passes: int) -> tuple[Vector, Vector]:
        """Solve ``diagonal * du + H dx = right`` such that ``dual + du`` is orthogonal to H."""
        dx, du, readings = np.zeros(len(point.x)), right / diagonal, exact.copy()
        for _ in range(passes):
            _set_readings(rows, deviation, diagonal, dual, du, readings)
            step = factor.solve(readings)
            dx += step
            _take_step(rows, deviation, diagonal, matrix @ step, du, readings)
        return dx, du

    residual = y - matrix @ point.x
    unmet = residual[rows] / deviation - point.parts[:count] + point.parts[count:] - point.noise[1:]
    stretch = 2 * head**2 - 1
    rank_one = -2 * square / stretch if by_radius else 2 * square
    tail_x, tail_u = solve(tail, np.zeros(count), np.zeros(len(y)), passes)
    centre = scaling.forward(point.pull)

    def newton(products: Vector, cone_product: Vector, rough: bool) -> Point:
        parts = products / point.slacks
        noise = scaling.forward(cone.quotient(centre, cone_product))
        z = noise[1:] - (2 * head * noise[0] / stretch * tail if by_radius else 0.0)
        right = unmet - parts[:count] + parts[count:] - z
        dx, du = solve(right, -point.pull[1:], residual, 1 if rough and large else passes)
        share = rank_one * (tail @ du) / (1 + rank_one * (tail @ tail_u))
        dx, du = dx - share * tail_x, du - share * tail_u
        along, slacks = 2 * head * (tail @ du), np.concatenate([-du, du])
        radius = 0.0 if by_radius else noise[0] + square * along
        bound = (noise[0] / square + along) / stretch if by_radius else 0.0
        noise = np.append(radius, z + square * du + share * tail)
        return Point(dx, parts - ratios * slacks, slacks, noise, np.append(bound, -du))

    return newton, scaling


@compiled
def _set_readings(
    rows: Indices, deviation: Vector, diagonal: Vector, dual: Vector, du: Vector, readings: Vector
) -> None:
    """Set the readings that pull on the state with ``dual + du``."""
    for k, row in enumerate(rows):
        readings[row] = (dual[k] + du[k]) * deviation[k] * diagonal[k]


@compiled
def _take_step(
    rows: Indices, deviation: Vector, diagonal: Vector, change: Vector, du: Vector, readings: Vector
) -> None:
    for k, row in enumerate(rows):
        du[k] -= change[row] / (deviation[k] * diagonal[k])
    for row in range(len(readings)):
        readings[row] -= change[row]


def _room(point: Point, change: Point) -> float:
    """Return the longest step that stays in the cones."""
    rates = [
        -np.min(change.parts / point.parts),
        -np.min(change.slacks / point.slacks),
        cone.rate(point.noise, change.noise),
        cone.rate(point.pull, change.pull),
    ]
    return 1 / np.max([*rates, 1e-300])
