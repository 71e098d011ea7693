"""Put right what pandapower's importer changes in lines and transformers."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from papers.errors import InputWarning, listed

# In MVA. It only scales a transformer's per cent values.
_ANY_RATING = 100.0
# The importer's, whatever the grid's own. It turns a susceptance into a capacitance.
_HERTZ = 50
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def complete_ratings(cim: Any) -> None:
    """The importer divides by these, which are optional and have no effect on a flow."""
    lines, ends = cim["eq"]["ACLineSegment"], cim["eq"]["PowerTransformerEnd"]
    lines["length"] = lines["length"].where(lines["length"] > 0, 1.0)
    ends["ratedS"] = ends["ratedS"].where(ends["ratedS"] > 0, _ANY_RATING)


def mend_branches(net: Any, cim: Any) -> None:
    _restore_signs(net, cim["eq"]["ACLineSegment"].set_index("rdfId"))
    _add_windings(net, cim["eq"]["PowerTransformerEnd"])
    _replace_lines_between_levels(net)
    for table in _ENDS:
        _connect_hanging(net, table, cim["ssh"]["Terminal"].set_index("rdfId")["connected"])


def _restore_signs(net: Any, segments: pd.DataFrame) -> None:
    """Series capacitors and reduced networks have negative values."""
    columns = {"r_ohm_per_km": "r", "x_ohm_per_km": "x", "c_nf_per_km": "bch", "g_us_per_km": "gch"}
    for column, field in columns.items():
        net.line.loc[net.line["origin_id"].map(segments[field]) < 0, column] *= -1


def _add_windings(net: Any, ends: pd.DataFrame) -> None:
    """It adds the sizes of two windings' impedances, not the impedances."""
    percent = 100 * ends[["r", "x"]].astype(float).div(ends["ratedU"] ** 2, axis=0)
    total = percent.groupby(ends["PowerTransformer"]).sum().loc[net.trafo["origin_id"]]
    r, x = total.to_numpy().T * net.trafo["sn_mva"].to_numpy()
    net.trafo["vkr_percent"], net.trafo["vk_percent"] = r, np.copysign(np.hypot(r, x), x)


def _replace_lines_between_levels(net: Any) -> None:
    """pandapower's line would act as a transformer between, say, 380 kV and 400 kV."""
    from pandapower import create_impedance

    kv = np.array([net.bus["vn_kv"][net.line[f"{end}_bus"]] for end in _ENDS["line"]]).T
    between = (kv[:, 0] != kv[:, 1]) & net.line["in_service"].to_numpy(bool)
    lines = net.line[between]
    for line, levels in zip(lines.itertuples(), kv[between], strict=True):
        ohms = line.length_km * complex(line.r_ohm_per_km, line.x_ohm_per_km)
        susceptance = 2 * np.pi * _HERTZ * 1e-9 * line.c_nf_per_km
        leak = line.length_km * complex(1e-6 * line.g_us_per_km, susceptance)
        z = ohms / levels.prod()
        start, end = levels**2 * (1 / ohms + leak / 2) - 1 / z
        create_impedance(
            *(net, line.from_bus, line.to_bus, z.real, z.imag),
            **{"gf_pu": start.real, "bf_pu": start.imag, "gt_pu": end.real, "bt_pu": end.imag},
            sn_mva=1,
            name=line.name,
            origin_id=line.origin_id,
        )
    if len(lines):
        net["line"] = net.line[~between].copy()
        message = f"these lines join two base voltages, and become impedances: {listed(lines.name)}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _connect_hanging(net: Any, table: str, connected: pd.Series) -> None:
    """It takes a branch out if one terminal is disconnected. The others still carry current."""
    from pandapower import create_switch

    branches = net[table]
    is_open = pd.DataFrame(
        {end: branches[f"terminal_{end}"].map(connected).isin([False]) for end in _ENDS[table]}
    )
    for index, ends in is_open[is_open.any(axis=1) & ~is_open.all(axis=1)].iterrows():
        net[table].at[index, "in_service"] = True
        for end in ends.index[ends]:
            bus, name = branches.loc[index, [f"{end}_bus", f"terminal_{end}"]]
            create_switch(net, bus, index, _SWITCH_KINDS[table], closed=False, name=name)
