"""Matrix products for compiled kernels, on the calling thread.

In a kernel, ``@`` and ``numpy.linalg`` call scipy's BLAS, whose threads are not numpy's. Each pool
spins for a while after a call, so code that alternates between the two waits milliseconds for a
core. The library therefore never calls scipy's BLAS, and kernels use these loops instead.
"""

import numpy as np

from papers.arrays import Matrix, Vector
from papers.compiled import compiled

vectorised = compiled(fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


@vectorised
def dot(left: Vector, right: Vector) -> float:
    """Return the inner product over the length of ``left``."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@vectorised
def combine(rows: Matrix, weights: Vector, count: int, out: Vector) -> None:
    """Set ``out`` to the weighted sum of the first ``count`` rows, four at a time."""
    out[:] = 0.0
    for j in range(0, count - 3, 4):
        p, q, r, s = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        wp, wq, wr, ws = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        for i in range(len(out)):
            out[i] += wp * p[i] + wq * q[i] + wr * r[i] + ws * s[i]
    for j in range(count - count % 4, count):
        p, wp = rows[j], weights[j]
        for i in range(len(out)):
            out[i] += wp * p[i]


@vectorised
def product(left: Matrix, right: Matrix) -> Matrix:
    """Return ``left @ right``. Zeros at the end of a row of ``left`` cost nothing."""
    out = np.empty((len(left), right.shape[1]))
    for i in range(len(left)):
        count = len(right)
        while count and left[i, count - 1] == 0:
            count -= 1
        combine(right, left[i], count, out[i])
    return out


@vectorised
def row_products(left: Matrix, right: Matrix, lower: bool) -> Matrix:
    """Return ``left @ right.T``; with ``lower``, only its lower triangle is sure to be filled."""
    out = np.zeros((len(left), len(right)))
    # Eight sums at once load each number for several products. An edge repeats its last row.
    for i in range(0, len(left), 2):
        i1 = min(i + 1, len(left) - 1)
        a, b = left[i], left[i1]
        for j in range(0, i1 + 1 if lower else len(right), 4):
            last = len(right) - 1
            j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
            p, q, r, s = right[j], right[j1], right[j2], right[j3]
            ap = aq = ar = as_ = bp = bq = br = bs = 0.0
            for k in range(len(a)):
                ap, aq = ap + a[k] * p[k], aq + a[k] * q[k]
                ar, as_ = ar + a[k] * r[k], as_ + a[k] * s[k]
                bp, bq = bp + b[k] * p[k], bq + b[k] * q[k]
                br, bs = br + b[k] * r[k], bs + b[k] * s[k]
            out[i, j], out[i, j1], out[i, j2], out[i, j3] = ap, aq, ar, as_
            out[i1, j], out[i1, j1], out[i1, j2], out[i1, j3] = bp, bq, br, bs
    return out
