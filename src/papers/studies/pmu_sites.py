"""Where the PMUs stand and which clock they share (Wai and Scaglione, Fig. 7)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from papers.arrays import Complex, Indices, Mask
from papers.clocks import Sensor, pmu_sensor
from papers.clocks.sampling import complex_normal
from papers.grid import Case, Network, load_case
from papers.resources import data_file

SITES, HERTZ = 7, 60.0
IEEE_30 = ("case30", "case_ieee30")


@dataclass(frozen=True)
class Placement:
    """For each bus its site, and whether it has a PMU in Fig. 8 (many) and in Fig. 9 (few)."""

    case: Case
    site: Indices
    many: Mask
    few: Mask
    #: Which of these three are the paper's.
    printed: frozenset[str] = frozenset()

    def sites(self, sigma: float, equipped: Mask) -> list[Sensor]:
        """Return one sensor for each site that has ``equipped`` buses, with the PMUs there."""
        groups = (
            np.flatnonzero(equipped & (self.site == p)) for p in np.unique(self.site[equipped])
        )
        return [pmu_sensor(self.case.network, buses, sigma=sigma, hertz=HERTZ) for buses in groups]

    def pmus(self, sigma: float, limit: float) -> list[Sensor]:
        """Return the few PMUs, each with a clock that is right to within ``limit`` seconds.

        No signal ties one island's time to another's, so their first PMUs share the first clock.
        """
        network, buses = self.case.network, np.flatnonzero(self.few)
        first = np.sort(buses[np.unique(network.island[buses], return_index=True)[1]])
        return [
            pmu_sensor(network, group, sigma=sigma, hertz=HERTZ, offset_range=(-limit, limit))
            for group in (first, *np.setdiff1d(buses, first))
        ]

    def seen(self, equipped: Mask) -> Mask:
        """Mark the buses whose voltages enter the readings of PMUs at the ``equipped`` ones."""
        return _in_sight(self.case.network) @ equipped > 0

    def voltages(self, rng: np.random.Generator, count: int, fluctuation: float) -> Complex:
        """Return ``count`` white fluctuations about the power flow, with the slack's angle zero."""
        voltages = self.case.voltages + fluctuation * complex_normal(rng, count, len(self.site))
        slack = self.case.network.references
        voltages[:, slack] = np.abs(voltages[:, slack])
        return voltages


def place(
    name: str,
    many: Sequence[int] | None = None,
    few: Sequence[int] | None = None,
    sites: int | Sequence[Sequence[int]] = SITES,
) -> Placement:
    """Place PMUs at the buses with these numbers, in so many ``sites`` or around these buses.

    What is not given is the paper's on the IEEE 30-bus system, and elsewhere made by rule.
    """
    case, paper = load_case(name), {}
    network, buses = case.network, np.arange(case.network.n_buses)
    if name in IEEE_30:
        table = pd.read_csv(data_file("state_and_time_placement.csv"), comment="#").to_numpy()
        paper = {"site": table[:, 1] - 1, "many": table[:, 2] > 0, "few": table[:, 3] > 0}
    parts: dict[str, np.ndarray] = {}
    parts["site"] = paper["site"] if paper and sites == SITES else _sites(case, sites)
    if paper:
        parts |= {"many": paper["many"], "few": paper["few"]}
    else:
        second, fifth = buses % 2 == 0, buses % 5 == 0
        references = network.references
        fifth[references] |= ~np.isin(network.island[references], network.island[fifth])
        parts |= {"many": second | (_in_sight(network) @ second == 0), "few": fifth}
    parts["many"] = _tied(network, parts["site"], parts["many"])
    for part, numbers in (("many", many), ("few", few)):
        if numbers:
            parts[part] = np.isin(buses, case.positions(numbers))
    printed = frozenset(part for part in paper if np.array_equal(parts[part], paper[part]))
    return Placement(case, parts["site"], parts["many"], parts["few"], printed)


def _in_sight(network: Network) -> sparse.csr_array:
    count, pairs = network.n_buses, np.r_[network.ends, network.ends[:, ::-1]]
    branches = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return branches + sparse.eye_array(count, format="csr")


def _sites(case: Case, sites: int | Sequence[Sequence[int]]) -> Indices:
    network, count = case.network, case.network.n_buses
    if isinstance(sites, int):
        site = np.arange(count) * min(sites, count) // count
        if len(network.references) > 1:  # Only a shared clock ties the islands' angles together.
            site[network.references] = 0
        return np.unique(site, return_inverse=True)[1]
    listed = case.positions(bus for group in sites for bus in group)
    hops = csgraph.dijkstra(_in_sight(network), unweighted=True, indices=listed)
    return np.repeat(np.arange(len(sites)), [len(group) for group in sites])[hops.argmin(axis=0)]


def _tied(network: Network, site: Indices, equipped: Mask) -> Mask:
    """Add PMUs until voltages that two sites see tie all the clocks that branches can tie."""
    equipped, sight = equipped.copy(), _in_sight(network)
    members = site[:, None] == np.arange(site.max() + 1)
    equipped[members.argmax(axis=0)[~members[equipped].any(axis=0)]] = True
    while True:
        seen = sight @ (members & equipped[:, None])
        groups = csgraph.connected_components(seen.T @ seen)[1][site[network.ends]]
        if not (apart := groups[:, 0] != groups[:, 1]).any():
            return equipped
        equipped[network.ends[apart.argmax()]] = True
