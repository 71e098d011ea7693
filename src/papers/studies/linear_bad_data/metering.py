"""The power network of both papers, and its meters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from papers.arrays import Indices, Matrix, Vector
from papers.errors import UnobservableError
from papers.grid import Case, GridModel, Network, flows, injections, load_case, voltages
from papers.lab.doing_nothing import DoingNothing
from papers.studies.linear_bad_data.settings import MixedNormSettings

# A run whose state is this far off has lost its way; its error counts as this much.
LOST = 10.0
MOST_BUSES_DENSE = 60
SETUP = ("trials", "network", "flow_share", "flow_branches", "max_iterations")
PLACEMENTS = {
    "spread": "spread over the branch list",
    "first": "on the first branches",
    "last": "on the last branches",
    "checking": "placed to check the others",
}


@dataclass(frozen=True)
class PowerGrid:
    """A metered network with its true state ``x``.

    The readings are P at every bus, Q at every bus, the flows on ``branches``, and any voltage.
    """

    case: Case
    branches: Indices
    model: GridModel
    x: Vector

    @classmethod
    def of(cls, settings: MixedNormSettings) -> "PowerGrid":
        case = load_case(settings.network)
        if settings.flow_branches:
            return cls.metered(case, np.unique(settings.flow_branches) - 1)
        total = case.network.n_branches
        count = int(settings.flow_share * total)
        return cls.metered(case, np.arange(count) * total // max(count, 1))

    @classmethod
    def metered(cls, case: Case, branches: Indices, voltage: bool = False) -> "PowerGrid":
        meters = injections(range(case.network.n_buses)) + flows(branches)
        if voltage:
            meters += voltages(case.network.references)
        model = GridModel(case.network, meters, sparse=case.network.n_buses > MOST_BUSES_DENSE)
        return cls(case, branches, model, model.state(case.voltages))

    def with_voltage(self) -> "PowerGrid":
        """Add a voltage reading at the reference bus of each island."""
        return self.metered(self.case, self.branches, voltage=True)

    def with_flows(self, rule: str) -> "PowerGrid":
        """Place as many flow meters by one of the ``PLACEMENTS``, or meter ``all`` branches."""
        every, count = np.arange(self.case.network.n_branches), len(self.branches)
        if rule == "checking":
            return self.metered(self.case, _checking_branches(self.case.network, count))
        chosen = {"first": every[:count], "last": every[len(every) - count :], "all": every}
        return self.metered(self.case, chosen.get(rule, self.branches))

    @property
    def powers(self) -> int:
        """The number of power readings."""
        return 2 * (self.case.network.n_buses + len(self.branches))

    @property
    def most_readings(self) -> int:
        return self.powers + len(self.case.network.references)

    @property
    def nothing(self) -> DoingNothing:
        error = float(np.linalg.norm(self.model.flat_start() - self.x))
        return DoingNothing("the flat start", error)

    def injection_rows(self, p_buses: tuple[int, ...], q_buses: tuple[int, ...]) -> Indices:
        """Return where P at some buses, and Q at others, stand among the readings."""
        p, q = map(self.case.positions, (p_buses, q_buses))
        return np.unique(np.r_[p, self.case.network.n_buses + q])

    def score(self, method: Any, added: Vector, **options: Any) -> dict[str, Any]:
        """Call ``method(model, y, **options)`` on the true readings plus ``added``."""
        try:
            fit = method(self.model, self.model.h(self.x) + added[: self.model.m], **options)
            error = round(min(self.lost, float(np.linalg.norm(fit.x - self.x))), 5)
            converged = fit.converged
        except UnobservableError:
            error, converged = self.lost, False
        return {"error": error, "converged": converged}

    @property
    def lost(self) -> float:
        """On a large network the flat start itself is far off, and a lost fit must be worse."""
        return LOST if self.nothing.error < LOST else float(np.ceil(2 * self.nothing.error))

    def singular_values(self, x: Vector | None = None) -> Vector:
        return np.linalg.svd(self.jacobian(x), compute_uv=False).astype(float)

    def jacobian(self, x: Vector | None = None) -> Matrix:
        """Return it as a dense matrix, by default at the true state."""
        return sparse.coo_array(self.model.jacobian(self.x if x is None else x)).toarray()


def _checking_branches(net: Network, count: int) -> Indices:
    """Add flow meters one by one, each where it best exposes errors in the readings so far.

    A reading of leverage K shows the share 1 - K of its error. The sum of 1 / (1 - K) is minimised.
    """
    meters = injections(range(net.n_buses)) + flows(range(net.n_branches))
    model = GridModel(net, meters, sparse=False)
    jacobian, rows = np.asarray(model.jacobian(model.flat_start())), np.arange(2 * net.n_buses)
    pairs = len(rows) + np.add.outer(np.arange(net.n_branches), [0, net.n_branches])
    whitened = jacobian @ np.linalg.pinv(jacobian[rows], rcond=1e-10)
    hat = whitened @ whitened.T
    chosen: list[int] = []
    for _ in range(count):
        # A pair of rows changes the hat matrix by Woodbury's identity.
        inverse = np.linalg.inv(np.eye(2) + hat[pairs[:, :, None], pairs[:, None, :]])
        across = hat[rows][:, pairs]
        shown = (
            1 - hat.diagonal()[rows, None] + np.einsum("rbi,bij,rbj->rb", across, inverse, across)
        )
        shown = np.vstack([shown, inverse[:, 0, 0], inverse[:, 1, 1]])
        hiding = np.sum(1 / np.maximum(shown, 1e-6), axis=0)
        hiding[chosen] = np.inf
        # Rounded, so that ties break alike everywhere.
        chosen.append(best := int(np.argmin([float(f"{each:.6g}") for each in hiding])))
        hat -= hat[:, pairs[best]] @ inverse[best] @ hat[pairs[best]]
        rows = np.r_[rows, pairs[best]]
    return np.sort(np.array(chosen, int))
