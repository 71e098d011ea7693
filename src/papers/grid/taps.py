"""What a transformer would be at its other tap positions, by pandapower's own models."""

from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.errors import InputError
from papers.grid.elements import TERMINALS, Section, elements_of

TABLES = ("bus", "trafo", "trafo3w", "trafo_characteristic_table", "characteristic")
SETTINGS = ("sn_mva", "f_hz", "user_pf_options")
# Positions are tabulated this far from the stored one: in percent or degrees, and in steps.
REACH, LEAST_STEPS, MOST_STEPS = 40.0, 2, 400


@dataclass(frozen=True, eq=False)
class TapChanger:
    column: str
    """``tap_pos``, or ``tap2_pos`` for a second changer."""
    stored: float
    limits: tuple[float, float]
    """NaN where the network gives none."""
    positions: Vector
    sections: Section
    """Each field has the shape (windings, positions, ...)."""

    def section(self, winding: int, position: float) -> Section:
        """Interpolate between the positions, and extend the outermost step beyond them."""
        below = min(max(int(self.positions.searchsorted(position)) - 1, 0), len(self.positions) - 2)
        low, high = self.positions[below : below + 2]
        share = (position - low) / (high - low)
        pairs = (field[winding, below : below + 2] for field in self.sections)
        return Section(*((1 - share) * one + share * other for one, other in pairs))


class TapChangers:
    """The transformers of a network, kept apart from later changes to it."""

    def __init__(self, net: Any) -> None:
        kept = TABLES + SETTINGS if len(net.trafo) or len(net.trafo3w) else ()
        self._parts = {name: copy(net[name]) for name in kept if name in net}
        self._known: dict[tuple[str, int], list[TapChanger]] = {}

    def of(self, table: str, element: int) -> list[TapChanger]:
        """Return the changers of one transformer that have an effect."""
        if (table, element) not in self._known:
            changers = (self._tabulated(table, element, tap) for tap in ("tap", "tap2"))
            self._known[table, element] = [changer for changer in changers if changer]
        return self._known[table, element]

    def _tabulated(self, table: str, element: int, tap: str) -> TapChanger | None:
        row = self._parts[table].loc[element]
        position, neutral, low, high, percent, degrees = (
            np.nan if pd.isna(cell := row.get(f"{tap}_{name}")) else float(cell)
            for name in ("pos", "neutral", "min", "max", "step_percent", "step_degree")
        )
        stored, work = neutral if np.isnan(position) else position, copy(_empty_network())
        work.update(self._parts | {name: work[name] for name in ("trafo", "trafo3w")})
        step, added = abs(np.nan_to_num(percent) or np.nan_to_num(degrees)), {}
        if tap == "tap" and row.get("tap_dependency_table") in (True,):
            # pandapower takes one step of each characteristic, so each step becomes its own.
            steps = work["trafo_characteristic_table"]
            steps = steps[steps["id_characteristic"] == row["id_characteristic_table"]]
            steps = steps.sort_values("step").drop_duplicates("step")
            positions = steps["step"].to_numpy(float)
            added["id_characteristic_table"] = own = np.arange(len(steps))
            work["trafo_characteristic_table"] = steps.assign(id_characteristic=own)
        else:
            reach = int(np.clip(REACH / step, LEAST_STEPS, MOST_STEPS)) if step else 0
            positions = stored + np.arange(-reach, reach + 1.0)
        if len(positions) < 2 or np.isnan(stored):
            return None
        copies = self._parts[table].loc[[element] * len(positions)].reset_index(drop=True)
        work[table] = copies.assign(**{f"{tap}_pos": positions}, **added, in_service=True)
        work["bus"] = work["bus"].loc[pd.unique(row[list(TERMINALS[table])].to_numpy(int))]
        try:
            elements = elements_of(work)
        except InputError:
            return None
        places = np.arange(len(elements.element)).reshape(-1, len(positions))
        if not np.ptp(elements.admittance[places].view(float), axis=1).any():
            return None
        return TapChanger(f"{tap}_pos", stored, (low, high), positions, elements.section(places))


@cache
def _empty_network() -> Any:
    import pandapower

    return pandapower.create_empty_network()
