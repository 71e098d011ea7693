"""Run a method on the snapshots, one by one or together."""

from dataclasses import replace

import numpy as np

from papers.arrays import Matrix
from papers.diagnosis.hypotheses.meters import with_flags_checked
from papers.diagnosis.problem import Problem
from papers.errors import UnobservableError
from papers.estimators.methods import Method
from papers.estimators.model import Model
from papers.estimators.result import Fit


def fit_alone(problem: Problem, method: Method, alpha: float) -> Fit:
    fit = _call(method, problem.model, problem.y, problem.sigma, problem.x0, alpha)
    return _finished(problem, method, fit)


def fit_together(problems: list[Problem], method: Method, alpha: float) -> list[Fit]:
    """Run a method that joins snapshots; these must have the same rows and states."""
    y, sigma, x0 = (
        np.column_stack([getattr(p, a) for p in problems]) for a in ("y", "sigma", "x0")
    )
    fit = _call(method, problems[0].model, y, sigma, x0, alpha)
    return [
        _finished(problem, method, fit and _column(fit, place))
        for place, problem in enumerate(problems)
    ]


def _call(
    method: Method, model: Model, y: Matrix, sigma: Matrix, x0: Matrix, alpha: float
) -> Fit | None:
    options = {"alpha": alpha} if method.takes_alpha else {}
    try:
        return method.function(model, y, sigma, x0, **options)
    except UnobservableError:
        return None


def _column(fit: Fit, place: int) -> Fit:
    x, residual = fit.x[:, place].copy(), fit.residual[:, place].copy()
    return replace(fit, x=x, residual=residual, bad=fit.bad[:, place].copy())


def _finished(problem: Problem, method: Method, fit: Fit | None) -> Fit:
    if fit is None:
        return _lost_rank(problem)
    return fit if method.checks_own_flags else with_flags_checked(problem, fit)


def _lost_rank(problem: Problem) -> Fit:
    """Report a loss of rank as a failure of the method, since the readings passed the rank test."""
    residual, bad = problem.y - problem.model.h(problem.x0), np.zeros(len(problem.y), bool)
    return Fit(problem.x0, False, 0, np.inf, residual, bad, message="the Jacobian lost rank")
