"""Records of one size in a temporary file, which can be regrouped in bounded memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from papers.arrays import Indices

PIECE_BYTES = 4_000_000


class RecordFile:
    """The file has no name, and so leaves nothing behind. A small one stays in memory."""

    def __init__(self, kind: np.dtype, folder: Path | None, in_memory: bool = False) -> None:
        self._kind, self.folder, self._count = kind, folder, 0
        most, where = 0 if in_memory else PIECE_BYTES, None if folder is None else str(folder)
        self._file = tempfile.SpooledTemporaryFile(most, dir=where)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._count

    def append(self, records: np.ndarray) -> None:
        self.write(self._count, records)

    def write(self, first: int, records: np.ndarray) -> None:
        if first > self._count:  # The gap would be filled in memory first.
            self._file.rollover()
        self._count = max(self._count, first + len(records))
        self._file.seek(first * self._kind.itemsize)
        self._file.write(np.ascontiguousarray(records).view(np.uint8).data)

    def read(self, first: int, last: int) -> np.ndarray:
        records = np.empty(last - first, self._kind)
        self._file.seek(first * self._kind.itemsize)
        self._file.readinto(records.view(np.uint8).data)
        return records

    def pieces(self) -> Iterator[np.ndarray]:
        size = PIECE_BYTES // self._kind.itemsize
        for first in range(0, self._count, size):
            yield self.read(first, min(first + size, self._count))


class Buckets:
    """Puts records into a file bucket by bucket; each keeps the order in which they came."""

    def __init__(self, file: RecordFile, sizes: Indices) -> None:
        self._file, self._starts = file, np.append(0, np.cumsum(sizes))
        self._filled = self._starts[:-1].tolist()

    def add(self, records: np.ndarray, buckets: Indices) -> None:
        order = np.argsort(buckets, kind="stable")
        records, buckets = records[order], buckets[order]
        firsts = np.flatnonzero(np.diff(buckets, prepend=-1))
        for bucket, own in zip(
            buckets[firsts].tolist(), np.split(records, firsts[1:]), strict=False
        ):
            self._file.write(self._filled[bucket], own)
            self._filled[bucket] += len(own)

    def __getitem__(self, bucket: int) -> np.ndarray:
        return self._file.read(*self._starts[bucket : bucket + 2].tolist())
