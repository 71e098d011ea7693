"""The folder in which a job keeps its finished snapshots, until its results are whole."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from papers.diagnosis.series.job import Job
from papers.diagnosis.series.store import FolderStore, Store
from papers.errors import InputError, RunError
from papers.files.folders import files_in
from papers.lab.cluster import code_identity

PREFIX = ".unfinished-job-"


@contextmanager
def kept(
    out: Path, job: Job, settings: str, resume: bool, tell: Callable[[str], None]
) -> Iterator[tuple[Store, Path]]:
    """Yield a store and its folder, which stay unless the job has nothing worth keeping.

    The folder's name is a digest of all that decides the results, so no other job goes on from it.
    """
    folder = out / f"{PREFIX}{_digest(job, settings)}"
    earlier = any(folder.glob("*.part"))
    others = sorted({part.parent for part in out.glob(f"{PREFIX}*/*.part")} - {folder})
    if resume and others and not earlier:
        raise InputError(
            f"the unfinished job in {out} has another network, other readings or options, or "
            "another version of this program; leave out --resume to start again"
        )
    folder.mkdir(exist_ok=True)
    store = FolderStore(folder, resumed=resume)
    if resume:
        tell(f"resuming: {_count(job, store)} snapshots are finished")
    elif earlier:
        tell(f"starting again; --resume would go on with the unfinished job in {out}")
    for other in others:
        tell(f"another unfinished job stays in {other}; resume it, or delete that folder")
    try:
        yield store, folder
    except BaseException as error:
        for draft in (*folder.glob("*.partial"), *folder.glob("*.draft")):
            draft.unlink()
        store = FolderStore(folder, resumed=True)
        if not job.finished(store) or (
            isinstance(error, InputError | NothingConvergedError) and not earlier
        ):
            shutil.rmtree(folder, ignore_errors=True)
        elif isinstance(error, KeyboardInterrupt | RunError | OSError):
            rest = f"{_count(job, store)} snapshots are kept; repeat the command with --resume"
            raise RunError(f"{str(error) or 'interrupted'}. {rest}") from None
        raise


class NothingConvergedError(RunError):
    """The job has ended, and its results are not worth keeping."""


def network_digest(network: str) -> str:
    """Return one of its files' content, or else the name of the case."""
    path, digest = Path(network), hashlib.sha256(Path(network).name.encode())
    for each in [path / name for name in files_in(path)] if path.is_dir() else [path]:
        if each.is_file() and PREFIX not in str(each):
            with each.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _digest(job: Job, settings: str) -> str:
    source = job.source
    digest = hashlib.sha256(f"{code_identity()} {settings} {job.plan.options}".encode())
    for names in (source.meters, source.times):
        if names is not None:
            digest.update(pd.util.hash_pandas_object(names.astype(str)).to_numpy().data)
    for number in range(len(job)):
        rows = job.chunk(number).rows
        for column in (rows.position, rows.entry, rows.value, rows.std_dev):
            digest.update(column.tobytes())
    digest.update(source.sizes.tobytes())
    return digest.hexdigest()[:16]


def _count(job: Job, store: Store) -> str:
    return f"{job.finished(store):,} of {job.plan.snapshots:,}"
