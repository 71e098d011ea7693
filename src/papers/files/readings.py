"""Read a spreadsheet of readings as people save it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd

from papers.errors import InputError
from papers.files import limits
from papers.files.coder import RECORD, Coder
from papers.files.long_table import LongTable
from papers.files.reading_cells import REQUIRED, readings_sheet
from papers.files.record_file import RecordFile
from papers.files.spool import Spool
from papers.files.time_column import zone_of
from papers.files.times import DateOrder
from papers.files.wide_table import DESCRIPTION, WideTable, checked_meters, wide_sheet
from papers.quiet import keeping_filters


@keeping_filters
def read_readings(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    meters: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    r"""Return the readings in a CSV, xlsx or Parquet file, for :func:`papers.estimate`.

    Parameters
    ----------
    path : str or path
        The file, with one reading in each row. The manual's page on file formats gives its columns
        and units.
    encoding : str, optional
        Such as ``"cp1250"``; needed only if a legacy code page is guessed wrongly.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed only if the dates do not show it.
    timezone : str, optional
        Such as ``"Europe/Berlin"`` or ``"UTC+1"``, for times that have none. They then become UTC,
        and the order of the rows divides the hour that is repeated when summer time ends.
    meters : str or path, optional
        For a wide file, with a row for each time and a column for each meter: a second file that
        gives each meter's ``name``, what it measures, and its ``std_dev``.

    Returns
    -------
    DataFrame
        The columns of ``net.measurement``, the file's ``time`` and ``clock``, and a ``quality`` if
        it calls some readings bad. The index is each reading's row number in the file, or in a wide
        file its cell, so later messages name that.

    Raises
    ------
    InputError
        For a file that cannot be understood; the message names the row and column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import papers
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "readings.csv")
    ...     _ = path.write_text("type;element_type;element;value;sigma\np;bus;4;90,5;0,9\n")
    ...     readings = papers.read_readings(path)
    >>> readings["value"].to_dict()
    {2: 90.5}
    """
    with opened_readings(
        path,
        meters=meters,
        encoding=encoding,
        date_order=date_order,
        timezone=timezone,
        in_memory=True,
    ) as source:
        return source.table()


@contextmanager
def opened_readings(
    path: str | PathLike[str],
    *,
    meters: str | PathLike[str] | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    in_memory: bool = False,
    folder: Path | None = None,
    advance: Callable[[float], object] = lambda _: None,
) -> Iterator[Spool]:
    """Read and check a file, and keep its rows in a temporary file in ``folder``.

    ``advance`` is told what share has been read.
    """
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {date_order!r}")
    zone = zone_of(timezone)
    described = None if meters is None else _described(Path(meters), encoding)
    with RecordFile(RECORD, folder, in_memory) as records:
        with _named(path), limits.opened(Path(path), folder) as file:
            size = os.fstat(file.fileno()).st_size
            if described is None:
                coder: Coder = LongTable(readings_sheet(file, encoding, REQUIRED))
            else:
                coder = WideTable(wide_sheet(file, encoding, described), described)
            for block in coder.records():
                records.append(block)
                _check_rows(len(records), in_memory)
                advance(file.tell() / size)
            source = Spool(records, coder, date_order, zone)
        with source:
            yield source


def _described(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read the table that says what each meter of a wide table measures."""
    with _named(path), limits.opened(path, None) as file, RecordFile(RECORD, None, True) as records:
        coder = LongTable(readings_sheet(file, encoding, DESCRIPTION))
        for block in coder.records():
            records.append(block)
            limits.check_count(len(records), limits.MOST_METERS, "meters")
        return checked_meters(Spool(records, coder, None, None).table())


def _check_rows(count: int, in_memory: bool) -> None:
    limits.check_count(count, limits.MOST_ROWS, "readings")
    if in_memory:
        things = "readings for one table; papers estimate and PreparedNetwork.estimates take more"
        limits.check_count(count, limits.MOST_ROWS_IN_MEMORY, things)


@contextmanager
def _named(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
