"""What each tap changer of the profiles does at each of its steps.

pandapower's importer mixes up two changers of one transformer, and has no reactance that follows a
phase shift. The laws here are those that PowSyBl's CGMES import applies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.errors import InputError

_PHASE_KINDS = ("Tabular", "Linear", "Symmetrical", "Asymmetrical")
_KINDS = (*(f"PhaseTapChanger{kind}" for kind in _PHASE_KINDS), "RatioTapChanger")
_TABLES = ("PhaseTapChangerTable", "RatioTapChangerTable")
# What a point of a table has unless it says otherwise; r and x are changes in per cent.
_NEUTRAL = {"ratio": 1.0, "angle": 0.0, "r": 0.0, "x": 0.0}
_MOST_STEPS = 1000


@dataclass(frozen=True, eq=False)
class TapChanger:
    end: str
    """The ID of its winding."""
    position: float
    neutral: float
    steps: pd.DataFrame
    """By step, the columns of a table's points, and ``ohms`` where it sets the reactance."""
    percent: float
    """The step of a changer that only adds voltage in equal steps; NaN for any other."""


def take_tap_changers(cim: Any) -> list[TapChanger]:
    """Return them, phase changers first, and take them out of ``cim``."""
    solved = (
        cim["sv"]["SvTapStep"].drop_duplicates("TapChanger").set_index("TapChanger")["position"]
    )
    changers = []
    for kind in _KINDS:
        given = cim["ssh"][kind].drop_duplicates("rdfId").set_index("rdfId")["step"]
        for fields in cim["eq"][kind].to_dict("records"):
            label = fields["rdfId"]
            positions = [solved.get(label), given.get(label), fields.get("normalStep")]
            try:
                changers.append(_changer(kind, fields, pd.Series(positions).dropna(), cim["eq"]))
            except ValueError as error:
                raise InputError(f"{kind} {label}: {error}") from None
        for profile in ("eq", "ssh"):
            cim[profile][kind] = cim[profile][kind].iloc[:0]
    return changers


def _changer(kind: str, fields: dict[str, Any], positions: pd.Series, eq: Any) -> TapChanger:
    if positions.empty:
        raise ValueError("no profile gives its step")
    position, neutral = float(positions.iloc[0]), _number(fields, "neutralStep")
    percent = np.nan
    if table := next((name for name in _TABLES if pd.notna(fields.get(name))), None):
        points = eq[f"{table}Point"]
        steps = _tabulated(points[points[table] == fields[table]], position)
    else:
        low, high = _number(fields, "lowStep"), _number(fields, "highStep")
        if not 0 <= high - low <= _MOST_STEPS:
            raise ValueError(f"its steps run from {low:g} to {high:g}")
        every = np.union1d(np.arange(low, high + 1), position)
        steps = pd.DataFrame(_NEUTRAL | _by_law(kind, fields, every - neutral), every)
        if kind == "RatioTapChanger":
            percent = _number(fields, "stepVoltageIncrement")
    return TapChanger(fields["TransformerEnd"], position, neutral, steps, percent)


def _number(fields: dict[str, Any], name: str, default: float = np.nan) -> float:
    number = default if pd.isna(fields.get(name)) else float(fields[name])
    if not np.isfinite(number):
        raise ValueError(f"it lacks {name}")
    return number


def _tabulated(points: pd.DataFrame, position: float) -> pd.DataFrame:
    steps = points.reindex(columns=["step", *_NEUTRAL]).astype(float).fillna(_NEUTRAL)
    steps = steps.drop_duplicates("step").set_index("step").sort_index()
    if not steps.index.min() <= position <= steps.index.max():
        raise ValueError(f"its table has no point for its step {position:g}")
    return steps.reindex(steps.index.union([position])).interpolate("index")


def _by_law(kind: str, fields: dict[str, Any], count: Vector) -> dict[str, Any]:
    """``count`` is the number of steps from the neutral one."""
    if kind == "RatioTapChanger":
        return {"ratio": 1 + count * _number(fields, "stepVoltageIncrement") / 100}
    ratio: Any = 1.0
    if kind.endswith("Linear"):
        angle = np.radians(count * _number(fields, "stepPhaseShiftIncrement"))
        added = np.sin(angle / 2)
    elif kind.endswith("Symmetrical"):
        angle = 2 * np.arctan(count * _number(fields, "voltageStepIncrement") / 200)
        added = np.sin(angle / 2)
    elif kind.endswith("Asymmetrical"):
        added = count * _number(fields, "voltageStepIncrement") / 100
        turns = 1 + added * np.exp(1j * np.radians(_number(fields, "windingConnectionAngle")))
        ratio, angle = np.abs(turns), np.angle(turns)
    else:
        raise ValueError("it has no table")
    law = {"ratio": ratio, "angle": np.degrees(angle)}
    # The reactance grows with the square of the voltage that is added.
    least, most = _number(fields, "xMin", 0), _number(fields, "xMax", 0)
    if 0 < least <= most and (largest := added[angle.argmax()]):
        law["ohms"] = least + (most - least) * (added / largest) ** 2
    return law
