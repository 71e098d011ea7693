"""Read a network from a file that may come from anyone."""

import inspect
import logging
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from papers.errors import InputError, unknown
from papers.files import limits, matpower
from papers.files.plain_json import plain_json
from papers.files.text import decode

_PICKLES = (".p", ".pkl", ".pickle")
# The columns of a workbook that pandapower hands to its JSON loader.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def read_network(source: str | PathLike[str]) -> Any:
    """Return the pandapower network that ``source`` names.

    Nothing in a file is executed.

    Parameters
    ----------
    source : str or path
        A case that ships with pandapower, such as ``"case14"``; a pandapower ``.json`` or ``.xlsx``
        file; or a MATPOWER ``.m`` or ``.mat`` file.

    Returns
    -------
    pandapowerNet
        A new network.

    Raises
    ------
    InputError
        If the source cannot be read; the message says why.

    Examples
    --------
    >>> import papers
    >>> len(papers.read_network("case14").bus)
    14
    """
    path = Path(source)
    suffix = path.suffix.lower()
    if not suffix and str(source) == path.name:
        return _shipped_case(path.name)
    if suffix not in _READERS:
        cause = "a pickle could run code" if suffix in _PICKLES else "this file type is unknown"
        raise InputError(f"{path}: {cause}; give a {', '.join(_READERS)} file, or a case name")
    converter = logging.getLogger("pandapower")
    level = converter.level
    converter.setLevel(logging.ERROR)  # Its remarks are about its own conventions.
    try:
        with warnings.catch_warnings():
            for category in (FutureWarning, DeprecationWarning, RuntimeWarning):
                warnings.simplefilter("ignore", category)
            return _READERS[suffix](limits.read_bytes(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # The loaders raise whatever a damaged file makes them trip over.
        raise InputError(f"{path}: not a readable network ({error!r})") from None
    finally:
        converter.setLevel(level)


def _shipped_case(name: str) -> Any:
    from pandapower import networks

    cases = {
        case: maker
        for case, maker in vars(networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(maker).parameters.values()
        )
    }
    if name not in cases:
        raise InputError(unknown("pandapower case", name, sorted(cases)))
    return _checked(cases[name]())


def _from_json(content: bytes) -> Any:
    import pandapower

    net = _checked(pandapower.from_json_string(plain_json(decode(content))))
    return pandapower.convert_format(net)


def _from_excel(content: bytes) -> Any:
    import pandapower
    from pandapower.io_utils import from_dict_of_dfs

    tables = pd.read_excel(limits.workbook(content), None, index_col=0, engine="openpyxl")
    if "bus" not in tables:
        raise InputError("it has no sheet 'bus', so it holds no pandapower network")
    for table in tables.values():
        for column in table.columns.intersection(_JSON_COLUMNS):
            table[column] = [
                plain_json(cell) if isinstance(cell, str) else "null" for cell in table[column]
            ]
    return pandapower.convert_format(_checked(from_dict_of_dfs(tables)))


def _checked(net: Any) -> Any:
    from pandapower import pandapowerNet

    if not isinstance(net, pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame):
        raise InputError("it holds no pandapower network")
    return net


_READERS: dict[str, Callable[[bytes], Any]] = {
    ".json": _from_json,
    ".xlsx": _from_excel,
    ".m": lambda content: matpower.from_script(decode(content)),
    ".mat": matpower.from_mat,
}
