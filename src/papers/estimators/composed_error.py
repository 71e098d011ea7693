"""The composed measurement error of Bretas and Bretas (2018), and the tests built on it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Mask, Matrix, Vector
from papers.errors import InputError
from papers.estimators.model import Model, checked_problem
from papers.estimators.residuals import ResidualAnalysis, analyse, chi_square_limit, largest
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.estimators.wls_steps import observable_factor
from papers.lazy import cached_property
from papers.solvers.least_squares import Jacobian, has_noise, weights_of


@dataclass(frozen=True, eq=False)
class ComposedErrors:
    r"""Each reading's residual, enlarged by :math:`1 + 1/II_i^2 = 1/(1 - K_{ii})`.

    Arrays have shape (m,). ``tested`` is false for readings that are critical, exact or left out;
    their errors cannot be composed, and every statistic is 0 there.
    """

    residual: Vector
    sigma: Vector
    enlargement: Vector
    tested: Mask

    @property
    def cme(self) -> Vector:
        r""":math:`\sqrt{1 + 1/II_i^2}\, r_i` in the reading's unit, eq. (17)."""
        return np.sqrt(self.enlargement) * self.residual

    @cached_property
    def cme_n(self) -> Vector:
        r""":math:`CME_i / \sigma_i`, eq. (19). For a WLS fit it is the normalized residual."""
        return self.cme / np.where(self.tested, self.sigma, np.inf)

    @property
    def cne(self) -> Vector:
        r""":math:`\sqrt{1 + 1/II_i^2}\, r_i^N`, as the paper's Table I implies.

        It estimates a lone gross error in standard deviations.
        """
        return np.sqrt(self.enlargement) * self.cme_n

    @property
    def cne_printed(self) -> Vector:
        r""":math:`(1 + 1/II_i^2)\, r_i^N`, eq. (20) as printed."""
        return self.enlargement * self.cme_n

    @property
    def objective(self) -> float:
        r""":math:`\sum_i (CME_i^N)^2`, eq. (18) in standard deviations."""
        return float(np.sum(self.cme_n**2))

    @property
    def composed_sigma(self) -> Vector:
        r""":math:`\sigma_i \sqrt{1 - K_{ii}}`, the deviations with which WLS minimises eq. (18).

        A critical reading is fitted exactly under any weight, so it keeps its own.
        """
        return self.sigma / np.sqrt(np.where(self.tested, self.enlargement, 1))

    def passes(self, alpha: float = 0.05) -> bool:
        """The paper's chi-square test, with one degree of freedom for each tested reading."""
        return self.objective <= chi_square_limit(int(self.tested.sum()), alpha)

    def suspect(self, threshold: float = 3.0) -> int | None:
        r"""The largest normalized error test: the reading with the largest :math:`|CME^N|`.

        Returns None if that is within ``threshold``.
        """
        cme_n = self.cme_n
        reading = largest(cme_n)
        return reading if abs(cme_n[reading]) > threshold else None


def compose(analysis: ResidualAnalysis) -> ComposedErrors:
    """Compose the errors behind the residuals of a least-squares fit."""
    tested = analysis.checked
    enlargement = 1 / np.where(tested, 1 - analysis.leverage, np.inf)
    return ComposedErrors(analysis.residual, analysis.sigma, enlargement, tested)


def percentage_sigma(y: Vector, sigma: Vector, share: float, floor: float | None) -> Vector:
    r"""Return the deviations :math:`\max(\text{share}\,|y_i|, \text{floor})` of Section III-C.

    The paper has no floor, but a reading of zero needs one. None takes each meter's own
    ``sigma``. Exact readings and those left out keep their ``sigma`` of 0 or infinity.
    """
    if not 0 <= share < np.inf:
        raise InputError(f"share must be finite and at least 0, but it is {share}")
    if floor is not None and not 0 < floor < np.inf:
        raise InputError(f"floor must be None or a positive number, but it is {floor}")
    deviations = np.maximum(share * np.abs(y), sigma if floor is None else floor)
    return np.where(has_noise(sigma), deviations, sigma)


def minimise_composed_error(model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike) -> Fit:
    r"""Minimise :math:`\sum_i (1 + 1/II_i^2)\, r_i(x)^2 / \sigma_i^2`, eq. (18).

    The innovation indices are those of the WLS estimate. ``y`` and ``sigma`` have shape (m,),
    ``x0`` (n,).
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    first = wls(model, y, sigma, x0)
    if not first.converged:
        return first
    errors = compose(analyse(model.jacobian(first.x), first.residual, sigma))
    fit = wls(model, y, errors.composed_sigma, first.x)
    return replace(fit, iterations=first.iterations + fit.iterations)


def residual_covariance(H: Jacobian, sigma: Vector, readings: ArrayLike | None = None) -> Matrix:
    r"""Return columns of :math:`\Omega = (I - K) R = R - H G^{-1} H^\top`, eq. (13).

    ``H`` (m, n) is dense or sparse, and ``sigma`` (m,) finite. The result has one column for each
    of ``readings``; the default, all of them, suits small networks only.
    """
    if not np.isfinite(sigma).all():
        raise InputError("sigma must be finite: a reading left out has no residual covariance")
    factor = observable_factor(H, weights_of(sigma))
    chosen = np.arange(len(sigma)) if readings is None else np.atleast_1d(readings)
    noise = np.zeros((len(sigma), len(chosen)))
    noise[chosen, np.arange(len(chosen))] = sigma[chosen] ** 2
    return noise - H @ factor.solve(noise)
