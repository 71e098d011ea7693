"""What a network file expects at each bus: the power of its loads and sources, and set voltages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask, Vector
from papers.grid.injectors import LOADS, Injectors
from papers.grid.topology import Topology
from papers.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Forecasts:
    """In MW, MVAr and pu; NaN where the file does not tell. Results are by row of ``net.bus``."""

    injectors: Injectors
    power: Complex
    """That of each injector, with the sign of its table."""
    generating: Mask
    """The sources, less the external grids, which count as loads of unknown size."""
    untold: Mask
    """The buses whose load the file does not give."""
    voltage: Vector

    @cached_property
    def load(self) -> Complex:
        return np.where(self.untold, complex(np.nan, np.nan), self._total(~self.generating))

    @cached_property
    def generation(self) -> Complex:
        return self._total(self.generating)

    @property
    def consumption(self) -> Complex:
        return self.load - self.generation

    def without(self, p_of: Indices, q_of: Indices) -> "Forecasts":
        """Leave out the P of some injectors, and the Q of some."""
        power = self.power.copy()
        power.real[p_of] = power.imag[q_of] = 0
        return replace(self, power=power)

    def _total(self, chosen: Mask) -> Complex:
        chosen, total = chosen & self.injectors.running, np.zeros(len(self.voltage), complex)
        np.add.at(total, self.injectors.vertex[chosen], self.power[chosen])
        return total


def forecasts_of(net: Any, topology: Topology) -> Forecasts:
    injectors, count = topology.wiring.injectors, len(net.bus)
    power, generating = np.zeros(len(injectors.vertex), complex), injectors.source.copy()
    voltage, loaded = np.full(count, np.nan), np.zeros(count, bool)
    for name, block in injectors.blocks.items():
        power.real[block.T], power.imag[block.T] = _powers(name, net[name])
        generating[block] &= name != "ext_grid"
        on = injectors.running[block[:, 0]]
        buses = injectors.vertex[block[on, 0]]
        loaded[buses] |= name in LOADS
        if name in ("gen", "ext_grid"):
            voltage[buses] = _numbers(net[name], "vm_pu")[on]
    # Loads of zero hold the places of values kept elsewhere.
    untold = loaded & (not np.nan_to_num(power[injectors.running & ~generating]).any())
    if not topology.lists_loads:
        untold |= ~topology.injecting[:count]
    return Forecasts(injectors, power, generating, untold, voltage)


def _powers(name: str, table: pd.DataFrame) -> tuple[Any, Any]:
    scaling = _numbers(table, "scaling") if "scaling" in table else 1.0
    if name in ("load", "sgen", "storage"):
        return scaling * _numbers(table, "p_mw"), scaling * _numbers(table, "q_mvar")
    if name.startswith("asymmetric"):
        p, q = (sum(_numbers(table, c.format(k)) for k in "abc") for c in ("p_{}_mw", "q_{}_mvar"))
        return scaling * p, scaling * q
    if name == "ward":
        return _numbers(table, "ps_mw"), _numbers(table, "qs_mvar")
    if name == "motor":
        share = _numbers(table, "loading_percent") / _numbers(table, "efficiency_percent")
        p = scaling * share * _numbers(table, "pn_mech_mw")
        return p, p * np.tan(np.arccos(_numbers(table, "cos_phi")))
    if name == "gen":
        return np.where(table["slack"], np.nan, scaling * _numbers(table, "p_mw")), np.nan
    # A controller sets the power of all others; a compensator has no active power.
    return (0.0 if name in ("svc", "ssc") else np.nan), np.nan


def _numbers(table: pd.DataFrame, column: str) -> Vector:
    """A file may be good for estimating although its forecasts are missing or no numbers."""
    if column not in table:
        return np.full(len(table), np.nan)
    numbers = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)
