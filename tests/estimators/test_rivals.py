"""The comparison's rivals, against cvxpy and against trying every subset."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import papers
from papers.estimators.model import LinearModel
from papers.estimators.schweppe_huber import THRESHOLD, schweppe_huber
from papers.estimators.trimmed_squares import best_trimming, trimmed_squares


def problem(seed, m, n, bad):
    rng = np.random.default_rng(seed)
    H, sigma = rng.normal(size=(m, n)), rng.uniform(0.5, 2, m)
    H[0] *= 4
    errors = (np.arange(m) < bad) * rng.choice([-1, 1], m) * rng.uniform(20, 40, m)
    return H, H @ rng.normal(size=n) + sigma * (rng.normal(size=m) + errors), sigma


@given(st.integers(0, 10**6))
def test_schweppe_huber_minimises_its_loss(seed):
    H, y, sigma = problem(seed, 30, 4, 3)
    scaled = H / sigma[:, None]
    w = np.sqrt(1 - np.diag(scaled @ np.linalg.pinv(scaled)))
    x = cp.Variable(4)
    loss = cp.Problem(cp.Minimize(w**2 @ cp.huber((y - H @ x) / (sigma * w), THRESHOLD)))
    fit = schweppe_huber(LinearModel(H), y, sigma, np.zeros(4))
    assert fit.converged
    assert fit.objective == pytest.approx(loss.solve(cp.CLARABEL), abs=1e-2)
    np.testing.assert_allclose(fit.x, x.value, atol=0.03)


def test_trimming_mostly_finds_the_best_of_all_subsets():
    def squares(H, y, sigma, trimmed):
        kept = np.setdiff1d(np.arange(len(y)), trimmed)
        return np.linalg.lstsq((H / sigma[:, None])[kept], (y / sigma)[kept])[1].item()

    ratios = []
    for seed in range(20):
        H, y, sigma = problem(seed, 12, 2, 2)
        best = min(squares(H, y, sigma, each) for each in combinations(range(12), 3))
        ratios.append(squares(H, y, sigma, np.flatnonzero(best_trimming(H, y, sigma, 3))) / best)
    assert np.isclose(ratios, 1).mean() >= 0.8
    assert max(ratios) < 2


def test_trimmed_squares_puts_back_the_good_readings():
    H, y, sigma = problem(1, 40, 3, 5)
    fit = trimmed_squares(LinearModel(H), y, sigma, np.zeros(3))
    assert np.flatnonzero(fit.bad).tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(fit.x, np.linalg.lstsq((H / sigma[:, None])[5:], (y / sigma)[5:])[0])


def test_both_converge_with_exact_rows_and_high_leverage():
    result = papers.compare(["gm", "lts", "wls"], ["case9", "case33bw"], "thin", 8, jobs=1)
    assert result.table["failed"].sum() == 0
    assert (result.against("wls").query("network == 'case33bw'")["paired_ratio"] < 1).all()
