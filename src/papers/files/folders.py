"""Fill an output folder all at once, or not at all."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from papers.errors import InputError


@contextmanager
def staged(out: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move to ``out`` if the block succeeds.

    The files named in ``outdated`` are then removed; any others in ``out`` stay.
    """
    out = out.absolute()
    new_folders = [folder for folder in (out, *out.parents) if not folder.exists()]
    try:
        out.mkdir(parents=True, exist_ok=True)
        # Inside ``out``, so that a move is a rename.
        work = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    except OSError as error:
        cause = "it is a file" if out.is_file() else error.strerror
        raise InputError(f"cannot write to the folder {out}: {cause}") from None
    try:
        (work / "new").mkdir()
        yield work / "new"
        _swap(work, out, outdated)
    finally:
        shutil.rmtree(work, ignore_errors=True)
        for folder in new_folders:
            with suppress(OSError):  # It holds the output.
                folder.rmdir()


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _swap(work: Path, out: Path, outdated: Iterable[str]) -> None:
    fresh = files_in(work / "new")
    # The list of outdated files was read from the folder, so it is not trusted to stay inside.
    stale = {name for name in outdated if (out / name).resolve().is_relative_to(out.resolve())}
    for name in fresh:
        if (out / name).is_dir():
            raise InputError(f"cannot write {out / name}: it is a folder")
    replaced = [name for name in sorted(stale.union(fresh)) if (out / name).is_file()]
    moves = [(out / name, work / "old" / str(number)) for number, name in enumerate(replaced)]
    moves += [(work / "new" / name, out / name) for name in fresh]
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            done.append((source, target))
            source.replace(target)
    except BaseException as error:
        for source, target in reversed(done):
            if not source.exists():
                target.replace(source)
        if isinstance(error, OSError):
            raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
        raise
