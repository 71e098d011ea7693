import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from papers.errors import InputError
from papers.estimators.lnr import lnr
from papers.estimators.model import FunctionModel, LinearModel
from papers.estimators.oracle import oracle
from papers.grid import GridModel, full_metering, load_case


def textbook(matrix, y, normalized):
    """The loop with a new hat matrix for each removal."""
    kept = list(range(len(y)))
    while True:
        hat = matrix[kept] @ np.linalg.pinv(matrix[kept])
        residual = y[kept] - hat @ y[kept]
        scores = np.abs(residual) / (np.sqrt(1 - hat.diagonal()) if normalized else 1)
        limit = stats.chi2.ppf(0.95, len(kept) - matrix.shape[1])
        if residual @ residual <= limit or scores.max() <= 3:
            return ~np.isin(np.arange(len(y)), kept)
        del kept[scores.argmax()]


@given(st.integers(0, 10**6), st.integers(0, 12), st.booleans(), st.booleans())
def test_updates_remove_what_the_textbook_loop_removes(seed, count, normalized, is_sparse):
    rng = np.random.default_rng(seed)
    matrix, y = rng.normal(size=(40, 8)), rng.normal(size=40)
    y[:count] += 15 * rng.normal(size=count)
    model = LinearModel(sparse.csr_array(matrix) if is_sparse else matrix)
    fit = lnr(model, y, 1.0, np.zeros(8), normalized=normalized)
    np.testing.assert_array_equal(fit.bad, textbook(matrix, y, normalized))
    np.testing.assert_allclose(fit.x, np.linalg.lstsq(matrix[~fit.bad], y[~fit.bad])[0], atol=1e-8)


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("size", [0.3, 2000.0])
def test_names_planted_errors_beside_constraints_and_gaps(is_sparse, size):
    case = load_case("case14")
    model = GridModel(case.network, full_metering(case.network), sparse=is_sparse)
    labels = model.meters.labels(case.network)
    truth, sigma = model.state(case.voltages), np.full(model.m, 0.01)
    sigma[[labels.index("P7"), labels.index("Q7")]] = 0
    y = model.h(truth)
    sigma[labels.index("P2-3")], y[labels.index("P2-3")] = np.inf, 99
    y[[labels.index("P1-2"), labels.index("Q9")]] += size, -0.2
    fit = lnr(model, y, sigma, model.flat_start())
    assert fit.converged
    assert {labels[i] for i in np.flatnonzero(fit.bad)} == {"P1-2", "Q9"}
    np.testing.assert_allclose(fit.x, truth, atol=1e-7)
    told = oracle(model, y, sigma, model.flat_start(), bad=fit.bad)
    np.testing.assert_allclose(told.x, truth, atol=1e-7)


@pytest.mark.parametrize("normalized", [False, True])
def test_one_of_a_critical_pair_stays(normalized):
    model = LinearModel(np.array([[1.0, 0]] * 2 + [[0, 1]] * 4))
    fit = lnr(model, [0, 50, 0, 0, 0, 30], 1, [0, 0], threshold=0, normalized=normalized)
    assert fit.bad[:2].sum() == 1
    assert fit.bad[2:].tolist() == [False, False, False, True]


def test_a_removal_that_costs_observability_elsewhere_is_taken_back():
    # The cubes check the first reading only above zero, and its removal leads back to zero.
    model = FunctionModel(
        lambda x: np.array([x[0], *[max(x[0], 0) ** 3] * 3]),
        lambda x: np.array([[1], *[[3 * max(x[0], 0) ** 2]] * 3]),
    )
    fit = lnr(model, [1.0, 0, 0, 0], 1e-4, [0.0], threshold=0)
    assert fit.converged
    assert not fit.bad[0]


def test_bad_options_are_named():
    problem = LinearModel(np.ones((3, 1))), np.zeros(3), 1.0, [0.0]
    with pytest.raises(InputError, match="alpha"):
        lnr(*problem, alpha=1)
    with pytest.raises(InputError, match="threshold"):
        lnr(*problem, threshold=np.nan)
    with pytest.raises(InputError, match="True or False"):
        oracle(*problem, bad=[0, 1, 2])
