"""A problem with its fit, and the statistics that every later step asks of the two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from papers.arrays import Complex, Mask, Vector
from papers.diagnosis.problem import Problem
from papers.errors import UnobservableError
from papers.estimators.fitter import AnalysedFit
from papers.estimators.methods import METHODS, Method
from papers.estimators.residuals import FLAG_COST, ResidualAnalysis, analyse
from papers.estimators.result import Fit
from papers.estimators.robust import analysed_robust, robust
from papers.grid import Kind
from papers.lazy import cached_property
from papers.solvers.least_squares import Jacobian


@dataclass(frozen=True, eq=False)
class Solution:
    """Of one snapshot, or of several that have converged, with a row for each in every array."""

    problem: Problem
    fit: Fit
    directions: Mask | None = None
    """Shape (2, branches): where the direction of P, and that of Q, is open."""
    direction_variance: Vector | float = 0.0
    """What the ammeters' other directions and long arcs add to the state's variance."""

    @cached_property
    def kept_sigma(self) -> Vector:
        return np.where(self.fit.bad, np.inf, self.problem.sigma)

    @cached_property
    def jacobian(self) -> Jacobian:
        made = self._made_by_the_method
        return made.factor.H if made else self.problem.model.jacobian(self.fit.x)

    @cached_property
    def own(self) -> ResidualAnalysis:
        """The statistics of the method's own residual."""
        return self._made_by_the_method or analyse(
            self.jacobian, self.fit.residual, self.kept_sigma
        )

    @cached_property
    def _made_by_the_method(self) -> ResidualAnalysis | None:
        made = self.fit.analysis if isinstance(self.fit, AnalysedFit) else None
        return made if made and np.array_equal(made.sigma, self.kept_sigma) else None

    @cached_property
    def voltage(self) -> Complex:
        """That of each node, against its island's reference."""
        grid = self.problem.grid_model
        return grid.voltages(self.fit.x[..., : grid.n])

    @cached_property
    def pulls(self) -> tuple[Vector, Vector]:
        """The step to least squares on the readings kept, and each row's pull there."""
        return self.own.factor.solve_with_pulls(self.fit.residual)

    @cached_property
    def least_residual(self) -> Vector:
        """The residual after that step, even if the method did not converge."""
        return self.fit.residual - self.jacobian @ self.pulls[0]

    @cached_property
    def step(self) -> Vector:
        """From the method's state to that of least squares on the readings kept."""
        if not self.fit.converged:
            return np.zeros(len(self.fit.x))
        return self.own.step

    @cached_property
    def analysis(self) -> ResidualAnalysis:
        """The statistics assume least squares, so they take its residual, whatever the method."""
        residual = self.own.least_residual if self.fit.converged else self.fit.residual
        return replace(self.own, residual=residual, parameters=self.problem.parameters)

    @cached_property
    def put_back(self) -> Vector:
        """The normalized residual of each flagged reading, if it alone were put back."""
        if not self.fit.bad.any():
            return np.zeros(self.fit.bad.shape)
        variance = self.problem.sigma**2 + self.own.fitted_variance
        return self.analysis.residual / np.sqrt(np.where(self.fit.bad, variance, np.inf))

    @property
    def doubt(self) -> Vector:
        """What the state's variance has beyond that of least squares, directions apart.

        A method's distance from least squares is independent of that one's error, and adds to it.
        """
        rivals = 0 if self.fit.extra_variance is None else self.fit.extra_variance
        return self.step**2 + self.problem.extra_variance + rivals

    @property
    def variance(self) -> Vector:
        """That which is stated for each state."""
        return self.own.state_variance + self.doubt + self.direction_variance

    def cost(self, per_flag: float = FLAG_COST) -> float:
        """Return J plus a price for each flag, by which explanations of one snapshot compare."""
        if not self.fit.converged:
            return np.inf
        return self.analysis.objective + per_flag * int(self.fit.bad.sum())


def attempt(method: Method, problem: Problem, alpha: float, **options: Any) -> Fit | None:
    """The problem may have a column for each of several snapshots, if the method joins them."""
    function = method.function
    if function is robust:
        function, options = analysed_robust, options | {"usual": usual_readings(problem)}
    options |= {"alpha": alpha} if method.takes_alpha else {}
    try:
        return function(problem.model, problem.y, problem.sigma, problem.x0, **options)
    except UnobservableError:
        return None


def usual_readings(problem: Problem) -> Vector | None:
    """Return the readings of an ordinary state, unless those of the first guess will do.

    With currents that guess is fitted to the other readings, and would vouch for their errors.
    """
    grid = problem.grid_model
    if not grid.reads_currents:
        return None
    flat = np.append(grid.flat_start(), np.zeros(len(problem.x0) - grid.n))
    # At no load, a current has no angle.
    angles = (grid.meters.kind == Kind.VA) | (grid.meters.kind > Kind.I)
    return np.where(angles, problem.model.h(problem.x0), problem.model.h(flat))


def lost_rank(problem: Problem) -> Fit:
    """Report a loss of rank as a failure of the method, since the readings passed the rank test."""
    residual, bad = problem.y - problem.model.h(problem.x0), np.zeros(len(problem.y), bool)
    return Fit(problem.x0, False, 0, np.inf, residual, bad, message="the Jacobian lost rank")


def trial_of(problem: Problem, method: str, alpha: float, **options: Any) -> Solution:
    """Solve a problem on trial, to weigh a hypothesis."""
    fit = attempt(METHODS[method], problem, alpha, **options)
    return Solution(problem, fit or lost_rank(problem))
