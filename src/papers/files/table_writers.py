"""Write a table piece by piece, as CSV or Parquet. It gets its name once it is whole."""

import codecs
import re
import shutil
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from papers.files.tables import as_text

LINES_AT_ONCE, MOST_WAITING, ROW_GROUP = 10_000, 8, 100_000
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


class TableWriter(ABC):
    """The index is not written. A column of categories is converted once for all pieces."""

    def __init__(self, path: Path, threads: Executor) -> None:
        self.path, self._draft, self._threads = (
            path,
            path.with_name(f"{path.name}.partial"),
            threads,
        )
        self._waiting: deque[Future[Any]] = deque()
        self._categories: dict[str, tuple[pd.Index, pa.Array]] = {}

    @abstractmethod
    def add(self, table: pd.DataFrame) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Give up the file, whole or not."""

    def finish(self) -> None:
        self.close()
        self._draft.replace(self.path)

    def _by_category(self, column: pd.Series, convert: Callable[[pd.Index], pa.Array]) -> pa.Array:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
        else:
            codes, distinct = pd.factorize(column.map(str, "ignore") if _mixed(column) else column)
        if self._categories.get(column.name, (None,))[0] is not distinct:
            self._categories[column.name] = distinct, convert(distinct)
        return pa.DictionaryArray.from_arrays(
            codes, self._categories[column.name][1], mask=codes < 0
        )


def _mixed(column: pd.Series) -> bool:
    """1, 1.0 and True are equal, but are not written alike."""
    return column.dtype == object and pd.api.types.infer_dtype(column) != "string"


class CsvWriter(TableWriter):
    """It writes what ``write_csv`` would, several times as fast."""

    def __init__(self, path: Path, threads: Executor) -> None:
        super().__init__(path, threads)
        self._file, self._ascii = self._draft.open("wb"), True

    def add(self, table: pd.DataFrame) -> None:
        if not self._file.tell():
            self._file.write((",".join(map(self._cell, table.columns)) + "\r\n").encode())
        columns = [
            pa.array(column, from_pandas=True)
            if column.dtype.kind in "fiub"
            else self._texts(column)
            for _, column in table.items()
        ]
        for first in range(0, len(table), LINES_AT_ONCE):
            piece = [column[first : first + LINES_AT_ONCE] for column in columns]
            self._waiting.append(self._threads.submit(_lines, piece))
            self._write(MOST_WAITING)

    def close(self) -> None:
        self._file.close()

    def finish(self) -> None:
        self._write(0)
        self.close()
        if not self._ascii:
            # Without a byte-order mark, Excel reads anything beyond ASCII in a legacy code page.
            marked = self._draft.with_suffix(".marked")
            with marked.open("wb") as target, self._draft.open("rb") as source:
                target.write(codecs.BOM_UTF8)
                shutil.copyfileobj(source, target)
            marked.replace(self._draft)
        super().finish()

    def _texts(self, column: pd.Series) -> pa.Array:
        # Numbers among text are no formula, although they may start with a minus.
        if _mixed(column):
            return pa.array([None if pd.isna(c) else self._cell(c) for c in column], pa.string())
        return self._by_category(column, self._cells)

    def _cells(self, distinct: pd.Index) -> pa.Array:
        cells = distinct if distinct.dtype.kind in "Oiuf" else distinct.astype(str)
        return pa.array([self._cell(cell) for cell in cells.tolist()], pa.string())

    def _cell(self, cell: Any) -> str:
        text = str(as_text(cell))
        self._ascii &= text.isascii()
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def _write(self, waiting: int) -> None:
        while len(self._waiting) > waiting:
            self._file.write(self._waiting.popleft().result())


def _lines(columns: list[pa.Array]) -> pa.Buffer:
    cells = [_spelt(column) for column in columns]
    cells[-1] = pc.binary_join_element_wise(cells[-1].fill_null(""), "\r\n", "")
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    return lines.buffers()[2][: np.frombuffer(lines.buffers()[1], np.int32)[len(lines)]]


def _spelt(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return column.dictionary_decode()
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False")
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    if repeats := len(column[:100].unique()) < 10:  # As the deviations mostly do.
        column, codes = (coded := column.dictionary_encode()).dictionary, coded.indices
    texts = column.cast(pa.string())
    # A column of whole numbers must still be read back as floats.
    whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 1e10))
    if pc.any(whole).as_py():
        texts = pc.if_else(whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
    return texts.take(codes) if repeats else texts


class ParquetWriter(TableWriter):
    """A column of text or of mixed types is one of strings, so that every file has one schema."""

    def __init__(self, path: Path, threads: Executor) -> None:
        super().__init__(path, threads)
        self._writer: Any = None
        self._pieces: list[pa.Table] = []

    def add(self, table: pd.DataFrame) -> None:
        columns = {
            name: self._by_category(column, _plain).dictionary_decode()
            if column.dtype.kind == "O"
            else pa.array(column, from_pandas=True)
            for name, column in table.items()
        }
        self._pieces.append(pa.table(columns))
        if sum(map(len, self._pieces)) >= ROW_GROUP:
            self._write()

    def close(self) -> None:
        while self._waiting:
            self._waiting.pop().result()
        if self._writer:
            self._writer.close()

    def finish(self) -> None:
        if self._pieces:
            self._write()
        super().finish()

    def _write(self) -> None:
        from pyarrow import parquet

        group, self._pieces = pa.concat_tables(self._pieces), []
        repeating = [field.name for field in group.schema if not pa.types.is_floating(field.type)]
        self._writer = self._writer or parquet.ParquetWriter(
            self._draft, group.schema, use_dictionary=repeating
        )
        while self._waiting:
            self._waiting.pop().result()
        self._waiting.append(self._threads.submit(self._writer.write_table, group))


def _plain(distinct: pd.Index) -> pa.Array:
    return (
        pa.array(list(map(str, distinct)), pa.string())
        if distinct.dtype == object
        else pa.array(distinct)
    )


WRITERS: dict[str, Callable[[Path, Executor], TableWriter]] = {
    "csv": CsvWriter,
    "parquet": ParquetWriter,
}
