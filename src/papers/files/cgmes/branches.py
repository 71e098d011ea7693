"""Put right what pandapower's importer changes in branches."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Matrix
from papers.errors import InputWarning, listed
from papers.files.element_tables import BRANCH_SIDES, SWITCHED

# In MVA. It only scales a transformer's per cent values.
_ANY_RATING = 100.0


def complete_ratings(cim: Any) -> None:
    """The importer divides by these, which are optional and have no effect on a flow."""
    lines, ends = cim["eq"]["ACLineSegment"], cim["eq"]["PowerTransformerEnd"]
    lines["length"] = lines["length"].where(lines["length"] > 0, 1.0)
    ends["ratedS"] = ends["ratedS"].where(ends["ratedS"] > 0, _ANY_RATING)


def mend_branches(net: Any, cim: Any) -> None:
    _restore_signs(net, cim["eq"]["ACLineSegment"].set_index("rdfId"))
    _replace_lines_between_levels(net)
    _set_impedances(net, cim["eq"])
    connected = cim["ssh"]["Terminal"].set_index("rdfId")["connected"]
    for switch_kind, table in SWITCHED.items():
        _connect_hanging(net, table, switch_kind, connected)


def _restore_signs(net: Any, segments: pd.DataFrame) -> None:
    """Series capacitors and reduced networks have negative values."""
    columns = {"r_ohm_per_km": "r", "x_ohm_per_km": "x", "c_nf_per_km": "bch", "g_us_per_km": "gch"}
    for column, field in columns.items():
        given = net.line["origin_id"].map(segments[field]).fillna(0).astype(float)
        net.line[column] = np.copysign(net.line[column], given)


def _replace_lines_between_levels(net: Any) -> None:
    """pandapower's line would act as a transformer between, say, 380 kV and 400 kV."""
    from pandapower import create_impedance

    levels = _levels(net, "line")
    lines = net.line[(levels[:, 0] != levels[:, 1]) & net.line["in_service"].to_numpy(bool)]
    for line in lines.itertuples():
        kept = {c: getattr(line, c) for c in ("name", "origin_id", "terminal_from", "terminal_to")}
        create_impedance(net, line.from_bus, line.to_bus, 1, 1, 1, **kept)
    if len(lines):
        net["line"] = net.line.drop(lines.index)
        message = f"these lines join two base voltages, and become impedances: {listed(lines.name)}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _set_impedances(net: Any, eq: Any) -> None:
    """Set each from its ohms, in per unit of the base voltages of both its buses."""
    if not len(net.impedance):
        return
    kinds = ("ACLineSegment", "EquivalentBranch", "SeriesCompensator")
    given = pd.concat(eq[kind] for kind in kinds).set_index("rdfId").loc[net.impedance["origin_id"]]
    given = given.fillna({"r21": given["r"], "x21": given["x"], "gch": 0, "bch": 0})
    levels, rows = _levels(net, "impedance"), net.impedance
    leak = given[["gch", "bch"]].to_numpy(float) @ [1, 1j]
    for kv, fields, way in zip(levels.T, (["r", "x"], ["r21", "x21"]), ("ft", "tf"), strict=True):
        ohms = given[fields].to_numpy(float) @ [1, 1j]
        z = ohms / levels.prod(axis=1)
        y = kv**2 * leak / 2 + (kv**2 - levels.prod(axis=1)) / ohms
        rows[f"r{way}_pu"], rows[f"x{way}_pu"] = z.real, z.imag
        rows[f"g{way[0]}_pu"], rows[f"b{way[0]}_pu"] = y.real, y.imag
    rows["sn_mva"] = 1.0


def _levels(net: Any, table: str) -> Matrix:
    return np.column_stack([net.bus["vn_kv"][net[table][f"{end}_bus"]] for end in ("from", "to")])


def _connect_hanging(net: Any, table: str, switch_kind: str, connected: pd.Series) -> None:
    """It takes a branch out if one terminal is disconnected. The others still carry current."""
    from pandapower import create_switch

    branches, sides = net[table], BRANCH_SIDES[table]
    is_open = pd.DataFrame(
        {end: branches[f"terminal_{end}"].map(connected).isin([False]) for end in sides}
    )
    for index, ends in is_open[is_open.any(axis=1) & ~is_open.all(axis=1)].iterrows():
        net[table].at[index, "in_service"] = True
        for end in ends.index[ends]:
            bus, name = branches.loc[index, [f"{end}_bus", f"terminal_{end}"]]
            create_switch(net, bus, index, switch_kind, closed=False, name=name)
