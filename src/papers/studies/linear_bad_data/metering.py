"""The power network of both papers: its meters, its readings and the fits to them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from papers.arrays import Indices, Vector
from papers.errors import UnobservableError
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.grid import GridModel, flows, injections, load_case, voltages
from papers.grid.cases import solved_net
from papers.lab import style
from papers.lab.claims import Claim
from papers.lab.diagrams import one_line_diagram
from papers.lab.exhibits import Figure
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.linear_bad_data.settings import MixedNormSettings

# A run whose state is this far off has lost its way; its error counts as this much.
ERROR_CAP = 10.0
TOLERANCE = 1e-5
SETUP = ("trials", "network", "flow_share", "max_iterations")


@dataclass(frozen=True)
class PowerGrid:
    """A metered network and its true state. A voltage reading, if any, comes last."""

    model: GridModel
    x: Vector
    branches: Indices
    max_iterations: int

    @classmethod
    def of(
        cls, settings: MixedNormSettings, anchored: bool = False, rule: str = "spread"
    ) -> "PowerGrid":
        """Meter every injection, and the flows on the branches that ``rule`` picks."""
        case = load_case(settings.network)
        net = case.network
        count = int(settings.flow_share * net.n_branches)
        branches = {
            "spread": np.arange(count) * net.n_branches // max(count, 1),
            "first": np.arange(count),
            "last": np.arange(net.n_branches - count, net.n_branches),
        }[rule]
        meters = injections(range(net.n_buses)) + flows(branches)
        if anchored:
            meters += voltages(net.references)
        model = GridModel(net, meters, sparse=False)
        return cls(model, model.state(case.voltages), branches, settings.max_iterations)

    @property
    def powers(self) -> int:
        """The number of power readings."""
        return 2 * (self.model.network.n_buses + len(self.branches))

    def disturbance(
        self, rng: np.random.Generator, sigma: float, rho: float = 0.0, error_sigma: float = 0.0
    ) -> Vector:
        """Draw noise for the powers and one voltage, and gross errors for a share of the powers."""
        added, wrong = sigma * rng.standard_normal(self.powers + 1), round(rho * self.powers)
        added[rng.choice(self.powers, wrong, replace=False)] += rng.normal(0, error_sigma, wrong)
        return added

    def fit(self, added: Vector, lam: float, safeguarded: bool = False) -> tuple[float, bool]:
        """Return the state error, at most ``ERROR_CAP``, and whether the iteration converged."""
        model = self.model
        y, start = model.h(self.x) + added[: model.m], model.flat_start()
        try:
            fit = nonlinear_mixed_norm(
                model,
                y,
                1.0,
                start,
                lam=lam,
                safeguarded=safeguarded,
                tol=TOLERANCE,
                max_iterations=self.max_iterations,
            )
        except UnobservableError:
            return ERROR_CAP, False
        return round(min(float(np.linalg.norm(fit.x - self.x)), ERROR_CAP), 5), fit.converged

    def singular_values(self) -> Vector:
        return np.linalg.svd(np.asarray(self.model.jacobian(self.x)), compute_uv=False)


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
        {"Filled buses have a reading of the wrong sign in Fig. 6." if flipped else ""}""",
        f"One-line diagram of {network.n_buses} buses and {network.n_branches} branches, "
        "with meters.",
    )


def size_claim(run: Run[MixedNormSettings], where: str) -> Claim:
    grid = PowerGrid.of(run.settings)
    model, rank = grid.model, int(np.sum(grid.singular_values() > 1e-8))
    return Claim(
        id="network_size",
        where=where,
        statement="The 30-bus system has 59 states, which the 100 readings determine",
        published="59",
        measured=exact(rank),
        rule="there are 100 readings and 59 states, and the Jacobian at the true state has rank 59",
        holds=(model.m, model.n, rank) == (100, 59, 59),
        depends_on=("network", "flow_share"),
    )
