"""The two tasks of a worker: to estimate a chunk, and to revise it under a cause that lasts."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices
from papers.diagnosis.diagnosing import first_explanation
from papers.diagnosis.explanation import Explanation
from papers.diagnosis.inputs.chunk import Chunk, CommonMeters
from papers.diagnosis.persistence.records import Lasting, Record, Residuals, layout_of, recorded
from papers.diagnosis.results.blame import blame_columns
from papers.diagnosis.results.chunk import Remarks, Results
from papers.diagnosis.results.snapshot import snapshot_result
from papers.diagnosis.search import explain
from papers.diagnosis.series.plan import Plan
from papers.diagnosis.series.single import OneByOne
from papers.diagnosis.stacked.solving import Stack, solved_together
from papers.diagnosis.verdict import Verdict
from papers.solvers.least_squares import has_noise

# Fewer snapshots than this are quicker on their own.
FEWEST_STACKED = 2
# About what it takes to send a reading to a process, and its result back.
TRANSPORT_SECONDS = 2e-7


@dataclass(eq=False)
class Finished:
    results: Results
    records: list[Record | None]
    residuals: Residuals | None
    """Only if the series is pooled."""
    serial_seconds: float = 0.0
    """The time that went on single snapshots, which threads cannot share."""

    @property
    def transport_seconds(self) -> float:
        return TRANSPORT_SECONDS * int(self.results.sizes.sum())


def estimated(plan: Plan, chunk: Chunk) -> Finished:
    work, options = _Work(plan, chunk), plan.options
    left = set(range(len(chunk)))
    if plan.layouts:
        common = work.common
        given = plan.layouts, common.readings, common.labels, options.method, options.alpha
        among, hurries = common.alike, plan.names_causes
        for stack in solved_together(*given, among=among, fewest=FEWEST_STACKED, hurries=hurries):
            left -= work.take(stack)
    started = time.thread_time()
    if plan.joins and len(chunk) > 1:
        for snapshot, result in enumerate(work.single.joined()):
            work.finished.results.put(snapshot, result)
    else:
        for snapshot in sorted(left):
            work.alone(snapshot)
    work.finished.serial_seconds += time.thread_time() - started
    return work.finished


def revised(
    plan: Plan,
    chunk: Chunk,
    finished: Finished,
    lasting: Lasting,
    meters: Indices,
    margins: Mapping[str, float],
) -> Finished:
    """Estimate again the snapshots that have the cause; ``meters`` are those of its source.

    The places of ``lasting`` count from the start of the chunk.
    """
    work, started = _Work(plan, chunk, finished), time.thread_time()
    for snapshot in lasting.places:
        if record := finished.records[snapshot]:
            same = np.array_equal(work.common.numbers[work.common.columns(snapshot)], meters)
            if start := work.single.case(snapshot).explained_by(lasting.causes_of(record, same)):
                work.judged(snapshot, start, explain(start, margins))
    finished.serial_seconds = time.thread_time() - started
    return finished


class _Work:
    def __init__(self, plan: Plan, chunk: Chunk, finished: Finished | None = None) -> None:
        self.plan, self.chunk, self.single = plan, chunk, OneByOne(plan, chunk)
        if plan.layouts or plan.pools:
            self.common = CommonMeters(plan.meters, chunk)
        residuals = Residuals.blank(self.common.numbers, len(chunk)) if plan.pools else None
        self.finished = finished or Finished(Results(chunk.sizes), [None] * len(chunk), residuals)

    def alone(self, snapshot: int) -> None:
        posed = start = None
        if self.plan.names_causes:
            case = self.single.case(snapshot)
            start = first_explanation(case, posed := case.pose(case.premises))
        if start:
            self.judged(snapshot, start, explain(start, self.plan.margins))
        else:
            self.finished.results.put(snapshot, self.single.plain(snapshot, posed))

    def judged(self, snapshot: int, start: Explanation, verdict: Verdict) -> None:
        finished = self.finished
        finished.results.put(snapshot, self.single.explained(verdict))
        if finished.residuals:
            finished.records[snapshot], finished.residuals.weights[snapshot] = None, 0
            if kept := recorded(start, verdict):
                finished.records[snapshot] = kept[0]
                finished.residuals.put(snapshot, self.common.columns(snapshot), kept[1])

    def take(self, stack: Stack) -> set[int]:
        """Enter the snapshots of a stack; return those that are done."""
        searched = stack.searched(self.plan.margins) if self.plan.names_causes else {}
        caused = {row: found for row, found in searched.items() if found[1].chosen is not found[0]}
        verdicts = {row: found[1] for row, found in searched.items() if row not in caused}
        self._tabulate(stack, verdicts)
        self._record(stack)
        done, started = set(stack.members.tolist()), time.thread_time()
        for row, (start, verdict) in caused.items():
            # A cause speaks of rows by their number, so the rows must be the snapshot's own.
            own_rows = len(start.found.problem.zeros) == len(stack.layout.problem.zeros)
            if own_rows and not self.common.padded:
                self.judged(int(stack.members[row]), start, verdict)
            else:
                done.remove(stack.members[row])
        self.finished.serial_seconds += time.thread_time() - started + sum(stack.seconds)
        return done

    def _tabulate(self, stack: Stack, verdicts: Mapping[int, Verdict]) -> None:
        common, results, found, members = (
            self.common,
            self.finished.results,
            stack.found,
            stack.members,
        )
        rivals, width = dict[int, Sequence[str]](), len(common.numbers)
        for row, verdict in verdicts.items():
            if verdict.near_misses:
                assert found.fit.extra_variance is not None
                found.fit.extra_variance[row] += verdict.solution().problem.extra_variance
                rivals |= {row * width + k: each for k, each in verdict.meter_rivals().items()}
        labels, alpha = self.chunk.rows.labels, self.plan.options.alpha
        result = snapshot_result(stack.readings, labels, found, None, alpha)
        columns = result.readings | blame_columns(stack.readings, found, rivals)
        rows, cells = common.rows_of(members)
        flat = {name: column.ravel()[cells] for name, column in columns.items()}
        unused, dark = result.unused.ravel()[cells], stack.dark.ravel()[cells]
        whole = slice(None) if len(members) == len(self.chunk) else members
        results.put_columns(whole, rows, replace(result, readings=flat, unused=unused, dark=dark))
        for snapshot, fit in zip(members.tolist(), stack.fits, strict=True):
            if fit.groups or result.notes:
                own = common.columns(snapshot)
                groups = sorted((np.flatnonzero(np.isin(own, g)) for g in fit.groups), key=min)
                results.remark(snapshot, Remarks(tuple(groups), result.notes))

    def _record(self, stack: Stack) -> None:
        found, finished = stack.found, self.finished
        if finished.residuals:
            finished.residuals.put(stack.members, slice(None), found)
            layout, weighed = (
                layout_of(found.problem, ()),
                has_noise(stack.readings.sigma).sum(axis=1),
            )
            numbers = stack.members.tolist(), found.analysis.dof.tolist(), weighed.tolist()
            for snapshot, dof, count in zip(*numbers, strict=True):
                finished.records[snapshot] = Record((), layout, dof, count)
