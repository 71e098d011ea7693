"""The meters to distrust, one row each, however many snapshots there are."""

import pandas as pd

from papers.diagnosis.findings import meter_place
from papers.diagnosis.results.estimate import PLACE_COLUMNS, Estimate

UNITS = {"v": "pu", "va": "°", "p": "MW", "q": "MVAr", "i": "kA", "ia": "°", "phi": "°", "pf": ""}


def suspects(result: Estimate) -> pd.DataFrame:
    """Return the worst reading of each meter that is flagged, or may be the bad one of a group.

    ``size`` is the estimated error in standard deviations, ``snapshots`` counts those in which
    the meter is suspect, and ``reading`` is the label of its worst reading.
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
        return table.assign(snapshots=1)
    table["snapshots"] = table.groupby(identity, sort=False)["time"].transform("nunique")
    table = table.drop_duplicates(identity)
    return table.sort_values("snapshots", ascending=False, kind="stable")
