"""The procedure of Bretas and Bretas (2018): find gross errors, correct them, estimate again."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Vector
from papers.compiled import compiled
from papers.errors import InputError
from papers.estimators.composed_error import ComposedErrors, compose, percentage_sigma
from papers.estimators.model import Model, checked_problem
from papers.estimators.residuals import analyse, chi_square_limit, largest
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.solvers.influences import Influences
from papers.solvers.least_squares import Factor, factorize, weights_of

# A fit may be followed by one correction for every so many readings, and always by one.
READINGS_PER_CORRECTION = 200


def lnet(
    model: Model,
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    share: float = 0.01,
    floor: float | None = None,
    alpha: float | None = 0.05,
    threshold: float = 3.0,
    composed_fit: bool = False,
    printed_cne: bool = False,
    max_corrections: int | None = None,
) -> Fit:
    r"""Correct gross errors by the largest normalized error test, and then estimate the state.

    Fit with the deviations :math:`s_i = \max(\text{share}\,|y_i|, \text{floor})`. While
    :math:`\sum_i (CME_i^N)^2` fails the chi-square test and the largest :math:`|CME_i^N|` exceeds
    ``threshold``, set :math:`y_i \leftarrow y_i - CNE_i\, s_i` and fit again. The estimate is WLS
    on the corrected readings with the meters' own ``sigma`` (Bretas and Bretas, Sections III, V).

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
    share : float
        The deviation assumed in the search, as a share of the reading. 0 leaves the meters' own
        weights.
    floor : float, optional
        The least such deviation, in the units of ``y``. The default, each meter's ``sigma``, is a
        safeguard: the paper ignores the meters' quality here, and then takes the noise of a small
        reading for a gross error.
    alpha : float or None
        The level of the chi-square test; None leaves detection to ``threshold`` alone.
    threshold : float
        The largest :math:`|CME^N|` that passes, in standard deviations.
    composed_fit : bool
        Test the residuals that minimise eq. (18), not those of WLS.
    printed_cne : bool
        Correct by eq. (20) as printed, which overshoots.
    max_corrections : int, optional
        Give up, with ``converged`` false, after so many (default m).

    Returns
    -------
    Fit
        ``bad`` marks the corrected readings, which are never exact or critical ones. ``residual``
        refers to the readings as given, and ``objective`` sums over those not corrected.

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
    >>> fit = papers.lnet(model, y, sigma=0.01, x0=[1.0, 1.0])
    >>> fit.x.round(1).tolist(), np.flatnonzero(fit.bad).tolist()
    ([2.0, 0.7], [3])
    """
    y, sigma, x = checked_problem(model, y, sigma, x0)
    _check_options(alpha, threshold, max_corrections)
    allowed = len(y) if max_corrections is None else max_corrections
    corrected, iterations, message = y.copy(), 0, ""
    while True:
        deviations = percentage_sigma(corrected, sigma, share, floor)
        fit = wls(model, corrected, deviations, x)
        H = model.jacobian(fit.x)
        analysis = analyse(H, fit.residual, deviations)
        errors, factor = compose(analysis), analysis.factor
        if composed_fit and fit.converged:
            iterations += fit.iterations
            deviations = errors.composed_sigma
            fit = wls(model, corrected, deviations, fit.x)
            factor = factorize(H, weights_of(deviations))
            errors = replace(errors, residual=fit.residual)
        x, iterations = fit.x, iterations + fit.iterations
        if not fit.converged:
            message = f"the fit with percentage weights failed: {fit.message}"
            break
        if _suspect(errors, alpha, threshold) is None:
            break
        if allowed == 0:
            message = "the test still finds gross errors after the last correction allowed"
            break
        most = min(allowed, max(len(y) // READINGS_PER_CORRECTION, 1))
        allowed -= _correct(
            corrected, errors, factor, deviations, most, alpha, threshold, printed_cne
        )

    final = wls(model, corrected, sigma, x)
    bad, residual = corrected != y, final.residual + (y - corrected)
    kept = ~bad & (sigma > 0)
    return replace(
        final,
        converged=final.converged and not message,
        iterations=iterations + final.iterations,
        objective=float(np.sum((residual[kept] / sigma[kept]) ** 2)),
        residual=residual,
        bad=bad,
        message=message or final.message,
    )


def _suspect(errors: ComposedErrors, alpha: float | None, threshold: float) -> int | None:
    return None if alpha is not None and errors.passes(alpha) else errors.suspect(threshold)


def _correct(
    y: Vector,
    errors: ComposedErrors,
    factor: Factor,
    fit_sigma: Vector,
    most: int,
    alpha: float | None,
    threshold: float,
    printed_cne: bool,
) -> int:
    """Correct up to ``most`` entries of ``y`` in place, one at a time, and return how many.

    Between corrections the residuals follow eq. (22), at one solve each in place of a fit.
    ``factor`` has the weights of ``fit_sigma``.
    """
    # Far below the first error, what the linearisation leaves behind could pass for another.
    threshold = max(threshold, float(np.abs(errors.cme_n).max()) / 4)
    limit = -np.inf if alpha is None else chi_square_limit(int(errors.tested.sum()), alpha)
    gains = np.sqrt(errors.enlargement) / np.where(errors.tested, errors.sigma, np.inf)
    residual, sizes = errors.residual.copy(), np.abs(errors.cme_n)
    influences = Influences(factor)
    for count in range(most):
        reading = largest(sizes)
        if sizes @ sizes <= limit or not sizes[reading] > threshold:
            return count
        own = slice(reading, reading + 1)
        alone = ComposedErrors(
            residual[own], errors.sigma[own], errors.enlargement[own], errors.tested[own]
        )
        change = -(alone.cne_printed if printed_cne else alone.cne)[0] * errors.sigma[reading]
        y[reading] += change
        residual[reading] += change
        fitted = influences.of(reading, sizes)[1]
        _follow(residual, change / fit_sigma[reading] ** 2, fitted, gains, sizes)
    return most


@compiled
def _follow(residual: Vector, pull: float, fitted: Vector, gains: Vector, sizes: Vector) -> None:
    """Take the fit's response from ``residual``, and set ``sizes`` to the new :math:`|CME^N|`."""
    for i in range(len(residual)):
        residual[i] -= pull * fitted[i]
        sizes[i] = abs(residual[i]) * gains[i]


def _check_options(alpha: float | None, threshold: float, max_corrections: int | None) -> None:
    if alpha is not None and not 0 < alpha < 1:
        raise InputError(f"alpha must be None or lie between 0 and 1, but it is {alpha}")
    if not 0 < threshold < np.inf:
        raise InputError(f"threshold must be a positive number, but it is {threshold}")
    if max_corrections is not None and not (
        isinstance(max_corrections, int | np.integer) and max_corrections >= 0
    ):
        raise InputError(f"max_corrections must be a whole number from 0, not {max_corrections}")
