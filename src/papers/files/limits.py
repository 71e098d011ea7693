"""How large an input may be. Each limit is checked before the work that it bounds."""

import io
import zipfile
from pathlib import Path

from papers.errors import InputError

MEGABYTE = 10**6
MOST_BYTES = 500 * MEGABYTE
MOST_UNPACKED_BYTES = 1000 * MEGABYTE
MOST_ROWS = 10_000_000
MOST_COLUMNS = 1000


def read_bytes(path: Path) -> bytes:
    """Return the content of a file that is neither empty nor too large."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            content = file.read(MOST_BYTES + 1) if size <= MOST_BYTES else b""
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if max(size, len(content)) > MOST_BYTES:
        raise InputError(f"it is larger than the limit of {MOST_BYTES // MEGABYTE} MB")
    if not content:
        raise InputError("it is empty")
    return content


def workbook(content: bytes) -> io.BytesIO:
    """Return an xlsx file's content as a stream, unless it would unpack to too much."""
    stream = io.BytesIO(content)
    try:
        parts = zipfile.ZipFile(stream).infolist()
    except zipfile.BadZipFile:
        raise InputError("it is a damaged or incomplete xlsx file") from None
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError("it is an archive or an OpenDocument file; save it as xlsx or CSV")
    check_unpacked(sum(part.file_size for part in parts))
    return stream


def check_unpacked(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than the limit of {MOST_UNPACKED_BYTES // MEGABYTE} MB"
        )


def check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"it has more than the limit of {MOST_ROWS:,} rows")
