"""Improve a set of bad readings until it is the most probable one nearby, and name its rivals."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.estimators.fitter import Fitter
from papers.estimators.model import Model
from papers.estimators.residuals import ResidualAnalysis, analyse
from papers.estimators.result import Fit
from papers.estimators.suspect_search import LinearisedFit, Searches

# Readings that are mostly wrong would keep the search going; these limits end it.
MOST_ROUNDS, MOST_SEARCHES = 15, 2000
ROUGH_TOL = 1e-4
_NONE = np.zeros(0, np.intp)


def identified(
    fitter: Fitter, y: Matrix, sigma: Matrix, usual: Matrix, x: Matrix, bad: Mask, steps: Indices
) -> list[Fit | None]:
    """Search, change the ``bad`` readings and refit, until no search finds a better set.

    Each row is a snapshot, with a rough state ``x`` that took so many ``steps``. Ties go to
    the state whose readings are nearer to the ``usual`` ones.
    """
    every = [
        _Identification(k, fit, int(steps[k]), y[k], sigma[k], usual[k])
        for k, fit in enumerate(fitter.refits(y, sigma, x, bad, ROUGH_TOL))
        if fit
    ]
    going = every
    while going:
        (rows, x, bad), searched = _arrays(going), going
        fitted, kept = [each.fit for each in going], np.where(bad, np.inf, sigma[rows])
        for each, analysis in zip(going, fitter.analyses(fitted, kept), strict=True):
            each.search(analysis)
        # Each change is safe alone; should they not be together, the new removals yield.
        adding = [k for k, each in enumerate(going) if len(each.added)]
        orders = [np.append(np.flatnonzero(going[k].kept), going[k].added) for k in adding]
        removed = dict(
            zip(adding, fitter.removable(x[adding], sigma[rows[adding]], orders), strict=True)
        )
        going = [each for k, each in enumerate(going) if each.tries(removed.get(k, each.kept))]
        if going:
            rows, x, _ = _arrays(going)
            wanted = np.array([each.wanted for each in going])
            trials = fitter.refits(y[rows], sigma[rows], x, wanted, ROUGH_TOL)
            going = [each for each, trial in zip(going, trials, strict=True) if each.takes(trial)]
        for each in searched:
            each.end_round(last=each not in going)
    fits: list[Fit | None] = [None] * len(y)
    if every:
        rows, x, bad = _arrays(every)
        final = fitter.polished(y[rows], sigma[rows], x, bad, np.array([e.step for e in every]))
        for each, fit in zip(every, final, strict=True):
            fits[each.row] = fit and each.finished(fit)
    return fits


class _Identification:
    """Where the search stands in one snapshot."""

    linearised: LinearisedFit
    step: Vector
    """The next of least squares, from ``fit``."""

    def __init__(
        self, row: int, fit: Fit, steps: int, y: Vector, sigma: Vector, usual: Vector
    ) -> None:
        self.row, self.fit, self._given = row, fit, (y, sigma, usual)
        self._iterations, self._tried = steps + fit.iterations, {fit.bad.tobytes()}
        self._budget = MOST_SEARCHES + len(y) // 5
        self._searches: Searches | None = None

    def search(self, analysis: ResidualAnalysis) -> None:
        """Find the flags that can be ``kept``, and those to be ``added`` if the rest allow it."""
        y, sigma, usual = self._given
        bad, earlier = self.fit.bad, self._searches
        self.linearised = LinearisedFit(analysis, y, sigma, bad, usual)
        self.step = analysis.step
        suspects = self.linearised.suspects(earlier.suspects.copy() if earlier else _NONE)
        searches = self.linearised.search_around(suspects)
        self._searches = earlier + searches if earlier else searches
        self._budget -= len(suspects)
        self.kept, self.added = bad, _NONE
        if self._searches.changes.any():
            self._changed = self._searches.compatible_changes(len(y))
            self.kept, self.added = bad & ~self._changed, (self._changed & ~bad).nonzero()[0]

    def tries(self, wanted: Mask) -> bool:
        """Say whether this set of flags is worth a refit."""
        rounds, self.wanted = len(self._tried), wanted
        if wanted.tobytes() in self._tried or rounds > MOST_ROUNDS:
            return False
        self._tried.add(wanted.tobytes())
        return self._budget >= 0 or rounds <= 2

    def takes(self, trial: Fit | None) -> bool:
        """Go on from the refit, unless it has failed."""
        self._iterations += trial.iterations if trial else 0
        if trial is None or (self.fit.converged and not trial.converged):
            return False
        assert self._searches
        self.fit, self._searches = trial, self._searches.standing_after(self._changed)
        return True

    def end_round(self, last: bool) -> None:
        """Let go of the factor, which a whole stack shares."""
        assert self._searches
        if last:
            hopeful = replace(self.fit, converged=True)
            self.fit = _with_groups(hopeful, self.linearised, self._searches)
        del self.linearised

    def finished(self, final: Fit) -> Fit:
        final = replace(final, iterations=self._iterations + final.iterations)
        doubted = replace(final, groups=self.fit.groups, extra_variance=self.fit.extra_variance)
        return doubted if final.converged else final


def _arrays(some: Sequence[_Identification]) -> tuple[Indices, Matrix, Mask]:
    rows = np.array([each.row for each in some])
    return rows, np.array([e.fit.x for e in some]), np.array([e.fit.bad for e in some])


def with_ambiguous_groups(model: Model, y: Vector, sigma: Vector, usual: Vector, fit: Fit) -> Fit:
    """Add to any method's ``fit`` the groups in dispute and their variance, as ``robust`` does."""
    analysis = analyse(model.jacobian(fit.x), fit.residual, np.where(fit.bad, np.inf, sigma))
    linearised = LinearisedFit(analysis, y, sigma, fit.bad, usual)
    return _with_groups(fit, linearised, linearised.search_around(np.flatnonzero(fit.bad)))


def _with_groups(fit: Fit, linearised: LinearisedFit, searches: Searches) -> Fit:
    """Add the groups of readings in dispute, and the variance that the dispute causes."""
    alternatives = {
        alternative.changes.tobytes(): alternative
        for own in searches.alternatives.values()
        for alternative in own
    }
    if not (alternatives and fit.converged):
        return fit
    sets = DisjointSet(np.concatenate([each.changes for each in alternatives.values()]).tolist())
    for alternative in alternatives.values():
        for one, other in pairwise(alternative.changes.tolist()):
            sets.merge(one, other)
    groups = tuple(np.array(group) for group in sorted(map(sorted, sets.subsets())))
    rivals = ((each.probability, linearised.shift(each.changes)) for each in alternatives.values())
    return replace(fit, groups=groups, extra_variance=variance_of_doubt(len(fit.x), rivals))


def variance_of_doubt(n: int, rivals: Iterable[tuple[float, Vector]]) -> Vector:
    """Return what covers rival answers, each a probability and a shift of the n states."""
    expected = furthest = np.zeros(n)
    for probability, shift in rivals:
        expected, furthest = expected + probability * shift**2, np.maximum(furthest, shift**2)
    return np.maximum(expected, furthest / 3**2)
