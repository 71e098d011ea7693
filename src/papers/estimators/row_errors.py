"""Estimate a row-sparse matrix of gross errors by linearising again and again."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from papers.arrays import Matrix
from papers.estimators.iteration import iterate
from papers.estimators.model import Model
from papers.estimators.result import Fit
from papers.solvers.large_snapshots import LargeSnapshots
from papers.solvers.least_squares import is_large, weights_of
from papers.solvers.row_huber import clipped_off, gross_errors, solve_row_sparse
from papers.solvers.snapshots import SmallSnapshots, Snapshots

# Woodbury's identity needs a dense matrix with a row for each clipped meter.
MOST_DENSE_READINGS = 400
# On a large problem a step may fall short by this share of its gain. The last steps gain next to
# nothing, and so are solved in full.
SHORTFALL = 1e-4


@dataclass(frozen=True, eq=False)
class RowSparseFit(Fit):
    """A fit with one column a snapshot, and the gross ``errors`` (m x L) that the program found."""

    errors: Matrix = field(kw_only=True)


def estimate_errors(
    model: Model,
    y: Matrix,
    sigma: Matrix,
    x0: Matrix,
    eps: float,
    *,
    safeguarded: bool = True,
    tol: float = 1e-6,
    max_iterations: int = 50,
    max_step: float = np.inf,
) -> RowSparseFit:
    r"""Minimise :math:`\sum_i \|E_i\|_2` subject to :math:`\|Y - h(X) - E\|_F \le \epsilon`.

    Both norms count in standard deviations. ``y`` and ``sigma`` are m x L and ``x0`` is n x L,
    all checked. No reading is flagged yet. Kibria, Kim and Raich, eqs. (7) to (9).
    """
    weights, exact = np.array([weights_of(column.copy()) for column in sigma.T]), sigma == 0
    scale = np.sqrt(np.where(exact.T, 0, weights))
    plain = len(y) <= MOST_DENSE_READINGS and not exact.any()

    def whitened(residual: Matrix) -> Matrix:
        return np.ascontiguousarray(residual.T * scale)

    def step(jacobians: _Jacobians, residual: Matrix) -> Matrix:
        snapshots: Snapshots
        if plain and not sparse.issparse(jacobians[0]):
            snapshots = SmallSnapshots(np.array(jacobians) * scale[:, :, None], whitened(residual))
        else:
            snapshots = LargeSnapshots(jacobians, residual.T, weights)
        shortfall = SHORTFALL if is_large(jacobians[0]) else 0.0
        return solve_row_sparse(snapshots, eps, shortfall).states.T

    def merit(residual: Matrix) -> float:
        # Within the budget the objective is zero, and least squares breaks the tie.
        white = whitened(residual)
        return clipped_off(white, eps) + min(float(np.linalg.norm(white)), eps)

    stacked: Any = _SideBySide(model)
    fit = iterate(
        stacked,
        y,
        x0,
        step,
        merit,
        exact=exact,
        safeguarded=safeguarded,
        tol=tol,
        max_iterations=max_iterations,
        max_step=max_step,
    )
    errors = gross_errors(whitened(fit.residual), eps)
    fit = replace(fit, objective=float(np.linalg.norm(errors, axis=0).sum()))
    return RowSparseFit(**vars(fit), errors=errors.T * np.where(np.isinf(sigma), 0, sigma))


class _Jacobians(list[Any]):
    """One Jacobian a snapshot, acting on states that stand side by side."""

    def __matmul__(self, states: Matrix) -> Matrix:
        return np.column_stack([h @ x for h, x in zip(self, states.T, strict=True)])


@dataclass(frozen=True)
class _SideBySide:
    model: Model

    def h(self, states: Matrix) -> Matrix:
        return np.array([self.model.h(x) for x in np.ascontiguousarray(states.T)]).T

    def jacobian(self, states: Matrix) -> _Jacobians:
        return _Jacobians(self.model.jacobian(x) for x in np.ascontiguousarray(states.T))
