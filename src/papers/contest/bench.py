"""A network with its meters and its true state: what all draws of a scenario share."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from papers.arrays import Complex, Indices, Mask, Vector
from papers.contest.power_flow import PowerFlow
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.inputs.values import checked_readings
from papers.diagnosis.observability import survey
from papers.diagnosis.problem import Problem
from papers.errors import InputError, UnobservableError, counted
from papers.estimators.observability import removable, undetermined
from papers.estimators.residuals import analyse
from papers.grid import Kind
from papers.grid.topology import Topology
from papers.lazy import cached_property
from papers.solvers.least_squares import Jacobian


@dataclass(frozen=True, eq=False)
class Bench:
    """The first rows of ``problem`` are the ``readings``, one for each row of ``table``."""

    converted: ConvertedNetwork
    table: pd.DataFrame
    readings: Readings
    problem: Problem
    flow: PowerFlow
    shares: Vector
    """The states that divide a node's injection among its meters."""

    @classmethod
    def of(cls, net: Any, converted: ConvertedNetwork, table: pd.DataFrame) -> Self:
        """``net`` is solved, and ``converted`` is that network."""
        readings = checked_readings(table, converted)
        problem = survey(converted, readings).problem
        if (unused := problem.sigma[: len(table)] == np.inf).any():
            raise InputError(
                f"{counted('row', 'rows', table.index[unused])} of the meters cannot be used: "
                "papers.estimate says why"
            )
        flow = PowerFlow.of(net, problem)
        shares = _fitted_shares(problem, flow.x)
        exact = problem.model.h(np.append(flow.x, shares))[: len(table)]
        whole = survey(converted, readings := replace(readings, y=exact))
        if whole.unknown.any():
            buses = converted.buses_in(whole.unknown)
            where = counted("bus", "buses", buses)
            raise UnobservableError(f"the meters do not determine the voltage at {where}", buses)
        table = table.assign(value=exact * readings.unit)
        return cls(converted, table, readings, whole.problem, flow, shares)

    def rebuilt(self, topology: Topology) -> Self | None:
        """Return the same meters on a changed network, unless they leave its state open."""
        converted = self.converted.with_topology(topology)
        whole = survey(converted, self.readings.on(topology))
        if whole.unknown.any() or len(whole.problem.x0) != len(self.x):
            return None
        return replace(self, converted=converted, problem=whole.problem)

    @property
    def m(self) -> int:
        return len(self.table)

    @cached_property
    def x(self) -> Vector:
        """The state of the network as it was given."""
        return np.append(self.flow.x, self.shares)

    def state(self, level: float) -> Vector | None:
        """Return the state with ``level`` times the loads and generation, if there is one."""
        x = self.flow.solved(level, self.problem.topology.network)
        return x if x is None else np.append(x, level * self.shares)

    def exact(self, x: Vector) -> Vector:
        return self.problem.model.h(x)[: self.m]

    @cached_property
    def buses(self) -> Indices:
        """The rows of ``net.bus`` that have a supply."""
        count = len(self.converted.lookups["bus"].index)
        return np.flatnonzero(self.problem.live[self.problem.topology.node[:count]])

    def voltages(self, x: Vector, problem: Problem | None = None) -> Complex:
        """Return those of ``buses`` in a state of ``problem``, by default the bench's own."""
        problem = problem or self.problem
        grid = problem.grid_model
        voltage = grid.voltages(x[: grid.n]) * np.exp(1j * problem.offset) * problem.live
        return voltage[problem.topology.node[self.buses]]

    @cached_property
    def flat_start(self) -> Complex:
        """The voltages of someone who ignores the readings."""
        topology = self.problem.topology
        network = topology.network
        angle = network.no_load_angles + topology.reference_angle[network.island]
        return np.exp(1j * angle)[topology.node[self.buses]]

    @cached_property
    def leverage(self) -> Vector:
        """That of each reading; 0 for one that no other checks."""
        problem = self.problem
        analysis = analyse(problem.model.jacobian(self.x), np.zeros(len(problem.y)), problem.sigma)
        return (analysis.leverage * analysis.checked)[: self.m]

    def dispensable(self, order: Indices, lost: Mask | None = None) -> Mask:
        """Take these readings in turn, and mark those that the state can do without."""
        sigma = self.problem.sigma.copy()
        if lost is not None:
            sigma[: self.m][lost] = np.inf
        return removable(self._decoupled, sigma, order)[: self.m]

    @cached_property
    def _decoupled(self) -> Jacobian:
        """The Jacobian in which P sees only angles, and Q and V only magnitudes, if that suffices.

        An angle that only Q readings or ammeters see is observable in name alone.
        """
        problem, grid = self.problem, self.problem.grid_model
        kind = grid.meters.kind
        angle = np.append(np.arange(grid.n) < grid.free.sum(), problem.shares.kind == Kind.P)
        half = np.where(kind >= Kind.I, -1, (kind == Kind.P) | (kind == Kind.VA))
        whole = problem.model.jacobian(self.x)
        if isinstance(whole, np.ndarray):
            H = whole * (half[:, None] == angle)
        else:
            H = whole.copy()
            H.data *= np.repeat(half, np.diff(H.indptr)) == angle[H.indices]
        return whole if undetermined(H, problem.sigma).any() else H


def _fitted_shares(problem: Problem, grid_state: Vector) -> Vector:
    """Any shares make a possible world; these come nearest to the table's values."""
    x = np.append(grid_state, np.zeros(len(problem.x0) - len(grid_state)))
    if len(x) == len(grid_state):
        return x[:0]
    H = sparse.csr_array(problem.model.jacobian(x))[:, len(grid_state) :]
    return lsqr(H, problem.y - problem.model.h(x), atol=1e-12, btol=1e-12)[0]
