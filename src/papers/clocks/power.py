"""PMU and SCADA sensors on the project's grid model. The state is the complex bus voltage."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from papers.arrays import Complex, finite_array
from papers.clocks.responses import Response, as_complex, as_real
from papers.clocks.sensors import Sensor
from papers.clocks.wiring import Wiring, wiring_of
from papers.errors import InputError
from papers.grid import GridModel, Meters, flows, injections


class _Unless(float):
    """A default that holds unless the network says otherwise."""


_NOMINAL_HERTZ = _Unless(60.0)


class Power(Response):
    r"""Complex powers :math:`P + jQ`, from two matching lists of meters."""

    def __init__(self, wiring: Wiring, active: Meters, reactive: Meters) -> None:
        self.wiring, self.active, self.reactive = wiring, active, reactive
        self._model = GridModel(wiring.network, active + reactive)
        self._spread = None if wiring.kept.all() else wiring.spread.toarray()

    @property
    def states(self) -> int:
        return int(self.wiring.kept.sum())

    def values(self, states: Complex) -> Complex:
        return self._paired(np.array([self._model.measure(v) for v in self._voltages(states)]))

    def slopes(self, states: Complex) -> Complex:
        slopes = np.array([self._model.rectangular_jacobian(v) for v in self._voltages(states)])
        if self._spread is not None:
            slopes = as_real(as_complex(slopes) @ self._spread.conj())
        return self._paired(slopes)

    def sparse_slopes(self, state: Complex) -> sparse.csr_array:
        if self._spread is not None:
            return super().sparse_slopes(state)
        polar, count = self._polar.jacobian(self._polar.state(state)), len(state)
        # How each angle, then each magnitude, moves with its voltage's real and imaginary part.
        moves = np.r_[1j / state.conj(), state / np.abs(state)]
        columns = np.tile(np.arange(2 * count).reshape(2, count).T.ravel(), 2)
        chain = sparse.csr_array((moves.view(float), columns, 2 * np.arange(2 * count + 1)))
        slopes = polar @ chain
        return slopes[: len(self.active)] + 1j * slopes[len(self.active) :]

    @cached_property
    def _polar(self) -> GridModel:
        return GridModel(self.wiring.network, self._model.meters, sparse=True, fixed=())

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Response:
        if not all(part.wiring.same_grid(parts[0].wiring) for part in parts):
            return super().joined(parts)
        active = reduce(add, (part.active for part in parts))
        return cls(parts[0].wiring, active, reduce(add, (part.reactive for part in parts)))

    def _voltages(self, states: Complex) -> Complex:
        if self._spread is None:
            return states
        # No meter sees a dead bus, but the model's slopes divide by its voltage.
        return states @ self._spread.T + ~self._spread.any(axis=1)

    def _paired(self, parts: np.ndarray) -> Complex:
        return parts[:, : len(self.active)] + 1j * parts[:, len(self.active) :]


def pmu_sensor(
    network: Any,
    buses: ArrayLike,
    samples: ArrayLike | None = None,
    *,
    sigma: ArrayLike = 0.01,
    hertz: float = _NOMINAL_HERTZ,
    period: float = 1.0,
    offset_range: tuple[float, float] = (-0.5, 0.5),
) -> Sensor:
    r"""Return the phasor measurement units (PMUs) at ``buses``, which share one clock.

    .. math:: \zeta[i] = e^{-j\omega_0 T_s b}\, H\, x(i - b) + v[i]

    For each bus in turn, H holds its voltage, the currents into the branches that start there, then
    into those that end there. Wai and Scaglione, eqs. (40) to (42).

    Within each of the two groups come lines, transformers, three-winding transformers, impedances
    and switches with an impedance, each in the order of its table. A transformer starts at its
    high-voltage side. A branch that is out of service has no reading; one that a switch opens has.

    Parameters
    ----------
    network : pandapowerNet, str or Network
        The grid, which is left unchanged, or a case's name. :func:`state_buses` gives the order of
        the states.
    buses : int or array_like of int
        Indices of ``net.bus``; for a name or a ``Network``, positions counted from 0.
    samples : array_like, shape (instants, M), optional
        The complex readings, in per unit of ``net.sn_mva`` and the bus's ``vn_kv``.
    sigma : float or array_like, shape (M,)
        The standard deviation of the complex noise, in per unit.
    hertz : float
        The nominal frequency that the phasors refer to, in Hz. By default it is a pandapower
        network's ``f_hz``, and otherwise 60. The grid may run at another: the state then turns.
    period : float
        The sampling period :math:`T_s`, in seconds.
    offset_range : (float, float)
        What is known of the offset, in units of ``period``.

    Returns
    -------
    Sensor
        A linear sensor of the complex bus voltages, with M readings.

    Examples
    --------
    >>> from papers import clocks
    >>> clocks.pmu_sensor("case9", [3]).model.shape  # a voltage and three currents
    (4, 9)
    """
    wiring = wiring_of(network)
    if isinstance(hertz, _Unless) and wiring.hertz is not None:
        hertz = wiring.hertz
    if not finite_array("hertz", hertz, 0) > 0 < finite_array("period", period, 0):
        raise InputError(f"hertz and period must be positive, but they are {hertz} and {period}")
    grid = wiring.network
    blocks = [
        block
        for node, starting, ending in wiring.terminals(buses)
        for block in (
            np.eye(1, grid.n_buses, node),
            grid.yf[starting].toarray(),
            grid.yt[ending].toarray(),
        )
    ]
    matrix, carrier = np.vstack(blocks) @ wiring.spread, 2 * math.pi * hertz * period
    return Sensor(
        np.ascontiguousarray(matrix), samples, sigma=sigma, offset_range=offset_range,
        carrier=carrier,
    )  # fmt: skip


def scada_sensor(
    network: Any,
    buses: ArrayLike,
    samples: ArrayLike | None = None,
    factor: int = 1,
    *,
    sigma: ArrayLike = 0.01,
    offset_range: tuple[float, float] = (-0.5, 0.5),
) -> Sensor:
    r"""Return the SCADA units at ``buses``, which read :math:`S = V \bar I` by one clock.

    The readings are ordered as in :func:`pmu_sensor`, with the injected power in place of the
    voltage. Buses joined by closed switches have one injection, their sum. Wai and Scaglione,
    eqs. (43) and (44).

    Parameters
    ----------
    network : pandapowerNet, str or Network
        The grid, which is left unchanged, or a case's name. :func:`state_buses` gives the order of
        the states.
    buses : int or array_like of int
        Indices of ``net.bus``; for a name or a ``Network``, positions counted from 0.
    samples : array_like, shape (instants, M), optional
        The complex readings, in per unit of ``net.sn_mva`` and the bus's ``vn_kv``.
    factor : int
        The Nyquist periods between two samples.
    sigma : float or array_like, shape (M,)
        The standard deviation of the complex noise, in per unit.
    offset_range : (float, float)
        What is known of the offset, in Nyquist periods.

    Returns
    -------
    Sensor
        A nonlinear sensor of the complex bus voltages, with M readings, for :func:`gauss_newton`.

    Examples
    --------
    >>> import numpy as np
    >>> from papers import clocks
    >>> scada = clocks.scada_sensor("case9", [3], factor=2)
    >>> clocks.sample([scada], np.ones((6, 9)), [0.0])[0].samples.shape
    (3, 4)
    """
    wiring = wiring_of(network)
    terminals = wiring.terminals(buses)

    def meters(kind: str) -> Meters:
        parts = (
            injections([node], kind) + flows(starting, "from", kind) + flows(ending, "to", kind)
            for node, starting, ending in terminals
        )
        return reduce(add, parts)

    response = Power(wiring, meters("p"), meters("q"))
    return Sensor(response, samples, factor, sigma=sigma, offset_range=offset_range)
