"""Read a MATPOWER case. A .m file is read as data and never executed."""

import io
import re
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from papers.arrays import Matrix
from papers.errors import InputError, InputWarning
from papers.files import limits

# The columns that a case must have, and those used here (MATPOWER's manual, appendix B).
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_BS, _BASE_KV = 5, 9
_R, _X, _B, _RATIO, _SHIFT, _STATUS = 2, 3, 4, 8, 9, 10
_DCLINE_STATUS = 2

_COMMENT = re.compile(r"('[^'\n]*')|^\s*%\{\s*$.*?^\s*%\}\s*$|%[^\n]*|\.\.\.[^\n]*\n", re.M | re.S)
_ASSIGNMENT = re.compile(r"^\s*\w+\.(\w+)\s*=\s*(\[[^\]]*\]|\{[^}]*\}|[^;\n]*)[ \t]*(;?)", re.M)
_COMPUTED = re.compile(r"^\s*\w+\.(bus|gen|branch)\s*\(.*=.*", re.M)


def from_script(text: str) -> Any:
    code = _COMMENT.sub(lambda found: found[1] or " ", "\n".join(text.splitlines()))
    if computed := _COMPUTED.search(code):
        raise InputError(
            f"it computes its data ({computed[0].strip()[:60]}); run it in MATPOWER and save the "
            "result with savecase"
        )
    case: dict[str, Any] = {}
    for field, value, _ in _ASSIGNMENT.findall(code):
        if field == "bus_name":
            case[field] = [
                name.replace("''", "'") for name in re.findall(r"'((?:[^']|'')*)'", value)
            ]
        elif field in (*_WIDTHS, "baseMVA", "dcline"):
            case[field] = _matrix(field, value)
    return _network(case)


def from_mat(content: bytes) -> Any:
    _check_unpacked_size(content)
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    cases = [value for value in (variables, *variables.values()) if isinstance(value, dict)]
    return _network(next((case for case in cases if "branch" in case), {}))


def _check_unpacked_size(content: bytes) -> None:
    """Add up the sizes that the compressed variables of a version 5 to 7 file declare."""
    order: Any = "big" if content[126:128] == b"MI" else "little"
    place, total, compressed = 128, 0, 15
    while place + 8 <= len(content):
        kind, size = (int.from_bytes(content[at : at + 4], order) for at in (place, place + 4))
        if kind == compressed:
            tag = zlib.decompressobj().decompress(content[place + 8 : place + 4096], 8)
            total += int.from_bytes(tag[4:], order)
        place += 8 + size
    limits.check_unpacked(total)


def _matrix(field: str, text: str) -> Matrix:
    rows = [line.replace(",", " ").split() for line in re.split(r"[;\n]", text.strip("[] "))]
    rows = [row for row in rows if row]
    for number, row in enumerate(rows, 1):
        try:
            np.array(row, dtype=float)
        except ValueError as error:
            raise InputError(f"mpc.{field}, row {number}: {error}") from None
        if len(row) != len(rows[0]):
            raise InputError(f"mpc.{field}, row {number}: {len(row)} columns, not {len(rows[0])}")
    return np.array(rows, dtype=float)


def _network(case: dict[str, Any]) -> Any:
    from pandapower.converter.pypower import from_ppc

    for field in (*_WIDTHS, "baseMVA"):
        if field not in case or np.atleast_2d(case[field]).shape[1] < _WIDTHS.get(field, 1):
            raise InputError(f"it is no MATPOWER case: mpc.{field} is missing or lacks columns")
    links = np.atleast_2d(case.get("dcline", []))
    if links.size and links[:, _DCLINE_STATUS].any():
        raise InputError("mpc.dcline is not supported; give each link's ends as generators")
    bus, gen, branch = (np.array(case[field], dtype=float, ndmin=2) for field in _WIDTHS)
    base = float(np.squeeze(case["baseMVA"]))
    numbers = bus[:, 0].astype(int)
    if strangers := set(gen[:, 0]).union(branch[:, :2].flat) - set(numbers):
        raise InputError(f"bus {min(strangers):g} is used, but is not in mpc.bus")
    if (unrated := bus[:, _BASE_KV] == 0).any():
        bus[unrated, _BASE_KV] = 1
        _warn(f"{unrated.sum()} buses have no base voltage; currents there assume 1 kV")
    _suit_converter(bus, branch, base)
    # As in pandapower's own import, a bus's index is its number less one.
    for column in (bus[:, :1], gen[:, :1], branch[:, :2]):
        column -= 1
    names = np.array([str(name).strip() for name in case.get("bus_name", numbers)], dtype=object)
    return from_ppc({"baseMVA": base, "bus": bus, "gen": gen, "branch": branch, "bus_name": names})


def _suit_converter(bus: Matrix, branch: Matrix, base: float) -> None:
    """Rewrite, with equal admittances, the transformers that pandapower would convert wrongly."""
    branch[branch[:, _RATIO] == 0, _RATIO] = 1
    order = np.argsort(bus[:, 0])
    ends = order[np.searchsorted(bus[order, 0], branch[:, :2])]
    ratio = branch[:, _RATIO].copy()
    transformer = (ratio != 1) | (branch[:, _SHIFT] != 0)
    # It takes any charging for a magnetising current.
    charged = transformer & (branch[:, _B] != 0) & (branch[:, _STATUS] != 0)
    if charged.any():
        half = base * branch[charged, _B] / 2
        np.add.at(bus[:, _BS], ends[charged], np.c_[half / ratio[charged] ** 2, half])
        branch[charged, _B] = 0
        _warn(f"the charging of {charged.sum()} transformers is modelled as shunts at their buses")
    # It puts every tap on the high-voltage side, where MATPOWER's is on the from side.
    upward = transformer & (bus[ends[:, 0], _BASE_KV] < bus[ends[:, 1], _BASE_KV])
    branch[upward, :2] = branch[upward, 1::-1]
    branch[upward, _R : _X + 1] *= ratio[upward, None] ** 2
    branch[upward, _RATIO] = 1 / ratio[upward]
    branch[upward, _SHIFT] *= -1


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
