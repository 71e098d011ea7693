"""How the Monte Carlo runner scales with workers and trials, and how fast the command starts."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
from timing import Targets, seconds_of

import papers
from papers.lab.monte_carlo import monte_carlo

LONG, SHORT = 60_000, 6_000
ROUNDS = 3
# Work in proportion gives 10, which drift moves by 5%. A quadratic cost that is as little as 2.5%
# of a short run gives over 12.
MOST_TIME_RATIO = 12


def trial(rng: np.random.Generator) -> dict[str, float]:
    """One draw of the first chapter's experiment: 150 readings of 60 states, 12 signs flipped."""
    matrix, x = rng.normal(size=(150, 60)), rng.normal(size=60)
    y = matrix @ x + rng.normal(0, 0.5, 150)
    y[:12] *= -1
    return {"error": float(np.linalg.norm(papers.mixed_norm(matrix, y, lam=8.0).x - x))}


def experiment(trials: int, workers: int) -> pd.DataFrame:
    os.environ["PAPERS_JOBS"] = str(workers)
    return monte_carlo("benchmark", trial, trials, seed=0)


def peak_and_result_bytes(trials: int) -> tuple[int, int]:
    tracemalloc.start()
    table = experiment(trials, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, table.memory_usage().sum()


if __name__ == "__main__":
    targets = Targets()
    experiment(10, workers=1)
    # A shared machine's speed drifts, so the runs take turns, and ten short ones stand for one.
    runs = (
        lambda: experiment(LONG, workers=1),
        lambda: experiment(LONG, workers=2),
        lambda: [experiment(SHORT, workers=1) for _ in range(10)],
    )
    one, two, ten = np.median([[seconds_of(run) for run in runs] for _ in range(ROUNDS)], axis=0)
    print(f"{LONG:,} trials: {one:.1f} s on one worker, {two:.1f} s on two, which start once")
    targets.at_least("two workers against one, speed-up", one / two, 1.7)
    targets.at_most("ten times the trials, time ratio", one / (ten / 10), MOST_TIME_RATIO)

    (small, kept_small), (large, kept_large) = map(peak_and_result_bytes, (SHORT, LONG))
    # Joining the batches holds the results twice for a moment.
    growth = (large - small) / (kept_large - kept_small)
    targets.at_most("ten times the trials, growth of peak memory over that of results", growth, 2)

    command = [sys.executable, "-m", "papers", "--help"]
    starts = [seconds_of(lambda: subprocess.run(command, capture_output=True)) for _ in range(5)]
    targets.at_most("papers --help, seconds", np.median(starts), 0.3)
    targets.exit()
