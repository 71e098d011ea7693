"""Choose the forecasts that stand in for missing readings, and write them as readings."""

import numpy as np
import pandas as pd

from papers.arrays import Matrix, Vector
from papers.diagnosis.advice import meter_table, on_buses
from papers.diagnosis.decoupled import needed
from papers.diagnosis.inputs.forecasts import Forecasts
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.observability import Part, Survey
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution
from papers.estimators.residuals import analyse
from papers.grid import Kind, Meters, injections, voltages

# The error of a forecast, as a share of the apparent power at its bus. All loads are taken to err
# by as much again in common, and so is all generation.
FORECAST_ERROR = 0.3
# A bus counts as at least this share of the mean bus, so that no forecast is nearly exact.
LEAST_SHARE_OF_MEAN = 0.1
SET_VOLTAGE_ERROR = 0.02
LEAST_BUSES_COMPARED = 2


def forecasts_for_gaps(
    converted: ConvertedNetwork, whole: Survey, part: Part, found: Solution
) -> tuple[pd.DataFrame, Matrix]:
    """Return the forecasts, and their errors in common with the loads and with the generation.

    A bus that ``found`` estimates gets one only if the others do not suffice, or if the readings
    know less about what leaves it for the gap than a forecast would.
    """
    problem, expected = whole.problem, converted.forecasts
    network, node = problem.topology.network, problem.topology.node[: len(expected.voltage)]
    staleness = _staleness(found, part, expected, _deviations(expected, network.base_mva))
    # A load or source with a meter needs no forecast, though others at its bus do.
    metered, injected, variance = zip(
        *(whole.readings.on_injectors(kind, len(node)) for kind in (Kind.P, Kind.Q)), strict=True
    )
    expected = expected.without(*metered)
    spread = staleness * _deviations(expected, network.base_mva)
    offered = _offered(problem, expected)
    sites, chosen = offered.index, ~part.problem.live[offered.index]
    at_border = part.islands.bordering[sites] & (offered.kind != Kind.V) & ~chosen
    own = np.sqrt(np.bincount(node, spread**2))[sites[at_border]] / network.base_mva
    vague = _predicted(found, offered[at_border])[1] > own**2
    chosen[at_border] = vague | ~part.anchored[sites[at_border]]
    offered, chosen = offered[np.argsort(~chosen, kind="stable")], np.sort(chosen)[::-1]
    chosen |= needed(network, whole.known, offered)
    table = meter_table(converted, *on_buses(problem, offered[chosen]))

    at, kinds = converted.lookups["bus"].index.get_indexer(table["bus"]), table["measurement_type"]
    set_voltage = np.full(network.n_buses, np.nan)
    np.fmax.at(set_voltage, node, expected.voltage)
    parts = np.column_stack([expected.load[at], -expected.generation[at]])
    parts = np.select([kinds.to_numpy()[:, None] == k for k in "pq"], [parts.real, parts.imag], 0)
    each = (kinds == "q").to_numpy(int), at
    power = parts.sum(axis=1) - network.base_mva * np.array(injected)[each]
    error = np.hypot(spread[at], network.base_mva * np.sqrt(variance)[each])
    table["value"] = np.where(kinds == "v", set_voltage[node[at]], power)
    table["std_dev"] = np.where(kinds == "v", SET_VOLTAGE_ERROR, error)
    names = [f"forecast {k.upper()} bus {bus}" for k, bus in zip(kinds, table["bus"], strict=True)]
    table.insert(0, "name", names)
    return table.drop(columns="bus"), staleness * FORECAST_ERROR * parts


def _offered(problem: Problem, expected: Forecasts) -> Meters:
    """Return the injections and voltages of nodes that no meter reads and the file foretells."""
    node, meters = problem.topology.node[: len(expected.voltage)], problem.grid_model.meters
    read = meters.index[(meters.kind == Kind.V) & (problem.sigma < np.inf)]
    offered = voltages([])
    powers = expected.consumption.real, expected.consumption.imag
    for kind, unread, values in zip(
        "pq", problem.shares.unread[:, : len(node)], powers, strict=True
    ):
        nodes = np.setdiff1d(node[unread], node[unread & np.isnan(values)])
        offered += injections(np.setdiff1d(nodes, meters.index[problem.zeros]), kind)
    offered += voltages(np.setdiff1d(node[np.isfinite(expected.voltage)], read))
    return offered[problem.live[offered.index]]


def _deviations(expected: Forecasts, base_mva: float) -> Vector:
    parts = np.array([expected.load, expected.generation])
    size = np.hypot(np.nan_to_num(parts.real), np.nan_to_num(parts.imag)).sum(axis=0)
    least = LEAST_SHARE_OF_MEAN * (size[size > 0].mean() if size.any() else base_mva)
    return FORECAST_ERROR * np.maximum(size, least)


def _staleness(found: Solution, part: Part, expected: Forecasts, spread: Vector) -> float:
    """Return by what factor the file is worse than assumed, at the buses that ``found`` knows."""
    topology = found.problem.topology
    node, count, base = topology.node[: len(spread)], len(part.anchored), topology.network.base_mva
    injection = -np.bincount(node, expected.consumption.real, count) / base
    known = part.problem.live & ~part.islands.bordering & ~topology.network.zero_injection
    nodes = np.flatnonzero(known & np.isfinite(injection))
    if len(nodes) < LEAST_BUSES_COMPARED:
        return 1.0
    values, variance = _predicted(found, injections(nodes, "p"))
    variance += np.bincount(node, spread**2)[nodes] / base**2
    # The median of a Gaussian error's size is 0.6745 deviations.
    return max(float(np.median(np.abs(values - injection[nodes]) / np.sqrt(variance))) / 0.6745, 1)


def _predicted(found: Solution, meters: Meters) -> tuple[Vector, Vector]:
    """Return what ``found`` expects further ``meters`` to read, and the variance of that."""
    problem, unread, x = found.problem, np.full(len(meters), np.inf), found.fit.x
    model, new = problem.shares.model(problem.grid_model.with_meters(meters)), len(problem.y)
    values = model.h(x)
    analysis = analyse(model.jacobian(x), 0 * values, np.append(found.kept_sigma, unread))
    return values[new:], analysis.fitted_variance[new:]
