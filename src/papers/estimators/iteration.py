"""The outer iteration that all estimators share: linearise, solve, step."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from papers.arrays import Mask, Vector, peak
from papers.errors import InputError, UnobservableError
from papers.estimators.model import Model
from papers.estimators.result import Fit
from papers.solvers.least_squares import factorize

Step = Callable[[Any, Vector], Vector]
Merit = Callable[[Vector], float]
# From the state, its residual, the Jacobian and the step to a better state and its residual.
Search = Callable[[Vector, Vector, Any, Vector], tuple[Vector, Vector] | None]

DIVERGED_STEP = 1e12
HALVINGS, BENDS = 30, 2
# A step must win this share of the decrease that the linearised problem promises.
SUFFICIENT_DECREASE = 0.1
# A relative change of the merit that rounding in h(x) can hide.
MERIT_RESOLUTION = 1e-11


def iterate(
    model: Model,
    y: Vector,
    x0: Vector,
    step: Step,
    merit: Merit,
    *,
    exact: Mask | None = None,
    safeguarded: bool = True,
    tol: float = 1e-8,
    max_iterations: int = 50,
    max_step: float = np.inf,
    keep_iterates: bool = False,
    search: Search | None = None,
    bend_weights: Vector | None = None,
) -> Fit:
    r"""Repeat :math:`x \leftarrow x + t\,\mathrm{step}(H(x),\, y - h(x))` until the step is small.

    The papers take :math:`t = 1`. With ``safeguarded``, no state moves by more than ``max_step``
    and :math:`t` is halved until ``merit(y - h(x))`` falls, so the iteration cannot cycle or run
    uphill. Rows in the mask ``exact`` are constraints, which ``step`` meets and ``merit`` ignores.
    With ``bend_weights``, each step is also bent by least squares. A method that knows
    more about its steps brings its own ``search``.
    """
    _check_limits(tol, max_iterations)
    exact = exact if exact is not None and exact.any() else None
    x, r = x0, y - model.h(x0)
    path, diverged = [x], DIVERGED_STEP * max(1, peak(x0))
    search = search or _LineSearch(model, y, merit, exact, max_step, bend_weights).along
    message = f"the step was still above {tol:g} after {max_iterations} iterations"
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(max_iterations):
            H = model.jacobian(x)
            try:
                dx = step(H, r)
            except UnobservableError:
                if len(path) == 1:
                    raise
                message = "the Jacobian lost rank on the way"
                break
            size = peak(dx)
            if not size < diverged:
                message = "the iteration diverged"
                break
            if safeguarded and size > tol:
                moved = search(x, r, H, dx)
            else:
                moved = _full_step(model, y, x + dx)
            if moved is None:
                message = "no step lowers the objective" if safeguarded else "h(x) is not finite"
                break
            x, r = moved
            path.append(x)
            if size <= tol:
                message = _unmet(exact, H, r, x, tol)
                break
        objective = float(merit(r))
    iterates = np.array(path) if keep_iterates else None
    bad = np.zeros(len(y), bool)
    return Fit(x, not message, len(path) - 1, objective, r, bad, iterates, message)


def _check_limits(tol: float, max_iterations: int) -> None:
    if not tol >= 0:
        raise InputError(f"tol is {tol}, but it must be 0 or more")
    if not (isinstance(max_iterations, int | np.integer) and max_iterations >= 1):
        raise InputError(f"max_iterations is {max_iterations}, but it must be an integer from 1 up")


def _full_step(model: Model, y: Vector, x: Vector) -> tuple[Vector, Vector] | None:
    r = y - model.h(x)
    return (x, r) if np.isfinite(r).all() else None


def _unmet(exact: Mask | None, H: Any, r: Vector, x: Vector, tol: float) -> str:
    """Complain if an exact reading is further off than a change of ``tol`` in x explains."""
    if exact is None:
        return ""
    # Irregular factors keep the entries of a row from cancelling.
    probe = np.cos(np.arange(x.size)).reshape(x.shape)
    slope = np.maximum(np.abs(H @ probe)[exact], 1)
    met = constraints_met(r[exact], slope, tol)
    return "" if met.all() else "the exact readings contradict each other"


def constraints_met(r: Vector, slope: Vector | float, tol: float) -> Mask:
    return np.abs(r) <= 100 * max(tol, 1e-10) * slope


def ceiling_of_step(
    merit: Any, violation: Any, merit_after: Any, violation_after: Any, constrained: Any, t: float
) -> tuple[Any, Any]:
    """Return the price of violating the exact rows, and the priced merit that a step must reach.

    The step is ``t`` times that which leads to the merit and violation ``after`` in the linearised
    model. Arrays hold one value for each of several snapshots.
    """
    penalty, now, promised = 0.0, merit, merit - merit_after
    if constrained is not False:  # To price nothing would take as long as a small model's step.
        gained = np.maximum(violation - violation_after, 0)
        # Meeting the constraints may cost merit; the penalty must outweigh that cost.
        penalty = 2 * np.maximum(-promised, 0) / np.where(gained > 0, gained, np.inf)
        now, promised = merit + penalty * violation, promised + penalty * gained
    slack = MERIT_RESOLUTION * (abs(now) + constrained)
    return penalty, now - SUFFICIENT_DECREASE * t * np.maximum(promised, 0) + slack


def bent_trials(
    model: Model, y: Vector, trial: Vector, wanted: Vector, correction: Callable[[Vector], Vector]
) -> Iterator[tuple[Vector, Vector]]:
    """Yield ``trial`` with its residual, and then points whose residual is nearer to ``wanted``.

    A constraint or a precise ammeter makes a narrow, curved valley, which a straight step leaves at
    once. Second-order corrections lead back into it.
    """
    yield trial, (residual := y - model.h(trial))
    for _ in range(BENDS):
        trial = trial + correction(residual - wanted)
        yield trial, (residual := y - model.h(trial))


class _LineSearch:
    """Backtracking on the merit plus an :math:`\\ell_1` penalty on the exact rows."""

    def __init__(
        self,
        model: Model,
        y: Vector,
        merit: Merit,
        exact: Mask | None,
        max_step: float,
        bend_weights: Vector | None,
    ) -> None:
        self.model, self.y, self.merit = model, y, merit
        self.exact, self.max_step, self.bend_weights = exact, max_step, bend_weights

    def along(self, x: Vector, r: Vector, H: Any, dx: Vector) -> tuple[Vector, Vector] | None:
        linear = r - H @ dx if hasattr(H, "__matmul__") else r
        ends = self.merit(r), self._violation(r), self.merit(linear), self._violation(linear)
        t = min(1.0, self.max_step / np.abs(dx).max()) if self.max_step < np.inf else 1.0
        factor = None if self.bend_weights is None else factorize(H, self.bend_weights)
        for _ in range(HALVINGS):
            penalty, ceiling = ceiling_of_step(*ends, self.exact is not None, t)
            straight = x + t * dx
            trials = (
                [*bent_trials(self.model, self.y, straight, r + t * (linear - r), factor.solve)]
                if factor
                else [(straight, self.y - self.model.h(straight))]
            )
            values = [self.merit(left) + penalty * self._violation(left) for _, left in trials]
            if (least := min(values)) <= ceiling:
                return trials[values.index(least)]
            t /= 2
        return None

    def _violation(self, r: Vector) -> float:
        return 0.0 if self.exact is None else float(np.abs(r[self.exact]).sum())
