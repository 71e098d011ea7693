"""Readings of a distribution grid as it is usually metered, from pandapower's power flow."""

from typing import Any

import numpy as np
import pandas as pd

COLUMNS = ["measurement_type", "element_type", "element", "side", "value", "std_dev"]
VOLTAGE_ERROR = 0.002
# As shares of the quantity. A meter on a lightly loaded line is no better than at this share of
# the most loaded one, and a forecast no better than at that of the mean bus.
METER_ERROR, FORECAST_ERROR = 0.01, 0.3
LEAST_LOADING, LEAST_FORECAST = 0.05, 0.1


def voltmeters(net: Any, buses: Any) -> pd.DataFrame:
    return _rows("v", "bus", None, net.res_bus["vm_pu"][buses], VOLTAGE_ERROR)


def ammeters(net: Any, lines: Any) -> pd.DataFrame:
    current = net.res_line["i_from_ka"]
    return _rows("i", "line", "from", current[lines], _meter_error(current)[lines])


def power_meters(net: Any, elements: Any, table: str = "line", side: str = "from") -> pd.DataFrame:
    p, q = (net[f"res_{table}"][name.format(side)] for name in ("p_{}_mw", "q_{}_mvar"))
    error = _meter_error(np.hypot(p, q))[elements]
    return pd.concat([_rows(k, table, side, v[elements], error) for k, v in (("p", p), ("q", q))])


def closed_lines(net: Any) -> pd.DataFrame:
    opened = net.switch.query("et == 'l' and not closed")["element"]
    return net.line[net.line["in_service"] & ~net.line.index.isin(opened)]


def feeder_readings(net: Any, lines: Any = ()) -> pd.DataFrame:
    """Return the exact readings of the solved ``net``, a distribution grid.

    They are the substations' voltages and powers, ammeters on the lines that leave them and on
    ``lines``, and a forecast at each bus with a load or a plant.
    """
    stations = (net.trafo["lv_bus"] if len(net.trafo) else net.ext_grid["bus"]).unique()
    leaving = net.line.index[net.line[["from_bus", "to_bus"]].isin(stations).any(axis=1)]
    parts = [
        voltmeters(net, np.union1d(stations, net.ext_grid["bus"])),
        power_meters(net, net.trafo.index, "trafo", "lv"),
        ammeters(net, leaving.union(pd.Index(lines, dtype=int))),
    ]
    buses = net.res_bus.loc[
        np.unique(np.concatenate([net[t]["bus"] for t in ("load", "sgen", "gen", "storage")]))
    ]
    size = np.hypot(buses["p_mw"], buses["q_mvar"])
    error = FORECAST_ERROR * np.maximum(size, LEAST_FORECAST * size.mean())
    parts += [_rows("p", "bus", None, buses["p_mw"], error)]
    parts += [_rows("q", "bus", None, buses["q_mvar"], error)]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def with_noise(readings: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    noise = readings["std_dev"] * rng.normal(size=len(readings))
    return readings.assign(value=readings["value"] + noise)


def _meter_error(size: pd.Series) -> pd.Series:
    return METER_ERROR * np.maximum(size, LEAST_LOADING * size.max())


def _rows(kind: str, table: str, side: str | None, values: pd.Series, error: Any) -> pd.DataFrame:
    cells = kind, table, values.index, side, values.to_numpy(), np.asarray(error)
    return pd.DataFrame(dict(zip(COLUMNS, cells, strict=True)))
