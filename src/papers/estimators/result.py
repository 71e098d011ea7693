"""The result that every estimator returns."""

from dataclasses import dataclass

from papers.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimated state, and what the estimator learnt on the way."""

    x: Vector
    """The state, shape (n,). Without convergence it is the last finite iterate."""
    converged: bool
    iterations: int
    """How many linearised problems were solved."""
    objective: float
    """The method's own objective; after a refit, :math:`J(x)` over the readings kept."""
    residual: Vector
    """:math:`y - h(x)` for every reading, shape (m,)."""
    bad: Mask
    """The readings flagged as gross errors, shape (m,)."""
    iterates: Matrix | None = None
    """On request, the start and each later iterate, one a row."""
    message: str = ""
    """Why the iteration did not converge."""
    groups: tuple[Indices, ...] = ()
    """Sets of readings that hold a gross error which the data cannot place."""
    extra_variance: Vector | None = None
    """What that doubt adds to the variance of each state, shape (n,)."""
