"""How many gross errors the mixed norm survives, and at what cost (sections II and IV)."""

import math

from papers.bounds import checks
from papers.bounds.euclidean import almost_euclidean_constant


def error_bound(eps: float, sigma_min: float, alpha: float, balance: float) -> float:
    r"""Return :math:`\frac{2 (C + 1)}{\sigma_{\min} \alpha (C - 1)} \epsilon`.

    It bounds :math:`\|x - \hat x\|_2` for noise of norm at most ``eps``, whatever the size of the
    gross errors. ``balance`` is C; the bound is infinite unless it exceeds 1. Theorem 2.1.
    """
    eps = checks.number("eps", eps)
    gain = checks.number("sigma_min", sigma_min) * checks.number("alpha", alpha, 0, 1)
    return amplified(eps, checks.number("balance", balance), gain)


def smallest_singular_value(delta: float) -> float:
    r"""Return :math:`1 - \sqrt\delta`, the limit of :math:`\sigma_{\min} / \sqrt m`.

    It holds for an m x n standard Gaussian matrix with ``delta`` = n / m. Section IV.
    """
    return 1 - math.sqrt(checks.number("delta", delta, 0, 1))


def recoverable_fraction(alpha: float, balance: float = 1.0) -> float:
    r"""Return the largest share of gross errors for which ``alpha`` guarantees C = ``balance``.

    .. math::

        \rho = \frac{A - \sqrt{A^2 - 4B}}{2B}, \qquad
        B = \frac{(C + 1)^2}{\alpha^2}, \qquad A = B + 1 - C^2

    With C = 1 it is the share below which recovery is guaranteed. Eq. (IV.1).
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

    This is a lower bound on the true constant, and of use only above 1. Theorem 4.1.
    """
    alpha, rho = checks.number("alpha", alpha, 0, 1), checks.number("rho", rho, 0, 1)
    if rho == 0:
        return math.inf
    share = rho + math.sqrt(rho * (1 - rho) * (1 - alpha**2)) / alpha if alpha else math.inf
    return max(1 / share - 1, 0.0)


def error_amplification(delta: float, rho: float) -> float:
    r"""Return :math:`\varpi = \frac{2 (C + 1)}{(1 - \sqrt\delta) \alpha^* (C - 1)}`.

    For a large Gaussian matrix with ``delta`` states per reading and a share ``rho`` of gross
    errors, the state error is at most :math:`\varpi \epsilon / \sqrt m`. It is infinite beyond
    :func:`recoverable_fraction`. Fig. 2.
    """
    alpha = almost_euclidean_constant(delta)
    return error_bound(1.0, smallest_singular_value(delta), alpha, guaranteed_balance(alpha, rho))


def amplified(disturbance: float, balance: float, gain: float) -> float:
    """Return 2 (C + 1) / (C - 1) times ``disturbance`` over ``gain``: every theorem's core."""
    if balance <= 1 or gain == 0:
        return math.inf
    return (2 + 4 / (balance - 1)) * disturbance / gain
