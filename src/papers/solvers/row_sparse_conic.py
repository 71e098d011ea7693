"""The row-sparse program as the paper states it, for cvxpy and ECOS: the tests' oracle."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from papers.arrays import Mask, Matrix


def conic_row_sparse(
    jacobians: Matrix, readings: Matrix, eps: float, exact: Mask | None = None
) -> tuple[Matrix, Any]:
    r"""Minimise :math:`\sum_i \|E_i\|_2` subject to :math:`\|Y - H X - E\|_F \le \epsilon`.

    ``jacobians`` is L x m x n and ``readings`` L x m, both whitened; the meters in ``exact`` have
    neither noise nor error. Returns the L x m errors and the solved cvxpy problem.
    Kibria, Kim and Raich, eq. (8).
    """
    count, m = readings.shape
    # Columns of unit length spare ECOS a loss of accuracy; the errors do not depend on them.
    blocks = [sparse.csr_array(h / np.linalg.norm(h, axis=0)) for h in jacobians]
    stacked = sparse.block_diag(blocks, format="csr")
    states, errors = cp.Variable(stacked.shape[1]), cp.Variable((count, m))
    noise = readings - cp.reshape(stacked @ states, (count, m), order="C") - errors
    constraints = [cp.norm(noise, "fro") <= eps]
    if exact is not None:
        constraints += [noise[:, exact] == 0, errors[:, exact] == 0]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.norm(errors, 2, axis=0))), constraints)
    problem.solve(solver=cp.ECOS)
    return errors.value, problem
