"""Take one snapshot of a chunk from its readings to its result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from papers.diagnosis.advice import meters_to_add
from papers.diagnosis.explanation import Case
from papers.diagnosis.filling import filled
from papers.diagnosis.fitting import solve
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.inputs.chunk import Chunk, CommonMeters
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.observability import Survey, observable_part
from papers.diagnosis.posing import Posed, posed
from papers.diagnosis.problem import Problem
from papers.diagnosis.results.blame import blame_columns, injection_findings
from papers.diagnosis.results.snapshot import SnapshotResult, mark_not_unique, snapshot_result
from papers.diagnosis.series.plan import Plan
from papers.diagnosis.solution import Solution
from papers.diagnosis.verdict import Verdict
from papers.errors import UnobservableError, counted
from papers.estimators.methods import METHODS
from papers.grid import Kind


@dataclass(frozen=True, eq=False)
class OneByOne:
    plan: Plan
    chunk: Chunk

    def case(self, snapshot: int) -> Case:
        plan, chunk = self.plan, self.chunk
        premises = Premises(plan.converted, chunk.readings(plan.meters, snapshot))
        return Case(premises, chunk.labels(snapshot), plan.options.alpha, self._in_part)

    def plain(self, snapshot: int, ready: Posed | None = None) -> SnapshotResult:
        """Estimate by the method alone, with no search for causes."""
        case = self.case(snapshot)
        return next(self._results([self._solvable(snapshot, ready or case.pose(case.premises))]))

    def joined(self) -> list[SnapshotResult]:
        """Estimate all by a method that joins snapshots."""
        common = CommonMeters(self.plan.meters, self.chunk)
        every = [
            self._solvable(k, self._pose(self._padded(common, k), common.labels(k)))
            for k in range(len(self.chunk))
        ]
        found: dict[int, SnapshotResult] = {}
        for group in _sharing_a_model([each.problem for each in every]):
            found |= zip(group, self._results([every[k] for k in group]), strict=True)
        return [found[k].only(common.columns(k)) for k in range(len(every))]

    def explained(self, verdict: Verdict) -> SnapshotResult:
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

    @property
    def _in_part(self) -> bool:
        return self.plan.options.unobservable != "raise"

    def _padded(self, common: CommonMeters, snapshot: int) -> Readings:
        readings = common.readings.at(snapshot)
        unit = readings.unit.copy()
        unit[common.columns(snapshot)] = self.chunk.readings(self.plan.meters, snapshot).unit
        return replace(readings, unit=unit)

    def _pose(self, readings: Readings, labels: pd.Index) -> Posed:
        return posed(self.plan.converted, readings, labels, self._in_part)

    def _solvable(self, place: int, snapshot: Posed) -> Posed:
        if not snapshot.solvable:
            raise self._refusal(snapshot.whole, place)
        return snapshot

    def _results(self, every: list[Posed]) -> Iterator[SnapshotResult]:
        converted, options = self.plan.converted, self.plan.options
        # With nothing to estimate, only the constraints that hold the state still are left.
        method = options.method if every[0].problem.live.any() else METHODS["wls"]
        groups = [every] if method.joins_snapshots else [[each] for each in every]
        for group in groups:
            solutions = solve(converted, [each.problem for each in group], method, options.alpha)
            for snapshot, found in zip(group, solutions, strict=True):
                yield self._result(converted, snapshot, found, {})

    def _result(
        self,
        converted: ConvertedNetwork,
        snapshot: Posed,
        found: Solution,
        rivals: Mapping[int, Sequence[str]],
    ) -> SnapshotResult:
        labels, whole, part = snapshot.labels, snapshot.whole, snapshot.part
        options = self.plan.options
        result = snapshot_result(whole.readings, labels, found, part, options.alpha)
        if not whole.observable:
            if part is None:
                mark_not_unique(result, observable_part(whole))
            elif options.unobservable == "fill":
                result = filled(converted, whole, part, found, result, labels, options.alpha)
            result = replace(result, meters_to_add=meters_to_add(converted, whole))
        result.readings.update(blame_columns(whole.readings, found, rivals))
        return replace(
            result, findings=tuple(injection_findings(converted, found)), dark=whole.dark
        )

    def _refusal(self, whole: Survey, place: int) -> UnobservableError:
        chunk = self.chunk
        when = "" if chunk.times is None else f"at time {chunk.times[place]} "
        empty = np.isnan(chunk.rows.value[chunk.own(place)])
        problem, unknown = whole.problem, whole.unknown
        buses, meters = self.plan.converted.buses_in(unknown), problem.grid_model.meters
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
