"""Weighted least squares for many snapshots on one sparse pattern, side by side in lanes.

Every array that goes in or out has one row for each snapshot.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from papers import lanes
from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled, helper
from papers.lanes import Packed, as_lanes, gather, scatter, scratch
from papers.lazy import cached_property
from papers.solvers import ldl, sparse_rows
from papers.solvers.least_squares import SparseFactor, finite_weights, sound_multipliers
from papers.solvers.pattern import Pattern

# The pattern of the Jacobian by order of elimination, that of the factor, and where the exact
# rows and their multipliers are.
Structure = tuple[Indices, Indices, Indices, Indices, Indices, Indices]


@dataclass(frozen=True, eq=False)
class StackedJacobians:
    typical: sparse.csr_array
    """A Jacobian with the pattern of all, and values of their size."""
    pattern: Pattern
    """Its exact rows are those that are so in any snapshot. In the others they are left out."""
    data: Packed


class StackedFactor:
    """What :class:`~papers.solvers.least_squares.Factor` is for one snapshot."""

    def __init__(self, jacobians: StackedJacobians, weights: Matrix) -> None:
        pattern = self._pattern = jacobians.pattern
        self._jacobians, self._count, self._n = jacobians, len(weights), pattern.shape[1]
        self._exact = pattern.exact.nonzero()[0]
        self._held = np.ascontiguousarray(weights[:, self._exact] == np.inf)
        self._weights = np.ascontiguousarray(
            finite_weights(jacobians.typical, weights) if len(self._exact) else weights
        )
        self._values = lanes.empty(self._count, len(pattern.rows))
        self._inverse = lanes.empty(self._count, len(pattern.position))
        self._structure = (
            *(pattern.indptr, pattern.places, pattern.starts, pattern.rows),
            *(self._exact, pattern.position),
        )
        _factorise(
            *self._numbers,
            self._held.astype(float),
            (pattern.pairs, pattern.borders, pattern.border_entries, pattern.border_rows),
            pattern.by_row,
        )

    def with_entries(self, data: Packed) -> "StackedFactor":
        """Keep the factors for Jacobians nearby. A solve is then a step towards least squares."""
        other = copy(self)
        other._jacobians = replace(self._jacobians, data=data)
        return other

    @cached_property
    def sound(self) -> Mask:
        """Mark the snapshots that are observable, and whose pivots can be trusted."""
        position = self._pattern.position
        sound = self._inverse[:, position[: self._n]].min(axis=1).ravel()[: self._count] > 0
        if self._pattern.early:
            each = sound_multipliers(self._pivots[:, position[self._n :]], self.exact_weights())
            sound &= (each | ~self._held).all(axis=1)
        return sound

    def solve(self, r: Matrix) -> tuple[Matrix, Matrix]:
        """Return the x of least squares, followed by the multipliers; and :math:`r - H x`."""
        unknowns, rest = np.empty((self._count, len(self._pattern.position))), np.empty(r.shape)
        _solve(*self._numbers, np.ascontiguousarray(r), unknowns, rest)
        return unknowns, rest

    def times(self, x: Matrix) -> Matrix:
        """Return :math:`H x`."""
        product = np.empty(self._weights.shape)
        pattern = self._pattern
        _times(pattern.indptr, pattern.indices, self._jacobians.data, x, product)
        return product

    def pulls(self, first: Matrix, sizes: Matrix, signs: Any) -> Matrix:
        """Return each row's pull for ``first``, and for ``sizes`` times each row of ``signs``.

        The shape is (1 + rows of signs, snapshots, readings).
        """
        pulls = np.empty((1 + len(signs), *first.shape))
        _pulls(*self._numbers, first, sizes, signs, pulls)
        return pulls

    def fitted_variance(self) -> Matrix:
        return self._variances[0]

    def diagonal(self) -> Matrix:
        """Return that of the inverse, for the states and then the multipliers."""
        return self._variances[1]

    def exact_weights(self) -> Matrix:
        return self._weights[:, self._exact]

    def __getitem__(self, snapshot: int) -> SparseFactor:
        return _Lane(self, snapshot)

    @property
    def _numbers(self) -> tuple[Any, Packed, Matrix, Packed, Packed]:
        return self._structure, self._jacobians.data, self._weights, self._values, self._inverse

    @cached_property
    def _variances(self) -> tuple[Matrix, Matrix]:
        fitted = np.empty(self._weights.shape)
        diagonal = np.empty((self._count, len(self._pattern.position)))
        _invert(*self._numbers, self._pattern.pairs, fitted, diagonal)
        return np.maximum(fitted, 0, out=fitted), diagonal

    @cached_property
    def _pivots(self) -> Matrix:
        return _unpacked(self._inverse, self._count)

    @cached_property
    def _rows(self) -> tuple[Matrix, Matrix]:
        return _unpacked(self._jacobians.data, self._count), _unpacked(self._values, self._count)


class _Lane(SparseFactor):
    """One snapshot of a stack. Most are never looked at, so it is unpacked on demand."""

    observable = convex = True

    def __init__(self, stack: StackedFactor, snapshot: int) -> None:
        self._stack, self._snapshot, self._pattern = stack, snapshot, stack._pattern
        self.n, self._exact, self._weights = stack._n, stack._exact, stack._weights[snapshot]

    def __getattr__(self, name: str) -> Any:
        if name not in ("H", "_factor"):
            raise AttributeError(name)
        stack, k, pattern = self._stack, self._snapshot, self._pattern
        self.H = copy(stack._jacobians.typical)
        self.H.data = stack._rows[0][k, : len(pattern.indices)]
        self._factor = pattern.starts, pattern.rows, stack._rows[1][k], stack._pivots[k]
        return vars(self)[name]

    def fitted_variance(self) -> Vector:
        return self._stack.fitted_variance()[self._snapshot]

    def _diagonal(self, unknowns: Indices) -> Vector:
        return self._stack.diagonal()[self._snapshot, unknowns]


@compiled(nogil=True)
def _unpacked(packed: Packed, count: int) -> Matrix:
    rows = np.empty((count, packed.shape[1]))
    for pack in range(len(packed)):
        scatter(packed[pack], pack, rows)
    return rows


@compiled(nogil=True)
def _factorise(
    structure: Structure,
    data: Packed,
    weights: Matrix,
    values: Packed,
    inverse: Packed,
    held: Matrix,
    assembly: tuple[Indices, Indices, Indices, Indices],
    by_row: tuple[Indices, Indices, Indices],
) -> None:
    indptr, _, starts, rows, exact, _ = structure
    pairs, borders, border_entries, border_rows = assembly
    weight, on = scratch(weights.shape[1]), scratch(len(exact))
    for pack in range(len(values)):
        gather(weights, pack, weight)
        gather(held, pack, on)
        values[pack].fill(0.0)
        entries, gain, switch = as_lanes(data[pack]), as_lanes(values[pack]), as_lanes(on)
        sparse_rows.add_gain(indptr, entries, as_lanes(weight), pairs, gain)
        for k in range(len(borders)):
            gain[borders[k]] = entries[border_entries[k]] * switch[border_rows[k]]
        ldl.sparse_factor(starts, rows, gain, as_lanes(inverse[pack]), by_row)


@helper()
def _solve_pack(
    structure: Structure,
    data: Vector,
    weights: Vector,
    values: Vector,
    inverse: Vector,
    r: Vector,
    pull: Vector,
    ordered: Vector,
) -> None:
    """Set ``ordered`` to the unknowns in order of elimination, and subtract H x from ``r``."""
    indptr, places, starts, rows, exact, position = structure
    for i in range(len(r)):
        pull[i] = weights[i] * r[i]
    for j in range(len(ordered)):
        ordered[j] = 0.0
    sparse_rows.add_transposed(indptr, places, data, pull, ordered)
    for k in range(len(exact)):
        ordered[position[len(position) - len(exact) + k]] = r[exact[k]]
    ldl.sparse_solve(starts, rows, values, inverse, ordered)
    sparse_rows.subtract_product(indptr, places, data, ordered, r)


@compiled(nogil=True)
def _solve(
    structure: Structure,
    data: Packed,
    weights: Matrix,
    values: Packed,
    inverse: Packed,
    r: Matrix,
    unknowns: Matrix,
    rest: Matrix,
) -> None:
    position, m = structure[5], r.shape[1]
    weight, side, pull = scratch(m), scratch(m), as_lanes(scratch(m))
    ordered, found = as_lanes(scratch(len(position))), scratch(len(position))
    for pack in range(len(values)):
        gather(weights, pack, weight)
        gather(r, pack, side)
        entries, lower, x = as_lanes(data[pack]), as_lanes(values[pack]), as_lanes(found)
        pivots = as_lanes(inverse[pack])
        _solve_pack(
            structure, entries, as_lanes(weight), lower, pivots, as_lanes(side), pull, ordered
        )
        for j in range(len(position)):
            x[j] = ordered[position[j]]
        scatter(found, pack, unknowns)
        scatter(side, pack, rest)


@compiled(nogil=True)
def _pulls(
    structure: Structure,
    data: Packed,
    weights: Matrix,
    values: Packed,
    inverse: Packed,
    first: Matrix,
    sizes: Matrix,
    signs: Any,
    pulls: Matrix,
) -> None:
    exact, position, m = structure[4], structure[5], first.shape[1]
    weight, size, side, found = scratch(m), scratch(m), scratch(m), scratch(m)
    w, scale, r, pull = as_lanes(weight), as_lanes(size), as_lanes(side), as_lanes(found)
    ordered = as_lanes(scratch(len(position)))
    for pack in range(len(values)):
        gather(weights, pack, weight)
        gather(sizes, pack, size)
        gather(first, pack, side)
        entries, lower = as_lanes(data[pack]), as_lanes(values[pack])
        for column in range(len(pulls)):
            for i in range(m if column else 0):
                r[i] = signs[column - 1, i] * scale[i]
            _solve_pack(structure, entries, w, lower, as_lanes(inverse[pack]), r, pull, ordered)
            for i in range(m):
                pull[i] = w[i] * r[i]
            for k in range(len(exact)):
                pull[exact[k]] = -ordered[position[len(position) - len(exact) + k]]
            scatter(found, pack, pulls[column])


@compiled(nogil=True)
def _times(indptr: Indices, indices: Indices, data: Packed, x: Matrix, product: Matrix) -> None:
    state, negative = scratch(x.shape[1]), -x
    for pack in range(len(data)):
        gather(negative, pack, state)
        total = scratch(product.shape[1])
        entries = as_lanes(data[pack])
        sparse_rows.subtract_product(indptr, indices, entries, as_lanes(state), as_lanes(total))
        scatter(total, pack, product)


@compiled(nogil=True)
def _invert(
    structure: Structure,
    data: Packed,
    weights: Matrix,
    values: Packed,
    inverse: Packed,
    pairs: Indices,
    fitted: Matrix,
    diagonal: Matrix,
) -> None:
    indptr, _, starts, rows, _, position = structure
    z, forms, own = as_lanes(scratch(len(rows))), scratch(weights.shape[1]), scratch(len(position))
    for pack in range(len(values)):
        ldl.sparse_inverse(starts, rows, as_lanes(values[pack]), as_lanes(inverse[pack]), z)
        sparse_rows.row_forms(indptr, as_lanes(data[pack]), pairs, z, as_lanes(forms))
        entries = as_lanes(own)
        for j in range(len(position)):
            entries[j] = z[starts[position[j]]]
        scatter(forms, pack, fitted)
        scatter(own, pack, diagonal)
