"""Read a network from a file that may come from anyone."""

import inspect
import threading
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from papers.errors import InputError, unknown
from papers.files import limits, matpower
from papers.files.cgmes import from_cgmes
from papers.files.pandapower_files import checked, from_excel, from_json
from papers.files.text import decode
from papers.quiet import ignoring, keeping_filters, unlogged

# pandas would hide one thread's warnings from another, and threads gain nothing here.
_one_at_a_time = threading.RLock()
_NOT_READ = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), "a pickle could run code"),
    **dict.fromkeys((".xml", ".rdf"), "one CGMES profile is not a whole network"),
}


@keeping_filters
def read_network(source: str | PathLike[str]) -> Any:
    """Return the pandapower network that ``source`` names.

    Nothing in a file is executed.

    Parameters
    ----------
    source : str or path
        A case that ships with pandapower, such as ``"case14"``; a pandapower ``.json`` or ``.xlsx``
        file; a MATPOWER ``.m`` or ``.mat`` file; or a ``.zip`` or folder of CGMES profiles.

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
    suffix = ".zip" if path.is_dir() else path.suffix.lower()
    if not path.suffix and str(source) == path.name:
        cases = _shipped_cases()
        if path.name in cases:
            with _one_at_a_time:
                return checked(cases[path.name]())
        if not path.is_dir():
            raise InputError(unknown("pandapower case", path.name, sorted(cases)))
    if suffix not in _READERS:
        choices = f"give a {', '.join(_READERS)} file, a folder of CGMES profiles, or a case name"
        raise InputError(f"{path}: {_NOT_READ.get(suffix, 'this file type is unknown')}; {choices}")
    # The converters' remarks are about their own conventions, and come through loggers of any name.
    remarks = ignoring(FutureWarning, DeprecationWarning, RuntimeWarning)
    try:
        with _one_at_a_time, unlogged(), remarks, ignoring(module="pandapower"):
            return _READERS[suffix](path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # The loaders raise whatever a damaged file makes them trip over.
        raise InputError(f"{path}: not a readable network ({error!r})") from None


def _shipped_cases() -> dict[str, Callable[[], Any]]:
    from pandapower import networks

    return {
        case: maker
        for case, maker in vars(networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(maker).parameters.values()
        )
    }


def _of_content(reader: Callable[[bytes], Any]) -> Callable[[Path], Any]:
    return lambda path: reader(limits.read_bytes(path))


_READERS: dict[str, Callable[[Path], Any]] = {
    ".json": _of_content(from_json),
    ".xlsx": _of_content(from_excel),
    ".m": _of_content(lambda content: matpower.from_script(decode(content))),
    ".mat": _of_content(matpower.from_mat),
    ".zip": from_cgmes,
}
