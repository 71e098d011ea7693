"""Carry pandapower's characteristics through a file as plain numbers.

In files of version 2 they give a transformer's impedance at each tap position.
"""

from typing import Any

import numpy as np
import pandas as pd

from papers.errors import InputError

MODULE = "pandapower.control.util.characteristic"
CLASSES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
# It marks the dict that stands for one.
KEY = "characteristic_class"
_OPTIONS = ("kind", "fill_value", "bounds_error", "extrapolate")


def restore_characteristics(net: Any) -> None:
    """Replace each such dict in the tables of ``net`` by its object."""
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and "characteristic" in name:
            for column in table.select_dtypes(object):
                table[column] = [
                    _restored(cell, f"{name} {index}") if isinstance(cell, dict) else cell
                    for index, cell in table[column].items()
                ]


def _restored(saved: dict[str, Any], title: str) -> Any:
    from pandapower.control.util import characteristic

    if saved.get(KEY) not in CLASSES:
        return saved
    try:
        x, y = (
            10 ** np.array(saved[f"_{axis}"], float)
            if f"_{axis}" in saved
            else np.array(saved[axis], float)
            for axis in ("x_vals", "y_vals")
        )
        options = {}
        if saved[KEY] != "Characteristic":
            # Before version 2.12 the options stood beside the points.
            given = {**saved, **saved.get("kwargs", {})}
            options = {name: given[name] for name in _OPTIONS if name in given}
            if isinstance(options.get("fill_value"), list):
                options["fill_value"] = tuple(options["fill_value"])
            options["interpolator_kind"] = saved.get("interpolator_kind", "interp1d")
        # It enters itself in the network that it is given.
        restored = getattr(characteristic, saved[KEY])({}, x, y, **options)
        restored(x[0])
    except (KeyError, IndexError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"{title} cannot be interpolated: {error!r}") from None
    return restored
