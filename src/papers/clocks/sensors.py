"""A sensor with its own rate and clock, and the checks on a set of them."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from papers.arrays import Complex, Indices, Mask, Vector, finite_array, unmasked, whole_number
from papers.clocks.responses import Linear, Response, as_response
from papers.errors import InputError


@dataclass(frozen=True, eq=False)
class Sensor:
    r"""One clock, and the M readings that it stamps.

    .. math:: \zeta[i] = e^{-j c b}\, h\big(x(iA - b)\big) + v[i], \qquad i = 0, 1, \dots

    Time counts in Nyquist periods of the state :math:`x`, and :math:`b` is the unknown offset.
    Wai and Scaglione, eqs. (4), (34) and (42).

    Parameters
    ----------
    model : array_like of shape (M, n), or callable
        A matrix, or a function from n complex states to M readings.
    samples : array_like, shape (instants, M), optional
        The readings :math:`\zeta`, in the unit that ``model`` gives them.
    factor : int
        :math:`A`, the number of Nyquist periods between two samples.
    sigma : float or array_like of shape (M,), optional
        The standard deviation of the complex noise, in the readings' unit. If it is not known,
        readings weigh equally, and simulations and bounds take it as 1.
    offset_range : (float, float)
        What is known of :math:`b`, in Nyquist periods. Equal ends mark a trusted clock; where no
        clock is trusted, the first sensor's defines the time.
    carrier : float
        :math:`c`, in radians per Nyquist period, if the readings are phasors.

    Examples
    --------
    >>> from papers import clocks
    >>> trusted = clocks.Sensor([[1.0, 0.0]], [[0.5], [0.7]], factor=2, offset_range=(0, 0))
    >>> trusted.samples.shape
    (2, 1)
    """

    model: ArrayLike | Callable[[Complex], ArrayLike] | Response
    samples: ArrayLike | None = None
    factor: int = 1
    _: KW_ONLY
    sigma: ArrayLike | None = None
    offset_range: tuple[float, float] = (-0.5, 0.5)
    carrier: float = 0.0
    response: Response = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "response", as_response(self.model))
        whole_number("factor", self.factor, least=1)
        finite_array("carrier", self.carrier, 0)
        ends = finite_array("offset_range", self.offset_range, 1)
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"offset_range must be (low, high), but it is {self.offset_range}")
        if self.sigma is not None and (one_or_many("sigma", self.sigma) <= 0).any():
            raise InputError("sigma must be positive")
        if self.samples is not None:
            object.__setattr__(self, "samples", _checked_samples(self.samples))


def with_samples(sensor: Sensor, samples: ArrayLike) -> Sensor:
    """Return a copy with other ``samples``, and spare a simulation the checks of all else."""
    other = copy.copy(sensor)
    object.__setattr__(other, "samples", _checked_samples(samples))
    return other


def _checked_samples(given: ArrayLike) -> Complex:
    samples = finite_array("samples", given, 2, complex)
    if samples.size == 0:
        raise InputError(f"samples has no entries: its shape is {samples.shape}")
    return samples


class Fleet:
    """Sensors that are checked against each other, with their properties as arrays."""

    def __init__(self, sensors: Iterable[Sensor], state: Complex | None = None) -> None:
        """``state`` is any (T, n) state; it tells the sizes of measurement functions."""
        self.sensors = tuple(sensors) if isinstance(sensors, Iterable) else ()
        if not self.sensors or not all(isinstance(s, Sensor) for s in self.sensors):
            raise InputError("sensors must be a list of at least one Sensor")
        self.size = len(self.sensors)
        self.responses = [sensor.response for sensor in self.sensors]
        self.factors: Indices = np.array([sensor.factor for sensor in self.sensors])
        self.carriers: Vector = np.array([sensor.carrier for sensor in self.sensors], dtype=float)
        #: The paper's A: all sensors together repeat their pattern after this many periods.
        self.cycle = math.lcm(*self.factors.tolist())
        self.low, self.high = np.array([s.offset_range for s in self.sensors], dtype=float).T
        if not (self.low == self.high).any():
            if not self.low[0] <= 0 <= self.high[0]:
                raise InputError("sensor 0 defines the time, so its offset_range must hold 0")
            self.low[0] = self.high[0] = 0
        self.free: Mask = self.low < self.high
        self.states, self.readings = self._sizes(state)
        #: The sensor that takes each of the stacked readings.
        self.owner: Indices = np.repeat(np.arange(self.size), self.readings)
        self.noise_known = self.sensors[0].sigma is not None
        self.sigma: Vector = np.concatenate([self._sigma(p) for p in range(self.size)])
        #: Scale of each reading in the objective; all ones, as in the paper, for equal noise.
        self.weights: Vector = self.sigma.min() / self.sigma

    def matrices(self) -> list[Complex]:
        return [_matrix(p, response) for p, response in enumerate(self.responses)]

    def samples(self) -> list[Complex]:
        """Return each sensor's samples, which must cover one frame of whole cycles."""
        for p, sensor in enumerate(self.sensors):
            if sensor.samples is None:
                raise InputError(f"sensor {p} has no samples")
        blocks = [np.asarray(sensor.samples) for sensor in self.sensors]
        spans = [len(block) * factor for block, factor in zip(blocks, self.factors, strict=True)]
        for p, block in enumerate(blocks):
            if block.shape[1] != self.readings[p]:
                raise InputError(
                    f"sensor {p} takes {self.readings[p]} readings, but its samples have "
                    f"{block.shape[1]} columns"
                )
            if spans[p] != spans[0]:
                raise InputError(
                    f"sensor {p} covers {spans[p]} periods ({len(block)} samples at factor "
                    f"{self.factors[p]}), but sensor 0 covers {spans[0]}"
                )
        return blocks

    def split(self, stacked: NDArray[Any]) -> list[NDArray[Any]]:
        """Cut an array with one row for each reading into one block for each sensor."""
        ends = np.cumsum(self.readings).tolist()
        return [stacked[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def whole_cycles(self, periods: int) -> int:
        if periods == 0 or periods % self.cycle:
            raise InputError(
                f"the state has {periods} rows, but the sensors' factors need a positive "
                f"multiple of {self.cycle}"
            )
        return periods // self.cycle

    def offsets(self, values: ArrayLike, name: str = "offsets") -> Vector:
        offsets = finite_array(name, values, 1)
        if len(offsets) != self.size:
            raise InputError(f"{name} has {len(offsets)} entries for {self.size} sensors")
        return offsets

    def start(self, values: ArrayLike | None) -> Vector:
        """Return the first guess of the offsets: zero unless given, and within their ranges."""
        guess = np.zeros(self.size) if values is None else self.offsets(values, "start")
        return self.projected(guess)

    def projected(self, offsets: Vector) -> Vector:
        return np.minimum(np.maximum(offsets, self.low), self.high)

    def widened(self, slack: Vector | float) -> Self:
        """Return the same fleet with ``slack`` added to both ends of every free range."""
        wider = copy.copy(self)
        wider.low, wider.high = self.low - slack * self.free, self.high + slack * self.free
        return wider

    def generic_offsets(self) -> Vector:
        """Return offsets in no special position, at which every rank is the largest possible."""
        return np.random.default_rng(0).uniform(self.low, self.high, self.size)

    def _sizes(self, state: Complex | None) -> tuple[int, Indices]:
        states = _matrix(0, self.responses[0]).shape[1] if state is None else state.shape[1]
        readings = []
        for p, response in enumerate(self.responses):
            if response.states not in (None, states):
                other = "sensor 0 takes" if state is None else "the state has"
                raise InputError(f"sensor {p} takes {response.states} states, but {other} {states}")
            if state is None or isinstance(response, Linear):
                readings.append(len(_matrix(p, response)))
            else:
                readings.append(_readings_at(p, response, state[:1]))
        return states, np.array(readings)

    def _sigma(self, p: int) -> Vector:
        given = self.sensors[p].sigma
        if (given is not None) != self.noise_known:
            raise InputError(f"give sigma for every sensor or for none; sensor {p} is the odd one")
        sigma = np.atleast_1d(np.asarray(1 if given is None else given, dtype=float))
        if len(sigma) not in (1, self.readings[p]):
            raise InputError(f"sensor {p} has {len(sigma)} sigmas for {self.readings[p]} readings")
        return sigma * np.ones(self.readings[p])


def one_or_many(name: str, values: ArrayLike) -> Vector:
    """Return a number, or a list of numbers, as a vector."""
    cells = np.asarray(unmasked(name, values), dtype=object)
    return finite_array(name, np.atleast_1d(cells).tolist(), 1)


def not_negative(name: str, value: float) -> float:
    if finite_array(name, value, 0) < 0:
        raise InputError(f"{name} must not be negative, but it is {value}")
    return float(value)


def checked_state(name: str, state: ArrayLike, *, flat: bool = False) -> NDArray[Any]:
    """Return ``state`` as (T, n); with ``flat``, a single vector is one row."""
    ndim = 1 if flat and np.asarray(state, dtype=object).ndim == 1 else 2
    states = np.atleast_2d(finite_array(name, state, ndim, complex))
    if states.size == 0:
        raise InputError(f"{name} has no entries: its shape is {states.shape}")
    return states


def _matrix(p: int, response: Response) -> Complex:
    if not isinstance(response, Linear):
        raise InputError(f"sensor {p} is not linear, and this needs matrices; see gauss_newton")
    return response.matrix


def _readings_at(p: int, response: Response, state: Complex) -> int:
    try:
        return response.values(state).shape[1]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"sensor {p} cannot read {state.shape[1]} states: {error}") from error
