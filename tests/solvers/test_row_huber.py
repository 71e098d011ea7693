import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from papers.solvers.large_snapshots import LargeSnapshots
from papers.solvers.row_huber import clipped_off, clipping, gross_errors, solve_row_sparse
from papers.solvers.row_sparse_conic import conic_row_sparse
from papers.solvers.snapshots import SmallSnapshots


def problem(seed, count, m=30, n=6):
    rng = np.random.default_rng(seed)
    jacobians, readings = rng.normal(size=(count, m, n)), rng.normal(size=(count, m))
    readings[:, :4] += 20 * rng.normal(size=(count, 4))
    return jacobians, readings


def small(jacobians, readings):
    return SmallSnapshots(jacobians, readings)


def large(jacobians, readings, weights=None):
    weights = np.ones_like(readings) if weights is None else weights
    return LargeSnapshots([sparse.csr_array(h) for h in jacobians], readings, weights)


@pytest.mark.parametrize("algebra", [small, large])
@pytest.mark.parametrize(("count", "share"), [(1, 1.0), (1, 0.05), (3, 1.0), (3, 0.2), (8, 1.0)])
def test_agrees_with_ecos(algebra, count, share):
    jacobians, readings = problem(count, count)
    eps = share * np.sqrt(readings.size)
    errors, conic = conic_row_sparse(jacobians, readings, eps)
    ours = solve_row_sparse(algebra(jacobians, readings), eps)
    assert ours.converged
    assert ours.objective == pytest.approx(conic.value, rel=1e-6)
    np.testing.assert_allclose(ours.errors, errors, atol=5e-3)


def test_exact_constraints_and_missing_readings_agree_with_ecos():
    jacobians, readings = problem(0, 3)
    exact, missing = np.arange(30) >= 28, ([0, 1, 2], [0, 9, 9])
    weights = np.tile(np.where(exact, np.inf, 1.0), (3, 1))
    weights[missing] = 0
    ours = solve_row_sparse(large(jacobians, readings, weights), 9.0)
    jacobians[missing], readings[missing] = 0, 0
    _, conic = conic_row_sparse(jacobians, readings, 9.0, exact)
    assert ours.objective == pytest.approx(conic.value, rel=1e-6)
    fitted = np.einsum("tmn,tn->tm", jacobians, ours.states)
    np.testing.assert_allclose(fitted[:, exact], readings[:, exact], atol=1e-8)


def test_rounding_near_the_optimum_does_not_lead_off_the_constraints():
    exact = np.arange(30) >= 28
    weights = np.tile(np.where(exact, np.inf, 1.0), (3, 1))
    for seed in range(40):
        jacobians, readings = problem(seed, 3)
        states = solve_row_sparse(large(jacobians, readings, weights), 9.0).states
        fitted = np.einsum("tmn,tn->tm", jacobians, states)
        np.testing.assert_allclose(fitted[:, exact], readings[:, exact], atol=1e-10)


def test_a_budget_that_covers_everything_gives_least_squares():
    jacobians, readings = problem(1, 2)
    ours = solve_row_sparse(small(jacobians, readings), 1e3)
    assert not ours.errors.any()
    np.testing.assert_allclose(ours.states[1], np.linalg.lstsq(jacobians[1], readings[1])[0])


@given(st.integers(0, 10**6), st.integers(1, 5), st.floats(0.01, 0.99))
def test_clipping_spends_the_whole_budget_at_one_level(seed, count, share):
    residual = problem(seed, count)[1]
    eps = share * np.linalg.norm(residual)
    noise = residual - gross_errors(residual, eps)
    lengths = np.minimum(np.linalg.norm(residual, axis=0), clipping(residual, eps)[1])
    assert np.linalg.norm(noise) == pytest.approx(eps)
    np.testing.assert_allclose(np.linalg.norm(noise, axis=0), lengths)


@given(st.integers(0, 10**6), st.integers(1, 5), st.floats(0.05, 1.5))
def test_no_nearby_state_does_better(seed, count, share):
    snapshots = small(*problem(seed, count))
    eps = share * np.sqrt(30 * count)
    best = solve_row_sparse(snapshots, eps)
    for nudge in 1e-3 * np.random.default_rng(seed).normal(size=(10, count, 6)):
        assert clipped_off(snapshots.residual(best.states + nudge), eps) >= best.objective - 1e-9
