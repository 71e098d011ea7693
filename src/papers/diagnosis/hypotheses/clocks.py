"""A clock that is off, and so turns all the angles that it stamps by the same amount."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Matrix, Vector, counts_in
from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import (
    TIE_BREAK,
    Cause,
    Premises,
    Proposal,
    price_of,
    price_of_size,
)
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.solution import Solution
from papers.grid import Kind
from papers.grid.network import wrapped

# In radians: about half a millisecond.
TYPICAL = 0.15
MOST_CLOCKS, MOST_STARTS = 12, 20
LEAST_SCORE = 12.0
# In deviations. An error of this size is more often a named clock's than a meter's.
BEYOND_A_METER = 100
# The information on a turn that the readings kept do not check, beside that of its meters.
LEAST_INFORMATION = 1e-10

# A clock's name, or the row of its bus if it has none.
Clock = tuple[Hashable, int]


@dataclass(frozen=True, eq=False)
class Offset(Cause):
    clock: Clock
    angle: float

    def applied(self, premises: Premises) -> Premises:
        readings = premises.readings
        y = readings.y - self.angle * _stamped_by(readings, self.clock)
        return replace(premises, readings=replace(readings, y=y))


def propose(evidence: Evidence) -> Iterator[Proposal]:
    readings, found = evidence.premises.readings, evidence.found
    rows = np.flatnonzero(_angles(readings) & (found.problem.sigma[: len(readings.y)] < np.inf))
    if not (len(rows) and evidence.asks_for("clock")):
        return
    first, clock = _clocks(readings, rows)
    if len(first) < 2:  # The state turns with the only clock.
        return
    if evidence.focus is None:
        chosen = [_clock_of(readings, rows[first[k]]) for k in _suspects(evidence, rows, clock)]
    else:
        chosen = [evidence.causes[evidence.focus].clock]  # type: ignore[attr-defined]
    for each in chosen:
        yield _proposal(evidence, each, rows[_stamped_by(readings, each)[rows]], rows, len(first))


def any_suspect(readings: Readings, found: Solution, pulls: Matrix, prices: Vector) -> Mask:
    """Mark the snapshots on common meters in which a clock is worth a look."""
    rows = np.flatnonzero(_angles(readings))
    first, clock = _clocks(readings, rows)
    if len(first) < 2:
        return np.zeros(len(prices), bool)
    used, bad = found.problem.sigma[:, rows] < np.inf, found.fit.bad[:, rows]
    scores = _scores(clock, pulls[..., rows], used, bad, prices[:, None])
    return np.asarray((scores > LEAST_SCORE).any(axis=1))


def _clocks(readings: Readings, rows: Indices) -> tuple[Indices, Indices]:
    """Return the first of the ``rows`` that each clock stamps, and the clock of each."""
    codes, names = pd.factorize(readings.clock[rows])
    return np.unique(np.where(codes < 0, len(names) + readings.vertex[rows], codes), True, True)[1:]


def _angles(readings: Readings) -> Mask:
    return (readings.meters.kind == Kind.VA) | (readings.meters.kind == Kind.IA)


def _clock_of(readings: Readings, row: int) -> Clock:
    name = readings.clock[row]
    return (None, int(readings.vertex[row])) if name is None else (name, -1)


def _stamped_by(readings: Readings, clock: Clock) -> Mask:
    name, vertex = clock
    return (
        _angles(readings) & (readings.clock == name) & ((readings.vertex == vertex) | (vertex < 0))
    )


def _suspects(evidence: Evidence, rows: Indices, clock: Indices) -> list[int]:
    bad = evidence.found.fit.bad[rows]
    scores = _scores(clock, evidence.pulls[:, rows], np.ones_like(bad), bad, evidence.flag_price)
    return [k for k in np.argsort(-scores)[:MOST_CLOCKS].tolist() if scores[k] > LEAST_SCORE]


def _scores(clock: Indices, pulls: Matrix, used: Mask, bad: Mask, price: Vector | float) -> Vector:
    """A clock scores by a large multiplier, or if most of its angles are flagged."""
    order, count = np.argsort(clock, kind="stable"), clock.max() + 1
    sums = np.add.reduceat(pulls[..., order], clock[order].searchsorted(np.arange(count)), axis=-1)
    flagged, read = counts_in(clock, bad, count), counts_in(clock, used, count)
    return sums[0] ** 2 / ((sums[1:] ** 2).mean(axis=0) + 1e-300) + price * flagged * (
        2 * flagged > read
    )


def _proposal(
    evidence: Evidence, clock: Clock, own: Indices, angles: Indices, count: int
) -> Proposal:
    """Fit a further turn of the ``own`` rows, to the readings kept and the flagged ``angles``."""
    found, price = evidence.found, evidence.flag_price
    sigma, turn = found.problem.sigma, np.zeros(len(found.problem.y))
    turn[own] = 1
    step, pull = found.own.factor.solve_with_pulls(turn)
    least = LEAST_INFORMATION * (np.maximum(sigma[own], 1e-6) ** -2).sum()
    information, multiplier = max(pull[own].sum(), least), found.pulls[1][own].sum()

    flagged = angles[found.fit.bad[angles]]
    errors, effects = found.least_residual[flagged], (turn - found.jacobian @ step)[flagged]
    weights = 1 / (sigma[flagged] ** 2 + found.own.fitted_variance[flagged])

    def fitted(start: float) -> tuple[float, float, float]:
        gaps = wrapped(errors - effects * start)
        near = weights * (weights * gaps**2 < price)
        total = information + near @ effects**2
        angle = start + (multiplier - information * start + near @ (effects * gaps)) / total
        saved = np.maximum(price - weights * wrapped(errors - effects * angle) ** 2, 0).sum()
        return 2 * multiplier * angle - information * angle**2 + saved, angle, total**-0.5

    moved = np.flatnonzero(np.abs(effects) > 0.5)[:MOST_STARTS]
    starts: Vector = np.append(multiplier / information, errors[moved] / effects[moved])
    gain, angle, std = max(map(fitted, starts))
    key, push = ("clock", *clock), (own, np.full(len(own), angle))
    earlier = evidence.causes.get(key)
    angle = math.remainder(angle + (earlier.angle if isinstance(earlier, Offset) else 0), math.tau)
    # Of two clocks that disagree, the one with fewer angles is named first.
    price = price_of(1, count) + price_of_size(angle, std, TYPICAL) + len(own) / len(angles)
    # One angle cannot tell its clock from its meter, so each is the other's rival.
    if len(own) == 1:
        if clock[0] is not None and abs(angle) > BEYOND_A_METER * sigma[own[0]]:
            price = evidence.flag_price - TIE_BREAK
        else:
            price = max(price, evidence.flag_price + TIE_BREAK)
    finding = _finding(evidence, clock, own, angle, std)
    doubts = ((own, np.full(len(own), std)),)
    return Proposal(
        (Offset(key, price, finding, clock, angle, doubts=doubts),),
        gain,
        own[found.fit.bad[own]],
        push,
    )


def _finding(evidence: Evidence, clock: Clock, rows: Indices, angle: float, std: float) -> Finding:
    stored = evidence.stored
    buses = stored.bus_labels(evidence.premises.readings.vertex[rows])
    if clock[0] is None:
        named, subject = ("bus", buses[0]), f"the clock at {stored.subject('bus', buses[0])}"
    else:
        named, subject = ("clock", clock[0]), f"the clock {clock[0]}"  # type: ignore[assignment]
    values = np.array([0, angle, std]) / (2 * np.pi * stored.frequency)
    finding = Finding("clock", *named, *values.tolist(), quantity="offset_s", subject=subject)
    rivals = ("a bad meter for its only angle",) * (len(rows) == 1)
    return replace(finding, buses=buses, rivals=rivals)
