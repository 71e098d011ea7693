import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import papers


@given(st.integers(0, 1000), st.sets(st.integers(0, 7), max_size=3))
def test_half_the_redundancy_is_corrected(seed, wrong):
    rng = np.random.default_rng(seed)
    matrix, x = rng.standard_normal((8, 2)), rng.standard_normal(2)
    y = matrix @ x
    y[list(wrong)] += rng.uniform(1, 100, len(wrong))
    found = papers.l0_decode(matrix, y)
    assert found.support == tuple(sorted(wrong))
    assert found.unique
    np.testing.assert_allclose(found.x, x)


def test_a_tie_is_reported():
    found = papers.l0_decode(np.ones((4, 1)), [1, 1, 5, 5], max_errors=2)
    assert not found.unique
    assert sorted([found.x[0], *found.rivals[:, 0]]) == pytest.approx([1, 5])
    assert not papers.l0_decode(np.ones((4, 2)), np.ones(4)).unique


def test_a_nonlinear_state_and_its_mirror_image():
    def h(x):
        return np.cos(x[0] * np.arange(1, 6) / 3)

    y = h([0.8]) + 3 * np.eye(5)[2]
    one, both = papers.l0_decode(h, y, [1.0]), papers.l0_decode(h, y, [[1.0], [-1.0]])
    assert one.support == (2,)
    assert one.x == pytest.approx(0.8)
    assert both.rivals == pytest.approx(-0.8)


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (np.ones((100, 1)), np.ones(100), {}, "max_errors to 2 or less"),
        (np.ones((5, 1)), np.arange(5), {}, "no state was found"),
        (np.ones((5, 1)), np.ones(5), {"max_errors": 5}, "max_errors"),
        (np.ones((5, 1)), np.ones(5), {"tol": 0}, "tol"),
        (np.ones((1, 2)), np.ones(1), {}, "cannot determine"),
        (np.sin, np.ones(5), {}, "x0 is needed"),
    ],
)
def test_refusals_name_their_cause(model, y, options, message):
    with pytest.raises(papers.InputError, match=message):
        papers.l0_decode(model, y, **options)
