"""How many gross errors the mixed norm survives, and at what cost (sections II and IV)."""

import math

from papers.bounds import checks
from papers.bounds.euclidean import almost_euclidean_constant


def error_bound(eps: float, sigma_min: float, alpha: float, balance: float) -> float:
    r"""Return :math:`\frac{2 (C + 1)}{\sigma_{\min} \alpha (C - 1)} \epsilon`.

    It bounds :math:`\|x - \hat x\|_2`, whatever the size of the gross errors. Theorem 2.1.

    Parameters
    ----------
    eps : float
        The most that the noise's l2 norm may be, in the unit of the readings.
    sigma_min : float
        The smallest singular value of H.
    alpha : float
        The almost Euclidean constant, from 0 to 1.
    balance : float
        C, as :func:`balance_constant` gives it.

    Returns
    -------
    float
        The bound, in the unit of the state; infinite unless C exceeds 1.

    Examples
    --------
    >>> from papers import bounds
    >>> bounds.error_bound(eps=0.1, sigma_min=2.0, alpha=0.5, balance=3.0)
    0.4
    """
    eps = checks.number("eps", eps)
    gain = checks.number("sigma_min", sigma_min) * checks.number("alpha", alpha, 0, 1)
    return amplified(eps, checks.number("balance", balance), gain)


def smallest_singular_value(delta: float) -> float:
    r"""Return :math:`1 - \sqrt\delta`, the limit of :math:`\sigma_{\min} / \sqrt m`.

    It holds for a large m x n standard Gaussian matrix. Section IV.

    Parameters
    ----------
    delta : float
        The number of states per reading, n / m, from 0 to 1.

    Returns
    -------
    float
        The limit, from 0 to 1.

    Examples
    --------
    >>> from papers import bounds
    >>> bounds.smallest_singular_value(0.25)
    0.5
    """
    return 1 - math.sqrt(checks.number("delta", delta, 0, 1))


def recoverable_fraction(alpha: float, balance: float = 1.0) -> float:
    r"""Return the largest share of gross errors for which ``alpha`` guarantees C = ``balance``.

    .. math::

        \rho = \frac{A - \sqrt{A^2 - 4B}}{2B}, \qquad
        B = \frac{(C + 1)^2}{\alpha^2}, \qquad A = B + 1 - C^2

    Eq. (IV.1).

    Parameters
    ----------
    alpha : float
        The almost Euclidean constant, from 0 to 1.
    balance : float
        C, from 1 up. With 1, the result is the share below which recovery is guaranteed.

    Returns
    -------
    float
        A share of the m readings.

    Examples
    --------
    >>> from papers import bounds
    >>> round(bounds.recoverable_fraction(0.6), 6)
    0.1
    """
    alpha, balance = checks.number("alpha", alpha, 0, 1), checks.number("balance", balance, 1)
    # The same root, written without cancellation in terms of the share 1 / (C + 1).
    share = 1 / (balance + 1)
    middle = 1 + alpha**2 * (2 * share - 1)
    root = math.sqrt(max(middle**2 - (2 * alpha * share) ** 2, 0.0))
    return 2 * (alpha * share) ** 2 / (middle + root) if share else 0.0


def guaranteed_balance(alpha: float, rho: float) -> float:
    r"""Return the C that ``alpha`` guarantees for every support holding a share ``rho``.

    .. math:: \frac{1}{C + 1} = \rho + \sqrt{\rho (1 - \rho) (\alpha^{-2} - 1)}

    Theorem 4.1.

    Parameters
    ----------
    alpha : float
        The almost Euclidean constant, from 0 to 1.
    rho : float
        The share of the readings that hold a gross error, from 0 to 1.

    Returns
    -------
    float
        A lower bound on the true constant, of use only above 1.

    Examples
    --------
    >>> from papers import bounds
    >>> round(bounds.guaranteed_balance(0.6, 0.1), 6)
    1.0
    """
    alpha, rho = checks.number("alpha", alpha, 0, 1), checks.number("rho", rho, 0, 1)
    if rho == 0:
        return math.inf
    share = rho + math.sqrt(rho * (1 - rho) * (1 - alpha**2)) / alpha if alpha else math.inf
    return max(1 / share - 1, 0.0)


def error_amplification(delta: float, rho: float) -> float:
    r"""Return :math:`\varpi = \frac{2 (C + 1)}{(1 - \sqrt\delta) \alpha^* (C - 1)}`.

    For a large Gaussian matrix, the state error is at most :math:`\varpi \epsilon / \sqrt m`. Fig.
    2.

    Parameters
    ----------
    delta : float
        The number of states per reading, n / m, from 0 to 1.
    rho : float
        The share of the readings that hold a gross error, from 0 to 1.

    Returns
    -------
    float
        The factor; infinite beyond :func:`recoverable_fraction`.

    Examples
    --------
    >>> from papers import bounds
    >>> bounds.error_amplification(0.5, 0.01) < 100, bounds.error_amplification(0.5, 0.1)
    (True, inf)
    """
    alpha = almost_euclidean_constant(delta)
    return error_bound(1.0, smallest_singular_value(delta), alpha, guaranteed_balance(alpha, rho))


def amplified(disturbance: float, balance: float, gain: float) -> float:
    """Return 2 (C + 1) / (C - 1) times ``disturbance`` over ``gain``: every theorem's core."""
    if balance <= 1 or gain == 0:
        return math.inf
    return (2 + 4 / (balance - 1)) * disturbance / gain
