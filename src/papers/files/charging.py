"""Keep the charging of transformers in a pandapower network, which has no place for it.

pandapower's transformer can only absorb reactive power. Further columns of ``net.trafo`` hold the
rest, and the estimation counts it as part of the transformer. So that pandapower's own power flow
is right too, marked shunts stand in for it.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Mask, Vector
from papers.errors import InputWarning

# What each end takes at 1 pu behind the tap, with the signs of a shunt.
COLUMNS = ["shunt_hv_mw", "shunt_hv_mvar", "shunt_lv_mw", "shunt_lv_mvar"]
STANDS_IN = "is_trafo_charging"


def add_charging(net: Any, admittance: Complex, ratio: Vector) -> None:
    """Add an ``admittance`` in MVA, of shape (transformers, 2), behind taps of this ``ratio``."""
    if not admittance.any():
        return
    net.trafo[COLUMNS] = np.ascontiguousarray(admittance.conj()).view(float)
    place_stand_ins(net, ratio, net.trafo["in_service"].to_numpy(bool))
    warnings.warn(
        f"the charging of {admittance.any(axis=1).sum()} transformers counts in their flows here, "
        "but pandapower's own power flow has it as shunts at their buses",
        InputWarning,
        stacklevel=2,
    )


def charging_of(net: Any) -> Complex:
    """Return the admittance in MVA at the two ends of each transformer."""
    if COLUMNS[0] not in net.trafo:
        return np.zeros((len(net.trafo), 2), complex)
    powers = net.trafo.reindex(columns=COLUMNS).to_numpy(float, na_value=0)
    return powers[:, ::2] - 1j * powers[:, 1::2]


def stand_ins(net: Any) -> Mask:
    """Mark the shunts that stand in for charging."""
    if STANDS_IN not in net.shunt:
        return np.zeros(len(net.shunt), bool)
    return net.shunt[STANDS_IN].isin([True]).to_numpy()


def place_stand_ins(net: Any, ratio: Vector, closed: Mask) -> pd.DataFrame:
    """Replace the stand-ins by those of the transformers as they now are; return their places."""
    from pandapower import create_shunts

    net["shunt"] = net.shunt[~stand_ins(net)].copy()
    admittance = charging_of(net) / np.column_stack([ratio**2, np.ones(len(ratio))])
    rows, ends = admittance.nonzero()
    places = pd.DataFrame({"trafo": net.trafo.index[rows], "side": np.array(["hv", "lv"])[ends]})
    if not len(places):
        return places
    net["shunt"] = net.shunt.drop(columns=STANDS_IN, errors="ignore")
    shunts = create_shunts(
        net,
        net.trafo[["hv_bus", "lv_bus"]].to_numpy()[rows, ends],
        p_mw=admittance[rows, ends].real,
        q_mvar=-admittance[rows, ends].imag,
        name=[f"charging of trafo {trafo}, {side}" for trafo, side in places.to_numpy()],
        in_service=closed[rows],
    )
    net.shunt[STANDS_IN] = net.shunt.index.isin(shunts)
    return places.set_index(shunts)
