"""Collect the XML documents in a folder or zip, and in the zips inside it."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from papers.errors import InputError, InputWarning, listed
from papers.files import limits

MOST_FILES, MOST_NESTED_ZIPS = 1000, 3
_DOCUMENTS, _ZIP = (".xml", ".rdf"), ".zip"


def documents(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield each document with its name. The limits hold for all together."""
    walk = _Walk()
    yield from walk.folder(path) if path.is_dir() else walk.archive("", limits.read_bytes(path), 1)
    if walk.passed_over:
        message = f"these files are no XML documents, and are not read: {listed(walk.passed_over)}"
        warnings.warn(message, InputWarning, stacklevel=2)


class _Walk:
    def __init__(self) -> None:
        self.files, self.size = 0, 0
        self.passed_over: list[str] = []

    def folder(self, folder: Path) -> Iterator[tuple[str, bytes]]:
        names = []
        for path in folder.rglob("*"):
            name = path.relative_to(folder).as_posix()
            if path.is_file() and self._admits(name, path.stat().st_size):
                names.append(name)
        for name in sorted(names):
            try:
                content = limits.read_bytes(folder / name)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            yield from self._opened(name, content, 0)

    def archive(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth > MOST_NESTED_ZIPS:
            raise InputError(f"{name}: zips are nested more than {MOST_NESTED_ZIPS} deep")
        prefix = f"{name}/" if name else ""
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
            parts = [
                part
                for part in sorted(archive.infolist(), key=lambda part: part.filename)
                if not part.is_dir() and self._admits(prefix + part.filename, part.file_size)
            ]
            for part in parts:
                content = limits.unpacked(archive, part)
                yield from self._opened(prefix + part.filename, content, depth)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise InputError(f"{name or 'it'} is a damaged or incomplete zip: {error}") from None

    def _admits(self, name: str, size: int) -> bool:
        self.files += 1
        if self.files > MOST_FILES:
            raise InputError(f"it holds more than the limit of {MOST_FILES:,} files")
        if Path(name).name.startswith("."):  # macOS leaves such files beside the real ones.
            return False
        if not name.lower().endswith((*_DOCUMENTS, _ZIP)):
            self.passed_over.append(name)
            return False
        self.size += size
        limits.check_unpacked(self.size)
        return True

    def _opened(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if name.lower().endswith(_ZIP):
            yield from self.archive(name, content, depth + 1)
        else:
            yield name, content
