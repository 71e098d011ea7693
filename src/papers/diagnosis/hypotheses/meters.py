"""Bad meters: hold any method's flags against observability, and against other meters."""

from dataclasses import replace

import numpy as np

from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution
from papers.estimators.observability import removable
from papers.estimators.result import Fit
from papers.estimators.robust import with_ambiguous_groups

# A flagged reading this close to what the others imply, in deviations, is cleared.
AGREEING = 3.0


def with_flags_checked(problem: Problem, fit: Fit, by_size: bool) -> Fit:
    """Clear the flags of readings that observability needs, and add the ambiguous groups."""
    if not fit.bad.any():
        return fit
    flagged = np.flatnonzero(fit.bad & (problem.sigma > 0))
    order = flagged[np.argsort(-np.abs(fit.residual[flagged]) / problem.sigma[flagged])]
    fit = replace(fit, bad=removable(problem.model.jacobian(fit.x), problem.sigma, order))
    if not fit.converged:
        return fit
    if by_size:
        # A norm that favours sparse residuals heaps the errors of many forecasts on one of them.
        scores = np.abs(Solution(problem, fit).put_back)
        fit = replace(fit, bad=fit.bad & (scores > AGREEING))
    return with_ambiguous_groups(problem.model, problem.y, problem.sigma, problem.x0, fit)
