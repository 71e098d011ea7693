"""Which buses the readings determine, and what is assumed where they do not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.arrays import Mask
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import Problem, pose, usable_readings
from papers.errors import UnobservableError, listed
from papers.estimators.observability import undetermined
from papers.grid import Kind, Meters, Place, injections
from papers.solvers.least_squares import has_noise

# A reading whose sigma is this many times the median is lost in rounding: it determines nothing.
UNINFORMATIVE_SIGMA_RATIO = 1e6


def observable_problem(
    converted: ConvertedNetwork, readings: Readings, labels: pd.Index
) -> Problem:
    """Return the problem, or raise :class:`UnobservableError`; ``labels`` name the readings."""
    topology = converted.topology
    readings, live, notes = usable_readings(topology, readings, labels)
    zero = injections(np.flatnonzero(converted.always_zero & live))
    problem = pose(topology, readings, live, zero)
    unknown = undetermined_nodes(problem)
    if unknown.any():
        assumed = _helpful_zero_injections(converted, readings, live, unknown)
        if len(assumed):
            problem = pose(topology, readings, live, zero + assumed)
            unknown = undetermined_nodes(problem)
            held = converted.buses_in(np.bincount(assumed.index, minlength=len(live)) > 0)
            notes.append(
                "the readings alone do not determine the state, so the buses with no load or "
                f"source count as zero injections: {listed(held)}"
            )
    if unknown.any():
        raise _unobservable(converted, problem, unknown)
    return replace(problem, notes=tuple(notes))


def undetermined_nodes(problem: Problem) -> Mask:
    ordinary = problem.sigma[has_noise(problem.sigma)]
    uninformative = (
        problem.sigma > UNINFORMATIVE_SIGMA_RATIO * np.median(ordinary) if len(ordinary) else False
    )
    states = undetermined(
        problem.model.jacobian(problem.x0), np.where(uninformative, np.inf, problem.sigma)
    )
    magnitude, angle = problem.grid_model.polar(states[: problem.grid_model.n].astype(float))
    return magnitude + angle > 0


def _helpful_zero_injections(
    converted: ConvertedNetwork, readings: Readings, live: Mask, unknown: Mask
) -> Meters:
    """Return the unmetered zero injections at or beside the ``unknown`` nodes."""
    network, meters = converted.topology.network, readings.meters
    near = unknown.copy()
    near[network.from_bus[unknown[network.to_bus]]] = True
    near[network.to_bus[unknown[network.from_bus]]] = True
    candidates = injections(np.flatnonzero(converted.zero_if_needed & live & near))
    metered = meters[(meters.place == Place.BUS) & (readings.sigma < np.inf)]
    taken = np.isin(
        candidates.kind * len(live) + candidates.index, metered.kind * len(live) + metered.index
    )
    return candidates[~taken]


def _unobservable(
    converted: ConvertedNetwork, problem: Problem, unknown: Mask
) -> UnobservableError:
    buses, meters = converted.buses_in(unknown), problem.grid_model.meters
    island = converted.topology.network.island
    levelled = island[meters.index[(meters.kind == Kind.V) & (problem.sigma < np.inf)]]
    hint = "add readings at or next to them"
    if not np.isin(island[unknown], levelled).all():
        hint += ", and at least one voltage reading in each island"
    what = "bus" if len(buses) == 1 else "buses"
    message = f"the readings do not determine the voltage at {what} {listed(buses)}: {hint}"
    return UnobservableError(message, buses)
