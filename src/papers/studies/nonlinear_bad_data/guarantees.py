"""Theorems 5.4 and 5.5, on random curved models that provably meet their conditions."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from papers import bounds
from papers.arrays import Matrix, Vector
from papers.bounds.recovery import amplified
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.lab.doing_nothing import DoingNothing
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data.settings import Settings

READINGS, STATES, WRONG = 24, 2, 2
BETA, GROSS, STEPS = 0.5, 1000.0, 12
RADII = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
# The first guess is this far off in the l1 norm: several periods of the ripple.
FIRST_GUESS = DoingNothing("the first guess", 30.0)
# An error below this is rounding, and need not shrink further.
ARRIVED = 1e-8


@dataclass(frozen=True)
class RippledModel:
    """``h(x) = Ax + a sin(Bx)``, whose first ``WRONG`` readings are the bad ones."""

    A: Matrix
    B: Matrix
    a: float

    @classmethod
    def of(cls, rng: np.random.Generator) -> "RippledModel":
        """Draw a model with the largest ripple for which the factor is provably ``BETA``."""
        while True:
            A, B = rng.standard_normal((2, READINGS, STATES))
            if cls(A, B, 0.0).per_disturbance() < math.inf:
                break
        a = brentq(lambda a: min(cls(A, B, a).beta(), 1) - BETA, 0, 1, xtol=1e-6)
        return cls(A, B, a - 1e-6)

    def h(self, x: Vector) -> Vector:
        return self.A @ x + self.a * np.sin(self.B @ x)

    def jacobian(self, x: Vector) -> Matrix:
        return self.A + self.a * np.cos(self.B @ x)[:, None] * self.B

    def per_disturbance(self) -> float:
        """Bound 2(C + 1) / ((C - 1) σ¹min) over all states, as no cosine exceeds 1."""
        A, ripple = self.A, self.a * self.B
        inside = _largest(A[:WRONG]) + _largest(ripple[:WRONG])
        outside = bounds.smallest_l1_gain(A[WRONG:]).value - _largest(ripple[WRONG:])
        gain = bounds.smallest_l1_gain(A).value - _largest(ripple)
        return amplified(1.0, outside / inside, gain) if min(outside, gain) > 0 else math.inf

    def beta(self) -> float:
        return 2 * _largest(self.a * self.B) * self.per_disturbance()

    def distances(self, y: Vector, x: Vector, start: Vector, **level: float) -> Vector:
        """Return the l1 error of each iterate of the printed iteration."""
        fit = nonlinear_mixed_norm(
            self.h,
            y,
            1.0,
            start,
            jacobian=self.jacobian,
            safeguarded=False,
            max_iterations=STEPS,
            keep_iterates=True,
            eps=level.get("eps"),
            lam=level.get("lam"),
        )
        return np.abs(np.asarray(fit.iterates) - x).sum(axis=1)


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Iterate from far away, without noise and with noise along the weakest direction."""

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        model, (x, away) = RippledModel.of(rng), rng.standard_normal((2, STATES))
        start = x + FIRST_GUESS.error * away / np.abs(away).sum()
        weakest = np.linalg.svd(model.jacobian(x), full_matrices=False)[0][:, -1]
        y = model.h(x)
        y[:WRONG] += GROSS * np.sign(weakest[:WRONG])
        per_eps = 2 * math.sqrt(READINGS) * model.per_disturbance()
        bend = _largest(model.a * model.B) / _largest(model.A)
        rows = []
        for eps in (0.0, *RADII):
            row = {"eps": eps, "bound": per_eps * eps / (1 - BETA), "bend": bend}
            for name, level in (("", {"eps": eps}), ("squares_", {"lam": 0.0})):
                path = model.distances(y + eps * weakest, x, start, **level)
                allowed = np.maximum(BETA * path[:-1] + per_eps * eps, ARRIVED)
                row |= {f"{name}error": path[-1], f"{name}step": np.max(path[1:] / allowed)}
            rows.append(row)
        return rows

    return run.simulate("rippled models", trial, 50)


def _largest(matrix: Matrix) -> float:
    return bounds.largest_l1_gain(matrix).value
