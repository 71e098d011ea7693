"""Turn a fit into columns in pandapower's units, with a row for each snapshot if it has several."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask, Vector, any_in
from papers.diagnosis.decoupled import sees_beyond
from papers.diagnosis.findings import Finding
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.observability import Part
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution
from papers.estimators.residuals import chi_square_limit
from papers.estimators.result import Fit
from papers.grid import Kind
from papers.grid.network import wrapped
from papers.grid.topology import Topology

Columns = dict[str, np.ndarray]
WORST_READINGS_NAMED = 5


@dataclass(frozen=True, eq=False)
class SnapshotResult:
    """The numbers of one snapshot; ``groups`` holds positions among its readings."""

    buses: Columns
    branches: Columns
    readings: Columns
    verdict: dict[str, Any]
    groups: tuple[Indices, ...]
    notes: tuple[str, ...]
    unused: Mask
    """The readings that are left out because they depend on something unobservable."""
    pseudo_measurements: pd.DataFrame | None = None
    meters_to_add: pd.DataFrame | None = None
    findings: tuple[Finding, ...] = ()
    """The causes other than flagged meters."""
    dark: Mask | None = None
    """The readings that are left out because their bus has no supply."""

    def only(self, rows: Indices) -> "SnapshotResult":
        """Keep these readings, in this order."""
        readings = {name: column[rows] for name, column in self.readings.items()}
        groups = tuple(np.flatnonzero(np.isin(rows, group)) for group in self.groups)
        dark = None if self.dark is None else self.dark[rows]
        return replace(self, readings=readings, groups=groups, unused=self.unused[rows], dark=dark)


def snapshot_result(
    readings: Readings, labels: pd.Index, found: Solution, part: Part | None, alpha: float
) -> SnapshotResult:
    """Tabulate ``found``, which solves ``part`` if there is one, or else the whole network."""
    problem, fit, analysis = found.problem, found.fit, found.analysis
    voltage = np.where(problem.live, found.voltage, 0)
    verdict = {
        "converged": fit.converged,
        "iterations": fit.iterations,
        "objective": found.own.objective,
        "chi_square": analysis.objective,
        "degrees_of_freedom": analysis.dof,
        "chi_square_limit": chi_square_limit(analysis.dof, alpha),
        "p_value": analysis.p_value if fit.converged else np.nan,
        "chi_square_passed": fit.converged and analysis.passes(alpha),
        "bad": fit.bad.sum(axis=-1),
        "message": "" if fit.converged else _failure(problem, fit, labels),
    }
    result = SnapshotResult(
        _buses(problem, fit.x, voltage, found.variance),
        _branches(problem.topology, voltage, found.directions),
        _readings(readings, found),
        verdict,
        fit.groups,
        problem.notes,
        np.zeros(readings.y.shape, bool) if part is None else part.unused,
    )
    if part is not None:
        _blank_what_is_unknown(result, part)
    return result


def mark_not_unique(result: SnapshotResult, part: Part) -> None:
    """Mark the buses that were estimated, although they lie outside the observable ``part``."""
    outside = (part.energised & ~part.anchored)[part.problem.topology.node]
    result.buses["observable"][outside], result.buses["status"][outside] = False, "not unique"


def _blank_what_is_unknown(result: SnapshotResult, part: Part) -> None:
    topology, live = part.problem.topology, part.problem.live
    node, buses, dark = topology.node, result.buses, part.energised & ~live
    unanchored = (live & ~part.anchored)[node]
    buses["va_degree"][unanchored] = buses["va_std_degree"][unanchored] = np.nan
    bordering = part.islands.bordering[node]
    buses["p_mw"][bordering] = buses["q_mvar"][bordering] = np.nan
    buses["observable"][unanchored] = False
    buses["status"][unanchored], buses["status"][dark[node]] = "magnitude only", "unobservable"
    unknown = part.islands.cut | dark[topology.network.from_bus] & topology.connected
    for values in result.branches.values():
        if values.dtype == float:
            values[unknown] = np.nan
    meters = part.problem.grid_model.meters[: len(result.unused)]
    result.readings["estimate"][sees_beyond(meters, unknown, part.islands.bordering)] = np.nan
    result.readings["estimate"][
        np.isin(meters.kind, (Kind.VA, Kind.IA))
        & ~result.readings["used"]
        & ~part.anchored[meters.buses(topology.network)]
    ] = np.nan


def _failure(problem: Problem, fit: Fit, labels: pd.Index) -> str:
    sigma, gap = problem.sigma[: len(labels)], np.abs(fit.residual[: len(labels)])
    size = gap / np.maximum(sigma, 1e-9)
    worst = [
        f"row {labels[i]} ({f'{size[i]:.3g} σ' if sigma[i] else 'exact, but not met'})"
        for i in np.argsort(-size, kind="stable")[:WORST_READINGS_NAMED]
    ]
    return (
        f"the estimate did not converge and must not be used: {fit.message}. "
        f"The worst readings are {', '.join(worst)}"
    )


def _buses(problem: Problem, x: Vector, voltage: Complex, variance: Vector) -> Columns:
    topology = problem.topology
    network, node, shares, n = topology.network, topology.node, problem.shares, problem.grid_model.n
    share = x[..., n:] * np.where(shares.kind == Kind.P, 1, 1j)
    rest = voltage * np.conj(network.ybus @ voltage.T).T
    magnitude = np.abs(voltage)[..., node]
    # As in res_bus, consumption is positive and shunts count.
    power = magnitude**2 * np.conj(topology.elements.shunt)
    np.subtract.at(rest.T, node[shares.vertex], share.T)
    np.subtract.at(power.T, shares.vertex, share.T)
    power.real[..., shares.rest[0]] -= rest.real
    power.imag[..., shares.rest[1]] -= rest.imag
    vm_variance, va_variance = problem.grid_model.polar(variance[..., :n])
    columns = {
        "vm_pu": magnitude,
        "va_degree": np.degrees(wrapped(np.angle(voltage) + problem.offset))[..., node],
        "p_mw": power.real * network.base_mva,
        "q_mvar": power.imag * network.base_mva,
        "vm_std_pu": np.sqrt(vm_variance)[..., node],
        "va_std_degree": np.degrees(np.sqrt(va_variance))[..., node],
    }
    live, sites = problem.live[node], problem.grid_model.meters.index[problem.zeros]
    held = any_in(sites, problem.sigma[..., problem.zeros] == 0, len(problem.live))
    return {name: np.where(live, values, np.nan) for name, values in columns.items()} | {
        "observable": live,
        "status": np.array(["not energised", "observable"], object)[live.astype(int)],
        "zero_injection": held[..., node],
    }


def _branches(topology: Topology, voltage: Complex, directions: Mask | None) -> Columns:
    network, elements = topology.network, topology.elements
    every, winding = np.arange(network.n_branches), elements.side != ""
    outer = outer_end_first(topology, np.tile([0, 1], (len(every), 1)), 1)
    start, end = voltage[..., network.from_bus], voltage[..., network.to_bus]
    columns: Columns = {}
    for name, own in zip(("from", "to"), outer.T, strict=True):
        by_start, by_end = network.admittance[every, own].T * network.base_mva
        current = by_start * start + by_end * end
        if name == "to":
            current[..., winding] = np.nan
        power = np.where(own, end, start) * current.conj()
        amperes = np.abs(current) / (np.sqrt(3) * elements.base_kv[elements.ends[every, own]])
        columns |= {
            f"p_{name}_mw": power.real,
            f"q_{name}_mvar": power.imag,
            f"i_{name}_ka": amperes,
        }
    doubt = np.zeros(len(every), int) if directions is None else directions[0] + 2 * directions[1]
    return columns | {"direction_in_doubt": np.array(["", "p", "q", "pq"], object)[doubt]}


def outer_end_first(topology: Topology, values: np.ndarray, star: float) -> np.ndarray:
    """Reorder (branches, 2) values so that a winding has its terminal first, and then ``star``."""
    side = topology.elements.side
    values = np.where(np.isin(side, ("mv", "lv"))[:, None], values[:, ::-1], values)
    values[side != "", 1] = star
    return values


def _readings(readings: Readings, found: Solution) -> Columns:
    problem, fit, analysis = found.problem, found.fit, found.analysis
    count = len(readings.vertex)
    rows = ..., slice(count)
    sigma, bad, residual = problem.sigma[rows], fit.bad[rows], fit.residual[rows]
    used, fitted = sigma < np.inf, analysis.fitted_variance[rows]
    # A flagged reading gets the statistics that it would have if it alone were put back.
    with np.errstate(divide="ignore", invalid="ignore"):
        innovation = np.where(bad, sigma / np.sqrt(fitted), analysis.innovation[rows])
    normalized = np.where(bad, found.put_back[rows], analysis.normalized[rows])
    estimate = problem.y[rows] - residual
    known = problem.live[problem.grid_model.meters.buses(problem.grid_model.network)[:count]]
    known = known & (used | ~problem.shares.partial[:count])
    return {
        "estimate": np.where(known, estimate * readings.unit, np.nan),
        "residual": np.where(used, (readings.y - estimate) * readings.unit, np.nan),
        "normalized_residual": np.where(used, np.abs(normalized), np.nan),
        "innovation_index": np.where(used, innovation, np.nan),
        "estimated_error": np.where(used, analysis.error[rows] * readings.unit, np.nan),
        "bad": bad,
        "critical": analysis.critical[rows],
        "used": used,
    }
