"""Check the fields of a MATPOWER case, whichever kind of file they come from."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex, Indices, Mask, Matrix, Vector
from papers.errors import InputError, InputWarning, listed
from papers.files.matpower.columns import Branch, Bus, BusType, DcLine, Gen

_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}
# What pandapower's to_mpc saves beside the branches: conductance, and how the two ends differ.
_BESIDE_BRANCHES = tuple(f"branch_{name}" for name in ("g", "r_asym", "x_asym", "g_asym", "b_asym"))
_NAMES = ("bus_name", "gen_name", "branch_name")
_READ = {*_WIDTHS, *_BESIDE_BRANCHES, *_NAMES, "baseMVA", "version", "internal"}
# Costs, the constraints of an optimal power flow, and results.
_NO_PART_OF_THE_NETWORK = {
    *("gencost", "dclinecost", "areas", "gentype", "genfuel", "reserves", "if", "softlims"),
    *("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu"),
    *("order", "success", "et", "iterations", "f", "x", "mu", "var", "lin", "nle", "nli", "raw"),
    *("qdc", "nlc", "cost", "om"),
}
# Without these, the branches that they stand for would be missing.
_UNMODELLED_BRANCHES = ("tcsc", "switch", "buslink")
_LARGEST_BUS_NUMBER = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Case:
    base_mva: float
    bus: Matrix
    gen: Matrix
    branch: Matrix
    dcline: Matrix
    series: Complex
    """Shape (branches, 2): the series impedance, as seen from each end."""
    leak: Complex
    """Shape (branches, 2): twice the admittance to ground at each end, behind the tap."""
    names: dict[str, np.ndarray]

    def rows_of(self, numbers: Matrix) -> Indices:
        """Return the rows of ``bus`` with these numbers, or -1."""
        index = pd.Index(self.bus[:, Bus.BUS_I])
        return index.get_indexer(numbers.ravel()).reshape(numbers.shape)


def the_case_among(variables: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the struct that holds the case, or else the bare matrices of version 1."""
    structs = [name for name, v in variables.items() if isinstance(v, dict) and "branch" in v]
    if len(structs) > 1 and "mpc" not in structs:
        raise InputError(f"it holds the cases {listed(structs)}; keep one, or call it mpc")
    if not structs:
        return "", {name: value for name, value in variables.items() if name in _READ}
    name = "mpc" if "mpc" in structs else structs[0]
    if others := [other for other in structs if other != name]:
        warnings.warn(f"the case is mpc; {listed(others)} is not read", InputWarning, 2)
    return name, variables[name]


def checked_case(fields: Mapping[str, Any], lines: Mapping[str, list[int]]) -> Case:
    """Return the case; ``lines`` tell where the rows of each matrix stand in the file."""
    _report_unread(fields)
    base = _matrix(fields, "baseMVA", 1)
    if base.size != 1 or not 0 < base[0, 0] < np.inf:
        raise InputError("mpc.baseMVA must be one number above 0")
    given = {"dcline": [], **fields}
    bus, gen, branch, dcline = (_matrix(given, *pair) for pair in _WIDTHS.items())
    if not len(bus):
        raise InputError("mpc.bus has no rows")
    g, r_more, x_more, g_more, b_more = (_beside(fields, n, len(branch)) for n in _BESIDE_BRANCHES)
    with np.errstate(invalid="ignore"):
        z = branch[:, Branch.BR_R] + 1j * branch[:, Branch.BR_X]
        leak = g + 1j * branch[:, Branch.BR_B]
    series, leaks = np.c_[z, z + r_more + 1j * x_more], np.c_[leak, leak + g_more + 1j * b_more]
    counts = dict(zip(_NAMES, map(len, (bus, gen, branch)), strict=True))
    names = {n: _names(n, fields[n], count) for n, count in counts.items() if _holds(fields, n)}
    case = Case(float(base[0, 0]), bus, gen, branch, dcline, series, leaks, names)
    _Rows(case, lines).check()
    return case


def _holds(fields: Mapping[str, Any], name: str) -> bool:
    return name in fields and getattr(fields[name], "size", 1) > 0


def _report_unread(fields: Mapping[str, Any]) -> None:
    known = _READ | _NO_PART_OF_THE_NETWORK
    unread = [name for name in fields if name not in known and _holds(fields, name)]
    if branches := [name for name in unread if name in _UNMODELLED_BRANCHES]:
        raise InputError(f"mpc.{branches[0]} cannot be modelled; give its rows in mpc.branch")
    if unread:
        warnings.warn(
            f"these fields are not read: {listed(f'mpc.{name}' for name in unread)}; any equipment "
            "in them is missing from the network",
            InputWarning,
            stacklevel=2,
        )


def _matrix(fields: Mapping[str, Any], name: str, width: int) -> Matrix:
    if name not in fields:
        raise InputError(f"it is no MATPOWER case: mpc.{name} is missing")
    matrix = np.array(fields[name], ndmin=2)
    if matrix.dtype.kind not in "biufc" or matrix.ndim > 2 or np.any(matrix.imag):
        raise InputError(f"mpc.{name} must hold real numbers")
    if matrix.size and matrix.shape[1] < width:
        raise InputError(f"mpc.{name} has {matrix.shape[1]} columns, but it needs {width}")
    return matrix.real.astype(float) if matrix.size else np.zeros((0, width))


def _beside(fields: Mapping[str, Any], name: str, count: int) -> Vector:
    if not _holds(fields, name):
        return np.zeros(count)
    column, internal = _matrix(fields, name, 1).ravel(), fields.get("internal")
    if len(column) != count and isinstance(internal, dict):
        # to_mpc leaves open branches out of mpc.branch, but not always out of these.
        kept = np.ravel(internal.get("branch_is", [])).astype(bool)
        column = column[kept] if len(kept) == len(column) else column
    if len(column) != count or not np.isfinite(column).all():
        raise InputError(f"mpc.{name} must hold one number for each of the {count} branches")
    return column


def _names(field: str, value: Any, count: int) -> np.ndarray:
    cells = np.array(value, object, ndmin=1)
    # PowerModels and MOST put further columns beside the name.
    cells = cells[:, 0] if cells.ndim == 2 and len(cells) == count else cells.ravel()
    if len(cells) != count:
        raise InputError(f"mpc.{field} has {len(cells)} names for {count} rows")
    return np.array([_name(cell) for cell in cells], object)


def _name(cell: Any) -> str | None:
    if isinstance(cell, str | dict):
        return str(cell).strip() or None
    numbers = np.ravel(cell)
    return f"{numbers[0]:.15g}" if numbers.size == 1 and numbers.dtype.kind in "iuf" else None


@dataclass(frozen=True)
class _Rows:
    """Checks that name the row, and its line."""

    case: Case
    lines: Mapping[str, list[int]]

    def check(self) -> None:
        bus, branch = self.case.bus, self.case.branch
        self._finite("bus", Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.BASE_KV)
        self._finite("gen", Gen.PG, Gen.VG, Gen.GEN_STATUS)
        self._finite("branch", Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT)
        self._finite("dcline", DcLine.BR_STATUS, DcLine.PF, DcLine.VF, DcLine.VT)
        self._finite("dcline", DcLine.LOSS0, DcLine.LOSS1)
        numbers = bus[:, Bus.BUS_I]
        whole = (numbers >= 1) & (numbers <= _LARGEST_BUS_NUMBER) & (numbers == np.round(numbers))
        self._require("bus", Bus.BUS_I, whole, f"a whole number from 1 to {_LARGEST_BUS_NUMBER}")
        twice = pd.Index(numbers).duplicated()
        self._refuse("bus", twice, lambda row: f"bus {numbers[row]:.0f} is listed twice")
        self._require("bus", Bus.BUS_TYPE, np.isin(bus[:, Bus.BUS_TYPE], list(BusType)), "1 to 4")
        self._require("bus", Bus.BASE_KV, bus[:, Bus.BASE_KV] >= 0, "0 or more")
        self._require("branch", Branch.TAP, branch[:, Branch.TAP] >= 0, "0 or more")
        status = branch[:, Branch.BR_STATUS]
        self._require("branch", Branch.BR_STATUS, np.isin(status, (0, 1)), "0 or 1")
        for name, width in (("gen", 1), ("branch", 2), ("dcline", 2)):
            self._known_buses(name, getattr(self.case, name)[:, :width])
        live = bus[self.case.rows_of(branch[:, :2]), Bus.BUS_TYPE] != BusType.NONE
        shorted = (self.case.series == 0).any(axis=1) & (status == 1) & live.all(axis=1)
        self._refuse("branch", shorted, lambda _: "it is in service, but has no impedance")

    def _known_buses(self, name: str, numbers: Matrix) -> None:
        strangers = self.case.rows_of(numbers) < 0
        self._refuse(
            name,
            strangers.sum(axis=1) > 0,
            lambda row: (
                f"bus {numbers[row][strangers[row]][0]:.15g} is used, but is not in mpc.bus"
            ),
        )

    def _finite(self, name: str, *columns: IntEnum) -> None:
        for column in columns:
            self._require(name, column, np.isfinite(getattr(self.case, name)[:, column]), "finite")

    def _require(self, name: str, column: IntEnum, holds: Mask, rule: str) -> None:
        values = getattr(self.case, name)[:, column]
        self._refuse(name, ~holds, lambda row: f"{column.name} is {values[row]:.15g}, not {rule}")

    def _refuse(self, name: str, wrong: Mask, cause: Callable[[int], str]) -> None:
        if np.any(wrong):
            row, lines = int(np.argmax(wrong)), self.lines.get(name, [])
            line = f"line {lines[row]}: " if row < len(lines) else ""
            raise InputError(f"{line}mpc.{name}, row {row + 1}: {cause(row)}")
