"""How large an input may be. Each limit is checked before the work that it bounds."""

import io
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from papers.errors import InputError

MEGABYTE = 10**6
MOST_BYTES = 500 * MEGABYTE
MOST_UNPACKED_BYTES = 1000 * MEGABYTE
# Readings pass through the disk, unless they are asked for as one table or come in a workbook.
MOST_READINGS_BYTES = 1_000_000 * MEGABYTE
MOST_ROWS, MOST_ROWS_IN_MEMORY = 10_000_000_000, 50_000_000
MOST_METERS, MOST_TIMES = 2_000_000, 5_000_000
MOST_COLUMNS, LONGEST_LINE = 1000, 100 * MEGABYTE


def read_bytes(path: Path) -> bytes:
    """Return the content of a file that is neither empty nor too large."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            content = file.read(MOST_BYTES + 1) if size <= MOST_BYTES else b""
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    check_size(max(size, len(content)), MOST_BYTES)
    return content


@contextmanager
def opened(path: Path, folder: Path | None) -> Iterator[IO[bytes]]:
    """Open a file of readings so that it can be read twice; a pipe is copied to ``folder``."""
    with ExitStack() as files:
        try:
            file: IO[bytes] = files.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        if not path.is_file():
            pipe, file = file, files.enter_context(tempfile.TemporaryFile(dir=folder))
            while block := pipe.read(MEGABYTE):
                if not block.strip(b"\0"):
                    raise InputError("it is a binary or damaged file: it holds zero bytes only")
                check_size(file.tell() + file.write(block), MOST_READINGS_BYTES)
        check_size(file.seek(0, io.SEEK_END), MOST_READINGS_BYTES)
        file.seek(0)
        yield file


def check_size(size: int, most: int) -> None:
    if size > most:
        raise InputError(f"it is larger than the limit of {most // MEGABYTE:,} MB")
    if not size:
        raise InputError("it is empty")


def workbook(content: bytes) -> io.BytesIO:
    """Return an xlsx file with its parts unpacked, unless it would unpack to too much."""
    stream = io.BytesIO(content)
    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile:
        raise InputError("it is a damaged or incomplete xlsx file") from None
    parts = archive.infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError("it is an archive or an OpenDocument file; save it as xlsx or CSV")
    check_unpacked(sum(part.file_size for part in parts))
    # openpyxl reads some parts whole, and zipfile then unpacks past the size that they declare.
    plain = io.BytesIO()
    try:
        with zipfile.ZipFile(plain, "w") as copy:
            for part in parts:
                copy.writestr(part.filename, unpacked(archive, part))
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"it is a damaged or incomplete xlsx file: {error}") from None
    return plain


def unpacked(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bytes:
    """Return a part of a zip, with no more work than the size that it declares."""
    if part.flag_bits & 1:
        raise InputError(f"{part.filename} is protected by a password")
    # Other methods unpack all that they are fed, whatever size the zip declares.
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{part.filename} is packed by an unusual method; pack it as a plain zip")
    with archive.open(part) as file:
        return file.read(part.file_size + 1)


def check_unpacked(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MOST_UNPACKED_BYTES // MEGABYTE} MB"
        )


def check_count(count: int, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"it has more than the limit of {most:,} {things}")
