r"""Weighted least squares with exact rows, behind one interface for dense and sparse matrices.

With :math:`C` the exact rows of :math:`H` and :math:`G = H^T W H` over the others, the matrix
that is factorised is

.. math:: \begin{pmatrix} G + C^T R C & C^T \\ C & 0 \end{pmatrix}.

The multipliers enforce the constraints, so the diagonal :math:`R` changes no answer. It has the
scale of the ordinary weights and only makes the leading block definite.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled
from papers.solvers import ldl, products
from papers.solvers.pattern import Pattern, pattern_of

Jacobian: TypeAlias = Matrix | sparse.csr_array
# Covariances are worked out for this many rows at a time, each with this many rows around it.
CHUNK, NEARBY = 32, 400
# Up to so many states, a loop that skips zeros is as quick as BLAS even if it finds none.
FEW_STATES = 64
UNCHECKED_MULTIPLIER = LEAST_EARLY_PIVOT = 1e-8


@compiled
def weights_of(sigma: Vector) -> Vector:
    """Return :math:`1/\\sigma^2`: infinite for an exact reading, zero for one left out."""
    return 1 / sigma**2


def has_noise(sigma: Vector) -> Mask:
    """Mark the readings that are neither exact nor left out."""
    return (sigma > 0) & (sigma < np.inf)


def factorize(H: Jacobian, weights: Vector) -> "Factor":
    """Factorise for ``H`` (m, n) and ``weights`` (m,); ``inf`` makes a row exact, 0 omits it."""
    return DenseFactor(H, weights) if isinstance(H, np.ndarray) else SparseFactor(H, weights)


def squared_entries(H: Jacobian) -> Jacobian:
    """Return ``H`` with each entry squared, on the same pattern."""
    if isinstance(H, np.ndarray):
        return H * H
    return sparse.csr_array((H.data**2, H.indices, H.indptr), H.shape)


class Factor(ABC):
    """A factorised weighted least-squares problem.

    ``observable`` is false if the rows in use do not determine every state. The solutions then
    hold the dependent states at zero. ``convex`` says whether the problem has one minimum on its
    constraints, which negative weights may spoil.
    """

    observable: bool
    convex: bool

    def __init__(self, H: Jacobian, weights: Vector) -> None:
        self.H: Any = H
        self.n = H.shape[1]
        self._exact = (weights == np.inf).nonzero()[0]
        self._weights = self._with_finite_exact_rows(weights) if len(self._exact) else weights

    def solve(self, r: Matrix) -> Matrix:
        r"""Minimise :math:`\sum_i w_i (r - H x)_i^2` for ``r`` of shape (m,) or (m, L)."""
        return self._solve(self._transposed_times((self._weights * r.T).T), r)

    def solve_with_pulls(self, r: Matrix) -> tuple[Matrix, Matrix]:
        """Return the same x, and each row's pull: its weighted residual, or its multiplier."""
        weights = self._weights if r.ndim == 1 else self._weights[:, None]
        sides = np.concatenate([self._transposed_times(weights * r), r[self._exact]])
        unknowns = self._substitute(np.ascontiguousarray(np.atleast_2d(sides.T)))
        unknowns = unknowns.T.reshape(sides.shape)
        x = unknowns[: self.n]
        pull = weights * (r - self.H @ x)
        pull[self._exact] = -unknowns[self.n :]
        return x, pull

    def local_hat(self, rows: Indices, states: Indices) -> tuple[Matrix, Vector]:
        """Return C among ``rows`` and then ``states``, and the rows' weights w, all finite.

        For ordinary rows and for states C is the covariance of the fitted values. It is extended
        to exact rows so that the pulls of all rows in use have the covariance w - w C w.
        """
        place = np.searchsorted(self._exact, rows)
        exact = np.flatnonzero(
            (np.append(self._exact, -1)[place] == rows) & (self._weights[rows] > 0)
        )
        sides, unknowns, values = self._entries(rows)
        sides = np.concatenate([sides, exact, len(rows) + np.arange(len(states))])
        unknowns = np.concatenate([unknowns, self.n + place[exact], states])
        values = np.concatenate([values, 1 / self._weights[rows[exact]], np.ones(len(states))])
        count = len(rows) + len(states)
        return self._inverse_form(sides, unknowns, values, count), self._weights[rows]

    def normalized_multipliers(self, r: Vector) -> Vector:
        """Return each exact row's multiplier over its standard deviation; 0 for the other rows.

        This is the normalized residual that the row would have as a very precise reading.
        """
        augmented = self._weights[self._exact]
        variance = -self._diagonal(self.n + np.arange(len(self._exact))) - augmented
        # A row that nothing checks leaves only the rounding of that difference.
        variance[variance < UNCHECKED_MULTIPLIER * augmented] = np.inf
        scores = np.zeros(len(r))
        scores[self._exact] = self.solve_with_pulls(r)[1][self._exact] / np.sqrt(variance)
        return scores

    def solve_normal(self, g: Matrix, r: Matrix | None = None) -> Matrix:
        """Minimise :math:`x^T G x / 2 - g^T x` with :math:`H x = r` (or 0) on the exact rows."""
        if r is not None and len(self._exact):
            pull = np.zeros_like(r)
            pull[self._exact] = (self._weights[self._exact] * r[self._exact].T).T
            g = g + self.H.T @ pull
        return self._solve(g, r)

    def nearby_covariances(self, rows: Indices) -> Iterator[tuple[Indices, Indices, Matrix]]:
        """Yield some of ``rows``, the rows around them, and the covariance of those with these.

        In a small problem every row is near. In a large one the cost grows with ``rows`` alone.
        """
        for first in range(0, len(rows), CHUNK):
            chunk = rows[first : first + CHUNK]
            yield chunk, np.arange(self.H.shape[0]), self.H @ self.influence(chunk)

    @abstractmethod
    def fitted_variance(self) -> Vector:
        """Return the variance of :math:`H \\hat x` in every row, those left out included."""

    @abstractmethod
    def fitted_covariance(self, rows: Indices) -> Matrix:
        """Return the covariance of :math:`H \\hat x` among a few ``rows``."""

    @abstractmethod
    def influence(self, rows: Indices) -> Matrix:
        """Return the covariance of the states with those rows of :math:`H \\hat x`, (n, rows)."""

    def state_variance(self) -> Vector:
        """Return the variance of each estimated state."""
        return np.maximum(self._diagonal(np.arange(self.n)), 0)

    @abstractmethod
    def _diagonal(self, unknowns: Indices) -> Vector:
        """Return these diagonal entries of the factorised matrix's inverse."""

    @abstractmethod
    def _substitute(self, sides: Matrix) -> Matrix:
        """Solve for each row of ``sides``, which may be overwritten."""

    def _transposed_times(self, pull: Matrix) -> Matrix:
        return self.H.T @ pull

    @abstractmethod
    def _entries(self, rows: Indices) -> tuple[Indices, Indices, Vector]:
        """Return the entries of these rows of H: their place in ``rows``, column and value."""

    @abstractmethod
    def _inverse_form(
        self, sides: Indices, unknowns: Indices, values: Vector, count: int
    ) -> Matrix:
        """Return :math:`B A^{-1} B^T` for the factorised A, and B of these entries."""

    def _solve(self, g: Matrix, r: Matrix | None) -> Matrix:
        sides = np.zeros((g.size // self.n, self.n + len(self._exact)))
        sides[:, : self.n] = g.T
        if r is not None and len(self._exact):
            sides[:, self.n :] = r[self._exact].T
        x = self._substitute(sides)[:, : self.n]
        return x[0] if g.ndim == 1 else x.T

    def _with_finite_exact_rows(self, weights: Vector) -> Vector:
        """Weigh each exact row like the ordinary rows that share its states."""
        finite = np.where(weights == np.inf, 0.0, weights)
        squares = squared_entries(self.H)
        diagonal = squares.T @ finite
        measured = diagonal > 0
        diagonal[~measured] = np.median(diagonal[measured]) if measured.any() else 1.0
        lengths = (squares @ np.ones(self.n))[self._exact]
        finite[self._exact] = (squares @ diagonal)[self._exact] / np.where(lengths, lengths, 1) ** 2
        return finite


class DenseFactor(Factor):
    def __init__(self, H: Matrix, weights: Vector) -> None:
        super().__init__(H, weights)
        if self.n <= FEW_STATES:
            matrix = products.gain(np.ascontiguousarray(H, float), self._weights)
        else:
            matrix = (H.T * self._weights) @ H
        if len(self._exact):
            gain, matrix = matrix, np.zeros((self.n + len(self._exact),) * 2)
            matrix[: self.n, : self.n] = gain
            matrix[self.n :, : self.n] = H[self._exact]
        self._lower, self._inverse = matrix, ldl.dense_factor(matrix)
        self.observable = np.count_nonzero(self._inverse[: self.n] > 0) == self.n
        self.convex = np.count_nonzero(self._inverse > 0) == self.n

    def fitted_variance(self) -> Vector:
        return np.maximum(np.einsum("ij,ij->i", self.H @ self._covariance, self.H), 0)

    def fitted_covariance(self, rows: Indices) -> Matrix:
        chosen = self.H[rows]
        return chosen @ self._covariance @ chosen.T

    def influence(self, rows: Indices) -> Matrix:
        return self._covariance @ self.H[rows].T

    def _diagonal(self, unknowns: Indices) -> Vector:
        return self._whole_inverse[unknowns, unknowns]

    def _entries(self, rows: Indices) -> tuple[Indices, Indices, Vector]:
        sides, unknowns = self.H[rows].nonzero()
        return sides, unknowns, self.H[rows[sides], unknowns]

    def _inverse_form(
        self, sides: Indices, unknowns: Indices, values: Vector, count: int
    ) -> Matrix:
        rows = np.zeros((count, len(self._inverse)))
        rows[sides, unknowns] = values
        return rows @ self._whole_inverse @ rows.T

    @property
    def _covariance(self) -> Matrix:
        return self._whole_inverse[: self.n, : self.n]

    @cached_property
    def _whole_inverse(self) -> Matrix:
        return self._substitute(np.eye(len(self._inverse)))

    def _substitute(self, sides: Matrix) -> Matrix:
        ldl.dense_solve(self._lower, self._inverse, sides)
        return sides


class SparseFactor(Factor):
    def __init__(self, H: sparse.csr_array, weights: Vector) -> None:
        H = H.tocsr()
        if not H.has_canonical_format:
            H = H.copy()
            H.sum_duplicates()
        super().__init__(H, weights)
        self._factorise(pattern_of(H, weights == np.inf))
        if self._pattern.early and not self._multipliers_are_sound():
            self._factorise(pattern_of(H, weights == np.inf, safe=True))

    def _multipliers_are_sound(self) -> bool:
        """Say whether no multiplier's pivot is tiny; times its row's weight, it is at most one."""
        inverse = np.abs(self._factor[3][self._pattern.position[self.n :]])
        return bool(
            (inverse > 0).all() and (LEAST_EARLY_PIVOT * inverse < self._weights[self._exact]).all()
        )

    def _factorise(self, pattern: Pattern) -> None:
        H, self._pattern = self.H, pattern
        values = np.zeros(len(pattern.rows))
        _add_gain(H.indptr, H.data, self._weights, pattern.pairs, values)
        values[pattern.borders] = H.data[pattern.border_entries]
        inverse = ldl.sparse_factor(pattern.starts, pattern.rows, values, pattern.by_row)
        self._factor = pattern.starts, pattern.rows, values, inverse
        self.observable = bool(inverse[pattern.position[: self.n]].min() > 0)
        self.convex = np.count_nonzero(inverse > 0) == self.n

    def fitted_variance(self) -> Vector:
        forms = _row_forms(self.H.indptr, self.H.data, self._pattern.pairs, self._covariance)
        return np.maximum(forms, 0)

    def _diagonal(self, unknowns: Indices) -> Vector:
        return self._covariance[self._pattern.starts[self._pattern.position[unknowns]]]

    def fitted_covariance(self, rows: Indices) -> Matrix:
        return self._inverse_form(*self._entries(rows), len(rows))

    def influence(self, rows: Indices) -> Matrix:
        slot, columns = self._columns(rows, np.arange(self.n))
        return columns[slot[self._pattern.position[: self.n]]]

    def nearby_covariances(self, rows: Indices) -> Iterator[tuple[Indices, Indices, Matrix]]:
        H, position = self.H, self._pattern.position
        if H.shape[0] <= CHUNK * NEARBY // 4:
            yield from super().nearby_covariances(rows)
            return
        # Rows that are eliminated one after the other lie close together.
        rows = rows[np.argsort(position[H.indices[np.minimum(H.indptr[rows], H.nnz - 1)]])]
        for first in range(0, len(rows), CHUNK):
            chunk = rows[first : first + CHUNK]
            region = self._pattern.around(chunk, NEARBY)
            part = H[region]
            slot, columns = self._columns(chunk, part.indices)
            packed = part.data, slot[position[part.indices]].astype(part.indptr.dtype), part.indptr
            yield chunk, region, sparse.csr_array(packed, (len(region), len(columns))) @ columns

    def _columns(self, rows: Indices, states: Indices) -> tuple[Indices, Matrix]:
        """Return the influence of ``rows`` on at least these states, and each unknown's slot."""
        near, half = self._forward(*self._entries(rows), len(rows))
        path, slot = self._reach(np.append(self._pattern.position[states], near))
        columns = np.zeros((len(path), len(rows)))
        columns[slot[near]] = half
        ldl.backward_many(*self._factor, path, slot, columns)
        return slot, columns

    def _entries(self, rows: Indices) -> tuple[Indices, Indices, Vector]:
        H = self.H
        lengths = H.indptr[rows + 1] - H.indptr[rows]
        sides = np.repeat(np.arange(len(rows)), lengths)
        entries = np.arange(len(sides)) + (H.indptr[rows + 1] - np.cumsum(lengths))[sides]
        return sides, H.indices[entries], H.data[entries]

    def _inverse_form(
        self, sides: Indices, unknowns: Indices, values: Vector, count: int
    ) -> Matrix:
        path, half = self._forward(sides, unknowns, values, count)
        return half.T @ (half * self._factor[3][path, None])

    def _forward(
        self, sides: Indices, unknowns: Indices, values: Vector, count: int
    ) -> tuple[Indices, Matrix]:
        """Return the few unknowns where :math:`L^{-1} B^T` is not zero, and its values there."""
        places = self._pattern.position[unknowns]
        path, slot = self._reach(places)
        half = np.zeros((len(path), count))
        half[slot[places], sides] = values
        ldl.forward_many(*self._factor[:3], path, slot, half)
        return path, half

    def _reach(self, unknowns: Indices) -> tuple[Indices, Any]:
        reached = np.zeros(len(self._pattern.position), bool)
        ldl.reach(self._pattern.starts, self._pattern.rows, unknowns, reached)
        path, slot = reached.nonzero()[0], np.empty(len(reached), np.uint32)
        slot[path] = np.arange(len(path))
        return path, slot

    def _transposed_times(self, pull: Matrix) -> Matrix:
        if pull.ndim > 1:
            return self.H.T @ pull
        return _column_sums(self.H.indptr, self.H.indices, self.H.data, pull, self.n)

    def solve_with_pulls(self, r: Matrix) -> tuple[Matrix, Matrix]:
        if r.ndim == 1:
            return super().solve_with_pulls(r)
        H, position = self.H, self._pattern.position
        rows = H.indptr, position[H.indices], H.data, self._weights, np.ascontiguousarray(r)
        ordered = _weighted_sums(*rows, len(position))
        ordered[position[self.n :]] = r[self._exact]
        every = np.arange(len(position))
        starts, indices, lower = self._factor[:3]
        ldl.forward_many(starts, indices, lower, every, every.astype(np.uint32), ordered)
        ldl.backward_many(*self._factor, every, every.astype(np.uint32), ordered)
        pull = _weighted_residuals(*rows, ordered)
        pull[self._exact] = -ordered[position[self.n :]]
        return ordered[position[: self.n]], pull

    @cached_property
    def _covariance(self) -> Vector:
        return ldl.sparse_inverse(*self._factor)

    def _substitute(self, sides: Matrix) -> Matrix:
        ordered = np.empty_like(sides)
        ordered[:, self._pattern.position] = sides
        ldl.sparse_solve(*self._factor, ordered)
        return ordered.take(self._pattern.position, axis=1)


@compiled
def _add_gain(indptr: Indices, data: Vector, weights: Vector, pairs: Indices, gain: Vector) -> None:
    pair = np.uint64(0)
    for i in range(len(weights)):
        row = data[indptr[i] : indptr[i + 1]]
        for p in range(len(row)):
            weighted = weights[i] * row[p]
            for q in range(p + 1):
                gain[pairs[pair]] += weighted * row[q]
                pair += np.uint64(1)


@compiled
def _column_sums(indptr: Indices, indices: Indices, data: Vector, pull: Vector, n: int) -> Vector:
    """Return :math:`H^T` times ``pull``; on a small grid scipy takes longer to transpose."""
    sums = np.zeros(n)
    for i in range(len(pull)):
        for p in range(indptr[i], indptr[i + 1]):
            sums[indices[p]] += data[p] * pull[i]
    return sums


@compiled
def _weighted_sums(
    indptr: Indices, indices: Indices, data: Vector, weights: Vector, r: Matrix, n: int
) -> Matrix:
    """Return :math:`H^T W r` in one pass over the columns of ``r``."""
    sums = np.zeros((n, r.shape[1]))
    for i in range(len(r)):
        for p in range(indptr[i], indptr[i + 1]):
            target, factor = sums[indices[p]], data[p] * weights[i]
            for k in range(r.shape[1]):
                target[k] += factor * r[i, k]
    return sums


@compiled
def _weighted_residuals(
    indptr: Indices, indices: Indices, data: Vector, weights: Vector, r: Matrix, x: Matrix
) -> Matrix:
    """Return :math:`W (r - H x)`."""
    pull = r.copy()
    for i in range(len(r)):
        row = pull[i]
        for p in range(indptr[i], indptr[i + 1]):
            source, factor = x[indices[p]], data[p]
            for k in range(len(row)):
                row[k] -= factor * source[k]
        for k in range(len(row)):
            row[k] *= weights[i]
    return pull


@compiled
def _row_forms(indptr: Indices, data: Vector, pairs: Indices, covariance: Vector) -> Vector:
    forms = np.zeros(len(indptr) - 1)
    pair = 0
    for i in range(len(forms)):
        row, total = data[indptr[i] : indptr[i + 1]], 0.0
        for p in range(len(row)):
            for q in range(p + 1):
                total += (1 if p == q else 2) * row[p] * row[q] * covariance[pairs[pair]]
                pair += 1
        forms[i] = total
    return forms
