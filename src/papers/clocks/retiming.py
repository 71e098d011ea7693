"""Retime the converters, so that ordinary least squares finds the state."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Complex, Indices, Vector
from papers.clocks.residue import ALARM, POOR_MULTIPLE, limit
from papers.clocks.result import UnidentifiableWarning
from papers.clocks.sensors import Fleet, Sensor
from papers.errors import InputError, UnobservableError


def retiming_delays(
    sensors: Iterable[Sensor], offsets: ArrayLike, slots: ArrayLike | None = None
) -> Vector:
    r"""Return the delay :math:`\tau_p = s_p - \hat b_p` to put before each sensor's converter.

    Sensor p then samples at the Nyquist instants :math:`iA_p - s_p`. The delay must act before
    sampling: aliased samples cannot be shifted afterwards. Wai and Scaglione, Fig. 5.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors. They need no samples.
    offsets : array_like, shape (P,)
        The estimated offsets, in Nyquist periods.
    slots : array_like, shape (P,), optional
        The whole numbers of Nyquist periods :math:`s_p`. By default the sensors of each factor are
        split in order into equal groups, with the slots 1 to :math:`A_p`.

    Returns
    -------
    ndarray, shape (P,)
        The delays, in Nyquist periods.

    Examples
    --------
    >>> from papers import clocks
    >>> sensors = [clocks.Sensor([[1.0]], factor=2) for _ in range(2)]
    >>> clocks.retiming_delays(sensors, [0.0, 0.25]).tolist()
    [1.0, 1.75]
    """
    fleet = Fleet(sensors)
    return _slots(fleet, slots) - fleet.offsets(offsets)


def interleaved_fit(sensors: Iterable[Sensor], slots: ArrayLike | None = None) -> Complex:
    """Return the (T, n) state from retimed sensors, by least squares at each instant.

    It trusts the retiming. Where the sensors have a ``sigma`` and spare readings contradict it, an
    :class:`UnidentifiableWarning` says so.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P linear sensors, with the samples that they took after retiming.
    slots : array_like, shape (P,), optional
        As given to :func:`retiming_delays`.

    Returns
    -------
    complex ndarray, shape (T, n)
        The state. The last instants are NaN where the samples that would determine them lie beyond
        the frame.

    Raises
    ------
    UnobservableError
        If the sensors of some instant do not determine the state.

    Examples
    --------
    >>> from papers import clocks
    >>> sensors = [clocks.Sensor([[1.0]], factor=2) for _ in range(2)]
    >>> retimed = clocks.sample(sensors, [[1.0], [2.0], [3.0], [4.0]], offsets=[1, 2])
    >>> clocks.interleaved_fit(retimed).real.round(6).ravel().tolist()
    [1.0, 2.0, nan, nan]
    """
    fleet = Fleet(sensors)
    samples, slots = fleet.samples(), _slots(fleet, slots)
    periods = len(samples[0]) * fleet.factors[0]
    matrix = fleet.weights[:, None] * np.vstack(fleet.matrices())
    readings = np.full((periods, len(matrix)), np.nan, dtype=complex)
    for p, block in enumerate(samples):
        times = np.arange(len(block)) * fleet.factors[p] - slots[p]
        inside = (times >= 0) & (times < periods)
        turned = block[inside] * np.exp(1j * fleet.carriers[p] * slots[p])
        readings[np.ix_(times[inside], fleet.owner == p)] = turned
    misfit, spare = 0.0, 0
    state = np.full((periods, fleet.states), np.nan, dtype=complex)
    for phase in range(fleet.cycle):
        rows = ((phase + slots) % fleet.factors == 0)[fleet.owner]
        if rows.sum() < fleet.states or np.linalg.matrix_rank(matrix[rows]) < fleet.states:
            raise UnobservableError(
                f"the sensors that sample at instants {phase} modulo {fleet.cycle} cannot "
                "determine the state; choose other slots"
            )
        data = (readings[phase :: fleet.cycle] * fleet.weights)[:, rows]
        state[phase :: fleet.cycle] = data @ np.linalg.pinv(matrix[rows]).T
        squares = np.sum(np.abs(data - state[phase :: fleet.cycle] @ matrix[rows].T) ** 2, axis=1)
        misfit += np.nansum(squares)
        spare += np.isfinite(squares).sum() * (rows.sum() - fleet.states)
    if fleet.noise_known and spare:
        allowed = max(POOR_MULTIPLE, float(limit(spare, ALARM))) * fleet.sigma.min() ** 2
        if misfit > allowed * spare:
            message = "the residual is well above the noise: the retiming or a sigma may be wrong"
            warnings.warn(message, UnidentifiableWarning, stacklevel=2)
    return state


def _slots(fleet: Fleet, slots: ArrayLike | None) -> Indices:
    if slots is not None:
        given = fleet.offsets(slots, "slots")
        if (given != np.round(given)).any():
            raise InputError("slots must be whole numbers of Nyquist periods")
        return given.astype(np.intp)
    chosen = np.zeros(fleet.size, dtype=np.intp)
    for factor in np.unique(fleet.factors):
        members = np.flatnonzero(fleet.factors == factor)
        chosen[members] = 1 + np.arange(len(members)) * factor // len(members)
    return chosen
