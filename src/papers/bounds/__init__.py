"""The theorems of Xu, Wang and Tang as functions, for m readings of n states.

The papers write n for the readings and m for the states.
"""

from papers.bounds.balance import (
    Bound,
    balance_constant,
    largest_l1_gain,
    sampled_balance,
    smallest_l1_gain,
)
from papers.bounds.contraction import contraction_factor, mean_value_matrix, noisy_error_bound
from papers.bounds.euclidean import (
    almost_euclidean_constant,
    escape_probability,
    gaussian_width,
    smallest_euclidean_ratio,
)
from papers.bounds.recovery import (
    error_amplification,
    error_bound,
    guaranteed_balance,
    recoverable_fraction,
    smallest_singular_value,
)

__all__ = [
    "Bound",
    "almost_euclidean_constant",
    "balance_constant",
    "contraction_factor",
    "error_amplification",
    "error_bound",
    "escape_probability",
    "gaussian_width",
    "guaranteed_balance",
    "largest_l1_gain",
    "mean_value_matrix",
    "noisy_error_bound",
    "recoverable_fraction",
    "sampled_balance",
    "smallest_euclidean_ratio",
    "smallest_l1_gain",
    "smallest_singular_value",
]
