"""A collapsed solution: few meters can fit absurd voltages as well as ordinary ones."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from papers.arrays import Vector
from papers.diagnosis.problem import LEAST_LIVE_VOLTAGE, Problem
from papers.diagnosis.solution import Solution, trial_of
from papers.estimators.cauchy import cauchy_fit
from papers.estimators.suspect_search import PLAUSIBLE_COST
from papers.grid import voltages

# In per unit: how far from 1 a voltage is ordinary, and how firmly it is held there, in turn.
ORDINARY_DEPARTURE = 0.2
HOLDS = (0.01, 0.1, 1.0)


def from_ordinary_voltages(found: Solution, alpha: float) -> Problem | None:
    """Return the problem with a better start, if the fit failed or ended at odd voltages."""
    problem, grid = found.problem, found.problem.grid_model
    if found.fit.converged and departure(found) < ORDINARY_DEPARTURE:
        return None
    every = np.arange(len(problem.live))
    model = problem.shares.model(grid.with_meters(voltages(every)))
    x, y = problem.x0, np.append(problem.y, np.ones(len(every)))
    for hold in HOLDS:
        x = cauchy_fit(model, y, np.append(problem.sigma, np.full(len(every), hold)), x, 1e3).x
        x[: grid.n] = _revived(problem, x[: grid.n])
    restarted = replace(problem, x0=x)
    trial = trial_of(restarted, "robust", alpha)
    if not found.fit.converged:
        return restarted if trial.fit.converged else None
    fits = trial.cost() < found.cost() + PLAUSIBLE_COST
    return restarted if fits and departure(trial) < departure(found) - 1e-3 else None


def _revived(problem: Problem, x: Vector) -> Vector:
    """An empty bus also injects no power at zero volts. Give it the voltage of no current."""
    grid = problem.grid_model
    voltage, ybus = grid.voltages(x), grid.network.ybus
    empty = np.unique(grid.meters.index[problem.zeros])
    dead = empty[np.abs(voltage[empty]) < LEAST_LIVE_VOLTAGE]
    if not len(dead):
        return x
    voltage[dead] -= spsolve(ybus[dead][:, dead].tocsc(), (ybus @ voltage)[dead])
    return grid.state(voltage)


def departure(found: Solution) -> Any:
    """Return how far from 1 pu the voltages go."""
    grid = found.problem.grid_model
    return np.abs(grid.polar(found.fit.x[..., : grid.n])[0] - 1).max(axis=-1)
