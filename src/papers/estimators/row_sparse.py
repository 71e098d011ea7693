"""Find the meters that stay bad over several snapshots, and refit without them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Indices, Mask, Matrix, Vector, unmasked
from papers.errors import InputError, UnobservableError
from papers.estimators.model import Model, checked_problem
from papers.estimators.observability import removable, undetermined
from papers.estimators.residuals import chi_square_limit
from papers.estimators.row_errors import RowSparseFit, estimate_errors
from papers.estimators.wls import refit
from papers.solvers.least_squares import factorize, has_noise, weights_of

# The chance that the noise alone exceeds the default budget.
OVERRUN_CHANCE = 0.01


def row_sparse(
    model: Model,
    y: ArrayLike,
    sigma: ArrayLike,
    x0: ArrayLike,
    *,
    eps: float | None = None,
    keep_observable: bool = True,
    safeguarded: bool = True,
    tol: float = 1e-6,
    max_iterations: int = 50,
    max_step: float = math.inf,
) -> RowSparseFit:
    r"""Estimate L states from L snapshots whose gross errors share their meters.

    .. math:: \min_{X, E} \sum_i \|E_i\|_2 \quad\text{subject to}\quad
              \|Y - h(X) - E\|_F \le \epsilon

    Row :math:`E_i` holds meter i's errors, and both norms count in standard deviations. Meters with
    :math:`\|E_i\|_2 > \sqrt L` are removed, the largest first, unless that would leave a state
    undetermined; least squares on the others gives the states. The rank is tested at the estimate
    and at the nominal point: the model's ``flat_start()`` if it has one, or else ``x0``. Kibria,
    Kim and Raich, eqs. (7) to (11).

    Parameters
    ----------
    model : Model
        The map from n states to m readings.
    y : array_like, shape (m, L) or (m,)
        The readings, one snapshot in each column, in the units that ``model`` gives them.
    sigma : float or array_like, shape (m,) or (m, L)
        The noise's standard deviation, in the units of ``y``. 0 makes a reading exact, and ``inf``
        leaves it out.
    x0 : array_like, shape (n,) or (n, L)
        The first guess, in the units of the state.
    eps : float, optional
        The noise budget, in standard deviations. The default is the length that the noise exceeds
        once in a hundred times; a smaller one finds fainter errors, and accuses more good meters.
    keep_observable : bool
        False removes every candidate.
    safeguarded : bool
        False takes full steps, as the paper does. True shortens them by a line search.
    tol : float
        Stop when no state moves by more than this, in its own unit.
    max_iterations : int
        Give up after so many steps, with ``converged`` false.
    max_step : float
        If ``safeguarded``, no state moves by more than this at a time, in its own unit.

    Returns
    -------
    Fit
        ``x`` has a column for each snapshot. ``residual``, ``bad`` and the further field
        ``errors``, which is E in the units of ``y``, have the shape of ``y``.

    Raises
    ------
    UnobservableError
        If the readings do not determine the state at ``x0``.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> t = np.linspace(0, 2, 12)
    >>> model = papers.FunctionModel(lambda x: x[0] * np.exp(-x[1] * t))
    >>> y = model.h([2.0, 0.7])
    >>> y[3] += 1
    >>> fit = papers.row_sparse(model, np.column_stack([y, y, y]), sigma=0.01, x0=[1.0, 1.0])
    >>> fit.x.shape, np.flatnonzero(fit.bad.any(axis=1)).tolist()
    ((2, 3), [3])
    """
    readings, sigmas, starts = _checked_snapshots(model, y, sigma, x0)
    eps = noise_budget(sigmas) if eps is None else eps
    if not 0 < eps < math.inf:
        raise InputError(f"eps must be positive and finite, not {eps}")
    if not max_step > 0:
        raise InputError(f"max_step must be positive, not {max_step}")
    first = estimate_errors(
        model,
        readings,
        sigmas,
        starts,
        eps,
        safeguarded=safeguarded,
        tol=tol,
        max_iterations=max_iterations,
        max_step=max_step,
    )
    suspects = candidates(first.errors, sigmas)
    fits = []
    for y_t, sigma_t, start_t, x_t in zip(
        readings.T, sigmas.T, starts.T, (first.x if first.converged else starts).T, strict=True
    ):
        present = suspects[has_noise(sigma_t[suspects])]
        if keep_observable:
            bad = guarded(model, sigma_t, present, start_t, x_t)
        else:
            bad = np.isin(np.arange(len(y_t)), present)
        fits.append(refit(model, y_t, sigma_t, x_t, bad, safeguarded=safeguarded))

    columns = slice(None) if np.ndim(y) == 2 else 0
    return RowSparseFit(
        x=np.column_stack([fit.x for fit in fits])[:, columns],
        converged=all(fit.converged for fit in (first, *fits)),
        iterations=first.iterations + max(fit.iterations for fit in fits),
        objective=sum(fit.objective for fit in fits),
        residual=np.column_stack([fit.residual for fit in fits])[:, columns],
        bad=np.column_stack([fit.bad for fit in fits])[:, columns],
        message=next((fit.message for fit in (first, *fits) if not fit.converged), ""),
        errors=first.errors[:, columns],
    )


def noise_budget(sigma: Matrix) -> float:
    r"""Return :math:`\sqrt{\chi^2_{0.99}(mL)}`, counting only the readings that have noise."""
    noisy = np.count_nonzero(has_noise(sigma))
    return math.sqrt(chi_square_limit(max(int(noisy), 1), OVERRUN_CHANCE))


def candidates(errors: Matrix, sigma: Matrix) -> Indices:
    r"""Return the meters with :math:`\|E_i\|_2 > \sigma_i \sqrt L`, the most suspect first.

    Both arrays are m x L, and L counts the snapshots in which the meter has a noisy reading.
    Kibria, Kim and Raich, eq. (10).
    """
    noisy = has_noise(sigma)
    squares = np.divide(errors, sigma, out=np.zeros_like(errors), where=noisy) ** 2
    sizes = squares.sum(axis=1) / np.maximum(noisy.sum(axis=1), 1)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]


def guarded(model: Model, sigma: Vector, suspects: Indices, start: Vector, state: Vector) -> Mask:
    """Return the mask of the ``suspects`` that can go, keeping full rank at two points.

    One is the nominal point, as in section 2.5 of the paper. At the estimate alone the test is too
    lenient: there a Q meter sees an angle faintly, through its cosine, which cannot tell the
    angle's sign.
    """
    nominal = model.jacobian(model.flat_start() if hasattr(model, "flat_start") else start)
    if not undetermined(nominal, sigma).any():  # Ammeters, for one, see nothing at a flat start.
        suspects = suspects[removable(nominal, sigma, suspects)[suspects]]
    return removable(model.jacobian(state), sigma, suspects)


def _checked_snapshots(
    model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike
) -> tuple[Matrix, Matrix, Matrix]:
    """Return the readings, sigmas and starts with one column a snapshot."""
    readings = _columns("y", y, None)
    count = readings.shape[1]
    if count == 0:
        raise InputError("y holds no snapshot")
    sigmas, starts = _columns("sigma", sigma, count), _columns("x0", x0, count)
    problems = []
    for t, (y_t, sigma_t, x_t) in enumerate(zip(readings.T, sigmas.T, starts.T, strict=True)):
        where = f"snapshot {t}: " if count > 1 else ""
        try:
            problem = checked_problem(model, y_t, sigma if np.ndim(sigma) == 0 else sigma_t, x_t)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
        if not factorize(model.jacobian(problem[2]), weights_of(problem[1])).observable:
            raise UnobservableError(f"{where}the readings do not determine every state")
        problems.append(problem)
    readings, sigmas, starts = (np.column_stack(part) for part in zip(*problems, strict=True))
    return readings, sigmas, starts


def _columns(name: str, values: ArrayLike, count: int | None) -> Matrix:
    """Return ``values`` with ``count`` columns; a vector serves for all of them."""
    unmasked(name, values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.ndim < 2:
        return np.tile(array.reshape(-1, 1), count or 1)
    if array.ndim > 2 or count not in (None, array.shape[1]):
        raise InputError(f"{name} must have one column a snapshot, but its shape is {array.shape}")
    return array
