"""Run trials in parallel, with results that do not depend on who ran them."""

import pickle
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config

from papers.errors import InputError, RunError
from papers.lab import cluster, environment
from papers.lab.arithmetic import pinned_variables, variables_in_force
from papers.lab.child import Child
from papers.lab.progress import Forecast, progress
from papers.lab.settings import note_read, parameters_read
from papers.lab.workers import one_blas_thread

Row = Mapping[str, Any]
Trial = Callable[[np.random.Generator], Row | Iterable[Row]]
# The rows of some trials, and the parameters that they have read.
Batch = tuple[pd.DataFrame, set[str]]

BATCHES = 48
LARGEST_BATCH = 250

_of_thread = threading.local()


class Experiment(NamedTuple):
    """So many calls of ``trial``. Experiments of one name get the same random streams."""

    name: str
    trial: Trial
    trials: int


def stream(seed: int, name: str, trial: int = 0) -> np.random.Generator:
    """Return the random stream of one trial of the experiment ``name``."""
    key = (zlib.crc32(name.encode()), trial)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def monte_carlo(name: str, trial: Trial, trials: int, seed: int) -> pd.DataFrame:
    """Return the rows of ``trials`` calls of ``trial``, numbered in the column ``trial``.

    A trial that raises stops the run: a method that can fail reports that in its row.
    """
    return side_by_side([Experiment(name, trial, trials)], seed)[0]


def side_by_side(
    experiments: Sequence[Experiment],
    seed: int,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[pd.DataFrame]:
    """Return :func:`monte_carlo` of each experiment, with no worker idle between them.

    They start in the order given, so those with the slowest trials belong first. Without ``jobs``
    or ``scheduler``, the environment says where.
    """
    address = None if jobs else scheduler or environment.scheduler()
    cores = jobs or environment.jobs()
    packed = [_packed(each.trial) if address or cores > 1 else each.trial for each in experiments]
    run = partial(_on_cluster, cluster.code_identity(), variables_in_force()) if address else None
    tasks = (
        delayed(run or _run_batch)(each.name, trial, batch, seed)
        for each, trial in zip(experiments, packed, strict=True)
        for batch in _batches(each.trials)
    )
    workers = (
        cluster.dask_backend(address)
        if address
        else parallel_config("loky", n_jobs=cores, inner_max_num_threads=1)
    )
    trials = sum(each.trials for each in experiments)
    with workers, progress(experiments[0].name, trials, "trial") as bar:
        results = Parallel(return_as="generator", batch_size=1, pre_dispatch="4*n_jobs")(tasks)
        tables = [_collected(results, each, bar) for each in experiments]
        next(results, None)  # joblib keeps its workers only if it sees the end.
    return tables


def _packed(trial: Trial) -> bytes:
    """As bytes, the trial travels with each task.

    joblib would park a large object on one Dask worker, where it is lost if that worker dies.
    """
    try:
        return bytes(cloudpickle.dumps(trial))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"a function cannot be sent to workers ({error}); use one job") from None


def _batches(trials: int) -> list[range]:
    size = min(max(trials // BATCHES, 1), LARGEST_BATCH)
    return [range(first, min(first + size, trials)) for first in range(0, trials, size)]


def _collected(results: Iterator[Batch], experiment: Experiment, bar: Any) -> pd.DataFrame:
    forecast = Forecast(experiment.name, experiment.trials)
    joined: list[pd.DataFrame] = []
    frames: list[pd.DataFrame] = []
    for batch in _batches(experiment.trials):
        rows, parameters = next(results)
        frames.append(rows)
        note_read(*parameters)
        forecast.update(batch.stop)
        if len(frames) == BATCHES:  # A small frame costs more memory than its numbers.
            joined.append(pd.concat(frames, ignore_index=True))
            frames.clear()
        bar.update(len(batch))
    return pd.concat(joined + frames, ignore_index=True)


def _on_cluster(code: str, arithmetic: dict[str, str], *task: Any) -> Batch:
    """Run a batch on a worker, or in a child of it if only that can round as the chapter does."""
    # A worker may have joined since the cluster was checked.
    cluster.require_same_code(code, cluster.code_identity())
    if arithmetic == variables_in_force() or arithmetic != pinned_variables():
        return _run_batch(*task)
    if not hasattr(_of_thread, "child"):
        _of_thread.child = Child(arithmetic | environment.for_short_runs())
    try:
        return _of_thread.child.call(_run_batch, *task)
    except RunError:
        vars(_of_thread).pop("child").close()
        raise


def _run_batch(name: str, packed: bytes | Trial, batch: range, seed: int) -> Batch:
    try:
        trial = cloudpickle.loads(packed) if isinstance(packed, bytes) else packed
    except ImportError as error:
        raise InputError(f"a worker lacks what a function needs ({error}); use one job") from None
    rows: list[Row] = []
    with one_blas_thread(), parameters_read() as parameters:
        for number in batch:
            result = trial(stream(seed, name, number))
            outcomes = [result] if isinstance(result, Mapping) else result
            rows.extend({"trial": number, **row} for row in outcomes)
    return pd.DataFrame(rows), parameters
