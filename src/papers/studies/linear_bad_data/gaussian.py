"""Our own experiments on Gaussian matrices. The paper's are in the notebook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from papers import bounds
from papers.arrays import Matrix, Vector
from papers.estimators.mixed_norm import mixed_norm, mixed_norm_path
from papers.lab.run import Run
from papers.studies.linear_bad_data.settings import MixedNormSettings
from papers.studies.linear_bad_data.sweeps import RESOLUTION, middle_of

# The theory is asymptotic, so these matrices are larger than those of the paper's experiments.
READINGS = 400
DELTAS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Shares of wrong readings, as multiples of the largest that the bound covers.
MULTIPLES = (0, 0.25, 0.5, 0.75, 1.5, 3, 4.5, 6, 7.5)
NOISE, GROSS = 0.01, 100.0
AMPLITUDES = 10.0 ** np.arange(-1, 9)
SQUARES, ABSOLUTE = "least squares", "least absolute value"
BOUNDED, WEIGHTED = "bound ε (II.1)", "weight λ (II.6)"


@dataclass(frozen=True)
class GaussianProblem:
    """A Gaussian matrix, a unit state, and standard normal noise and errors to scale."""

    H: Matrix
    x: Vector
    noise: Vector
    errors: Vector

    @classmethod
    def of(cls, rng: np.random.Generator, m: int, n: int) -> "GaussianProblem":
        x = rng.standard_normal(n)
        return cls(rng.standard_normal((m, n)), x / np.linalg.norm(x), *rng.standard_normal((2, m)))

    def readings(self, sigma: float, wrong: int, error_sigma: float) -> Vector:
        """Spoil the first ``wrong`` rows, which are as random as any."""
        y = self.H @ self.x
        y[:wrong] += error_sigma * self.errors[:wrong]
        return y + sigma * self.noise

    def distances(self, y: Vector, lams: Sequence[float]) -> Vector:
        return np.linalg.norm(mixed_norm_path(self.H, y, np.array(lams)) - self.x, axis=1)


def recoverable_share(delta: float) -> float:
    return bounds.recoverable_fraction(bounds.almost_euclidean_constant(delta))


def one_problem(run: Run[MixedNormSettings]) -> tuple[GaussianProblem, np.ndarray]:
    s = run.settings
    draw = GaussianProblem.of(run.rng("one problem"), s.readings, s.states)
    return draw, draw.readings(s.sigma, s.wrong, s.error_sigma)


def limit_distances(run: Run[MixedNormSettings], small: float, large: float) -> np.ndarray:
    """Return how far two weights' states (rows) are from least squares and from LAV (columns)."""
    draw, y = one_problem(run)
    dual = optimize.linprog(y, A_eq=draw.H.T, b_eq=np.zeros(len(draw.x)), bounds=(-1, 1))
    limits = np.array([np.linalg.lstsq(draw.H, y)[0], dual.eqlin.marginals])
    states = mixed_norm_path(draw.H, y, [small, large])
    return np.round(np.linalg.norm(states[:, None] - limits, axis=2), 6)


def growing_errors(run: Run[MixedNormSettings]) -> pd.DataFrame:
    """Let the gross errors grow by orders of magnitude."""
    s, methods = run.settings, (SQUARES, ABSOLUTE, BOUNDED, WEIGHTED)

    def trial(rng: np.random.Generator) -> list[dict[str, float | str]]:
        draw = GaussianProblem.of(rng, s.readings, s.states)
        eps = s.sigma * float(np.linalg.norm(draw.noise))
        rows: list[dict[str, float | str]] = []
        for amplitude in AMPLITUDES:
            y = draw.readings(s.sigma, s.wrong, amplitude)
            squares, absolute, weighted = draw.distances(y, [0, np.inf, middle_of(s.lams)])
            bounded = float(np.linalg.norm(mixed_norm(draw.H, y, eps=eps).x - draw.x))
            for method, error in zip(methods, (squares, absolute, bounded, weighted), strict=True):
                rows.append(
                    {"amplitude": amplitude, "method": method, "error": max(error, RESOLUTION)}
                )
        return rows

    return run.simulate("amplitude", trial, 50)


def subspaces(run: Run[MixedNormSettings]) -> pd.DataFrame:
    """Search the range of Gaussian matrices, and of heavy-tailed ones, for the spikiest vector."""

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        rows = []
        for delta in DELTAS:
            shape = (READINGS, round(delta * READINGS))
            ratio = bounds.smallest_euclidean_ratio(rng.standard_normal(shape), starts=8)
            rows.append({"delta": delta, "ratio": ratio})
        heavy = rng.standard_t(2, (READINGS, round(DELTAS[0] * READINGS)))
        rows[0]["heavy_tailed"] = bounds.smallest_euclidean_ratio(heavy, starts=8)
        return rows

    found = run.simulate("subspaces", trial, 20)
    return found.assign(alpha=found["delta"].map(bounds.almost_euclidean_constant))


def gaps(found: pd.DataFrame) -> pd.Series:
    return (found["ratio"] / found["alpha"]).groupby(found["delta"]).mean()


def measured_errors(run: Run[MixedNormSettings]) -> pd.DataFrame:
    """Solve (II.1) with eps the noise's true norm, and scale its error like the bound."""
    delta = run.settings.delta
    limit = recoverable_share(delta) * READINGS
    counts = sorted({min(round(multiple * limit), READINGS // 2) for multiple in MULTIPLES})

    def trial(rng: np.random.Generator) -> list[dict[str, float]]:
        draw = GaussianProblem.of(rng, READINGS, round(delta * READINGS))
        eps = NOISE * float(np.linalg.norm(draw.noise))
        scale, rows = math.sqrt(READINGS) / eps, []

        def distance(x: Vector) -> float:
            return float(np.linalg.norm(x - draw.x))

        for wrong in counts:
            x = mixed_norm(draw.H, draw.readings(NOISE, wrong, GROSS), eps=eps).x
            gain = scale * distance(x)
            rows.append({"rho": wrong / READINGS, "amplification": gain, "doing_nothing": scale})
            if wrong < limit:
                y = _aimed_readings(draw, wrong, eps)
                rows[-1]["aimed"] = scale * distance(mixed_norm(draw.H, y, eps=eps).x)
                rows[-1]["squares"] = scale * distance(mixed_norm(draw.H, y, lam=0).x)
        return rows

    errors = run.simulate("bound", trial, 20)
    return errors.assign(bound=[bounds.error_amplification(delta, rho) for rho in errors["rho"]])


def _aimed_readings(draw: GaussianProblem, wrong: int, eps: float) -> Vector:
    """Put all noise where the state is least certain, and errors where they pull the same way."""
    weakest = draw.H @ np.linalg.eigh(draw.H.T @ draw.H)[1][:, 0]
    y = draw.H @ draw.x + eps * weakest / np.linalg.norm(weakest)
    largest = np.argsort(-np.abs(weakest))[:wrong]
    y[largest] += GROSS * np.sign(weakest[largest])
    return y
