"""Find a table in a CSV, xlsx or Parquet file, by its header."""

import csv
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import IO, Any

from papers.errors import InputError
from papers.files import limits
from papers.files.blocks import Block, Row, parquet_blocks, text_block
from papers.files.text import text_blocks
from papers.quiet import ignoring

# How much like the wanted header some cells look; 0 if not at all.
HeaderScore = Callable[[Sequence[Any]], int]

HEADER_WITHIN_ROWS = 100
_DELIMITERS = (",", ";", "\t", "|", " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_EXCEL_ERROR = re.compile(r"#(N/A|NV|(DIV/0|NULL|NUM|REF|VALUE)!|NAME\?)", re.IGNORECASE)
ROWS_AT_ONCE, SMALL_TEXT = 5000, 100_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """The header and the rows below it. ``name`` is a worksheet's, or a CSV file's delimiter."""

    name: str
    score: int
    header: Row
    parts: Callable[[bool], Iterator[Block | list[Row]]]
    """Yields those rows. Told that it may, it yields the regular ones by column."""
    unsaved: dict[int, str] = field(default_factory=dict)
    """By the place of its column, the first formula without a value among the rows so far."""


class _Unsaved(str):
    """An empty cell, for a formula that no spreadsheet program has worked out."""

    cell: str


def best_sheets(file: IO[bytes], score: HeaderScore, encoding: str | None) -> list[Sheet]:
    """Return each worksheet of a workbook, or the best split of a text; best header first."""
    start = file.read(4)
    if start == _OLD_EXCEL:
        raise InputError("it is an old or password-protected Excel file; save it as xlsx or CSV")
    if start == b"PAR1":
        titles, blocks = parquet_blocks(file)
        return [Sheet("Parquet", score(titles), (1, titles), lambda _: blocks)]
    if start == b"PK\x03\x04":
        limits.check_size(file.seek(0, io.SEEK_END), limits.MOST_BYTES)
        file.seek(0)
        sheets = [_worksheet(name, rows, score) for name, rows in _worksheets(file.read())]
        return sorted(sheets, key=lambda sheet: -sheet.score)
    texts = (
        re.sub(r"\r+\n?", "\n", t) if "\r\r\n" in t else t for t in text_blocks(file, encoding)
    )
    first = next(texts)
    # The header may be the last line, and have no end.
    first += next(texts, "") if first.count("\n") < HEADER_WITHIN_ROWS else ""
    splits = {
        delimiter: _header(_top(_text_rows(first, delimiter, 0)), score)
        for delimiter in _DELIMITERS
    }
    delimiter = max(splits, key=lambda each: splits[each][0])
    best, header = splits[delimiter]
    parts = partial(_text_parts, itertools.chain([first], texts), delimiter, header)
    return [Sheet(delimiter, best, header, parts)]


def tidy(cell: Any) -> Any:
    """Return a cell without stray spaces or invisible marks; an empty one is ``""``."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    # This is how exports keep Excel from converting a text.
    return cell[2:-1] if cell.startswith('="') and re.fullmatch(r'="[^"]*"', cell) else cell


def is_comment(cells: Sequence[Any]) -> bool:
    first = tidy(cells[0]) if len(cells) else ""
    return isinstance(first, str) and first.startswith("#") and not _EXCEL_ERROR.fullmatch(first)


def _top(rows: Iterator[Row]) -> list[Row]:
    top: list[Row] = []
    with suppress(InputError):  # Quotes that fail under a wrong delimiter are no fault.
        top.extend(itertools.islice(rows, HEADER_WITHIN_ROWS))
    return top


def _header(top: list[Row], score: HeaderScore) -> tuple[int, Row]:
    scores = [score(cells) for _, cells in top]
    if not any(scores):
        return 0, top[0] if top else (1, [])
    place = scores.index(max(scores))
    if is_comment(top[place][1]):  # It is the header only if no other row is nearly as good.
        plain = [
            0 if is_comment(cells) else each for each, (_, cells) in zip(scores, top, strict=True)
        ]
        place = plain.index(max(plain)) if 2 * max(plain) > scores[place] else place
    return scores[place], top[place]


def _worksheet(name: str, rows: Iterator[Row], score: HeaderScore) -> Sheet:
    top = list(itertools.islice(rows, HEADER_WITHIN_ROWS))
    best, header = _header(top, score)
    below = itertools.chain(top[header[0] :], rows)
    count, unsaved = max(ROWS_AT_ONCE * 10 // max(len(header[1]), 10), 1), dict[int, str]()

    def parts(_: bool) -> Iterator[list[Row]]:
        while part := list(itertools.islice(below, count)):
            for _number, cells in part:
                for place, cell in enumerate(cells) if _Unsaved in map(type, cells) else ():
                    if isinstance(cell, _Unsaved):
                        unsaved.setdefault(place, cell.cell)
            yield part

    return Sheet(name, best, header, parts, unsaved)


class _UnclosedError(InputError):
    """A text ends within quotation marks."""


def _text_parts(
    texts: Iterator[str], delimiter: str, header: Row, by_column: bool
) -> Iterator[Block | list[Row]]:
    done = 0
    for text in texts:
        if by_column and not done and len(text) > SMALL_TEXT:
            # Only the lines down to the header need to be split one by one.
            end = text.find("\n", SMALL_TEXT // 10) + 1
            if end and '"' not in text[:end] and text.count("\n", 0, end) >= header[0]:
                rows, text = list(_text_rows(text[:end], delimiter, 0)), text[end:]
                done = len(rows)
                yield rows[header[0] :]
        if by_column and done and (block := text_block(text, delimiter, len(header[1]), done)):
            done += len(block)
            yield block
            continue
        try:
            rows = list(_text_rows(text, delimiter, done))
        except _UnclosedError:  # A cell may have several lines.
            rows = _with_more(text, texts, delimiter, done)
        done += len(rows)
        yield [row for row in rows if row[0] > header[0]]


def _with_more(text: str, texts: Iterator[str], delimiter: str, done: int) -> list[Row]:
    for more in texts:
        with suppress(_UnclosedError):
            return list(_text_rows(text := text + more, delimiter, done))
    return list(_text_rows(text, delimiter, done))


def _text_rows(text: str, delimiter: str, done: int) -> Iterator[Row]:
    """Split a text that follows so many rows ``done``."""

    def lines() -> Iterator[str]:
        for line in (each[0] for each in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text)):
            # A stray quote in a comment must not take in the rows below it.
            stray = "#" in line and line.lstrip()[0] == "#" and line.count('"') % 2
            yield line.replace('"', "") if stray and reader.line_num == lines_done else line

    # The reader takes an unclosed quote to run to the end; this last row then goes missing.
    end = ["\0"]
    reader = csv.reader(
        itertools.chain(lines(), ["\0\n"]), delimiter=delimiter, skipinitialspace=True
    )
    number, lines_done = done, 0
    try:
        for number, cells in enumerate(reader, done + 1):
            lines_done = reader.line_num
            if cells == end:
                return
            if cells and "\0" in cells[-1]:
                raise _UnclosedError(f"row {number}: a quotation mark is never closed")
            yield number, cells
    except csv.Error:
        raise InputError(
            f"row {number + 1}: a cell is too long, or a quotation mark is never closed"
        ) from None


def _worksheets(content: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    stream = limits.workbook(content)
    # A workbook is opened either for its formulas or for their values. Most have no formula.
    values = cache(lambda: _workbook(io.BytesIO(stream.getvalue()), data_only=True))
    with zipfile.ZipFile(stream) as parts:
        settings = b"".join(parts.read(n) for n in parts.namelist() if n.endswith("/workbook.xml"))
    # XlsxWriter saves each formula as 0, and asks for all to be worked out when the file is opened.
    void = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', settings) else (None,)
    for sheet in _workbook(stream, data_only=False).worksheets:
        yield sheet.title, _sheet_rows(sheet, values, void)


def _workbook(stream: IO[bytes], data_only: bool) -> Any:
    import openpyxl  # It is slow to import.

    try:
        with ignoring():  # They are about styles.
            book = openpyxl.load_workbook(stream, read_only=True, data_only=data_only)
    except Exception as error:
        raise InputError(f"it is a damaged xlsx file: {error}") from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    return book


def _sheet_rows(sheet: Any, values: Callable[[], Any], void: tuple[Any, ...]) -> Iterator[Row]:
    saved = None
    try:
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            limits.check_count(number, limits.MOST_ROWS_IN_MEMORY, "rows")
            if saved is None and any(map(_may_be_formula, row)):
                saved = values()[sheet.title].iter_rows(min_row=number)
            yield number, list(map(partial(_value, void), row, next(saved))) if saved else row
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its sheet {sheet.title!r} is damaged: {error}") from None


def _may_be_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


def _value(void: tuple[Any, ...], written: Any, saved: Any) -> Any:
    # A formula that gives an empty text has no value either, but is marked as text.
    if saved.value not in void or saved.data_type == "str" or not _may_be_formula(written):
        return saved.value
    unsaved = _Unsaved()
    unsaved.cell = saved.coordinate
    return unsaved
