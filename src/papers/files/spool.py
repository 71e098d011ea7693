"""The readings of a file, kept on disk, from which any snapshots can be fetched."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import tzinfo
from typing import Self

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask
from papers.errors import InputError
from papers.files.coded import CodedReadings, Rows
from papers.files.coder import NUMBERS, RECORD, Coder
from papers.files.record_file import Buckets, RecordFile
from papers.files.time_column import Stamps, snapshots_of
from papers.files.times import DateOrder

NOWHERE = np.iinfo(np.intp).max


class Spool(CodedReadings):
    """What only the whole file decides is settled here, and applied as the records are fetched."""

    def __init__(
        self, records: RecordFile, coder: Coder, date_order: DateOrder | None, zone: tzinfo | None
    ) -> None:
        self._records, self._coder, self._open = records, coder, ExitStack()
        self._comments = coder.comments(records.pieces)
        meters, stamps = _Tally(), _Tally()
        for piece in self._pieces():
            meters.add(piece["entry"], piece["position"])
            stamps.add(piece["stamp"], piece["position"])
        coder.finish(int(meters.counts.sum()))
        self.meters, entries = coder.meters(meters.first)
        self.counts, self._entry = meters.counts[entries], _ranks(entries)
        self._thousands = coder.thousands()

        codes = np.argsort(stamps.first, kind="stable")[: np.count_nonzero(stamps.counts)]
        self._stamp, first = _ranks(codes), stamps.first[codes]
        cells = coder.stamps.table(codes, coder.rows(first))
        given = Stamps(cells, stamps.counts[codes], first, stamps.last[codes], self._stamped)
        if not coder.is_timed(self.meters, int(self.counts.sum())):
            given = given._replace(cells=cells[[]])
        self._snapshots = snapshots_of(given, date_order, coder.stated_zone, zone)
        self.times = self._snapshots.times if self._snapshots else None
        self._count_snapshots()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def pieces(self) -> Iterator[Rows]:
        return map(self._rows, self._pieces())

    def divided(self, edges: Indices) -> Callable[[int], Rows]:
        starts = np.append(0, np.cumsum(self.sizes))[edges].tolist()
        if self.in_order and self._comments is None:
            return lambda chunk: self._rows(self._records.read(*starts[chunk : chunk + 2]))
        file = self._open.enter_context(RecordFile(RECORD, self._records.folder))
        buckets = Buckets(file, np.diff(starts))
        for piece in self._pieces():
            buckets.add(piece, edges.searchsorted(self._places(piece), "right") - 1)

        def rows(chunk: int) -> Rows:
            records = buckets[chunk]
            return self._rows(records[np.argsort(self._places(records), kind="stable")])

        return rows

    def labels(self, position: Indices) -> pd.Index:
        return self._coder.labels(position)

    def table(self) -> pd.DataFrame:
        """Return all readings, in the order of the file."""
        records = np.concatenate(list(self._pieces()))
        rows = self._rows(records)
        columns = {name: self.meters[name].to_numpy()[rows.entry] for name in self.meters}
        last = {name: columns.pop(name) for name in ("clock", "quality") if name in columns}
        if self.times is not None:
            last["time"] = self.times.array[self._places(records)]
        numbers = {"value": rows.value, "std_dev": rows.std_dev}
        return pd.DataFrame(columns | numbers | last, rows.labels, copy=False)

    def _pieces(self) -> Iterator[np.ndarray]:
        for piece in self._records.pieces():
            yield piece if self._comments is None else piece[~self._comments[piece["entry"]]]

    def _rows(self, records: np.ndarray) -> Rows:
        position, numbers = records["position"].copy(), [records[name].copy() for name in NUMBERS]
        for name, values in zip(NUMBERS, numbers, strict=True) if self._thousands else ():
            grouped = np.isin(records[f"{name}_note"], self._thousands)
            values[grouped] = np.rint(1000 * values[grouped])
        return Rows(self.labels(position), position, self._entry[records["entry"]], *numbers)

    def _places(self, records: np.ndarray) -> Indices:
        if not self._snapshots:
            return np.zeros(len(records), np.intp)
        places, late = self._snapshots.place[self._stamp[records["stamp"]]], self._snapshots.late
        if len(late):
            found = late.index.get_indexer(records["position"])
            places[found >= 0] = late.to_numpy()[found[found >= 0]]
        return places

    def _stamped(self, stamps: Mask) -> pd.DataFrame:
        pieces = [piece[stamps[self._stamp[piece["stamp"]]]] for piece in self._pieces()]
        records = np.concatenate(pieces)
        meters = self.meters.iloc[self._entry[records["entry"]]]
        own = {"stamp": self._stamp[records["stamp"]], "position": records["position"]}
        return meters.set_axis(self._coder.rows(records["position"])).assign(**own)

    def _count_snapshots(self) -> None:
        self.sizes = np.zeros(1 if self.times is None else len(self.times), np.intp)
        self.in_order, last = True, 0
        for piece in filter(len, self._pieces()):
            places = self._places(piece)
            self.in_order &= bool((np.diff(places, prepend=last) >= 0).all())
            self.sizes, last = (
                self.sizes + np.bincount(places, minlength=len(self.sizes)),
                places[-1],
            )
            if (
                self._coder.one_reading_each
                and (again := self.sizes[places] > len(self.meters)).any()
            ):
                [row] = self._coder.rows(piece["position"][again][-1:])
                raise InputError(
                    f"row {row}, column time: an earlier row has the same time, or none has one"
                )


class _Tally:
    """How often each code is used, and at which positions first and last."""

    def __init__(self) -> None:
        self.counts, self.first, self.last = np.zeros((3, 0), np.intp)

    def add(self, codes: Indices, position: Indices) -> None:
        more = max(codes.max(initial=-1) + 1 - len(self.counts), 0)
        self.counts, self.last = (np.pad(each, (0, more)) for each in (self.counts, self.last))
        self.first = np.pad(self.first, (0, more), constant_values=NOWHERE)
        codes, position = codes.astype(np.intp), position.copy()  # ufunc.at is quick only on these.
        self.counts += np.bincount(codes, minlength=len(self.counts))
        np.minimum.at(self.first, codes, position)
        np.maximum.at(self.last, codes, position)


def _ranks(codes: Indices) -> Indices:
    ranks = np.zeros(codes.max() + 1, np.intp)
    ranks[codes] = np.arange(len(codes))
    return ranks
