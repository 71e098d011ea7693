"""Snapshots of any size, with exact constraints: Newton's direction by conjugate gradients.

The Hessian is that of :mod:`papers.solvers.snapshots`. Its diagonal blocks, one sparse
factorisation a snapshot, are the preconditioner, and they keep the iterates on the constraints.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from papers.arrays import Matrix
from papers.errors import UnobservableError
from papers.solvers.least_squares import factorize
from papers.solvers.snapshots import Curvature

MOST_GRADIENT_STEPS = 40
REDUCTION = 1e-4  # of the squared, preconditioned gradient
# A weight much smaller than this would pass for a reading that is left out.
LEAST_RADIAL_CURVATURE = 1e-4


class LargeSnapshots:
    """Jacobians as the model gives them, with ``readings`` and ``weights`` both L x m.

    A weight is :math:`1/\\sigma^2`: infinite for an exact constraint, zero for a missing reading.
    """

    def __init__(self, jacobians: Sequence[Any], readings: Matrix, weights: Matrix) -> None:
        self.jacobians, self.readings, self.weights = jacobians, readings, weights
        self.transposes = [jacobian.T for jacobian in jacobians]
        self.exact = np.isinf(weights)
        self.scale = np.sqrt(np.where(self.exact, 0, weights))
        self.factors = self._factors(np.ones_like(weights))
        if not all(factor.observable for factor in self.factors):
            raise UnobservableError("the readings of a snapshot do not determine its state")

    def apply(self, states: Matrix) -> Matrix:
        return self.scale * self._unscaled(states)

    def residual(self, states: Matrix) -> Matrix:
        return self.scale * self.readings - self.apply(states)

    def least_squares(self) -> Matrix:
        return self._fitted(self.readings)

    def least_move(self) -> Matrix:
        return self._fitted(self.readings * self.exact)

    def newton(self, residual: Matrix, curvature: Curvature) -> Matrix:
        weights, level, damping = curvature
        clipped = weights < 1
        # Along its own residual, a clipped meter has no curvature but the damping.
        flat = residual * (
            clipped * weights / level * np.sqrt(1 - max(damping, LEAST_RADIAL_CURVATURE))
        )
        inside = residual * (~clipped / (level * np.sqrt(max(clipped.sum(), 1))))
        factors = self._factors(weights * (1 - flat**2))

        def precondition(gradient: Matrix) -> Matrix:
            return np.array([f.solve_normal(g) for f, g in zip(factors, gradient, strict=True)])

        gradient = self._adjoint(weights * residual)
        search = precondition(gradient)
        direction = np.zeros_like(search)
        size = first = np.vdot(gradient, search)
        for _ in range(MOST_GRADIENT_STEPS):
            change = self.apply(search)
            bent = weights * (change - flat * (flat * change).sum(axis=0))
            bent += inside * np.vdot(inside, change)
            curving = np.vdot(change, bent)
            if size <= REDUCTION * first or curving <= 0:
                break
            direction += size / curving * search
            gradient -= size / curving * self._adjoint(bent)
            steepest = precondition(gradient)
            size, before = np.vdot(gradient, steepest), size
            search = steepest + size / before * search
        return self._along_constraints(direction)

    def _along_constraints(self, direction: Matrix) -> Matrix:
        # Near the optimum a direction is as small as the rounding error of the multipliers, and a
        # line search would stretch that error into a step off the constraints.
        if not self.exact.any():
            return direction
        return direction - self._fitted(self.exact * self._unscaled(direction))

    def _unscaled(self, states: Matrix) -> Matrix:
        return np.array([h @ x for h, x in zip(self.jacobians, states, strict=True)])

    def _factors(self, shares: Matrix) -> list[Any]:
        weights = self.weights * np.where(self.exact, 1, shares)
        return [factorize(h, w) for h, w in zip(self.jacobians, weights, strict=True)]

    def _fitted(self, readings: Matrix) -> Matrix:
        return np.array([f.solve(r) for f, r in zip(self.factors, readings, strict=True)])

    def _adjoint(self, residual: Matrix) -> Matrix:
        scaled = self.scale * residual
        return np.array([h @ r for h, r in zip(self.transposes, scaled, strict=True)])
