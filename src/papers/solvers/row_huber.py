r"""The row-sparse program, solved as a Huber problem on the rows of the residual.

For a residual :math:`R`, the best noise matrix clips each row at one length :math:`\tau` that
spends the whole budget, :math:`\sum_i \min(\|R_i\|, \tau)^2 = \epsilon^2`. What is clipped off is
the gross error. That leaves a convex, once differentiable function of the states alone, which
Newton's method minimises. Arrays hold one snapshot per row, so a meter is a column here.
"""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Matrix, Vector
from papers.compiled import compiled
from papers.solvers.snapshots import Curvature, Snapshots

MAX_NEWTON_STEPS = 300
TOLERANCE = 1e-10  # on the decrement before the last Newton step, as a share of the noise budget
REWEIGHTINGS = 3
LEAST_DAMPING = 1e-7


@dataclass(frozen=True)
class RowSparseSolution:
    """The states (L x n) and whitened gross errors (L x m) that solve the program."""

    states: Matrix
    errors: Matrix
    steps: int
    converged: bool

    @property
    def objective(self) -> float:
        return float(np.linalg.norm(self.errors, axis=0).sum())


def solve_row_sparse(snapshots: Snapshots, eps: float, shortfall: float = 0.0) -> RowSparseSolution:
    r"""Minimise :math:`\sum_i \|E_i\|_2` subject to :math:`\|R(X) - E\|_F \le \epsilon`.

    :math:`R(X)` is the whitened residual of the linear model in ``snapshots``. Where least squares
    already fits within the budget, many states have :math:`E = 0`, and least squares is the one
    returned. The search also ends once a Newton step promises less than ``shortfall`` times the
    gain over not moving. Kibria, Kim and Raich, eq. (8).
    """
    states = snapshots.least_squares()
    residual = snapshots.residual(states)
    if np.linalg.norm(residual) <= eps:
        return RowSparseSolution(states, np.zeros_like(residual), 0, True)
    # Late in an outer iteration, not moving at all is the better start.
    unmoved = snapshots.least_move()
    unmoved_cost = clipped_off(snapshots.residual(unmoved), eps)
    if unmoved_cost < clipped_off(residual, eps):
        states, residual = unmoved, snapshots.residual(unmoved)
    else:
        # Least squares smears the errors over all meters. Reweighting undoes that cheaply.
        for _ in range(REWEIGHTINGS):
            direction = snapshots.newton(residual, Curvature(*clipping(residual, eps), 1.0))
            change = snapshots.apply(direction)
            length = _line_search(residual, change, eps)[0]
            states, residual = states + length * direction, residual - length * change

    damping, converged, steps = 1e-2, False, 0
    while not converged and steps < MAX_NEWTON_STEPS:
        weights, level = clipping(residual, eps)
        direction = snapshots.newton(residual, Curvature(weights, level, damping))
        change = snapshots.apply(direction)
        length, decrement = _line_search(residual, change, eps)
        states = states + length * direction
        residual = residual - length * change
        # A short step means that the Hessian promised too much: lean towards reweighting.
        damping = min(1.0, damping * 4) if length < 0.3 else max(LEAST_DAMPING, damping / 10)
        enough = shortfall and shortfall * level * (unmoved_cost - clipped_off(residual, eps))
        converged, steps = decrement <= max(TOLERANCE * eps**2, enough), steps + 1
    return RowSparseSolution(states, gross_errors(residual, eps), steps, converged)


def gross_errors(residual: Matrix, eps: float) -> Matrix:
    """Return the part of ``residual`` that the noise budget cannot cover."""
    return residual * (1 - clipping(residual, eps)[0])


def clipped_off(residual: Matrix, eps: float) -> float:
    """Return the program's objective at the states that leave ``residual``."""
    errors = gross_errors(residual, eps)
    return float(np.sqrt((errors * errors).sum(axis=0)).sum())


@compiled(fastmath={"reassoc"})
def clipping(residual: Matrix, eps: float) -> tuple[Vector, float]:
    r"""Return each meter's share of noise :math:`\min(1, \tau / \|R_i\|)`, and :math:`\tau`."""
    squares = np.zeros(residual.shape[1])
    for t in range(len(residual)):
        for i in range(len(squares)):
            squares[i] += residual[t, i] ** 2
    # The budget spent is concave and piecewise linear in tau^2, so Newton from 0 ends exactly.
    level, clipped_before = 0.0, len(squares) + 1
    while True:
        spent, clipped = 0.0, 0
        # No branches in these loops, so that they run on whole registers.
        for i in range(len(squares)):
            clipped += squares[i] > level
            spent += 0.0 if squares[i] > level else squares[i]
        if clipped == 0 or clipped >= clipped_before:
            break
        level, clipped_before = (eps**2 - spent) / clipped, clipped
    weights = np.empty(len(squares))
    for i in range(len(squares)):
        share = np.sqrt(level / squares[i])
        weights[i] = share if squares[i] > level else 1.0
    return weights, np.sqrt(level)


@compiled(fastmath={"reassoc"})
def _descent(residual: Matrix, change: Matrix, length: float, eps: float) -> tuple[float, float]:
    """Return how fast the objective falls at ``length`` along ``change``, and the level there."""
    moved = residual - length * change
    weights, level = clipping(moved, eps)
    total = 0.0
    for t in range(moved.shape[0]):
        for i in range(moved.shape[1]):
            total += weights[i] * moved[t, i] * change[t, i]
    return total / level, level


@compiled
def _line_search(residual: Matrix, change: Matrix, eps: float) -> tuple[float, float]:
    """Return a step at which the slope has all but vanished, and the Newton decrement."""
    initial, level = _descent(residual, change, 0.0, eps)
    if initial <= 0:
        return 0.0, 0.0
    low, high, at_low, at_high, length = 0.0, np.inf, initial, 0.0, 1.0
    for attempt in range(60):
        descent = _descent(residual, change, length, eps)[0]
        if abs(descent) <= 0.02 * initial:
            return length, initial * level
        if descent > 0:
            low, at_low = length, descent
        else:
            high, at_high = length, descent
        if high == np.inf:
            length *= 2
        elif attempt % 2:
            length = (low + high) / 2
        else:
            length = low + (high - low) * at_low / (at_low - at_high)
    return low, initial * level
