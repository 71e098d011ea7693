"""PMU and SCADA sensors on the project's grid model. The state is the complex bus voltage."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from papers.arrays import Complex, Indices, finite_array
from papers.clocks.responses import Response
from papers.clocks.sensors import Sensor, one_or_many
from papers.errors import InputError
from papers.grid import GridModel, Meters, Network, flows, injections, load_case


class Power(Response):
    r"""Complex powers :math:`P + jQ`, from two matching lists of meters."""

    def __init__(self, network: Network, active: Meters, reactive: Meters) -> None:
        self.network, self.active, self.reactive = network, active, reactive
        self._model = GridModel(network, active + reactive)

    @property
    def states(self) -> int:
        return self.network.n_buses

    def values(self, states: Complex) -> Complex:
        return self._paired(np.array([self._model.measure(voltages) for voltages in states]))

    def slopes(self, states: Complex) -> Complex:
        return self._paired(np.array([self._model.rectangular_jacobian(v) for v in states]))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Response:
        if any(part.network is not parts[0].network for part in parts):
            return super().joined(parts)
        active = reduce(add, (part.active for part in parts))
        return cls(parts[0].network, active, reduce(add, (part.reactive for part in parts)))

    def _paired(self, parts: np.ndarray) -> Complex:
        return parts[:, : len(self.active)] + 1j * parts[:, len(self.active) :]


def pmu_sensor(
    network: Network | str,
    buses: ArrayLike,
    samples: ArrayLike | None = None,
    *,
    sigma: ArrayLike = 0.01,
    hertz: float = 60.0,
    period: float = 1.0,
    offset_range: tuple[float, float] = (-0.5, 0.5),
) -> Sensor:
    r"""Return the phasor measurement units (PMUs) at ``buses``, which share one clock.

    .. math:: \zeta[i] = e^{-j\omega_0 T_s b}\, H\, x(i - b) + v[i]

    For each bus in turn, H holds its voltage, the currents into the branches that start there, then
    into those that end there. Wai and Scaglione, eqs. (40) to (42).

    Parameters
    ----------
    network : str or Network
        A case's name, or ``papers.grid.topology.from_pandapower(net).network``.
    buses : int or array_like of int
        The buses' positions, counted from 0.
    samples : array_like, shape (instants, M), optional
        The complex readings, in per unit.
    sigma : float or array_like, shape (M,)
        The standard deviation of the complex noise, in per unit.
    hertz : float
        The grid's frequency, in Hz.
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
    grid = _network(network)
    if not finite_array("hertz", hertz, 0) > 0 < finite_array("period", period, 0):
        raise InputError(f"hertz and period must be positive, but they are {hertz} and {period}")
    blocks = [
        block
        for bus in _positions(grid, buses)
        for block in (
            np.eye(1, grid.n_buses, bus),
            grid.yf[np.flatnonzero(grid.from_bus == bus)].toarray(),
            grid.yt[np.flatnonzero(grid.to_bus == bus)].toarray(),
        )
    ]
    carrier = 2 * math.pi * hertz * period
    return Sensor(
        np.vstack(blocks), samples, sigma=sigma, offset_range=offset_range, carrier=carrier
    )


def scada_sensor(
    network: Network | str,
    buses: ArrayLike,
    samples: ArrayLike | None = None,
    factor: int = 1,
    *,
    sigma: ArrayLike = 0.01,
    offset_range: tuple[float, float] = (-0.5, 0.5),
) -> Sensor:
    r"""Return the SCADA units at ``buses``, which read :math:`S = V \bar I` by one clock.

    The readings are ordered as in :func:`pmu_sensor`, with the injected power in place of the
    voltage. Wai and Scaglione, eqs. (43) and (44).

    Parameters
    ----------
    network : str or Network
        A case's name, or ``papers.grid.topology.from_pandapower(net).network``.
    buses : int or array_like of int
        The buses' positions, counted from 0.
    samples : array_like, shape (instants, M), optional
        The complex readings, in per unit.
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
    grid = _network(network)

    def meters(kind: str) -> Meters:
        parts = (
            injections([bus], kind)
            + flows(np.flatnonzero(grid.from_bus == bus), "from", kind)
            + flows(np.flatnonzero(grid.to_bus == bus), "to", kind)
            for bus in _positions(grid, buses)
        )
        return reduce(add, parts)

    response = Power(grid, meters("p"), meters("q"))
    return Sensor(response, samples, factor, sigma=sigma, offset_range=offset_range)


def _network(network: Network | str) -> Network:
    if isinstance(network, str):
        return load_case(network).network
    if not isinstance(network, Network):
        raise InputError(
            f"network must be a case's name or a Network, not {type(network).__name__}"
        )
    return network


def _positions(network: Network, buses: ArrayLike) -> Indices:
    given = one_or_many("buses", buses)
    if len(given) == 0 or not np.isin(given, np.arange(network.n_buses)).all():
        raise InputError(f"buses must be positions from 0 to {network.n_buses - 1}, not {buses!r}")
    return given.astype(np.intp)
