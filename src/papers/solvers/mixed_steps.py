"""The linearised mixed-norm step, free or within a trust region."""

import math

import numpy as np
from scipy import sparse

from papers.arrays import Vector
from papers.solvers.least_squares import Jacobian, has_noise, is_large
from papers.solvers.mixed_cost import mixed_cost, noise_threshold
from papers.solvers.mixed_dense import solve_constrained
from papers.solvers.mixed_interior import interior_point
from papers.solvers.mixed_trail import Trail

# Shares of the promised decrease below which the region shrinks, and above which it grows.
SHRINK_BELOW, GROW_ABOVE = 0.25, 0.75
# Promises that end the search, as shares of the residuals' bulk: the resolution of the
# interior-point method, and what a minimum between two vertices is still worth.
RESOLVED, SETTLED = 1e-8, 1e-6
# A sparse step may fall short of the best by this share of its own promise.
SHORTFALL = 1e-4
# On a large problem the next step resumes from this one, which makes a shortfall cheap to mend.
RESUMED_SHORTFALL = 1e-2
MERIT_ROUND_OFF = 1e-12


class MixedProgram:
    """One of the two programs for readings with deviations ``sigma`` (0 exact, inf left out)."""

    def __init__(self, sigma: Vector, level: float, by_radius: bool) -> None:
        self.sigma, self.level, self.by_radius = sigma, level, by_radius
        self.exact, self.soft = sigma == 0, has_noise(sigma)
        self.scale = 1 / np.where(self.exact, 1.0, sigma)
        self._trail = Trail()

    def whitened(self, r: Vector) -> Vector:
        return (r * self.scale)[self.soft]

    def objective(self, r: Vector) -> float:
        return mixed_cost(self.whitened(r), self.level, self.by_radius)

    def merit(self, r: Vector) -> float:
        """Return the objective, tilted towards least squares where it is flat at zero."""
        if self.by_radius == (self.level == 0):
            return self.objective(r)
        length = float(np.linalg.norm(self.whitened(r)))
        return self.objective(r) + (min(length, self.level) if self.by_radius else length)

    def is_feasible(self, matrix: Jacobian, r: Vector) -> bool:
        """Say whether a negligible change of state would meet each exact reading."""
        slopes = abs(matrix) @ np.ones(matrix.shape[1])
        return bool(np.all(np.abs(r[self.exact]) <= 1e-8 * slopes[self.exact]))

    def step(self, matrix: Jacobian, r: Vector) -> Vector:
        if sparse.issparse(matrix):
            program = self.sigma, self.level, self.by_radius
            if not is_large(matrix):
                return interior_point(matrix, r, *program, shortfall=SHORTFALL)[0]
            return interior_point(
                matrix, r, *program, shortfall=RESUMED_SHORTFALL, trail=self._trail
            )[0]
        scaled = matrix * self.scale[:, None], r * self.scale
        return solve_constrained(*scaled, self.exact, self.level, self.by_radius)

    def step_within(self, matrix: Jacobian, r: Vector, radius: float) -> Vector:
        """Return the step that moves no state by more than ``radius``.

        Two heavy readings of each state, at plus and minus the radius, act as walls: between them
        their absolute residuals have a constant sum. Each adds 1 to the dual's squared norm.
        """
        threshold = noise_threshold(self.whitened(r), self.level, self.by_radius)
        if threshold == math.inf:
            return self.step(matrix, r)  # Least squares has no kinks to zigzag across.
        n, lam = matrix.shape[1], self.level
        if self.by_radius:
            lam = self.level / threshold if threshold else math.inf
        forces = abs(matrix).T @ (self.scale * self.soft)
        walls = np.maximum(forces, max(2 * threshold / radius, 1e-6 * forces.max()))
        if sparse.issparse(matrix):
            matrix = sparse.vstack([matrix, *[sparse.eye_array(n, format="csr")] * 2], "csr")
        else:
            matrix = np.vstack([matrix, np.eye(n), np.eye(n)])
        sigma = np.concatenate([self.sigma, 1 / walls, 1 / walls])
        walled = MixedProgram(sigma, math.hypot(lam, math.sqrt(2 * n)), False)
        return walled.step(matrix, np.concatenate([r, np.full(n, radius), np.full(n, -radius)]))


class TrustedSteps:
    """Steps of a ``program`` that stay where its linearisation has kept its promises.

    A linear program steps from vertex to vertex. If the nonlinear minimum lies between two, the
    steps never shrink, and a line search alone zigzags without end.
    """

    def __init__(self, program: MixedProgram) -> None:
        self._program = program
        self._radius = self._size = math.inf
        self._merit = self._promise = 0.0

    def __call__(self, matrix: Jacobian, r: Vector) -> Vector:
        program, merit = self._program, self._program.merit(r)
        if self._promise > MERIT_ROUND_OFF * merit:
            kept = (self._merit - merit) / self._promise
            if kept < SHRINK_BELOW:
                self._radius = self._size / 4
            elif kept > GROW_ABOVE:
                self._radius *= 2
        free = self._radius == math.inf
        dx = program.step(matrix, r) if free else program.step_within(matrix, r, self._radius)
        size = float(np.abs(dx).max())
        shrinking = size < self._size / 2
        self._merit, self._size = merit, size
        self._promise = merit - program.merit(r - matrix @ dx)
        # A free step that loses is the solver's noise; a walled one may merely be too long.
        idle = (self._promise if free else abs(self._promise)) < self._negligible(
            matrix, r, shrinking
        )
        return 0 * dx if idle and program.is_feasible(matrix, r) else dx

    def _negligible(self, matrix: Jacobian, r: Vector, shrinking: bool) -> float:
        """Return the promise below which the step is not worth taking."""
        walled = self._size > self._radius / 2
        if not walled and not sparse.issparse(matrix):
            # Exact steps that neither shrink nor gain only hop between equal optima.
            return -math.inf if shrinking else MERIT_ROUND_OFF * self._merit
        # The upper quartile ignores both gross errors and the readings that are fitted exactly.
        sizes = np.abs(self._program.whitened(r))
        bulk = len(sizes) * float(np.quantile(sizes, 0.75)) if len(sizes) else 0.0
        # Meeting the constraints to the last digit may cost a little merit, time after time.
        restoring = self._promise < 0 and self._program.exact.any()
        return (SETTLED if walled or restoring else RESOLVED) * bulk
