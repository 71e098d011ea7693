"""The aliased spectra of a frame, arranged so that one matrix serves every bin."""

from collections.abc import Sequence

import numpy as np

from papers.arrays import Complex, Indices, Mask, Vector, whole_number
from papers.clocks.sampling import taper, without_window
from papers.clocks.sensors import Fleet
from papers.compiled import compiled
from papers.errors import InputError


class Aliasing:
    r"""How the n states at A aliased frequencies fold into the sensors' streams.

    Sensor p splits into :math:`Q_p = A/A_p` streams :math:`\zeta_p[Q_p i + q]`, each delayed by
    :math:`\tau = b_p - qA_p`. With the aliases of bin k in rising order,
    :math:`\Omega_{ak} = \Omega_{0k} + 2\pi a/A`, the paper's (11) factors as

    .. math:: \Theta_p(b_p, \omega_k) \otimes H_p
        = \mathrm{diag}(e^{-j\tau\Omega_{0k}})\,(V_p \otimes H_p),
        \qquad V_p[q, a] = e^{-2\pi j \tau a/A} / A.

    The bin enters only through a rotation, which moves to the data. There is one row for each
    reading of each stream. Wai and Scaglione, eqs. (5) to (12).
    """

    def __init__(
        self,
        fleet: Fleet,
        bins: int,
        matrices: Sequence[Complex] | None = None,
        *,
        static: bool = False,
    ) -> None:
        """``matrices`` stand in for the sensors' own, already weighted.

        If ``static``, the state does not move within an offset, and only the carrier turns.
        """
        self.fleet, self.bins = fleet, bins
        if matrices is None:
            matrices = fleet.split(fleet.weights[:, None] * np.vstack(fleet.matrices()))
        streams = fleet.cycle // fleet.factors
        self._stream_owner = np.repeat(np.arange(fleet.size), streams)
        self._lead = np.concatenate([np.arange(0, fleet.cycle, f) for f in fleet.factors])
        blocks = [matrices[p] for p in self._stream_owner.tolist()]
        self._stream = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        self._rows = np.ascontiguousarray(np.vstack(blocks), complex)
        self.owner: Indices = self._stream_owner[self._stream]
        self.states = self._rows.shape[1]
        #: Place in the FFT of each of the A K frequencies, in rising order.
        self._order = np.arange(fleet.cycle * bins) - (fleet.cycle * bins - 1) // 2
        self._omega = (2 * np.pi * self._order / len(self._order)).reshape(-1, bins)
        if static:
            require_phasors(fleet)
            self._omega *= 0
        #: The frequency of each entry of a stacked spectrum, (A n, K).
        self.frequencies: Vector = np.repeat(self._omega, self.states, axis=0)
        self._turning, self._carried = -1j * self.frequencies, fleet.carriers.any()

    def design(self, offsets: Vector) -> Complex:
        r"""Return the stacked :math:`V_p \otimes H_p`, of shape (rows, A n)."""
        return _folded(self._rows, self._stream, self._delays(offsets), self.fleet.cycle)

    def rotated(self, streams: Complex, offsets: Vector) -> Complex:
        """Return the data ``streams``, (rows, K), with the bin and the carrier taken out."""
        delays = self._delays(offsets)
        carrier = (self.fleet.carriers * offsets)[self._stream_owner]
        first, second = self._omega[0, 0], self._omega[0, min(1, self.bins - 1)]
        return _turned(streams, self._stream, delays * first + carrier, delays * (second - first))

    def drift(self, design: Complex, spectrum: Complex) -> Complex:
        """Return the derivative of each row's prediction by its sensor's offset, (rows, K)."""
        rate: np.ndarray = design @ (self._turning * spectrum)
        if self._carried:
            rate -= 1j * self.fleet.carriers[self.owner, None] * (design @ spectrum)
        return rate

    def spectrum(self, states: Complex) -> Complex:
        """Turn (T, n) states into the stacked spectrum of eq. (10), (A n, K)."""
        rising = np.fft.fft(states, len(self._order), axis=0)[self._order]
        return rising.reshape(-1, self.bins, self.states).transpose(0, 2, 1).reshape(-1, self.bins)

    def signal(self, spectrum: Complex) -> Complex:
        """Undo :meth:`spectrum`, along the last two axes."""
        leading = spectrum.shape[:-2]
        blocks = spectrum.reshape(*leading, -1, self.states, self.bins).swapaxes(-1, -2)
        rising = blocks.reshape(*leading, -1, self.states)
        return np.fft.ifft(np.roll(rising, self._order[0], axis=-2), axis=-2)

    def streams(self, samples: Sequence[Complex]) -> Complex:
        """Return the DFT of every stream, (rows, K), from each sensor's samples. Eq. (22)."""
        spectra = np.fft.fft(in_streams(self.fleet, samples), self.bins)
        return spectra.take(self._order[: self.bins] % self.bins, 1)

    def per_sensor(self, values: Vector) -> Vector:
        """Add up a number per row into a number per sensor."""
        return np.bincount(self.owner, values, self.fleet.size).astype(float)

    def _delays(self, offsets: Vector) -> Vector:
        return offsets[self._stream_owner] - self._lead


class Frame(Aliasing):
    """The windowed spectra of the sensors' samples: the data of problem (23)."""

    def __init__(
        self,
        fleet: Fleet,
        window: str | None = None,
        bins: int | None = None,
        *,
        static: bool = False,
    ) -> None:
        samples = fleet.samples()
        self.window = taper(window, len(samples[0]) * fleet.factors[0])
        bins = checked_bins(bins, len(self.window) // fleet.cycle)
        super().__init__(fleet, bins, static=static)
        self.data = self.streams(weighted(fleet, samples, self.window))
        #: The bins that count.
        self.trusted: Mask = np.ones(bins, dtype=bool)
        self.energy = energy(self.data)

    def aligned(self, offsets: Vector) -> Complex:
        """Return the data that ``design(offsets) @ spectrum`` should match."""
        return self.rotated(self.data, offsets)

    def rate(self, offsets: Vector, design: Complex, gain: Complex, spectrum: Complex) -> Complex:
        """Return :meth:`drift`: this window does not move with the offsets."""
        return self.drift(design, spectrum)

    def state(self, spectrum: Complex) -> Complex:
        """Return the state over the frame, NaN where the window hides it."""
        return without_window(self.signal(spectrum)[..., : len(self.window), :], self.window)


@compiled
def _folded(rows: Complex, stream: Indices, delays: Vector, cycle: int) -> Complex:
    states = rows.shape[1]
    design = np.empty((len(rows), cycle * states), np.complex128)
    for i in range(len(rows)):
        for alias in range(cycle):
            folding = np.exp(-2j * np.pi * delays[stream[i]] * alias / cycle) / cycle
            for j in range(states):
                design[i, alias * states + j] = folding * rows[i, j]
    return design


@compiled(fastmath={"contract"})
def _turned(data: Complex, stream: Indices, first: Vector, step: Vector) -> Complex:
    """Turn bin k of each row by its stream's angle ``first + k * step``."""
    turned, phases = np.empty(data.shape, np.complex128), np.empty(data.shape[1], np.complex128)
    for i in range(len(data)):
        if i == 0 or stream[i] != stream[i - 1]:
            # The bins are evenly spaced, so a running product spares the exponentials.
            phase, factor = np.exp(1j * first[stream[i]]), np.exp(1j * step[stream[i]])
            for k in range(len(phases)):
                phases[k] = phase
                phase *= factor
        for k in range(len(phases)):
            turned[i, k] = data[i, k] * phases[k]
    return turned


def in_streams(fleet: Fleet, samples: Sequence[Complex]) -> Complex:
    """Return a row for each reading of each stream, and a column for each cycle."""
    counts = fleet.cycle // fleet.factors
    return np.vstack([s.reshape(len(s) // q, -1).T for s, q in zip(samples, counts, strict=True)])


def weighted(fleet: Fleet, samples: Sequence[Complex], window: Vector) -> list[Complex]:
    """Scale each sensor's samples by the window and by its readings' weights."""
    parts = zip(samples, fleet.factors, fleet.split(fleet.weights), strict=True)
    return [block * window[::factor, None] * weights for block, factor, weights in parts]


def require_phasors(fleet: Fleet) -> None:
    for p, sensor in enumerate(fleet.sensors):
        if sensor.factor != 1 or sensor.carrier == 0:
            raise InputError(f"sensor {p} needs factor 1 and a carrier for the static problem")


def checked_bins(bins: int | None, cycles: int) -> int:
    return cycles if bins is None else whole_number("bins", bins, least=cycles)


def energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


def inner(left: Complex, right: Complex) -> Vector:
    """Return the real inner products along the last axis."""
    return np.vecdot(left, right).real
