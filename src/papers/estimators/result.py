"""The result that every estimator returns."""

from dataclasses import dataclass, field

from papers.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimated state, and what the estimator learnt on the way.

    Attributes
    ----------
    x : ndarray, shape (n,)
        The state, in the model's units. Without convergence it is the last finite iterate.
    converged : bool
        Whether the iteration stopped by its rule. If not, do not use ``x``.
    iterations : int
        How many linearised problems were solved.
    objective : float
        The method's own objective; after a refit, :math:`J(x)` over the readings kept.
    residual : ndarray, shape (m,)
        :math:`y - h(x)` for every reading, in the units of y.
    bad : ndarray of bool, shape (m,)
        The readings flagged as gross errors.
    iterates : ndarray, shape (iterations + 1, n), or None
        On request, the start and each later iterate.
    message : str
        Why the iteration did not converge.
    groups : tuple of integer arrays
        Sets of readings that hold a gross error which the data cannot place.
    extra_variance : ndarray, shape (n,), or None
        What that doubt adds to the variance of each state.
    noise_factor : float
        By how much the estimator widened ``sigma``, since the residuals showed more noise.

    Examples
    --------
    >>> import papers
    >>> twins = papers.FunctionModel(lambda x: [x[0], x[0]])
    >>> fit = papers.robust(twins, [-10.0, 10.0], sigma=0.1, x0=[0.0])
    >>> [group.tolist() for group in fit.groups]  # either meter may be the bad one
    [[0, 1]]
    """

    x: Vector
    converged: bool
    iterations: int
    objective: float
    residual: Vector
    bad: Mask
    iterates: Matrix | None = None
    message: str = ""
    groups: tuple[Indices, ...] = ()
    extra_variance: Vector | None = None
    noise_factor: float = field(default=1.0, kw_only=True)
