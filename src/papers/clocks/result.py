"""A fit, with a statement of what the data leave open."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from papers.arrays import Complex, Mask, Vector
from papers.clocks.best import Best
from papers.clocks.descent import Descent
from papers.clocks.information import blind_states
from papers.clocks.residue import POOR_SHARE
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Aliasing
from papers.errors import UnobservableError

# A method has missed the best fit if an offset is so many deviations from it, and that turns the
# fastest signal by so many radians.
MISSED_DEVIATIONS, MISSED_RADIANS = 6.0, 0.05
# No rival lies more than so many deviations away.
FARTHEST_RIVAL = 3.0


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
        The offsets' standard deviations, in Nyquist periods. They cover the noise that the residual
        shows, the distance from the best fit within the ranges, and the ``rivals``. If no offsets
        explain the samples, they cover the ranges.
    state_std : ndarray, shape (n,)
        The same for each state, in its unit; infinite for those in ``undetermined_states``.
    unidentifiable, undetermined_states : tuple of int
        The sensors whose offsets, and the states, that the samples do not determine.
    objective : float
        The weighted sum of squared residuals.
    iterations : int
        How many were made.
    converged : bool
        Whether the descent stopped by its rule, at a point that explains the samples, and no other
        explains them much better.
    node_states : complex ndarray, shape (P, T, n), or None
        Under gossip, each node's copy of the state; ``state`` is their mean.
    messages : int
        How many messages the gossip took.
    bad : tuple of masks of shape (M,)
        For each sensor, the readings that a robust fit rejected.
    rivals : tuple of ndarray, each of shape (count,)
        For each sensor, the other offsets that fit as well, in Nyquist periods: for a PMU, those
        whole cycles away that the state's swing does not rule out. Among equals, a fit prefers the
        offset nearest to zero. A narrower ``offset_range`` or a longer record removes them.
    local_std : ndarray, shape (P,)
        ``offset_std`` without the rivals: how well a PMU's offset is known within its cycle.
    message : str
        What the fit cannot vouch for, as its warning says; empty if all is well.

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
    rivals: tuple[Vector, ...] = field(default=(), repr=False)
    local_std: Vector | None = field(default=None, repr=False)
    message: str = ""


def require_observable(model: Aliasing) -> None:
    """Refuse sensors that would leave states undetermined even with known offsets."""
    fleet = model.fleet
    blind = blind_states(model, fleet.generic_offsets()).reshape(-1, fleet.states).any(axis=0)
    if blind.any():
        raise UnobservableError(
            f"the sensors cannot determine states {np.flatnonzero(blind).tolist()} at the Nyquist "
            "rate, even with known offsets; add sensors or sample faster"
        )


def reported_fit(
    fleet: Fleet, descent: Descent, best: Best, bad: tuple[Mask, ...] = (), *, static: bool = False
) -> ClockFit:
    """Judge a method's ``descent`` by the ``best`` fit, and warn of all that is left open."""
    precision = best.precision
    lost = np.isinf(precision.offset_variance)
    rivals, nearest, spread = [], np.zeros(fleet.size), np.zeros(fleet.size)
    for p, offset in enumerate(descent.offsets):
        options = np.array([offset] if lost[p] else [best.offsets[p], *best.rivals[p]])
        squares = (options - offset) ** 2
        nearest[p], spread[p] = (
            squares.min(),
            max(squares.mean(), squares.max() / FARTHEST_RIVAL**2),
        )
        rivals.append(np.sort(np.delete(options, squares.argmin())))
    variance = precision.offset_variance + best.dragged
    fastest = np.abs(fleet.carriers) + np.pi * (not static)
    allowed = MISSED_DEVIATIONS**2 * variance * best.leeway
    missed = nearest > np.maximum(allowed, (MISSED_RADIANS / fastest) ** 2)
    if best.poor or best.incomplete:
        spread = np.maximum(spread, (fleet.high - fleet.low) ** 2 / FARTHEST_RIVAL**2)
    bias, faults = _bias(descent, best), list(_faults(fleet, best, rivals, missed))
    swing = np.nanvar(best.state, axis=0)
    noise = MISSED_DEVIATIONS**2 * best.leeway * precision.state_variance
    astray = bool((bias > np.maximum(noise, POOR_SHARE * swing.mean())).any())
    if astray and descent.converged and not missed.any():
        faults.append("another state fits much better; state_std covers the difference")
    bias += _wrapped(descent, best)
    if message := "; ".join(faults):
        warnings.warn(message, UnidentifiableWarning, stacklevel=3)
    return ClockFit(
        state=descent.states.mean(axis=0),
        offsets=np.where(lost, np.nan, descent.offsets),
        offset_std=np.sqrt(np.maximum(variance + spread, 0)),
        state_std=np.sqrt(np.maximum(precision.state_variance, 0) + bias),
        unidentifiable=precision.unidentifiable,
        undetermined_states=precision.undetermined_states,
        objective=float(descent.objective),
        iterations=int(descent.iterations),
        converged=bool(descent.converged)
        and not (best.poor or best.misfit or missed.any() or astray),
        node_states=descent.states if len(descent.states) > 1 else None,
        messages=int(descent.messages),
        bad=bad,
        rivals=tuple(rivals),
        local_std=np.sqrt(np.maximum(precision.offset_variance + nearest, 0)),
        message=message,
    )


def _bias(descent: Descent, best: Best) -> Vector:
    """Return the mean squared distance of each state from the best fit's."""
    squares = np.abs(descent.states.mean(axis=0) - best.state) ** 2
    return np.nansum(squares, axis=0) / np.maximum(np.isfinite(squares).sum(axis=0), 1)


def _wrapped(descent: Descent, best: Best) -> Vector | float:
    """Where samples that needed a window were fitted without, each end got some of the other."""
    state = descent.states.mean(axis=0)
    if np.isfinite(best.state[0]).any() or np.isnan(state[0]).any():
        return 0.0
    return np.abs(state[0] - state[-1]) ** 2 * np.abs(descent.offsets).max() / len(state)


def _faults(fleet: Fleet, best: Best, rivals: list[Vector], missed: Mask) -> Iterator[str]:
    precision, unknown = best.precision, []
    if precision.unidentifiable:
        unknown.append(f"the offsets of sensors {list(precision.unidentifiable)} (returned as NaN)")
    if precision.undetermined_states:
        unknown.append(f"states {list(precision.undetermined_states)} (their values are arbitrary)")
    if unknown:
        yield f"the samples do not determine {' or '.join(unknown)}"
    if tied := [p for p, others in enumerate(rivals) if len(others)]:
        yield (
            f"other offsets fit sensors {tied} as well: rivals lists them, and offset_std covers "
            "them; narrow offset_range if you know more"
        )
    if best.incomplete and not best.poor:
        yield "the search may have missed offsets that fit as well, so offset_std covers the ranges"
    if best.poor:
        yield (
            "the fit explains the samples poorly, so its offsets may be a false minimum; widen "
            "offset_range, or give sigma if the noise is that large"
        )
    elif best.misfit:
        yield (
            "the residual is well above the noise, so the deviations are widened; a reading or a "
            "model may be wrong, a clock may wander, or sigma may be too small"
        )
    outside = missed & (fleet.projected(best.offsets) != best.offsets)
    if outside.any():
        yield f"the samples put sensors {np.flatnonzero(outside).tolist()} outside offset_range"
    elif missed.any():
        yield (
            f"other offsets fit sensors {np.flatnonzero(missed).tolist()} better, so the method "
            "ended early, with a bias or at a false minimum; offset_std covers the difference"
        )
