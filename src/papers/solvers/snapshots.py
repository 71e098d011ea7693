r"""The linear algebra of L snapshots that are coupled only through their clipped meters.

Up to the factor :math:`1/\tau`, the Hessian of the row-wise Huber objective is

.. math:: \operatorname{diag}_t(H_t^T W H_t) - \sum_{i \in K} w_i g_i g_i^T + q q^T / (k \tau^2).

:math:`K` holds the k clipped meters, :math:`g_i` is the gradient of the length of meter i's
residual, and :math:`q` is the pull of the other meters, through which the states move
:math:`\tau`. One factorisation per snapshot serves, so the cost is linear in L.
"""

from typing import NamedTuple, Protocol

import numpy as np

from papers.arrays import Indices, Matrix, Vector
from papers.errors import UnobservableError
from papers.solvers.ldl import dense_factor, dense_solve
from papers.solvers.products import (
    combine,
    gain,
    lower_product,
    transposed,
    vectorised,
    vectorised_helper,
    vectorised_leaf,
)


class Curvature(NamedTuple):
    """What fixes the Hessian. ``damping`` is 0 for Newton's method and 1 for reweighting."""

    weights: Vector
    level: float
    damping: float


class Snapshots(Protocol):
    """Whitened linear models, one per snapshot. States are L x n and residuals L x m."""

    def apply(self, states: Matrix) -> Matrix:
        """Return the readings that ``states`` explain."""

    def residual(self, states: Matrix) -> Matrix:
        """Return the readings that ``states`` leave unexplained."""

    def least_squares(self) -> Matrix:
        """Return the states with the least residual."""

    def least_move(self) -> Matrix:
        """Return states near zero that meet the exact constraints."""

    def newton(self, residual: Matrix, curvature: Curvature) -> Matrix:
        """Return the Newton direction, along which the exact constraints keep holding."""


class SmallSnapshots:
    """Dense Jacobians (L x m x n) with no exact constraint, solved by Woodbury's identity."""

    def __init__(self, jacobians: Matrix, readings: Matrix) -> None:
        self.jacobians = np.ascontiguousarray(jacobians)
        self.readings = np.ascontiguousarray(readings)

    def apply(self, states: Matrix) -> Matrix:
        return (self.jacobians @ states[:, :, None])[:, :, 0]

    def residual(self, states: Matrix) -> Matrix:
        return self.readings - self.apply(states)

    def least_squares(self) -> Matrix:
        return self.newton(self.readings, Curvature(np.ones(self.readings.shape[1]), 1.0, 1.0))

    def least_move(self) -> Matrix:
        return np.zeros(self.jacobians.shape[::2])

    def newton(self, residual: Matrix, curvature: Curvature) -> Matrix:
        # Plain reweighting has no low-rank part.
        clipped = (curvature.weights < (1 if curvature.damping < 1 else 0)).nonzero()[0]
        direction, determined = _woodbury(self.jacobians, residual, curvature, clipped)
        if not determined:
            raise UnobservableError("the readings do not determine every state")
        return direction


@vectorised_leaf
def _forward(lower: Matrix, inverse: Vector, block: Matrix) -> None:
    """Overwrite ``block`` with :math:`D^{-1/2} L^{-1}` times it."""
    for j in range(len(lower)):
        for earlier in range(j):
            entry = lower[j, earlier]
            if entry != 0:
                for column in range(block.shape[1]):
                    block[j, column] -= entry * block[earlier, column]
    for j in range(len(lower)):
        root = np.sqrt(inverse[j])
        for column in range(block.shape[1]):
            block[j, column] *= root


@vectorised_leaf
def _backward(lower: Matrix, vector: Vector) -> None:
    """Overwrite ``vector`` with :math:`L^{-T}` times it."""
    for j in range(len(lower) - 1, -1, -1):
        for earlier in range(j):
            vector[earlier] -= lower[j, earlier] * vector[j]


@vectorised_helper
def _sides(
    jacobian: Matrix, residual: Vector, curvature: Curvature, clipped: Indices, block: Matrix
) -> None:
    """Fill ``block`` with one snapshot's low-rank columns, then its right-hand side."""
    (weights, level, damping), k = curvature, len(clipped)
    for column, i in enumerate(clipped):
        # A clipped meter's residual has length level / weight.
        scale = np.sqrt((1 - damping) * weights[i]) * weights[i] / level * residual[i]
        for j in range(len(block)):
            block[j, column] = scale * jacobian[i, j]
    pulls, sums = np.empty((2, len(weights))), np.empty(len(block))
    for i in range(len(weights)):
        pulls[0, i] = residual[i] / (level * np.sqrt(k)) if k and weights[i] == 1 else 0.0
        pulls[1, i] = residual[i] * weights[i]
    for column in range(2):
        combine(jacobian, pulls[column], len(jacobian), sums)
        for j in range(len(block)):
            block[j, k + column] = sums[j]


@vectorised_helper
def _mixture(columns: Matrix) -> Vector:
    """Return the shares of the low-rank rows of ``columns`` to add to the last, and then 1."""
    products, size = lower_product(columns, transposed(columns)), len(columns) - 1
    # The pull of the unclipped meters comes last and has the other sign, so no pivoting is needed.
    system, mixture = np.zeros((size, size)), np.ones((1, size + 1))
    for i in range(size):
        for j in range(i + 1):
            system[i, j] = -products[i, j]
        system[i, i] += 1 if i < size - 1 else -1
    shares = products[size:, :size].copy()
    dense_solve(system, dense_factor(system), shares)
    for i in range(size):
        mixture[0, i] = shares[0, i]
    return mixture[0]


@vectorised
def _woodbury(
    jacobians: Matrix, residual: Matrix, curvature: Curvature, clipped: Indices
) -> tuple[Matrix, bool]:
    """Return Newton's direction, and whether every snapshot's gain matrix is definite."""
    count, _, n = jacobians.shape
    direction, block = np.empty((count, n)), np.empty((n, len(clipped) + 2))
    columns, factors = np.empty((block.shape[1], count * n)), []
    for t in range(count):
        lower = gain(jacobians[t], curvature.weights)
        inverse = dense_factor(lower)
        if not inverse.min() > 0:
            return direction, False
        factors.append((lower, inverse))
        _sides(jacobians[t], residual[t], curvature, clipped, block)
        _forward(lower, inverse, block)
        for column in range(len(columns)):
            for j in range(n):
                columns[column, t * n + j] = block[j, column]
    combine(columns, _mixture(columns), len(columns), direction.reshape(count * n))
    for t, (lower, inverse) in enumerate(factors):
        for j in range(n):
            direction[t, j] *= np.sqrt(inverse[j])
        _backward(lower, direction[t])
    return direction, True
