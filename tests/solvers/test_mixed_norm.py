import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import papers
from papers.solvers import mixed_dense, mixed_interior
from papers.solvers.mixed_cost import mixed_cost
from papers.solvers.mixed_interior import interior_point

KINDS = ["generic", "ties", "repeated", "noiseless", "scaled", "huge", "critical", "leverage"]


def problem(kind, seed, m=30, n=6):
    rng = np.random.default_rng(seed)
    matrix, x = rng.standard_normal((m, n)), rng.standard_normal(n)
    noise, errors = 0.1 * rng.standard_normal(m), np.zeros(m)
    errors[: m // 8] = 5 * rng.standard_normal(m // 8)
    if kind == "ties":
        matrix = np.vstack([np.eye(n), rng.integers(-1, 2, (m - n, n))])
        return matrix, rng.integers(-2, 3, m).astype(float)
    if kind == "repeated":
        rows = np.r_[np.arange(n), rng.integers(0, max(n, m // 3), m - n)]
        return matrix[rows], (matrix @ x + noise + errors)[rows]
    if kind == "scaled":
        return matrix * np.logspace(-3, 3, n), matrix @ x + noise + errors
    if kind == "critical":
        matrix[1:, 0] = 0
    if kind == "leverage":
        matrix *= 10 ** rng.uniform(-2, 2, (m, 1))
    return matrix, matrix @ x + noise * (kind != "noiseless") + errors * (
        1e8 if kind == "huge" else 1
    )


def assert_optimal(matrix, y, fit, lam=None, eps=None):
    """Weak duality: a feasible dual with the same value proves the optimum."""
    u = fit.dual
    assert np.abs(u).max() <= 1 + 1e-9
    assert np.abs(u @ matrix / np.linalg.norm(matrix, axis=0)).max() < 1e-6
    size = np.linalg.norm(fit.noise)
    if eps is None:
        assert np.linalg.norm(u) <= lam + 1e-6
        slack = lam * size - u @ fit.noise
    else:
        assert size <= eps + 1e-6
        slack = eps * np.linalg.norm(u) - u @ fit.noise
    errors = y - matrix @ fit.x - fit.noise
    assert np.sum(np.abs(errors) - u * errors) + slack < 1e-5 + 1e-13 * (
        size + np.abs(matrix @ fit.x).sum()
    )


@pytest.mark.parametrize("kind", KINDS)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 12),
    spare=st.integers(0, 40),
    share=st.floats(0, 1),
)
def test_the_dual_proves_every_solution(kind, seed, n, spare, share):
    matrix, y = problem(kind, seed, n + spare, n)
    lam, eps = share * 1.2 * np.sqrt(len(y)), 3 * share**2
    assert_optimal(matrix, y, papers.mixed_norm(matrix, y, lam=lam), lam=lam)
    assert_optimal(matrix, y, papers.mixed_norm(matrix, y, eps=eps), eps=eps)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "huge"])
@pytest.mark.parametrize("level", [{"lam": 2.0}, {"lam": 4.0}, {"eps": 0.4}, {"eps": 0.0}])
def test_agrees_with_ecos(kind, level):
    matrix, y = problem(kind, 1)
    ours, theirs = (papers.mixed_norm(matrix, y, solver=s, **level) for s in ("path", "ecos"))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    if kind == "generic":
        np.testing.assert_allclose(ours.x, theirs.x, atol=1e-4)
        np.testing.assert_allclose(ours.dual, theirs.dual, atol=1e-3)
    (name, value), residual = *level.items(), y - matrix @ ours.x
    assert mixed_cost(residual, value, name == "eps") == pytest.approx(ours.objective)


@pytest.mark.parametrize("kind", KINDS)
def test_the_path_needs_no_fallback(kind, monkeypatch):
    monkeypatch.setattr(mixed_dense, "interior_point", lambda *a, **k: pytest.fail("fell back"))
    for seed in range(10):
        matrix, y = problem(kind, seed, 150, 60)
        assert np.isfinite(papers.mixed_norm_path(matrix, y, np.linspace(0, 13, 27))).all()


def test_an_unproven_solution_is_solved_again(monkeypatch):
    matrix, y = problem("generic", 0)
    right, follow = papers.mixed_norm(matrix, y, lam=3), mixed_dense.certified_path
    # A basis that is not orthonormal misleads the path, which the dual must notice.
    monkeypatch.setattr(
        mixed_dense, "certified_path", lambda basis, *rest: follow(1.1 * basis, *rest)
    )
    np.testing.assert_allclose(papers.mixed_norm(matrix, y, lam=3).x, right.x, atol=1e-6)


@pytest.mark.parametrize("solver", ["path", "ecos"])
def test_limits_are_least_squares_and_least_absolute_value(solver):
    matrix, y = problem("generic", 2)
    squares = np.linalg.lstsq(matrix, y)[0]
    absolute = -optimize.linprog(
        -y, A_eq=matrix.T, b_eq=np.zeros(6), bounds=(-1, 1)
    ).eqlin.marginals
    for level, expected in [
        *[({"lam": lam}, squares) for lam in (0, 0.05, 1)],
        *[({"eps": eps}, squares) for eps in (1e3, np.inf)],
        *[({"lam": lam}, absolute) for lam in (np.sqrt(30), 1e300, np.inf)],
        ({"eps": 0}, absolute),
    ]:
        x = papers.mixed_norm(matrix, y, solver=solver, **level).x
        np.testing.assert_allclose(x, expected, atol=1e-10 if solver == "path" else 1e-4)


def test_path_keeps_the_order_given():
    matrix, y = problem("generic", 3)
    lams = [4.0, 0.5, np.inf, 2.5, 4.0]
    singles = [papers.mixed_norm(matrix, y, lam).x for lam in lams]
    np.testing.assert_allclose(papers.mixed_norm_path(matrix, y, lams), singles, atol=1e-12)
    assert papers.mixed_norm_path(matrix, y, []).shape == (0, 6)


@pytest.mark.parametrize("size", [1e4, 1e8, 1e14, 1e100])
def test_the_size_of_an_error_costs_no_accuracy(size):
    matrix, y = problem("generic", 4, 150, 60)
    wrong = np.arange(150) < 10
    modest, huge = (papers.mixed_norm(matrix, y + s * wrong, lam=8).x for s in (1e3, size))
    np.testing.assert_allclose(huge, modest, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit):
    matrix, y = problem("generic", 5)
    fit, scaled = papers.mixed_norm(matrix, y, 3), papers.mixed_norm(unit * matrix, unit * y, 3)
    np.testing.assert_allclose(scaled.x, fit.x, atol=1e-10)
    assert scaled.objective / unit == pytest.approx(fit.objective)


@pytest.mark.parametrize("x", [np.zeros(6), np.arange(6.0)])
def test_readings_without_any_residual(x):
    matrix = problem("generic", 6)[0]
    for level in ({"lam": 0}, {"lam": 3}, {"eps": 0}, {"eps": 1}):
        fit = papers.mixed_norm(matrix, matrix @ x, **level)
        np.testing.assert_allclose(fit.x, x, atol=1e-12)
        assert fit.objective < 1e-11


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "huge"])
@pytest.mark.parametrize(
    ("level", "by_radius"), [(3.0, False), (9.0, False), (0.3, True), (0.0, True)]
)
def test_interior_point_agrees_with_the_path_under_constraints(kind, level, by_radius):
    matrix, y = problem(kind, 7)
    sigma = np.ones(30)
    sigma[4], sigma[-1] = 0, np.inf
    states = [
        interior_point(sparse.csr_array(matrix), y, sigma, level, by_radius)[0],
        mixed_dense.solve_constrained(matrix[:-1], y[:-1], sigma[:-1] == 0, level, by_radius),
    ]
    residuals = [y - matrix @ x for x in states]
    assert max(abs(r[4]) for r in residuals) < 1e-7
    costs = [mixed_cost(r[sigma == 1], level, by_radius) for r in residuals]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


H, Y = problem("generic", 0, 8, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": H[:, [0, 1, 0]]}, "rank 2"),
        ({"H": np.c_[H, np.zeros(8)]}, "column 2"),
        ({"H": np.c_[H, H @ [0.3, 1e6]]}, "rank 2"),
        ({"H": H[:1], "y": Y[:1]}, "1 readings cannot determine 2"),
        ({"H": H[:, :0]}, "empty"),
        ({"H": H[:, 0]}, "dimension"),
        ({"y": Y[:-1]}, "7 entries"),
        ({"y": np.r_[Y[:-1], np.nan]}, r"y\[7\]"),
        ({"lam": -1}, "lam"),
        ({"lam": np.nan}, "lam"),
        ({"lam": "8"}, "lam"),
        ({"lam": None}, "exactly one"),
        ({"eps": 1}, "exactly one"),
        ({"solver": "simplex"}, "solver"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(papers.InputError, match=message):
        papers.mixed_norm(**{"H": H, "y": Y, "lam": 2} | arguments)


@pytest.mark.parametrize("lams", [[1, -1], [np.nan], [[1, 2]], 3, ["a"]])
def test_bad_lams_are_named(lams):
    with pytest.raises(papers.InputError, match="lams"):
        papers.mixed_norm_path(H, Y, lams)


@given(st.integers(0, 1000))
def test_round_off_does_not_choose_between_equal_optima(seed):
    matrix, y = problem("generic", seed)
    # Two readings alone see the first state, so anything between them is optimal.
    matrix[:, 0] = np.arange(30) < 2
    mixing = np.eye(6) + 0.1 * np.random.default_rng(seed).standard_normal((6, 6))
    plain, mixed = (papers.mixed_norm(each, y, eps=0) for each in (matrix, matrix @ mixing))
    np.testing.assert_allclose(mixed.errors, plain.errors, atol=1e-8)


def test_interior_point_stops_at_the_limit_of_its_factorisation(monkeypatch):
    matrix, y = problem("generic", 8)
    advance, steps = mixed_interior._advance, []

    def limited(matrix, y, sigma, point, by_radius):
        steps.append(point)
        return point if point.gap() < 1e-6 else advance(matrix, y, sigma, point, by_radius)

    monkeypatch.setattr(mixed_interior, "_advance", limited)
    x = interior_point(matrix, y, np.ones(30), 0.0, True, tol=1e-14)[0]
    assert len(steps) < 20
    np.testing.assert_allclose(x, papers.mixed_norm(matrix, y, eps=0).x, atol=1e-5)
