"""What a method answers to one draw, and how that is scored."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from papers.arrays import Complex, Mask, Vector
from papers.contest.draws import Draw
from papers.estimators.residuals import normalized_limit

# A method that divides by sigma gets an exact row with this share of the least deviation.
NEARLY_EXACT = 1e-3
# A bad reading counts for detection if it is off by more than this many standard deviations.
VISIBLE = 3.0
# Least squares on honest readings counts as misleading in at most this share of the draws.
MISLEADING_BY_CHANCE = 1e-3
# The oracle's own fit, found by another route, differs from it by this much at most.
ROUND_OFF = 1e-4


@dataclass(frozen=True, eq=False)
class Answer:
    """The voltages at a bench's ``buses``, or else the ``failure`` that left none."""

    voltages: Complex | None = None
    bad: Mask | None = None
    """None from a method that does not say."""
    deviations: tuple[Vector, Vector] | None = None
    """Those that it states for the magnitudes and the angles, if it states any."""
    passed: bool = True
    """Whether the readings that it keeps pass its chi-square test."""
    failure: str = ""


def squared_error(draw: Draw, voltages: Complex) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.mean(np.abs(voltages - draw.voltages) ** 2))


def scored(draw: Draw, answer: Answer, oracle: float) -> dict[str, Any]:
    """A failure is scored as doing nothing: it has the flat start's error, and flags no reading."""
    flat, failure = squared_error(draw, draw.bench.flat_start), answer.failure
    error = flat if answer.voltages is None else squared_error(draw, answer.voltages)
    if not np.isfinite(error):
        error, failure = flat, "the state is not finite"
    flags = np.zeros(draw.bench.m, bool) if failure and answer.bad is not None else answer.bad
    visible = draw.bad & (np.abs(draw.y - draw.honest) > VISIBLE * draw.noise)
    return {
        "error": oracle if abs(error - oracle) < ROUND_OFF * oracle else error,
        "oracle": oracle,
        "flat_start": flat,
        "found": _share(flags, visible),
        "false_alarms": _share(flags, ~draw.bad & (draw.sigma < np.inf)),
        "alarm": np.nan if flags is None else float(flags.any() or not answer.passed),
        "misleading": _misleads(draw, answer),
        "failed": bool(failure),
        "failure": failure,
    }


def _share(flags: Mask | None, among: Mask) -> float:
    return np.nan if flags is None or not among.any() else float(flags[among].mean())


def _misleads(draw: Draw, answer: Answer) -> float:
    """Say whether the answer passes its own test, and is further off than it admits."""
    if answer.deviations is None or answer.voltages is None:
        return np.nan
    gaps = (
        np.abs(answer.voltages) - np.abs(draw.voltages),
        np.angle(answer.voltages / draw.voltages),
    )
    limit = normalized_limit(2 * len(draw.voltages), MISLEADING_BY_CHANCE)
    off = np.abs(gaps) > limit * np.array(answer.deviations) + 1e-9
    return float(answer.passed and off.any())
