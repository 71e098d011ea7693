"""Run tasks in order on threads, processes or a Dask cluster, with few of them under way."""

import hashlib
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from itertools import islice
from multiprocessing.pool import ThreadPool
from statistics import median
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from papers.errors import RunError
from papers.lab import cluster, environment
from papers.quiet import keeping_filters

# In seconds: what it costs to start processes, and how long idle ones wait for the next call.
START_OF_PROCESSES, PATIENCE = 2.5, 60

Task = tuple[Any, ...]


class Workers:
    """So many ``jobs`` on this machine, by default one for each core; or a cluster's workers.

    Threads share one memory and start at once, but only their compiled code runs side by side.
    So each outcome tells its ``serial_seconds``, and the ``transport_seconds`` that it would cost
    from a process. Processes take over where that is less, unless :meth:`settle` has decided.
    """

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._jobs, self._scheduler, self._open = jobs, scheduler, ExitStack()
        self._client: Any = None
        self._threads: ThreadPool | None = None
        self._processes: Any = None
        self._settled = False

    def __enter__(self) -> Self:
        if self._scheduler:
            self._client = self._open.enter_context(cluster.connect(self._scheduler))
        return self

    def __exit__(self, *error: Any) -> None:
        self._open.__exit__(*error)

    def settle(self, on_processes: bool) -> None:
        """Choose now, so that the memory does not jump once a job proves to be long."""
        self._settled = True
        if on_processes and not self._client and self.jobs > 1 and _may_have_children():
            self._processes = self._open.enter_context(_processes.lent(self.jobs))

    def map(
        self, function: Callable[..., Any], shared: Any, tasks: Iterable[Task], count: int
    ) -> Iterator[Any]:
        """Yield ``function(shared, *task)`` for each of the ``count`` tasks."""
        if not self._client and (count == 1 or self.jobs == 1):
            for task in tasks:
                yield function(shared, *task) if count == 1 else _timed(function, shared, *task)[0]
            return
        pack, tasks = lru_cache(lambda: _packed(shared)), iter(tasks)
        waiting: deque[Callable[[], Any]] = deque()
        losses: deque[float] = deque(maxlen=3)

        def fill() -> None:
            for task in islice(tasks, max(self._room() - len(waiting), 0)):
                waiting.append(self._submit(function, shared, pack, task))

        fill()
        for done in range(count):
            outcome, seconds = waiting.popleft()()
            losses.append(min(outcome.serial_seconds, seconds / 2) - outcome.transport_seconds)
            if not (self._client or self._settled):
                self._weigh_processes(losses, count - done - len(waiting) - 1)
            fill()  # The caller may take its time.
            yield outcome

    @property
    def jobs(self) -> int:
        self._jobs = self._jobs or environment.jobs()
        return self._jobs

    def _room(self) -> int:
        """Return how many tasks may be under way. A cluster may grow or shrink."""
        if self._client:
            return 2 * max(sum(self._client.nthreads().values()), 1)
        # Processes that stand ready may be the better place for the next ones.
        return self.jobs if not self._threads and _processes.ready(self.jobs) else 2 * self.jobs

    def _submit(
        self, function: Callable[..., Any], shared: Any, pack: Callable[[], Any], task: Task
    ) -> Callable[[], Any]:
        if self._client:
            # The data travels with each task, so that a worker that dies takes nothing with it.
            work = pickle.dumps((function, pack(), task), protocol=5)
            future = self._client.submit(_elsewhere, work, cluster.code_identity(), pure=False)
            return partial(_awaited, future)
        if self._processes:
            work = pickle.dumps((function, pack(), task), protocol=5)
            return partial(_awaited, self._processes.submit(_elsewhere, work, None))
        if not self._threads:
            # Unlike an executor's, these threads do not hold up a process that is told to stop.
            self._threads = self._open.enter_context(ThreadPool(self.jobs))
        return self._threads.apply_async(_timed, (function, shared, *task)).get

    def _weigh_processes(self, losses: deque[float], left: int) -> None:
        """Take them once threads have cost, or are going to cost, as much as their start."""
        # The median leaves out a task that had to compile.
        loss, ready = median(losses), _processes.ready(self.jobs)
        if loss > 0 and (ready or len(losses) == losses.maxlen):
            _processes.lost += loss
            if ready or _processes.lost + loss * left > START_OF_PROCESSES:
                self.settle(on_processes=True)


def _may_have_children() -> bool:
    return not multiprocessing.current_process().daemon


class _Processes:
    """Those that the last call has left, if any; they end by themselves."""

    def __init__(self) -> None:
        self.lost, self._returned = 0.0, (0, -math.inf)

    def ready(self, jobs: int) -> bool:
        return self._returned[0] == jobs and time.monotonic() < self._returned[1] + PATIENCE

    @contextmanager
    def lent(self, jobs: int) -> Iterator[Any]:
        from joblib.externals.loky import ProcessPoolExecutor

        if not self.ready(jobs):
            self._pool = ProcessPoolExecutor(jobs, timeout=PATIENCE, initializer=_end_with_parent)
        pool, self._returned, self.lost = self._pool, (0, -math.inf), 0.0
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        self._pool, self._returned = pool, (jobs, time.monotonic())


_processes = _Processes()


def _awaited(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        if type(error).__module__.startswith(("distributed", "joblib", "concurrent")):
            raise RunError(f"the workers failed: {str(error).splitlines()[0]}") from None
        raise


def _packed(shared: Any) -> tuple[bytes, bytes]:
    content = pickle.dumps(shared, protocol=5)
    return hashlib.sha256(content).digest(), content


_unpacked: dict[bytes, Any] = {}


def _elsewhere(work: bytes, code: str | None) -> tuple[Any, float]:
    if code:  # A worker may have joined since the cluster was checked.
        cluster.require_same_code(code, cluster.code_identity())
    function, (digest, content), task = pickle.loads(work)
    if (shared := _unpacked.get(digest)) is None:
        _unpacked.clear()
        shared = _unpacked[digest] = pickle.loads(content)
    return _timed(function, shared, *task)


def _end_with_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@keeping_filters
def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.thread_time()
    with one_blas_thread():
        return function(*arguments), time.thread_time() - started


_limited, _limit_lock = list[Any](), threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """No oversubscription, and sums in the same order everywhere. The last to leave restores."""
    with _limit_lock:
        _limited.append(
            _limited[0] if _limited else _thread_pools(len(sys.modules)).limit(limits=1)
        )
    try:
        yield
    finally:
        with _limit_lock:
            limit = _limited.pop()
            if not _limited:
                limit.restore_original_limits()


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Search the process for thread pools, which is slow, again only after an import."""
    return ThreadpoolController()
