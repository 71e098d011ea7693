"""The options in ``net.user_pf_options`` that change the model of a network."""

from numbers import Real
from typing import Any

import numpy as np

from papers.errors import InputError, listed

# With pandapower's defaults.
MODEL_OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "consider_line_temperature": False,
    "calculate_voltage_angles": True,
    "switch_rx_ratio": 2,
    "neglect_open_switch_branches": False,
}
_CHOICES = {"trafo_model": ("t", "pi"), "trafo3w_losses": ("hv", "mv", "lv", "star")}


def model_options(net: Any) -> dict[str, Any]:
    given = net.get("user_pf_options") or {}
    options = {name: given.get(name, default) for name, default in MODEL_OPTIONS.items()}
    for name, choices in _CHOICES.items():
        if str(options[name]).lower() not in choices:
            raise InputError(
                f"user_pf_options: {name} is {options[name]!r}, not one of {listed(choices)}"
            )
    if not (isinstance(ratio := options["switch_rx_ratio"], Real) and 0 <= float(ratio) < np.inf):
        raise InputError(f"user_pf_options: switch_rx_ratio is {ratio!r}, not a number from 0 up")
    return options


def option_warnings(net: Any) -> list[str]:
    """Warn where the model may not be what the user takes it for."""
    given, notes = net.get("user_pf_options") or {}, []
    if not given.get("calculate_voltage_angles", True) and (len(net.trafo) or len(net.trafo3w)):
        notes.append(
            "calculate_voltage_angles is False in user_pf_options, so the transformers' "
            "shift_degree is left out, as in the power flow"
        )
    if given.get("tdpf"):
        notes.append(
            "tdpf in user_pf_options is not followed: the lines do not heat up with their current. "
            "Give their temperature_degree_celsius, and set consider_line_temperature"
        )
    return notes + _tap_warnings(net)


def _tap_warnings(net: Any) -> list[str]:
    """Warn of the columns that pandapower passes over in silence."""
    notes = []
    for name in ("trafo", "trafo3w"):
        table = net[name]
        if "tap_dependent_impedance" in table and "tap_dependency_table" in table:
            ignored = table.index[table["tap_dependent_impedance"].isin([True])]
            note = (
                f"tap_dependent_impedance of {name} {listed(ignored)} has no effect, as in "
                "pandapower, because the table also has the column tap_dependency_table"
            )
            notes += [note] * bool(len(ignored))
    if len(table := net.trafo3w):
        at_star = table[table["tap_at_star_point"].isin([True]) & table["tap_step_degree"].isna()]
        ignored = at_star.index[(at_star["tap_pos"] - at_star["tap_neutral"]).fillna(0) != 0]
        note = (
            f"the tap at the star point of trafo3w {listed(ignored)} has no effect, as in "
            "pandapower, because tap_step_degree is empty; set it to 0"
        )
        notes += [note] * bool(len(ignored))
    return notes
