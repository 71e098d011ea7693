"""What an estimator needs to know about the thing measured: :math:`h(x)` and its Jacobian."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from papers.arrays import Matrix, Vector, finite_array, unmasked
from papers.errors import InputError
from papers.solvers.least_squares import Jacobian


class Model(Protocol):
    """A measurement model :math:`y = h(x)` with n states and m readings.

    Any object with these two methods is a model; it need not inherit from this class.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> class Squares:
    ...     def h(self, x):
    ...         return np.array([x[0] ** 2, x[0] ** 2])
    ...     def jacobian(self, x):
    ...         return np.array([[2 * x[0]], [2 * x[0]]])
    >>> papers.wls(Squares(), [3.9, 4.1], sigma=0.1, x0=[1.0]).x.round(3).tolist()
    [2.0]
    """

    def h(self, x: Vector) -> Vector:
        """Return the readings that a state would give.

        Parameters
        ----------
        x : ndarray, shape (n,)
            The state, in the model's own units.

        Returns
        -------
        ndarray, shape (m,)
            The readings, without noise.
        """

    def jacobian(self, x: Vector) -> Jacobian:
        """Return the derivative of ``h`` at a state.

        Parameters
        ----------
        x : ndarray, shape (n,)
            The state, in the model's own units.

        Returns
        -------
        ndarray or CSR array, shape (m, n)
            A CSR array should have the same pattern at every state, so that it is analysed once.
        """


class LinearModel:
    """The model :math:`h(x) = H x`."""

    def __init__(self, H: ArrayLike | sparse.csr_array) -> None:
        self.H = _as_jacobian(H) if sparse.issparse(H) else finite_array("H", H, 2)

    def h(self, x: Vector) -> Vector:
        return self.H @ x

    def jacobian(self, x: Vector) -> Jacobian:
        return self.H


class FunctionModel:
    """A model made of your own function.

    Parameters
    ----------
    h : callable
        Maps a state of shape (n,) to real readings of shape (m,), in any units.
    jacobian : callable, optional
        Maps a state to the (m, n) derivative, dense or sparse. Without it, central differences cost
        2n calls of ``h`` and are good to about ten digits for states of order one or more.

    Examples
    --------
    >>> import numpy as np
    >>> import papers
    >>> model = papers.FunctionModel(lambda x: [x[0] * x[1], x[0] + x[1]])
    >>> model.jacobian(np.array([2.0, 3.0])).round(6).tolist()
    [[3.0, 2.0], [1.0, 1.0]]
    """

    def __init__(
        self,
        h: Callable[[Vector], ArrayLike],
        jacobian: Callable[[Vector], Any] | None = None,
    ) -> None:
        if not callable(h):
            raise InputError(f"h must be a function of the state, not {type(h).__name__}")
        if not (jacobian is None or callable(jacobian)):
            raise InputError(f"jacobian must be a function or None, not {type(jacobian).__name__}")
        self._h, self._jacobian = h, jacobian

    def h(self, x: Vector) -> Vector:
        """Return the readings that a state would give.

        Parameters
        ----------
        x : ndarray, shape (n,)
            The state, in the model's own units.

        Returns
        -------
        ndarray, shape (m,)
            The readings, without noise.
        """
        values = np.asarray(unmasked("h(x)", self._h(x)))
        if np.iscomplexobj(values):
            raise InputError("h(x) must be real: return real and imaginary parts as two readings")
        return values.astype(float)

    def jacobian(self, x: Vector) -> Jacobian:
        """Return the derivative of ``h`` at a state.

        Parameters
        ----------
        x : ndarray, shape (n,)
            The state, in the model's own units.

        Returns
        -------
        ndarray or CSR array, shape (m, n)
            A CSR array should have the same pattern at every state, so that it is analysed once.
        """
        H = self._differences(x) if self._jacobian is None else _as_jacobian(self._jacobian(x))
        if H.shape != (shape := (self.h(x).size, len(x))):
            raise InputError(f"jacobian(x) has shape {H.shape}, but h and x call for {shape}")
        return H

    def _differences(self, x: Vector) -> Matrix:
        steps = np.finfo(float).eps ** (1 / 3) * np.maximum(np.abs(x), 1)
        changes = [self.h(x + step) - self.h(x - step) for step in np.diag(steps)]
        return np.column_stack(changes) / (2 * steps)


def checked_problem(
    model: Model, y: ArrayLike, sigma: ArrayLike, x0: ArrayLike
) -> tuple[Vector, Vector, Vector]:
    """Return ``y``, ``sigma`` and ``x0`` as vectors that fit ``model``, or say what is wrong."""
    if not (hasattr(model, "h") and hasattr(model, "jacobian")):
        raise InputError("model needs the methods h and jacobian; wrap a function in FunctionModel")
    readings, start = finite_array("y", y, 1), finite_array("x0", x0, 1)
    if not (len(readings) and len(start)):
        raise InputError(f"{'x0' if len(readings) else 'y'} is empty")
    try:
        predicted = model.h(start)
    except InputError:
        raise
    except (IndexError, ValueError) as error:
        raise InputError(f"h(x0) fails for x0 of length {len(start)}: {error}") from error
    if finite_array("h(x0)", predicted, 1).shape != readings.shape:
        raise InputError(f"y has {len(readings)} readings, but h(x0) gives {len(predicted)}")
    return readings, checked_sigma(sigma, len(readings)), start


def checked_sigma(sigma: ArrayLike, m: int) -> Vector:
    """Return m standard deviations, where 0 is an exact reading and ``inf`` one left out."""
    unmasked("sigma", sigma)
    try:
        deviations = np.asarray(sigma, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"sigma must be a number or an array of numbers: {error}") from None
    if deviations.ndim == 0:
        deviations = np.full(m, deviations)
    if deviations.shape != (m,):
        raise InputError(f"sigma has shape {deviations.shape}, but there are {m} readings")
    if not deviations.min() >= 0:
        first = np.argmin(deviations >= 0)
        raise InputError(f"sigma[{first}] is {deviations[first]}, but it must be 0 or more")
    return np.ascontiguousarray(deviations)


def _as_jacobian(H: Any) -> Jacobian:
    unmasked("jacobian(x)", H)
    return sparse.csr_array(H, dtype=float) if sparse.issparse(H) else np.asarray(H, dtype=float)
