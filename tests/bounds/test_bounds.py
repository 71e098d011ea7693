import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import papers
from papers import bounds
from papers.bounds import balance


def gaussian(m, n, seed=0):
    return np.random.default_rng(seed).standard_normal((m, n))


@pytest.mark.parametrize("alpha", [0.05, 0.33, 0.7, 0.9])
def test_width_is_the_minimum_of_the_defining_integral(alpha):
    def bound(u):
        tail = integrate.quad(lambda h: 2 * (h - u) ** 2 * math.exp(-h * h / 2), u, np.inf)[0]
        return math.sqrt(tail / math.sqrt(2 * math.pi)) + alpha * u

    least = optimize.minimize_scalar(bound, bounds=(0, 8)).fun
    assert bounds.gaussian_width(alpha) == pytest.approx(least, abs=1e-5)


def test_width_matches_a_sampled_supremum():
    h, w = gaussian(1, 2000)[0], cp.Variable(2000)
    within = [cp.norm2(w) <= 1, cp.norm1(w) <= 0.4 * math.sqrt(2000)]
    supremum = cp.Problem(cp.Maximize(h @ w), within).solve(solver=cp.ECOS)
    assert supremum / math.sqrt(2000) == pytest.approx(bounds.gaussian_width(0.4), rel=0.04)


@given(st.floats(0, 1))
def test_constant_solves_its_equation(delta):
    alpha = papers.almost_euclidean_constant(delta)
    assert bounds.gaussian_width(alpha) == pytest.approx(math.sqrt(1 - delta), abs=1e-9)


def test_constant_at_the_ends():
    assert papers.almost_euclidean_constant(0) == pytest.approx(math.sqrt(2 / math.pi))
    assert papers.almost_euclidean_constant(1) == 0


def test_escape_needs_room_and_size():
    chances = [bounds.escape_probability(0.25, m, m // 2) for m in (100, 10_000, 100_000)]
    assert chances[0] == 0 < chances[1] < chances[2] <= 1
    assert bounds.escape_probability(0.34, 10**8, 5 * 10**7) == 0


def test_search_finds_a_planted_spike_and_stays_above_the_constant():
    matrix = gaussian(200, 100)
    assert 1 < bounds.smallest_euclidean_ratio(matrix) / papers.almost_euclidean_constant(0.5) < 1.4
    matrix[:, 0] = np.arange(200) == 7
    assert bounds.smallest_euclidean_ratio(matrix) == pytest.approx(200**-0.5)


def test_singular_value_matches_a_large_matrix():
    measured = np.linalg.svd(gaussian(800, 200), compute_uv=False)[-1] / math.sqrt(800)
    assert measured == pytest.approx(bounds.smallest_singular_value(0.25), rel=0.04)


@given(st.floats(0.05, 0.8), st.floats(1, 50))
def test_fraction_is_the_printed_root_and_inverts_the_balance(alpha, c):
    b = (c + 1) ** 2 / alpha**2
    printed = (b + 1 - c**2 - math.sqrt((b + 1 - c**2) ** 2 - 4 * b)) / (2 * b)
    rho = bounds.recoverable_fraction(alpha, c)
    assert rho == pytest.approx(printed, rel=1e-6)
    assert bounds.guaranteed_balance(alpha, rho) == pytest.approx(c)


def test_amplification_has_its_closed_form_and_its_pole():
    alpha = papers.almost_euclidean_constant(0.25)
    assert bounds.error_amplification(0.25, 0) == pytest.approx(4 / alpha)
    assert bounds.error_amplification(0.25, bounds.recoverable_fraction(alpha, 3)) == pytest.approx(
        8 / alpha
    )
    assert bounds.error_amplification(0.25, 1.01 * bounds.recoverable_fraction(alpha)) == math.inf


def test_constants_match_a_scan_of_the_plane():
    matrix, turns = gaussian(12, 2), np.linspace(0, np.pi, 200_001)
    z = np.array([np.cos(turns), np.sin(turns)])
    w = np.abs(matrix @ z)
    gains = w.sum(axis=0) / np.abs(z).sum(axis=0)
    scanned = np.min(w[2:].sum(axis=0) / w[:2].sum(axis=0))
    assert bounds.balance_constant(matrix, [0, 1]).value == pytest.approx(scanned, rel=1e-4)
    assert bounds.smallest_l1_gain(matrix).value == pytest.approx(gains.min(), rel=1e-4)
    assert bounds.largest_l1_gain(matrix).value == pytest.approx(gains.max(), rel=1e-4)


@pytest.mark.parametrize("n", [1, 3])
def test_vertices_signs_and_bound_agree(monkeypatch, n):
    matrix = gaussian(14, n)

    def constants():
        return bounds.balance_constant(matrix, [1, 4, 5]), bounds.smallest_l1_gain(matrix)

    by_vertices = constants()
    monkeypatch.setattr(balance, "MOST_VERTICES", 0)
    by_signs = constants()
    monkeypatch.setattr(balance, "MOST_SIGNED_ROWS", 0)
    for first, second, bound in zip(by_vertices, by_signs, constants(), strict=True):
        assert (first.kind, second.kind, bound.kind) == ("exact", "exact", "lower")
        assert first.value == pytest.approx(second.value)
        assert first.value / 3 < bound.value <= first.value + 1e-9
    assert bounds.contraction_factor(matrix, 1.1 * matrix, [0]).kind == "upper"


@given(st.integers(0, 1000))
def test_balance_above_one_means_recovery(seed):
    matrix = gaussian(9, 2, seed)
    worst = max(
        np.abs(papers.mixed_norm(matrix, np.r_[1, sign, np.zeros(7)], eps=0).x).max()
        for sign in (-1, 1)
    )
    assert (worst < 1e-9) == (bounds.balance_constant(matrix, [0, 1]).value > 1)


def test_degenerate_balances():
    assert bounds.balance_constant(np.eye(3), [0]).value == 0
    assert bounds.balance_constant(np.eye(3), [0, 1, 2]).value == 0
    assert bounds.balance_constant(np.eye(3), []).value == math.inf
    assert bounds.balance_constant(np.ones((4, 2)), [0]).value == pytest.approx(3)
    assert bounds.smallest_l1_gain(np.ones((4, 2))).value == 0


def test_sampled_balance_lies_just_above_the_exact_one():
    matrix = gaussian(8, 2)
    sampled = bounds.sampled_balance(lambda x: matrix @ x, [0, 0], gaussian(500, 2), [3])
    assert sampled.kind == "upper"
    assert 1 <= sampled.value / bounds.balance_constant(matrix, [3]).value < 1.02


def test_mean_value_rows_are_gradients_on_the_segment():
    def h(x):
        return [x[0] ** 3, x[0] * x[1], 2 * x[1]]

    def jacobian(x):
        return [[3 * x[0] ** 2, 0], [x[1], x[0]], [0, 2]]

    found = bounds.mean_value_matrix(h, jacobian, [0, 0], [2, 4])
    np.testing.assert_allclose(found, [[4, 0], [2, 1], [0, 2]], atol=1e-9)
    with pytest.raises(papers.InputError, match="derivative"):
        bounds.mean_value_matrix(h, lambda x: np.ones((3, 2)), [0, 0], [2, 4])


@given(st.integers(0, 1000))
def test_one_step_keeps_the_promise_of_theorem_5_5(seed):
    rng = np.random.default_rng(seed)
    local, gap, noise = gaussian(16, 2, seed), rng.standard_normal(2), rng.normal(0, 0.01, 16)
    true, eps = local + rng.normal(0, 0.1, (16, 2)), np.linalg.norm(noise)
    step = papers.mixed_norm(local, true @ gap + noise + 50 * np.eye(16)[0], eps=eps).x
    promise = bounds.contraction_factor(local, true, [0]).value * np.abs(gap).sum()
    assert np.abs(step - gap).sum() <= promise + bounds.noisy_error_bound(local, [0], eps, 0).value


def test_bounds_of_a_mean_have_closed_forms():
    ones = np.ones((4, 1))  # C is 3 and the smallest gain 4.
    assert bounds.contraction_factor(ones, 1.1 * ones, [0]).value == pytest.approx(0.4)
    assert bounds.noisy_error_bound(ones, [0], 0.1, 0.5).value == pytest.approx(0.8)
    assert bounds.noisy_error_bound(ones, [0], 0.1, 1).value == math.inf
    assert bounds.error_bound(0.1, 2, 1, 3) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (bounds.almost_euclidean_constant, [1.5], "delta"),
        (bounds.almost_euclidean_constant, [math.nan], "delta"),
        (bounds.gaussian_width, ["a"], "alpha"),
        (bounds.escape_probability, [0.3, 5, 5], "m must"),
        (bounds.recoverable_fraction, [0.3, 0.5], "balance"),
        (bounds.error_bound, [-1, 1, 0.5, 2], "eps"),
        (bounds.balance_constant, [np.eye(3), [3]], "support"),
        (bounds.balance_constant, [np.eye(3), [0.5]], "support"),
        (bounds.contraction_factor, [np.eye(3), np.eye(2), [0]], "shape"),
    ],
)
def test_bad_input_is_named(function, arguments, name):
    with pytest.raises(papers.InputError, match=name):
        function(*arguments)
