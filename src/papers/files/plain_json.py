"""Reduce pandapower's JSON to plain data, before pandapower's loader sees it.

That loader imports whatever module a ``_module`` key names, at any depth, also inside the text of
a table; passes a table's other keys to ``pandas.read_json``; and reads a table from another file
if its text is a path.
"""

import json
import re
import warnings
from typing import Any

from papers.errors import InputError, InputWarning
from papers.files import characteristics

_TABLES = {"pandas.core.frame", "pandas.core.series", "pandas"}
_TABLE_KEYS = {"orient", "dtype", "typ", "index_name", "index_names", "column_name", "column_names"}
_TABLE_KEYS |= {"is_multiindex", "is_multicolumn"}
_VALUES = re.compile(
    r"numpy\.(array|bool_?|u?int(c|\d*)|u?longlong|float\d*)"
    r"|builtins\.(tuple|set|frozenset|complex)|pandas\.(Int64|Range)?Index"
)
# An estimate needs none of their objects: it takes taps and switches as the tables give them.
_LEFT_OUT = re.compile(
    r"pandapower\.(control|timeseries|protection)(\.\w+)+|(shapely|geopandas|networkx)(\.\w+)*"
)


def plain_json(text: str) -> str:
    """Return ``text`` with only tables and numbers left in it, or refuse it."""
    left_out: set[str] = set()
    plain = json.dumps(_plain(_parsed(text), left_out))
    if left_out:
        warnings.warn(
            f"the network's {', '.join(sorted(left_out))} objects are not loaded; taps and "
            "switches are taken as its tables give them",
            InputWarning,
            stacklevel=2,
        )
    return plain


def _parsed(text: Any) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError) as error:
        raise InputError(f"it holds invalid JSON: {error}") from None


def _plain(node: Any, left_out: set[str]) -> Any:
    if isinstance(node, list):
        return [_plain(item, left_out) if isinstance(item, list | dict) else item for item in node]
    if not isinstance(node, dict):
        return node
    if "_module" not in node:
        return {key: _plain(value, left_out) for key, value in node.items()}
    module, kind, content = str(node["_module"]), str(node.get("_class")), node.get("_object")
    tag = {"_module": module, "_class": kind}
    if (module, kind) == ("pandapower.auxiliary", "pandapowerNet"):
        tables = _parsed(content) if isinstance(content, str) else content
        if not isinstance(tables, dict) or "_module" in tables:
            raise InputError("it holds no pandapower network")
        return tag | {"_object": _plain(tables, left_out)}
    if module in _TABLES and kind in ("DataFrame", "Series"):
        options = {key: _plain(node[key], left_out) for key in _TABLE_KEYS & set(node)}
        return tag | options | {"_object": json.dumps(_plain(_parsed(content), left_out))}
    if _VALUES.fullmatch(f"{module}.{kind}"):
        return tag | {"_object": _plain(content, left_out)}
    if module == characteristics.MODULE and kind in characteristics.CLASSES:
        fields = _plain(_parsed(content) if isinstance(content, str) else content, left_out)
        if not isinstance(fields, dict) or "_module" in fields:
            raise InputError(f"it holds a {kind} without points")
        return fields | {characteristics.KEY: kind}
    if _LEFT_OUT.fullmatch(module):
        left_out.add(kind)
        return None
    raise InputError(
        f"it asks to load {module}.{kind}, which could run code; save the network without it"
    )
