"""The steps of a :class:`Fitter` in compiled loops over snapshots.

They cover the ordinary case. A snapshot that leaves it, by a slow convergence or a reading that
nothing else checks, takes that step alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.estimators import observability
from papers.estimators.fitter import TOL, AnalysedFit, Fitter
from papers.estimators.iteration import constraints_met
from papers.estimators.model import Model
from papers.estimators.residuals import ResidualAnalysis
from papers.estimators.result import Fit
from papers.lanes import Packed
from papers.solvers.least_squares import (
    SparseFactor,
    is_large,
    normalized_pulls,
    squared_entries,
    weights_of,
)
from papers.solvers.stacked import StackedFactor, StackedJacobians

# Where Gauss-Newton needs no safeguard, each step is shorter than this share of the last.
CONTRACTION, MOST_STEPS = 0.7, 15
# After a step this short, the factorisation of the last Jacobian serves the next one too.
STILL_SERVES = 2e-3
# A pack costs the same however many lanes are in use. On a large network so few are quicker alone.
MOST_ALONE = 2


class StackedModel(Protocol):
    def near(self, y: Vector) -> Model: ...
    def residuals(self, y: Matrix, x: Matrix) -> Matrix: ...
    def jacobians(self, x: Matrix) -> Packed: ...


class StackedFitter(Fitter):
    """A row that is exact in the typical ``sigma`` is exact or left out in every snapshot."""

    def __init__(self, model: StackedModel, y: Vector, sigma: Vector, x0: Vector) -> None:
        super().__init__(model.near(y))
        self._stack = model
        self._typical = sparse.csr_array(self._model.jacobian(x0))
        self._pattern = SparseFactor(self._typical, weights_of(sigma))._pattern
        self._most_alone = MOST_ALONE * is_large(self._typical)
        self._lengths = squared_entries(self._typical) @ np.ones(len(x0))

    def model_for(self, y: Vector) -> Model:
        return self._stack.near(y)

    def factor(self, x: Matrix, weights: Matrix) -> StackedFactor:
        jacobians = StackedJacobians(self._typical, self._pattern, self._stack.jacobians(x))
        return StackedFactor(jacobians, weights)

    def residuals(self, y: Matrix, x: Matrix) -> Matrix:
        return self._stack.residuals(y, x)

    def steps(self, x: Matrix, weights: Matrix, r: Matrix) -> tuple[Matrix, Matrix]:
        if len(x) <= self._most_alone:
            return super().steps(x, weights, r)
        factor = self.factor(x, weights)
        unknowns, rest = factor.solve(r)
        dx = unknowns[:, : x.shape[1]]
        if self._pattern.early and (odd := ~factor.sound).any():
            dx[odd], rest[odd] = super().steps(x[odd], weights[odd], r[odd])
        return dx, rest

    def fits(self, y: Matrix, sigma: Matrix, x0: Matrix, tol: float = TOL) -> list[Fit | None]:
        if len(y) <= self._most_alone:
            return super().fits(y, sigma, x0, tol)
        weights, x, r = weights_of(sigma), x0.copy(), self.residuals(y, x0)
        steps, last = np.zeros(len(y), int), np.full(len(y), np.inf)
        going, factor = np.ones(len(y), bool), None
        while going.any() and steps.max() < MOST_STEPS:
            if factor and not self._pattern.exact.any() and last[going].max() < STILL_SERVES:
                factor = factor.with_entries(self._stack.jacobians(x))
            else:
                factor = self.factor(x, weights)
            dx = factor.solve(r)[0][:, : x.shape[1]]
            size = np.abs(dx).max(axis=1)
            moving = going & factor.sound & (size < CONTRACTION * last)
            x += np.where(moving[:, None], dx, 0)
            r, last = self.residuals(y, x), np.where(moving, size, np.where(going, np.inf, last))
            steps, going = steps + going, moving & (size > tol)
        done = (last <= tol) & constraints_met(np.where(sigma == 0, r, 0), 1, tol).all(axis=1)
        objective = np.einsum("ij,ij,ij->i", np.where(sigma == 0, 0, weights), r, r).tolist()
        unflagged = np.zeros(y.shape, bool)
        return [
            Fit(x[k], True, count, objective[k], r[k], unflagged[k])
            if done[k]
            else self._fit(y[k], sigma[k], x0[k], tol)
            for k, count in enumerate(steps.tolist())
        ]

    def polished(
        self, y: Matrix, sigma: Matrix, x: Matrix, bad: Mask, steps: Matrix
    ) -> list[Fit | None]:
        """That step mostly suffices, and the analysis that is needed anyway tells if it does."""
        moved, kept = x + steps, np.where(bad, np.inf, sigma)
        r = self.residuals(y, moved)
        fits = [Fit(moved[k], True, 1, np.nan, r[k], bad[k]) for k in range(len(y))]
        met = constraints_met(np.where(kept == 0, r, 0), 1, TOL)
        found: dict[int, Fit | None] = {}
        for k, own in enumerate(self.analyses(fits, kept)):
            if met[k].all() and own.factor.observable and np.abs(own.step).max() <= TOL:
                fit = replace(fits[k], objective=own.objective)
                found[k] = AnalysedFit(**vars(fit), analysis=own)
        rest = [k for k in range(len(y)) if k not in found]
        found |= zip(rest, self.refits(y[rest], sigma[rest], x[rest], bad[rest]), strict=True)
        return [found[k] for k in range(len(y))]

    def analyses(self, fits: Sequence[Fit], sigma: Matrix) -> list[ResidualAnalysis]:
        if len(fits) <= self._most_alone:
            return super().analyses(fits, sigma)
        x, r = np.array([fit.x for fit in fits]), np.array([fit.residual for fit in fits])
        factor, n, exact = self.factor(x, weights_of(sigma)), x.shape[1], self._pattern.exact
        (unknowns, rest), diagonal, strain = factor.solve(r), factor.diagonal(), np.zeros(r.shape)
        if exact.any():
            held = -unknowns[:, n:], diagonal[:, n:], factor.exact_weights()
            strain[:, exact] = normalized_pulls(*held)
        known = {
            "step": unknowns[:, :n],
            "least_residual": rest,
            "state_variance": np.maximum(diagonal[:, :n], 0),
            "strain": strain,
        }
        analyses = []
        for k, fitted in enumerate(factor.fitted_variance()):
            if factor.sound[k]:
                analyses.append(ResidualAnalysis(r[k], sigma[k], factor[k], fitted))
                vars(analyses[-1]).update({name: rows[k] for name, rows in known.items()})
            else:
                analyses += super().analyses(fits[k : k + 1], sigma[k : k + 1])
        return analyses

    def removable(
        self, x: Matrix, sigma: Matrix, orders: Sequence[Indices], ratio: float | None = None
    ) -> Mask:
        if len(orders) <= self._most_alone:
            return super().removable(x, sigma, orders, ratio)
        removed = np.zeros(sigma.shape, bool)
        for row, order in zip(removed, orders, strict=True):
            row[order] = True
        removed &= sigma > 0
        weights = self._unit_weights(sigma)
        faint = np.where(removed, observability.FAINT_WEIGHT * weights, weights)
        factor = self.factor(x, faint)
        leverage = np.where(removed, faint, 0) * factor.fitted_variance()
        # The rows' lengths are those of the typical state, so a near miss is decided alone too.
        plain = factor.sound & (leverage.max(axis=1) < observability.least_leverage(ratio) / 4)
        odd = np.flatnonzero(~plain).tolist()
        removed[odd] = super().removable(x[odd], sigma[odd], [orders[k] for k in odd], ratio)
        return removed

    def determined(self, x: Matrix, sigma: Matrix) -> Mask:
        """Mark the snapshots whose readings clearly determine every state."""
        factor = self.factor(x, self._unit_weights(sigma))
        state = observability.generic_state(self._typical.shape[1])
        found = factor.solve(factor.times(np.tile(state, (len(factor.sound), 1))))[0]
        error = np.abs(found[:, : len(state)] - state).max(axis=1)
        return factor.sound & (error <= observability.RECOVERY_TOLERANCE)

    def _unit_weights(self, sigma: Matrix) -> Matrix:
        return observability.weights_for_length_one(self._lengths, sigma)
