"""When the linearise-and-solve iteration converges, and how far noise throws it (section V-C)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from papers.arrays import Matrix, Vector, finite_array, finite_matrix
from papers.bounds import checks
from papers.bounds.balance import Bound, balance_constant, largest_l1_gain, smallest_l1_gain
from papers.bounds.recovery import amplified
from papers.errors import InputError

GRIDS = (17, 257, 4097)


def mean_value_matrix(
    h: Callable[[Vector], ArrayLike],
    jacobian: Callable[[Vector], ArrayLike],
    start: ArrayLike,
    end: ArrayLike,
) -> Matrix:
    """Return an m x n matrix with :math:`h(x_2) - h(x_1) = H^{true} (x_2 - x_1)`.

    Row i is the gradient of :math:`h_i` at a mean-value point on the segment from ``start`` to
    ``end``: the first that a grid on it brackets. The identity is exact up to round-off, but other
    matrices satisfy it too. Theorem 5.4 and eq. (V.27).

    Parameters
    ----------
    h : callable
        Maps a state of shape (n,) to readings of shape (m,).
    jacobian : callable
        Maps a state to the (m, n) derivative of ``h``.
    start, end : array_like, shape (n,)
        The states :math:`x_1` and :math:`x_2`.

    Returns
    -------
    ndarray, shape (m, n)
        The matrix, in the units of the Jacobian.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import bounds
    >>> slope = bounds.mean_value_matrix(np.square, lambda x: np.diag(2 * x), [1.0], [3.0])
    >>> slope.round(6).tolist()
    [[4.0]]
    """
    start, end = finite_array("start", start, 1), finite_array("end", end, 1)
    if start.shape != end.shape:
        raise InputError(f"start has {len(start)} entries, but end has {len(end)}")
    before, after = finite_array("h(start)", h(start), 1), finite_array("h(end)", h(end), 1)
    rise, step = after - before, end - start

    def gradients(t: float) -> Matrix:
        return finite_matrix("the Jacobian", jacobian(start + t * step))

    def excess(t: float, row: int) -> float:
        return gradients(t)[row] @ step - rise[row]

    rows = gradients(0.0).copy()
    if rows.shape != (len(rise), len(step)):
        raise InputError(f"the Jacobian has shape {rows.shape}, not {(len(rise), len(step))}")
    round_off = 1e-12 * (np.abs(before) + np.abs(after) + np.abs(rows) @ np.abs(step))
    missing = np.abs(rows @ step - rise) > round_off
    for points in GRIDS:
        if not missing.any():
            break
        grid = np.linspace(0, 1, points)
        signs = np.sign([gradients(t) @ step - rise for t in grid])
        for row in np.flatnonzero(missing & (signs != signs[0]).any(axis=0)):
            k = np.argmax(signs[:, row] != signs[0, row])
            rows[row] = gradients(optimize.brentq(excess, grid[k - 1], grid[k], args=(row,)))[row]
            missing[row] = False
    if missing.any():
        raise InputError(
            f"row {missing.argmax()} has no mean-value point: is the Jacobian the derivative of h?"
        )
    return rows


def contraction_factor(H_local: ArrayLike, H_true: ArrayLike, support: ArrayLike) -> Bound:
    r"""Return the factor by which one noiseless step shrinks the l1 error, at worst.

    .. math::

        \beta = \frac{2 (C + 1)}{C - 1}
        \frac{\sigma^1_{\max}(H^{true} - H^{local})}{\sigma^1_{\min}(H^{local})}

    Theorem 5.4 asks for it to stay below 1 for all pairs of states. Eq. (V.6).

    Parameters
    ----------
    H_local : array_like, shape (m, n)
        The Jacobian at the current state.
    H_true : array_like, shape (m, n)
        A :func:`mean_value_matrix` from there to the true state.
    support : array_like of int, or mask of shape (m,)
        The positions K of the gross errors, counted from 0.

    Returns
    -------
    Bound
        The factor, a pure number. It is infinite unless C > 1, and an upper bound where C or the
        smallest gain is only bounded.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import bounds
    >>> local = np.ones((4, 1))
    >>> round(bounds.contraction_factor(local, 1.1 * local, [0]).value, 6)
    0.4
    """
    local, true = finite_matrix("H_local", H_local), finite_matrix("H_true", H_true)
    if local.shape != true.shape:
        raise InputError(f"H_local has shape {local.shape}, but H_true has {true.shape}")
    return _amplified(largest_l1_gain(true - local).value, local, support)


def noisy_error_bound(H_local: ArrayLike, support: ArrayLike, eps: float, beta: float) -> Bound:
    r"""Return the limit of the l1 state error under noise of norm at most ``eps``.

    .. math:: \frac{2 (C + 1)}{(1 - \beta) (C - 1) \sigma^1_{\min}(H^{local})} \, 2 \sqrt m \epsilon

    Theorem 5.5.

    Parameters
    ----------
    H_local : array_like, shape (m, n)
        The Jacobian at the current state.
    support : array_like of int, or mask of shape (m,)
        The positions K of the gross errors, counted from 0.
    eps : float
        The most that the noise's l2 norm may be, in the unit of the readings.
    beta : float
        A bound on the :func:`contraction_factor` along the way. 0 gives the noise term of a single
        step.

    Returns
    -------
    Bound
        The limit, in the unit of the state; infinite unless ``beta`` is below 1. It is marked exact
        if it is the theorem's own bound, and upper if its constants are only bounded.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import bounds
    >>> round(bounds.noisy_error_bound(np.ones((4, 1)), [0], eps=0.1, beta=0.5).value, 6)
    0.8
    """
    local = finite_matrix("H_local", H_local)
    eps, beta = checks.number("eps", eps), checks.number("beta", beta)
    noise = 2 * math.sqrt(len(local)) * eps / (1 - beta) if beta < 1 else math.inf
    return _amplified(noise, local, support)


def _amplified(disturbance: float, local: Matrix, support: ArrayLike) -> Bound:
    balance, gain = balance_constant(local, support), smallest_l1_gain(local)
    kind_is_exact = balance.exact and gain.exact
    value = amplified(disturbance, balance.value, gain.value)
    return Bound(value, "exact" if kind_is_exact else "upper")
