"""Gather the results of all chunks into one estimate, while the workers are still busy."""

from typing import Any

import numpy as np

from papers.diagnosis.results.assembly import Frames, Tables
from papers.diagnosis.results.chunk import Results
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.series.job import Job
from papers.diagnosis.series.store import Store
from papers.files.coded import Rows
from papers.lazy import cached_property


class WholeStore(Store):
    """Each chunk's columns move into those of the whole series as it comes, and it keeps views."""

    def __init__(self, job: Job, tables: Tables) -> None:
        super().__init__()
        self._job, self._tables, self._whole = job, tables, Results(job.source.sizes)
        self._starts = np.append(0, np.cumsum(job.source.sizes))[job.edges]

    def __setitem__(self, name: str, value: Any) -> None:
        if isinstance(value, Results) and len(self._job) > 1:
            chunk = int(name.split("-")[1])
            rows, snapshots = (
                slice(*at[chunk : chunk + 2]) for at in (self._starts, self._job.edges)
            )
            self._whole.adopt(value, snapshots, rows)
            _ = self._given  # Now, since at the end the other cores would stand idle.
        super().__setitem__(name, value)

    def estimate(self) -> tuple[Estimate, Rows, Results]:
        """Return the tables of the finished job, and what they were made from."""
        job, whole = self._job, self._whole
        if len(job) == 1:
            whole = job.results(self, 0)
        else:
            for chunk, first in enumerate(job.edges[:-1].tolist()):
                whole.remarks |= {
                    first + k: own for k, own in job.results(self, chunk).remarks.items()
                }
        rows, frames = self._given
        return self._tables.estimate(job.source.times, rows, whole, frames=frames), rows, whole

    @cached_property
    def _given(self) -> tuple[Rows, Frames]:
        source = self._job.source
        rows = source.divided(self._job.edges[[0, -1]])(0)
        return rows, self._tables.frames(source.times, rows, source.sizes)
