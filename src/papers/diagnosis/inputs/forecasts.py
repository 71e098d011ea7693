"""What a network file expects at each bus: the power of its loads and sources, and set voltages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Vector
from papers.grid.elements import in_service, positions
from papers.grid.topology import Topology
from papers.grid.wiring import INJECTORS, LOADS

GENERATING = ("gen", "sgen", "asymmetric_sgen")


@dataclass(frozen=True, eq=False)
class Forecasts:
    """For each row of ``net.bus``, in MW, MVAr and pu; NaN where the file does not tell."""

    load: Complex
    generation: Complex
    voltage: Vector

    @property
    def consumption(self) -> Complex:
        return self.load - self.generation


def forecasts_of(net: Any, topology: Topology) -> Forecasts:
    count = len(net.bus)
    load, generation = np.zeros((2, count), complex)
    voltage, loaded = np.full(count, np.nan), np.zeros(count, bool)
    for name, columns in INJECTORS.items():
        if name not in net or not len(net[name]):
            continue
        table, on = net[name], in_service(net[name])
        for column in columns:
            buses = positions(net, name, column, on)
            loaded[buses] |= name in LOADS
            total = generation if name in GENERATING else load
            for part, values in zip((total.real, total.imag), _powers(name, table), strict=True):
                np.add.at(part, buses, np.broadcast_to(values, len(table))[on])
            if name in ("gen", "ext_grid"):
                voltage[buses] = _numbers(table, "vm_pu")[on]
    if not np.nan_to_num(load).any():  # Loads of zero hold the places of values kept elsewhere.
        load[loaded] = complex(np.nan, np.nan)
    if not topology.lists_loads:
        load[~topology.injecting[:count]] = complex(np.nan, np.nan)
    return Forecasts(load, generation, voltage)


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
