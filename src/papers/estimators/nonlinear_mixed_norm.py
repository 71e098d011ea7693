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
from papers.solvers.least_squares import has_noise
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

    ``model`` is a function from n states to m readings, or an object with ``h`` and ``jacobian``.
    A function without a ``jacobian`` is differentiated numerically. ``sigma`` is the noise's
    standard deviation, one for all or one per reading (1 gives the papers' unweighted form; 0 is
    an exact constraint and ``inf`` leaves a reading out). ``x0`` is the first guess.

    Give ``lam``, or ``eps`` in units of ``sigma``, or neither: :math:`\lambda = 0.627 \sqrt m`
    then treats residuals beyond 1.345 of their standard deviations as errors.

    ``safeguarded=False`` takes every step in full, as printed, and may cycle or diverge. The
    default adds a line search and a trust region, so that the objective never rises. Either stops
    when no state moves by more than ``tol``, and says so in ``fit.converged``; the minimum is a
    local one. ``keep_iterates`` fills ``fit.iterates``.
    ``fit.bad`` marks the residuals that are too large for ``sigma``.
    Xu, Wang and Tang (2011, nonlinear measurements), eqs. (VI.6) and (V.4).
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
