"""Fill ``net.measurement`` from the state variables (SV) profile."""

import warnings
from typing import Any

import pandas as pd

from papers.errors import InputWarning
from papers.files.element_tables import BRANCH_SIDES, SOURCES

_INJECTORS = ("load", "motor", "ward", "xward", "gen", "sgen", "ext_grid")
_TERMINALS = [
    *((name, None) for name in _INJECTORS),
    *((name, side) for name, sides in BRANCH_SIDES.items() for side in sides),
]
# SV states no accuracy. This is the importer's choice for a line: a share, plus so many MW.
_RELATIVE_STD, _LEAST_STD = 0.03, 1.0


def add_readings(net: Any, cim: Any) -> None:
    from pandapower.converter.cim.cim2pp.convert_measurements import CreateMeasurements

    if len(cim["sv"]["SvVoltage"]):
        CreateMeasurements(net, cim).create_measurements_from_sv()
        parts = [net.measurement, *_other_powers(net, cim["sv"]["SvPowerFlow"])]
        net["measurement"] = pd.concat(parts, ignore_index=True)
    if analogs := cim.get("op", cim["eq"])["AnalogValue"]["value"].count():
        message = f"its {analogs:,} analog values are not read; give them as a table of readings"
        warnings.warn(message, InputWarning, stacklevel=2)


def _other_powers(net: Any, flows: pd.DataFrame) -> list[pd.DataFrame]:
    """The importer takes only branches with flows at all ends; many profiles have none such."""
    by_terminal = flows.drop_duplicates("Terminal").set_index("Terminal")
    parts, taken = [], net.measurement
    for name, side in _TERMINALS:
        read = taken["element"][taken["element_type"] == name]
        table = net[name][net[name]["in_service"] & ~net[name].index.isin(read)]
        for kind in "pq" if len(table) else "":
            terminals = table[f"terminal_{side}" if side else "terminal"]
            value = terminals.map(by_terminal[kind]).dropna().astype(float)
            if len(value):
                place = {"element_type": name, "element": value.index, "side": side}
                numbers = {
                    # SV counts all power into the equipment.
                    "value": -value if name in SOURCES else value,
                    "std_dev": _RELATIVE_STD * value.abs() + _LEAST_STD,
                }
                meter = {"name": table["name"][value.index], "measurement_type": kind}
                parts.append(pd.DataFrame(meter | place | numbers))
    return parts
