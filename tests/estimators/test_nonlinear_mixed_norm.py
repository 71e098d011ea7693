import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, sparse

import papers
from papers.estimators.model import LinearModel
from papers.grid import GridModel, Kind, Place, full_metering, load_case

TIMES = np.linspace(0, 3, 20)
TRUTH = np.array([2.0, 0.7])


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES)


def decay_jacobian(x):
    return np.c_[np.exp(-x[1] * TIMES), -TIMES * decay(x)]


def spoiled(noise=0.0, seed=0):
    y = decay(TRUTH) + np.random.default_rng(seed).normal(0, noise, 20)
    y[[5, 13]] += [3, -2]
    return y


@pytest.mark.parametrize("jacobian", [None, decay_jacobian])
@pytest.mark.parametrize("safeguarded", [False, True])
@pytest.mark.parametrize("level", [{}, {"lam": 3.5}, {"eps": 0}])
def test_planted_errors_are_named_and_corrected(jacobian, safeguarded, level):
    options = {"jacobian": jacobian, "safeguarded": safeguarded, "keep_iterates": True} | level
    fit = papers.nonlinear_mixed_norm(decay, spoiled(), 0.01, [1, 1], **options)
    assert fit.converged
    assert np.flatnonzero(fit.bad).tolist() == [5, 13]
    np.testing.assert_allclose(fit.x, TRUTH, atol=1e-8)
    np.testing.assert_array_equal(fit.iterates[[0, -1]], [[1, 1], fit.x])


@given(st.integers(0, 1000), st.sampled_from([{"lam": 2.5}, {"eps": 3.0}]))
@example(408, {"eps": 3.0})
def test_the_fit_is_a_huber_regression(seed, level):
    y, sigma = spoiled(0.02, seed), np.linspace(0.01, 0.03, 20)
    fit = papers.nonlinear_mixed_norm(decay, y, sigma, [1, 1], **level)
    linear = papers.mixed_norm(
        decay_jacobian(fit.x) / sigma[:, None], fit.residual / sigma, **level
    )
    peer = optimize.least_squares(
        lambda x: (y - decay(x)) / sigma,
        TRUTH,
        loss="huber",
        f_scale=np.abs(linear.noise).max(),
        ftol=1e-14,
    )
    np.testing.assert_allclose(fit.x, peer.x, atol=1e-5)
    assert fit.objective == pytest.approx(linear.objective)


@pytest.mark.parametrize("level", [{"lam": 0}, {"lam": 0.5}, {"eps": 1e6}, {"eps": np.inf}])
def test_the_other_limit_is_least_squares(level):
    y = spoiled(0.02)
    fit = papers.nonlinear_mixed_norm(decay, y, 1, [1, 1], **level)
    peer = optimize.least_squares(lambda x: y - decay(x), TRUTH, ftol=1e-15)
    assert fit.converged
    np.testing.assert_allclose(fit.x, peer.x, atol=1e-5)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_safeguard_settles_between_vertices_where_full_steps_cycle(form):
    # The sum of 1 + (x - 1)^2 and 1 + (x + 1)^2 is least at 0, where neither residual vanishes.
    model = papers.FunctionModel(
        lambda x: 1 + (x - [1, -1]) ** 2, lambda x: form(2 * (x - [1, -1])[:, None])
    )
    printed, safe = (
        papers.lav(model, [0, 0], 1, [0.3], safeguarded=flag, keep_iterates=True)
        for flag in (False, True)
    )
    assert not printed.converged
    assert safe.converged
    assert abs(safe.x[0]) < 5e-3
    assert (np.diff([model.h(x).sum() for x in safe.iterates]) <= 1e-9).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_exact_and_omitted_readings(form):
    model = LinearModel(form(np.ones((5, 1))))
    assert papers.lav(model, [1, 2, 3, 4, 9], [1, 1, 1, 1, 0], [0]).x == pytest.approx(9)
    fit = papers.lav(model, [1, 2, 3, 1e9, 1e9], [1, 1, 1, np.inf, np.inf], [0])
    assert fit.x == pytest.approx(2)
    assert fit.objective == pytest.approx(2)
    assert not papers.lav(model, [1, 2, 3, 4, 9], [1, 1, 1, 0, 0], [0]).converged
    assert papers.nonlinear_mixed_norm(model, np.ones(5), 0, [0]).x == pytest.approx(1)
    with pytest.raises(papers.UnobservableError):
        papers.lav(LinearModel(form(np.ones((5, 2)))), np.ones(5), 1, [0, 0])


def test_equal_optima_end_the_iteration():
    # Flows through lossless transformers make exact ties, which a few of these draws run into.
    case = load_case("case_ieee30")
    model = GridModel(case.network, full_metering(case.network))
    truth = model.measure(case.voltages)
    for noise in np.random.default_rng(0).normal(0, 0.01, (60, model.m)):
        assert papers.lav(model, truth + noise, 0.01, model.flat_start()).converged


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_constraints_are_met_even_when_the_objective_is_settled(form):
    model = papers.FunctionModel(
        lambda x: [x[0], x[0], x[0], x[1] ** 5],
        lambda x: form([[1, 0], [1, 0], [1, 0], [0, 5 * x[1] ** 4]]),
    )
    fit = papers.lav(model, [1, 2, 4, 1], [1, 1, 1, 0], [2, 3])
    assert fit.converged
    np.testing.assert_allclose(fit.x, [2, 1], atol=1e-6)


@pytest.mark.parametrize("method", [papers.lav, papers.nonlinear_mixed_norm])
@pytest.mark.parametrize("size", [30, 1e6])
def test_dense_and_sparse_agree_on_a_network_with_zero_injections(method, size):
    case = load_case("case14")
    meters = full_metering(case.network)
    models = [GridModel(case.network, meters, sparse=flag) for flag in (False, True)]
    idle = case.network.zero_injection[meters.buses(case.network)]
    sigma = np.where(idle & (meters.place == Place.BUS) & (meters.kind != Kind.V), 0, 0.01)
    y = models[0].measure(case.voltages) + np.random.default_rng(0).normal(0, sigma)
    y[60] += size * 0.01
    fits = [method(model, y, sigma, model.flat_start()) for model in models]
    for fit in fits:
        assert fit.converged
        assert fit.bad[60]
        assert np.abs(fit.residual[sigma == 0]).max() < 1e-6
        np.testing.assert_allclose(fit.x, models[0].state(case.voltages), atol=0.01)
    assert fits[0].objective == pytest.approx(fits[1].objective, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lam": 1, "eps": 1}, "exactly one"),
        ({"eps": -1}, "eps"),
        ({"model": "decay"}, "model"),
        ({"model": papers.FunctionModel(decay), "jacobian": decay_jacobian}, "its own"),
        ({"jacobian": lambda x: np.full((20, 2), np.nan)}, "Jacobian"),
        ({"y": np.ones(3)}, "3 readings"),
        ({"x0": [0, 1]}, "rank"),
    ],
)
def test_bad_input_is_named(arguments, message):
    given = {"model": decay, "y": spoiled(), "sigma": 1, "x0": [1, 1]} | arguments
    with pytest.raises(papers.InputError, match=message):
        papers.nonlinear_mixed_norm(**given)
