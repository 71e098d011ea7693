"""Whether a set of sensors can find the state and the offsets, before any fit."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Complex, Vector, finite_array
from papers.clocks.information import Precision, precision
from papers.clocks.responses import Linear, as_real, stacked
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet, Sensor, checked_state
from papers.clocks.spectra import Aliasing


@dataclass(frozen=True)
class RankCounts:
    r"""The paper's counts of equations per bin, against its :math:`An` unknowns.

    Attributes
    ----------
    unknowns : int
        The cycle A times the number of states n.
    by_rank : int
        :math:`\sum_p \min\{Q_p\,\mathrm{rank}\,H_p,\ A N_c(H_p)\}` of eqs. (17) and (19), where
        :math:`N_c` counts non-zero columns.
    by_rows : int
        The same with :math:`M_p` in place of the rank, as in (20).
    rank : int
        The true rank of (14), at offsets in no special position.

    Examples
    --------
    >>> from papers import clocks
    >>> sensors = [clocks.Sensor([[1.0]], factor=2) for _ in range(2)]
    >>> counts = clocks.rank_counts(sensors)
    >>> counts.enough_with_known_offsets, counts.meets_corollary
    (True, False)
    """

    unknowns: int
    by_rank: int
    by_rows: int
    rank: int

    @property
    def enough_with_known_offsets(self) -> bool:
        """Eq. (17), a necessary condition."""
        return self.by_rank >= self.unknowns

    @property
    def meets_corollary(self) -> bool:
        """Eq. (19). A typical signal needs far less; :func:`cramer_rao` is the sharper test."""
        return self.by_rank >= 2 * self.unknowns


def rank_counts(sensors: Iterable[Sensor]) -> RankCounts:
    """Count what linear ``sensors`` supply. Wai and Scaglione, eqs. (17) to (20).

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors. They need no samples.

    Returns
    -------
    RankCounts
        The equations and the unknowns in each frequency bin.

    Examples
    --------
    >>> from papers import clocks
    >>> sensors = [clocks.Sensor([[1.0]], factor=2) for _ in range(2)]
    >>> clocks.rank_counts(sensors)
    RankCounts(unknowns=2, by_rank=2, by_rows=2, rank=2)
    """
    fleet = Fleet(sensors)
    matrices, streams = fleet.matrices(), fleet.cycle // fleet.factors
    touched = np.array([H.any(axis=0).sum() for H in matrices])
    ranks = np.array([np.linalg.matrix_rank(H) for H in matrices])
    return RankCounts(
        unknowns=fleet.cycle * fleet.states,
        by_rank=int(equations(streams, ranks, touched, fleet.cycle).sum()),
        by_rows=int(equations(streams, fleet.readings, touched, fleet.cycle).sum()),
        rank=int(np.linalg.matrix_rank(Aliasing(fleet, 1).design(fleet.generic_offsets()))),
    )


def equations(streams: ArrayLike, readings: ArrayLike, touched: ArrayLike, cycle: int) -> Vector:
    """Return a sensor's term in eqs. (17) to (20) and (46)."""
    return np.minimum(np.multiply(streams, readings), np.multiply(cycle, touched))


def pair_rank(
    sensors: Iterable[Sensor], offsets: ArrayLike, other: ArrayLike, frequency: float = 1.0
) -> int:
    r"""Return the rank of :math:`[\bar H(\hat b, \omega),\ -\bar H(b, \omega)]`, eq. (13).

    Proposition 1 asks that it be :math:`2An`. Then no signal at ``frequency`` looks the same under
    ``offsets`` as some signal does under ``other``.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P linear sensors. They need no samples.
    offsets, other : array_like, shape (P,)
        Two sets of offsets, in Nyquist periods.
    frequency : float
        In radians per cycle of A periods.

    Returns
    -------
    int
        The rank.

    Examples
    --------
    >>> from papers import clocks
    >>> sensors = [clocks.Sensor([[1.0]]) for _ in range(2)]
    >>> [clocks.pair_rank(sensors, [0.0, 0.2], other) for other in ([0.0, 0.4], [0.0, 0.2])]
    [2, 1]
    """
    return int(np.linalg.matrix_rank(pair_matrix(Fleet(sensors), offsets, other, frequency)))


def pair_matrix(fleet: Fleet, offsets: ArrayLike, other: ArrayLike, frequency: float) -> Complex:
    model = Aliasing(fleet, 1)
    true, rival = fleet.offsets(offsets), fleet.offsets(other, "other")
    wrapped = np.pi - (np.pi - finite_array("frequency", frequency, 0)) % (2 * np.pi)
    lowest = np.pi - (np.pi - wrapped / fleet.cycle) % (2 * np.pi / fleet.cycle)
    lowest -= 2 * np.pi * (fleet.cycle - 1) / fleet.cycle
    # Turning a row changes no rank, so only the difference of the rotations is kept.
    turn = np.exp(-1j * (rival - true) * (lowest + fleet.carriers))[model.owner, None]
    return np.hstack([turn * model.design(rival), -model.design(true)])


def cramer_rao(
    sensors: Iterable[Sensor], state: ArrayLike, offsets: ArrayLike, *, static: bool = False
) -> Precision:
    r"""Return the Cramér-Rao bounds for one period of ``state``, (T, n), at these ``offsets``.

    .. math:: F = \frac{2}{\sigma^2}\,\mathrm{Re} \sum_k D_k^H\,\Pi_k^\perp\,D_k

    is the information on the offsets: :math:`D_k` holds the derivatives of bin k's samples by them,
    and :math:`\Pi_k^\perp` removes what another state could explain. An offset that a null vector
    of F moves cannot be found, and the result names it. The bounds are local: they do not see
    another offset that fits as well, such as one a whole cycle of a carrier away.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors. They need no samples. Nonlinear ones are linearised about the mean state.
    state : array_like, shape (T, n)
        One period of the true state, a row for each Nyquist instant.
    offsets : array_like, shape (P,)
        The clocks' offsets, in Nyquist periods.
    static : bool
        Selects problem (45), in which only the carrier turns.

    Returns
    -------
    Precision
        The least variances of the offsets and the states.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import clocks
    >>> state = np.random.default_rng(0).normal(size=(32, 1))
    >>> sensors = [clocks.Sensor([[1.0]], sigma=0.1) for _ in range(2)]
    >>> np.sqrt(clocks.cramer_rao(sensors, state, [0.0, 0.2]).offset_variance).round(2).tolist()
    [0.0, 0.01]
    """
    states = checked_state("state", state)
    fleet = Fleet(sensors, states)
    return variance_bounds(
        fleet, states, fleet.offsets(offsets), fleet.sigma.min() ** 2, static=static
    )


def variance_bounds(
    fleet: Fleet,
    states: Complex,
    offsets: Vector,
    variance: float,
    *,
    static: bool = False,
) -> Precision:
    """``variance`` is that of one weighted reading."""
    cycles, level = fleet.whole_cycles(len(states)), states.mean(axis=0)
    swing, bound = states - level, partial(precision, variance=variance * cycles)
    if all(isinstance(response, Linear) for response in fleet.responses):
        model = Aliasing(fleet, cycles, static=static)
        design = model.design(offsets)
        drift = model.drift(design, model.spectrum(states))
        return bound(model, design, drift)
    model = linearised(fleet, level, cycles, static)
    design, parts = model.design(offsets), as_real(swing)
    drift = -1j * design @ (model.frequencies * model.spectrum(parts))
    drift += _carrier_drift(model, states, offsets)
    # Real and imaginary rows each carry half the noise, and a state's two parts add up.
    halves = bound(model, design, drift)
    known = halves.known_clock_variance.reshape(2, -1).mean(axis=0)
    total = halves.state_variance.reshape(2, -1).sum(axis=0)
    return Precision(halves.offset_variance, total - np.where(np.isinf(known), 0, known), known)


def linearised(fleet: Fleet, level: Complex, cycles: int, static: bool = False) -> Aliasing:
    """Return the model about ``level``, with real and imaginary parts as separate signals."""
    slopes = fleet.split(fleet.weights[:, None] * stacked(fleet.responses).slopes(level[None])[0])
    matrices = [np.vstack([slope.real, slope.imag]) for slope in slopes]
    return Aliasing(fleet, cycles, matrices, static=static)


def _carrier_drift(model: Aliasing, states: Complex, offsets: Vector) -> Complex:
    """Return the drift from the carrier, which turns real parts into imaginary ones."""
    fleet, parts = model.fleet, []
    readings = fleet.split(fleet.weights[:, None] * stacked(fleet.responses).values(states).T)
    for block, sensor, offset in zip(readings, fleet.sensors, offsets, strict=True):
        samples = delayed(block.T, offset, periodic=True)[:: sensor.factor]
        parts.append(as_real(-1j * sensor.carrier * samples))
    undone = np.exp(-1j * fleet.carriers * offsets)[model.owner, None]
    return model.rotated(model.streams(parts), offsets) * undone
