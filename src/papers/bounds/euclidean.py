"""How evenly every vector of a random subspace spreads over its entries (section III)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from papers.arrays import finite_matrix, whole_number
from papers.bounds import checks
from papers.errors import InputError

# The ratio of the two norms for one Gaussian vector; no subspace does better.
GAUSSIAN_RATIO = math.sqrt(2 / math.pi)
LARGEST_CUT = 30.0


def gaussian_width(alpha: float) -> float:
    r"""Return :math:`g(\alpha) = \min_{u \ge 0} \sqrt{E(|\xi| - u)_+^2} + \alpha u`.

    Here :math:`\xi` is standard normal. The unit vectors of length m with
    :math:`\|w\|_1 < \alpha \sqrt m` have a Gaussian width of at most :math:`g(\alpha) \sqrt m`.
    Eqs. (III.10) and (III.11), with the root over both terms.

    Parameters
    ----------
    alpha : float
        The ratio of the two norms, from 0 to 1.

    Returns
    -------
    float
        The width per root of m, from 0 to 1.

    Examples
    --------
    >>> from papers import bounds
    >>> round(bounds.gaussian_width(0.332), 2)
    0.71
    """
    alpha = checks.number("alpha", alpha, 0, 1)
    return _optimum_at(_cut_where(lambda u: _optimum_at(u)[0] - alpha))[1] if alpha else 0.0


def almost_euclidean_constant(delta: float) -> float:
    r"""Return :math:`\alpha^*`, the root of :math:`g(\alpha) = \sqrt{1 - \delta}`.

    For a large Gaussian m x n matrix, :math:`\|w\|_1 \ge \alpha^* \sqrt m \|w\|_2` holds throughout
    its range with a probability that tends to 1. Eq. (III.12) and Fig. 1.

    Parameters
    ----------
    delta : float
        The number of states per reading, n / m, from 0 to 1.

    Returns
    -------
    float
        The constant, from 0 to :math:`\sqrt{2 / \pi}`.

    Examples
    --------
    >>> from papers import bounds
    >>> round(bounds.almost_euclidean_constant(0.5), 2)
    0.33
    """
    width = math.sqrt(1 - checks.number("delta", delta, 0, 1))
    return _optimum_at(_cut_where(lambda u: _optimum_at(u)[1] - width))[0] if width else 0.0


def escape_probability(alpha: float, m: int, n: int) -> float:
    r"""Return a lower bound on the chance that a Gaussian m x n matrix has the constant ``alpha``.

    .. math::

        1 - 3.5 \exp(-d^2 / 18), \qquad
        d = \sqrt{m - n} - \frac{1}{2 \sqrt{m - n}} - g(\alpha) \sqrt m

    Theorem 3.1, with the gap d squared.

    Parameters
    ----------
    alpha : float
        The almost Euclidean constant, from 0 to 1.
    m, n : int
        The numbers of readings and of states, with m > n.

    Returns
    -------
    float
        A probability; 0 where the theorem says nothing.

    Examples
    --------
    >>> from papers import bounds
    >>> [round(bounds.escape_probability(0.25, m, m // 2), 2) for m in (100, 100_000)]
    [0.0, 1.0]
    """
    root_redundancy = math.sqrt(whole_number("m", m, whole_number("n", n) + 1) - n)
    gap = root_redundancy - 1 / (2 * root_redundancy) - gaussian_width(alpha) * math.sqrt(m)
    return max(0.0, 1 - 3.5 * math.exp(-(max(gap, 0.0) ** 2) / 18))


def smallest_euclidean_ratio(H: ArrayLike, starts: int = 16, steps: int = 60) -> float:
    r"""Search the range of ``H`` for a small :math:`\|w\|_1 / (\sqrt m \|w\|_2)`.

    The exact minimum takes exponential time. The search alternates between shrinking small entries
    and projecting on the range.

    Parameters
    ----------
    H : array_like, shape (m, n)
        The measurement matrix.
    starts : int
        The search starts from so many readings, those of highest leverage.
    steps : int
        The alternations from each start.

    Returns
    -------
    float
        The least ratio found. A vector attains it, so it is an upper bound on the constant of this
        matrix.

    Examples
    --------
    >>> from papers import bounds
    >>> round(bounds.smallest_euclidean_ratio([[1.0], [0.0], [0.0], [0.0]]), 6)
    0.5
    """
    matrix = finite_matrix("H", H)
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    basis = left[:, values > values[0] * max(matrix.shape) * np.finfo(float).eps]
    if basis.size == 0:
        raise InputError("H is zero, so its range holds no direction")
    root = math.sqrt(len(basis))
    spikiest = np.argsort(-np.square(basis).sum(axis=1))[: whole_number("starts", starts)]
    vectors, least = basis @ basis[spikiest].T, 1.0
    for cut in np.geomspace(1.0, 0.02, whole_number("steps", steps)) / root:
        lengths = np.linalg.norm(vectors, axis=0)
        vectors = vectors[:, lengths > 0] / lengths[lengths > 0]
        least = float(np.min(np.abs(vectors).sum(axis=0) / root, initial=least))
        vectors = basis @ (basis.T @ (vectors - np.clip(vectors, -cut, cut)))
    return least


def _optimum_at(u: float) -> tuple[float, float]:
    """Return the alpha for which the cut ``u`` is the minimiser, and g of that alpha."""
    tail, density = math.erfc(u / math.sqrt(2)), GAUSSIAN_RATIO * math.exp(-u * u / 2)
    root = math.sqrt((u * u + 1) * tail - u * density)
    return (density - u * tail) / root, tail / root


def _cut_where(falling: Callable[[float], float]) -> float:
    if falling(0.0) <= 0:
        return 0.0
    if falling(LARGEST_CUT) >= 0:
        return LARGEST_CUT
    return optimize.brentq(falling, 0.0, LARGEST_CUT, xtol=1e-14)
