"""Give the imported transformers their impedances and their tap changers."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from papers.errors import InputError, InputWarning, listed
from papers.files.cgmes.tap_changers import TapChanger
from papers.files.element_tables import BRANCH_SIDES

_SIDES = {table: BRANCH_SIDES[table] for table in ("trafo", "trafo3w")}


def mend_transformers(net: Any, ends: pd.DataFrame, changers: list[TapChanger]) -> None:
    ends = ends.set_index("rdfId")
    per_mva = 100 * (ends["r"].fillna(0) + 1j * ends["x"].fillna(0)) / ends["ratedU"] ** 2
    # The importer adds the sizes of two windings' impedances, not the impedances.
    total = per_mva.groupby(ends["PowerTransformer"]).sum()
    percent = net.trafo["origin_id"].map(total).astype(complex) * net.trafo["sn_mva"]
    net.trafo["vkr_percent"], net.trafo["vk_percent"] = _short_circuit(percent.to_numpy())
    characteristics = []
    for (table, index), own in _by_transformer(net, changers).items():
        # pandapower's transformer moves one of them; the others stay at their step.
        moving = next((c for c in own if table == "trafo" or np.isfinite(c.percent)), None)
        for changer, side in own.items():
            if changer is not moving:
                _hold(net, table, index, side, changer)
                if table == "trafo":
                    percent[index] = _impedances(percent[index], changer, ends)[changer.position]
                    columns = ["vkr_percent", "vk_percent"]
                    net.trafo.loc[index, columns] = _short_circuit(percent[index])
        if moving:
            _install(net[table], index, own[moving], moving)
        if moving and np.isnan(moving.percent):
            characteristics.append(_characteristic(index, percent[index], moving, ends))
    if characteristics:
        net["trafo_characteristic_table"] = pd.concat(characteristics, ignore_index=True)
    capacitive = ends["PowerTransformer"][ends["b"] > 0]
    if names := [n for t in _SIDES for n in net[t]["name"][net[t]["origin_id"].isin(capacitive)]]:
        _warn(f"the positive susceptance of {listed(names)} is taken for a magnetising one")


def _short_circuit(percent: Any) -> tuple[Any, Any]:
    return np.real(percent), np.copysign(np.abs(percent), np.imag(percent))


def _by_transformer(
    net: Any, changers: list[TapChanger]
) -> dict[tuple[str, int], dict[TapChanger, str]]:
    """Return for each table and index the changers, with their sides."""
    windings = {
        end: (table, index, side)
        for table, sides in _SIDES.items()
        for side in sides
        for index, end in net[table][f"PowerTransformerEnd_id_{side}"].items()
    }
    found: dict[tuple[str, int], dict[TapChanger, str]] = {}
    for changer in changers:
        if changer.end not in windings:
            raise InputError(f"a tap changer is on {changer.end}, which is no transformer's end")
        table, index, side = windings[changer.end]
        found.setdefault((table, index), {})[changer] = side
    return found


def _impedances(percent: complex, changer: TapChanger, ends: pd.DataFrame) -> pd.Series:
    """Return a transformer's impedance at each step of the changer."""
    steps, end = changer.steps, ends.loc[changer.end]
    factor = 1 + steps["x"] / 100
    if "ohms" in steps:
        # They replace the reactance of its winding, or else that of the winding which has it all.
        stated = end["x"] or ends["x"][ends["PowerTransformer"] == end["PowerTransformer"]].sum()
        factor = steps["ohms"] / stated if stated else factor
    return percent.real * (1 + steps["r"] / 100) + 1j * percent.imag * factor


def _hold(net: Any, table: str, index: int, side: str, changer: TapChanger) -> None:
    step, rows = changer.steps.loc[changer.position], net[table]
    rows.at[index, f"vn_{side}_kv"] *= step["ratio"]
    for lower in _SIDES[table][1:]:
        column = "shift_degree" if table == "trafo" else f"shift_{lower}_degree"
        rows.at[index, column] += step["angle"] * ((side == "hv") - (side == lower))
    if table == "trafo3w" and (step["r"] or step["x"] or "ohms" in step):
        _warn(f"the impedance of {rows.at[index, 'name']} does not follow its tap changer")


def _install(rows: pd.DataFrame, index: int, side: str, changer: TapChanger) -> None:
    tabular = bool(np.isnan(changer.percent))
    values = {
        "tap_side": side,
        "tap_pos": changer.position,
        "tap_neutral": changer.neutral,
        "tap_min": np.floor(changer.steps.index.min()),
        "tap_max": np.ceil(changer.steps.index.max()),
        "tap_step_percent": changer.percent,
        "tap_changer_type": "Tabular" if tabular else "Ratio",
        "tap_dependency_table": tabular,
    }
    for column, value in (values | ({"id_characteristic_table": index} if tabular else {})).items():
        rows.at[index, column] = value


def _characteristic(
    index: int, percent: complex, changer: TapChanger, ends: pd.DataFrame
) -> pd.DataFrame:
    steps = changer.steps
    vkr, vk = _short_circuit(_impedances(percent, changer, ends).to_numpy())
    columns = {"voltage_ratio": steps["ratio"], "angle_deg": steps["angle"]}
    place = {"id_characteristic": index, "step": steps.index}
    return pd.DataFrame(place | columns | {"vk_percent": vk, "vkr_percent": vkr})


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
