"""The AC measurement model: what each meter reads in a given state."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from papers.arrays import Complex, Indices, Matrix, Vector
from papers.errors import InputError
from papers.grid import kernels
from papers.grid.meters import Meters
from papers.grid.network import Network, wrapped
from papers.lazy import cached_property

# Up to this many states dense algebra is the faster.
DENSE_STATES = 100
# A current whose angle turns faster than this with the state is too small to have a curvature.
STEEPEST_ANGLE = 1e8


class GridModel:
    r"""The readings :math:`h(x)` of ``meters`` on ``network``, in per unit and radians.

    A meter at bus k sees :math:`V_k` and a current :math:`I = \sum_j Y_j V_j`, and so the power
    :math:`P + jQ = V_k \bar I`. The state holds the angles of all buses but those in ``fixed``
    (by default the references), which stay at zero, and then every magnitude.

    The Jacobian is a CSR array of fixed pattern if ``sparse``, by default above 100 states.
    """

    def __init__(
        self,
        network: Network,
        meters: Meters,
        sparse: bool | None = None,
        fixed: ArrayLike | None = None,
    ) -> None:
        self.network, self.meters = network, meters
        self.free = np.ones(network.n_buses, bool)
        self.free[network.references if fixed is None else np.asarray(fixed, np.intp)] = False
        n_angles = int(self.free.sum())
        self.m, self.n = len(meters), n_angles + network.n_buses
        self.sparse = self.n > DENSE_STATES if sparse is None else sparse

        self._angle_state = np.where(self.free, np.cumsum(self.free) - 1, -1)
        self._sites = self._angle_state, meters.kind, meters.buses(network)
        self._centre = np.zeros(self.m)
        self._currents = ((meters.kind == kernels.I) | (meters.kind == kernels.PF)).nonzero()[0]
        self.reads_currents = bool((meters.kind >= kernels.I).any())
        self.curved = len(self._currents) > 0
        self._rows = kernels.admittance_rows(
            meters.kind, meters.place, meters.index, network.ends, network.admittance, network.shunt
        )
        self._indptr, self._indices, by_angle, by_magnitude = kernels.sparse_slots(
            *self._rows[:2], self._angle_state, n_angles
        )
        self._slots: tuple[np.ndarray, np.ndarray] = by_angle, by_magnitude
        self._entries = len(self._indices)
        if not self.sparse:
            rows = np.repeat(np.arange(self.m), np.diff(self._indptr))
            flat = np.append(rows * self.n + self._indices, self.m * self.n).astype(np.uint32)
            self._slots, self._entries = (flat[by_angle], flat[by_magnitude]), self.m * self.n

    def h(self, x: Vector) -> Vector:
        """Return the m readings."""
        h = np.empty(self.m)
        arguments = self._checked(x), *self._sites, self._centre, self._rows, h
        kernels.set_powers(*arguments)
        if self.reads_currents:
            kernels.set_currents(*arguments)
        return h

    def jacobian(self, x: Vector) -> Matrix | csr_array:
        """Return the (m, n) Jacobian. A current of zero has no derivative, and gets a zero row."""
        data = np.zeros(self._entries + 1)
        arguments = self._checked(x), *self._sites, self._rows, self._slots, data
        kernels.set_power_derivatives(*arguments)
        if self.reads_currents:
            kernels.set_current_derivatives(*arguments)
        data = data[:-1]
        if not self.sparse:
            return data.reshape(self.m, self.n)
        H = copy(self._pattern)  # scipy's checks of a new array take longer than the derivatives.
        H.data = data
        return H

    def curvature(self, x: Vector, pull: Vector) -> tuple[Matrix | csr_array, Vector]:
        r"""Return rows T and weights w with :math:`T^T w T \approx -\sum_i pull_i \nabla^2 h_i`.

        Only current magnitudes and power factors count: :math:`\nabla^2 h \approx \pm h \nabla\phi
        \nabla\phi^T` is so large on a lightly loaded branch that Gauss-Newton stalls. A model
        that has any is ``curved``.
        """
        rows = self._current_angles.jacobian(x)
        sign = np.where(self.meters.kind[self._currents] == kernels.I, -1, 1)
        flowing = abs(rows) @ np.ones(self.n) < STEEPEST_ANGLE
        return rows, sign * flowing * (pull * self.h(x))[self._currents]

    def near(self, y: Vector) -> "GridModel":
        """Return this model with its angle readings within half a turn of those in ``y``."""
        model = copy(self)
        model._centre = np.array(y, float)
        return model

    def with_meters(self, more: Meters) -> "GridModel":
        """Return this model with ``more`` meters after its own."""
        model = GridModel(self.network, self.meters + more, self.sparse, np.flatnonzero(~self.free))
        return model.near(np.append(self._centre, np.zeros(len(more))))

    def with_currents(self, currents: Mapping[int, Mapping[int, complex]]) -> "GridModel":
        """Return this model with some injection meters seeing only a part of their bus's current.

        ``currents`` gives for each such meter the admittance to its bus and to its neighbours.
        """
        model, (starts, buses, admittances) = copy(self), self._rows
        model._rows = starts, buses, admittances.copy()
        for meter, current in currents.items():
            row = slice(starts[meter], starts[meter + 1])
            model._rows[2][row] = [current.get(bus, 0) for bus in buses[row].tolist()]
        return model

    def flat_start(self) -> Vector:
        """Return the state with magnitudes of one, and no angles but those of phase shifters."""
        return self.from_polar(np.ones(self.network.n_buses), self.network.no_load_angles)

    def from_polar(self, magnitude: Vector, angle: Vector) -> Vector:
        return np.concatenate([angle[self.free], magnitude])

    def polar(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the magnitude and the angle of every bus, for one state or one in each row."""
        if np.ndim(x) == 2:
            return x[:, -len(self.free) :].copy(), np.where(self.free, x[:, self._angle_state], 0)
        return kernels.polar(self._checked(x).copy(), self._angle_state)

    def states_of(self, buses: Indices) -> Indices:
        """Return the places in the state of their angles, -1 if held, and of their magnitudes."""
        return np.concatenate([self._angle_state[buses], self.n - len(self.free) + buses])

    def state(self, voltages: Complex) -> Vector:
        """Return the state of these voltages, whose angles at the fixed buses should be zero."""
        start = self.network.no_load_angles
        return self.from_polar(np.abs(voltages), start + wrapped(np.angle(voltages) - start))

    def voltages(self, x: Vector) -> Complex:
        magnitude, angle = self.polar(x)
        return magnitude * np.exp(1j * angle)

    def measure(self, voltages: Complex) -> Vector:
        """Return the readings for complex ``voltages``, with no angle held."""
        return self._unreferenced.h(self._unreferenced.state(voltages))

    def rectangular_jacobian(self, voltages: Complex) -> Matrix:
        """Return the dense derivative of :meth:`measure` by the real, then the imaginary parts."""
        H = self._unreferenced.jacobian(self._unreferenced.state(voltages))
        count, magnitude = len(voltages), np.abs(voltages)
        gradient = (H[:, count:] + 1j * H[:, :count] / magnitude) * (voltages / magnitude)
        return np.hstack([gradient.real, gradient.imag])

    @cached_property
    def _pattern(self) -> csr_array:
        H = csr_array((np.zeros(len(self._indices)), self._indices, self._indptr), (self.m, self.n))
        H.has_canonical_format = True
        return H

    @cached_property
    def _unreferenced(self) -> "GridModel":
        return GridModel(self.network, self.meters, sparse=False, fixed=())

    @cached_property
    def _current_angles(self) -> "GridModel":
        meters = self.meters[self._currents]
        meters = replace(meters, kind=np.where(meters.kind == kernels.I, kernels.IA, kernels.PHI))
        return GridModel(self.network, meters, self.sparse, np.flatnonzero(~self.free))

    def _checked(self, x: Vector) -> Vector:
        # The kernels do not check bounds.
        x = np.ascontiguousarray(x, float)
        if x.shape != (self.n,):
            raise InputError(f"the state has shape {x.shape}, but the model has {self.n} states")
        return x
