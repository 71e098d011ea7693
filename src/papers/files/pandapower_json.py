"""Build tables and numbers from pandapower's JSON, and nothing else.

pandapower's own loader imports whatever module a ``_module`` key names, at any depth. No check
beforehand can make that safe, since the loader parses the tables again, with a parser that reads
some keys differently. So it never sees the text.
"""

import json
import re
import warnings
from ast import literal_eval
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from papers.errors import InputError, InputWarning
from papers.files import characteristics

_TABLES = re.compile(r"pandas(\.core\.(frame|series))?\.(DataFrame|Series)")
_NUMBERS = re.compile(r"numpy\.(u?int(c|\d*)|u?longlong|float\d*)")
_VALUES: dict[str, Any] = {
    **{f"builtins.{kind.__name__}": kind for kind in (tuple, set, frozenset, complex)},
    **dict.fromkeys(("pandas.Index", "pandas.Int64Index", "pandas.RangeIndex"), pd.Index),
    **dict.fromkeys(("numpy.bool", "numpy.bool_"), lambda word: word in ("true", True)),
    "numpy.array": np.array,
}
# An estimate needs none of their objects: it takes taps and switches as the tables give them.
_LEFT_OUT = re.compile(
    r"pandapower\.(control|timeseries|protection)(\.\w+)+|(shapely|geopandas|networkx)(\.\w+)*"
)
# pandas would open a file for the zone of some others, or take gigabytes for each cell.
PLAIN_TYPES = re.compile(r"(?i:u?int|float)(8|16|32|64)|bool(ean)?|string|category|object")


class Decoder:
    """Decodes any number of texts, and then warns once of the objects that it has left out."""

    def __init__(self) -> None:
        self._left_out: set[str] = set()

    def decode(self, text: str) -> Any:
        return self._built(_parsed(text))

    def warn(self) -> None:
        if self._left_out:
            warnings.warn(
                f"the network's {', '.join(sorted(self._left_out))} objects are not loaded; taps "
                "and switches are taken as its tables give them",
                InputWarning,
                stacklevel=2,
            )

    def _built(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self._built(item) if isinstance(item, list | dict) else item for item in node]
        if not isinstance(node, dict):
            return node
        if "_module" not in node:
            return {key: self._built(value) for key, value in node.items()}
        return self._object(str(node["_module"]), str(node.get("_class")), node)

    def _object(self, module: str, kind: str, node: dict[str, Any]) -> Any:
        name, content = f"{module}.{kind}", node.get("_object")
        if name == "pandapower.auxiliary.pandapowerNet":
            return _network(self._fields(content, "no pandapower network"))
        if _TABLES.fullmatch(name):
            about = self._built({key: node[key] for key in node if not key.startswith("_")})
            cells = self._fields(content, f"a {kind} without cells")
            return _series(cells, about) if kind == "Series" else _table(cells, about)
        if name in _VALUES or _NUMBERS.fullmatch(name):
            return (_VALUES.get(name) or getattr(np, kind))(self._built(content))
        if module == characteristics.MODULE and kind in characteristics.CLASSES:
            return self._fields(content, f"a {kind} without points") | {characteristics.KEY: kind}
        if _LEFT_OUT.fullmatch(module):
            self._left_out.add(kind)
            return None
        raise InputError(
            f"it asks to load {name}, which could run code; save the network without it"
        )

    def _fields(self, content: Any, otherwise: str) -> dict[str, Any]:
        fields = self.decode(content) if isinstance(content, str) else self._built(content)
        if not isinstance(fields, dict):
            raise InputError(f"it holds {otherwise}")
        return fields


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"it holds invalid JSON: {error}") from None


def _network(parts: dict[str, Any]) -> Any:
    from pandapower import create_empty_network

    net = create_empty_network()
    net.update(parts)
    return net


def _table(cells: dict[str, Any], about: dict[str, Any]) -> pd.DataFrame:
    if about.get("orient") == "split":
        table = pd.DataFrame(cells["data"], cells["index"], cells["columns"], object)
    else:
        table = pd.DataFrame(cells, dtype=object)
    types = about.get("dtype") or {}
    columns = {k: _typed(own, types.get(name)) for k, (name, own) in enumerate(table.items())}
    typed = pd.DataFrame(columns, table.index, copy=False)
    typed.index = _labels(table.index, about, "index")
    typed.columns = _labels(table.columns, about, "column")
    return typed


def _series(cells: dict[str, Any], about: dict[str, Any]) -> pd.Series:
    if about.get("orient") == "split":
        series = pd.Series(cells["data"], cells["index"], object, cells.get("name"))
    else:
        series = pd.Series(cells, dtype=object)
    return _typed(series, about.get("dtype")).set_axis(_labels(series.index, about, "index"))


def _typed(cells: pd.Series, kind: Any) -> pd.Series:
    """Give a column the type that it was saved from, if its cells allow that."""
    with suppress(TypeError, ValueError):
        if str(kind).startswith("datetime64"):
            return pd.to_datetime(pd.to_numeric(cells), unit="ms", utc="," in kind)
        if str(kind).startswith("timedelta64"):
            return pd.to_timedelta(pd.to_numeric(cells), unit="ms")
        if PLAIN_TYPES.fullmatch(str(kind)):
            return cells.astype(kind)
    return cells.where(cells.notna(), np.nan).infer_objects() if len(cells) else cells


def _labels(labels: pd.Index, about: dict[str, Any], axis: str) -> pd.Index:
    """As the keys of a JSON object, tuples and numbers have become text."""
    if about.get(f"is_multi{axis}") and len(labels):
        with suppress(ValueError, SyntaxError):
            tuples = [literal_eval(label) for label in labels]
            return pd.MultiIndex.from_tuples(tuples, names=about.get(f"{axis}_names"))
    if about.get("orient") != "split" or (axis == "index" and not len(labels)):
        with suppress(TypeError, ValueError):
            labels = labels.astype(np.int64)
    return labels.rename(about.get(f"{axis}_name"))
