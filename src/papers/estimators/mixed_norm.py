"""Separate noise from gross errors in linear readings, by a mix of two norms."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Matrix, Vector, finite_array, finite_matrix, unmasked
from papers.errors import InputError
from papers.solvers.mixed_dense import orthonormal_basis, solve_levels

Solver = Literal["path", "ecos"]


@dataclass(frozen=True)
class MixedNormFit:
    """The readings, split as ``y = H @ x + noise + errors``."""

    #: The state, shape (n,).
    x: Vector
    #: The least value of the program that was solved.
    objective: float
    #: The part z of the residual that is put down to noise, shape (m,).
    noise: Vector
    #: The rest of the residual: zero, up to round-off, at readings that look sound.
    errors: Vector
    #: The dual solution u, with ``H.T @ u = 0`` and ``abs(u) <= 1``, which proves optimality.
    dual: Vector


def mixed_norm(
    H: ArrayLike,
    y: ArrayLike,
    lam: float | None = None,
    *,
    eps: float | None = None,
    solver: Solver = "path",
) -> MixedNormFit:
    r"""Estimate x from :math:`y = Hx + v + e`, with small noise v and a few gross errors e.

    .. math::

        \min_{x, z} \|y - Hx - z\|_1 + \lambda \|z\|_2
        \qquad \text{or} \qquad
        \min_{x, z} \|y - Hx - z\|_1 \quad \text{with} \quad \|z\|_2 \le \epsilon

    Where several states are optimal, one of them is returned. Xu, Wang and Tang, eqs. (II.6) and
    (II.1).

    Parameters
    ----------
    H : array_like, shape (m, n)
        The measurement matrix, with independent columns.
    y : array_like, shape (m,)
        The readings, all in one unit. Divide rows by their deviations first if those differ.
    lam : float, optional
        The weight :math:`\lambda`, a pure number. Up to 1 it gives least squares, and from
        :math:`\sqrt m` on least absolute value.
    eps : float, optional
        In place of ``lam``, the radius :math:`\epsilon`, in the unit of ``y``. 0 gives least
        absolute value, and one that covers its residual gives least squares.
    solver : {"path", "ecos"}
        ``"path"`` is exact and compiled; ``"ecos"`` hands the program to cvxpy.

    Returns
    -------
    MixedNormFit
        The state ``x`` (n,) and the ``objective``; ``noise`` and ``errors`` (m,), which add up to
        the residual; and the ``dual`` (m,) that proves the optimum.

    Raises
    ------
    UnobservableError
        If the columns of ``H`` are dependent.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> fit = papers.mixed_norm(np.ones((5, 1)), [1.0, 1.0, 1.0, 1.0, 9.0], lam=2)
    >>> fit.x.round(3).tolist(), np.flatnonzero(fit.errors > 1e-9).tolist()
    ([1.0], [4])
    """
    matrix, y = _checked(H, y)
    level, by_radius = checked_level(lam, eps)
    states, duals, noises = _solve(matrix, y, np.array([level]), by_radius, solver)
    x, dual, noise = states[0], duals[0], noises[0]
    errors = y - matrix @ x - noise
    # Above the root of m no noise is left, whatever its price.
    price = 0.0 if by_radius else min(level, len(y)) * math.hypot(*noise.tolist())
    return MixedNormFit(x, float(np.abs(errors).sum() + price), noise, errors, dual)


def mixed_norm_path(
    H: ArrayLike, y: ArrayLike, lams: ArrayLike, *, solver: Solver = "path"
) -> Matrix:
    r"""Return the state of :func:`mixed_norm` for each :math:`\lambda`, one row each, in order.

    The solutions lie on one piecewise linear path, so many cost little more than one.

    Parameters
    ----------
    H : array_like, shape (m, n)
        The measurement matrix, with independent columns.
    y : array_like, shape (m,)
        The readings, all in one unit. Divide rows by their deviations first if those differ.
    lams : array_like, shape (k,)
        The weights, from 0 up and in any order.
    solver : {"path", "ecos"}
        ``"path"`` is exact and compiled; ``"ecos"`` hands the program to cvxpy.

    Returns
    -------
    ndarray, shape (k, n)
        The states.

    Raises
    ------
    UnobservableError
        If the columns of ``H`` are dependent.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> states = papers.mixed_norm_path(np.ones((5, 1)), [1.0, 1.0, 1.0, 1.0, 9.0], [1, 3])
    >>> states.round(3).tolist()  # the mean, then the median
    [[2.6], [1.0]]
    """
    matrix, y = _checked(H, y)
    unmasked("lams", lams)
    given = np.asarray(lams, dtype=object) if not isinstance(lams, np.ndarray) else lams
    lams = finite_array("lams", np.where(given == np.inf, len(y), given), 1)
    if (lams < 0).any():
        raise InputError(f"lams[{lams.argmin()}] is {lams.min()}, but it must be at least 0")
    order = np.argsort(lams)
    states = np.empty((len(lams), matrix.shape[1]))
    states[order] = _solve(matrix, y, lams[order], False, solver)[0]
    return states


def checked_level(lam: float | None, eps: float | None) -> tuple[float, bool]:
    """Return the one of ``lam`` and ``eps`` that is given, and whether it is ``eps``."""
    if (lam is None) == (eps is None):
        raise InputError("give exactly one of lam and eps")
    name, level = ("lam", lam) if eps is None else ("eps", eps)
    if isinstance(level, bool) or not isinstance(level, Real) or not float(level) >= 0:
        raise InputError(f"{name} must be a number of at least 0, not {level!r}")
    return float(level), eps is not None


def _checked(H: ArrayLike, y: ArrayLike) -> tuple[Matrix, Vector]:
    matrix, y = finite_matrix("H", H), finite_array("y", y, 1)
    if len(y) != len(matrix):
        raise InputError(f"y has {len(y)} entries, but H has {len(matrix)} rows")
    return matrix, y


def _solve(
    matrix: Matrix, y: Vector, levels: Vector, by_radius: bool, solver: Solver
) -> tuple[Matrix, Matrix, Matrix]:
    if solver == "path" or (solver == "ecos" and len(levels) == 0):
        return solve_levels(matrix, y, levels, by_radius)
    if solver != "ecos":
        raise InputError(f"solver must be 'path' or 'ecos', not {solver!r}")
    from papers.solvers.mixed_conic import conic_mixed_norm  # cvxpy takes a second to load

    basis, to_states = orthonormal_basis(matrix)
    residual = y - basis @ y @ basis
    solutions = []
    for level in levels:
        if level >= np.linalg.norm(residual) if by_radius else level == 0:
            # Many states cost nothing here; least squares is their limit.
            solutions.append((basis @ y @ to_states, np.zeros(len(y)), residual))
        else:
            level = level if by_radius else min(level, len(y))
            solutions.append(conic_mixed_norm(matrix, y, level, by_radius))
    states, duals, noises = map(np.array, zip(*solutions, strict=True))
    return states, duals, noises
