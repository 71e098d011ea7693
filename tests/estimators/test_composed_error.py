import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from papers.errors import InputError, UnobservableError
from papers.estimators.composed_error import (
    compose,
    minimise_composed_error,
    percentage_sigma,
    residual_covariance,
)
from papers.estimators.model import LinearModel
from papers.estimators.residuals import analyse, largest
from papers.estimators.wls import wls

seeds = st.integers(0, 10**6)


def problem(seed, m=12, n=4):
    rng = np.random.default_rng(seed)
    H, sigma = rng.normal(size=(m, n)), rng.uniform(0.1, 2, m)
    return H, H @ rng.normal(size=n) + sigma * rng.normal(size=m), sigma


def hat_matrix(H, sigma):
    return H @ np.linalg.pinv(H / sigma[:, None]) / sigma


def composed(H, y, sigma):
    fit = wls(LinearModel(H), y, sigma, np.zeros(H.shape[1]))
    return compose(analyse(H, fit.residual, sigma))


@given(seeds)
def test_statistics_follow_the_papers_formulas(seed):
    H, y, sigma = problem(seed)
    K = hat_matrix(H, sigma)
    r, ii = y - K @ y, np.sqrt((1 - K.diagonal()) / K.diagonal())
    normalized = r / (sigma * np.sqrt(1 - K.diagonal()))
    errors = composed(H, y, sigma)
    assert errors.cme == pytest.approx(np.sqrt(1 + 1 / ii**2) * r)
    assert errors.cme_n == pytest.approx(normalized)
    assert errors.cne_printed == pytest.approx((1 + 1 / ii**2) * normalized)
    limit = stats.chi2.isf(0.3, len(y))
    assert errors.passes(0.3) == (normalized @ normalized <= limit)


@given(seeds)
def test_cne_is_the_distance_from_what_the_other_readings_imply(seed):
    H, y, sigma = problem(seed)
    others = np.linalg.lstsq(H[1:] / sigma[1:, None], y[1:] / sigma[1:])[0]
    assert composed(H, y, sigma).cne[0] == pytest.approx((y[0] - H[0] @ others) / sigma[0])


@given(seeds, st.integers(0, 11))
def test_a_lone_error_is_named_and_measured(seed, reading):
    H, _, sigma = problem(seed)
    errors = composed(H, -50 * sigma * np.eye(12)[reading], sigma)
    assert errors.suspect() == reading
    assert errors.cne[reading] == pytest.approx(-50)
    assert errors.suspect(threshold=51) is None


def test_critical_exact_and_omitted_readings_are_not_tested():
    H, y, sigma = problem(0)
    H[1:, 0], y[0], sigma[1], sigma[2] = 0, 1e3, 0, np.inf
    with np.errstate(all="raise"):
        errors = composed(H, y, sigma)
        values = np.array([errors.cme, errors.cme_n, errors.cne, errors.cne_printed])
    assert errors.tested.tolist() == [False] * 3 + [True] * 9
    assert not values[:, :3].any()
    assert errors.composed_sigma[:3].tolist() == sigma[:3].tolist()


def test_without_redundancy_nothing_is_suspect():
    errors = composed(*problem(0, m=4))
    assert errors.passes()
    assert errors.suspect() is None


def test_round_off_does_not_break_a_tie():
    assert largest(np.array([1, -5, 5 + 1e-12])) == 1


def test_minimum_of_the_composed_error_agrees_with_cvxpy():
    H, y, sigma = problem(1)
    scale = 1 / (sigma * np.sqrt(1 - hat_matrix(H, sigma).diagonal()))
    x = cp.Variable(4)
    least = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(scale, y - H @ x)))).solve()
    fit = minimise_composed_error(LinearModel(H), y, sigma, np.zeros(4))
    assert fit.x == pytest.approx(x.value, abs=1e-6)
    assert fit.objective == pytest.approx(least)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_residual_covariance(form):
    H, _, sigma = problem(2)
    S = np.eye(12) - hat_matrix(H, sigma)
    expected = S @ np.diag(sigma**2) @ S.T
    assert residual_covariance(form(H), sigma) == pytest.approx(expected)
    assert residual_covariance(form(H), sigma, [7, 2]) == pytest.approx(expected[:, [7, 2]])


def test_residual_covariance_refuses_what_has_none():
    with pytest.raises(InputError, match="left out"):
        residual_covariance(np.ones((2, 1)), np.array([1, np.inf]))
    with pytest.raises(UnobservableError):
        residual_covariance(np.ones((3, 2)), np.ones(3))


def test_percentage_sigma_has_a_floor_and_keeps_constraints():
    y, sigma = np.array([-200.0, 0, 5, 5]), np.array([1, 0.5, 0, np.inf])
    assert percentage_sigma(y, sigma, 0.01, 0.1).tolist() == [2, 0.1, 0, np.inf]
    assert percentage_sigma(y, sigma, 0.01, None).tolist() == [2, 0.5, 0, np.inf]
