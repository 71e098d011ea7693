"""A table as historians export it: a row for each time, and a column for each meter."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from string import ascii_uppercase
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from papers.arrays import Indices
from papers.errors import InputError, InputWarning, listed
from papers.files import limits, quality
from papers.files.blocks import Block, Row
from papers.files.coder import RECORD, Coder, Codes
from papers.files.meter_cells import as_text, bad_cell
from papers.files.reading_cells import columns_of
from papers.files.sheets import HEADER_WITHIN_ROWS, Sheet, best_sheets, is_comment, tidy

DESCRIPTION = ("name", "measurement_type", "element_type", "element", "std_dev")


def checked_meters(meters: pd.DataFrame) -> pd.DataFrame:
    """Refuse a table of meters that does not describe each column once."""
    for wrong, column, cause in (
        (meters["name"].isna(), "name", "it is empty, but it must be the title of a column"),
        (meters["name"].duplicated(), "name", "an earlier row has the same"),
        (meters["std_dev"].isna(), "std_dev", "it is empty; give the meter's standard deviation"),
        (meters["std_dev"] < 0, "std_dev", "it is negative"),
    ):
        if wrong.any():
            raise InputError(f"row {wrong.idxmax()}, column {column}: {cause}")
    return meters.drop(columns=["value", "time"], errors="ignore")


def wide_sheet(file: IO[bytes], encoding: str | None, meters: pd.DataFrame) -> Sheet:
    entries = _matcher(meters)
    sheets = best_sheets(file, lambda cells: len(set(entries(cells)) - {-1}), encoding)
    if not (sheets and sheets[0].score):
        raise InputError(
            f"none of the first {HEADER_WITHIN_ROWS} rows is a header with the names of the meters "
            f"({listed(meters['name'])})"
        )
    # A sheet that describes the meters has one of their names in a row.
    if len(sheets) > 1 and sheets[1].score > 1:
        both = f"{sheets[0].name!r} and {sheets[1].name!r}"
        raise InputError(f"the sheets {both} hold readings; put all of them on one sheet")
    return sheets[0]


def _matcher(meters: pd.DataFrame) -> Callable[[Sequence[Any]], Indices]:
    """Return what finds each title's meter, or -1. Case and spaces count only to tell two apart."""

    def loose(name: str | None) -> str:
        return " ".join((name or "").casefold().split())

    exact = {name: k for k, name in enumerate(meters["name"])}
    counts = Counter(map(loose, exact))
    alike = {loose(name): k for name, k in exact.items() if counts[loose(name)] == 1}
    return lambda cells: np.array(
        [exact.get(title, alike.get(loose(title), -1)) for title in map(_title, cells)], np.intp
    )


def _title(cell: Any) -> str | None:
    return as_text(tidy(cell))


class WideTable(Coder):
    """A reading's position counts the cells before it, and its label is its cell, such as C17."""

    one_reading_each = True

    def __init__(self, sheet: Sheet, meters: pd.DataFrame) -> None:
        super().__init__(sheet)
        titles = self._titles = [_title(cell) for cell in sheet.header[1]]
        entries = _matcher(meters)(titles)
        self._columns = np.flatnonzero(entries >= 0)
        self._entries, self._meters = entries[self._columns], meters
        if (twice := pd.Index(self._entries).duplicated()).any():
            title = titles[self._columns[twice.argmax()]]
            raise InputError(f"row {sheet.header[0]}: two columns are headed {title!r}")
        others = np.flatnonzero(entries < 0).tolist()
        meanings = columns_of([titles[k] or "" for k in others])
        moments = {
            name: others[meanings.index(name)] for name in ("date", "time") if name in meanings
        }
        if not moments and others[:1] != [0]:
            raise InputError(f"the header in row {sheet.header[0]} lacks the column time")
        moments = moments or {"time": 0}
        self.stamps, self._moments = (
            Codes(list(moments), limits.MOST_TIMES, "times"),
            [*moments.values()],
        )
        self._letters = pa.array([_letters(k) for k in range(len(titles))])
        self._qualities = [k for k in others if quality.is_about_quality(titles[k])]
        self.used = [*self._columns.tolist(), *self._moments, *self._qualities]
        if unused := [titles[k] for k in others if titles[k] and k not in self.used]:
            note = f"these columns are not used, since no meter has their name: {listed(unused)}"
            warnings.warn(note, InputWarning, 2)
        if len(absent := meters["name"].drop(meters.index[self._entries])):
            warnings.warn(f"these meters have no column: {listed(absent)}", InputWarning, 2)

    def records(self) -> Iterator[np.ndarray]:
        for part in self.sheet.parts(False):
            yield self._by_column(part) if isinstance(part, Block) else self._by_row(part)

    def labels(self, position: Indices) -> pd.Index:
        import pyarrow.compute as pc

        row, column = np.divmod(position, len(self._titles))
        cells = pc.binary_join_element_wise(
            self._letters.take(column), pa.array(row).cast("string"), ""
        )
        return pd.Index(cells.to_numpy(zero_copy_only=False), dtype=object, name="cell")

    def rows(self, position: Indices) -> pd.Index:
        return pd.Index(position // len(self._titles), name="row")

    def meters(self, first: Indices) -> tuple[pd.DataFrame, Indices]:
        return self._meters.drop(columns="std_dev").iloc[self._entries], self._entries

    def _by_row(self, rows: list[Row]) -> np.ndarray:
        width, numbers, moments, cells = len(self._titles), [], [], []
        columns = self._columns.tolist()
        for number, raw in rows:
            own = [*raw, *[""] * (width - len(raw))]
            if is_comment(own) or all(tidy(cell) == "" for cell in own):
                self._note_comment(number, own)
            elif any(tidy(cell) != "" for cell in own[width:]):
                raise InputError(
                    f"row {number} has more cells than the header; a number that holds the "
                    "delimiter must be in quotation marks"
                )
            elif (
                _title(own[columns[0]]) != self._titles[columns[0]]
                or list(map(_title, raw)) != self._titles
            ):
                self._refuse_bad(number, own)
                numbers.append(number)
                moments.append([own[k] for k in self._moments])
                cells += [own[k] for k in columns]
        records = self._blank(np.array(numbers, np.intp), moments).ravel()
        try:
            texts = pa.array(cells, pa.string())
        except pa.ArrowException:  # A workbook's cells have types of their own.
            self._read_singly(records, np.arange(len(cells)), cells)
        else:
            self._read(records, texts)
        return records

    def _by_column(self, block: Block) -> np.ndarray:
        for k in self._qualities:
            doubtful = quality.in_doubt(
                self._titles[k], block.columns[k].cast("string").fill_null("")
            )
            for number, cells in block.rows(np.flatnonzero(doubtful)):
                self._refuse_bad(number, cells)
        stamps = Block(block.first, [block.columns[k] for k in self._moments])
        every = np.arange(len(block))
        records = self._blank(block.first + every, [cells for _, cells in stamps.rows(every)])
        kinds: dict[Any, list[int]] = {}
        for place, column in enumerate(self._columns.tolist()):
            kinds.setdefault(block.columns[column].type, []).append(place)
        for places in kinds.values():
            own = records[:, places].T.ravel()
            self._read(own, pa.concat_arrays([block.columns[k] for k in self._columns[places]]))
            records[:, places] = own.reshape(len(places), -1).T
        return records.ravel()

    def _refuse_bad(self, number: int, cells: Sequence[Any]) -> None:
        """Nothing tells for certain which meters a column of qualities is about."""
        for k in self._qualities:
            try:
                if quality.is_bad(self._titles[k], tidy(cells[k])):
                    raise ValueError("marks bad readings; empty their cells, and delete the column")
            except ValueError as error:
                raise bad_cell(number, self._titles[k], cells[k], error) from None

    def _blank(self, numbers: Indices, moments: Sequence[Sequence[Any]]) -> np.ndarray:
        records = np.zeros((len(numbers), len(self._columns)), RECORD)
        records["position"] = numbers[:, None] * len(self._titles) + self._columns
        records["entry"], records["std_dev"] = (
            self._entries,
            self._meters["std_dev"].iloc[self._entries],
        )
        stamps = [self.stamps[tuple(map(tidy, cells))] for cells in moments]
        records["stamp"] = np.array(stamps, int)[:, None]
        return records

    def _read(self, records: np.ndarray, cells: pa.Array) -> None:
        records["value"], records["value_note"], left = self._numbers(
            cells, "value", records["position"]
        )
        rows = np.flatnonzero(left)
        self._read_singly(records, rows, cells.take(rows).to_pylist())

    def _read_singly(self, records: np.ndarray, rows: Indices, cells: list[Any]) -> None:
        pairs = zip(cells, records["position"][rows].tolist(), strict=True)
        if found := [self._number(tidy(cell), "value", position) for cell, position in pairs]:
            records["value"][rows], records["value_note"][rows] = zip(*found, strict=True)

    def _note_comment(self, number: int, cells: list[Any]) -> None:
        if any(tidy(cells[k]) != "" for k in self._columns[-1:]):
            self.note_comments(np.array([number]))

    def _where(self, position: int, column: str) -> tuple[Any, Any]:
        return position // len(self._titles), self._titles[position % len(self._titles)]


def _letters(column: int) -> str:
    before, last = divmod(column, len(ascii_uppercase))
    return (_letters(before - 1) if before else "") + ascii_uppercase[last]
