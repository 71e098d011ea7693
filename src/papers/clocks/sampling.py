"""Sample a band-limited signal between its Nyquist instants."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Complex, Vector, whole_number
from papers.clocks.sensors import Fleet, Sensor, checked_state, with_samples
from papers.errors import InputError

# Where the window is lower than this, dividing by it would return mostly noise.
LEAST_WINDOW = 0.2
SHORTEST_WINDOW = 8


def sample(
    sensors: Iterable[Sensor],
    state: ArrayLike,
    offsets: ArrayLike,
    rng: np.random.Generator | int | None = None,
    *,
    periodic: bool = False,
) -> list[Sensor]:
    r"""Return the sensors with the samples that they would take of ``state``.

    .. math:: \zeta[i] = e^{-jcb} \sum_t h(x[t])\,\mathrm{sinc}(iA - b - t) + v[i]

    Wai and Scaglione, section VI.

    Parameters
    ----------
    sensors : iterable of Sensor
        The P sensors. They need no samples.
    state : array_like, shape (T, n)
        A row for each Nyquist period. T is a multiple of every sensor's factor.
    offsets : array_like, shape (P,)
        The clocks' offsets, in Nyquist periods.
    rng : numpy.random.Generator or int, optional
        The source or seed of circular Gaussian noise. Without it there is no noise.
    periodic : bool
        Whether the state repeats with the frame. Otherwise it is zero outside.

    Returns
    -------
    list of Sensor
        Copies of the sensors, with complex ``samples`` of shape (T / factor, M).

    Examples
    --------
    >>> from papers import clocks
    >>> slow = clocks.Sensor([[1.0]], factor=2)
    >>> (slow,) = clocks.sample([slow], [[1.0], [2.0], [3.0], [4.0]], [0.0])
    >>> slow.samples.real.round(6).tolist()
    [[1.0], [3.0]]
    """
    states = checked_state("state", state)
    fleet = Fleet(sensors, states)
    fleet.whole_cycles(len(states))
    if not (rng is None or isinstance(rng, np.random.Generator)):
        whole_number("rng", rng, least=0)
    noise = None if rng is None else np.random.default_rng(rng)
    sampled = []
    parts = zip(fleet.sensors, fleet.offsets(offsets), fleet.split(fleet.sigma), strict=True)
    for sensor, offset, sigma in parts:
        readings = sensor.response.values(states)
        values = delayed(readings, offset, periodic)[:: sensor.factor]
        values = values * np.exp(-1j * sensor.carrier * offset)
        if noise is not None:
            values += sigma * complex_normal(noise, *values.shape)
        sampled.append(with_samples(sensor, values))
    return sampled


def delayed(signal: Complex, delay: float, periodic: bool) -> Complex:
    """Return the band-limited interpolant of ``signal`` (time first) at t - ``delay``."""
    count = len(signal)
    if periodic:
        response = np.exp(-1j * delay * frequencies(count))
    else:
        # A circle of twice the length holds every lag of the truncated sinc sum once.
        lags = np.fft.ifftshift(np.arange(-count, count))
        response = np.fft.fft(np.sinc(lags - delay))
    spectrum = np.fft.fft(signal, len(response), axis=0)
    return np.fft.ifft(spectrum * response[:, None], axis=0)[:count]


def frequencies(count: int) -> Vector:
    r"""Return each FFT bin's frequency in :math:`(-\pi, \pi]`, as eq. (6) wraps it."""
    lowest = (count - 1) // 2
    return 2 * np.pi * ((np.arange(count) + lowest) % count - lowest) / count


def taper(window: str | None, periods: int) -> Vector:
    """Return the window at each Nyquist instant. Sensors of every rate sample this one curve."""
    if window is None:
        return np.ones(periods)
    if window != "blackman":
        raise InputError(f"window must be 'blackman' or None, but it is {window!r}")
    if periods < SHORTEST_WINDOW:
        raise InputError(f"a window needs {SHORTEST_WINDOW} periods, but the frame has {periods}")
    return np.maximum(np.blackman(periods + 1)[:-1], 0)


def blackman(times: Vector, length: float) -> tuple[Vector, Vector]:
    """Return the curve of :func:`taper` and its slope at any ``times``; both are zero outside."""
    angle = 2 * np.pi * np.clip(times / length, 0, 1)
    cosine = np.cos(angle)
    slope = 2 * np.pi / length * np.sin(angle) * (0.5 - 0.32 * cosine)
    return (1 - cosine) * (0.34 - 0.16 * cosine), slope


def without_window(windowed: Complex, window: Vector) -> Complex:
    """Divide by the window where it is high enough; time is the last axis but one."""
    return without_edges(windowed / np.maximum(window, LEAST_WINDOW)[:, None], window)


def without_edges(states: Complex, window: Vector) -> Complex:
    """Blank the instants that the window hides; time is the last axis but one."""
    return np.where((window >= LEAST_WINDOW)[:, None], states, np.nan)


def complex_normal(rng: np.random.Generator, *shape: int) -> Complex:
    """Draw circular Gaussian numbers of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
