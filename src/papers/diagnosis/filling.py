"""Complete a partial estimate with forecasts from the network's own loads and generation.

The forecasts come second. Flags and tests rest on the readings alone, so that a stale network file
never condemns a meter.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix, Vector
from papers.diagnosis.fitting import solve
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.inputs.values import checked_readings
from papers.diagnosis.observability import Part, Survey, observable_part, survey
from papers.diagnosis.pseudo_measurements import forecasts_for_gaps
from papers.diagnosis.results.snapshot import SnapshotResult, snapshot_result
from papers.diagnosis.solution import Solution, trial_of
from papers.errors import listed
from papers.estimators.methods import METHODS
from papers.estimators.residuals import normalized_limit
from papers.grid import Kind

MOST_WIDENINGS = 4


def filled(
    converted: ConvertedNetwork,
    whole: Survey,
    part: Part,
    found: Solution,
    result: SnapshotResult,
    labels: pd.Index,
    alpha: float,
) -> SnapshotResult:
    """Return ``result``, the estimate of ``part``, with its gaps filled as far as forecasts go."""
    if not found.fit.converged:
        return result
    table, common_errors = forecasts_for_gaps(converted, whole, part, found)
    if table.empty:
        return result
    count, fitted = len(labels), result.readings["used"]
    readings = _as_fitted(whole.readings, found, fitted)
    readings += checked_readings(table, converted)
    names = labels.append(pd.Index(table["name"]))
    second = survey(_without_released(converted, part, found), readings)
    rest = None if second.observable else observable_part(second)
    problem = (rest or second).problem
    forecasts = np.isin(np.arange(len(problem.y)), np.arange(count, len(names)))

    # No power starts more precise than a forecast, lest a line's losses choose its direction.
    powers = (problem.grid_model.meters.kind >= Kind.P) & (problem.sigma > 0)
    soft = np.maximum(problem.sigma, powers * np.median(readings.sigma[count:]))
    start = trial_of(replace(problem, sigma=soft), "wls", alpha).fit
    x0 = start.x if start.converged else problem.x0
    problem = replace(problem, x0=x0, assumed=problem.assumed[:0], notes=())
    [completed] = solve(converted, [problem], METHODS["wls"], alpha)
    notes = result.notes + _disagreement(completed, names, alpha)
    completed, widening = _widened(converted, completed, forecasts, alpha)
    if not completed.fit.converged:
        note = f"the forecasts could not fill the gaps: {completed.fit.message}"
        return replace(result, notes=(*result.notes, note))

    errors = np.zeros((len(problem.y), 2))
    errors[forecasts] = widening * common_errors / readings.unit[count:, None]
    completed = _with_further_variance(completed, errors, found)
    more = snapshot_result(readings, names, completed, rest, alpha).only(np.arange(count))
    table["std_dev"] *= widening
    return replace(_merged(result, more, fitted), pseudo_measurements=table, notes=notes)


def _as_fitted(readings: Readings, found: Solution, fitted: Mask) -> Readings:
    """Replace what was fitted by its estimate, which carries the method's verdict over."""
    rows = slice(len(fitted))
    y = np.where(fitted, found.problem.y[rows] - found.fit.residual[rows], readings.y)
    return replace(readings, y=y, sigma=np.where(found.fit.bad[rows], np.inf, readings.sigma))


def _without_released(converted: ConvertedNetwork, part: Part, found: Solution) -> ConvertedNetwork:
    """Keep the verdict that the readings gave on the empty buses."""
    released = np.setdiff1d(part.problem.assumed, found.problem.assumed)
    nodes = part.problem.grid_model.meters.index[released]
    return replace(converted, believed=np.isin(converted.topology.node, nodes))


def _disagreement(found: Solution, names: pd.Index, alpha: float) -> tuple[str, ...]:
    if not found.fit.converged:
        return ()
    strain = np.abs(found.analysis.normalized[: len(names)])
    rows = np.argsort(-strain)[: np.count_nonzero(strain > normalized_limit(len(names), alpha))]
    note = f"the forecasts and the readings disagree, most of all in rows {listed(names[rows])}"
    return (note,) if len(rows) else ()


def _widened(
    converted: ConvertedNetwork, found: Solution, forecasts: Mask, alpha: float
) -> tuple[Solution, float]:
    """Raise the forecasts' deviations until they fit as stated; return the factor too."""
    widening = 1.0
    for _ in range(MOST_WIDENINGS if found.fit.converged else 0):
        problem, analysis = found.problem, found.analysis
        squares = ((analysis.residual[forecasts] / problem.sigma[forecasts]) ** 2).sum()
        excess = np.sqrt(squares / max((1 - analysis.leverage[forecasts]).sum(), 1))
        if not excess > 1.1:
            break
        sigma = problem.sigma * np.where(forecasts, excess, 1)
        wider = replace(problem, sigma=sigma, x0=found.fit.x)
        [trial] = solve(converted, [wider], METHODS["wls"], alpha)
        if not trial.fit.converged:
            break
        found, widening = trial, widening * excess
    return found, widening


def _with_further_variance(found: Solution, common_errors: Matrix, first: Solution) -> Solution:
    """Add what the forecasts' errors in common cause, and the doubts of the ``first`` fit."""
    grid, first_grid = found.problem.grid_model, first.problem.grid_model
    variance: Vector = (found.own.factor.solve(common_errors) ** 2).sum(axis=1)
    variance[: grid.n] += grid.from_polar(*first_grid.polar(first.doubt[: first_grid.n]))
    return replace(found, problem=replace(found.problem, extra_variance=variance))


def _merged(first: SnapshotResult, second: SnapshotResult, fitted: Mask) -> SnapshotResult:
    """Take the state from the ``second`` result, and the verdicts from the ``first``."""
    before, buses = first.buses, dict(second.buses)
    gained = np.any([np.isnan(before[c]) > np.isnan(buses[c]) for c in ("vm_pu", "va_degree")], 0)
    buses["observable"] = before["observable"] & buses["observable"]
    buses["status"] = np.where(gained, "filled", buses["status"]).astype(object)
    readings = {n: np.where(fitted, own, second.readings[n]) for n, own in first.readings.items()}
    # Only forecasts check these readings.
    readings["critical"] |= readings["used"] & ~fitted
    unused = first.unused & ~readings["used"]
    return replace(first, buses=buses, branches=second.branches, readings=readings, unused=unused)
