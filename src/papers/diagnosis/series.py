"""Take every snapshot of a table through the same steps, from readings to an :class:`Estimate`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.fitting import fit_alone, fit_together
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.readings import Readings, checked_readings
from papers.diagnosis.inputs.snapshots import on_common_meters, split_by_time
from papers.diagnosis.inputs.table import ReadingsTable
from papers.diagnosis.observability import observable_problem
from papers.diagnosis.problem import Problem
from papers.diagnosis.results.assembly import assemble
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.results.snapshot import SnapshotResult, snapshot_result
from papers.errors import UnobservableError
from papers.estimators.methods import Method
from papers.estimators.result import Fit


def estimate_series(
    converted: ConvertedNetwork,
    branches: dict[str, Any],
    table: pd.DataFrame,
    method: Method,
    alpha: float,
) -> Estimate:
    """Estimate each snapshot in ``table``; ``branches`` are the fixed columns of that result."""
    readings, columns, notes = checked_readings(table, converted.topology, converted.lookups)
    times, snapshots = split_by_time(ReadingsTable(table))
    if times is not None:
        columns["time"] = table["time"].array
    series = _Series(converted, table.index, times, method, alpha, notes)
    if method.joins_snapshots and len(snapshots) > 1:
        found = series.together(on_common_meters(readings, columns["name"], snapshots), snapshots)
    else:
        found = list(series.one_by_one(readings, snapshots))
    buses = converted.lookups["bus"]
    return assemble(
        method.name, buses, branches, columns, table.index, times, snapshots, found, notes
    )


@dataclass(eq=False)
class _Series:
    """What the snapshots of one call share. Their warnings gather in ``notes``."""

    converted: ConvertedNetwork
    labels: pd.Index
    times: pd.Index | None
    method: Method
    alpha: float
    notes: list[str]

    def one_by_one(self, readings: Readings, snapshots: list[Indices]) -> Iterator[SnapshotResult]:
        for place, rows in enumerate(snapshots):
            own, labels = readings[rows], self.labels[rows]
            problem = self._pose(place, own, labels)
            yield self._result(own, labels, problem, fit_alone(problem, self.method, self.alpha))

    def together(
        self, padded: list[tuple[Readings, Indices]], snapshots: list[Indices]
    ) -> list[SnapshotResult]:
        labels = []
        for (readings, own), rows in zip(padded, snapshots, strict=True):
            source = np.zeros(len(readings.y), np.intp)
            source[own] = rows
            labels.append(self.labels[source])
        problems = [self._pose(k, readings, labels[k]) for k, (readings, _) in enumerate(padded)]
        found = {}
        for group in _sharing_a_model(problems):
            fits = fit_together([problems[k] for k in group], self.method, self.alpha)
            for k, fit in zip(group, fits, strict=True):
                readings, own = padded[k]
                found[k] = self._result(readings, labels[k], problems[k], fit).only(own)
        return [found[k] for k in range(len(problems))]

    def _pose(self, place: int, readings: Readings, labels: pd.Index) -> Problem:
        try:
            problem = observable_problem(self.converted, readings, labels)
        except UnobservableError as error:
            if self.times is None:
                raise
            raise UnobservableError(f"at time {self.times[place]} {error}", error.buses) from None
        self.notes += problem.notes
        return problem

    def _result(
        self, readings: Readings, labels: pd.Index, problem: Problem, fit: Fit
    ) -> SnapshotResult:
        return snapshot_result(self.converted.topology, readings, labels, problem, fit, self.alpha)


def _sharing_a_model(problems: list[Problem]) -> Iterator[list[int]]:
    """Group the snapshots that one model serves."""
    groups: dict[bytes, list[int]] = {}
    for place, problem in enumerate(problems):
        meters, shares = problem.grid_model.meters, problem.shares
        parts = [
            meters.kind,
            meters.index,
            problem.grid_model.free,
            problem.live,
            shares.own,
            shares.rest,
        ]
        groups.setdefault(b"|".join(part.tobytes() for part in parts), []).append(place)
    yield from groups.values()
