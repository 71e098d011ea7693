"""How the sample file of readings was made. Its planted errors are the chapter's truth."""

from typing import Any

import pandas as pd

from papers.diagnosis import simulate_readings

COLUMNS = ["name", "measurement_type", "element_type", "element", "side", "value", "std_dev"]
# Three faults that occur in substations, as the factor by which each multiplies a reading.
FAULTS = {
    "P line 4 from": (-1.0, "leads swapped"),
    "Q bus 20": (1000.0, "kVAr entered as MVAr"),
    "V bus 14": (0.93, "a drifting voltage transformer"),
}


def sample_readings(net: Any) -> pd.DataFrame:
    """Return simulated readings at every bus and at one end of each branch, with ``FAULTS``."""
    table = simulate_readings(net, seed=0)
    table = table[~table["side"].isin(["to", "lv"])].reset_index(drop=True)
    table["value"] *= [FAULTS[name][0] if name in FAULTS else 1 for name in table["name"]]
    return table[COLUMNS].round({"value": 4, "std_dev": 4})
