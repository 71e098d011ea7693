"""Complete a partial estimate with forecasts from the network's own loads and generation.

The forecasts come second: they fill what is missing, and change no estimate, flag or test that
rests on the readings alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.diagnosis.advice import meter_table, on_buses
from papers.diagnosis.decoupled import HALVES, Half
from papers.diagnosis.fitting import solve
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings, checked_readings
from papers.diagnosis.inputs.table import ReadingsTable
from papers.diagnosis.observability import Part, Survey, observable_part, survey
from papers.diagnosis.problem import Problem
from papers.diagnosis.results.snapshot import Columns, SnapshotResult, snapshot_result
from papers.diagnosis.solution import Solution, trial_of
from papers.errors import listed
from papers.estimators.methods import METHODS
from papers.estimators.residuals import normalized_limit
from papers.grid import Kind, injections, voltages

# The error of a forecast, as a share of the apparent power at its bus. All loads are taken to err
# by as much again in common, and so is all generation.
FORECAST_ERROR = 0.3
# A bus counts as at least this share of the mean bus, so that no forecast is nearly exact.
LEAST_SHARE_OF_MEAN = 0.1
SET_VOLTAGE_ERROR = 0.02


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
    table, common_errors = _forecasts(converted, whole, part)
    if table.empty or not found.fit.converged:
        return result
    # What was fitted enters as its estimate, so that the two answers join up.
    count, fitted = len(labels), result.readings["used"]
    y = np.where(fitted, found.problem.y[:count] - found.fit.residual[:count], whole.readings.y)
    readings: Readings = replace(whole.readings, y=y)
    readings += checked_readings(ReadingsTable(table), converted.topology, converted.lookups)[0]
    names = labels.append(pd.Index(table["name"]))
    second = survey(_without_released(converted, part, found), readings, names)
    rest = None if second.observable else observable_part(second)
    problem = rest.problem if rest else second.problem
    x0 = _soft_start(problem, np.median(readings.sigma[count:]), alpha)
    problem = replace(problem, x0=x0, assumed=problem.assumed[:0], notes=())
    [completed] = solve(converted, [problem], METHODS["wls"], alpha)
    if not completed.fit.converged:
        note = f"the forecasts could not fill the gaps: {completed.fit.message}"
        return replace(result, notes=(*result.notes, note))

    new = np.flatnonzero(np.append(~fitted, np.ones(len(table), bool)))
    shifts = np.zeros((len(problem.y), 2))
    shifts[count : len(names)] = common_errors / readings.unit[count:, None]
    completed = _widened(completed, new, shifts)
    more = snapshot_result(readings, names, completed, rest, alpha).only(np.arange(count))
    strain = np.abs(completed.analysis.normalized[new])
    notes = result.notes
    if strain.max() > normalized_limit(len(new), alpha):
        worst = listed(names[new[np.argsort(-strain)[:3]]])
        notes += (f"the forecasts and the readings disagree, above all in: {worst}",)
    return replace(_merged(result, more, fitted), pseudo_measurements=table, notes=notes)


def _forecasts(
    converted: ConvertedNetwork, whole: Survey, part: Part
) -> tuple[pd.DataFrame, Matrix]:
    """Return forecasts of what is undetermined, and their errors in common, of shape (rows, 2).

    At a bus that is already estimated, a forecast is added only if the others do not suffice.
    """
    problem, expected = whole.problem, converted.forecasts
    network, node = problem.topology.network, problem.topology.node[: len(expected.voltage)]
    offered = voltages([])
    for kind, unread, values in zip(
        (Kind.P, Kind.Q),
        problem.shares.unread[:, : len(node)],
        (expected.consumption.real, expected.consumption.imag),
        strict=True,
    ):
        nodes = np.setdiff1d(node[unread], node[unread & np.isnan(values)])
        offered += injections(nodes, kind.name.lower())
    offered += voltages(np.unique(node[np.isfinite(expected.voltage)]))
    offered = offered[problem.live[offered.index]]
    sites, dark = offered.index, ~part.problem.live
    chosen = dark[sites] | (part.islands.bordering & ~part.anchored)[sites] & (
        offered.kind != Kind.V
    )
    offered, chosen = offered[np.argsort(~chosen, kind="stable")], np.sort(chosen)[::-1]
    for power, _ in HALVES:
        chosen |= Half(network, whole.known, power, offered).needed
    table = meter_table(converted, *on_buses(problem, offered[chosen]))

    at, kinds = converted.lookups["bus"].index.get_indexer(table["bus"]), table["measurement_type"]
    set_voltage = np.full(network.n_buses, np.nan)
    np.fmax.at(set_voltage, node, expected.voltage)
    parts = np.column_stack([expected.load[at], -expected.generation[at]])
    parts = np.select([kinds.to_numpy()[:, None] == k for k in "pq"], [parts.real, parts.imag], 0)
    size = sum(
        np.hypot(*np.nan_to_num([s.real, s.imag])) for s in (expected.load, expected.generation)
    )
    least = LEAST_SHARE_OF_MEAN * (size[size > 0].mean() if size.any() else network.base_mva)
    table["value"] = np.where(kinds == "v", set_voltage[node[at]], parts.sum(axis=1))
    spread = FORECAST_ERROR * np.maximum(size[at], least)
    table["std_dev"] = np.where(kinds == "v", SET_VOLTAGE_ERROR, spread)
    names = [f"forecast {k.upper()} bus {bus}" for k, bus in zip(kinds, table["bus"], strict=True)]
    table.insert(0, "name", names)
    return table.drop(columns="bus"), FORECAST_ERROR * parts


def _soft_start(problem: Problem, least: float, alpha: float) -> Vector:
    """Fit with no power more precise than a forecast, lest a line's losses choose its direction."""
    powers = (problem.grid_model.meters.kind >= Kind.P) & (problem.sigma > 0)
    soft = np.maximum(problem.sigma, least * powers)
    fit = trial_of(replace(problem, sigma=soft), "wls", alpha).fit
    return fit.x if fit.converged else problem.x0


def _without_released(converted: ConvertedNetwork, part: Part, found: Solution) -> ConvertedNetwork:
    """Keep the verdict that the readings gave on the empty buses."""
    empty = converted.empty.copy()
    released = np.setdiff1d(part.problem.assumed, found.problem.assumed)
    empty[part.problem.grid_model.meters.index[released]] = False
    return replace(converted, empty=empty)


def _widened(found: Solution, new: Indices, common_errors: Matrix) -> Solution:
    """Add the errors in common, and scale the variance if the ``new`` rows fit worse than stated."""
    analysis, fit = found.analysis, found.fit
    freedom = (1 - analysis.leverage[new])[analysis.ordinary[new]].sum()
    excess = max(analysis.objective / max(freedom, 1) - 1, 0)
    variance = (analysis.factor.solve(common_errors) ** 2).sum(axis=1)
    variance += excess * analysis.factor.state_variance()
    variance += 0 if fit.extra_variance is None else fit.extra_variance
    return replace(found, fit=replace(fit, extra_variance=variance))


def _merged(first: SnapshotResult, second: SnapshotResult, fitted: Mask) -> SnapshotResult:
    def combined(own: Columns, more: Columns) -> Columns:
        return {
            name: np.where(np.isnan(values), more[name], values)
            if values.dtype == float
            else values
            for name, values in own.items()
        }

    buses, branches = combined(first.buses, second.buses), combined(first.branches, second.branches)
    gained = [np.isnan(first.buses[c]) & ~np.isnan(buses[c]) for c in ("vm_pu", "va_degree")]
    buses["status"] = np.where(gained[0] | gained[1], "filled", buses["status"]).astype(object)
    buses["zero_injection"] = buses["zero_injection"] | second.buses["zero_injection"]
    missing, doubt = np.isnan(first.branches["p_from_mw"]), "direction_in_doubt"
    branches[doubt] = np.where(missing, second.branches[doubt], branches[doubt])
    readings = {n: np.where(fitted, own, second.readings[n]) for n, own in first.readings.items()}
    # Only forecasts check these readings.
    readings["critical"] |= readings["used"] & ~fitted
    unused = first.unused & ~readings["used"]
    return replace(first, buses=buses, branches=branches, readings=readings, unused=unused)
