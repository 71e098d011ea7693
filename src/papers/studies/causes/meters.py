"""Exact readings of a solved pandapower network, on open branches too."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from papers.diagnosis.simulation import RELATIVE_SIGMA
from papers.diagnosis.true_readings import solved_copy, true_readings
from papers.files.charging import stand_ins
from papers.files.element_tables import BRANCH_SIDES
from papers.grid.cases import solve_power_flow
from papers.grid.topology import from_pandapower

Metering = Literal["rich", "thin"]
VOLTAGE_SIGMA, VOLTAGE_ANGLE_SIGMA, CURRENT_ANGLE_SIGMA = 0.004, 0.02, 0.05
# Every so many buses have a PMU, and under thin metering a voltmeter.
SPACING = 3


def solve(net: Any) -> None:
    """Give ``net`` the results that :func:`exact_readings` reads."""
    if _is_plain(net):
        solve_power_flow(net)
    else:
        net.update(solved_copy(net, from_pandapower(net)))


def _is_plain(net: Any) -> bool:
    """Say whether pandapower's results are what meters read. The general way is slower."""
    special = any(len(net[table]) for table in ("ward", "xward", "dcline")) or stand_ins(net).any()
    following = net.load.filter(regex="^const_").any(axis=None)
    return not (special or following or net.switch["z_ohm"].any())


def _consumption(net: Any, buses: pd.DataFrame) -> pd.Series:
    if _is_plain(net):  # res_bus includes shunts, which a reading leaves out.
        shunts = net.res_shunt.groupby(net.shunt["bus"]).sum().reindex(buses.index, fill_value=0.0)
        return (buses - shunts).eval("p_mw + 1j * q_mvar")
    read = true_readings(net).query("element_type == 'bus'").set_index("element")
    p, q = (read.loc[read["measurement_type"] == kind, "true_value"] for kind in "pq")
    return (p + 1j * q).reindex(buses.index, fill_value=0)


def exact_readings(net: Any, metering: Metering, pmus: bool = False) -> pd.DataFrame:
    """Rich is v, p and q at every bus, and p and q at every end of every branch.

    Thin is p and q at every bus and at one end of every other branch, and v at every third bus.
    A power is good to 1% of its apparent power, or of the median if that is more.
    """
    thin, buses = metering == "thin", net.res_bus.loc[net.bus.index].fillna(0.0)
    places: dict[tuple[str, str | None], pd.Series] = {}
    places["bus", None] = _consumption(net, buses)
    for table, sides in BRANCH_SIDES.items():
        flows = net[f"res_{table}"].loc[net[table].index].fillna(0.0)[:: 1 + thin]
        for side in sides[: 1 if thin else None] if len(flows) else ():
            places[table, side] = flows[f"p_{side}_mw"] + 1j * flows[f"q_{side}_mvar"]
    sizes = np.abs(np.concatenate(list(places.values())))
    flowing = sizes[sizes > 1e-6 * net.sn_mva]
    typical = np.median(flowing) if len(flowing) else net.sn_mva
    voltages = buses["vm_pu"].iloc[:: SPACING if thin else 1]
    blocks = [_block("v", "bus", None, voltages, VOLTAGE_SIGMA)]
    for place, power in places.items():
        values = power.to_numpy()
        sigma = RELATIVE_SIGMA * np.maximum(np.abs(values), typical)
        for kind, part in zip("pq", (values.real, values.imag), strict=True):
            blocks.append(_block(kind, *place, pd.Series(part, power.index), sigma))
    return pd.concat(blocks + (_angles(net, typical) if pmus else []), ignore_index=True)


def _angles(net: Any, typical: float) -> list[pd.DataFrame]:
    """A PMU reads the angle of its bus, and those of the lines there that carry enough current."""
    sites = net.res_bus.loc[net.bus.index, "va_degree"].dropna().index[::SPACING]
    volts = _block("va", "bus", None, net.res_bus["va_degree"][sites], VOLTAGE_ANGLE_SIGMA)
    blocks = [volts.assign(clock=[f"PMU {bus}" for bus in sites])]
    for side in BRANCH_SIDES["line"]:
        flows, bus = net.res_line.loc[net.line.index], net.line[f"{side}_bus"]
        power = flows[f"p_{side}_mw"] + 1j * flows[f"q_{side}_mvar"]
        read = bus.isin(sites) & (power.abs() > typical / 10)
        angles = (flows[f"va_{side}_degree"] - np.angle(power, deg=True))[read]
        currents = _block("ia", "line", side, angles, CURRENT_ANGLE_SIGMA)
        blocks.append(currents.assign(clock=[f"PMU {each}" for each in bus[read]]))
    return [block for block in blocks if len(block)]


def _block(kind: str, table: str, side: str | None, values: pd.Series, sigma: Any) -> pd.DataFrame:
    place = {"element_type": table, "element": values.index, "side": side}
    return pd.DataFrame(
        {"measurement_type": kind, **place, "value": values.to_numpy(), "std_dev": sigma}
    )
