"""Damped Gauss-Newton sweeps for nonlinear sensors, at one centre or by gossip."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np
import qdldl
from scipy import sparse

from papers.arrays import Complex, Matrix, Vector
from papers.clocks.descent import Descent, Monitor, Stopping, offset_move
from papers.clocks.gossip import Gossip, apply_mixing
from papers.clocks.responses import as_complex, stacked
from papers.clocks.sampling import frequencies, without_edges
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import energy, inner
from papers.errors import InputError

# Full Gauss-Newton steps can run away. The run then ends at the iterate before, not converged.
DIVERGED_GROWTH = 1e8
DAMPING_SHARE = 0.05
# A centre's step is sparse above so many states, if at most this share of the slopes is not zero.
DENSE_STATES, SPARSE_SHARE = 80, 0.05
SINGULAR = "an instant's Gauss-Newton matrix is singular; raise damping"


class Misfit:
    r"""The objective (36), kept in the time domain, where one instant is cheap to change.

    By Parseval it is :math:`K \sum_p \|w \circ (\zeta_p - S_p(b_p)\,h_p(x))\|^2`, where
    :math:`S_p` delays a signal of period AK and keeps every :math:`A_p`-th instant. The window w
    cannot pass through a nonlinear h, so it weighs the residual. Arrays are (readings, T), with
    zero weight at the instants that a sensor skips.
    """

    def __init__(self, fleet: Fleet, window: Vector, bins: int) -> None:
        self.fleet, self.periods = fleet, len(window)
        self._omega = frequencies(fleet.cycle * bins)
        self.data = np.zeros((len(fleet.owner), self.periods), dtype=complex)
        self.taken = np.zeros((fleet.size, self.periods))
        for p, block in enumerate(fleet.samples()):
            self.data[fleet.owner == p, :: fleet.factors[p]] = block.T
            self.taken[p, :: fleet.factors[p]] = bins * window[:: fleet.factors[p]] ** 2
        self.weight = self.taken[fleet.owner] * fleet.weights[:, None] ** 2

    def responses(self, offsets: Vector) -> Complex:
        """Return each sensor's frequency response, (P, AK)."""
        return np.exp(-1j * offsets[:, None] * (self._omega + self.fleet.carriers[:, None]))

    def kernels(self, offsets: Vector) -> Complex:
        """Return each sensor's impulse response at the lags 1 - T to T - 1."""
        lags = np.arange(1 - self.periods, self.periods) % len(self._omega)
        return np.fft.ifft(self.responses(offsets))[:, lags]

    def predicted(self, readings: Complex, offsets: Vector, derivative: int = 0) -> Complex:
        """Return the samples that these Nyquist readings imply, or their slope by the offset."""
        rate = -1j * (self._omega + self.fleet.carriers[:, None])
        spectrum = np.fft.fft(readings, len(self._omega))
        spectrum *= (rate**derivative * self.responses(offsets))[self.fleet.owner]
        return np.fft.ifft(spectrum, out=spectrum)[:, : self.periods]


class Sweeper:
    """Lines 3 to 9 of Algorithm 2. Each copy of the state is read by its own sensors only."""

    def __init__(self, misfit: Misfit, groups: Sequence[Sequence[int]], damping: float) -> None:
        self.misfit, self.damping, fleet = misfit, damping, misfit.fleet
        self._models = [stacked([fleet.responses[p] for p in group]) for group in groups]
        ends = np.cumsum([fleet.readings[list(group)].sum() for group in groups]).tolist()
        self._rows = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def readings(self, copies: Complex) -> Complex:
        parts = zip(self._models, copies, strict=True)
        return np.concatenate([model.values(states) for model, states in parts], axis=1).T

    def sweep(self, copies: Complex, offsets: Vector, mixings: Sequence[np.ndarray]) -> Complex:
        """Update each instant of ``copies`` in turn, in place, and return the new readings."""
        misfit, owner, periods = self.misfit, self.misfit.fleet.owner, self.misfit.periods
        readings, kernels = self.readings(copies), misfit.kernels(offsets)
        residual = misfit.data - misfit.predicted(readings, offsets)
        # Instant t reaches the samples through this view: (P, t, sample).
        reach = np.lib.stride_tricks.sliding_window_view(np.abs(kernels) ** 2, periods, 1)[:, ::-1]
        roots = np.einsum("pts,ps->tp", reach, misfit.taken)[:, owner] ** 0.5 * misfit.fleet.weights
        kernels, step = kernels[owner], self._sparse_step if self._is_sparse(copies) else self._step
        for t, mixing in enumerate(mixings):
            kernel = kernels[:, periods - 1 - t : 2 * periods - 1 - t]
            pull = np.vecdot(kernel, misfit.weight * residual)
            copies[:, t] += as_complex(step(copies[:, t], roots[t], pull, mixing))
            fresh = self.readings(copies[:, t : t + 1])[:, 0]
            residual -= kernel * (fresh - readings[:, t])[:, None]
            readings[:, t] = fresh
        return readings

    def _step(self, states: Complex, roots: Vector, pull: Complex, mixing: Matrix) -> Matrix:
        """Return eq. (39) for each copy of one instant's state."""
        normal, right = [], []
        for model, state, rows in zip(self._models, states, self._rows, strict=True):
            slope = model.slopes(state[None])[0]
            scaled = slope * roots[rows, None]
            jacobian = np.concatenate([scaled.real, scaled.imag])
            normal.append(jacobian.T @ jacobian)
            right.append((pull[rows].conj() @ slope).real)
        damped = apply_mixing(mixing, np.array(normal))
        np.einsum("...ii->...i", damped)[...] += self.damping
        try:
            return np.linalg.solve(damped, apply_mixing(mixing, np.array(right))[..., None])[..., 0]
        except np.linalg.LinAlgError:
            raise InputError(SINGULAR) from None

    def _is_sparse(self, copies: Complex) -> bool:
        if len(copies) > 1 or copies.shape[2] <= DENSE_STATES:
            return False
        slope = self._models[0].sparse_slopes(copies[0, 0])
        return bool(slope.nnz <= SPARSE_SHARE * np.prod(slope.shape))

    def _sparse_step(self, states: Complex, roots: Vector, pull: Complex, mixing: Matrix) -> Matrix:
        """Do :meth:`_step` at a centre, in a time that grows with the branches of a grid."""
        slope, share = self._models[0].sparse_slopes(states[0]), mixing[0, 0]
        weighted = slope.conj()
        weighted.data *= np.repeat(share * roots**2, np.diff(slope.indptr))
        damped = (weighted.T @ slope).real + self.damping * sparse.eye_array(slope.shape[1])
        if not np.isfinite(damped.data).all():  # The sweep has run away, as its caller will see.
            return np.full((1, slope.shape[1]), np.nan)
        try:
            factor = qdldl.Solver(sparse.triu(damped, format="csc"), upper=True)
        except (RuntimeError, ValueError):
            raise InputError(SINGULAR) from None
        return factor.solve(share * (pull.conj() @ slope).real)[None]


def descend(
    fleet: Fleet,
    states: Complex,
    offsets: Vector,
    stopping: Stopping,
    *,
    window: Vector,
    bins: int,
    damping: float,
    gossip: Gossip | None = None,
    step: Vector | None = None,
    monitor: Monitor | None = None,
) -> Descent:
    """Run Algorithm 2 from ``states``, (T, n), with one copy for each node under ``gossip``."""
    misfit, sensors = Misfit(fleet, window, bins), list(range(fleet.size))
    groups = [sensors] if gossip is None else [[p] for p in sensors]
    exchanges = gossip.exchanges() if gossip else repeat(np.array([[1 / fleet.size]]))
    sweeper, copies = Sweeper(misfit, groups, damping), np.array([states] * len(groups))
    root = np.sqrt(misfit.weight)
    total, iteration = energy(root * misfit.data), 0
    previous = first = energy(
        root * (misfit.data - misfit.predicted(sweeper.readings(copies), offsets))
    )
    while True:
        iteration += 1
        before = copies.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            readings = sweeper.sweep(copies, offsets, [next(exchanges) for _ in window])
            residual = root * (misfit.data - misfit.predicted(readings, offsets))
            objective = energy(residual)
        if diverged := not objective <= DIVERGED_GROWTH * max(total, first):
            copies, objective = before, previous
        else:
            drift = root * misfit.predicted(readings, offsets, derivative=1)
            pull, stiffness = (
                np.bincount(fleet.owner, inner(drift, v)).astype(float) for v in (residual, drift)
            )
            offsets = fleet.projected(offsets + offset_move(pull, stiffness, step))
        if monitor:
            monitor(without_edges(copies, window), offsets)
        converged = iteration > 1 and not diverged and stopping.met(previous, objective, total)
        if converged or diverged or iteration == stopping.max_iterations:
            messages = iteration * len(window) * gossip.messages if gossip else 0
            ended, whole = without_edges(copies, window), copies.mean(axis=0)
            return Descent(ended, offsets, objective, iteration, converged, messages, whole)
        previous = objective


def default_damping(fleet: Fleet, level: Complex, bins: int) -> float:
    """Return a small share of the Gauss-Newton matrix's mean diagonal at the state ``level``."""
    slopes = stacked(fleet.responses).slopes(level[None])[0]
    rows = np.mean(np.abs(slopes) ** 2, axis=1) * fleet.weights**2 / fleet.factors[fleet.owner]
    return DAMPING_SHARE * bins * float(rows.sum()) / fleet.size
