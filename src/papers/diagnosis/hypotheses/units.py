"""A unit or a sign convention that is wrong for a whole class of readings.

Such a fault wrecks the fit, which can then point to nothing. So each convention is first judged by
a rough fit of its own from a flat start, which asks only for a tenth of each reading.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import bdtrc

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.hypotheses.classes import PLACES, SPOTS, ReadingClass, cells_of, totals
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import TIE_BREAK, UNKNOWN, Cause, Premises, Proposal
from papers.diagnosis.solution import Solution
from papers.errors import UnobservableError
from papers.estimators.cauchy import cauchy_fits
from papers.estimators.fitter import Fitter
from papers.estimators.residuals import FLAG_COST
from papers.grid import Kind, Place
from papers.grid.network import wrapped
from papers.lazy import cached_property

POWERS = ((Kind.P, Kind.Q), (Kind.P,), (Kind.Q,))
# The factor by which a reading exceeds its right value, and the unit that it is then in.
POWER_UNITS = {1e3: "kW or kVAr", 1e6: "W or VAr", 1e-3: "GW or GVAr", 1 / 3: "one phase's power"}
# For voltages, times the bus's vn_kv.
VOLTAGE_UNITS = {1.0: "kV", 1e3: "V", 3**-0.5: "kV to ground", 1e3 * 3**-0.5: "V to ground"}
# A cell of readings is suspect as a whole once this share of it, and this many, are flagged.
WIDESPREAD_SHARE, WIDESPREAD_COUNT = 0.25, 3
# It is not, if the rate of flags elsewhere, up to the first, gives as many with the second chance.
MOST_STRAY_FLAGS, CHANCE = 0.03, 1e-4
# The rough fit's deviations: a share of a kind's median power, and in per unit or radians.
TOLERANCE, VOLTAGE_TOLERANCE, ANGLE_TOLERANCE = 0.1, 0.01, 0.1
# No reading adds more than this to the score of a rough fit.
LARGEST_LOSS = 9.0
# The median power over the admittance at its place, which is about an angle, lies within these.
LEAST_ANGLE, LARGEST_ANGLE = 1e-6, 0.5
# Rough fits share their steps, up to this many readings in all.
READINGS_AT_ONCE = 50_000
MOST_TRIED, MOST_COMBINED = 3, 4
# It must explain more than two bad meters would.
PRICE = 2 * FLAG_COST + TIE_BREAK
# A unit is seldom wrong at some places only. That adds to its price, and multiplies its score.
PARTIAL, PARTIAL_SCORE = 5.0, 1.15


@dataclass(frozen=True, eq=False)
class Convention(Cause):
    members: ReadingClass
    factor: float
    by_level: bool = False
    """Whether the factor is also multiplied by the nominal voltage of each reading's bus."""
    deviations_too: bool = True
    """Whether ``std_dev`` is in the same wrong unit."""

    def factors(self, premises: Premises, cells: Indices) -> Vector:
        level = premises.converted.topology.elements.base_kv[premises.readings.vertex]
        return np.where(self.members.cells[cells], self.factor * (level if self.by_level else 1), 1)

    def applied(self, premises: Premises) -> Premises:
        readings, factors = premises.readings, self.factors(premises, cells_of(premises))
        size = np.abs(factors) if self.deviations_too else 1
        y, unit = readings.y / factors, readings.unit * factors
        sigma, stated = readings.sigma / size, readings.stated / size
        converted = replace(readings, y=y, unit=unit, sigma=sigma, stated=stated)
        return replace(premises, readings=converted)


def propose(evidence: Evidence) -> Iterator[Proposal]:
    if evidence.focus is not None or not wrecked(evidence.found, evidence.cells):
        return
    rough = _Rough(evidence)
    chosen: list[Convention] = []
    tried: list[tuple[Convention, ...]] = []
    [score] = rough.scores([chosen])
    while len(chosen) < MOST_COMBINED:
        taken = {*evidence.causes, *(cause.key for cause in chosen)}
        offered = [c for c in rough.conventions(chosen) if c.key not in taken]
        scores = rough.scores([[*chosen, cause] for cause in offered])
        scores *= [PARTIAL_SCORE if cause.price > PRICE else 1 for cause in offered]
        # Reversing every P, or every Q, changes so little that only a refit can tell.
        best = [k for k in np.argsort(scores, kind="stable") if scores[k] < 1.05 * score + 1]
        if best and (not chosen or scores[best[0]] < 0.9 * score - 1):
            tried = [(*chosen, offered[k]) for k in best[:MOST_TRIED]] + tried[:1]
        if not best or scores[best[0]] > 0.9 * score - 1:
            break
        chosen, score = [*chosen, offered[best[0]]], scores[best[0]]
    # Where phasors stand in for powers, the rough fit has too little to judge currents by.
    amperes = [(c,) for c in rough.conventions([]) if c.members.kinds == (Kind.I,)]
    if amperes and not chosen and amperes[0][0].key not in evidence.causes:
        tried = list(dict.fromkeys(amperes + tried))
    for causes in tried:
        yield Proposal(causes, UNKNOWN)
        if any(cause.factor > 0 for cause in causes):
            yield Proposal(tuple(map(_values_alone, causes)), UNKNOWN)


def _values_alone(cause: Convention) -> Convention:
    if cause.factor < 0:
        return cause
    finding = replace(cause.finding, detail=f"{cause.finding.detail}, though their std_dev is not")
    return replace(cause, finding=finding, deviations_too=False)


def wrecked(found: Solution, cells: Indices) -> Any:
    """Say whether a fit is so poor that a convention may be wrong."""
    if not found.fit.converged:
        return True
    poor = found.analysis.objective > 3 * found.analysis.dof + 30
    poor |= abs(np.abs(found.voltage).mean(axis=-1) - 1) > 0.3
    if found.fit.bad.sum(axis=-1).max() < WIDESPREAD_COUNT:
        return poor
    flagged, used = (totals(cells, v) for v in (found.fit.bad, found.problem.sigma < np.inf))
    widespread = _widespread(flagged, used)
    elsewhere = (np.where(widespread, 0, v).sum(axis=-1, keepdims=True) for v in (flagged, used))
    rate = np.minimum(next(elsewhere) / np.maximum(next(elsewhere), 1), MOST_STRAY_FLAGS)
    # Where a kind has few readings at each spot, it counts as a whole.
    flagged, used = (
        np.append(v, v.reshape(*v.shape[:-1], -1, len(SPOTS)).sum(axis=-1), axis=-1)
        for v in (flagged, used)
    )
    by_chance = bdtrc(flagged - 1, used.astype(int), rate) > CHANCE
    return poor | (_widespread(flagged, used) & ~by_chance).any(axis=-1)


def _widespread(flagged: Any, used: Any) -> Any:
    return flagged >= np.maximum(WIDESPREAD_COUNT, WIDESPREAD_SHARE * used)


def _convention(
    members: ReadingClass, factor: float, unit: str = "", by_level: bool = False
) -> Convention:
    kind = "sign" if factor < 0 else "unit"
    finding = members.finding(kind, factor, detail=f": they are in {unit}" if unit else "")
    if by_level:
        finding = replace(finding, quantity="factor × vn_kv")
    price = PRICE + PARTIAL * (factor > 0 and bool(members.place))
    return Convention((kind, members), price, finding, members, factor, by_level)


class _Rough:
    """The rough fit of one snapshot, under any conventions."""

    def __init__(self, evidence: Evidence) -> None:
        self.premises, self.cells = evidence.premises, evidence.cells
        self.problem, self.readings = evidence.found.problem, evidence.premises.readings
        self.used = self.problem.sigma[: len(self.cells)] < np.inf
        self.kind = self.readings.meters.kind

    def conventions(self, chosen: list[Convention]) -> Iterator[Convention]:
        """Yield those that leave the readings a plausible size, once for each set of readings."""
        y, seen = self._values(chosen), set()
        for cause in self._every_convention:
            rows = cause.members.cells[self.cells] & self.used
            mark = rows.tobytes(), cause.factor, cause.by_level
            if rows.sum() < 2 or mark in seen:
                continue
            seen.add(mark)
            if cause.factor < 0 or self._plausible(
                y / cause.factors(self.premises, self.cells), rows
            ):
                yield cause

    def scores(self, every: list[list[Convention]]) -> Vector:
        """Return the misfit of the rough fit under each set of conventions."""
        size = max(READINGS_AT_ONCE // len(self.problem.y), 1)
        parts = (self._scores(every[k : k + size]) for k in range(0, len(every), size))
        return np.array([score for part in parts for score in part])

    def _scores(self, every: list[list[Convention]]) -> list[float]:
        """Currents and angles are judged, but not fitted."""
        problem, kind, count = self.problem, self.kind, len(self.cells)
        y, sigma, x0 = (np.tile(a, (len(every), 1)) for a in (problem.y, problem.sigma, self._flat))
        y[:, :count] = [self._values(causes) for causes in every]
        tolerances = [self._tolerance(values[:count]) for values in y]
        fitted = self.used & (kind < Kind.I) & (kind != Kind.VA)
        sigma[:, :count] = np.where(fitted, tolerances, np.inf)
        try:
            gaps = cauchy_fits(Fitter(problem.model), y, sigma, x0)[1][:, :count]
        except UnobservableError:
            return [np.inf] * len(every)
        return list(map(self._loss, gaps, tolerances))

    def _tolerance(self, values: Vector) -> Vector:
        tolerance = np.where(self.kind == Kind.V, VOLTAGE_TOLERANCE, ANGLE_TOLERANCE)
        sizes = np.isin(self.kind, (Kind.P, Kind.Q, Kind.I)) & self.used
        if (flowing := np.abs(values[sizes & (values != 0)])).size:
            tolerance[sizes] = TOLERANCE * np.hypot(np.median(flowing), values[sizes])
        return tolerance

    def _loss(self, gaps: Vector, tolerance: Vector) -> float:
        timed = ((self.kind == Kind.VA) | (self.kind == Kind.IA)) & self.used
        if timed.any():
            gaps[timed] = wrapped(gaps[timed] - np.angle(np.exp(1j * gaps[timed]).sum()))
            tolerance[self.kind == Kind.VA] = VOLTAGE_TOLERANCE
        losses = np.minimum(np.log1p((gaps / tolerance) ** 2), LARGEST_LOSS)[self.used]
        return float(np.nan_to_num(losses, nan=LARGEST_LOSS).sum())

    def _values(self, causes: list[Convention]) -> Vector:
        factors = [cause.factors(self.premises, self.cells) for cause in causes]
        return self.readings.y / np.prod(factors, axis=0)

    def _plausible(self, y: Vector, rows: Mask) -> bool:
        kind = self.kind[rows][0]
        if kind == Kind.V:
            return bool(abs(np.median(y[rows]) - 1) < 0.2)
        if kind in (Kind.P, Kind.Q, Kind.I):
            angle = np.quantile(np.abs(y[rows]) / self._admittance[rows], 0.75)
            return bool(LEAST_ANGLE < angle < LARGEST_ANGLE)
        return bool(np.abs(y[rows]).max() < 2.1 * np.pi)

    @cached_property
    def _admittance(self) -> Vector:
        network, meters = self.premises.converted.topology.network, self.readings.meters
        sizes = np.abs(np.append(network.ybus.diagonal(), network.admittance[:, 0, 1]))
        return sizes[meters.index + network.n_buses * (meters.place != Place.BUS)] + 1e-12

    @cached_property
    def _flat(self) -> Vector:
        start = self.problem.grid_model.flat_start()
        return np.append(start, np.zeros(len(self.problem.x0) - len(start)))

    @cached_property
    def _every_convention(self) -> list[Convention]:
        base = self.premises.converted.topology.network.base_mva
        units = POWER_UNITS | {1 / b: f"per unit of {b:g} MVA" for b in (100, base) if b != 1}
        every = [_convention(ReadingClass(k, place), -1.0) for place, k in product(PLACES, POWERS)]
        for place, kinds in product(list(PLACES)[:3], POWERS):
            every += [_convention(ReadingClass(kinds, place), *pair) for pair in units.items()]
        volts = ReadingClass((Kind.V,))
        every += [_convention(volts, *pair, by_level=True) for pair in VOLTAGE_UNITS.items()]
        every += [
            _convention(volts, 100.0, "percent"),
            _convention(volts, 3**-0.5, "per unit of vn_kv, but to ground"),
            _convention(ReadingClass((Kind.I,)), 1e3, "A"),
        ]
        for angles in ((Kind.VA, Kind.IA), (Kind.VA,), (Kind.IA,), (Kind.PHI,)):
            members = ReadingClass(angles)
            every += [_convention(members, -1.0), _convention(members, np.pi / 180, "radians")]
        return every
