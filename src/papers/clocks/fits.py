"""The estimators for a moving state: check the sensors, descend, then certify."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from papers.clocks import alternation, projection, sweeps
from papers.clocks.alternation import FIRST_RIDGE, LAST_RIDGE
from papers.clocks.best import best_fit
from papers.clocks.descent import Descent, Monitor, Stopping, checked_monitor, checked_step
from papers.clocks.gossip import Gossip, checked_gossip
from papers.clocks.identifiability import linearised
from papers.clocks.record import Record
from papers.clocks.responses import Linear
from papers.clocks.result import ClockFit, reported_fit, require_observable
from papers.clocks.sampling import taper
from papers.clocks.sensors import Fleet, Sensor, checked_state, not_negative
from papers.clocks.signals import Signals, linear_signals, linearised_signals, needed_window
from papers.clocks.spectra import Frame, checked_bins
from papers.errors import InputError


def variable_projection(
    sensors: Iterable[Sensor],
    *,
    window: str | None = "blackman",
    bins: int | None = None,
    start: ArrayLike | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
) -> ClockFit:
    r"""Fit the state and the offsets of linear sensors, with no step size to choose.

    .. math:: \min_b\ \sum_k \big\|\big(I - \bar H_k(b)\,\bar H_k(b)^+\big) Z[k]\big\|^2

    This is problem (23) of Wai and Scaglione with the state solved out, minimised by Gauss-Newton
    steps on the offsets, from the best point of a search through their ranges. The window moves
    with each clock, so the state may have a large mean, or turn as a grid's does off its nominal
    frequency. The method is not in the paper.

    A PMU's angle gives its offset only modulo a cycle. The state's swing may tell the cycle; a
    steady drift cannot. The cycles that remain open are the ``rivals``.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors, with samples that cover the same T Nyquist periods.
    window : {"blackman", None}
        None suits a signal that repeats with the frame.
    bins : int, optional
        The DFT size K; by default the number of cycles in the frame.
    start : array_like, shape (P,), optional
        Descend from these offsets, in Nyquist periods, in place of the search's. If that ends at a
        false minimum, the fit says so.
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
    >>> rng = np.random.default_rng(0)
    >>> sensors = [clocks.Sensor(rng.normal(size=(3, 2)), sigma=0.001) for _ in range(3)]
    >>> state = rng.normal(size=(32, 2))
    >>> sensors = clocks.sample(sensors, state, [0.0, 0.3, -0.2], rng, periodic=True)
    >>> fit = clocks.variable_projection(sensors, window=None)
    >>> fit.offsets.round(2).tolist()
    [0.0, 0.3, -0.2]
    """
    stopping, fleet = Stopping(tolerance, max_iterations), Fleet(sensors)
    first, frame = fleet.start(start), Frame(fleet, window, bins)
    require_observable(frame)
    best = best_fit(_signals(fleet, window), None if start is None else first)
    first, ridge = (
        (fleet.projected(best.offsets), LAST_RIDGE) if start is None else (first, FIRST_RIDGE)
    )
    # Without a window, zero padding says that the state is zero outside, not at its mean.
    signals = linear_signals(fleet, window, centred=window is not None or bins is None)
    record = Record(signals, first, frame.bins)
    descent = projection.descend(record, first, stopping, ridge)
    return reported_fit(fleet, replace(descent, objective=descent.objective * record.power), best)


def alternate(
    sensors: Iterable[Sensor],
    gossip: Gossip | None = None,
    *,
    window: str | None = "blackman",
    bins: int | None = None,
    start: ArrayLike | None = None,
    step: ArrayLike | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    monitor: Monitor | None = None,
) -> ClockFit:
    r"""Fit linear sensors by alternating optimisation (AO), or by its gossip form (G-AO).

    .. math:: X \leftarrow \arg\min_X f(X, b), \qquad
        b_p \leftarrow \mathcal P_{\mathcal B_p}\big(b_p - \beta\,\partial f/\partial b_p\big)

    Wai and Scaglione, eq. (24) and Algorithm 1. Under gossip a node uses only its own samples and
    its neighbours' messages. The test for stopping and the final comparison with the best fit look
    at the whole network, as an observer would. Under a window, subtract a large constant state
    first, or it pulls the offsets towards zero.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors, with samples that cover the same T Nyquist periods.
    gossip : Gossip, optional
        How the sensors exchange messages. Without it, one centre has all the data.
    window : {"blackman", None}
        None suits a signal that repeats with the frame.
    bins : int, optional
        The DFT size K; by default the number of cycles in the frame.
    start : array_like, shape (P,), optional
        The first guess of the offsets, in Nyquist periods. The default, zero, suits offsets of up
        to about half a period.
    step : float or array_like of shape (P,), optional
        The step size :math:`\beta`. By default each sensor takes one over its own curvature.
    tolerance : float
        The relative change of the objective at which to stop; 0 runs a fixed number of iterations.
    max_iterations : int
        Give up after so many, with ``converged`` false.
    monitor : callable, optional
        Called after each iteration with the copies of the state, (copies, T, n), and the offsets,
        (P,).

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
    >>> rng = np.random.default_rng(0)
    >>> sensors = [clocks.Sensor(rng.normal(size=(3, 2)), sigma=0.001) for _ in range(3)]
    >>> state = rng.normal(size=(32, 2))
    >>> sensors = clocks.sample(sensors, state, [0.0, 0.3, -0.2], rng, periodic=True)
    >>> fit = clocks.alternate(sensors, window=None)
    >>> fit.offsets.round(2).tolist()
    [0.0, 0.3, -0.2]
    """
    stopping, fleet = Stopping(tolerance, max_iterations), Fleet(sensors)
    frame = Frame(fleet, window, bins)
    require_observable(frame)
    descent = alternation.descend(
        frame,
        fleet.start(start),
        stopping,
        gossip=checked_gossip(gossip, fleet.size),
        step=checked_step(step, fleet.size),
        monitor=checked_monitor(monitor),
    )
    return reported_fit(fleet, descent, best_fit(_signals(fleet, window), descent.offsets))


def gauss_newton(
    sensors: Iterable[Sensor],
    state: ArrayLike,
    gossip: Gossip | None = None,
    *,
    damping: float | None = None,
    window: str | None = "blackman",
    bins: int | None = None,
    start: ArrayLike | None = None,
    step: ArrayLike | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    monitor: Monitor | None = None,
) -> ClockFit:
    r"""Fit sensors that may be nonlinear, by gossip Gauss-Newton steps in turn with the offsets.

    .. math:: x[t] \leftarrow x[t] - \Big(\lambda I + \tfrac1P \sum_{p,k} G_{pk}^H G_{pk}\Big)^{-1}
        \tfrac1P \sum_{p,k} G_{pk}^H g_{pk}

    for each instant t in turn, then a gradient step on the offsets. :math:`g_{pk}` is the residual
    of sensor p in bin k, and :math:`G_{pk}` its Jacobian by the real and imaginary parts of
    :math:`x[t]`. Wai and Scaglione, eq. (39) and Algorithm 2, which they call GGN-AO.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors, with samples that cover the same T Nyquist periods.
    state : array_like, shape (n,) or (T, n)
        The first guess. The result is judged by linearising about its mean state, which suits a
        state that swings about an operating point.
    gossip : Gossip, optional
        How the sensors exchange messages. Without it, one centre has all the data.
    damping : float, optional
        :math:`\lambda`. It is added to the sensors' average, which is what gossip yields; the
        default is 5% of that matrix's mean diagonal.
    window : {"blackman", None}
        None suits a signal that repeats with the frame.
    bins : int, optional
        The DFT size K; by default the number of cycles in the frame.
    start : array_like, shape (P,), optional
        The first guess of the offsets, in Nyquist periods. The default, zero, suits offsets of up
        to about half a period.
    step : float or array_like of shape (P,), optional
        The step size :math:`\beta`. By default each sensor takes one over its own curvature.
    tolerance : float
        The relative change of the objective at which to stop; 0 runs a fixed number of iterations.
    max_iterations : int
        Give up after so many, with ``converged`` false.
    monitor : callable, optional
        Called after each iteration with the copies of the state, (copies, T, n), and the offsets,
        (P,).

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
    >>> rng = np.random.default_rng(0)
    >>> sensors = [clocks.Sensor(model, sigma=0.001) for model in (np.eye(1), np.square)]
    >>> state = 1 + 0.1 * rng.normal(size=(15, 1))
    >>> sensors = clocks.sample(sensors, state, [0.0, 0.3], rng, periodic=True)
    >>> clocks.gauss_newton(sensors, [1.0], window=None).offsets.round(1).tolist()
    [0.0, 0.3]
    """
    stopping, guess = Stopping(tolerance, max_iterations), checked_state("state", state, flat=True)
    fleet = Fleet(sensors, guess)
    curve = taper(window, len(fleet.samples()[0]) * fleet.factors[0])
    if len(guess) not in (1, len(curve)):
        raise InputError(f"state has {len(guess)} rows, but the samples cover {len(curve)} periods")
    bins = checked_bins(bins, len(curve) // fleet.cycle)
    require_observable(linearised(fleet, guess.mean(axis=0), 1))
    if damping is None:
        damping = sweeps.default_damping(fleet, guess.mean(axis=0), bins)
    descent = sweeps.descend(
        fleet,
        np.broadcast_to(guess, (len(curve), fleet.states)),
        fleet.start(start),
        stopping,
        window=curve,
        bins=bins,
        damping=not_negative("damping", damping),
        gossip=checked_gossip(gossip, fleet.size),
        step=checked_step(step, fleet.size),
        monitor=checked_monitor(monitor),
    )
    return reported_fit(fleet, descent, best_fit(_signals(fleet, window, descent), descent.offsets))


def _signals(fleet: Fleet, window: str | None, descent: Descent | None = None) -> Signals:
    """Return what a fit is judged on; nonlinear sensors are linearised about its ``descent``."""
    window = needed_window(fleet, window)
    linear = all(isinstance(response, Linear) for response in fleet.responses)
    if linear or descent is None or descent.whole is None:
        return linear_signals(fleet, window)
    return linearised_signals(fleet, window, descent.whole, descent.offsets)
