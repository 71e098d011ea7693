"""The true state at another load, or with another branch, from a network's own power flow."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import spsolve

from papers.arrays import Complex, Vector
from papers.diagnosis.problem import Problem
from papers.estimators.iteration import iterate
from papers.grid import GridModel, Kind, Meters, Network, angles, injections, voltages

MOST_STEPS = 15


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """As many quantities as there are states, and their ``values`` at the solved state ``x``.

    Solving for them takes a hundredth of the time that pandapower's power flow would.
    """

    given: Meters
    values: Vector
    x: Vector
    grid: GridModel

    @classmethod
    def of(cls, net: Any, problem: Problem) -> Self:
        """``net`` is solved. Generators hold their voltage, and the slack takes up the rest."""
        topology, grid, live = problem.topology, problem.grid_model, problem.live
        nodes, node = np.arange(len(live)), topology.node[: len(net.bus)]
        sources = [each.loc[each["in_service"], "bus"] for each in (net.gen, net.ext_grid)]
        held = np.isin(nodes, node[net.bus.index.get_indexer(np.concatenate(sources))])
        anchors = np.isin(nodes, topology.network.references) | ~live
        given = injections(nodes[~anchors], "p") + angles(nodes[anchors & grid.free])
        given += injections(nodes[~(held | anchors)], "q") + voltages(nodes[held | anchors])
        x = grid.state(_solved_voltages(net, problem))
        model = GridModel(grid.network, given, fixed=nodes[~grid.free])
        return cls(given, model.h(x), x, model)

    def solved(self, level: float, network: Network) -> Vector | None:
        """Return the state with ``level`` times the powers, or None if there is none."""
        model = self.grid
        if network is not model.network:
            model = GridModel(network, self.given, fixed=np.flatnonzero(~model.free))
        values = self.values * np.where(self.given.kind >= Kind.P, level, 1)
        fit = iterate(
            model, values, self.x, _newton, lambda r: float(r @ r), max_iterations=MOST_STEPS
        )
        return fit.x if fit.converged else None


def _newton(H: Any, r: Vector) -> Any:
    return np.linalg.solve(H, r) if isinstance(H, np.ndarray) else spsolve(H.tocsc(), r)


def _solved_voltages(net: Any, problem: Problem) -> Complex:
    """Return each node's voltage as the problem counts it; one with no supply is held at 1."""
    buses, ybus = net.res_bus.loc[net.bus.index], problem.topology.network.ybus
    phasors = (buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degree"]))).to_numpy()
    voltage, solved = np.zeros(len(problem.live), complex), np.isfinite(phasors)
    voltage[problem.topology.node[: len(buses)][solved]] = phasors[solved]
    # The star point of a three-winding transformer is no bus, and draws no current.
    if len(stars := np.flatnonzero(problem.live & (voltage == 0))):
        voltage[stars] = -spsolve(ybus[stars][:, stars].tocsc(), (ybus @ voltage)[stars])
    return np.where(problem.live, voltage * np.exp(-1j * problem.offset), 1)
