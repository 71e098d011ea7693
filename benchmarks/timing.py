"""Time a call, and hold ratios against their targets."""

import sys
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from threadpoolctl import threadpool_limits


def cpu_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """Return the least CPU time of ``call`` on one thread, after a call that warms it up."""
    return in_turns([call], repeats)[0]


def in_turns(calls: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Return :func:`cpu_seconds` of each call. They alternate, as a machine's speed drifts."""
    for call in calls:
        call()
    time.sleep(0.5)  # Idle BLAS threads spin for a moment, which would count as CPU time.
    least = [float("inf")] * len(calls)
    with threadpool_limits(1):
        for _ in range(repeats):
            for number, call in enumerate(calls):
                start = time.process_time()
                call()
                least[number] = min(least[number], time.process_time() - start)
    return least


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
