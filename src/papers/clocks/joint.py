"""Bad readings and wrong clocks at once, for one snapshot of phasors."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from papers.arrays import Complex, Matrix, Vector
from papers.clocks.best import Best
from papers.clocks.cycles import cycles_in_range
from papers.clocks.descent import Descent, Stopping
from papers.clocks.identifiability import variance_bounds
from papers.clocks.phasors import Sites
from papers.clocks.responses import as_complex, as_real
from papers.clocks.result import ClockFit, reported_fit, require_observable
from papers.clocks.sensors import Fleet, Sensor
from papers.clocks.spectra import Aliasing
from papers.clocks.static import stacked_samples
from papers.errors import InputError, UnobservableError
from papers.estimators.cauchy import CAUCHY_SCALE
from papers.estimators.robust import robust

# A rejected reading keeps this many times its standard deviation, and so carries no weight.
REJECTED_SIGMA_FACTOR = 1e8
START_ROUNDS = 6


class TurnedPhasors:
    r"""The real model of :math:`\zeta_p = e^{-j\theta_p} H_p x`, for the book's estimators.

    Its state is Re x, Im x, then the angles :math:`\theta_p = c_p b_p` of the unknown clocks. Its
    readings are the real parts of all phasors, then their imaginary parts.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self._matrix = fleet, np.vstack(fleet.matrices())
        self._turns = np.equal.outer(fleet.owner, np.flatnonzero(fleet.free))
        #: The standard deviation of each real reading.
        self.sigma: Vector = np.tile(fleet.sigma, 2) / np.sqrt(2)

    def packed(self, state: Complex, offsets: Vector) -> Vector:
        return np.concatenate([as_real(state), (self.fleet.carriers * offsets)[self.fleet.free]])

    def unpacked(self, x: Vector) -> tuple[Complex, Vector]:
        fleet, offsets = self.fleet, self.fleet.low.copy()
        offsets[fleet.free] = x[2 * fleet.states :] / fleet.carriers[fleet.free]
        return as_complex(x[: 2 * fleet.states]), offsets

    def h(self, x: Vector) -> Vector:
        state, offsets = self.unpacked(x)
        return as_real(self._phases(offsets) * (self._matrix @ state))

    def jacobian(self, x: Vector) -> Matrix:
        state, offsets = self.unpacked(x)
        turned = self._phases(offsets)[:, None] * self._matrix
        slopes = np.hstack([turned, 1j * turned, -1j * (turned @ state)[:, None] * self._turns])
        return np.vstack([slopes.real, slopes.imag])

    def _phases(self, offsets: Vector) -> Complex:
        return np.exp(-1j * self.fleet.carriers * offsets)[self.fleet.owner]


def robust_static_fit(sensors: Iterable[Sensor]) -> ClockFit:
    r"""Fit one snapshot of phasors when clocks are wrong and some readings are bad.

    .. math:: \zeta_p = e^{-jc_pb_p} H_p x + v_p + e_p, \qquad e \text{ sparse}

    The clocks' angles join the state, and :func:`papers.robust` fits both, from a start that is
    good for offsets of any size. This is the book's own extension.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sites, each with a matrix, a ``carrier`` and samples of shape (1, M). Each ``sigma``
        must be the true noise level, since a gross error is measured against it. An
        ``offset_range`` only says in which period of the carrier an offset lies. If it spans
        several, the others are the ``rivals``, and ``offset_std`` covers them.

    Returns
    -------
    ClockFit
        The state (1, n) and the offsets (P,). ``bad`` marks the phasors whose real or imaginary
        part was rejected.

    Raises
    ------
    UnobservableError
        If a state or an offset cannot be found even from good readings.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import clocks
    >>> sites = [clocks.Sensor(np.ones((3, 1)), sigma=0.001, carrier=1.0) for _ in range(3)]
    >>> sites = clocks.sample(sites, [[1.0]], [0.0, 0.3, -0.2], rng=0, periodic=True)
    >>> sites[1].samples[0, 2] += 0.5
    >>> fit = clocks.robust_static_fit(sites)
    >>> fit.offsets.round(2).tolist(), fit.bad[1].tolist()
    ([0.0, 0.3, -0.2], [False, False, True])
    """
    fleet = Fleet(sensors)
    sites, readings = Sites(fleet), stacked_samples(fleet)
    if readings.shape[1] != 1:
        raise InputError(f"the robust fit takes one snapshot, but there are {readings.shape[1]}")
    if not fleet.noise_known:
        raise InputError("the robust fit needs every sensor's sigma, to tell errors from noise")
    require_observable(Aliasing(fleet, 1, static=True))
    plain = _start(fleet, readings)
    variance = fleet.sigma.min() ** 2
    if lost := variance_bounds(
        fleet, plain.states[0], plain.offsets, variance, static=True
    ).unidentifiable:
        raise UnobservableError(
            f"the offsets of sensors {list(lost)} cannot be found: too few of their readings "
            "overlap with those of a trusted clock"
        )
    model = TurnedPhasors(fleet)
    start = model.packed(plain.states[0, 0], plain.offsets)
    fit = robust(model, as_real(readings[:, 0]), model.sigma, start, trust_sigma=True)
    state, offsets = model.unpacked(fit.x)
    offsets = sites.wrapped(offsets)
    bad = fit.bad.reshape(2, -1).sum(axis=0) > 0
    sigmas = fleet.split(np.where(bad, REJECTED_SIGMA_FACTOR, 1) * fleet.sigma)
    kept = Fleet(replace(s, sigma=sigma) for s, sigma in zip(fleet.sensors, sigmas, strict=True))
    precision = variance_bounds(kept, state[None], offsets, kept.sigma.min() ** 2, static=True)
    if fit.extra_variance is not None:
        state_doubt, clock_doubt = np.split(fit.extra_variance, [2 * fleet.states])
        precision.state_variance[:] += state_doubt.reshape(2, -1).sum(axis=0)
        precision.offset_variance[fleet.free] += clock_doubt / fleet.carriers[fleet.free] ** 2
    descent = Descent(state[None, None], offsets, fit.objective, fit.iterations, fit.converged)
    rivals = cycles_in_range(fleet, offsets, np.sqrt(precision.offset_variance))
    best = Best(state[None], offsets, precision, rivals, np.zeros(fleet.size))
    return reported_fit(fleet, descent, best, tuple(fleet.split(bad)), static=True)


def _start(fleet: Fleet, readings: Complex) -> Descent:
    """Solve the static problem a few times, trusting the worst readings less each time.

    One huge error can turn a site's least-squares angle so far that the robust fit rejects the
    site's good readings instead. Each round finds the angles afresh, so none is stuck there.
    """
    matrix, trust = np.vstack(fleet.matrices()), np.ones(len(readings))
    for _ in range(START_ROUNDS):
        sites = Sites(fleet, trust=trust)
        fit = sites.descend(readings, sites.relaxed_offsets(readings), Stopping())
        turned = readings[:, 0] * np.exp(1j * fleet.carriers * fit.offsets)[fleet.owner]
        sizes = np.abs(turned - matrix @ fit.states[0, 0]) / fleet.sigma
        trust = 1 / np.hypot(1, sizes / (CAUCHY_SCALE * max(1, float(np.median(sizes)))))
    return fit
