"""The beam search against costs worked out by least squares for each set."""

from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from papers.estimators.error_prior import learn_prior
from papers.solvers.beam_search import LEAST_DEPARTURE, best_sets, error_cost

M, N = 10, 3
PRIOR = learn_prior(np.array([25.0, -30.0]), np.ones(2), np.zeros(2), 40)


def fit_without(H, y, removed):
    hat = H @ np.linalg.inv(H[~removed].T @ H[~removed]) @ H.T
    return hat, y - hat[:, ~removed] @ y[~removed]


def cost(H, y, removed):
    every = fit_without(H, y, np.zeros(M, bool))[0]
    hat, residual = fit_without(H, y, removed)
    typical = max(np.sort(np.abs(y))[M // 2], LEAST_DEPARTURE)
    return (
        residual[~removed] @ residual[~removed]
        + np.linalg.slogdet((np.eye(M) - every)[np.ix_(removed, removed)])[1]
        + sum(error_cost(residual[i], 1 + hat[i, i], y[i], PRIOR) for i in np.flatnonzero(removed))
        + 2 * every.diagonal() @ np.log1p(((y - residual) / typical) ** 2)
    )


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_costs_are_right_and_the_best_set_is_found(seed, start):
    rng = np.random.default_rng(seed)
    H = rng.normal(size=(M, N))
    y = H @ rng.normal(0, 10, N) + rng.normal(size=M)
    y[rng.choice(M, 2, replace=False)] += 30
    removed = np.arange(M) < start
    bits, costs, _ = best_sets(*fit_without(H, y, removed), y, y, removed, PRIOR)
    masks = (bits[:, None] >> np.arange(M)) & 1 > 0

    base = cost(H, y, removed)
    for k in np.argsort(costs)[:5]:
        assert abs(cost(H, y, masks[k]) - base - costs[k]) < 1e-6
    sets = [np.isin(np.arange(M), s) for size in range(4) for s in combinations(range(M), size)]
    assert costs.min() < min(cost(H, y, s) for s in sets) - base + 1e-6
