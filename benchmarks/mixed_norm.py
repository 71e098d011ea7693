"""The compiled path against cvxpy with ECOS, on the paper's 150 x 60 problem."""

import cvxpy as cp
import numpy as np
from timing import Targets, in_a_new_process, in_turns

import papers

LAMS = 0.05 + 0.2 * np.arange(61)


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

    targets = Targets()

    def race(what, ours, lams, rounds, target):
        """Hold our time against that of the quicker of two ways to state the program for ECOS."""
        peers = [
            lambda: [plain_cvxpy(matrix, y, lam) for lam in lams],
            lambda: papers.mixed_norm_path(matrix, y, lams, solver="ecos"),
        ]
        own, *others = in_turns([ours, *peers], rounds)
        peer = min(others, key=lambda timing: timing.median)
        print(f"{what}: {own}, against {peer}")
        targets.at_least("  speed-up", peer.median / own.median, target)

    race("one solve", lambda: papers.mixed_norm(matrix, y, lam=8.0), [8.0], 40, 100)
    race("path", lambda: papers.mixed_norm_path(matrix, y, LAMS), LAMS, 7, 3000)
    print(f"one solve: {in_a_new_process('mixed_norm', matrix, y, 8.0)}")
    targets.exit()


if __name__ == "__main__":
    main()
