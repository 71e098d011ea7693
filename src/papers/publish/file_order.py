"""Put the results of readings back into the order of their file, through the disk."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.results.assembly import Tables
from papers.files.coded import CodedReadings, Rows
from papers.files.record_file import Buckets, RecordFile

ROWS_AT_ONCE = 60_000


class FileOrder:
    def __init__(
        self, source: CodedReadings, tables: Tables, folder: Path, files: ExitStack
    ) -> None:
        self._source, self._tables, self._folder, self._files = source, tables, folder, files
        firsts, self._sizes = list[int](), list[int]()
        for rows in source.pieces():
            firsts += rows.position[::ROWS_AT_ONCE].tolist()
            self._sizes += np.diff([*range(0, len(rows), ROWS_AT_ONCE), len(rows)]).tolist()
        self._firsts = np.array(firsts)
        self._buckets: Buckets | None = None
        self._rivals = {"": 0}

    def add(self, rows: Rows, places: Indices, verdicts: pd.DataFrame) -> None:
        """Take in readings, with the places of their snapshots and their columns of the result."""
        codes, texts = pd.factorize(verdicts["rivals"])
        known = np.array([self._rivals.setdefault(text, len(self._rivals)) for text in texts])
        columns = {name: getattr(rows, name) for name in ("position", "entry", "value", "std_dev")}
        columns |= {"place": places, **{name: verdicts[name].to_numpy() for name in verdicts}}
        columns["rivals"] = known[codes]
        records = np.rec.fromarrays([*columns.values()], [(n, c.dtype) for n, c in columns.items()])
        if self._buckets is None:
            file = self._files.enter_context(RecordFile(records.dtype, self._folder))
            self._buckets = Buckets(file, np.array(self._sizes))
        self._buckets.add(records, self._firsts.searchsorted(rows.position, "right") - 1)

    def measurements(self) -> Iterator[pd.DataFrame]:
        source, rivals = self._source, pd.CategoricalDtype(list(self._rivals))
        assert self._buckets
        assert source.times is not None
        for bucket in range(len(self._sizes)):
            records = self._buckets[bucket]
            order = np.argsort(records["position"])
            columns = {name: records[name][order] for name in records.dtype.names or ()}
            position, entry, value, deviation, place = (columns.pop(n) for n in list(columns)[:5])
            columns["rivals"] = pd.Categorical.from_codes(columns["rivals"], dtype=rivals)
            rows = Rows(source.labels(position), position, entry, value, deviation)
            yield self._tables.given(rows, source.times.array[place]).beside(columns)
