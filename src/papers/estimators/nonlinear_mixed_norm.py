"""The mixed-norm estimator for nonlinear readings: linearise, solve, repeat."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Vector
from papers.errors import InputError
from papers.estimators.iteration import iterate
from papers.estimators.mixed_norm import checked_level
from papers.estimators.model import FunctionModel, Model, checked_problem
from papers.estimators.residuals import normalized_limit
from papers.estimators.result import Fit
from papers.solvers.least_squares import has_noise, weights_of
from papers.solvers.mixed_steps import MixedProgram, TrustedSteps

# The root mean square of clip(r / tau, -1, 1) for Gaussian residuals and Huber's usual threshold
# of 1.345 standard deviations. Lambda is the norm of that vector.
LAM_PER_ROOT_READING = 0.627


def nonlinear_mixed_norm(
    model: Model | Callable[[Vector], ArrayLike],
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    lam: float | None = None,
    eps: float | None = None,
    jacobian: Callable[[Vector], ArrayLike] | None = None,
    safeguarded: bool = True,
    tol: float = 1e-8,
    max_iterations: int = 50,
    keep_iterates: bool = False,
) -> Fit:
    r"""Estimate x from :math:`y = h(x) + v + e`, with small noise v and a few gross errors e.

    With :math:`r = (y - h(x)) / \sigma` and H the Jacobian scaled alike, each step solves

    .. math::

        \min_{\Delta x, z} \|r - H \Delta x - z\|_1 + \lambda \|z\|_2
        \qquad \text{or} \qquad
        \min_{\Delta x, z} \|r - H \Delta x - z\|_1 \quad \text{with} \quad \|z\|_2 \le \epsilon

    The minimum is a local one. Xu, Wang and Tang (2011, nonlinear measurements), eqs. (VI.6) and
    (V.4).

    Parameters
    ----------
    model : Model or callable
        The map from n states to m readings.
    y : array_like, shape (m,)
        The readings, each in the unit that ``model`` gives it.
    sigma : float or array_like, shape (m,)
        The noise's standard deviation, in the units of ``y``. 0 makes a reading exact, and ``inf``
        leaves it out. 1 gives the papers' unweighted form.
    x0 : array_like, shape (n,)
        The first guess, in the units of the state.
    lam : float, optional
        The weight :math:`\lambda`, a pure number. With neither ``lam`` nor ``eps``,
        :math:`\lambda = 0.627 \sqrt m` treats residuals beyond 1.345 of their standard deviations
        as errors.
    eps : float, optional
        In place of ``lam``, the radius :math:`\epsilon`, in units of ``sigma``.
    jacobian : callable, optional
        The (m, n) derivative of a plain function. Without it, the function is differentiated
        numerically.
    safeguarded : bool
        False takes every step in full, as printed, and may cycle or diverge. True adds a line
        search and a trust region, so that the objective never rises.
    tol : float
        Stop when no state moves by more than this, in its own unit.
    max_iterations : int
        Give up after so many steps, with ``converged`` false.
    keep_iterates : bool
        Whether to fill ``Fit.iterates``.

    Returns
    -------
    Fit
        The state and the program's value. ``bad`` marks the residuals that are too large for
        ``sigma``.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> t = np.linspace(0, 2, 12)
    >>> model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
    >>> y = model.h([2.0, 0.7])
    >>> y[3] += 1
    >>> fit = papers.nonlinear_mixed_norm(model, y, sigma=0.01, x0=[1.0, 1.0])
    >>> fit.x.round(3).tolist(), np.flatnonzero(fit.bad).tolist()
    ([2.0, 0.7], [3])
    """
    model = as_model(model, jacobian)
    y, deviation, x0 = checked_problem(model, y, sigma, x0)
    count = int(has_noise(deviation).sum())
    if lam is None and eps is None:
        lam = LAM_PER_ROOT_READING * math.sqrt(count)
    program = MixedProgram(deviation, *checked_level(lam, eps))
    fit = iterate(
        model,
        y,
        x0,
        TrustedSteps(program) if safeguarded else program.step,
        program.merit,
        exact=program.exact,
        safeguarded=safeguarded,
        tol=tol,
        max_iterations=max_iterations,
        keep_iterates=keep_iterates,
        bend_weights=weights_of(deviation) if getattr(model, "curved", False) else None,
    )
    bad = program.soft & (np.abs(fit.residual * program.scale) > normalized_limit(max(count, 1)))
    return replace(fit, objective=program.objective(fit.residual), bad=bad)


def as_model(model: Any, jacobian: Callable[[Vector], ArrayLike] | None) -> Model:
    """Return ``model`` itself, or wrap a plain function and its Jacobian."""
    if not hasattr(model, "jacobian"):
        if not callable(model):
            raise InputError("model must be a function h(x), or have the methods h and jacobian")
        return FunctionModel(model, jacobian)
    if jacobian is not None:
        raise InputError("jacobian is given, but the model has its own")
    return model
