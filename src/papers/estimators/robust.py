"""The default estimator: a robust fit, a search for the most probable bad readings, a refit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from enum import Enum
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from papers.arrays import Indices, Mask, Vector
from papers.errors import InputError, UnobservableError
from papers.estimators.iteration import iterate
from papers.estimators.model import Model, checked_problem
from papers.estimators.observability import removable
from papers.estimators.residuals import ResidualAnalysis, analyse, normalized_limit
from papers.estimators.result import Fit
from papers.estimators.suspect_search import LinearisedFit, LocalSearch
from papers.estimators.wls import refit, wls
from papers.solvers.beam_search import COST_TIE
from papers.solvers.least_squares import factorize, has_noise, weights_of

# In standard deviations: the last scale of the Cauchy loss, and the residual that makes a suspect.
CAUCHY_SCALE, SUSPECT_RESIDUAL = 3.0, 4.0
ROUGH_STEPS = 25
# Readings that are mostly wrong would keep the search going; these limits end it.
MOST_ROUNDS, MOST_SEARCHES = 15, 2000
ROUGH_TOL = 1e-4
# An outlier that the other readings predict this much worse is left for the search to judge.
OUTLIER_VARIANCE_RATIO = 1e3


def robust(
    model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike, *, alpha: float = 0.05
) -> Fit:
    r"""Estimate the state and flag the gross errors.

    1. **Robust fit.** Gauss-Newton on the Cauchy loss :math:`\sum_i \log(1 + r_i^2 / c^2
       \sigma_i^2)`, with :math:`c` shrinking to 3. A reading's pull fades as its error grows, so
       one that is wrong a thousandfold does no harm.
    2. **Detection.** If no normalized residual of the least-squares fit passes the Šidák limit
       for ``alpha / 2``, that fit is the answer. So clean data raise an alarm in less than
       ``alpha`` of all snapshots, whatever their size.
    3. **Identification.** Starting from the outliers of step 1, the set S of bad readings is
       improved until it is the most probable one nearby, which minimises

       .. math:: J_S + \log\det\Omega_{SS} - 2 \sum_{i \in S} \log(\sqrt{2\pi}\, f(e_i)).

       :math:`J_S` is the sum of squares without S, :math:`\Omega` the residual covariance and
       :math:`e_i` the implied error, in units of sigma. The frequency :math:`f` of errors of
       each size, and of reversed signs, is learnt from those found. Each suspect is weighed
       against its 31 most correlated readings by a beam search, which undoes the mistakes that
       leverage points and errors that agree cause. A heavy-tailed prior around :math:`h(x_0)`
       breaks ties in favour of the more ordinary state. S never makes the state unobservable.
    4. **Refit.** The state is the least-squares fit without S.

    If another set is at least 1/50 as probable, or fits as well with no more errors, the readings
    in dispute form one of ``Fit.groups``, and ``Fit.extra_variance`` widens the variance of the
    state so that the other answer lies within three standard deviations.

    Parameters
    ----------
    model : Model
        The map from n states to m readings.
    y : array_like, shape (m,)
        The readings, each in the unit that ``model`` gives it.
    sigma : float or array_like, shape (m,)
        The noise's standard deviation, in the units of ``y``. 0 makes a reading exact, and ``inf``
        leaves it out.
    x0 : array_like, shape (n,)
        The first guess, in the units of the state.
    alpha : float
        The most that the share of clean snapshots with an alarm may be.

    Returns
    -------
    Fit
        Least squares without the readings marked ``bad``, with ``groups`` and ``extra_variance``
        where the data leave a doubt.

    Raises
    ------
    UnobservableError
        If the readings do not determine the state at ``x0``.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> t = np.linspace(0, 2, 12)
    >>> model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
    >>> y = model.h([2.0, 0.7])
    >>> y[3] += 1
    >>> fit = papers.robust(model, y, sigma=0.01, x0=[1.0, 1.0])
    >>> fit.x.round(3).tolist(), np.flatnonzero(fit.bad).tolist()
    ([2.0, 0.7], [3])
    """
    fit = analysed_robust(model, y, sigma, x0, alpha=alpha)
    return Fit(*(getattr(fit, field.name) for field in fields(Fit)))


@dataclass(frozen=True, eq=False)
class AnalysedFit(Fit):
    """A fit with the statistics that found it clean, which hold a whole factorisation."""

    analysis: ResidualAnalysis | None = None


@dataclass(frozen=True, eq=False)
class HastyFit(Fit):
    """Least squares with or without the rough fit's outliers, and no search among them."""

    kept_outliers: Indices | None = None


class Haste(Enum):
    """What to do with the outliers."""

    SEARCH, DROP, KEEP = range(3)


def analysed_robust(
    model: Model,
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    alpha: float,
    haste: Callable[[Indices], Haste] = lambda _: Haste.SEARCH,
) -> Fit:
    """Do what :func:`robust` does, but return an :class:`AnalysedFit` for clean readings.

    Return a :class:`HastyFit` if ``haste`` says that the outliers are not worth a search.
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}, but it must lie between 0 and 1")
    rough = cauchy_fit(model, y, sigma, x0)
    size = np.abs(rough.residual) / np.where(sigma > 0, sigma, np.inf)
    limit = normalized_limit(int(np.count_nonzero(size)), alpha / 2)
    if size.max() < 3 * limit:
        plain = wls(model, y, sigma, rough.x)
        analysis = analyse(model.jacobian(plain.x), plain.residual, sigma)
        if plain.converged and np.abs(analysis.normalized).max() <= limit:
            plain = replace(plain, iterations=rough.iterations + plain.iterations)
            return AnalysedFit(**vars(plain), analysis=analysis)
    outliers = np.flatnonzero(size > SUSPECT_RESIDUAL)
    if (choice := haste(outliers)) is Haste.KEEP:
        return HastyFit(
            **vars(wls(model, y, sigma, rough.x, tol=ROUGH_TOL)), kept_outliers=outliers
        )
    bad = removable(
        model.jacobian(rough.x),
        sigma,
        outliers[np.argsort(-size[outliers])],
        OUTLIER_VARIANCE_RATIO,
    )
    if choice is Haste.DROP:
        return HastyFit(**vars(refit(model, y, sigma, rough.x, bad)))
    return _identify(model, y, sigma, x0, replace(rough, bad=bad))


def with_ambiguous_groups(model: Model, y: Vector, sigma: Vector, x0: Vector, fit: Fit) -> Fit:
    """Add to any method's ``fit`` the groups in dispute and their variance, as ``robust`` does."""
    linearised = LinearisedFit(model.jacobian(fit.x), y, fit.residual, sigma, fit.bad, model.h(x0))
    return _with_groups(fit, linearised, linearised.search_around(np.flatnonzero(fit.bad)).values())


def cauchy_fit(model: Model, y: Vector, sigma: Vector, x0: Vector, scale: float = 0.0) -> Fit:
    """Come close enough to the minimum of the Cauchy loss to tell the outliers.

    Its scale follows the median residual, but falls from ``scale`` at most fourfold a step.
    """
    weights, exact = weights_of(sigma), sigma == 0
    ordinary = has_noise(sigma)
    finite = np.where(exact, 0.0, weights)
    x, r = x0, y - model.h(x0)
    steps = 0
    while steps < ROUGH_STEPS:
        steps += 1
        sizes = np.abs(r[ordinary]) / sigma[ordinary]
        scale = max(CAUCHY_SCALE, scale / 4, 3 * np.median(sizes) if len(sizes) else 0)
        fit = _cauchy_step(model, y, x, weights, finite / scale**2)
        moving = np.count_nonzero(finite * (fit.residual - r) ** 2 > 1)
        x, r = fit.x, fit.residual
        if scale < 2 * CAUCHY_SCALE and moving <= len(y) // 1000:
            break
    return replace(fit, iterations=steps)


def _cauchy_step(model: Model, y: Vector, x: Vector, weights: Vector, spread: Vector) -> Fit:
    return iterate(
        model,
        y,
        x,
        lambda H, r: factorize(H, weights / (1 + spread * r**2)).solve(r),
        lambda r: float(np.log1p(spread * r**2).sum()),
        exact=weights == np.inf,
        max_iterations=1,
    )


def _identify(model: Model, y: Vector, sigma: Vector, x0: Vector, rough: Fit) -> Fit:
    """Search, change the set of bad readings and refit, until no search finds a better set."""
    fit = refit(model, y, sigma, rough.x, rough.bad, tol=ROUGH_TOL)
    iterations, first_guess = rough.iterations + fit.iterations, model.h(x0)
    searches: dict[int, LocalSearch] = {}
    tried, budget = {fit.bad.tobytes()}, MOST_SEARCHES + len(y) // 5
    while True:
        H = model.jacobian(fit.x)
        linearised = LinearisedFit(H, y, fit.residual, sigma, fit.bad, first_guess)
        unsearched = fit.bad.copy()
        unsearched[list(searches)] = False
        suspects = np.flatnonzero(unsearched | (linearised.gain > 0))
        searches |= linearised.search_around(suspects)
        budget -= len(suspects)

        changed = _compatible_changes(searches.values(), len(y))
        bad = fit.bad ^ changed
        if (bad & changed).any():
            # Each change is safe alone; should they not be together, the new removals yield.
            bad = removable(
                H, sigma, np.append(np.flatnonzero(bad & ~changed), np.flatnonzero(bad & changed))
            )
        if bad.tobytes() in tried or len(tried) > MOST_ROUNDS or (budget < 0 and len(tried) > 2):
            break
        tried.add(bad.tobytes())
        try:
            trial = refit(model, y, sigma, fit.x, bad, tol=ROUGH_TOL)
        except UnobservableError:
            break
        iterations += trial.iterations
        if fit.converged and not trial.converged:
            break
        fit = trial
        searches = {i: search for i, search in searches.items() if search.stands_after(changed)}
    final = refit(model, y, sigma, fit.x, fit.bad)
    final = replace(final, iterations=iterations + final.iterations)
    return _with_groups(final, linearised, searches.values())


def _compatible_changes(searches: Iterable[LocalSearch], m: int) -> Mask:
    """Take the best changes that lie outside each other's neighbourhoods."""
    changed, touched = np.zeros(m, bool), np.zeros(m, bool)
    for search in sorted(
        (h for h in searches if len(h.changes)), key=lambda h: -h.gain // COST_TIE
    ):
        if not (touched[search.changes].any() or changed[search.neighbours].any()):
            changed[search.changes] = touched[search.neighbours] = True
    return changed


def _with_groups(fit: Fit, linearised: LinearisedFit, searches: Iterable[LocalSearch]) -> Fit:
    """Add the groups of readings in dispute, and the variance that the dispute causes."""
    alternatives = {
        alternative.changes.tobytes(): alternative
        for search in searches
        for alternative in search.alternatives
    }
    if not (alternatives and fit.converged):
        return fit
    groups = DisjointSet(
        np.concatenate([alternative.changes for alternative in alternatives.values()]).tolist()
    )
    for alternative in alternatives.values():
        for one, other in pairwise(alternative.changes.tolist()):
            groups.merge(one, other)
    ordered = tuple(np.array(group) for group in sorted(map(sorted, groups.subsets())))
    rivals = ((each.probability, linearised.shift(each.changes)) for each in alternatives.values())
    return replace(fit, groups=ordered, extra_variance=variance_of_doubt(len(fit.x), rivals))


def variance_of_doubt(n: int, rivals: Iterable[tuple[float, Vector]]) -> Vector:
    """Return what covers rival answers, each a probability and a shift of the n states."""
    expected = furthest = np.zeros(n)
    for probability, shift in rivals:
        expected, furthest = expected + probability * shift**2, np.maximum(furthest, shift**2)
    return np.maximum(expected, furthest / 3**2)
