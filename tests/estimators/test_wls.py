"""Least squares, the outer iteration, residual statistics and removal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

from papers.errors import InputError, UnobservableError
from papers.estimators.model import FunctionModel, LinearModel
from papers.estimators.observability import removable, undetermined
from papers.estimators.residuals import analyse, chi_square_limit, normalized_limit
from papers.estimators.wls import refit, wls
from papers.grid import GridModel, Kind, currents, full_metering, load_case


def noisy_case(seed, sparse=None):
    case = load_case("case14")
    model = GridModel(case.network, full_metering(case.network), sparse)
    rng = np.random.default_rng(seed)
    sigma = rng.uniform(0.005, 0.02, model.m)
    return model, model.h(model.state(case.voltages)) + sigma * rng.normal(size=model.m), sigma


@pytest.mark.parametrize("sparse", [False, True])
def test_wls_agrees_with_scipy(sparse):
    model, y, sigma = noisy_case(0, sparse)
    fit = wls(model, y, sigma, model.flat_start(), keep_iterates=True)
    peer = optimize.least_squares(lambda x: (y - model.h(x)) / sigma, model.flat_start())
    assert fit.converged
    np.testing.assert_allclose(fit.x, peer.x, atol=1e-7)
    assert fit.objective == pytest.approx(2 * peer.cost)
    assert fit.iterates.shape == (fit.iterations + 1, model.n)


def test_an_exact_reading_gives_the_constrained_minimum():
    circle = FunctionModel(lambda x: [x @ x, x[0], x[1]])
    fit = wls(circle, [1, 0.9, 1.2], [0, 1, 1], [1, 0])
    assert fit.converged
    np.testing.assert_allclose(fit.x, [0.6, 0.8], atol=1e-7)


@pytest.mark.parametrize(
    ("h", "start"), [(np.arctan, 1.5), (lambda x: np.sign(x) * abs(x) ** 0.5, 1)]
)
def test_the_safeguard_stops_divergence_and_cycling(h, start):
    printed = wls(FunctionModel(h), [0], 1, [start], safeguarded=False, max_iterations=12)
    assert not printed.converged
    assert printed.message
    assert np.isfinite(printed.x).all()
    fit = wls(FunctionModel(h), [0], 1, [start])
    assert fit.converged
    assert abs(fit.x[0]) < 1e-7


@pytest.mark.parametrize("sparse", [False, True])
def test_precise_currents_on_an_idle_branch_converge(sparse):
    case = load_case("case14")
    model = GridModel(case.network, full_metering(case.network) + currents(range(20))[:20], sparse)
    V = case.voltages.copy()
    V[7] = V[6] * 1.0001
    current = model.meters.kind == Kind.I
    sigma = np.where(current, 0.001, 0.01)
    for seed in range(5):
        y = model.h(model.state(V)) + sigma * np.random.default_rng(seed).normal(size=model.m)
        fit = wls(model, np.where(current, np.abs(y), y), sigma, model.state(V))
        assert fit.converged
        assert fit.iterations < 15


def test_a_large_residual_converges_where_gauss_newton_crawls():
    model = FunctionModel(lambda x: [x[0] + 1, 0.95 * x[0] ** 2 + x[0] - 1])
    assert not wls(model, [0, 0], 1, [1], safeguarded=False).converged
    fit = wls(model, [0, 0], 1, [1])
    assert fit.converged
    assert abs(fit.x[0]) < 1e-6


def test_bad_input_is_named():
    line = LinearModel(np.ones((3, 1)))
    for arguments, message in [
        ((line, [1, 2], 1, [0]), "y has 2 readings"),
        ((line, [1, np.nan, 3], 1, [0]), r"y\[1\]"),
        ((line, [1, 2, 3], [1, -1, 1], [0]), r"sigma\[1\]"),
        ((line, [1, 2, 3], [1, 1], [0]), "sigma has shape"),
        ((line, [1, 2, 3], 1, [0, 0]), "x0 of length 2"),
        ((np.sin, [1], 1, [0]), "FunctionModel"),
        ((FunctionModel(np.sin, np.cos), [1, 1], 1, [0, 0]), "jacobian"),
    ]:
        with pytest.raises(InputError, match=message):
            wls(*arguments)
    with pytest.raises(UnobservableError):
        wls(LinearModel(np.ones((3, 2))), [1, 2, 3], 1, [0, 0])


@given(st.integers(0, 10**6))
def test_statistics_equal_those_of_leaving_one_out(seed):
    rng = np.random.default_rng(seed)
    H, sigma, y = rng.normal(size=(9, 4)), rng.uniform(0.5, 2, 9), rng.normal(size=9)
    H[:-1, 3] = 0
    fit = wls(LinearModel(H), y, sigma, np.zeros(4))
    analysis = analyse(H, fit.residual, sigma)
    without = refit(LinearModel(H), y, sigma, fit.x, np.arange(9) == 0)
    assert analysis.error[0] == pytest.approx(without.residual[0])
    assert analysis.normalized[0] ** 2 == pytest.approx(fit.objective - without.objective, abs=1e-9)
    assert analysis.leverage.sum() == pytest.approx(4)
    assert analysis.p_value == pytest.approx(stats.chi2.sf(fit.objective, 5))
    assert analysis.critical.tolist() == [False] * 8 + [True]
    assert analysis.normalized[-1] == analysis.innovation[-1] == analysis.error[-1] == 0


def test_limits():
    assert chi_square_limit(87) == pytest.approx(stats.chi2.isf(0.05, 87))
    assert chi_square_limit(np.array([0, 87])).tolist() == [np.inf, chi_square_limit(87)]
    assert chi_square_limit(87, 0.01) > chi_square_limit(87)
    assert (1 - 2 * stats.norm.sf(normalized_limit(1000))) ** 1000 == pytest.approx(0.95)


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([np.asarray, sparse.csr_array]))
def test_removal_equals_testing_the_rank_one_by_one(seed, count, form):
    rng = np.random.default_rng(seed)
    H = np.vstack([np.eye(15), rng.integers(-1, 2, (30, 15)) * (rng.random((30, 15)) < 0.2)])
    order, expected = rng.permutation(45)[:count], np.zeros(45, bool)
    for reading in order:
        expected[reading] = True
        expected[reading] = np.linalg.matrix_rank(H[~expected]) == 15
    np.testing.assert_array_equal(removable(form(H), np.ones(45), order), expected)


def test_every_state_in_the_null_space_is_undetermined():
    H = np.array([[1.0, 0, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1], [1, -1, 0, 0]])
    assert not undetermined(H, np.ones(4)).any()
    assert undetermined(H, np.array([1, 1, 0, np.inf])).tolist() == [False, True, True, True]
