"""Reach a Dask cluster, and make sure that its workers run this very code."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

from papers.errors import InputError
from papers.lab import environment
from papers.quiet import unlogged
from papers.resources import PACKAGE

PATIENCE_SECONDS = 5


@cache
def code_identity() -> str:
    """Return the project's version with a digest of its source, which may have been edited."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        if not path.is_relative_to(PACKAGE / "bundle"):
            digest.update(path.read_text(encoding="utf-8").encode())
    return f"{version('state-estimation-papers')} (source {digest.hexdigest()[:12]})"


def require_same_code(ours: str, theirs: str, worker: str = "a worker") -> None:
    if theirs != ours:
        raise InputError(
            f"{worker} has another version of state-estimation-papers: {theirs}, not {ours}"
        )


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at ``address``, once its workers have been checked."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install the project's [cluster] extra") from None
    with ExitStack() as open_now:
        open_now.enter_context(unlogged("distributed"))  # Its failures become errors of ours.
        try:
            client = open_now.enter_context(Client(address, timeout=PATIENCE_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        _check_workers(client)
        yield client


@contextmanager
def dask_backend(address: str) -> Iterator[None]:
    """Send joblib's tasks to the cluster at ``address``."""
    from joblib import parallel_config

    with connect(address) as client, parallel_config("dask", client=client, n_jobs=-1):
        yield


def _check_workers(client: Any) -> None:
    # A local function is sent by value, so it also runs where the project is missing.
    def identify() -> str:
        try:
            from papers.lab.cluster import code_identity
        except ImportError:
            return "none that can run trials"
        return code_identity()

    # A worker that dies meanwhile is no obstacle: the others take over its trials.
    for worker, theirs in client.run(identify, on_error="ignore").items():
        require_same_code(code_identity(), theirs, f"the worker at {worker}")


def checked_variables(jobs: int | None, scheduler: str | None) -> dict[str, str]:
    """Return the variables that choose a run's workers. A cluster fails now, not at a trial."""
    variables = environment.variables(jobs, scheduler)
    if address := variables[environment.SCHEDULER]:
        with connect(address):
            pass
    return variables
