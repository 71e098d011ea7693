"""Turn the fit of one snapshot into columns in pandapower's units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask, Vector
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

    def only(self, rows: Indices) -> "SnapshotResult":
        """Keep these readings, in this order."""
        readings = {name: column[rows] for name, column in self.readings.items()}
        groups = tuple(np.flatnonzero(np.isin(rows, group)) for group in self.groups)
        return replace(self, readings=readings, groups=groups, unused=self.unused[rows])


def snapshot_result(
    readings: Readings, labels: pd.Index, found: Solution, part: Part | None, alpha: float
) -> SnapshotResult:
    """Tabulate ``found``, which solves ``part`` if there is one, or else the whole network."""
    problem, fit, analysis = found.problem, found.fit, found.analysis
    variance = analysis.factor.state_variance() + found.doubt + found.direction_variance

    magnitude, angle = problem.grid_model.polar(fit.x[: problem.grid_model.n])
    voltage = np.where(problem.live, magnitude * np.exp(1j * angle), 0)
    verdict = {
        "converged": fit.converged,
        "iterations": fit.iterations,
        "objective": found.own.objective,
        "chi_square": analysis.objective,
        "degrees_of_freedom": analysis.dof,
        "chi_square_limit": chi_square_limit(analysis.dof, alpha),
        "p_value": analysis.p_value if fit.converged else np.nan,
        "chi_square_passed": fit.converged and analysis.passes(alpha),
        "bad": int(fit.bad.sum()),
        "message": "" if fit.converged else _failure(problem, fit, labels),
    }
    result = SnapshotResult(
        _buses(problem, fit.x, voltage, variance),
        _branches(problem.topology, voltage, found.directions),
        _readings(readings, found),
        verdict,
        fit.groups,
        problem.notes,
        np.zeros(len(labels), bool) if part is None else part.unused,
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
    share = x[n:] * np.where(shares.kind == Kind.P, 1, 1j)
    rest = voltage * np.conj(network.ybus @ voltage)
    np.subtract.at(rest, node[shares.vertex], share)
    # As in res_bus, consumption is positive and shunts count.
    power = np.abs(voltage[node]) ** 2 * np.conj(topology.elements.shunt)
    np.subtract.at(power, shares.vertex, share)
    power[shares.rest[0]] -= rest.real
    power[shares.rest[1]] -= 1j * rest.imag
    vm_variance, va_variance = problem.grid_model.polar(variance[:n])
    columns = {
        "vm_pu": np.abs(voltage)[node],
        "va_degree": np.degrees(wrapped(np.angle(voltage) + problem.offset))[node],
        "p_mw": power.real * network.base_mva,
        "q_mvar": power.imag * network.base_mva,
        "vm_std_pu": np.sqrt(vm_variance)[node],
        "va_std_degree": np.degrees(np.sqrt(va_variance))[node],
    }
    live = problem.live[node]
    held = np.bincount(problem.grid_model.meters.index[problem.zeros], minlength=len(voltage)) > 0
    return {name: np.where(live, values, np.nan) for name, values in columns.items()} | {
        "observable": live,
        "status": np.array(["not energised", "observable"], object)[live.astype(int)],
        "zero_injection": held[node],
    }


def _branches(topology: Topology, voltage: Complex, directions: Mask | None) -> Columns:
    network, elements = topology.network, topology.elements
    ends = voltage[network.ends]
    current = np.einsum("bij,bj->bi", network.admittance, ends) * network.base_mva
    power = ends * current.conj()
    amperes = np.abs(current) / (np.sqrt(3) * elements.base_kv[elements.ends])
    p, q, i = (
        outer_end_first(topology, part, np.nan) for part in (power.real, power.imag, amperes)
    )
    doubt = np.zeros(len(ends), int) if directions is None else directions[0] + 2 * directions[1]
    return {
        name: values[:, column]
        for column, end in enumerate(("from", "to"))
        for name, values in ((f"p_{end}_mw", p), (f"q_{end}_mvar", q), (f"i_{end}_ka", i))
    } | {"direction_in_doubt": np.array(["", "p", "q", "pq"], object)[doubt]}


def outer_end_first(topology: Topology, values: np.ndarray, star: float) -> np.ndarray:
    """Reorder (branches, 2) values so that a winding has its terminal first, and then ``star``."""
    side = topology.elements.side
    values = np.where(np.isin(side, ("mv", "lv"))[:, None], values[:, ::-1], values)
    values[side != "", 1] = star
    return values


def _readings(readings: Readings, found: Solution) -> Columns:
    problem, fit, analysis = found.problem, found.fit, found.analysis
    rows = slice(len(readings.y))
    sigma, bad, residual = problem.sigma[rows], fit.bad[rows], fit.residual[rows]
    used, fitted = sigma < np.inf, analysis.fitted_variance[rows]
    # A flagged reading gets the statistics that it would have if it alone were put back.
    with np.errstate(divide="ignore", invalid="ignore"):
        innovation = np.where(bad, sigma / np.sqrt(fitted), analysis.innovation[rows])
    normalized = np.where(bad, found.put_back[rows], analysis.normalized[rows])
    estimate = problem.y[rows] - residual
    known = problem.live[problem.grid_model.meters.buses(problem.grid_model.network)[rows]]
    known &= used | ~problem.shares.partial[rows]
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
