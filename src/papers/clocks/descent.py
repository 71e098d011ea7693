"""What the iterative methods share: when to stop, and what they end with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Complex, Vector, whole_number
from papers.clocks.sensors import not_negative, one_or_many
from papers.errors import InputError

# An objective this far below the data's energy is round-off, and changes at random.
EXACT_FIT = 1e-24

#: Called after each iteration with every copy of the state, (copies, T, n), and the offsets.
Monitor = Callable[[Complex, Vector], object]


@dataclass(frozen=True)
class Stopping:
    """Stop once the objective changes by less than ``tolerance`` times itself, up or down."""

    tolerance: float = 1e-3
    max_iterations: int = 500

    def __post_init__(self) -> None:
        not_negative("tolerance", self.tolerance)
        whole_number("max_iterations", self.max_iterations, least=1)

    def met(self, previous: float, current: float, energy: float) -> bool:
        settled = abs(previous - current) < self.tolerance * current
        return settled or (self.tolerance > 0 and current <= EXACT_FIT * energy)


@dataclass(frozen=True)
class Descent:
    """Where a method ended, before anyone asked whether the data support it.

    ``states`` holds one copy of the state, or one for each node: (copies, T, n). ``whole`` is
    their mean with the edges that a window hides, where a method has them.
    """

    states: Complex
    offsets: Vector
    objective: float
    iterations: int
    converged: bool
    messages: int = 0
    whole: Complex | None = None


def checked_step(step: ArrayLike | None, sensors: int) -> Vector | None:
    if step is None:
        return None
    steps = one_or_many("step", step)
    if len(steps) not in (1, sensors) or (steps <= 0).any():
        raise InputError(f"step must be one positive number, or one for each of {sensors} sensors")
    return steps


def checked_monitor(monitor: Monitor | None) -> Monitor | None:
    if not (monitor is None or callable(monitor)):
        raise InputError(f"monitor must be a function or None, not {type(monitor).__name__}")
    return monitor


def offset_move(pull: Vector, stiffness: Vector, step: Vector | None) -> Vector:
    r"""Return :math:`-\beta\,\partial f/\partial b_p`, for a slope of -2 ``pull``.

    Without a ``step``, each sensor takes one over its own curvature, 2 ``stiffness``.
    """
    if step is not None:
        return 2 * step * pull
    return np.divide(pull, stiffness, out=np.zeros_like(pull), where=stiffness > 0)
