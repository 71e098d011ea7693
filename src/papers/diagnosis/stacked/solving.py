"""Fit snapshots of one layout together, and keep those that need no second thought."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.diagnosis.explanation import Case, Explanation, haste_for, price_of_a_flag
from papers.diagnosis.hypotheses.collapse import ORDINARY_DEPARTURE, departure
from papers.diagnosis.hypotheses.injections import strain_limit, with_injections_believed
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.hypotheses.screen import usable_rows
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.observability import Survey
from papers.diagnosis.posing import Posed
from papers.diagnosis.problem import Problem
from papers.diagnosis.search import explain
from papers.diagnosis.solution import Solution
from papers.diagnosis.stacked import alarms
from papers.diagnosis.stacked.layouts import Layout, Layouts, snapshots_of
from papers.diagnosis.verdict import Verdict
from papers.estimators.fitter import AnalysedFit
from papers.estimators.methods import Method
from papers.estimators.residuals import stacked
from papers.estimators.result import Fit
from papers.estimators.robust import Haste, HastyFit, robust_each
from papers.lazy import cached_property

Labels = Callable[[int], pd.Index]


@dataclass(frozen=True, eq=False)
class Stack:
    """Snapshots that have converged, with a row for each in every array."""

    members: Indices
    """Their rows among all that were given."""
    layout: Layout
    given: Readings
    readings: Readings
    """As they are fitted."""
    dark: Mask
    found: Solution
    fits: list[AnalysedFit]
    labels: Labels
    alpha: float
    seconds: list[float] = field(default_factory=list)
    """Those spent on single snapshots."""

    def searched(self, margins: Mapping[str, float]) -> dict[int, tuple[Explanation, Verdict]]:
        """Search for causes where anything points to one; return by row the start and verdict."""
        premises = Premises(self.layout.premises.converted, self.given)
        alarmed, suspects = alarms.raised(self.layout, premises, self.found, self._prices)
        counted = usable_rows(self.found)
        snapshot, rows = (self.found.fit.bad & counted).nonzero()
        flagged = np.split(rows.copy(), snapshot.searchsorted(np.arange(1, len(counted))))
        verdicts, started = {}, time.thread_time()
        for row in np.flatnonzero(alarmed | [bool(links) for links in suspects]).tolist():
            start = self.explanation(row)
            evidence = start.evidence()
            known: dict[str, Any] = {"screen": self.layout.screen, "cells": self.layout.cells}
            known |= {"suspects": suspects[row], "slopes": self.layout.slopes}
            vars(evidence).update(known, usable=counted[row], flagged=flagged[row])
            if alarmed[row] or alarms.at_sites(evidence):
                verdicts[row] = start, explain(start, margins)
        self.seconds.append(time.thread_time() - started)
        return verdicts

    def explanation(self, row: int) -> Explanation:
        """Return one snapshot as the search for causes takes it."""
        found, labels = self.solution(row), self.labels(int(self.members[row]))
        premises = Premises(self.layout.premises.converted, self.given.at(row))
        whole = Survey(self.readings.at(row), found.problem, np.zeros(0, bool), self.dark[row])
        vars(whole)["observable"] = True
        case = Case(premises, labels, self.alpha, False)
        return Explanation(case, {}, premises, Posed(labels, whole, None), found, self._prices[row])

    def solution(self, row: int) -> Solution:
        problems = self.found.problem
        problem = self.layout.alone(problems.y[row], problems.sigma[row], problems.x0[row])
        found = Solution(problem, self.fits[row])
        own, kept = self.fits[row].analysis, self.found.own.sigma[row]
        vars(found).update(
            own=own, kept_sigma=kept, _made_by_the_method=own, voltage=self.found.voltage[row]
        )
        if not self.layout.constrained:
            rest = self.found.own.least_residual[row]
            vars(found).update(least_residual=rest, pulls=(self.found.step[row], self._pulls[row]))
        return found

    def only(self, rows: Indices) -> "Stack":
        fits = [self.fits[k] for k in rows]
        return Stack(
            *(self.members[rows], self.layout, self.given.at(rows), self.readings.at(rows)),
            *(self.dark[rows], _joined(snapshots_of(self.found.problem, rows), fits), fits),
            *(self.labels, self.alpha),
        )

    @cached_property
    def _pulls(self) -> Matrix:
        """Those of the readings with noise."""
        own = self.found.own
        return own.least_residual / np.where(own.ordinary, own.sigma, np.inf) ** 2

    @cached_property
    def _prices(self) -> Vector:
        return price_of_a_flag(self.found)


def solved_together(
    layouts: Layouts,
    given: Readings,
    labels: Labels,
    method: Method,
    alpha: float,
    *,
    among: Indices | None = None,
    fewest: int = 1,
    hurries: bool = True,
) -> Iterator[Stack]:
    """Yield the snapshots that ``fitting.solve`` would leave as their first fit has them.

    ``hurries`` says whether a search for causes follows, so that a wrecked fit need not be mended.
    """
    among = np.arange(len(given.y)) if among is None else among
    for posed in layouts.posed(given, among, fewest):
        layout, problems, members = posed.layout, posed.problems, posed.members
        own = given.at(members if len(members) < len(given.y) else slice(None))
        numbers = problems.y, problems.sigma, problems.x0
        if method.flags_readings:
            hastes = [partial(_haste, layouts, own, row, hurries) for row in range(len(members))]
            found = robust_each(layout.fitter, *numbers, alpha, hastes)
        else:
            found = layout.fitter.fits(*numbers)
        sound = {
            row: fit
            for row, fit in enumerate(found)
            if fit and fit.converged and not isinstance(fit, HastyFit)
        }
        if not sound:
            continue
        rows: Any = list(sound) if len(sound) < len(found) else slice(None)
        fits = _analysed(layout, list(sound.values()), problems.sigma[rows])
        stack = Stack(
            *(members[rows], layout, own.at(rows), posed.readings.at(rows), posed.dark[rows]),
            *(_joined(snapshots_of(problems, rows), fits), fits, labels, alpha),
        )
        settled = _settled(stack, method)
        if settled.any():
            yield stack if settled.all() else stack.only(np.flatnonzero(settled))


def _haste(layouts: Layouts, given: Readings, row: int, hurries: bool, outliers: Indices) -> Haste:
    premises = Premises(layouts.converted, given.at(row))
    return haste_for(premises, None, outliers) if hurries else Haste.SEARCH


def _analysed(layout: Layout, fits: list[Fit], sigma: Matrix) -> list[AnalysedFit]:
    lacking = [k for k, fit in enumerate(fits) if not isinstance(fit, AnalysedFit)]
    kept = sigma[lacking]
    for row, k in zip(kept, lacking, strict=True):
        row[fits[k].bad] = np.inf
    made = dict(zip(lacking, layout.fitter.analyses([fits[k] for k in lacking], kept), strict=True))
    return [
        fit if isinstance(fit, AnalysedFit) else AnalysedFit(**vars(fit), analysis=made[k])
        for k, fit in enumerate(fits)
    ]


def _joined(problems: Problem, fits: list[AnalysedFit]) -> Solution:
    analyses = [fit.analysis for fit in fits if fit.analysis]
    own = stacked(analyses, "step", "least_residual", "state_variance")
    x, bad, iterations = list[Any](
        np.array([getattr(f, a) for f in fits]) for a in ("x", "bad", "iterations")
    )
    extra = np.zeros(x.shape)
    for row, fit in enumerate(fits):
        if fit.extra_variance is not None:
            extra[row] = fit.extra_variance
    found = Solution(
        problems, Fit(x, True, iterations, np.nan, own.residual, bad, extra_variance=extra)
    )
    vars(found)["own"] = own
    return found


def _settled(stack: Stack, method: Method) -> Mask:
    """Mark the snapshots with ordinary voltages, whose assumed zeros stand."""
    found, assumed = stack.found, stack.layout.problem.assumed
    settled = departure(found) < ORDINARY_DEPARTURE
    if not len(assumed):
        return settled
    strain = np.array([fit.analysis.strain[assumed] for fit in stack.fits if fit.analysis])
    limit = strain_limit((found.problem.sigma[:, assumed] == 0).sum(axis=1), stack.alpha)
    converted, doubted = stack.layout.premises.converted, np.abs(strain).max(axis=1) > limit
    for row in np.flatnonzero(settled & (doubted | found.fit.bad.any(axis=1))).tolist():
        revised = with_injections_believed(converted, stack.solution(row), method.name, stack.alpha)
        settled[row] = revised is None
    return settled
