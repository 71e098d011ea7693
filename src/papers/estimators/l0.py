"""The exhaustive decoder: blame as few readings as possible."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from papers.arrays import Mask, Matrix, Vector, finite_array
from papers.errors import InputError
from papers.estimators.model import LinearModel, Model, checked_problem
from papers.estimators.nonlinear_mixed_norm import as_model

MOST_FITS = 20_000


@dataclass(frozen=True)
class Decoding:
    """A state that explains all readings but those in ``support``."""

    #: The state, shape (n,).
    x: Vector
    #: The positions of the readings that it contradicts, counted from 0.
    support: tuple[int, ...]
    #: ``y - h(x)``, shape (m,).
    errors: Vector
    #: The other states found that contradict as few readings, one per row.
    rivals: Matrix
    #: Whether no rival was found and the sound readings pin the state down.
    unique: bool


def l0_decode(
    model: Model | Callable[[Vector], ArrayLike] | ArrayLike,
    y: ArrayLike,
    x0: ArrayLike | None = None,
    *,
    jacobian: Callable[[Vector], ArrayLike] | None = None,
    max_errors: int | None = None,
    tol: float = 1e-8,
) -> Decoding:
    r"""Solve :math:`\min_x \|y - h(x)\|_0` by trying every set of wrong readings, small sets first.

    For a matrix the search is exact. For a nonlinear h, only the states that least squares reaches
    from ``x0`` are seen. Xu, Wang and Tang (2011, nonlinear measurements), Theorem 5.1.

    Parameters
    ----------
    model : array_like of shape (m, n), callable or Model
        The map from n states to m readings.
    y : array_like, shape (m,)
        The readings, each in the unit that ``model`` gives it.
    x0 : array_like, shape (n,) or (guesses, n), optional
        One first guess, or one in each row. A matrix needs none.
    jacobian : callable, optional
        The (m, n) derivative of a plain function. Without it, the function is differentiated
        numerically.
    max_errors : int, optional
        The most readings to blame. The default, (m - n) // 2, is the most that any readings can
        correct. The work is exponential in it.
    tol : float
        A reading counts as explained within this much, in the units of ``y``.

    Returns
    -------
    Decoding
        The state ``x`` (n,), the positions ``support`` of the readings that it contradicts, their
        ``errors`` (m,), the ``rivals`` (k, n) that contradict as few, and whether it is ``unique``.

    Raises
    ------
    InputError
        If no state explains enough readings, or the search would take more than 20,000 fits (sets
        times guesses); that is refused before any is made.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> found = papers.l0_decode(np.ones((5, 1)), [1.0, 1.0, -4.0, 1.0, 9.0])
    >>> found.x.round(3).tolist(), found.support, found.unique
    ([1.0], (2, 4), True)
    """
    model, starts = _model_and_starts(model, jacobian, x0)
    y = checked_problem(model, y, 1.0, starts[0])[0]
    if not isinstance(tol, Real) or not tol > 0:
        raise InputError(f"tol must be a positive number, not {tol!r}")
    m, n = len(y), starts.shape[1]
    most = _checked_size(m, n, len(starts), max_errors)
    for size in range(most + 1):
        found: list[Vector] = []
        for wrong, start in itertools.product(itertools.combinations(range(m), size), starts):
            kept = ~np.isin(np.arange(m), wrong)
            x = _fitted(model, y, kept, start)
            explains = np.abs(y - model.h(x))[kept].max() <= tol
            if explains and not any(np.allclose(x, known, 1e-6, 100 * tol) for known in found):
                found.append(x)
        if found:
            return _decoding(model, y, found, tol)
    raise InputError(f"no state was found that explains all but {most} readings within {tol:g}")


def _model_and_starts(model: Any, jacobian: Any, x0: ArrayLike | None) -> tuple[Model, Matrix]:
    if not callable(model) and not hasattr(model, "jacobian"):
        matrix = finite_array("H", model, 2)
        model, x0 = LinearModel(matrix), np.zeros(matrix.shape[1]) if x0 is None else x0
    if x0 is None:
        raise InputError("x0 is needed: a first guess of the state, or one per row")
    starts = np.atleast_2d(finite_array("x0", x0, 2 if np.ndim(x0) > 1 else 1))
    if starts.size == 0:
        raise InputError("x0 is empty")
    return as_model(model, jacobian), starts


def _checked_size(m: int, n: int, starts: int, max_errors: int | None) -> int:
    if m < n:
        raise InputError(f"{m} readings cannot determine {n} states")
    most = (m - n) // 2 if max_errors is None else max_errors
    if not isinstance(most, Integral) or not 0 <= most <= m - n:
        raise InputError(f"max_errors must be a whole number from 0 to {m - n}, not {most!r}")
    fits = 0
    for size in range(most + 1):
        fits += starts * math.comb(m, size)
        if fits > MOST_FITS:
            remedy = f"set max_errors to {size - 1} or less" if size else "give fewer guesses"
            raise InputError(
                f"searching {m} readings for up to {most} errors takes more than {MOST_FITS:,} "
                f"fits; {remedy}, or use the mixed norm"
            )
    return int(most)


def _dense_jacobian(model: Model, x: Vector) -> Matrix:
    matrix: Any = model.jacobian(x)
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _fitted(model: Model, y: Vector, kept: Mask, start: Vector) -> Vector:
    if isinstance(model, LinearModel):
        return np.linalg.lstsq(_dense_jacobian(model, start)[kept], y[kept])[0].astype(float)
    return optimize.leastsq(
        lambda x: (model.h(x) - y)[kept],
        start,
        Dfun=lambda x: _dense_jacobian(model, x)[kept],
        full_output=True,
        xtol=1e-13,
    )[0]


def _decoding(model: Model, y: Vector, found: list[Vector], tol: float) -> Decoding:
    x, *rivals = found
    errors = y - model.h(x)
    wrong = np.abs(errors) > tol
    pinned = np.linalg.matrix_rank(_dense_jacobian(model, x)[~wrong]) == len(x)
    support = tuple(np.flatnonzero(wrong).tolist())
    return Decoding(
        x, support, errors, np.reshape(rivals, (-1, len(x))), bool(pinned and not rivals)
    )
