"""One run's snapshots, and what a method makes of them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from papers.arrays import Mask, Matrix, Vector
from papers.errors import UnobservableError
from papers.estimators.result import Fit
from papers.estimators.wls import refit
from papers.studies.multiple_snapshots.system import System

T = TypeVar("T")


@dataclass(frozen=True)
class Estimate:
    """States (n x L), the readings ``removed`` (m x L), and ``notes`` on how it went."""

    x: Matrix
    removed: Mask
    failed: bool
    notes: Mapping[str, Any] = field(default_factory=dict)


Method = Callable[["Draw"], Estimate | Fit]


@dataclass(frozen=True, eq=False)
class Draw:
    """States (n x L), and their readings (m x L) before and after the gross errors.

    ``draw[a:b]`` holds some of the snapshots, and shares the fits that are known already.
    """

    grid: System
    kind: str
    sigma: float
    states: Matrix
    honest: Matrix
    y: Matrix
    bad: Mask
    first: int = 0
    known: dict[Hashable, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return int(self.y.shape[1])

    def __getitem__(self, part: slice) -> "Draw":
        cut = {name: getattr(self, name)[:, part] for name in ("states", "honest", "y", "bad")}
        return replace(self, first=self.first + part.indices(len(self))[0], **cut)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = compute()
        return self.known[key]

    @cached_property
    def flat(self) -> Matrix:
        return np.tile(self.grid.model.flat_start()[:, None], len(self))

    @cached_property
    def outvoted(self) -> bool:
        return bool(self.grid.outvoted(self.bad[:, 0]))

    @cached_property
    def _truth(self) -> Matrix:
        return self.grid.canonical(self.states)

    def error(self, estimate: Matrix) -> float:
        """Return the squared distance from the true state, on average over the snapshots."""
        return float(np.sum((self.grid.canonical(estimate) - self._truth) ** 2) / len(self))

    def estimate(self, method: Method) -> Estimate:
        """Call ``method``. A ``Fit`` that has not converged gives way to the flat start."""
        try:
            fit = method(self)
        except UnobservableError:
            return Estimate(self.flat, np.zeros_like(self.bad), True)
        if isinstance(fit, Estimate):
            return fit
        x = np.reshape(fit.x, self.flat.shape) if fit.converged else self.flat
        removed = np.broadcast_to(np.reshape(fit.bad, (len(self.y), -1)), self.y.shape)
        return Estimate(x, removed, not fit.converged)

    def oracle(self) -> Matrix:
        return self.refitted(self.bad, self.states, self.flat).x

    def refitted(self, removed: Mask, start: Matrix, fallback: Matrix) -> Estimate:
        """Fit each snapshot by least squares, without the readings ``removed``."""
        fits = [self._refit(t, removed[:, t], start[:, t]) for t in range(len(self))]
        states = [own if x is None else x for x, own in zip(fits, fallback.T, strict=True)]
        return Estimate(np.column_stack(states), removed, any(x is None for x in fits))

    def _refit(self, t: int, removed: Mask, start: Vector) -> Vector | None:
        def fitted() -> Vector | None:
            try:
                fit = refit(self.grid.model, self.y[:, t], self.sigma, start, removed, tol=1e-6)
            except UnobservableError:
                return None
            return fit.x if fit.converged else None

        return self.once(("refit", self.first + t, removed.tobytes()), fitted)

    def has_full_rank(self, removed: Mask) -> bool:
        """Say whether the other meters fix the state, at the flat start and at the true state."""
        jacobians = (self.grid.model.jacobian(x[:, 0]) for x in (self.flat, self.states))
        return self.once(
            ("rank", self.first, removed.tobytes()),
            lambda: all(_has_full_rank(H[~removed]) for H in jacobians),
        )


def _has_full_rank(H: Any) -> bool:
    """Ask a singular value decomposition, unless a far cheaper test makes its answer certain."""
    (m, n), gain = H.shape, H.T @ H
    gain = gain.toarray() if sparse.issparse(gain) else gain
    try:  # This succeeds only if no singular value is below a millionth of the largest.
        np.linalg.cholesky(gain - 1e-12 * np.trace(gain) * np.eye(n))
    except np.linalg.LinAlgError:
        return bool(m >= n and np.linalg.matrix_rank(sparse.csr_array(H).toarray()) == n)
    return True
