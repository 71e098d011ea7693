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
    """A fit cannot vouch for some offsets or states; the message says which, and why."""


@dataclass(frozen=True, eq=False)
class ClockFit:
    """The state and the offsets that explain the samples.

    :param state: (T, n), one row for each Nyquist period; NaN where a window hides the frame's
        edges. Under gossip it is the mean of ``node_states``, (P, T, n).
    :param offsets: one for each sensor; NaN for the sensors in ``unidentifiable``.
    :param offset_std: the offsets' standard deviations, from the Fisher information and the size
        of the residual. They leave out the bias of a window or an early stop.
    :param state_std: the same for each state; infinite for those in ``undetermined_states``.
    :param converged: whether the descent stopped by its rule, at a point that explains the samples.
    :param messages: how many messages the gossip took.
    :param bad: for each sensor, the mask of the readings that a robust fit rejected.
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
