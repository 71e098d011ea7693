r"""Weighted least squares with exact rows, behind one interface for dense and sparse matrices.

With :math:`C` the exact rows of :math:`H` and :math:`G = H^T W H` over the others, the matrix
that is factorised is

.. math:: \begin{pmatrix} G + C^T R C & C^T \\ C & 0 \end{pmatrix}.

The multipliers enforce the constraints, so the diagonal :math:`R` changes no answer. It has the
scale of the ordinary weights and only makes the leading block definite.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from papers.arrays import Indices, Mask, Matrix, Vector, medians
from papers.compiled import compiled
from papers.lanes import LANES
from papers.lazy import cached_property
from papers.solvers import ldl, local_covariances, products, sparse_rows, supernodes
from papers.solvers.pattern import Pattern, pattern_of

Jacobian: TypeAlias = Matrix | sparse.csr_array
# Up to so many states, a loop that skips zeros is as quick as BLAS even if it finds none.
FEW_STATES = 64
# Beyond that, it is the quicker if less than this share of the entries is not zero.
SPARSE_SHARE = 0.15
# From so many states on, the saving in arithmetic pays for more bookkeeping.
MANY_STATES = 1000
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


def is_large(H: Jacobian) -> bool:
    """Say whether ``H`` is sparse and has many states."""
    return not isinstance(H, np.ndarray) and H.shape[1] >= MANY_STATES


def squared_entries(H: Jacobian) -> Jacobian:
    """Return ``H`` with each entry squared, on the same pattern."""
    if isinstance(H, np.ndarray):
        return H * H
    return sparse.csr_array((H.data**2, H.indices, H.indptr), H.shape)


def finite_weights(H: Jacobian, weights: Matrix) -> Matrix:
    """Weigh each exact row like the ordinary rows that share its states; snapshots may be rows."""
    exact = weights == np.inf
    if is_large(H) and weights.ndim == 1:
        rows: Any = H
        diagonal = sparse_rows.gain_diagonal(
            rows.indptr, rows.indices, rows.data, weights, H.shape[1]
        )
        if diagonal.min() > 0:
            return sparse_rows.exact_weights(
                rows.indptr, rows.indices, rows.data, weights, diagonal
            )
    squares = squared_entries(H)
    diagonal = (squares.T @ np.where(exact, 0.0, weights).T).T
    if not (measured := diagonal > 0).all():
        usual = medians(diagonal, measured)[..., None]
        diagonal = np.where(measured, diagonal, np.where(usual > 0, usual, 1))
    lengths = squares @ np.ones(H.shape[1])
    return np.where(exact, (squares @ diagonal.T).T / np.where(lengths, lengths, 1) ** 2, weights)


def sound_multipliers(inverse_pivots: Matrix, weights: Matrix) -> Mask:
    """Mark the multipliers whose pivot is not tiny; times its row's weight, it is at most one."""
    return (inverse_pivots != 0) & (LEAST_EARLY_PIVOT * np.abs(inverse_pivots) < weights)


def normalized_pulls(pulls: Matrix, diagonal: Matrix, weights: Matrix) -> Matrix:
    """Divide the pulls of exact rows by their deviations, given that of the inverse's diagonal."""
    variance = -diagonal - weights
    # A row that nothing checks leaves only the rounding of that difference.
    return pulls / np.sqrt(np.where(variance > UNCHECKED_MULTIPLIER * weights, variance, np.inf))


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
        self._weights = finite_weights(H, weights) if len(self._exact) else weights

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
        weights, count = self._weights[rows], len(rows)
        unknowns, values = np.full(count + len(states), -1), np.ones(count + len(states))
        unknowns[count:] = states
        if len(self._exact):
            place = np.searchsorted(self._exact, rows)
            exact = np.flatnonzero((np.append(self._exact, -1)[place] == rows) & (weights > 0))
            unknowns[exact], values[exact] = self.n + place[exact], 1 / weights[exact]
        return self._inverse_form(rows, unknowns, values), weights

    def normalized_multipliers(self, r: Vector) -> Vector:
        """Return each exact row's multiplier over its standard deviation; 0 for the other rows.

        This is the normalized residual that the row would have as a very precise reading.
        """
        exact, scores = self._exact, np.zeros(len(r))
        diagonal = self._diagonal(self.n + np.arange(len(exact)))
        scores[exact] = normalized_pulls(
            self.solve_with_pulls(r)[1][exact], diagonal, self._weights[exact]
        )
        return scores

    def solve_normal(self, g: Matrix, r: Matrix | None = None) -> Matrix:
        """Minimise :math:`x^T G x / 2 - g^T x` with :math:`H x = r` (or 0) on the exact rows."""
        if r is not None and len(self._exact):
            pull = np.zeros_like(r)
            pull[self._exact] = (self._weights[self._exact] * r[self._exact].T).T
            g = g + self.H.T @ pull
        return self._solve(g, r)

    @abstractmethod
    def fitted_variance(self) -> Vector:
        """Return the variance of :math:`H \\hat x` in every row, those left out included."""

    def fitted_covariance(self, rows: Indices) -> Matrix:
        """Return the covariance of :math:`H \\hat x` among a few ``rows``."""
        return self.fitted_covariances(np.ascontiguousarray(rows, np.intp)[None])[0]

    @abstractmethod
    def fitted_covariances(self, groups: Indices) -> Matrix:
        """Do the same for each row of ``groups``."""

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
    def _inverse_form(self, rows: Indices, unknowns: Indices, values: Vector) -> Matrix:
        """Return :math:`B A^{-1} B^T` for the factorised A.

        B has these ``rows`` of H and then empty ones. Each gets a value at an unknown, or -1.
        """

    def _solve(self, g: Matrix, r: Matrix | None) -> Matrix:
        if g.ndim == 1 and not len(self._exact):
            return self._substitute(np.array(g, float, ndmin=2))[0]
        sides = np.zeros((g.size // self.n, self.n + len(self._exact)))
        sides[:, : self.n] = g.T
        if r is not None and len(self._exact):
            sides[:, self.n :] = r[self._exact].T
        x = self._substitute(sides)[:, : self.n]
        return x[0] if g.ndim == 1 else x.T


def _mostly_zeros(H: Matrix) -> bool:
    """Judge by some of the rows, since only the speed depends on it."""
    some = H[::7]
    return bool(np.count_nonzero(some) < SPARSE_SHARE * some.size)


class DenseFactor(Factor):
    def __init__(self, H: Matrix, weights: Vector) -> None:
        super().__init__(H, weights)
        if self.n <= FEW_STATES or _mostly_zeros(H):
            matrix = products.gain(np.ascontiguousarray(H, float), self._weights)
        else:
            matrix = (H.T * self._weights) @ H
        if len(self._exact):
            gain, matrix = matrix, np.zeros((self.n + len(self._exact),) * 2)
            matrix[: self.n, : self.n] = gain
            matrix[self.n :, : self.n] = H[self._exact]
        self._lower, self._inverse = matrix, ldl.dense_factor(matrix)
        positive = self._inverse > 0
        self.convex = self.observable = np.count_nonzero(positive) == self.n
        if len(self._exact):
            self.observable = np.count_nonzero(positive[: self.n]) == self.n

    def fitted_variance(self) -> Vector:
        return np.maximum(np.einsum("ij,ij->i", self.H @ self._covariance, self.H), 0)

    def fitted_covariances(self, groups: Indices) -> Matrix:
        chosen = self.H[groups]
        return chosen @ self._covariance @ chosen.transpose(0, 2, 1)

    def influence(self, rows: Indices) -> Matrix:
        return self._covariance @ self.H[rows].T

    def _diagonal(self, unknowns: Indices) -> Vector:
        return self._whole_inverse[unknowns, unknowns]

    def _inverse_form(self, rows: Indices, unknowns: Indices, values: Vector) -> Matrix:
        sides = np.zeros((len(unknowns), len(self._inverse) + 1))
        sides[: len(rows), : self.n], sides[np.arange(len(sides)), unknowns] = self.H[rows], values
        return sides[:, :-1] @ self._whole_inverse @ sides[:, :-1].T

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
    _supernodes: supernodes.Supernodes | None = None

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
        inverse = self._factor[3][self._pattern.position[self.n :]]
        return bool(sound_multipliers(inverse, self._weights[self._exact]).all())

    def _factorise(self, pattern: Pattern) -> None:
        H, self._pattern = self.H, pattern
        values = np.zeros(len(pattern.rows) + LANES)[:-LANES]  # Supernodes read past the end.
        sparse_rows.add_gain(H.indptr, H.data, self._weights, pattern.pairs, values)
        values[pattern.borders] = H.data[pattern.border_entries]
        inverse = np.empty(len(pattern.position))
        self._factor = pattern.starts, pattern.rows, values, inverse
        if is_large(H):
            self._supernodes = pattern.supernodes
            supernodes.factor(*self._factor, self._supernodes)
        else:
            ldl.sparse_factor(*self._factor, pattern.by_row)
        self.observable = bool(inverse[pattern.position[: self.n]].min() > 0)
        self.convex = np.count_nonzero(inverse > 0) == self.n

    def fitted_variance(self) -> Vector:
        H, forms = self.H, np.empty(self.H.shape[0])
        sparse_rows.row_forms(H.indptr, H.data, self._pattern.pairs, self._covariance, forms)
        return np.maximum(forms, 0)

    def _diagonal(self, unknowns: Indices) -> Vector:
        return self._covariance[self._pattern.starts[self._pattern.position[unknowns]]]

    def fitted_covariances(self, groups: Indices) -> Matrix:
        return local_covariances.among(self._rows, self._factor, groups)

    def influence(self, rows: Indices) -> Matrix:
        return self.solve_normal(self.H[rows].toarray().T)

    @property
    def for_kernels(self) -> tuple[local_covariances.Rows, local_covariances.Ldl, Any]:
        """What the functions of ``local_covariances`` take."""
        return self._rows, self._factor, self._pattern.by_place

    @property
    def state_places(self) -> Indices:
        """The place of each state in the order of elimination."""
        return self._pattern.position[: self.n]

    @property
    def _rows(self) -> local_covariances.Rows:
        return self.H.indptr, self._pattern.places, self.H.data

    def _inverse_form(self, rows: Indices, unknowns: Indices, values: Vector) -> Matrix:
        places = np.where(unknowns < 0, -1, self._pattern.position[unknowns])
        sides = local_covariances.extended(self._rows, rows, places, values)
        return local_covariances.among(sides, self._factor, np.arange(len(places))[None])[0]

    def _transposed_times(self, pull: Matrix) -> Matrix:
        if pull.ndim > 1:
            return self.H.T @ pull
        sums = np.zeros(self.n)
        sparse_rows.add_transposed(self.H.indptr, self.H.indices, self.H.data, pull, sums)
        return sums

    def solve_with_pulls(self, r: Matrix) -> tuple[Matrix, Matrix]:
        if r.ndim == 1:
            return super().solve_with_pulls(r)
        position = self._pattern.position
        rows = *self._rows, self._weights, np.ascontiguousarray(r)
        ordered = sparse_rows.weighted_sums(*rows, len(position))
        ordered[position[self.n :]] = r[self._exact]
        ldl.solve_many(*self._factor, ordered)
        pull = sparse_rows.weighted_residuals(*rows, ordered)
        pull[self._exact] = -ordered[position[self.n :]]
        return ordered[position[: self.n]], pull

    @cached_property
    def _covariance(self) -> Vector:
        covariance = np.empty(len(self._pattern.rows))
        ldl.sparse_inverse(*self._factor, covariance)
        return covariance

    def _substitute(self, sides: Matrix) -> Matrix:
        ordered = np.empty_like(sides)
        for side, given in zip(ordered, sides, strict=True):
            side[self._pattern.position] = given
            if self._supernodes:
                supernodes.solve(*self._factor, self._supernodes, side)
            else:
                ldl.sparse_solve(*self._factor, side)
        return ordered.take(self._pattern.position, axis=1)
