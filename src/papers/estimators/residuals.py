"""What the residuals of a least-squares fit say about each reading and about all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from papers.arrays import Mask, Vector
from papers.lazy import cached_property
from papers.solvers.least_squares import Factor, Jacobian, factorize, has_noise, weights_of

# Below this share of its own variance, a residual is zero whatever the meter reads.
CRITICAL_REDUNDANCY = 1e-6
# Readings that only check each other have equal statistics, up to the fit's own accuracy.
RELATIVE_TIE = 1e-4
# About the square of the least normalized residual that gets a reading flagged.
FLAG_COST = 12.0


def innovation_index(leverage: Vector) -> Vector:
    r"""Return :math:`\sqrt{(1 - K_{ii}) / K_{ii}}` for each reading.

    Near zero, the other readings cannot check this one, so its error hides
    from the residual. Bretas and Bretas, eq. (16).
    """
    with np.errstate(divide="ignore"):
        return np.sqrt(np.maximum(1 - leverage, 0) / leverage)


def largest(statistics: Vector) -> int:
    """Return the position of the largest magnitude; of tied ones, the first."""
    sizes = np.abs(statistics)
    return int((sizes >= (1 - RELATIVE_TIE) * sizes[sizes.argmax()]).argmax())


def chi_square_limit(dof: Any, alpha: float = 0.05) -> Any:
    """Return the value that :math:`J` exceeds with probability ``alpha`` on clean data."""
    # A loop that removes readings asks for the same few limits time after time.
    find = _kept_limit if isinstance(dof, int) and isinstance(alpha, float) else _limit
    return find(dof, alpha)


def _limit(dof: Any, alpha: float) -> Any:
    return _plain(np.where(dof > 0, special.chdtri(np.maximum(dof, 1), alpha), np.inf))


_kept_limit = lru_cache(maxsize=4096)(_limit)


def normalized_limit(m: Any, alpha: float = 0.05) -> Any:
    """Return a limit that any of m clean :math:`|r^N|` exceeds with probability ``alpha`` at most.

    Šidák's inequality makes this hold however the residuals are correlated.
    """
    return _plain(-special.ndtri(-np.expm1(np.log1p(-alpha) / np.maximum(m, 1)) / 2))


def _plain(values: Any) -> Any:
    """Return one number as Python's own, and an array of several as it is."""
    return values if values.ndim else values.item()


@dataclass(frozen=True, eq=False)
class ResidualAnalysis:
    """The statistics of one fit. Every array has one entry for each reading.

    The arrays may also have a row for each of several snapshots; so then have the numbers.
    """

    residual: Vector
    sigma: Vector
    factor: Factor
    fitted_variance: Vector
    """The variance of :math:`h_i(\\hat x)`."""
    parameters: int = 0
    """How many parameters of the model were fitted beside the states."""

    @cached_property
    def step(self) -> Vector:
        """From the state to that of least squares, in the linearised model."""
        return self.factor.solve(self.residual)

    @cached_property
    def least_residual(self) -> Vector:
        """The residual after that step."""
        return self.residual - self.factor.H @ self.step

    @cached_property
    def state_variance(self) -> Vector:
        return self.factor.state_variance()

    @cached_property
    def strain(self) -> Vector:
        """The normalized multiplier of each exact row, and 0 for the others."""
        return self.factor.normalized_multipliers(self.residual)

    @cached_property
    def ordinary(self) -> Mask:
        """The readings that are neither exact nor left out."""
        return has_noise(self.sigma)

    @cached_property
    def leverage(self) -> Vector:
        """:math:`K_{ii}`: 1 for an exact reading, 0 for one left out."""
        ones = np.ones(self.sigma.shape)
        ratio = np.divide(self.fitted_variance, self.sigma**2, out=ones, where=self.sigma > 0)
        return np.minimum(ratio, 1)

    @cached_property
    def critical(self) -> Mask:
        """The readings that no other reading checks."""
        return self.ordinary & (self.leverage > 1 - CRITICAL_REDUNDANCY)

    @cached_property
    def checked(self) -> Mask:
        """The readings whose residual can be tested."""
        return self.ordinary & ~self.critical

    @cached_property
    def variance(self) -> Vector:
        """The residual's variance :math:`\\sigma_i^2 (1 - K_{ii})`; 0 where it is not checked."""
        return np.where(self.checked, self.sigma, 0) ** 2 * (1 - self.leverage)

    @cached_property
    def normalized(self) -> Vector:
        """:math:`r^N`, the residual over its standard deviation; 0 where it is not checked."""
        return self.residual / np.sqrt(np.where(self.checked, self.variance, np.inf))

    @property
    def innovation(self) -> Vector:
        return innovation_index(np.where(self.critical, 1, self.leverage))

    @property
    def error(self) -> Vector:
        """:math:`r_i / (1 - K_{ii})`: how far the reading is from what the others imply."""
        known = self.checked | (self.sigma == np.inf)
        return self.residual / np.where(known, 1 - self.leverage, np.inf)

    @cached_property
    def objective(self) -> Any:
        scaled = self.residual / np.where(self.ordinary, self.sigma, np.inf)
        return _plain(np.einsum("...i,...i->...", scaled, scaled))

    @cached_property
    def dof(self) -> Any:
        """The degrees of freedom of :math:`J`; a repeated constraint does not count twice."""
        freedom = ((1 - self.leverage) * self.ordinary).sum(axis=-1)
        return _plain(np.maximum(np.rint(freedom).astype(int) - self.parameters, 0))

    @property
    def p_value(self) -> Any:
        return _plain(
            np.where(self.dof, special.chdtrc(np.maximum(self.dof, 1), self.objective), 1)
        )

    def passes(self, alpha: float = 0.05) -> Any:
        """Say whether :math:`J` passes the chi-square test at the false-alarm rate ``alpha``."""
        return self.objective <= chi_square_limit(self.dof, alpha)


def analyse(H: Jacobian, residual: Vector, sigma: Vector) -> ResidualAnalysis:
    r"""Analyse a least-squares fit from its Jacobian (m, n), residual (m,) and ``sigma`` (m,).

    The hat matrix is :math:`K = H (H^T W H)^{-1} H^T W`. Only its diagonal is formed.
    """
    factor = factorize(H, weights_of(sigma))
    return ResidualAnalysis(residual, sigma, factor, factor.fitted_variance())


def stacked(analyses: Sequence[ResidualAnalysis], *more: str) -> ResidualAnalysis:
    """Join analyses as rows. The result has no factor: name as ``more`` what needs one."""
    names = "residual", "sigma", "fitted_variance", *more
    rows = {name: np.array([getattr(each, name) for each in analyses]) for name in names}
    joined = object.__new__(ResidualAnalysis)
    vars(joined).update(rows, factor=None)
    return joined
