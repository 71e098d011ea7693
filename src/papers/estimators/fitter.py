"""The steps that an estimator takes on several snapshots of one model, given as rows of arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.errors import UnobservableError
from papers.estimators.model import Model
from papers.estimators.observability import removable
from papers.estimators.residuals import ResidualAnalysis, analyse
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.solvers.least_squares import factorize

TOL = 1e-8


@dataclass(frozen=True, eq=False)
class AnalysedFit(Fit):
    """A fit with the statistics of the readings kept, which hold a whole factorisation."""

    analysis: ResidualAnalysis | None = None


class Fitter:
    """Takes one snapshot after the other, and so serves any model."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def model_for(self, y: Vector) -> Model:
        """Return the model of the snapshot with these readings."""
        return self._model

    def residuals(self, y: Matrix, x: Matrix) -> Matrix:
        return y - np.array([self._model.h(state) for state in x])

    def steps(self, x: Matrix, weights: Matrix, r: Matrix) -> tuple[Matrix, Matrix]:
        """Return the Gauss-Newton steps, and the residuals that the linearised model then has."""
        dx, rest = np.empty(x.shape), np.empty(r.shape)
        for k, state in enumerate(x):
            H = self._model.jacobian(state)
            dx[k] = factorize(H, weights[k]).solve(r[k])
            rest[k] = r[k] - H @ dx[k]
        return dx, rest

    def fits(self, y: Matrix, sigma: Matrix, x0: Matrix, tol: float = TOL) -> list[Fit | None]:
        """Return :func:`~papers.wls`, or None where the readings do not determine the state."""
        return [self._fit(*snapshot, tol) for snapshot in zip(y, sigma, x0, strict=True)]

    def refits(
        self, y: Matrix, sigma: Matrix, x0: Matrix, bad: Mask, tol: float = TOL
    ) -> list[Fit | None]:
        """Do the same without the ``bad`` readings, and flag those."""
        fits = self.fits(y, np.where(bad, np.inf, sigma), x0, tol)
        return [fit and replace(fit, bad=own) for fit, own in zip(fits, bad, strict=True)]

    def polished(
        self, y: Matrix, sigma: Matrix, x: Matrix, bad: Mask, steps: Matrix
    ) -> list[Fit | None]:
        """Return :meth:`refits` from states that are near, and whose next ``steps`` are known."""
        return self.refits(y, sigma, x, bad)

    def analyses(self, fits: Sequence[Fit], sigma: Matrix) -> list[ResidualAnalysis]:
        return [
            analyse(self._model.jacobian(fit.x), fit.residual, own)
            for fit, own in zip(fits, sigma, strict=True)
        ]

    def removable(
        self, x: Matrix, sigma: Matrix, orders: Sequence[Indices], ratio: float | None = None
    ) -> Mask:
        """Return :func:`~papers.estimators.observability.removable` at each state."""
        removed = np.zeros(sigma.shape, bool)
        for k, order in enumerate(orders):
            removed[k] = removable(self._model.jacobian(x[k]), sigma[k], order, ratio)
        return removed

    def _fit(self, y: Vector, sigma: Vector, x0: Vector, tol: float) -> Fit | None:
        try:
            return wls(self.model_for(y), y, sigma, x0, tol=tol)
        except UnobservableError:
            return None
