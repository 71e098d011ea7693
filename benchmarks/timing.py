"""Time calls as a user meets them, and hold ratios against their targets.

A time is wall time under the threads that the process was given.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple, NoReturn

# A quick call is repeated for this long before the next has its turn.
TURN_SECONDS = 0.02
FIRST_CALL = """
import pickle, sys, time, papers
arguments = pickle.load(sys.stdin.buffer)
start = time.perf_counter()
getattr(papers, sys.argv[1])(*arguments)
print(time.perf_counter() - start)
"""


class Timing(NamedTuple):
    """The seconds of the first call that was timed, and the median of the later ones."""

    first: float
    median: float

    def __str__(self) -> str:
        return f"{duration(self.median)} (first call {duration(self.first)})"


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"


def seconds_of(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def one_turn(call: Callable[[], object]) -> list[float]:
    times = [seconds_of(call)]
    while sum(times) < TURN_SECONDS:
        times.append(seconds_of(call))
    return times


def in_turns(calls: Sequence[Callable[[], object]], rounds: int) -> list[Timing]:
    """Time each call. They take turns, because a machine's speed drifts."""
    firsts = [seconds_of(call) for call in calls]
    later: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for times, call in zip(later, calls, strict=True):
            times += one_turn(call)
    return [Timing(first, median(times)) for first, times in zip(firsts, later, strict=True)]


def in_a_new_process(function: str, *arguments: object) -> str:
    """Say how long ``papers.<function>`` takes at first, with and without cached kernels."""
    command, problem = [sys.executable, "-c", FIRST_CALL, function], pickle.dumps(arguments)
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        compiling, cached = (
            float(subprocess.check_output(command, input=problem, env=variables)) for _ in range(2)
        )
    return f"first call in a process {duration(cached)}, and ever {duration(compiling)}"


class Targets:
    """Print each figure beside its target, and fail at the end if one was missed."""

    def __init__(self) -> None:
        self.missed = 0

    def at_least(self, what: str, measured: float, target: float) -> None:
        self._record(what, measured, f"at least {target:g}", measured >= target)

    def at_most(self, what: str, measured: float, target: float) -> None:
        self._record(what, measured, f"at most {target:g}", measured <= target)

    def _record(self, what: str, measured: float, target: str, met: bool) -> None:
        self.missed += not met
        print(f"{what}: {measured:.4g} (target {target}: {'met' if met else 'MISSED'})", flush=True)

    def exit(self) -> NoReturn:
        sys.exit(1 if self.missed else 0)
