"""The mixed-norm programs as the papers state them, for cvxpy and ECOS: the tests' oracle."""

import cvxpy as cp

from papers.arrays import Matrix, Vector


def conic_mixed_norm(
    matrix: Matrix, y: Vector, level: float, by_radius: bool
) -> tuple[Vector, Vector, Vector]:
    """Return x, the dual and z of (II.1) with radius ``level``, or of (II.6) with that weight."""
    x, z, e = cp.Variable(matrix.shape[1]), cp.Variable(len(y)), cp.Variable(len(y))
    readings = y == matrix @ x + z + e
    if by_radius:
        problem = cp.Problem(cp.Minimize(cp.norm1(e)), [readings, cp.norm2(z) <= level])
    else:
        problem = cp.Problem(cp.Minimize(cp.norm1(e) + level * cp.norm2(z)), [readings])
    problem.solve(solver=cp.ECOS)
    return x.value, -readings.dual_value, z.value
