"""Take every snapshot of a table through the same steps, from readings to an :class:`Estimate`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask
from papers.diagnosis.advice import meters_to_add
from papers.diagnosis.diagnosing import diagnosed
from papers.diagnosis.explanation import Case
from papers.diagnosis.filling import filled
from papers.diagnosis.findings import Finding, meter_subject
from papers.diagnosis.fitting import solve
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings, checked_readings, idle_warnings
from papers.diagnosis.inputs.snapshots import meter_numbers, on_common_meters, split_by_time
from papers.diagnosis.inputs.table import ReadingsTable
from papers.diagnosis.observability import Survey, observable_part
from papers.diagnosis.persistence.records import LEAST_SNAPSHOTS, Bias
from papers.diagnosis.posing import Posed, posed
from papers.diagnosis.problem import Problem
from papers.diagnosis.results.assembly import assemble
from papers.diagnosis.results.blame import blame_columns, injection_findings
from papers.diagnosis.results.estimate import PLACE_COLUMNS, Estimate
from papers.diagnosis.results.snapshot import SnapshotResult, mark_not_unique, snapshot_result
from papers.diagnosis.solution import Solution
from papers.diagnosis.verdict import Verdict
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
    trust_network: bool,
) -> Estimate:
    """Estimate each snapshot in ``table``; ``branches`` are the fixed columns of that result."""
    given = ReadingsTable(table)
    readings, columns, notes = checked_readings(given, converted.topology, converted.lookups)
    times, snapshots = split_by_time(given)
    if times is not None:
        columns["time"] = table["time"].array
    empty = [np.isnan(columns["value"][rows]) for rows in snapshots]
    series = _Series(converted, table.index, times, empty, method, alpha, unobservable)
    if method.joins_snapshots and len(snapshots) > 1:
        found = series.together(on_common_meters(readings, columns["name"], snapshots), snapshots)
    elif method.names_causes and not trust_network:
        found = series.with_causes(readings, columns, snapshots)
    else:
        found = list(series.one_by_one(readings, snapshots))
    used = np.zeros(len(table), bool)
    for rows, each in zip(snapshots, found, strict=True):
        used[rows] = each.readings["used"]
    notes += converted.warnings
    notes += idle_warnings(converted.topology, readings, table.index, used)
    buses = converted.lookups["bus"]
    return assemble(
        method.name, buses, branches, columns, table.index, times, snapshots, found, notes
    )


@dataclass(frozen=True, eq=False)
class _Series:
    """What the snapshots of one call share."""

    converted: ConvertedNetwork
    labels: pd.Index
    times: pd.Index | None
    empty: list[Mask]
    """For each snapshot, the readings without a value."""
    method: Method
    alpha: float
    unobservable: str

    def one_by_one(self, readings: Readings, snapshots: list[Indices]) -> Iterator[SnapshotResult]:
        for place, rows in enumerate(snapshots):
            snapshot = self._pose(readings[rows], self.labels[rows])
            yield from self._results([self._solvable(place, snapshot)])

    def together(
        self, padded: list[tuple[Readings, Indices]], snapshots: list[Indices]
    ) -> list[SnapshotResult]:
        every = []
        for place, ((readings, own), rows) in enumerate(zip(padded, snapshots, strict=True)):
            source = np.zeros(len(readings.y), np.intp)
            source[own] = rows
            every.append(self._solvable(place, self._pose(readings, self.labels[source])))
        found: dict[int, SnapshotResult] = {}
        for group in _sharing_a_model([each.problem for each in every]):
            found |= zip(group, self._results([every[k] for k in group]), strict=True)
        return [found[k].only(own) for k, (_, own) in enumerate(padded)]

    def with_causes(
        self, readings: Readings, columns: dict[str, Any], snapshots: list[Indices]
    ) -> list[SnapshotResult]:
        in_part = self.unobservable != "raise"
        cases = (
            Case(Premises(self.converted, readings[rows]), self.labels[rows], self.alpha, in_part)
            for rows in snapshots
        )
        if len(snapshots) < LEAST_SNAPSHOTS:
            return diagnosed(cases, None, self._explained)[0]
        meter = meter_numbers(readings, columns["name"], snapshots)
        found, biases = diagnosed(cases, [meter[rows] for rows in snapshots], self._explained)
        for bias in biases:
            finding = _bias_finding(bias, columns, self.labels, int(np.argmax(meter == bias.meter)))
            for place in bias.places:
                found[place] = replace(found[place], findings=(*found[place].findings, finding))
        return found

    def _pose(self, readings: Readings, labels: pd.Index) -> Posed:
        return posed(self.converted, readings, labels, self.unobservable != "raise")

    def _solvable(self, place: int, snapshot: Posed) -> Posed:
        if not snapshot.solvable:
            when = "" if self.times is None else f"at time {self.times[place]} "
            raise self._refusal(snapshot.whole, when, self.empty[place])
        return snapshot

    def _results(self, every: list[Posed]) -> Iterator[SnapshotResult]:
        # With nothing to estimate, only the constraints that hold the state still are left.
        method = self.method if every[0].problem.live.any() else METHODS["wls"]
        groups = [every] if method.joins_snapshots else [[each] for each in every]
        for group in groups:
            solutions = solve(self.converted, [each.problem for each in group], method, self.alpha)
            for snapshot, found in zip(group, solutions, strict=True):
                yield self._result(self.converted, snapshot, found, {})

    def _explained(self, place: int, verdict: Verdict | Posed) -> SnapshotResult:
        if isinstance(verdict, Posed):
            return next(self._results([self._solvable(place, verdict)]))
        chosen = verdict.chosen
        now, given = chosen.premises, chosen.case.premises.readings
        result = self._result(
            now.converted, chosen.posed, verdict.solution(), verdict.meter_rivals()
        )
        if not chosen.causes:
            return result
        # An estimate is what the meter should read, by its own clock.
        result.readings["estimate"] += given.y * given.unit - now.readings.y * now.readings.unit
        return replace(result, findings=(*verdict.findings(), *result.findings))

    def _result(
        self,
        converted: ConvertedNetwork,
        snapshot: Posed,
        found: Solution,
        rivals: Mapping[int, Sequence[str]],
    ) -> SnapshotResult:
        labels, whole, part = snapshot.labels, snapshot.whole, snapshot.part
        result = snapshot_result(whole.readings, labels, found, part, self.alpha)
        if not whole.observable:
            if part is None:
                mark_not_unique(result, observable_part(whole))
            elif self.unobservable == "fill":
                result = filled(converted, whole, part, found, result, labels, self.alpha)
            result = replace(result, meters_to_add=meters_to_add(converted, whole))
        result.readings.update(blame_columns(whole.readings, found, rivals))
        return replace(result, findings=tuple(injection_findings(converted, found)))

    def _refusal(self, whole: Survey, when: str, empty: Mask) -> UnobservableError:
        problem, unknown = whole.problem, whole.unknown
        buses, meters = self.converted.buses_in(unknown), problem.grid_model.meters
        if empty.all():
            message = f"{when}there are no readings: the column value is empty in every row"
            return UnobservableError(message, buses)
        island = problem.topology.network.island
        levelled = island[meters.index[(meters.kind == Kind.V) & (problem.sigma < np.inf)]]
        hint = "add readings at or next to them"
        if not np.isin(island[unknown], levelled).all():
            hint += ", and at least one voltage reading in each island"
        if ((meters.kind == Kind.I) & (problem.sigma < np.inf)).any():
            hint += " (a current's size alone gives no direction)"
        if empty.any():
            hint += f" (the value is empty in {empty.sum():,} of the {len(empty):,} rows)"
        message = (
            f"{when}the readings do not determine the voltage at "
            f"{counted('bus', 'buses', buses)}: {hint}. Or set unobservable "
            'to "skip" to estimate the rest, or to "fill" to complete it with forecasts'
        )
        return UnobservableError(message, buses)


def _bias_finding(bias: Bias, columns: dict[str, Any], labels: pd.Index, row: int) -> Finding:
    name, kind, table, element, side = (columns[c][row] for c in ("name", *PLACE_COLUMNS))
    return Finding(
        *("meter", table, int(element), 0.0, bias.size, bias.std),
        quantity="bias",
        subject=meter_subject(name, kind, table, element, side),
        buses=(int(columns["bus"][row]),),
        rivals=bias.rivals,
        corrected=False,
        pooled=len(bias.places),
        reading=labels[row],
    )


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
            shares.mixing.indptr,
            shares.mixing.indices,
            np.array(list(shares.currents)),
        ]
        groups.setdefault(b"|".join(part.tobytes() for part in parts), []).append(place)
    yield from groups.values()
