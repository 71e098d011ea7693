"""Where the PMUs stand and which clock they share (Wai and Scaglione, Fig. 7)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask
from papers.clocks import Sensor, pmu_sensor
from papers.clocks.sampling import complex_normal
from papers.grid import Case, load_case
from papers.resources import data_file

SITES, HERTZ = 7, 60.0


@dataclass(frozen=True)
class Placement:
    """For each bus its site, and whether it has a PMU in Fig. 8 (many) and in Fig. 9 (few)."""

    case: Case
    site: Indices
    many: Mask
    few: Mask

    def sites(self, sigma: float, equipped: Mask) -> list[Sensor]:
        """Return one sensor for each site, with the PMUs at its ``equipped`` buses."""
        groups = (np.flatnonzero(equipped & (self.site == site)) for site in range(SITES))
        return [pmu_sensor(self.case.network, buses, sigma=sigma, hertz=HERTZ) for buses in groups]

    def voltages(self, rng: np.random.Generator, count: int, fluctuation: float) -> Complex:
        """Return ``count`` white fluctuations about the power flow, with the slack's angle zero."""
        voltages = self.case.voltages + fluctuation * complex_normal(rng, count, len(self.site))
        slack = self.case.network.references
        voltages[:, slack] = np.abs(voltages[:, slack])
        return voltages


def place(name: str) -> Placement:
    """Return the paper's placement on 30 buses, and one made by rule on any other network."""
    case = load_case(name)
    count = case.network.n_buses
    if count == 30:
        printed = pd.read_csv(data_file("state_and_time_placement.csv"), comment="#")
        many, few = (printed[column].to_numpy(dtype=bool) for column in ("pmu_fig8", "pmu_fig9"))
        return Placement(case, printed["site"].to_numpy() - 1, many, few)
    buses, linked = np.arange(count), case.network.ybus.toarray() != 0
    many = buses % 2 == 0
    many |= ~linked[many].any(axis=0)
    return Placement(case, buses * SITES // count, many, buses % 5 == 0)
