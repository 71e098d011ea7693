r"""The linear algebra of L snapshots that are coupled only through their clipped meters.

Up to the factor :math:`1/\tau`, the Hessian of the row-wise Huber objective is

.. math:: \operatorname{diag}_t(H_t^T W H_t) - \sum_{i \in K} w_i g_i g_i^T + q q^T / (k \tau^2).

:math:`K` holds the k clipped meters, :math:`g_i` is the gradient of the length of meter i's
residual, and :math:`q` is the pull of the other meters, through which the states move
:math:`\tau`. One factorisation per snapshot serves, so the cost is linear in L.
"""

from typing import NamedTuple, Protocol

import numpy as np

from papers.arrays import Matrix, Vector
from papers.compiled import compiled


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
        return _woodbury(self.jacobians, residual, *curvature)


@compiled(fastmath=True)
def _gain(jacobian: Matrix, weights: Vector) -> Matrix:
    """Return the gain matrix, skipping the zeros that make up most of a network's Jacobian."""
    m, n = jacobian.shape
    gain = np.zeros((n, n))
    for i in range(m):
        for j in range(n):
            if jacobian[i, j] != 0:
                scaled = weights[i] * jacobian[i, j]
                for other in range(n):
                    gain[j, other] += scaled * jacobian[i, other]
    return gain


@compiled(fastmath=True)
def _forward(lower: Matrix, block: Matrix) -> None:
    """Overwrite ``block`` with ``inv(lower) @ block``."""
    for j in range(len(lower)):
        for earlier in range(j):
            entry = lower[j, earlier]
            if entry != 0:
                for column in range(block.shape[1]):
                    block[j, column] -= entry * block[earlier, column]
        for column in range(block.shape[1]):
            block[j, column] /= lower[j, j]


@compiled(fastmath=True)
def _backward(lower: Matrix, vector: Vector) -> None:
    """Overwrite ``vector`` with ``inv(lower.T) @ vector``."""
    for j in range(len(lower) - 1, -1, -1):
        vector[j] /= lower[j, j]
        for earlier in range(j):
            vector[earlier] -= lower[j, earlier] * vector[j]


@compiled
def _woodbury(
    jacobians: Matrix, residual: Matrix, weights: Vector, level: float, damping: float
) -> Matrix:
    count, _, n = jacobians.shape
    # Plain reweighting has no low-rank part.
    clipped = np.flatnonzero((weights < 1) & (damping < 1))
    k = len(clipped)
    # A clipped meter's residual has length level / weight.
    scales = np.sqrt((1 - damping) * weights[clipped]) * weights[clipped] / level
    inside = (weights == 1) / (level * np.sqrt(max(k, 1)))
    lowers = np.empty((count, n, n))
    blocks = np.empty((count, n, k + 2))  # the low-rank columns, then the right-hand side
    for t in range(count):
        lowers[t] = np.linalg.cholesky(_gain(jacobians[t], weights))
        for column, i in enumerate(clipped):
            for j in range(n):
                blocks[t, j, column] = scales[column] * residual[t, i] * jacobians[t, i, j]
        blocks[t, :, k] = (residual[t] * inside) @ jacobians[t] if k else np.zeros(n)
        blocks[t, :, k + 1] = (residual[t] * weights) @ jacobians[t]
        _forward(lowers[t], blocks[t])
    columns = blocks.reshape(count * n, k + 2)
    products = columns.T @ columns
    signs = np.ones(k + 1)
    signs[k] = -1
    mix = np.ones(k + 2)
    mix[:-1] = np.linalg.solve(np.diag(signs) - products[:-1, :-1], products[-1, :-1])
    direction = (columns @ mix).reshape(count, n)
    for t in range(count):
        _backward(lowers[t], direction[t])
    return direction
