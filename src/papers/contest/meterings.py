"""Where the meters of a comparison are, as a table of their exact readings."""

from typing import Any

import numpy as np
import pandas as pd

from papers.contest.feeder_meters import closed_lines, feeder_readings
from papers.diagnosis.simulation import simulate_readings
from papers.files.frames import standard_table

METERINGS = ("rich", "thin", "feeder")
# One in so many buses, or of a feeder's lines, has such a meter.
BUSES_PER_VOLTMETER, BUSES_PER_INJECTION, LINES_PER_AMMETER = 3, 2, 3


def meter_table(
    net: Any,
    solved: Any,
    metering: str | pd.DataFrame,
    sigma_voltage: float,
    sigma_power: float | None,
) -> pd.DataFrame:
    """``solved`` is ``net`` with its power flow. A user's own table need not have exact values."""
    if isinstance(metering, pd.DataFrame):
        metering = standard_table(metering)
        values = pd.to_numeric(metering.get("value", np.nan), errors="coerce")
        return metering.assign(value=np.nan_to_num(values))
    if metering == "feeder":
        table = feeder_readings(solved, closed_lines(net).index[::LINES_PER_AMMETER])
        live = solved.res_bus.index[solved.res_bus["vm_pu"].notna()]
        table = table[(table["element_type"] != "bus") | table["element"].isin(live)]
        return table.dropna(subset="value").reset_index(drop=True)
    table = simulate_readings(
        net, noise=False, sigma_voltage=sigma_voltage, sigma_power=sigma_power
    ).drop(columns=["true_value", "gross_error"])
    return table if metering == "rich" else table[_thin(net, table)].reset_index(drop=True)


def _thin(net: Any, rich: pd.DataFrame) -> np.ndarray:
    """One end of every branch, every second injection, and every third voltage with the slacks'."""
    slacks = [*net.ext_grid["bus"], *net.gen.loc[net.gen["slack"].eq(True), "bus"]]
    place = net.bus.index.get_indexer(rich["element"])
    return np.select(
        [rich["measurement_type"] == "v", rich["element_type"] == "bus"],
        [
            (place % BUSES_PER_VOLTMETER == 0) | rich["element"].isin(slacks),
            place % BUSES_PER_INJECTION == 0,
        ],
        ~rich["side"].isin(["to", "lv"]),
    )
