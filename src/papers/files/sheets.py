"""Find a table in a CSV or xlsx file, by its header."""

import csv
import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import openpyxl

from papers.errors import InputError
from papers.files import limits
from papers.files.text import decode

# A row's number in the file, counted from 1 as a spreadsheet shows it, and its cells.
Row = tuple[int, Sequence[Any]]
# How much like the wanted header some cells look; 0 if not at all.
HeaderScore = Callable[[Sequence[Any]], int]

HEADER_WITHIN_ROWS = 100
_DELIMITERS = (",", ";", "\t", "|", " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_EXCEL_ERROR = re.compile(r"#(N/A|NV|(DIV/0|NULL|NUM|REF|VALUE)!|NAME\?)", re.IGNORECASE)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """The header and the rows below it. ``name`` is a worksheet's, or a CSV file's delimiter."""

    name: str
    score: int
    header: Row
    rows: Iterator[Row]


def best_sheets(content: bytes, score: HeaderScore, encoding: str | None) -> list[Sheet]:
    """Return each worksheet of a workbook, or the best split of a text; best header first."""
    if content.startswith(_OLD_EXCEL):
        raise InputError("it is an old or password-protected Excel file; save it as xlsx or CSV")
    is_workbook = content.startswith(b"PK\x03\x04")
    sources = _worksheets(content) if is_workbook else _splits(decode(content, encoding))
    sheets = [_from_header(name, rows, score) for name, rows in sources]
    sheets.sort(key=lambda sheet: -sheet.score)
    return sheets if is_workbook else sheets[:1]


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


def _from_header(name: str, rows: Iterator[Row], score: HeaderScore) -> Sheet:
    top: list[Row] = []
    rest: Iterable[Row] = rows
    try:
        top.extend(itertools.islice(rows, HEADER_WITHIN_ROWS))
    except InputError as error:
        rest = _raising(error)  # Quotes that fail under a wrong delimiter are no fault.
    scores = [score(cells) for _, cells in top]
    if not any(scores):
        return Sheet(name, 0, top[0] if top else (1, []), iter(()))
    place = scores.index(max(scores))
    if is_comment(top[place][1]):  # It is the header only if no other row is nearly as good.
        plain = [
            0 if is_comment(cells) else each for each, (_, cells) in zip(scores, top, strict=True)
        ]
        place = plain.index(max(plain)) if 2 * max(plain) > scores[place] else place
    return Sheet(name, scores[place], top[place], itertools.chain(top[place + 1 :], rest))


def _raising(error: InputError) -> Iterator[Row]:
    raise error
    yield


def _splits(text: str) -> Iterator[tuple[str, Iterator[Row]]]:
    limits.check_rows(max(text.count("\n"), text.count("\r")))
    text = re.sub(r"\r+\n?", "\n", text) if "\r\r\n" in text else text
    for delimiter in _DELIMITERS:
        yield delimiter, _text_rows(text, delimiter)


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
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
    number = lines_done = 0
    try:
        for number, cells in enumerate(reader, 1):
            lines_done = reader.line_num
            if cells == end:
                return
            if cells and "\0" in cells[-1]:
                raise InputError(f"row {number}: a quotation mark is never closed")
            yield number, cells
    except csv.Error:
        raise InputError(
            f"row {number + 1}: a cell is too long, or a quotation mark is never closed"
        ) from None


def _worksheets(content: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    stream = limits.workbook(content)
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles.
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except Exception as error:
        raise InputError(f"it is a damaged xlsx file: {error}") from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
        yield sheet.title, _sheet_rows(sheet)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    try:
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            limits.check_rows(number)
            yield number, cells
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its sheet {sheet.title!r} is damaged: {error}") from None
