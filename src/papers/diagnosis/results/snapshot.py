"""Turn the fit of one snapshot into columns in pandapower's units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Vector
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import Problem
from papers.estimators.residuals import ResidualAnalysis, analyse, chi_square_limit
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

    def only(self, rows: Indices) -> "SnapshotResult":
        """Keep these readings, in this order."""
        readings = {name: column[rows] for name, column in self.readings.items()}
        groups = tuple(np.flatnonzero(np.isin(rows, group)) for group in self.groups)
        return replace(self, readings=readings, groups=groups)


def snapshot_result(
    topology: Topology,
    readings: Readings,
    labels: pd.Index,
    problem: Problem,
    fit: Fit,
    alpha: float,
) -> SnapshotResult:
    H = problem.model.jacobian(fit.x)
    own = analyse(H, fit.residual, np.where(fit.bad, np.inf, problem.sigma))
    # The statistics assume least squares. This step gives its residual, whatever the method.
    step = own.factor.solve(fit.residual) if fit.converged else np.zeros(len(fit.x))
    analysis = replace(own, residual=fit.residual - H @ step)
    variance = analysis.factor.state_variance()
    if fit.extra_variance is not None:
        variance = variance + fit.extra_variance

    magnitude, angle = problem.grid_model.polar(fit.x[: problem.grid_model.n])
    voltage = np.where(problem.live, magnitude * np.exp(1j * angle), 0)
    verdict = {
        "converged": fit.converged,
        "iterations": fit.iterations,
        "objective": own.objective,
        "chi_square": analysis.objective,
        "degrees_of_freedom": analysis.dof,
        "chi_square_limit": chi_square_limit(analysis.dof, alpha),
        "p_value": analysis.p_value if fit.converged else np.nan,
        "chi_square_passed": fit.converged and analysis.passes(alpha),
        "bad": int(fit.bad.sum()),
        "message": "" if fit.converged else _failure(problem, fit, labels),
    }
    return SnapshotResult(
        _buses(topology, problem, fit.x, voltage, variance),
        _branches(topology, voltage),
        _readings(readings, problem, fit, analysis),
        verdict,
        fit.groups,
    )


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


def _buses(
    topology: Topology, problem: Problem, x: Vector, voltage: Complex, variance: Vector
) -> Columns:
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
    return {name: np.where(problem.live[node], values, np.nan) for name, values in columns.items()}


def _branches(topology: Topology, voltage: Complex) -> Columns:
    network, elements = topology.network, topology.elements
    ends = voltage[network.ends]
    current = np.einsum("bij,bj->bi", network.admittance, ends) * network.base_mva
    power = ends * current.conj()
    amperes = np.abs(current) / (np.sqrt(3) * elements.base_kv[elements.ends])
    p, q, i = (
        outer_end_first(topology, part, np.nan) for part in (power.real, power.imag, amperes)
    )
    return {
        name: values[:, column]
        for column, end in enumerate(("from", "to"))
        for name, values in ((f"p_{end}_mw", p), (f"q_{end}_mvar", q), (f"i_{end}_ka", i))
    }


def outer_end_first(topology: Topology, values: np.ndarray, star: float) -> np.ndarray:
    """Reorder (branches, 2) values so that a winding has its terminal first, and then ``star``."""
    side = topology.elements.side
    values = np.where(np.isin(side, ("mv", "lv"))[:, None], values[:, ::-1], values)
    values[side != "", 1] = star
    return values


def _readings(
    readings: Readings, problem: Problem, fit: Fit, analysis: ResidualAnalysis
) -> Columns:
    rows = slice(len(readings.y))
    sigma, bad, residual = problem.sigma[rows], fit.bad[rows], fit.residual[rows]
    used, fitted = sigma < np.inf, analysis.fitted_variance[rows]
    # A flagged reading gets the statistics that it would have if it alone were put back.
    with np.errstate(divide="ignore", invalid="ignore"):
        put_back = analysis.residual[rows] / np.sqrt(sigma**2 + fitted), sigma / np.sqrt(fitted)
    normalized = np.where(bad, put_back[0], analysis.normalized[rows])
    innovation = np.where(bad, put_back[1], analysis.innovation[rows])
    estimate = problem.y[rows] - residual
    known = problem.live[problem.grid_model.meters.buses(problem.grid_model.network)[rows]]
    known &= used | ~problem.shares.in_joined_node[rows]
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
