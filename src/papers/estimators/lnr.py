"""The textbook's bad-data loop: a chi-square test, then the largest normalized residual."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Mask, Vector, peak
from papers.compiled import compiled
from papers.errors import InputError, UnobservableError
from papers.estimators.model import Model, checked_problem
from papers.estimators.residuals import CRITICAL_REDUNDANCY, analyse, chi_square_limit, largest
from papers.estimators.result import Fit
from papers.estimators.wls import refit
from papers.solvers.influences import Influences
from papers.solvers.least_squares import is_large

# Fits on the way stop at this step, since the linear update takes one more.
ROUGH_TOL = 1e-4
# A fit is updated linearly until it is off the model by this share of the residual to be removed.
MOST_DRIFT = 0.03
MOST_UPDATES, MOST_UPDATES_IF_LARGE = 64, 128
# With a drift of this many sigmas, the updated state is a worse start than the one given.
WILD_DRIFT = 100
# On a large problem, a drift well within its limit is measured again only after so many updates,
# or once the state's longest move has grown by this factor.
QUIET_UPDATES, QUIET_GROWTH = 8, 1.2


def lnr(
    model: Model,
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    alpha: float = 0.05,
    threshold: float = 3.0,
    normalized: bool = True,
) -> Fit:
    r"""Remove one reading at a time, for as long as :math:`J(\hat x)` fails its chi-square test.

    The reading removed has the largest normalized residual
    :math:`|r^N_i| = |r_i| / (\sigma_i \sqrt{1 - K_{ii}})`. Critical readings and exact constraints
    are never removed, and of tied readings the first goes.

    While the state barely moves, a removal is a rank-one update of the last fit. The decision to
    stop always rests on a full fit.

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
        The false-alarm rate of the chi-square test.
    threshold : float
        Stop also when the largest residual is no more than this, in standard deviations.
    normalized : bool
        False ranks the readings by :math:`|r_i| / \sigma_i`.

    Returns
    -------
    Fit
        Least squares on the readings kept; ``bad`` marks the others.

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
    >>> fit = papers.lnr(model, y, sigma=0.01, x0=[1.0, 1.0])
    >>> fit.x.round(3).tolist(), np.flatnonzero(fit.bad).tolist()
    ([2.0, 0.7], [3])
    """
    y, sigma, x0 = checked_problem(model, y, sigma, x0)
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
    if not threshold >= 0:
        raise InputError(f"threshold must be at least 0, not {threshold}")
    fit = refit(model, y, sigma, x0, np.zeros(len(y), dtype=bool), tol=ROUGH_TOL)
    start, iterations, needed = x0, fit.iterations, np.zeros(len(y), dtype=bool)
    while True:
        # A wild reading can drag the fit anywhere; it shows best where the search began.
        at = fit.x if fit.converged else start
        shrinking = _ShrinkingFit(model, y, np.where(fit.bad, np.inf, sigma), at)
        bad = fit.bad.copy()
        while shrinking.removed < shrinking.most and shrinking.fails(alpha):
            scores = shrinking.scores(normalized, needed)
            worst = largest(scores)
            if scores[worst] <= threshold or shrinking.stale(scores[worst]):
                break
            shrinking.remove(worst, scores)
            bad[worst], last = True, worst
        if not shrinking.removed:
            fit = refit(model, y, sigma, at, bad)
            return replace(fit, iterations=iterations + fit.iterations)
        closer = at + shrinking.move if fit.converged and shrinking.drift() < WILD_DRIFT else x0
        try:
            fit, start = refit(model, y, sigma, closer, bad, tol=ROUGH_TOL), closer
            iterations += fit.iterations
        except UnobservableError:
            # What checked the reading at the old state says nothing at the new one.
            needed[last] = True


class _ShrinkingFit:
    """The least-squares fit of a model linearised at ``x``, from which readings can be taken."""

    def __init__(self, model: Model, y: Vector, sigma: Vector, x: Vector) -> None:
        self.model, self.y, self.x = model, y, x
        self.jacobian = model.jacobian(x)
        residual = y - model.h(x)
        analysis = analyse(self.jacobian, residual, sigma)
        self.factor, self.dof = analysis.factor, analysis.dof
        self.move = self.factor.solve(residual)
        self.residual = residual - self.jacobian @ self.move
        self.scale = np.divide(1, sigma, out=np.zeros(len(y)), where=analysis.ordinary)
        self.redundancy = np.where(analysis.checked, 1 - analysis.leverage, 0.0)
        large = is_large(self.jacobian)
        self.most = MOST_UPDATES_IF_LARGE if large else MOST_UPDATES
        self.influences = Influences(self.factor, self.most)
        self.removed, self.check_every = 0, QUIET_UPDATES if large else 1
        # At the last check of the drift: the readings removed, the longest move and the drift.
        self.checked = 0, 0.0, np.inf

    def fails(self, alpha: float) -> bool:
        objective = _objective(self.residual, self.scale)
        return self.dof > 0 and bool(objective > chi_square_limit(self.dof, alpha))

    def scores(self, normalized: bool, needed: Mask) -> Vector:
        return _scores(self.residual, self.scale, self.redundancy, normalized, needed)

    def drift(self) -> float:
        """Return the worst error of the linearisation, in sigmas."""
        actual = self.y - self.model.h(self.x + self.move)
        return peak((actual - self.residual) * self.scale)

    def stale(self, score: float) -> bool:
        if not self.removed:
            return False
        removed, moved, drift = self.checked
        now, limit = peak(self.move), MOST_DRIFT * score
        quiet = self.removed < removed + self.check_every and now <= QUIET_GROWTH * moved
        if quiet and drift < limit / 2:
            return False
        self.checked = self.removed, now, self.drift()
        return self.checked[2] > limit

    def remove(self, reading: int, scores: Vector) -> None:
        update, effect = self.influences.of(reading, scores)
        gain = self.scale[reading] / np.sqrt(self.redundancy[reading])
        normalized = self.residual[reading] * gain
        self.scale[reading] = 0
        update *= gain
        self.move -= normalized * update
        _take_effect(effect, gain, normalized, self.scale, self.residual, self.redundancy)
        self.influences.add(update, effect)
        self.removed += 1
        self.dof -= 1


@compiled(fastmath={"reassoc"})
def _objective(residual: Vector, scale: Vector) -> float:
    total = 0.0
    for i in range(len(residual)):
        total += (residual[i] * scale[i]) ** 2
    return total


@compiled
def _scores(
    residual: Vector, scale: Vector, redundancy: Vector, normalized: bool, needed: Mask
) -> Vector:
    scores = np.empty(len(residual))
    for i in range(len(scores)):
        size = abs(residual[i]) * scale[i] / (np.sqrt(redundancy[i]) if normalized else 1.0)
        scores[i] = size if (redundancy[i] > CRITICAL_REDUNDANCY) & ~needed[i] else 0.0
    return scores


@compiled
def _take_effect(
    effect: Vector, gain: float, size: float, scale: Vector, residual: Vector, redundancy: Vector
) -> None:
    """Multiply ``effect`` by ``gain``, and update the residuals and their redundancy with it."""
    for i in range(len(effect)):
        effect[i] = change = effect[i] * gain
        residual[i] += size * change
        redundancy[i] -= (change * scale[i]) ** 2
