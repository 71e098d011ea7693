"""The measurement model for many snapshots on one set of meters, side by side in lanes."""

from copy import copy
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from papers import lanes
from papers.arrays import Indices, Matrix, Vector
from papers.compiled import compiled
from papers.grid import kernels
from papers.grid.model import GridModel
from papers.grid.shared_injections import SharedInjections
from papers.lanes import Packed, as_lanes, gather, scatter, scratch


class StackedModel:
    """A sparse ``model`` of voltages and powers. Each array has one row for each snapshot."""

    def __init__(self, model: GridModel | SharedInjections) -> None:
        self._model = model
        shared = model if isinstance(model, SharedInjections) else None
        grid = self._grid = model if isinstance(model, GridModel) else model.grid
        self._mixing = shared.mixing if shared else csr_array((grid.m, 0))
        self._own = np.flatnonzero(shared._from_grid == 0) if shared else np.zeros(0, np.intp)
        # The shares' constant entries follow those of the grid in each row.
        rows = np.repeat(np.arange(grid.m), np.diff(grid._indptr))
        self._size = len(rows) + self._mixing.nnz
        moved = np.where(
            np.isin(rows, self._own), self._size, np.arange(len(rows)) + self._mixing.indptr[rows]
        )
        moved = np.append(moved, self._size).astype(np.uint32)
        self._slots = moved[grid._slots[0]], moved[grid._slots[1]]
        self._constant = np.setdiff1d(np.arange(self._size), moved, assume_unique=False)
        entries: Any = model.jacobian(np.ones(grid.n + self._mixing.shape[1])).data
        self._constants = entries[self._constant]

    def near(self, y: Vector) -> GridModel | SharedInjections:
        """Return the model of the one snapshot with these readings."""
        if isinstance(self._model, GridModel):
            return self._model.near(y)
        model = copy(self._model)
        model.grid = self._grid.near(y)
        return model

    def residuals(self, y: Matrix, x: Matrix) -> Matrix:
        """Return :math:`y - h(x)`."""
        grid, r = self._grid, np.empty(y.shape)
        _residuals(
            np.ascontiguousarray(y), np.ascontiguousarray(x), grid.n, *grid._sites, grid._rows, r
        )
        if self._mixing.nnz or len(self._own):
            r[:, self._own] = y[:, self._own]
            r -= (self._mixing @ x[:, grid.n :].T).T
        return r

    def jacobians(self, x: Matrix) -> Packed:
        """Return the entries of each Jacobian, and a spare one."""
        grid, data = self._grid, lanes.empty(len(x), self._size + 1)
        _derivatives(np.ascontiguousarray(x), grid.n, *grid._sites, grid._rows, self._slots, data)
        if len(self._constant):
            data[:, self._constant] = self._constants[:, None]
        return data


@compiled(nogil=True)
def _residuals(
    y: Matrix,
    x: Matrix,
    n: int,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    rows: kernels.Rows,
    r: Matrix,
) -> None:
    state, read, fitted = scratch(n), scratch(len(kind)), scratch(len(kind))
    centre, h = as_lanes(read), as_lanes(fitted)
    for pack in range(-(-len(x) // lanes.LANES)):
        gather(x, pack, state)
        gather(y, pack, read)
        kernels.set_powers(as_lanes(state), angle_state, kind, site, centre, rows, h)
        for i in range(len(h)):
            h[i] = centre[i] - h[i]
        scatter(fitted, pack, r)


@compiled(nogil=True)
def _derivatives(
    x: Matrix,
    n: int,
    angle_state: Indices,
    kind: Indices,
    site: Indices,
    rows: kernels.Rows,
    slots: tuple[Indices, Indices],
    data: Packed,
) -> None:
    state = scratch(n)
    for pack in range(len(data)):
        gather(x, pack, state)
        entries = as_lanes(data[pack])
        kernels.set_power_derivatives(
            as_lanes(state), angle_state, kind, site, rows, slots, entries
        )
