"""What only large problems use, forced on small ones and held against dense algebra."""

import numpy as np
import pytest
from scipy import linalg, optimize, sparse

from papers.estimators.methods import METHODS
from papers.estimators.observability import undetermined
from papers.grid import GridModel, Kind, Place, full_metering, load_case
from papers.solvers import least_squares, mixed_interior
from papers.solvers.influences import Influences
from papers.solvers.least_squares import factorize
from papers.solvers.mixed_trail import Trail


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(least_squares, "MANY_STATES", 1)


def problem(seed, n, density):
    rng = np.random.default_rng(seed)
    H = np.vstack([rng.normal(size=(2 * n, n)) * (rng.random((2 * n, n)) < density), np.eye(n)])
    weights = 10 ** rng.uniform(-2, 2, 3 * n)
    weights[: n // 8], weights[n] = np.inf, 0
    free = linalg.null_space(H[: n // 8]) if n >= 8 else np.eye(n)
    gain = H.T * np.where(weights == np.inf, 0, weights) @ H
    return H, weights, free @ np.linalg.inv(free.T @ gain @ free) @ free.T


@pytest.mark.parametrize(("n", "density"), [(1, 1), (7, 0), (9, 0.3), (70, 0.5), (150, 0.015)])
def test_supernodes_give_the_inverse(large, n, density):
    H, weights, covariance = problem(n, n, density)
    factor = factorize(sparse.csr_array(H), weights)
    assert factor.observable
    np.testing.assert_allclose(factor.solve_normal(np.eye(n)), covariance, atol=1e-9)
    np.testing.assert_allclose(factor.state_variance(), covariance.diagonal(), atol=1e-9)


def test_supernodes_survive_a_dependent_column(large):
    H = problem(0, 60, 0.1)[0]
    H[:, 50] = H[:, 3] - 2 * H[:, 20]
    H = sparse.csr_array(H)
    assert not factorize(H, np.ones(180)).observable
    assert np.flatnonzero(undetermined(H, np.ones(180))).tolist() == [3, 20, 50]


@pytest.mark.parametrize("n", [2, 40])
def test_influences_follow_the_additions_in_any_order(large, n):
    H, weights, covariance = problem(1, n, 0.2)
    rng, influences = (
        np.random.default_rng(0),
        Influences(factorize(sparse.csr_array(H), weights), 30),
    )
    for reading in rng.integers(min(3 * n, 20), size=30):
        states, fitted = influences.of(int(reading), -np.arange(3.0 * n))
        np.testing.assert_allclose(states, covariance @ H[reading], atol=1e-8)
        np.testing.assert_allclose(fitted, H @ states, atol=1e-8)
        added = rng.normal(size=n)
        influences.add(added, H @ added)
        covariance += np.outer(added, added)


@pytest.mark.parametrize(("change", "share_of_steps"), [(1e-6, 0.6), (1, 1.5)])
def test_a_resumed_program_reaches_the_optimum(large, monkeypatch, change, share_of_steps):
    rng, trail, steps, advance = np.random.default_rng(0), Trail(), [], mixed_interior._advance

    def counted(*arguments):
        steps[-1] += 1
        return advance(*arguments)

    monkeypatch.setattr(mixed_interior, "_advance", counted)
    H, y = rng.normal(size=(200, 20)), rng.standard_t(2, size=200)
    for _ in range(2):
        steps.append(0)
        H, y = H + change * rng.normal(size=H.shape), y + change * rng.normal(size=200)
        x = mixed_interior.interior_point(
            sparse.csr_array(H), y, np.ones(200), 0.0, True, trail=trail
        )[0]
        dual = optimize.linprog(y, A_eq=H.T, b_eq=np.zeros(20), bounds=(-1, 1))
        assert np.abs(y - H @ x).sum() == pytest.approx(-dual.fun, rel=1e-7)
    assert steps[1] <= share_of_steps * steps[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {}) for name in ("lnr", "lav", "mixed", "lnet", "row-sparse")],
        ("mixed", {"eps": 20.0}),
        ("lnet", {"composed_fit": True}),
    ],
)
def test_methods_answer_as_with_a_dense_jacobian(large, name, options):
    case, rng = load_case("case118"), np.random.default_rng(0)
    meters = full_metering(case.network)
    models = [GridModel(case.network, meters, sparse=form) for form in (False, True)]
    empty = case.network.zero_injection[meters.buses(case.network)]
    sigma = np.where(empty & (meters.place == Place.BUS) & (meters.kind != Kind.V), 0, 0.01)
    errors = rng.normal(size=len(sigma)) + 30 * (rng.random(len(sigma)) < 0.03)
    y = models[0].h(models[0].state(case.voltages)) + sigma * errors
    dense, packed = (METHODS[name].function(m, y, sigma, m.flat_start(), **options) for m in models)
    assert packed.converged
    np.testing.assert_array_equal(packed.bad, dense.bad)
    assert packed.objective == pytest.approx(dense.objective, rel=1e-7)
    np.testing.assert_allclose(packed.x, dense.x, atol=1e-5)
