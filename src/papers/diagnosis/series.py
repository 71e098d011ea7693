"""Take every snapshot of a table through the same steps, from readings to an :class:`Estimate`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.advice import meters_to_add
from papers.diagnosis.filling import filled
from papers.diagnosis.fitting import solve
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings, checked_readings
from papers.diagnosis.inputs.snapshots import on_common_meters, split_by_time
from papers.diagnosis.inputs.table import ReadingsTable
from papers.diagnosis.observability import Part, Survey, observable_part, survey
from papers.diagnosis.problem import Problem
from papers.diagnosis.results.assembly import assemble
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.results.snapshot import SnapshotResult, mark_not_unique, snapshot_result
from papers.diagnosis.solution import Solution
from papers.errors import UnobservableError, counted
from papers.estimators.methods import METHODS, Method
from papers.grid import Kind


def estimate_series(
    converted: ConvertedNetwork,
    branches: dict[str, Any],
    table: pd.DataFrame,
    method: Method,
    alpha: float,
    unobservable: str,
) -> Estimate:
    """Estimate each snapshot in ``table``; ``branches`` are the fixed columns of that result."""
    given = ReadingsTable(table)
    readings, columns, notes = checked_readings(given, converted.topology, converted.lookups)
    times, snapshots = split_by_time(given)
    if times is not None:
        columns["time"] = table["time"].array
    series = _Series(converted, table.index, times, method, alpha, unobservable)
    if method.joins_snapshots and len(snapshots) > 1:
        found = series.together(on_common_meters(readings, columns["name"], snapshots), snapshots)
    else:
        found = list(series.one_by_one(readings, snapshots))
    buses = converted.lookups["bus"]
    return assemble(
        method.name, buses, branches, columns, table.index, times, snapshots, found, notes
    )


@dataclass(frozen=True, eq=False)
class _Posed:
    """One snapshot; it has a ``part`` if only that is to be estimated."""

    labels: pd.Index
    whole: Survey
    part: Part | None

    @property
    def problem(self) -> Problem:
        return (self.part or self.whole).problem


@dataclass(frozen=True, eq=False)
class _Series:
    """What the snapshots of one call share."""

    converted: ConvertedNetwork
    labels: pd.Index
    times: pd.Index | None
    method: Method
    alpha: float
    unobservable: str

    def one_by_one(self, readings: Readings, snapshots: list[Indices]) -> Iterator[SnapshotResult]:
        for place, rows in enumerate(snapshots):
            yield from self._results([self._pose(place, readings[rows], self.labels[rows])])

    def together(
        self, padded: list[tuple[Readings, Indices]], snapshots: list[Indices]
    ) -> list[SnapshotResult]:
        posed = []
        for place, ((readings, own), rows) in enumerate(zip(padded, snapshots, strict=True)):
            source = np.zeros(len(readings.y), np.intp)
            source[own] = rows
            posed.append(self._pose(place, readings, self.labels[source]))
        found: dict[int, SnapshotResult] = {}
        for group in _sharing_a_model([each.problem for each in posed]):
            found |= zip(group, self._results([posed[k] for k in group]), strict=True)
        return [found[k].only(own) for k, (_, own) in enumerate(padded)]

    def _pose(self, place: int, readings: Readings, labels: pd.Index) -> _Posed:
        whole = survey(self.converted, readings, labels)
        if self.unobservable != "raise" and not whole.observable:
            return _Posed(labels, whole, observable_part(whole))
        if whole.unknown.any():
            when = "" if self.times is None else f"at time {self.times[place]} "
            raise self._refusal(whole, when)
        return _Posed(labels, whole, None)

    def _results(self, posed: list[_Posed]) -> Iterator[SnapshotResult]:
        # With nothing to estimate, only the constraints that hold the state still are left.
        method = self.method if posed[0].problem.live.any() else METHODS["wls"]
        groups = [posed] if method.joins_snapshots else [[each] for each in posed]
        for group in groups:
            solutions = solve(self.converted, [each.problem for each in group], method, self.alpha)
            yield from map(self._result, group, solutions)

    def _result(self, posed: _Posed, found: Solution) -> SnapshotResult:
        labels, whole, part = posed.labels, posed.whole, posed.part
        result = snapshot_result(whole.readings, labels, found, part, self.alpha)
        if whole.observable:
            return result
        if part is None:
            mark_not_unique(result, observable_part(whole))
        elif self.unobservable == "fill":
            result = filled(self.converted, whole, part, found, result, labels, self.alpha)
        return replace(result, meters_to_add=meters_to_add(self.converted, whole))

    def _refusal(self, whole: Survey, when: str) -> UnobservableError:
        problem, unknown = whole.problem, whole.unknown
        buses, meters = self.converted.buses_in(unknown), problem.grid_model.meters
        island = problem.topology.network.island
        levelled = island[meters.index[(meters.kind == Kind.V) & (problem.sigma < np.inf)]]
        hint = "add readings at or next to them"
        if not np.isin(island[unknown], levelled).all():
            hint += ", and at least one voltage reading in each island"
        if ((meters.kind == Kind.I) & (problem.sigma < np.inf)).any():
            hint += " (a current's size alone gives no direction)"
        message = (
            f"{when}the readings do not determine the voltage at "
            f"{counted('bus', 'buses', buses)}: {hint}. Or set unobservable "
            'to "skip" to estimate the rest, or to "fill" to complete it with forecasts'
        )
        return UnobservableError(message, buses)


def _sharing_a_model(problems: list[Problem]) -> Iterator[list[int]]:
    """Group the snapshots that one model serves."""
    groups: dict[bytes, list[int]] = {}
    for place, problem in enumerate(problems):
        meters, shares = problem.grid_model.meters, problem.shares
        parts = [
            meters.kind,
            meters.index,
            problem.grid_model.free,
            problem.topology.connected,
            problem.live,
            shares.own,
            shares.rest,
        ]
        groups.setdefault(b"|".join(part.tobytes() for part in parts), []).append(place)
    yield from groups.values()
