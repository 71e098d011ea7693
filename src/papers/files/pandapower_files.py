"""Read what pandapower's ``to_json`` and ``to_excel`` write, in this version and earlier ones."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from papers.errors import InputError, InputWarning
from papers.files import limits
from papers.files.characteristics import restore_characteristics
from papers.files.pandapower_json import PLAIN_TYPES, Decoder
from papers.files.text import decode

# The columns of a workbook that pandapower would hand to its JSON loader.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def from_json(content: bytes) -> Any:
    from pandapower import from_json_dict, pandapowerNet

    decoder = Decoder()
    net = decoder.decode(decode(content))
    decoder.warn()
    # The first releases of version 2 saved the tables without a network around them.
    if isinstance(net, dict) and "bus" in net and not isinstance(net, pandapowerNet):
        net = from_json_dict(net)
    return _up_to_date(checked(net))


def from_excel(content: bytes) -> Any:
    from pandapower.io_utils import from_dict_of_dfs

    tables = pd.read_excel(limits.workbook(content), None, index_col=0, engine="openpyxl")
    if "bus" not in tables:
        raise InputError("it has no sheet 'bus', so it holds no pandapower network")
    # Version 2 keeps places in sheets of their own, on which the loader now fails.
    for name in tables.keys() & {"bus_geodata", "line_geodata"}:
        if len(tables.pop(name)):
            warnings.warn(f"the sheet {name} is not read", InputWarning, stacklevel=2)
    if "dtypes" in tables:
        tables["dtypes"] = tables["dtypes"][tables["dtypes"]["dtype"].map(_is_plain_type)]
    decoder, decoded = Decoder(), {}
    for name, table in tables.items():
        for column in table.columns.intersection(_JSON_COLUMNS):
            cells = (decoder.decode(c) if isinstance(c, str) else None for c in table[column])
            decoded[name, column] = np.fromiter(cells, object, len(table))
            table[column] = "null"
    decoder.warn()
    net = from_dict_of_dfs(tables)
    for (name, column), values in decoded.items():
        if isinstance(net.get(name), pd.DataFrame):
            net[name][column] = values
    return _up_to_date(checked(net))


def _is_plain_type(name: Any) -> bool:
    return bool(PLAIN_TYPES.fullmatch(str(name)))


def checked(net: Any) -> Any:
    from pandapower import pandapowerNet

    if not isinstance(net, pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame):
        raise InputError("it holds no pandapower network")
    return net


def _up_to_date(net: Any) -> Any:
    import pandapower

    restore_characteristics(net)
    if "object" in net.get("controller", ()):
        net["controller"] = net.controller[net.controller["object"].notna()]
    # Version 2 says which tap changers only shift the phase. The conversion guesses that instead.
    shifters = {
        tap: net.trafo[f"{tap}_phase_shifter"].isin([True])
        for tap in ("tap", "tap2")
        if f"{tap}_phase_shifter" in net.trafo and f"{tap}_changer_type" not in net.trafo
    }
    pandapower.convert_format(net)
    for tap, ideal in shifters.items():
        guessed = net.trafo.get(f"{tap}_changer_type", pd.Series(None, net.trafo.index, object))
        others = guessed.where(guessed != "Ideal", None)
        net.trafo[f"{tap}_changer_type"] = np.where(ideal & guessed.notna(), "Ideal", others)
    return net
