"""The row-sparse program on IEEE 14: our Newton solver against ECOS, and its growth with L."""

from functools import partial

import numpy as np
from timing import Targets, duration, in_turns

from papers.estimators.row_sparse import noise_budget
from papers.solvers.row_huber import solve_row_sparse
from papers.solvers.row_sparse_conic import conic_row_sparse
from papers.solvers.snapshots import SmallSnapshots
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import System

DRAWS, STEPS = 3, 5


def programs(count):
    """Return the programs that the iteration meets on its way, for each of a few draws."""
    s = Settings()
    grid = System.of(s)
    model, sigma, problems = grid.model, s.sigma, []
    for seed in range(DRAWS):
        placing, *streams = np.random.default_rng(seed).spawn(count + 1)
        y = np.array(
            [r.normal(model.h(r.normal(grid.centre, s.state_spread)), sigma) for r in streams]
        )
        gross = [r.normal(0, s.error_size, model.m) for r in streams]
        y += grid.bad_meters(placing, count).T * gross
        states, eps = np.tile(model.flat_start(), (count, 1)), noise_budget(np.ones_like(y))
        for _ in range(STEPS):
            jacobians = np.array([model.jacobian(x) for x in states]) / sigma
            problems.append((jacobians, (y - [model.h(x) for x in states]) / sigma, eps))
            states = states + ours(problems[-1:])[0].states
    return problems


def ours(problems):
    return [solve_row_sparse(SmallSnapshots(h, y), eps) for h, y, eps in problems]


def theirs(problems):
    return [conic_row_sparse(*problem)[1] for problem in problems]


def main():
    ten, hundred = programs(10), programs(100)
    # At the flat start most meters are clipped, which is our solver's worst case.
    flat = ten[::STEPS]
    runs = [(ours, ten), (theirs, ten), (ours, hundred), (ours, flat), (theirs, flat)]
    timings = in_turns([partial(*run) for run in runs], rounds=5)
    short, peer, long, own_flat, peer_flat = (
        timing.median / len(problems) for timing, (_, problems) in zip(timings, runs, strict=True)
    )
    pairs = zip(ours(ten), theirs(ten), strict=True)
    gap = max(abs(mine.objective / conic.value - 1) for mine, conic in pairs)
    print(f"one program at L = 10: {duration(short)}; at L = 100: {duration(long)}")
    print(f"cvxpy with ECOS at L = 10: {duration(peer)}")
    targets = Targets()
    targets.at_least("speed-up over cvxpy with ECOS at L = 10", peer / short, 30)
    targets.at_least("the same on the first program alone", peer_flat / own_flat, 30)
    targets.at_most("relative gap between the objectives", gap, 1e-6)
    targets.at_most("time at L = 100 over time at L = 10", long / short, 15)
    targets.exit()


if __name__ == "__main__":
    main()
