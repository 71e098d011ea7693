"""The default estimator: a robust fit, a search for the most probable bad readings, a refit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.errors import InputError
from papers.estimators.cauchy import cauchy_fits
from papers.estimators.fitter import AnalysedFit, Fitter
from papers.estimators.identification import ROUGH_TOL, identified
from papers.estimators.model import Model, checked_problem
from papers.estimators.noise_level import is_mimicked, noise_level, sizes_and_freedom
from papers.estimators.residuals import FLAG_COST, analyse, normalized_limit, stacked
from papers.estimators.result import Fit
from papers.estimators.wls_steps import rank_error

# In standard deviations: the residual that makes a suspect.
SUSPECT_RESIDUAL = 4.0
# An outlier that the other readings predict this much worse is left for the search to judge.
OUTLIER_VARIANCE_RATIO = 1e3
# More noise is assumed if it lowers the cost by this much, as it is in papers.estimate.
NOISE_PRICE, LEAST_WIDENING, MOST_WIDENINGS = 15.0, 1.3, 3


def robust(
    model: Model,
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    alpha: float = 0.05,
    trust_sigma: bool = False,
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
    5. **Noise.** If more noise in all readings explains the residuals far better than so many bad
       ones do, ``sigma`` is widened by ``Fit.noise_factor``, and the steps are taken again.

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
    trust_sigma : bool
        True leaves out step 5.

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
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    fit, factor = analysed_robust(model, y, sigma, x0, alpha=alpha), 1.0
    for _ in range(0 if trust_sigma else MOST_WIDENINGS):
        if (more := _more_noise(model, factor * sigma, fit)) is None:
            break
        wider = analysed_robust(model, y, more * factor * sigma, x0, alpha=alpha)
        if not wider.converged:
            break
        if is_mimicked(*_tested(model, more * factor * sigma, wider)[:2], more * factor):
            break
        fit, factor = wider, more * factor
    plain = Fit(**{field.name: getattr(fit, field.name) for field in fields(Fit)})
    # J stays in the stated deviations, so that a test of it still fails.
    return replace(plain, objective=fit.objective * factor**2, noise_factor=factor)


def _more_noise(model: Model, sigma: Vector, fit: Fit) -> float | None:
    """Return the factor on ``sigma`` that would make the flags of ``fit`` needless, if it pays."""
    if not fit.converged or fit.bad.sum() < 2:
        return None
    level = noise_level(*_tested(model, sigma, fit), FLAG_COST)
    if level and level.factor > LEAST_WIDENING and level.gain > NOISE_PRICE:
        return level.factor
    return None


def _tested(model: Model, sigma: Vector, fit: Fit) -> tuple[Vector, Vector, Mask]:
    """Return the size, the freedom and the flag of each reading that others check."""
    analysis = analyse(model.jacobian(fit.x), fit.residual, np.where(fit.bad, np.inf, sigma))
    rows = analysis.checked | fit.bad
    sizes, freedom = sizes_and_freedom(analysis, sigma, fit.bad)
    return sizes[rows], freedom[rows], fit.bad[rows]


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
    usual: Vector | None = None,
) -> Fit:
    """Take the first four steps of :func:`robust`; clean readings give an :class:`AnalysedFit`.

    Return a :class:`HastyFit` if ``haste`` says that the outliers are not worth a search. The
    ``usual`` readings, which break ties, are by default those of ``x0``.
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}, but it must lie between 0 and 1")
    given = y[None], sigma[None], x0[None], alpha, [haste]
    [fit] = robust_each(Fitter(model), *given, usual=None if usual is None else usual[None])
    if fit is None:
        raise rank_error(int(np.count_nonzero(sigma < np.inf)), len(x0))
    return fit


def robust_each(
    fitter: Fitter,
    y: Matrix,
    sigma: Matrix,
    x0: Matrix,
    alpha: float,
    hastes: Sequence[Callable[[Indices], Haste]],
    usual: Matrix | None = None,
) -> list[Fit | None]:
    """Run :func:`analysed_robust` on the snapshot in each row; one that loses rank gets None.

    The snapshots take each step together, and none has a say in another's.
    """
    x, r, steps = cauchy_fits(fitter, y, sigma, x0)
    sizes = np.abs(r) / np.where(sigma > 0, sigma, np.inf)
    limits = normalized_limit(np.count_nonzero(sizes, axis=1), alpha / 2)
    calm = np.flatnonzero(sizes.max(axis=1) < 3 * limits)
    fits = _clean_fits(fitter, calm, y, sigma, x, limits, steps)

    rest = [k for k in range(len(y)) if k not in fits]
    outliers = {k: np.flatnonzero(sizes[k] > SUSPECT_RESIDUAL) for k in rest}
    choices = {k: hastes[k](outliers[k]) for k in rest}
    kept, dropped, searched = (
        [k for k in rest if choices[k] is c] for c in (Haste.KEEP, Haste.DROP, Haste.SEARCH)
    )
    for k, fit in zip(kept, fitter.fits(y[kept], sigma[kept], x[kept], ROUGH_TOL), strict=True):
        fits[k] = fit and HastyFit(**vars(fit), kept_outliers=outliers[k])
    bad, rows = np.zeros(y.shape, bool), dropped + searched
    orders = [outliers[k][np.argsort(-sizes[k, outliers[k]])] for k in rows]
    bad[rows] = fitter.removable(x[rows], sigma[rows], orders, OUTLIER_VARIANCE_RATIO)
    refitted = fitter.refits(y[dropped], sigma[dropped], x[dropped], bad[dropped])
    for k, fit in zip(dropped, refitted, strict=True):
        fits[k] = fit and HastyFit(**vars(fit))
    if searched:
        if usual is None:
            usual = y.copy()
            usual[searched] -= fitter.residuals(y[searched], x0[searched])
        given: list[Any] = [each[searched] for each in (y, sigma, usual, x, bad, steps)]
        fits |= zip(searched, identified(fitter, *given), strict=True)
    return [fits[k] for k in range(len(y))]


def _clean_fits(
    fitter: Fitter,
    rows: Indices,
    y: Matrix,
    sigma: Matrix,
    x: Matrix,
    limits: Vector,
    steps: Indices,
) -> dict[int, Fit | None]:
    """Return by row the least-squares fits that raise no alarm, and None where there is no fit."""
    plain = dict(zip(rows.tolist(), fitter.fits(y[rows], sigma[rows], x[rows]), strict=True))
    found: dict[int, Fit | None] = {k: None for k, fit in plain.items() if fit is None}
    sound = {k: fit for k, fit in plain.items() if fit and fit.converged}
    if sound:
        analyses = fitter.analyses(list(sound.values()), sigma[list(sound)])
        largest = np.abs(stacked(analyses).normalized).max(axis=1)
        for (k, fit), analysis, size in zip(sound.items(), analyses, largest, strict=True):
            if size <= limits[k]:
                own: dict[str, Any] = vars(fit) | {"iterations": int(steps[k]) + fit.iterations}
                found[k] = AnalysedFit(**own, analysis=analysis)
    return found
