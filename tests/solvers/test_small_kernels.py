"""The compiled stand-ins for numpy's functions, against those."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.solvers import small
from papers.solvers.logarithm import log

sizes, seeds = st.integers(1, 9), st.integers(0, 2**32)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_the_logarithm(x):
    assert log(x) == pytest.approx(np.log(x), rel=2e-15, abs=0)


def test_an_overflow_does_not_pass_for_a_finite_loss():
    assert np.isnan([log(np.inf), log(np.nan)]).all()


@given(sizes, seeds)
def test_the_inverse_needs_no_leading_entry(size, seed):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    matrix[0, 0] *= size == 1
    np.testing.assert_allclose(small.inverse(matrix), np.linalg.inv(matrix), rtol=1e-7, atol=1e-9)
    assert not np.isfinite(small.inverse(np.ones((2, 2)))).all()


@given(sizes, sizes, seeds)
def test_eigenvalues_of_any_rank(size, rank, seed):
    root = np.random.default_rng(seed).normal(size=(rank, size))
    matrix = small.inner(root, np.eye(rank), root)
    values, vectors = small.eigen(matrix)
    np.testing.assert_allclose(np.sort(values.diagonal()), np.linalg.eigvalsh(matrix), atol=1e-12)
    np.testing.assert_allclose(vectors @ values @ vectors.T, root.T @ root, atol=1e-12)
