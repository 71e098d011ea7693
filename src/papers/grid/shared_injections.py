"""Injections metered one by one at a single node: its loads and sources, or its joined buses."""

import numpy as np
from scipy.sparse import csr_array

from papers.arrays import Indices, Matrix, Vector
from papers.grid.model import GridModel


class SharedInjections:
    """A :class:`GridModel` with one more state for each share of a node's injection.

    The readings in ``own`` see shares alone; the grid model supplies all others.
    ``mixing`` (readings, shares) then adds the shares, or subtracts them from the node's total.
    """

    def __init__(self, grid: GridModel, own: Indices, mixing: csr_array) -> None:
        self.grid, self.mixing, self.curved = grid, mixing, grid.curved
        self._from_grid = np.ones(grid.m)
        self._from_grid[own] = 0

    def h(self, x: Vector) -> Vector:
        n = self.grid.n
        return self._from_grid * self.grid.h(x[:n]) + self.mixing @ x[n:]

    def jacobian(self, x: Vector) -> Matrix | csr_array:
        H, mixing = self.grid.jacobian(x[: self.grid.n]), self.mixing
        if isinstance(H, np.ndarray):
            return np.hstack([self._from_grid[:, None] * H, mixing.toarray()])
        # Joined by hand, because scipy would drop the zeros and so change the pattern.
        at = np.repeat(H.indptr[1:], np.diff(mixing.indptr))
        data = np.insert(H.data * np.repeat(self._from_grid, np.diff(H.indptr)), at, mixing.data)
        indices = np.insert(H.indices, at, mixing.indices + self.grid.n)
        indptr = H.indptr + mixing.indptr.astype(H.indptr.dtype)
        return csr_array((data, indices, indptr), (self.grid.m, len(x)))

    def curvature(self, x: Vector, pull: Vector) -> tuple[Matrix | csr_array, Vector]:
        rows, weights = self.grid.curvature(x[: self.grid.n], pull)
        if isinstance(rows, np.ndarray):
            return np.pad(rows, [(0, 0), (0, len(x) - self.grid.n)]), weights
        return csr_array((rows.data, rows.indices, rows.indptr), (len(weights), len(x))), weights
