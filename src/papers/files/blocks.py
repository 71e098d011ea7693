"""Rows that Arrow holds by column: those of a Parquet file, and the regular ones of a text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa

from papers.arrays import Indices
from papers.errors import InputError
from papers.files import limits

# A row's number in the file, counted from 1 as a spreadsheet shows it, and its cells.
Row = tuple[int, Sequence[Any]]
CELLS_AT_ONCE = 400_000


@dataclass(frozen=True, eq=False)
class Block:
    first: int
    """The number of its first row."""
    columns: list[pa.Array]

    def __len__(self) -> int:
        return len(self.columns[0])

    def rows(self, which: Indices) -> list[Row]:
        cells = [_cells(column.take(which)) for column in self.columns]
        return list(zip((self.first + which).tolist(), zip(*cells, strict=True), strict=True))


def _cells(column: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    try:
        cells = column.to_pylist()
    except (ValueError, OverflowError) as error:
        raise InputError(f"it holds a cell that cannot be read: {error}") from None
    if pa.types.is_floating(column.type):
        return [None if cell is None or math.isnan(cell) else cell for cell in cells]
    return [str(cell) for cell in cells] if pa.types.is_nested(column.type) else cells


def text_block(text: str, delimiter: str, width: int, done: int) -> Block | None:
    """Split a text that follows so many rows, if each of its lines has ``width`` cells."""
    from pyarrow import csv

    # Python's reader skips the spaces before a quotation mark, and Arrow's does not.
    if not text or delimiter == " " or ('"' in text and (' "' in text or "#" in text)):
        return None
    names = [str(k) for k in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(content := text.encode()),
            csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != content.count(b"\n") or not text.endswith("\n") or content.count(b'"') % 2:
        return None
    return Block(done + 1, [column.combine_chunks() for column in table.columns])


def parquet_blocks(file: IO[bytes]) -> tuple[list[str], Iterator[Block]]:
    """Return the titles, which count as row 1, and the rows. pandas' unnamed index comes first."""
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"it is a damaged or incomplete Parquet file: {error}") from None
    limits.check_count(source.metadata.num_rows, limits.MOST_ROWS, "rows")
    titles = [
        "" if name.startswith("__index_level_") else name for name in source.schema_arrow.names
    ]
    order = sorted(range(len(titles)), key=lambda k: titles[k] != "")

    def blocks() -> Iterator[Block]:
        first, size = 2, max(CELLS_AT_ONCE // len(titles), 16)
        try:
            for group in range(source.num_row_groups):
                for batch in source.iter_batches(size, [group], use_threads=False):
                    batch.validate(full=True)
                    yield Block(first, [_decoded(batch.column(k)) for k in order])
                    first += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"it is a damaged Parquet file: {error}") from None

    return [titles[k] for k in order], blocks()


def _decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
