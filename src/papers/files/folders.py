"""Fill an output folder all at once or not at all, and replace only a run's own earlier files."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from papers.errors import InputError, listed
from papers.files.unrecorded import unrecorded_results

# By name, the kind of run that wrote each file, and a digest of what it wrote.
RECORD = ".papers-files.json"
LOCK, WORK = ".unfinished.lock", ".unfinished-output"


class _Entry(NamedTuple):
    by: str
    sha256: str | None


@contextmanager
def claimed(
    out: Path,
    kind: str,
    names: Iterable[str],
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
) -> Iterator["OutputFolder"]:
    """Lock ``out`` for this ``kind`` of run, unless a file is in the way of one of ``names``."""
    from filelock import FileLock, Timeout  # It is slow to import.

    with ExitStack() as held:
        for new in reversed([f for f in (out, *out.absolute().parents) if not f.exists()]):
            held.callback(_remove, new)
        try:
            out.mkdir(parents=True, exist_ok=True)
            # The system frees it when the process ends, however that comes.
            held.enter_context(FileLock(out / LOCK, timeout=0, thread_local=False))
        except Timeout:
            raise InputError(
                f"another run is writing to {out}; wait for it, or choose another folder"
            ) from None
        except OSError as error:
            cause = "it is a file" if out.is_file() else error.strerror
            raise InputError(f"cannot write to the folder {out}: {cause}") from None
        held.callback(_remove, out / LOCK)
        folder = OutputFolder(out, kind, overwrite, inputs)
        folder.check(names)
        yield folder


class OutputFolder:
    """With ``overwrite``, a run replaces any file that is in its way, except its ``inputs``."""

    def __init__(
        self, path: Path, kind: str, overwrite: bool = False, inputs: Iterable[Path] = ()
    ) -> None:
        self.path, self.kind, self._overwrite = path, kind, overwrite
        self._inputs = {os.path.realpath(each): each for each in inputs}
        self._digests: dict[tuple[object, ...], str] = {}

    def check(self, names: Iterable[str]) -> list[str]:
        """Return what stands in the way of these files, or refuse if it may not be replaced."""
        found = sorted({obstacle for name in names for obstacle in self._obstacles(name)})
        for path in (self.path / name for name in found):
            if given := self._inputs.get(os.path.realpath(path)):
                raise InputError(f"the results would overwrite {given}; choose another --out")
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder")
        record, strangers = self._record(), dict[str, list[str]]()
        for name in () if self._overwrite else found:
            if cause := self._why_not_ours(name, record):
                strangers.setdefault(cause, []).append(name)
        if strangers:
            files = "; ".join(f"{listed(some)} ({cause})" for cause, some in strangers.items())
            raise InputError(
                f"in {self.path}, {self.kind} would replace {files}. Move what you want to keep, "
                "choose another folder, or give --overwrite"
            )
        return found

    def is_own(self, name: str) -> bool:
        """Say whether the file is there as a run of this kind wrote it."""
        return (self.path / name).is_file() and not self._why_not_ours(name, self._record())

    @contextmanager
    def staged(self, whole: bool = True) -> Iterator[Path]:
        """Yield an empty folder, whose files move here if the block succeeds.

        If they are the ``whole`` output, the other files of the run before are removed.
        """
        work = self.path.absolute() / WORK  # Inside, so that a move is a rename.
        shutil.rmtree(work, ignore_errors=True)  # A killed run leaves it.
        try:
            (work / "new").mkdir(parents=True)
            yield work / "new"
            self._publish(work, whole)
        finally:
            shutil.rmtree(work, ignore_errors=True)

    def _publish(self, work: Path, whole: bool) -> None:
        fresh, record = files_in(work / "new"), self._record()
        gone = set(self.check(fresh))
        gone |= {name for name in record if whole and self._is_outdated(name, record)}
        kept = {
            name: entry
            for name, entry in record.items()
            if name not in gone and entry.sha256 and not (whole and entry.by == self.kind)
        }
        kept |= {name: _Entry(self.kind, self._digest(work / "new" / name)) for name in fresh}
        text = json.dumps({name: kept[name]._asdict() for name in sorted(kept)}, indent=1)
        (work / "new" / RECORD).write_text(text + "\n", encoding="utf-8")
        # In this order, the record covers every result that is there if the process is killed.
        old = [*sorted(gone), *self._obstacles(RECORD)]
        _move_all(
            [(self.path / name, work / "old" / str(number)) for number, name in enumerate(old)]
            + [(work / "new" / name, self.path / name) for name in (RECORD, *fresh)]
        )

    def _obstacles(self, name: str) -> list[str]:
        """Return the name if it is taken, or else that of a file where it needs a folder."""
        files = [p.as_posix() for p in PurePosixPath(name).parents if not (self.path / p).is_dir()]
        return [each for each in (name, *files) if os.path.lexists(self.path / each)]

    def _record(self) -> dict[str, _Entry]:
        try:
            entries = json.loads((self.path / RECORD).read_bytes())
            record = {name: _Entry(**entry) for name, entry in entries.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            record = {}
        older = unrecorded_results(self.path, record.keys())
        return {name: _Entry(kind, None) for name, kind in older.items()} | record

    def _why_not_ours(self, name: str, record: dict[str, _Entry]) -> str | None:
        path = self.path / name
        if name not in record or path.is_symlink() or not path.is_file():
            return "no run is recorded to have written it"
        by, digest = record[name]
        if by != self.kind:
            return f"written by {by}"
        return "changed since it was written" if digest and digest != self._digest(path) else None

    def _is_outdated(self, name: str, record: dict[str, _Entry]) -> bool:
        # The record was read from the folder, so its names are not trusted to stay inside.
        real = os.path.realpath(self.path / name)
        inside = Path(real).is_relative_to(self.path.resolve())
        return inside and real not in self._inputs and not self._why_not_ours(name, record)

    def _digest(self, path: Path) -> str:
        status = path.stat()
        key = path, status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns
        if key not in self._digests:
            with path.open("rb") as file:
                self._digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._digests[key]


def files_in(folder: Path) -> list[str]:
    """Return the names of all files at any depth, but for those that manage the folder."""
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(name.as_posix() for name in names if name.parts[0] not in (RECORD, LOCK, WORK))


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all moves, or none."""
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            done.append((source, target))
            source.replace(target)
    except BaseException as error:
        for source, target in reversed(done):
            if source.is_dir():  # It was made in the place of a file.
                _remove(source)
            if not os.path.lexists(source):
                target.replace(source)
        if isinstance(error, OSError):
            raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
        raise


def _remove(path: Path) -> None:
    """Remove a file or an empty folder, if that can be done."""
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
