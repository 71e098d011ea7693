"""Find the case among the variables that a .m file leaves."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from papers.errors import InputError
from papers.files.matlab.bounds import Budget, ScriptError
from papers.files.matlab.functions import Function, constants
from papers.files.matlab.statements import Workspace, evaluate
from papers.files.matlab.values import Value, scalar
from papers.files.matpower.case import checked_case, the_case_among
from papers.files.matpower.columns import Branch, Bus, BusType, Cost, DcLine, Gen
from papers.files.matpower.network import network_of

# What a function of version 1 returns, in this order and under any names.
_VERSION_1 = ("baseMVA", "bus", "gen", "branch")


def _from_one(columns: type[IntEnum]) -> dict[str, Value]:
    return {column.name: scalar(column + 1) for column in columns}


def _switched_on(arguments: Sequence[Value], _: Budget) -> Sequence[Value]:
    if len(arguments) != 2 or not isinstance(arguments[1], str) or arguments[1] != "on":
        raise ScriptError("toggle_dcline is evaluated with 'on' only")
    return arguments[:1]


_INDICES = {
    "idx_bus": {kind.name: scalar(kind) for kind in BusType} | _from_one(Bus),
    "idx_gen": _from_one(Gen),
    "idx_brch": _from_one(Branch),
    "idx_cost": {"PW_LINEAR": scalar(1), "POLYNOMIAL": scalar(2)} | _from_one(Cost),
}
_FUNCTIONS: dict[str, Function] = {
    **{name: constants(*results.values()) for name, results in _INDICES.items()},
    "idx_dcline": constants(_from_one(DcLine)),
    "toggle_dcline": _switched_on,
}
_CONSTANTS = {name: value for results in _INDICES.values() for name, value in results.items()}


def from_script(text: str) -> Any:
    return network_of(checked_case(*fields_of(text)))


def fields_of(text: str) -> tuple[dict[str, Value], dict[str, list[int]]]:
    """Return the case's fields, and the lines of their rows as far as they are known."""
    left = evaluate(text, _FUNCTIONS, {"define_constants": _CONSTANTS})
    if left.outputs and len(left.outputs) >= len(_VERSION_1):
        names = dict(zip(_VERSION_1, left.outputs, strict=False))
        fields = {field: _returned(left, name) for field, name in names.items()}
        return fields, {field: left.lines.get(name, []) for field, name in names.items()}
    if left.outputs:
        name, fields = left.outputs[0], _returned(left, left.outputs[0])
        if not isinstance(fields, dict):
            raise InputError(f"it is no MATPOWER case: its function returns {name}, no struct")
    else:
        name, fields = the_case_among(left.variables)
    prefix = f"{name}." if name else ""
    return fields, {field: left.lines.get(prefix + field, []) for field in fields}


def _returned(left: Workspace, name: str) -> Value:
    if name not in left.variables:
        raise InputError(f"its function returns {name}, which never gets a value")
    return left.variables[name]
