"""A fit, with a statement of what the data leave open."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from papers.arrays import Complex, Mask, Vector
from papers.clocks.descent import Descent
from papers.clocks.identifiability import variance_bounds
from papers.clocks.information import Precision, blind_states
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Aliasing
from papers.errors import UnobservableError

# A residual is suspicious if its variance is above this share of the signal's, which a window does
# not explain, and above this multiple of the noise's, where that is known.
POOR_SHARE, POOR_MULTIPLE = 0.05, 4.0


class UnidentifiableWarning(UserWarning):
    """A fit cannot vouch for some offsets or states; the message says which, and why.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from papers import clocks
    >>> state = np.random.default_rng(0).normal(size=(32, 1))
    >>> sensors = [clocks.Sensor([[1.0]], factor=2) for _ in range(2)]
    >>> sensors = clocks.sample(sensors, state, [0.0, 0.4], periodic=True)
    >>> with warnings.catch_warnings(action="ignore", category=clocks.UnidentifiableWarning):
    ...     fit = clocks.variable_projection(sensors, window=None)
    >>> fit.offsets.tolist()
    [0.0, nan]
    """


@dataclass(frozen=True, eq=False)
class ClockFit:
    """The state and the offsets that explain the samples.

    Attributes
    ----------
    state : complex ndarray, shape (T, n)
        A row for each Nyquist period; NaN where a window hides the frame's edges.
    offsets : ndarray, shape (P,)
        In Nyquist periods; NaN for the sensors in ``unidentifiable``.
    offset_std : ndarray, shape (P,)
        The offsets' standard deviations, from the Fisher information and the size of the residual.
        They leave out the bias of a window or an early stop.
    state_std : ndarray, shape (n,)
        The same for each state, in its unit; infinite for those in ``undetermined_states``.
    unidentifiable, undetermined_states : tuple of int
        The sensors whose offsets, and the states, that the samples do not determine.
    objective : float
        The weighted sum of squared residuals.
    iterations : int
        How many were made.
    converged : bool
        Whether the descent stopped by its rule, at a point that explains the samples.
    node_states : complex ndarray, shape (P, T, n), or None
        Under gossip, each node's copy of the state; ``state`` is their mean.
    messages : int
        How many messages the gossip took.
    bad : tuple of masks of shape (M,)
        For each sensor, the readings that a robust fit rejected.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import clocks
    >>> rng = np.random.default_rng(0)
    >>> sensors = [clocks.Sensor(rng.normal(size=(3, 2)), sigma=0.001) for _ in range(3)]
    >>> state = rng.normal(size=(32, 2))
    >>> sensors = clocks.sample(sensors, state, [0.0, 0.3, -0.2], rng, periodic=True)
    >>> fit = clocks.variable_projection(sensors, window=None)
    >>> fit.converged, fit.state.shape, fit.unidentifiable
    (True, (32, 2), ())
    """

    state: Complex
    offsets: Vector
    offset_std: Vector
    state_std: Vector
    unidentifiable: tuple[int, ...]
    undetermined_states: tuple[int, ...]
    objective: float
    iterations: int
    converged: bool
    node_states: Complex | None = field(default=None, repr=False)
    messages: int = 0
    bad: tuple[Mask, ...] = ()


def require_observable(model: Aliasing) -> None:
    """Refuse sensors that would leave states undetermined even with known offsets."""
    fleet = model.fleet
    blind = blind_states(model, fleet.generic_offsets()).reshape(-1, fleet.states).any(axis=0)
    if blind.any():
        raise UnobservableError(
            f"the sensors cannot determine states {np.flatnonzero(blind).tolist()} at the Nyquist "
            "rate, even with known offsets; add sensors or sample faster"
        )


def with_precision(
    fleet: Fleet, descent: Descent, window: Vector, bins: int, *, static: bool = False
) -> tuple[Descent, Precision, bool]:
    """Add the bounds at the noise level that the residual shows, and whether that is too high."""
    redundancy = fleet.readings @ (fleet.cycle // fleet.factors) - fleet.cycle * fleet.states
    # Each offset is one real unknown, or half a complex one.
    freedom = redundancy * len(window) / fleet.cycle - fleet.free.sum() / 2
    variance, poor = fleet.sigma.min() ** 2, False
    if freedom > 0:
        allowed = POOR_MULTIPLE * variance * fleet.noise_known
        variance = descent.objective / (bins * np.mean(window**2) * freedom)
        powers = [
            (np.abs(z) ** 2).mean(axis=0) if static else z.var(axis=0) for z in fleet.samples()
        ]
        signal = np.mean(np.concatenate(powers) * fleet.weights**2)
        poor = bool(variance > max(allowed, POOR_SHARE * signal))
    states = descent.states.mean(axis=0)
    precision = variance_bounds(
        fleet, states, descent.offsets, variance, static=static, estimated=True, window=window
    )
    return descent, precision, poor


def reported_fit(
    descent: Descent, precision: Precision, poor: bool = False, bad: tuple[Mask, ...] = ()
) -> ClockFit:
    """Blank the offsets that cannot be found, and warn of them and of a ``poor`` fit."""
    faults = []
    if precision.unidentifiable:
        faults.append(f"the offsets of sensors {list(precision.unidentifiable)} (returned as NaN)")
    if precision.undetermined_states:
        faults.append(f"states {list(precision.undetermined_states)} (their values are arbitrary)")
    if faults:
        message = f"the samples do not determine {' or '.join(faults)}"
        warnings.warn(message, UnidentifiableWarning, stacklevel=3)
    elif poor:
        message = (
            "the fit explains the samples poorly, so its offsets may be a false minimum; try "
            "another start, or give sigma if the noise is that large"
        )
        warnings.warn(message, UnidentifiableWarning, stacklevel=3)
    return ClockFit(
        state=descent.states.mean(axis=0),
        offsets=np.where(np.isinf(precision.offset_variance), np.nan, descent.offsets),
        offset_std=np.sqrt(np.maximum(precision.offset_variance, 0)),
        state_std=np.sqrt(np.maximum(precision.state_variance, 0)),
        unidentifiable=precision.unidentifiable,
        undetermined_states=precision.undetermined_states,
        objective=float(descent.objective),
        iterations=int(descent.iterations),
        converged=bool(descent.converged) and not poor,
        node_states=descent.states if len(descent.states) > 1 else None,
        messages=int(descent.messages),
        bad=bad,
    )
