"""The paper's estimator, whole and with stages left out. The variants share their stage 1."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from papers.arrays import Mask, Matrix
from papers.errors import UnobservableError
from papers.estimators.row_errors import estimate_errors
from papers.estimators.row_sparse import candidates, guarded, noise_budget
from papers.studies.multiple_snapshots.draws import Draw, Estimate, Method

FULL, NO_GUARD, NO_REFIT = "row-sparse", "no observability step", "no refit"

# The paper gives none. This is a hundredth of the error of a good estimate.
TOLERANCE = 1e-4
# Radians or per unit from the flat start, beyond which an iteration has run away.
RUNAWAY_DISTANCE = 1.5
LONGEST_STEP = 0.1


@dataclass(frozen=True)
class Program:
    """The solution of the row-sparse program, and whether full steps failed to find it."""

    x: Matrix
    errors: Matrix
    converged: bool
    rescued: bool


def program(d: Draw, budget: float) -> Program:
    """Iterate as printed; where that fails, start again with short steps and a line search."""

    def solved() -> Program:
        sigma = np.full(d.y.shape, d.sigma)
        problem = d.grid.model, d.y, sigma, d.flat, budget * noise_budget(sigma)
        limits: dict[str, Any] = {"tol": TOLERANCE, "max_iterations": d.grid.max_iterations}
        # A large network's own power flow may lie far from the flat start.
        far = max(RUNAWAY_DISTANCE, 2 * np.abs(d.grid.centre - d.flat[:, 0]).max())
        with suppress(UnobservableError):
            fit = estimate_errors(*problem, safeguarded=False, **limits)
            if fit.converged and np.abs(fit.x - d.flat).max() <= far:
                return Program(fit.x, fit.errors, converged=True, rescued=False)
        with suppress(UnobservableError):
            fit = estimate_errors(*problem, **limits, max_step=LONGEST_STEP)
            return Program(fit.x, fit.errors, fit.converged, rescued=True)
        return Program(d.flat, np.zeros(d.y.shape), converged=False, rescued=True)

    return d.once(("program", d.first, len(d), budget), solved)


def first(d: Draw, budget: float) -> Estimate:
    """Stop after stage 1. With one snapshot, this is ℓ1 minimisation."""
    found = program(d, budget)
    suspected = np.zeros_like(d.bad)
    suspected[candidates(found.errors, np.full(d.y.shape, d.sigma))] = True
    return Estimate(found.x, suspected, not found.converged)


def whole(d: Draw, budget: float, rank_test: bool = True) -> Estimate:
    """Run all three stages. Where the refit has no answer, the state of stage 1 stands."""
    found, sigma = program(d, budget), np.full(d.y.shape, d.sigma)
    suspects = candidates(found.errors, sigma)
    removed: Mask = np.isin(np.arange(len(d.y)), suspects)
    if rank_test:
        removed = guarded(d.grid.model, sigma[:, 0], suspects, d.flat[:, 0], found.x[:, 0])
    true, estimated = (np.linalg.norm(E, axis=1) for E in (d.y - d.honest, found.errors))
    notes = {
        "rescued": found.rescued,
        "guard_acted": bool(removed.sum() < len(suspects)),
        "full_rank": d.has_full_rank(removed),
        "identifiable": d.outvoted,
        # By how many sigmas a true row of errors exceeds its estimate, on average.
        "shrinkage": (true - estimated)[d.bad.any(axis=1)].mean() / (d.sigma * np.sqrt(len(d))),
    }
    return replace(d.refitted(np.tile(removed[:, None], len(d)), found.x, found.x), notes=notes)


def left_out(budget: float) -> dict[str, Method]:
    return {
        NO_GUARD: partial(whole, budget=budget, rank_test=False),
        NO_REFIT: partial(first, budget=budget),
    }


def one_by_one(method: Method, d: Draw) -> Estimate:
    """Give ``method`` each snapshot alone."""
    each = [d[t : t + 1].estimate(method) for t in range(len(d))]
    x, removed = np.hstack([e.x for e in each]), np.hstack([e.removed for e in each])
    return Estimate(x, removed, any(e.failed for e in each))
