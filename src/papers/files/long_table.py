"""A table with one reading in each row.

Every row is judged by one piece of Python. Where Arrow has split a block, a row that differs from
an accepted one only by plain numbers, a known time and a good quality is spared that.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from papers.arrays import Indices, Mask
from papers.errors import InputError, InputWarning
from papers.files import limits, quality
from papers.files.blocks import Block, Row
from papers.files.coded import MarkedRows
from papers.files.coder import NUMBERS, RECORD, Coder, Codes
from papers.files.meter_cells import METER_COLUMNS, bad_cell, typed_meters
from papers.files.reading_cells import UNITS, column_of, places_of
from papers.files.sheets import Sheet, is_comment, tidy
from papers.files.time_column import is_time_column
from papers.files.times import is_moment

_NUMBERED = re.compile(r"#\d")
# So many rows of a block are searched for its first reading.
_TOP = 100


class LongTable(Coder):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet)
        header = [tidy(cell) for cell in sheet.header[1]]
        if sheet.name == " " and header[0] == "#":  # As numpy writes it: the mark is no column.
            del header[0]
        places = self._places = places_of(sheet.header[0], header)
        self._width = max(place for place, title in enumerate(header) if title != "") + 1
        self._others = {k: header[k] for k in range(self._width) if k not in places.values()}
        self.used = [*places.values(), *filter(self._is_about_quality, self._others)]
        self._entries = Codes(
            [*(c for c in METER_COLUMNS if c in places), "quality"], limits.MOST_METERS, "meters"
        )
        self.stamps = Codes(
            [c for c in ("date", "time") if c in places], limits.MOST_TIMES, "times"
        )
        self._keys = [
            [places[c] for c in codes.columns if c in places]
            for codes in (self._entries, self.stamps)
        ]
        self._known = _Known(), _Known()
        self._put_off: dict[int, InputError] = {}
        self._dated: int | None = None
        """The place of a column that has dates, though its title does not say so."""

    def records(self) -> Iterator[np.ndarray]:
        undecided = not self.stamps.columns
        for part in self.sheet.parts(True):
            if undecided:
                top = part.rows(np.arange(len(part))[:_TOP]) if isinstance(part, Block) else part
                undecided = not any(self._look_for_dates(cells) for _, cells in top)
            yield self._by_column(part) if isinstance(part, Block) else self._by_row(part)

    def _look_for_dates(self, raw: Sequence[Any]) -> bool:
        """Return whether the row is a reading, and so shows what its columns hold."""
        cells = [*map(tidy, raw), *[""] * self._width]
        kind = cells[self._places["measurement_type"]]
        if (is_comment(cells) and not _NUMBERED.match(cells[0])) or kind == "" or _is_title(kind):
            return False
        if len(dated := [k for k in self._others if is_moment(cells[k])]) == 1:
            [self._dated] = self._keys[1] = dated
            self.stamps.columns = ["time"]
        return True

    def is_timed(self, meters: pd.DataFrame, readings: int) -> bool:
        """Also warn of the columns that are not used, which this decides."""
        timed = self._dated is None or is_time_column(self._others[self._dated], meters, readings)
        read = [*self.used, self._dated] if timed else self.used
        if titles := [str(t) for k, t in self._others.items() if t != "" and k not in read]:
            warnings.warn(f"these columns are not used: {', '.join(titles)}", InputWarning, 2)
        return timed

    def _is_about_quality(self, place: int) -> bool:
        return quality.is_about_quality(self._others[place])

    def labels(self, position: Indices) -> pd.Index:
        return pd.Index(position, name="row")

    def meters(self, first: Indices) -> tuple[pd.DataFrame, Indices]:
        entries = np.argsort(first, kind="stable")[
            : np.count_nonzero(first < np.iinfo(np.intp).max)
        ]
        for entry in self._put_off.keys() & set(entries.tolist()):
            raise self._put_off[entry]
        return typed_meters(self._entries.table(entries, self.labels(first[entries]))), entries

    def comments(self, records: Callable[[], Iterator[np.ndarray]]) -> Mask | None:
        """Rows such as #12 are comments if other names start with a digit."""
        names = [str(cells[0]) for cells in self._entries] if self._places.get("name") == 0 else []
        numbered, rows = (
            np.array([bool(_NUMBERED.match(name)) for name in names], bool),
            MarkedRows(),
        )
        if not numbered.any():
            return None
        are_comments = any(name[:1].isdigit() for name in names)
        for piece in records():
            position, marked = piece["position"], numbered[piece["entry"]]
            (self._commented if are_comments else rows).add(pd.Index(position), position, marked)
        if are_comments:
            return numbered
        warnings.warn(
            f"# and a digit start a meter's name in {rows.counted()}, not a comment; "
            "to comment such a row out, put a space after the #",
            InputWarning,
            stacklevel=2,
        )
        return None

    def _by_row(self, rows: list[Row]) -> np.ndarray:
        records, commented, places = [], [], self._places
        for number, raw in rows:
            cells = [tidy(cell) for cell in raw]
            cells += [""] * (self._width - len(cells))
            kind = cells[places["measurement_type"]]
            if is_comment(cells):
                is_reading = str(kind).lstrip("# ").lower() in UNITS
                if not (is_reading and places.get("name") == 0 and _NUMBERED.match(cells[0])):
                    commented += [number] * is_reading
                    continue
            if all(cell == "" for cell in cells) or _is_title(kind):
                continue
            if any(cell != "" for cell in cells[self._width :]):
                raise InputError(
                    f"row {number} has more cells than the header; a number or name that holds "
                    "the delimiter must be in quotation marks"
                )
            records.append(self._record(number, cells))
        self.note_comments(np.array(commented, np.intp))
        return np.array(records, RECORD)

    def _record(self, number: int, cells: list[Any]) -> tuple[Any, ...]:
        # True equals 1, and would pass for it.
        own = [str(cell) if isinstance(cell, bool) else cell for cell in cells]
        meter, moment = (tuple([own[k] for k in places]) for places in self._keys)
        rating = self._quality(number, cells)
        entry, stamp = self._entries[*meter, rating], self.stamps[moment]
        try:
            value, deviation = (
                self._number(own[self._places[c]] if c in self._places else "", c, number)
                for c in NUMBERS
            )
        except InputError as error:
            if rating == quality.GOOD:
                if not is_comment(cells):
                    raise
                self._put_off.setdefault(entry, error)  # The file's end may make it a comment.
            value = deviation = np.nan, 0
        return number, value[0], deviation[0], entry, stamp, value[1], deviation[1]

    def _quality(self, number: int, cells: list[Any]) -> str:
        for place, title in self._others.items():
            try:
                if quality.is_bad(title, cells[place]):
                    return quality.BAD
            except ValueError as error:
                raise bad_cell(number, title, cells[place], error) from None
        return quality.GOOD

    def _by_column(self, block: Block) -> np.ndarray:
        records = np.zeros(len(block), RECORD)
        records["position"], odd = block.first + np.arange(len(block)), self._irregular(block)
        for name in NUMBERS:
            cells = (
                block.columns[self._places[name]] if name in self._places else pa.nulls(len(block))
            )
            records[name], records[f"{name}_note"], left = self._numbers(
                cells, name, records["position"]
            )
            odd |= left
        keys = [_keys([block.columns[k] for k in places], len(block)) for places in self._keys]
        codes = [known.codes(each) for known, each in zip(self._known, keys, strict=True)]
        judged, kept = np.zeros(len(block), bool), np.ones(len(block), bool)

        def judge(rows: Indices) -> Indices:
            """Put these rows through Python, and return those that are readings."""
            accepted = self._by_row(block.rows(rows))
            readings = accepted["position"] - block.first
            judged[rows], kept[rows] = True, False
            kept[readings], records[readings] = True, accepted
            return readings

        firsts = [_firsts(each, (own < 0) & ~odd) for each, own in zip(keys, codes, strict=True)]
        if len(new := np.union1d(*firsts)):
            readings = judge(new)
            for k, name in enumerate(("entry", "stamp")):
                if len(rows := np.intersect1d(firsts[k], readings)):
                    self._known[k].add(keys[k].take(rows), records[name][rows])
                    codes[k] = self._known[k].codes(keys[k])
        for name, own in zip(("entry", "stamp"), codes, strict=True):
            np.copyto(records[name], own, where=~judged)
        judge(np.flatnonzero((odd | (codes[0] < 0) | (codes[1] < 0)) & ~judged))
        return records if kept.all() else records[kept]

    def _irregular(self, block: Block) -> Mask:
        """Mark the rows whose other columns may make them a comment, too long, or bad."""
        import pyarrow.compute as pc

        odd = np.zeros(len(block), bool)
        if pa.types.is_string(block.columns[0].type) and 0 not in self._places.values():
            odd |= np.asarray(pc.match_substring(block.columns[0].fill_null(""), "#"))
        for column in block.columns[self._width :]:
            odd |= np.asarray(pc.not_equal(_text(column), ""))
        for place, title in self._others.items():
            column = block.columns[place]
            if self._is_about_quality(place) or column.type in (pa.string(), pa.large_string()):
                odd |= quality.in_doubt(title, _text(column))
        return odd


class _Known:
    """The code of each key that an accepted row has had."""

    def __init__(self) -> None:
        self._keys, self._codes = pa.array([], pa.string()), np.array([-1], np.int32)

    def codes(self, keys: pa.Array) -> Any:
        import pyarrow.compute as pc

        return self._codes[np.asarray(pc.index_in(keys, self._keys).fill_null(-1))]

    def add(self, keys: pa.Array, codes: Any) -> None:
        self._keys = pa.concat_arrays([self._keys, keys])
        self._codes = np.concatenate([self._codes[:-1], codes, self._codes[-1:]])


def _is_title(kind: Any) -> bool:
    return kind not in UNITS and column_of(kind) == "measurement_type"


def _keys(columns: list[pa.Array], count: int) -> pa.Array:
    import pyarrow.compute as pc

    texts = [_text(column) for column in columns] or [pa.repeat("", count)]
    return texts[0] if len(texts) == 1 else pc.binary_join_element_wise(*texts, "\0")


def _text(column: pa.Array) -> pa.Array:
    try:
        plain = column.view(pa.int64()) if pa.types.is_timestamp(column.type) else column
        return plain.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        raise InputError(f"a column of the type {column.type} cannot be read") from None


def _firsts(keys: pa.Array, among: Mask) -> Indices:
    """Return the first of the rows ``among`` with each key."""
    rows = np.flatnonzero(among)
    return rows[np.unique(np.asarray(keys.take(rows).dictionary_encode().indices), True)[1]]
