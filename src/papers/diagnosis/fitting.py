"""Run a method on snapshots that share a model, and again if a better problem or start shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from papers.diagnosis.hypotheses.collapse import from_ordinary_voltages
from papers.diagnosis.hypotheses.directions import search_directions
from papers.diagnosis.hypotheses.injections import with_injections_believed, zeros_wreck
from papers.diagnosis.hypotheses.meters import with_flags_checked
from papers.diagnosis.hypotheses.rings import rings_of
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution, attempt, lost_rank
from papers.estimators.methods import Method
from papers.estimators.result import Fit
from papers.estimators.robust import HastyFit

MOST_RESTARTS = 5


def solve(
    converted: ConvertedNetwork, problems: list[Problem], method: Method, alpha: float, **first: Any
) -> list[Solution]:
    """Several problems are for a method that joins snapshots, and need the same rows and states.

    ``first`` holds options of the method's first run.
    """

    def again(found: list[Solution], revised: list[Problem | None]) -> list[Solution]:
        if not any(revised):
            return found
        both = zip(revised, found, strict=True)
        return _run([new or old.problem for new, old in both], method, alpha)

    found = _run(problems, method, alpha, **first)
    if isinstance(found[0].fit, HastyFit):
        if not zeros_wreck(found[0], alpha, **first):
            return found
        found = _run(problems, method, alpha)
    found = again(
        found, [with_injections_believed(converted, e, method.name, alpha) for e in found]
    )
    found = _unless_lost(found, again(found, [from_ordinary_voltages(e, alpha) for e in found]))
    for restarts_left in range(MOST_RESTARTS, -1, -1):
        searches = [search_directions(r, alpha) if r else None for r in map(rings_of, found)]
        better = [search.restarted() if search else None for search in searches]
        if not restarts_left or (moved := _unless_lost(found, again(found, better))) is found:
            break
        found = moved
    return [s.with_doubts() if s else each for s, each in zip(searches, found, strict=True)]


def _unless_lost(before: list[Solution], after: list[Solution]) -> list[Solution]:
    """Keep the earlier answer if the method fails from the new start."""
    converged = [sum(each.fit.converged for each in found) for found in (before, after)]
    return before if converged[1] < converged[0] else after


def _run(problems: list[Problem], method: Method, alpha: float, **options: Any) -> list[Solution]:
    first = problems[0]
    if len(problems) == 1:
        fits = [attempt(method, first, alpha, **options)]
    else:
        y, sigma, x0 = (
            np.column_stack([getattr(p, a) for p in problems]) for a in ("y", "sigma", "x0")
        )
        fit = attempt(method, replace(first, y=y, sigma=sigma, x0=x0), alpha)
        fits = [fit and _column(fit, place) for place in range(len(problems))]
    return [Solution(p, _finished(p, method, fit)) for p, fit in zip(problems, fits, strict=True)]


def _column(fit: Fit, place: int) -> Fit:
    x, residual = fit.x[:, place].copy(), fit.residual[:, place].copy()
    return replace(fit, x=x, residual=residual, bad=fit.bad[:, place].copy())


def _finished(problem: Problem, method: Method, fit: Fit | None) -> Fit:
    if fit is None:
        return lost_rank(problem)
    return (
        fit if method.checks_own_flags else with_flags_checked(problem, fit, method.flags_by_size)
    )
