"""The constants of one matrix that decide whether the l1 norm corrects its errors (section V)."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from papers.arrays import Matrix, Vector, finite_array, finite_matrix
from papers.bounds import checks
from papers.errors import InputError

# An exact ratio takes one small SVD per vertex, or one linear program per sign pattern.
MOST_VERTICES = 20_000
MOST_SIGNED_ROWS = 9


@dataclass(frozen=True)
class Bound:
    """A number, and whether it is the quantity itself or only lies on one side of it.

    Attributes
    ----------
    value : float
        The number; ``float(bound)`` gives it too.
    kind : {"exact", "lower", "upper"}
        Whether it is the quantity, a lower bound on it or an upper one.

    Examples
    --------
    >>> from papers import bounds
    >>> gain = bounds.largest_l1_gain([[1.0, -2.0], [3.0, 1.0]])
    >>> float(gain), gain.exact
    (4.0, True)
    """

    value: float
    kind: Literal["exact", "lower", "upper"]

    @property
    def exact(self) -> bool:
        """Whether ``value`` is the quantity itself."""
        return self.kind == "exact"

    def __float__(self) -> float:
        return self.value


def balance_constant(H: ArrayLike, support: ArrayLike) -> Bound:
    r"""Return :math:`C = \min \|w_{\bar K}\|_1 / \|w_K\|_1` over the range of ``H``.

    Least absolute value corrects every error on K if and only if C > 1; for a Jacobian at the true
    state, C >= 1 is the necessary condition of Theorem 5.3.

    Parameters
    ----------
    H : array_like, shape (m, n)
        The measurement matrix, with all rows in one unit.
    support : array_like of int, or mask of shape (m,)
        The positions K of the gross errors, counted from 0.

    Returns
    -------
    Bound
        C, a pure number. The exact value takes exponential time. It is returned for up to 9 errors,
        or if the other readings offer at most 20,000 choices of n - 1 rows; otherwise the result is
        a lower bound.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import bounds
    >>> round(bounds.balance_constant(np.ones((5, 1)), [0, 1]).value, 6)  # three against two
    1.5
    """
    matrix = finite_matrix("H", H)
    wrong = checks.support_mask(support, len(matrix))
    return _smallest_ratio(matrix[~wrong], matrix[wrong])


def sampled_balance(
    h: Callable[[Vector], ArrayLike], x: ArrayLike, others: ArrayLike, support: ArrayLike
) -> Bound:
    r"""Return the least :math:`\|d_{\bar K}\|_1 / \|d_K\|_1` for :math:`d = h(x') - h(x)`.

    Theorem 5.2 needs a ratio above 1 for every other state, so a sample can refute the condition,
    but never prove it.

    Parameters
    ----------
    h : callable
        Maps a state of shape (n,) to readings of shape (m,).
    x : array_like, shape (n,)
        The true state.
    others : array_like, shape (k, n)
        The states x' to try.
    support : array_like of int, or mask of shape (m,)
        The positions K of the gross errors, counted from 0.

    Returns
    -------
    Bound
        An upper bound on the least ratio over all states.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import bounds
    >>> bounds.sampled_balance(lambda x: np.repeat(x**2, 3), [1.0], [[2.0], [3.0]], [0])
    Bound(value=2.0, kind='upper')
    """
    x, others = finite_array("x", x, 1), finite_matrix("others", others)
    if others.shape[1] != len(x):
        raise InputError(f"others has {others.shape[1]} columns, but x has {len(x)} entries")
    centre = finite_array("h(x)", h(x), 1)
    wrong = checks.support_mask(support, len(centre))
    least = math.inf
    for other in others[(others != x).any(axis=1)]:
        change = np.abs(finite_array("h(others)", h(other), 1) - centre)
        inside, outside = float(change[wrong].sum()), float(change[~wrong].sum())
        least = min(least, outside / inside if inside else math.inf if outside else 0.0)
    return Bound(least, "upper")


def largest_l1_gain(A: ArrayLike) -> Bound:
    r"""Return :math:`\sigma^1_{\max} = \max \|Az\|_1 / \|z\|_1`, the largest column sum.

    Theorem 5.4.

    Parameters
    ----------
    A : array_like, shape (m, n)
        Any matrix.

    Returns
    -------
    Bound
        The gain, in the unit of the entries. It is always exact.

    Examples
    --------
    >>> from papers import bounds
    >>> bounds.largest_l1_gain([[1.0, -2.0], [3.0, 1.0]]).value
    4.0
    """
    return Bound(float(np.abs(finite_matrix("A", A)).sum(axis=0).max()), "exact")


def smallest_l1_gain(A: ArrayLike) -> Bound:
    r"""Return :math:`\sigma^1_{\min} = \min \|Az\|_1 / \|z\|_1`.

    Theorem 5.4.

    Parameters
    ----------
    A : array_like, shape (m, n)
        Any matrix.

    Returns
    -------
    Bound
        The gain, in the unit of the entries. The exact value takes exponential time. It is returned
        for up to 9 columns, or at most 20,000 choices of n - 1 rows; otherwise the result is a
        lower bound.

    Examples
    --------
    >>> from papers import bounds
    >>> round(bounds.smallest_l1_gain([[2.0, 0.0], [0.0, 5.0]]).value, 6)
    2.0
    """
    matrix = finite_matrix("A", A)
    return _smallest_ratio(matrix, np.eye(matrix.shape[1]))


def _smallest_ratio(top: Matrix, bottom: Matrix) -> Bound:
    """Minimise the l1 norm of ``top @ z`` over that of ``bottom @ z``."""
    if not bottom.any():
        return Bound(math.inf, "exact")
    # Work in coordinates where the two together are orthonormal, without their common kernel.
    sizes = np.abs(top).max(initial=0.0) or 1.0, np.abs(bottom).max()
    both = np.vstack([top / sizes[0], bottom / sizes[1]])
    lengths = np.linalg.norm(both, axis=0)
    basis, values, _ = np.linalg.svd(both[:, lengths > 0] / lengths[lengths > 0], False)
    basis = basis[:, values > 1e-13 * values[0]]
    top, bottom, n = basis[: len(top)], basis[len(top) :], basis.shape[1]
    unit = float(sizes[0] / sizes[1])
    if len(top) < n or np.linalg.svd(top, compute_uv=False)[-1] < 1e-13:
        return Bound(0.0, "exact")
    if math.comb(len(top), n - 1) <= MOST_VERTICES and n <= 20:
        # A convex function peaks at a vertex of the ball |top z| <= 1, where n - 1 rows vanish.
        choices = np.array(list(itertools.combinations(range(len(top)), n - 1)), dtype=int)
        vertices = np.linalg.svd(top[choices])[2][:, -1].T
        peak = np.max(np.abs(bottom @ vertices).sum(axis=0) / np.abs(top @ vertices).sum(axis=0))
        return Bound(unit / float(peak), "exact")
    if len(bottom) <= MOST_SIGNED_ROWS:
        patterns = itertools.product([1.0], *[[1.0, -1.0]] * (len(bottom) - 1))
        peak = max(
            np.abs(_explanation(top, signs @ bottom)).max() for signs in map(np.array, patterns)
        )
        return Bound(unit / float(peak), "exact")
    # Any M with bottom = M @ top bounds the ratio by its largest column sum.
    candidates = np.array([_explanation(top, row) for row in bottom]), bottom @ np.linalg.pinv(top)
    return Bound(unit / min(largest_l1_gain(each).value for each in candidates), "lower")


def _explanation(top: Matrix, row: Vector) -> Vector:
    """Return the u of least maximum norm with ``u @ top == row``.

    By duality that norm is the largest ``row @ z`` with ``top @ z`` in the unit l1 ball.
    """
    length = np.linalg.norm(row)
    if length < 1e-13:
        return np.zeros(len(top))
    # Stretch the row as far as multipliers within [-1, 1] can follow.
    solution = optimize.linprog(
        np.r_[np.zeros(len(top)), -1.0],
        A_eq=np.c_[top.T, -row / length],
        b_eq=np.zeros(len(row)),
        bounds=[(-1, 1)] * len(top) + [(0, None)],
    )
    return solution.x[:-1] * length / solution.x[-1]
