"""What a sensor reads at one instant, as a function of the complex state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from papers.arrays import Complex, finite_array
from papers.errors import InputError
from papers.estimators.model import FunctionModel


class Response(ABC):
    """A memoryless map from n complex states to M complex readings."""

    @property
    def states(self) -> int | None:
        """The number of states that it takes, where that is known."""
        return None

    @abstractmethod
    def values(self, states: Complex) -> Complex:
        """Map (T, n) states to (T, M) readings."""

    @abstractmethod
    def slopes(self, states: Complex) -> Complex:
        """Return the (T, M, 2n) derivatives by the real parts, then the imaginary parts."""

    def sparse_slopes(self, state: Complex) -> sparse.csr_array:
        """Return :meth:`slopes` at one state; a subclass may spare the dense array."""
        return sparse.csr_array(self.slopes(state[None])[0])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> "Response":
        """Return one response with the readings of ``parts``; a subclass may do it in one call."""
        return Stack(tuple(parts))


@dataclass(frozen=True, eq=False)
class Linear(Response):
    matrix: Complex

    @property
    def states(self) -> int:
        return self.matrix.shape[1]

    def values(self, states: Complex) -> Complex:
        return states @ self.matrix.T

    def slopes(self, states: Complex) -> Complex:
        return np.broadcast_to(self._slope, (len(states), *self._slope.shape))

    def sparse_slopes(self, state: Complex) -> sparse.csr_array:
        return self._sparse_slope

    @cached_property
    def _sparse_slope(self) -> sparse.csr_array:
        return sparse.csr_array(self._slope)

    @cached_property
    def _slope(self) -> Complex:
        return np.hstack([self.matrix, 1j * self.matrix])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Response:
        return Linear(np.vstack([part.matrix for part in parts]))


@dataclass(frozen=True, eq=False)
class Function(Response):
    """A user's function of one state vector. It need not be holomorphic."""

    function: Callable[[Complex], ArrayLike]

    def values(self, states: Complex) -> Complex:
        readings = [np.atleast_1d(self.function(state.copy())) for state in states]
        return finite_array("the measurement function's value", readings, 2, complex)

    def slopes(self, states: Complex) -> Complex:
        model = FunctionModel(lambda x: as_real(self.values(as_complex(x)[None])[0]))
        columns = np.array([model.jacobian(x).T for x in as_real(states)])
        return as_complex(columns).transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class Stack(Response):
    parts: tuple[Response, ...]

    def values(self, states: Complex) -> Complex:
        return np.concatenate([part.values(states) for part in self.parts], axis=1)

    def slopes(self, states: Complex) -> Complex:
        return np.concatenate([part.slopes(states) for part in self.parts], axis=1)

    def sparse_slopes(self, state: Complex) -> sparse.csr_array:
        return sparse.vstack([part.sparse_slopes(state) for part in self.parts], format="csr")


def stacked(responses: Sequence[Response]) -> Response:
    """Return the readings of all ``responses`` in order, with neighbours of one kind merged."""
    runs = [list(run) for _, run in groupby(responses, type)]
    parts = tuple(run[0].joined(run) for run in runs)
    return parts[0] if len(parts) == 1 else Stack(parts)


def as_response(model: object) -> Response:
    if isinstance(model, Response):
        return model
    if callable(model):
        return Function(model)
    dense = model.toarray() if hasattr(model, "toarray") else model
    matrix = finite_array("model", dense, 2, complex)  # type: ignore[arg-type]
    if matrix.size == 0:
        raise InputError(f"model has no entries: its shape is {matrix.shape}")
    return Linear(matrix)


def as_real(values: Complex) -> np.ndarray:
    """Put the real parts before the imaginary parts along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1)


def as_complex(values: np.ndarray) -> Complex:
    half = values.shape[-1] // 2
    return values[..., :half] + 1j * values[..., half:]
