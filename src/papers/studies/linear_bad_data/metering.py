"""The power network of both papers: its meters, its readings and the fits to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.errors import UnobservableError
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.result import Fit
from papers.estimators.wls import refit
from papers.grid import GridModel, Network, flows, injections, load_case, voltages
from papers.grid.cases import solved_net
from papers.lab import style
from papers.lab.diagrams import one_line_diagram
from papers.lab.doing_nothing import DoingNothing
from papers.lab.exhibits import Figure
from papers.lab.run import Run
from papers.studies.linear_bad_data.settings import MixedNormSettings

# A run whose state is this far off has lost its way; its error counts as this much.
ERROR_CAP = 10.0
TOLERANCE = 1e-5
SETUP = ("trials", "network", "flow_share", "max_iterations")
PLACEMENTS = {
    "spread": "spread over the branch list",
    "first": "on the first branches",
    "last": "on the last branches",
    "checking": "placed to check the others",
}


@dataclass(frozen=True)
class PowerGrid:
    """A metered network, its true state, and how it is fitted. A voltage reading comes last."""

    model: GridModel
    x: Vector
    branches: Indices
    start: Vector
    max_iterations: int
    tolerance: float = TOLERANCE
    safeguarded: bool = False

    @classmethod
    def of(
        cls, settings: MixedNormSettings, anchored: bool = False, rule: str = "spread"
    ) -> "PowerGrid":
        """Meter every injection, and the flows on the branches that ``rule`` picks."""
        case = load_case(settings.network)
        net = case.network
        count = int(settings.flow_share * net.n_branches)
        if rule == "checking":
            branches = _checking_branches(net, count)
        else:
            branches = {
                "spread": np.arange(count) * net.n_branches // max(count, 1),
                "first": np.arange(count),
                "last": np.arange(net.n_branches - count, net.n_branches),
            }[rule]
        meters = injections(range(net.n_buses)) + flows(branches)
        if anchored:
            meters += voltages(net.references)
        model = GridModel(net, meters, sparse=False)
        state, flat = model.state(case.voltages), model.flat_start()
        return cls(model, state, branches, flat, settings.max_iterations)

    def with_safeguard(self) -> "PowerGrid":
        """Safeguarded steps are shorter, so they get twice the iterations."""
        return replace(self, safeguarded=True, max_iterations=2 * self.max_iterations)

    @property
    def powers(self) -> int:
        """The number of power readings."""
        return 2 * (self.model.network.n_buses + len(self.branches))

    @property
    def nothing(self) -> DoingNothing:
        error = float(np.linalg.norm(self.model.flat_start() - self.x))
        return DoingNothing("the flat start", error)

    def noise(self, rng: np.random.Generator, sigma: float) -> Vector:
        """Draw noise for the powers and one voltage."""
        return sigma * rng.standard_normal(self.powers + 1)

    def gross_errors(self, rng: np.random.Generator, rho: float, error_sigma: float) -> Vector:
        """Draw errors for a share of the powers."""
        errors, wrong = np.zeros(self.powers + 1), round(rho * self.powers)
        errors[rng.choice(self.powers, wrong, replace=False)] += rng.normal(0, error_sigma, wrong)
        return errors

    def disturbance(
        self, rng: np.random.Generator, sigma: float, rho: float, error_sigma: float
    ) -> Vector:
        return self.noise(rng, sigma) + self.gross_errors(rng, rho, error_sigma)

    def solve(self, added: Vector, lam: float) -> Fit:
        return nonlinear_mixed_norm(
            self.model,
            self._readings(added),
            1.0,
            self.start,
            lam=lam,
            safeguarded=self.safeguarded,
            tol=self.tolerance,
            max_iterations=self.max_iterations,
        )

    def fit(self, added: Vector, lam: float) -> tuple[float, bool]:
        """Return the state error, at most ``ERROR_CAP``, and whether the iteration converged."""
        return self._scored(lambda: self.solve(added, lam))

    def oracle_fit(self, noise: Vector, wrong: Mask) -> tuple[float, bool]:
        """Score least squares that is told the wrong readings, and starts at the truth."""
        y, bad = self._readings(noise), wrong[: self.model.m]
        return self._scored(lambda: refit(self.model, y, 1.0, self.x, bad, tol=self.tolerance))

    def singular_values(self) -> Vector:
        return np.linalg.svd(np.asarray(self.model.jacobian(self.x)), compute_uv=False)

    def _readings(self, added: Vector) -> Vector:
        return self.model.h(self.x) + added[: self.model.m]

    def _scored(self, solve: Callable[[], Fit]) -> tuple[float, bool]:
        try:
            fit = solve()
        except UnobservableError:
            return ERROR_CAP, False
        return round(min(float(np.linalg.norm(fit.x - self.x)), ERROR_CAP), 5), fit.converged


def _checking_branches(net: Network, count: int) -> Indices:
    """Add flow meters one by one, each where it best exposes errors in the readings so far.

    A reading of leverage K shows the share 1 - K of its error. The sum of 1 / (1 - K) is minimised.
    """
    model = GridModel(
        net, injections(range(net.n_buses)) + flows(range(net.n_branches)), sparse=False
    )
    jacobian, first_flow = np.asarray(model.jacobian(model.flat_start())), 2 * net.n_buses

    def hiding(branches: list[int]) -> float:
        flow_rows = first_flow + np.add.outer([0, net.n_branches], branches).ravel()
        basis = np.linalg.qr(jacobian[np.r_[:first_flow, flow_rows]])[0]
        shown = np.maximum(1 - np.square(basis).sum(axis=1), 1e-6)
        return float(f"{np.sum(1 / shown):.6g}")  # Rounded, so that ties break alike everywhere.

    chosen: list[int] = []
    for _ in range(count):
        free = (branch for branch in range(net.n_branches) if branch not in chosen)
        chosen.append(min(free, key=lambda branch: hiding([*chosen, branch])))
    return np.sort(np.array(chosen, int))


def diagram(run: Run[MixedNormSettings], name: str, flipped: Sequence[int] = ()) -> Figure:
    grid, net = PowerGrid.of(run.settings), solved_net(run.settings.network)
    network, position = grid.model.network, net.bus.index.get_indexer
    ends = network.ends
    drawing, axes = style.panels(height=5.6)
    places = one_line_diagram(
        axes,
        network.n_buses,
        ends.tolist(),
        transformers=list(zip(position(net.trafo.hv_bus), position(net.trafo.lv_bus), strict=True)),
        generators=position([*net.gen.bus, *net.ext_grid.bus]).tolist(),
        fills=[style.ORANGE if bus + 1 in flipped else "white" for bus in range(network.n_buses)],
    )
    start, end = places[ends[grid.branches]].transpose(1, 0, 2)
    axes.plot(*(0.7 * start + 0.3 * end).T, "D", color=style.BLUE, markersize=6)
    data = pd.DataFrame(ends + 1, columns=["from_bus", "to_bus"])
    data["flow_meters"] = data.index.isin(grid.branches)
    return Figure(
        name,
        drawing,
        data,
        f"""The network `{run.settings.network}`. Squares are buses with a machine, and twin circles
        transformers. Every bus has a P and a Q meter, and each diamond marks a pair of flow meters.
        {"Filled buses have P, Q or both with the wrong sign in Fig. 6." if flipped else ""}""",
        f"One-line diagram of {network.n_buses} buses and {network.n_branches} branches, "
        "with meters.",
        shows=f"""There are {grid.powers} readings for {len(grid.x)} states, or
        {grid.powers / len(grid.x):.1f} per state. Of the {network.n_branches} branches,
        {len(grid.branches)} have flow meters.""",
    )
