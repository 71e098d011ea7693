"""Exact readings of a solved pandapower network, on open branches too."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from papers.diagnosis.simulation import RELATIVE_SIGMA
from papers.files.element_tables import BRANCH_SIDES

Metering = Literal["rich", "thin"]
VOLTAGE_SIGMA, VOLTAGE_ANGLE_SIGMA, CURRENT_ANGLE_SIGMA = 0.004, 0.02, 0.05
# Every so many buses have a PMU, and under thin metering a voltmeter.
SPACING = 3


def exact_readings(net: Any, metering: Metering, pmus: bool = False) -> pd.DataFrame:
    """Rich is v, p and q at every bus, and p and q at every end of every branch.

    Thin is p and q at every bus and at one end of every other branch, and v at every third bus.
    A power is good to 1% of its apparent power, or of the median if that is more.
    """
    thin, buses = metering == "thin", net.res_bus.loc[net.bus.index].fillna(0.0)
    # res_bus includes shunts, which a reading leaves out.
    shunts = net.res_shunt.groupby(net.shunt["bus"]).sum().reindex(buses.index, fill_value=0.0)
    places: dict[tuple[str, str | None], pd.Series] = {}
    places["bus", None] = (buses - shunts).eval("p_mw + 1j * q_mvar")
    for table, sides in BRANCH_SIDES.items():
        flows = net[f"res_{table}"].loc[net[table].index].fillna(0.0)[:: 1 + thin]
        for side in sides[: 1 if thin else None] if len(flows) else ():
            places[table, side] = flows[f"p_{side}_mw"] + 1j * flows[f"q_{side}_mvar"]
    sizes = np.abs(np.concatenate(list(places.values())))
    typical = np.median(sizes[sizes > 1e-6 * net.sn_mva])
    blocks = [_block("v", "bus", None, buses["vm_pu"][:: SPACING if thin else 1], VOLTAGE_SIGMA)]
    for place, power in places.items():
        values = power.to_numpy()
        sigma = RELATIVE_SIGMA * np.maximum(np.abs(values), typical)
        for kind, part in zip("pq", (values.real, values.imag), strict=True):
            blocks.append(_block(kind, *place, pd.Series(part, power.index), sigma))
    return pd.concat(blocks + (_angles(net, typical) if pmus else []), ignore_index=True)


def _angles(net: Any, typical: float) -> list[pd.DataFrame]:
    """A PMU reads the angle of its bus, and those of the lines there that carry enough current."""
    sites = net.bus.index[::SPACING]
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
