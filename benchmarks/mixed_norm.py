"""The compiled path against cvxpy with ECOS, on the paper's 150 x 60 problem."""

import cvxpy as cp
import numpy as np
from timing import Targets, in_turns

import papers

LAMS = 0.05 + 0.2 * np.arange(61)
CALLS = 50


def plain_cvxpy(matrix, y, lam):
    """Solve (II.6) as anyone would first write it."""
    x, z = cp.Variable(matrix.shape[1]), cp.Variable(len(y))
    cost = cp.norm1(y - matrix @ x - z) + lam * cp.norm2(z)
    cp.Problem(cp.Minimize(cost)).solve(solver=cp.ECOS)
    return x.value


def main():
    rng = np.random.default_rng(0)
    matrix, x = rng.standard_normal((150, 60)), rng.standard_normal(60)
    y = matrix @ x / np.linalg.norm(x) + 0.5 * rng.standard_normal(150)
    y[:12] += 5 * rng.standard_normal(12)

    def times(ours, lams, repeats):
        """Return our time, and that of the quicker of two ways to state the program for ECOS."""
        calls = [
            lambda: [ours() for _ in range(CALLS)],
            lambda: [plain_cvxpy(matrix, y, lam) for lam in lams],
            lambda: papers.mixed_norm_path(matrix, y, lams, solver="ecos"),
        ]
        batch, *peers = in_turns(calls, repeats)
        return batch / CALLS, min(peers)

    one = times(lambda: papers.mixed_norm(matrix, y, lam=8.0), [8.0], 20)
    path = times(lambda: papers.mixed_norm_path(matrix, y, LAMS), LAMS, 5)
    targets = Targets()
    for what, (fast, slow), least, aim in (("one solve", one, 50, 200), ("path", path, 1e3, 5e3)):
        print(f"{what}: {1e3 * fast:.3f} ms against {1e3 * slow:.1f} ms; the aim is {aim:g} times")
        targets.at_least(f"speed-up of {what}", slow / fast, least)
    targets.exit()


if __name__ == "__main__":
    main()
