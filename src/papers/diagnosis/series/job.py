"""Hand the chunks of a series to workers, pool each period, and pass the results on in order."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from papers.arrays import Indices
from papers.diagnosis.explanation import Case
from papers.diagnosis.findings import Finding, meter_subject
from papers.diagnosis.inputs.chunk import Chunk
from papers.diagnosis.inputs.repeats import refuse_merged_snapshots
from papers.diagnosis.inputs.values import checked_meters
from papers.diagnosis.persistence.pool import Pool
from papers.diagnosis.persistence.records import Bias, Lasting, Record, Residuals
from papers.diagnosis.results.chunk import Remarks, Results
from papers.diagnosis.results.estimate import PLACE_COLUMNS
from papers.diagnosis.series.chunks import Finished, estimated, revised
from papers.diagnosis.series.plan import Options, Plan
from papers.diagnosis.series.single import OneByOne
from papers.diagnosis.series.store import Store
from papers.diagnosis.stacked.layouts import Layouts
from papers.files.coded import CodedReadings
from papers.lab.workers import Workers
from papers.lazy import cached_property

MOST_LASTING_CAUSES = 20
FEWEST_CHUNKS_FOR_PROCESSES = 6


class Job:
    """The chunks have at most ``size`` snapshots, unless the method joins more."""

    def __init__(
        self,
        known: Layouts,
        source: CodedReadings,
        options: Options,
        size: int | None = None,
    ) -> None:
        self.source, meters = source, checked_meters(source, known.converted)
        self.plan = Plan(known, meters, options, len(source.sizes), int(source.sizes.sum()))
        periods = self.plan.periods(size)
        self.edges: Indices = np.unique(np.concatenate(periods))
        self.periods = [range(*self.edges.searchsorted(each[[0, -1]])) for each in periods]
        """The numbers of each one's chunks."""
        for number in range(len(self)):
            refuse_merged_snapshots(meters, self.chunk(number))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def wants_processes(self) -> bool:
        """Whether the work is mostly Python's, which threads cannot share, and is not tiny."""
        return not self.plan.stackable and len(self) >= FEWEST_CHUNKS_FOR_PROCESSES

    def chunk(self, number: int) -> Chunk:
        own, times = slice(*self.edges[number : number + 2]), self.source.times
        sizes = self.source.sizes[own]
        return Chunk(
            int(own.start), None if times is None else times[own], sizes, self._rows(number)
        )

    def finished(self, store: Store) -> int:
        """Count the snapshots that ``store`` holds."""
        return int(np.diff(self.edges) @ [self._holds(store, k) for k in range(len(self))])

    def run(
        self, workers: Workers, store: Store, advance: Callable[[int], object] = lambda _: None
    ) -> Iterator[int]:
        """Yield the number of each chunk once its :meth:`results` are final.

        Chunks that ``store`` holds are not estimated again. ``advance`` is told of those that are.
        """
        lacking = {k for k in range(len(self)) if not self._holds(store, k)}
        tasks = ((self.chunk(k),) for k in sorted(lacking))
        outcomes = workers.map(estimated, self.plan, tasks, len(lacking))
        for number, chunks in enumerate(self.periods):
            for k in chunks:
                if k in lacking:
                    _keep(store, str(k), next(outcomes))
                    advance(int(self.edges[k + 1] - self.edges[k]))
                if not self.plan.pools:
                    yield k
            if self.plan.pools:
                names = store[f"period-{number}"][0] if f"period-{number}" in store else {}
                if not (names and all(self._holds(store, name) for name in names.values())):
                    store[f"period-{number}"] = _Period(self, chunks, store).pooled(workers)
                yield from chunks

    def results(self, store: Store, chunk: int) -> Results:
        if not self.plan.pools:
            return store[f"results-{chunk}"]
        names, biases = store[f"period-{self._period_of(chunk)}"]
        results, first = store[f"results-{names[chunk]}"], self.edges[chunk]
        for finding, places in biases:
            for k in (
                places[(first <= places) & (places < self.edges[chunk + 1])] - first
            ).tolist():
                own = results.remarks.get(k, Remarks())
                results.remarks[k] = replace(own, findings=(*own.findings, finding))
        return results

    def forget(self, store: Store, chunk: int) -> None:
        """Free what a chunk takes in the store."""
        for part in ("results", "residuals", "records"):
            store.discard(f"{part}-{chunk}")
            store.discard(f"{part}-{chunk}-revised")

    def _holds(self, store: Store, chunk: int | str) -> bool:
        parts = "results", "records", *["residuals"] * self.plan.pools
        return all(f"{part}-{chunk}" in store for part in parts)

    def _period_of(self, chunk: int) -> int:
        return int(np.searchsorted([each.stop for each in self.periods], chunk, "right"))

    @cached_property
    def _rows(self) -> Callable[[int], Any]:
        return self.source.divided(self.edges)


def _keep(store: Store, name: str, finished: Finished) -> None:
    store[f"results-{name}"] = finished.results
    if finished.residuals:
        store[f"residuals-{name}"] = finished.residuals
    store[f"records-{name}"] = finished.records


class _Period:
    """Snapshots that are pooled. A revised chunk gets another name, so that it can be redone."""

    def __init__(self, job: Job, chunks: range, store: Store) -> None:
        self._job, self._store, self._names = job, store, {k: str(k) for k in chunks}
        self._first, self.periods = int(job.edges[chunks[0]]), len(job.periods)
        self.records: list[Record | None] = [r for k in chunks for r in store[f"records-{k}"]]

    def pooled(self, workers: Workers) -> tuple[dict[int, str], list[tuple[Finding, Indices]]]:
        """Return the name of each chunk's final results, and the biases with their places."""
        pool, margins = Pool(self._job.plan.layouts), self._job.plan.margins
        for _ in range(MOST_LASTING_CAUSES):
            if (lasting := pool.next_cause(self)) is None:
                break
            if pool.noise_refuted:
                margins["noise"] = math.inf
            self._revise(workers, lasting, margins)
        biases = [
            (self._finding(bias), self._first + np.array(bias.places)) for bias in pool.biases
        ]
        return self._names, biases

    def residuals(self) -> Iterator[tuple[int, Residuals]]:
        for k, name in self._names.items():
            yield int(self._job.edges[k]) - self._first, self._store[f"residuals-{name}"]

    def case(self, place: int) -> tuple[Case, Indices]:
        chunk, k = self._located(place)
        plan = self._job.plan
        numbers = plan.meters.numbers(chunk.rows.entry[chunk.own(k)], chunk.sizes[[k]])
        return OneByOne(plan, chunk).case(k), numbers

    def _located(self, place: int) -> tuple[Chunk, int]:
        chunk = self._job.chunk(int(self._job.edges.searchsorted(self._first + place, "right")) - 1)
        return chunk, self._first + place - chunk.first

    def _revise(self, workers: Workers, lasting: Lasting, margins: dict[str, float]) -> None:
        job, store, meters = self._job, self._store, self.case(lasting.source)[1]
        places = self._first + np.array(lasting.places)
        owners = job.edges.searchsorted(places, "right") - 1
        chunks = np.unique(owners).tolist()

        def task(k: int) -> tuple[Any, ...]:
            parts = (
                store[f"{part}-{self._names[k]}"] for part in ("results", "records", "residuals")
            )
            own = replace(lasting, places=(places[owners == k] - job.edges[k]).tolist())
            return job.chunk(k), Finished(*parts), own, meters, margins

        outcomes = workers.map(revised, job.plan, map(task, chunks), len(chunks))
        for k, finished in zip(chunks, outcomes, strict=True):
            self._names[k] = f"{k}-revised"
            _keep(store, self._names[k], finished)
            self.records[slice(*job.edges[k : k + 2] - self._first)] = finished.records

    def _finding(self, bias: Bias) -> Finding:
        chunk, k = self._located(bias.reading[0])
        row, columns = chunk.starts[k] + bias.reading[1], self._job.plan.meters.columns
        cells = (columns[c][chunk.rows.entry[row]] for c in ("name", *PLACE_COLUMNS, "bus"))
        name, kind, table, element, side, bus = cells
        return Finding(
            *("meter", table, int(element), 0.0, bias.size, bias.std),
            quantity="bias",
            subject=meter_subject(name, kind, table, element, side),
            buses=(int(bus),),
            rivals=bias.rivals,
            corrected=False,
            pooled=len(bias.places),
            reading=chunk.rows.labels[row],
        )
