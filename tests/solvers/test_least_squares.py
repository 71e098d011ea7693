"""Both factorisations against the null-space method."""

from collections import deque
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from papers.solvers import local_covariances, pattern
from papers.solvers.least_squares import factorize

FORMS = st.sampled_from([np.asarray, sparse.csr_array])


def problem(seed, n, exact):
    rng = np.random.default_rng(seed)
    H = np.vstack([rng.normal(size=(2 * n, n)) * (rng.random((2 * n, n)) < 0.25), np.eye(n)])
    weights = 10 ** rng.uniform(-2, 2, 3 * n)
    weights[:exact], weights[n : n + 2] = np.inf, 0
    return (
        H,
        weights,
        H @ rng.normal(size=(n, 2)) + (weights < np.inf)[:, None] * rng.normal(size=(3 * n, 2)),
    )


@given(st.integers(0, 10**6), st.integers(4, 25), st.integers(0, 3), st.booleans(), FORMS)
def test_solutions_and_covariances(seed, n, exact, repeat, form):
    H, weights, r = problem(seed, n, exact)
    if repeat and exact:
        H[3], weights[3], r[3] = 2 * H[0], np.inf, 2 * r[0]
    held = weights == np.inf
    finite = np.where(held, 0, weights)
    gain = H.T * finite @ H
    free = linalg.null_space(H[held]) if exact else np.eye(n)
    covariance = free @ np.linalg.inv(free.T @ gain @ free) @ free.T
    x = np.linalg.pinv(H[held]) @ r[held]
    x += covariance @ (H.T * finite @ (r - H @ x))

    factor, rows = factorize(form(H), weights), np.array([n, 0, 2 * n + 1])
    assert factor.observable
    for measured, expected in [
        (factor.solve(r), x),
        (factor.solve(r[:, 0]), x[:, 0]),
        (factor.solve_normal(H.T * finite @ r, r), x),
        (factor.state_variance(), covariance.diagonal()),
        (factor.fitted_variance(), np.diag(H @ covariance @ H.T)),
        (factor.fitted_covariance(rows), H[rows] @ covariance @ H[rows].T),
        (factor.influence(rows), covariance @ H[rows].T),
    ]:
        np.testing.assert_allclose(measured, expected, atol=1e-8, rtol=1e-7)


def responses(H, weights):
    """Return the matrices that take r to x and to the pulls, from the optimality conditions."""
    held, (m, n) = weights == np.inf, H.shape
    finite, C = np.where(held, 0, weights), H[held]
    conditions = np.block([[H.T * finite @ H, -C.T], [C, np.zeros((len(C), len(C)))]])
    unknowns = np.linalg.solve(conditions, np.vstack([H.T * finite, np.eye(m)[held]]))
    pulls = finite[:, None] * (np.eye(m) - H @ unknowns[:n])
    pulls[held] = unknowns[n:]
    return unknowns[:n], pulls


@given(st.integers(0, 10**6), st.integers(4, 25), st.integers(0, 3), FORMS)
def test_pulls_of_many_sides_and_the_local_hat(seed, n, exact, form):
    H, weights, r = problem(seed, n, exact)
    H[:exact, :exact] += 5 * np.eye(exact)
    to_state, to_pulls = responses(H, weights)
    factor = factorize(form(H), weights)
    for sides in (r, r[:, :1], r[:, 0]):
        x, pulls = factor.solve_with_pulls(sides)
        np.testing.assert_allclose(x, to_state @ sides, atol=1e-8, rtol=1e-7)
        np.testing.assert_allclose(pulls, to_pulls @ sides, atol=1e-7, rtol=1e-7)

    # Row n is left out, and rows 0 and 2 may be exact.
    rows, states = np.array([2 * n + 1, 2, n, 0, 3]), np.array([n - 1, 1])
    C, w = factor.local_hat(rows, states)
    noise = np.divide(1, weights, out=np.zeros(3 * n), where=weights > 0)
    own = np.diag(w) - w[:, None] * C[:5, :5] * w
    np.testing.assert_allclose(own, (to_pulls * noise @ to_pulls.T)[np.ix_(rows, rows)], atol=1e-6)
    ordinary = np.append(weights[rows] < np.inf, [True, True])
    fitted = np.vstack([H[rows] @ to_state, to_state[states]])[ordinary]
    np.testing.assert_allclose(C[np.ix_(ordinary, ordinary)], fitted * noise @ fitted.T, atol=1e-8)
    # Between a state and any row in use, w C is how the state follows that reading.
    np.testing.assert_allclose(C[5:, :5] * w, to_state[np.ix_(states, rows)], atol=1e-8)


@given(st.integers(0, 10**6), FORMS)
def test_a_dependent_column_is_reported_and_still_fits(seed, form):
    H, weights, r = problem(seed, 8, 0)
    H[:, 5] = H[:, 1] - 2 * H[:, 2]
    factor, root = factorize(form(H), weights), np.sqrt(weights)
    assert not factor.observable
    best = np.linalg.lstsq(root[:, None] * H, root * r[:, 0])[0]
    np.testing.assert_allclose(root * (H @ factor.solve(r[:, 0])), root * (H @ best), atol=1e-7)


def test_a_large_problem_has_exact_covariances_nearby():
    n = 2000
    H = sparse.vstack(
        [sparse.eye_array(n), sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)],
        format="csr",
    )
    factor, rows = factorize(H, np.ones(2 * n - 1)), np.arange(0, 2 * n - 1, 1000)
    jacobian, lower, by_place = factor.for_kernels
    region = local_covariances.around(jacobian, by_place, rows, 400)
    covariance = local_covariances.between(jacobian, lower, region, rows)[:, : len(rows)]
    whole = H @ factor.solve_normal(H[rows].toarray().T)
    np.testing.assert_allclose(covariance, whole[region], atol=1e-12)
    assert np.abs(np.delete(whole, region, axis=0)).max(initial=0) < 1e-9
    assert len(region) < H.shape[0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_constraints_hold_to_rounding_at_any_scale(form):
    H, weights, r = problem(1, 20, 6)
    for scale in (1e-12, 1, 1e12):
        x = factorize(form(H), scale * weights).solve(r)
        np.testing.assert_allclose(H[:6] @ x, r[:6], atol=1e-11)


@given(st.integers(0, 10**6), FORMS)
def test_a_multiplier_scores_how_far_the_other_rows_are_from_its_constraint(seed, form):
    H, weights, r = problem(seed, 12, 0)
    r, row = r[:, 0], np.arange(len(H)) == 2 * 12
    others = factorize(form(H), np.where(row, 0, weights))
    expected = (r - H @ others.solve(r)) / np.sqrt(others.fitted_variance() + ~row)
    factor = factorize(form(H), np.where(row, np.inf, weights))
    np.testing.assert_allclose(factor.normalized_multipliers(r), row * expected, atol=1e-6)
    np.testing.assert_allclose(H.T @ factor.solve_with_pulls(r)[1], 0, atol=1e-8)


@given(st.integers(0, 10**6), st.booleans())
def test_early_multipliers_change_no_answer(seed, repeated):
    H, weights, r = problem(seed, 20, 8)
    H[:8, :8] += 3 * np.eye(8)
    if repeated:
        H[1], r[1] = H[0], r[0]
    with mock.patch.multiple(pattern, MANY_CONSTRAINTS=1, _recent=deque()):
        found = factorize(sparse.csr_array(H), weights)
        assert pattern.pattern_of(found.H, weights == np.inf).early != repeated
    expected = factorize(H, weights)
    np.testing.assert_allclose(found.solve(r), expected.solve(r), atol=1e-7)
    np.testing.assert_allclose(found.fitted_variance(), expected.fitted_variance(), atol=1e-7)


def test_the_hub_of_a_star_is_eliminated_late_so_that_nothing_fills_in():
    spokes = np.c_[np.ones(9), np.eye(9)]
    analysis = pattern.Pattern(sparse.csr_array(spokes), np.zeros(9, bool))
    assert len(analysis.rows) == 10 + 9
