"""Fill ``net.measurement`` from the state variables (SV) profile."""

import warnings
from typing import Any

import pandas as pd

from papers.errors import InputWarning

# SV counts all power into the equipment; readings count a source's output.
_SIGNS = {"load": 1, "motor": 1, "ward": 1, "xward": 1, "gen": -1, "sgen": -1, "ext_grid": -1}
# SV states no accuracy. This is the importer's choice for a line: a share, plus so many MW.
_RELATIVE_STD, _LEAST_STD = 0.03, 1.0


def add_readings(net: Any, cim: Any) -> None:
    from pandapower.converter.cim.cim2pp.convert_measurements import CreateMeasurements

    if len(cim["sv"]["SvVoltage"]):
        CreateMeasurements(net, cim).create_measurements_from_sv()
        parts = [net.measurement, *_injections(net, cim["sv"]["SvPowerFlow"])]
        net["measurement"] = pd.concat(parts, ignore_index=True)
    if analogs := cim.get("op", cim["eq"])["AnalogValue"]["value"].count():
        message = f"its {analogs:,} analog values are not read; give them as a table of readings"
        warnings.warn(message, InputWarning, stacklevel=2)


def _injections(net: Any, flows: pd.DataFrame) -> list[pd.DataFrame]:
    """The importer leaves these out, though many SV profiles have no other powers."""
    parts, by_terminal = [], flows.drop_duplicates("Terminal").set_index("Terminal")
    for name, sign in _SIGNS.items():
        table = net[name][net[name]["in_service"]]
        for kind in "pq" if len(table) else "":
            value = sign * table["terminal"].map(by_terminal[kind]).dropna().astype(float)
            place = {"measurement_type": kind, "element_type": name, "element": value.index}
            deviation = _RELATIVE_STD * value.abs() + _LEAST_STD
            columns = {"name": table["name"][value.index], "value": value, "std_dev": deviation}
            parts += [pd.DataFrame(place | columns)] * bool(len(value))
    return parts
