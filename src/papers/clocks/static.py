"""The estimator for phasors that stand still while the clocks disagree."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Complex
from papers.clocks import alternation
from papers.clocks.best import Best, best_fit
from papers.clocks.descent import Stopping
from papers.clocks.gossip import Gossip, checked_gossip
from papers.clocks.phasors import Sites
from papers.clocks.result import ClockFit, reported_fit, require_observable
from papers.clocks.sensors import Fleet, Sensor
from papers.clocks.signals import common_drift, linear_signals
from papers.clocks.spectra import Frame
from papers.errors import InputError


def static_fit(
    sensors: Iterable[Sensor],
    gossip: Gossip | None = None,
    *,
    taylor: bool = False,
    start: ArrayLike | None = None,
    tolerance: float = 1e-9,
    max_iterations: int = 5000,
) -> ClockFit:
    r"""Fit snapshots of phasors and each site's clock offset, by alternating optimisation.

    .. math:: \min_{x,\,b}\ \sum_p \big\|\zeta_p - e^{-jc_pb_p} H_p x\big\|^2

    An offset shows only modulo the carrier's period, so the one nearest the middle of its range is
    returned. If the range holds others, they are the ``rivals``, and ``offset_std`` covers them;
    ``local_std`` is the deviation within the period. Wai and Scaglione, eq. (45).

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sites, each with a matrix, a ``carrier`` and samples of shape (T, M), a row for each
        snapshot.
    gossip : Gossip, optional
        How the sensors exchange messages. Without it, one centre has all the data.
    taylor : bool
        Replace the exponential by :math:`1 - jc_pb_p`, as the paper's rival does.
    start : array_like, shape (P,), optional
        The first guess of the offsets, in the carrier's unit of time. The default is zero for
        ``taylor`` and ``gossip``, and otherwise the solution of a linear relaxation, good for any
        offset.
    tolerance : float
        The relative change of the objective at which to stop; 0 runs a fixed number of iterations.
    max_iterations : int
        Give up after so many, with ``converged`` false.

    Returns
    -------
    ClockFit
        The state (T, n) and the offsets (P,), with their standard deviations.

    Raises
    ------
    UnobservableError
        If even known offsets would not determine the state.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import clocks
    >>> sites = [clocks.Sensor(np.ones((3, 1)), sigma=0.001, carrier=1.0) for _ in range(3)]
    >>> sites = clocks.sample(sites, [[1.0]], [0.0, 0.3, -0.2], rng=0, periodic=True)
    >>> fit = clocks.static_fit(sites)
    >>> fit.offsets.round(2).tolist()
    [0.0, 0.3, -0.2]
    """
    stopping, fleet = Stopping(tolerance, max_iterations), Fleet(sensors)
    gossip, frame = checked_gossip(gossip, fleet.size), Frame(fleet, static=True)
    if taylor and gossip:
        raise InputError("the Taylor baseline is centralised: it takes no gossip")
    require_observable(frame)
    readings, offsets = stacked_samples(fleet), fleet.start(start)
    if gossip and gossip.scheme == "pairwise":
        descent = alternation.descend(frame, offsets, stopping, gossip=gossip)
    elif taylor:
        descent = Sites(fleet).taylor(readings, offsets, stopping)
    else:
        sites = Sites(fleet, gossip)
        if start is None and gossip is None:
            offsets = sites.relaxed_offsets(readings)
        descent = sites.descend(readings, offsets, stopping)
    best = best_fit(linear_signals(fleet, None, static=True), descent.offsets)
    return reported_fit(fleet, descent, _with_motion(fleet, best), static=True)


def _with_motion(fleet: Fleet, best: Best) -> Best:
    """Add the doubt that (45) leaves out, if the state moves from one snapshot to the next."""
    late = np.abs(best.offsets - fleet.low[~fleet.free].mean())
    reach = [np.abs(r - b).max(initial=0) for r, b in zip(best.rivals, best.offsets, strict=True)]
    # A grid off its frequency turns the phasors of a late clock by more or less than the carrier.
    slip = common_drift(fleet) / fleet.carriers * (late + reach) * fleet.free
    steps = np.sum(np.abs(np.diff(best.state, axis=0)) ** 2, axis=0) / len(best.state)
    precision = replace(
        best.precision,
        offset_variance=best.precision.offset_variance + slip**2,
        state_variance=best.precision.state_variance + steps * late.max() ** 2,
    )
    return replace(best, precision=precision)


def stacked_samples(fleet: Fleet) -> Complex:
    """Return all readings as (rows, snapshots)."""
    return np.ascontiguousarray(np.hstack(fleet.samples()).T)
