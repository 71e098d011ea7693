"""The paper's twelve readings of two variables (section V-D)."""

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Matrix, Vector
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.result import Fit

# Each reading is a factor times a sine or cosine. The letters stand for linear forms in (a, b).
FORMS = {"s": (1.0, 1.0), "d": (1.0, -1.0), "a": (1.0, 0.0), "b": (0.0, 1.0)}
READINGS = (
    *("s sin s", "s cos s", "d sin d", "d cos d", "s sin d", "d sin s"),
    *("s cos d", "d cos s", "a sin a", "a cos a", "b sin b", "b cos b"),
)
_FACTORS, _ANGLES = (np.array([FORMS[name[end]] for name in READINGS]) for end in (0, -1))
_PHASES = np.array([np.pi / 2 * ("cos" in name) for name in READINGS])


def h(x: Vector) -> Vector:
    return (_FACTORS @ x) * np.sin(_ANGLES @ x + _PHASES)


def jacobian(x: Vector) -> Matrix:
    angles = _ANGLES @ x + _PHASES
    return np.sin(angles)[:, None] * _FACTORS + ((_FACTORS @ x) * np.cos(angles))[:, None] * _ANGLES


def spoiled(state: ArrayLike, reading: int, error: float) -> Vector:
    """Return the readings of ``state`` with ``error`` on one, counted from 1 as in the paper."""
    y = h(np.asarray(state, float))
    y[reading - 1] += error
    return y


def printed_iteration(y: Vector, start: ArrayLike, steps: int, eps: float = 0.0) -> Fit:
    """Run (V.4) and (V.5) with full steps."""
    return nonlinear_mixed_norm(
        h,
        y,
        1.0,
        start,
        eps=eps,
        jacobian=jacobian,
        safeguarded=False,
        max_iterations=steps,
        keep_iterates=True,
    )
