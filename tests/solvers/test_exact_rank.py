"""Elimination modulo a prime against the singular values of small integer matrices."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from papers.solvers.exact_rank import PRIME, Echelon


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(0, 20))
def test_independent_rows_and_the_null_vector(seed, n, m):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.25)
    ranks = [np.linalg.matrix_rank(matrix[:k]) if k else 0 for k in range(m + 1)]
    echelon = Echelon(sparse.csr_array(matrix))
    first = echelon.take(np.arange(m // 2))
    vanishes = matrix @ echelon.null_vector() % PRIME == 0
    spanned = [np.linalg.matrix_rank([*matrix[: m // 2], row]) == ranks[m // 2] for row in matrix]
    assert vanishes.tolist() == spanned
    assert [*first, *echelon.take(np.arange(m // 2, m))] == (np.diff(ranks) > 0).tolist()
