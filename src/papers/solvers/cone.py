"""The algebra of the second-order cone. A vector's first entry is its radius."""

import numpy as np

from papers.arrays import Vector
from papers.compiled import compiled


class Scaling:
    """The matrix W of Nesterov and Todd, for which ``W @ pull`` equals ``inv(W) @ noise``."""

    def __init__(self, noise: Vector, pull: Vector) -> None:
        sizes = np.sqrt(_determinant(noise)), np.sqrt(_determinant(pull))
        length = np.sqrt(2 * (1 + noise @ pull / (sizes[0] * sizes[1])))
        one, other = 1 / (sizes[0] * length), 1 / (sizes[1] * length)
        self.axis = _combined(one * noise[0] + other * pull[0], one, noise, -other, pull)
        self.square = sizes[0] / sizes[1]

    def forward(self, v: Vector) -> Vector:
        return self._turned(v, 1.0, np.sqrt(self.square))

    def backward(self, v: Vector) -> Vector:
        return self._turned(v, -1.0, 1 / np.sqrt(self.square))

    def _turned(self, v: Vector, sign: float, scale: float) -> Vector:
        head, along = self.axis[0], float(self.axis[1:] @ v[1:])
        share = sign * v[0] + along / (1 + head)
        return _combined(scale * (head * v[0] + sign * along), scale, v, scale * share, self.axis)


def product(u: Vector, v: Vector) -> Vector:
    """Return Jordan's product."""
    return _combined(float(u @ v), u[0], v, v[0], u)


def quotient(u: Vector, result: Vector) -> Vector:
    """Return the v whose product with ``u`` is ``result``."""
    head = (u[0] * result[0] - u[1:] @ result[1:]) / _determinant(u)
    return _combined(head, 1 / u[0], result, -head / u[0], u)


def rate(v: Vector, change: Vector) -> float:
    """Return one over the longest step from ``v`` within the cone; at most 0 if none leaves."""
    size = np.sqrt(_determinant(v))
    along = (v[0] * change[0] - v[1:] @ change[1:]) / size
    across = _combined(0.0, 1.0, change, -(along + change[0]) / (size + v[0]), v)
    return (np.linalg.norm(across) - along) / size


def _determinant(v: Vector) -> float:
    length = np.linalg.norm(v[1:])
    return (v[0] - length) * (v[0] + length)


@compiled
def _combined(head: float, a: float, u: Vector, b: float, v: Vector) -> Vector:
    """Return ``a * u + b * v`` with ``head`` for its first entry."""
    combination = np.empty(len(u))
    for i in range(len(u)):
        combination[i] = a * u[i] + b * v[i]
    combination[0] = head
    return combination
