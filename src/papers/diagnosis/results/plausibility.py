"""Warn of results that single bad meters are unlikely to explain."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.errors import listed
from papers.grid.injectors import INJECTORS

# A kind of reading is suspect as a whole once this share of it, and this many, are flagged.
WIDESPREAD_SHARE, WIDESPREAD_COUNT = 0.4, 5
PLACES = {"bus": "buses"} | dict.fromkeys(INJECTORS, "loads and sources")


def widespread_flags(measurements: Mapping[str, np.ndarray]) -> list[str]:
    """Warn of each kind of reading that is flagged too often; the columns are the result's."""
    kinds, tables = measurements["measurement_type"], measurements["element_type"]
    flagged = measurements["bad"]
    if flagged.sum() < WIDESPREAD_COUNT:
        return []
    notes, places = [], pd.Series(tables).map(PLACES).fillna("branches").to_numpy()
    for kind, place in sorted(set(zip(kinds[flagged], places[flagged], strict=True))):
        bad = flagged[(kinds == kind) & (places == place) & measurements["used"]]
        if bad.sum() >= max(WIDESPREAD_COUNT, WIDESPREAD_SHARE * len(bad)):
            notes.append(
                f"{bad.sum():,} of the {len(bad):,} {kind} readings on "
                f"{place} are flagged: check their unit, sign and "
                "std_dev, and the network's switches"
            )
    return notes


def implausible_voltages(buses: pd.Index, magnitudes: Sequence[Vector]) -> list[str]:
    """Warn of the buses far from 1 pu; ``magnitudes`` has a vector for each snapshot."""
    odd = np.any([np.abs(each[: len(buses)] - 1) > 0.5 for each in magnitudes], axis=0)
    if not odd.any():
        return []
    cause = "a critical reading nearby may be wrong, or in another unit"
    return [f"the voltage is outside 0.5 to 1.5 pu at bus {listed(buses[odd])}: {cause}"]
