"""The meters to distrust, one row each, however many snapshots there are."""

from typing import Any

import pandas as pd

from papers.diagnosis.findings import meter_place
from papers.diagnosis.results.estimate import PLACE_COLUMNS, Estimate

UNITS = {"v": "pu", "va": "°", "p": "MW", "q": "MVAr", "i": "kA", "ia": "°", "phi": "°", "pf": ""}


def suspects(result: Estimate) -> pd.DataFrame:
    """Return the worst reading of each meter that is flagged, or may be the bad one of a group.

    ``size`` is the estimated error in standard deviations, ``snapshots`` counts those in which
    the meter is suspect, ``reading`` is the label of its worst reading, and ``finding`` says in a
    few words what is wrong with that one.
    """
    readings = result.measurements
    chosen = readings[readings["bad"] | (readings["group"] > 0)]
    table = chosen.rename_axis("reading").reset_index()
    table["size"] = table["estimated_error"].abs() / table["std_dev"]
    table["meter"] = table["name"].astype(object).where(table["name"].notna(), "")
    table["quantity"] = [meter_place(*place) for place in table[PLACE_COLUMNS].to_numpy()]
    table["unit"] = table["measurement_type"].map(UNITS)
    identity = ["meter", "quantity"]
    table = table.sort_values(["bad", "size"], ascending=False, kind="stable")
    if "time" not in table:
        return _with_findings(table.assign(snapshots=1))
    table["snapshots"] = table.groupby(identity, sort=False)["time"].transform("nunique")
    table = table.drop_duplicates(identity)
    return _with_findings(table.sort_values("snapshots", ascending=False, kind="stable"))


def _with_findings(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(finding=[_finding(meter) for meter in table.itertuples()])


def _finding(meter: Any) -> str:
    fault = _convention(meter.factor)
    if meter.group:
        words = f"undecided, group {meter.group}" + (f"; perhaps {fault}" if fault else "")
    else:
        words = fault or "bad"
    return words + ("; in a cluster" if meter.clustered else "")


def _convention(factor: float) -> str:
    if pd.isna(factor):
        return ""
    if factor < 0:
        return "sign reversed"
    times = f"{factor:,.0f}" if factor >= 1000 else f"{factor:.4g}"
    return f"unit: reads {times} times the right value"
