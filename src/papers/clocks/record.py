"""The spectra of a frame under a window that moves with each sensor's clock."""

import numpy as np

from papers.arrays import Complex, Mask, Vector
from papers.clocks.responses import as_complex
from papers.clocks.sampling import SHORTEST_WINDOW, blackman, without_window
from papers.clocks.signals import Signals
from papers.clocks.spectra import Aliasing, energy

# A window spreads a frequency over so many bins on either side.
SPREAD = 4
# However far apart the clocks are, the window keeps this share of the frame.
LEAST_SHARE = 1 / 3


class Record(Aliasing):
    r"""The data of problem (23), with sample i of sensor p weighed by :math:`w(iA_p - b_p)`.

    All sensors then see one signal, w times the state. The paper's window stands still, so its
    slopes look like an event that every clock saw on time. Beside a large constant, or the steady
    turn of a grid that is off its frequency, that outweighs the swing which tells the time.
    """

    def __init__(
        self, signals: Signals, near: Vector, bins: int | None = None, slack: Vector | float = 0.0
    ) -> None:
        """The window spans what clocks at the offsets ``near`` all cover.

        A descent may leave the ranges by ``slack``.
        """
        fleet, self.cycles, self.signals = signals.fleet, signals.streams.shape[1], signals
        bins = self.cycles if bins is None else bins
        super().__init__(fleet.widened(slack), bins, signals.matrices, static=signals.static)
        periods = self.cycles * fleet.cycle
        cut = np.maximum([-near.min(), near.max()], 0)
        spare = max(periods - max(LEAST_SHARE * periods, SHORTEST_WINDOW), 0)
        cut *= spare / cut.sum() if cut.sum() > spare else 1
        self._begin, self.length = cut[0], periods - cut.sum()
        self.window = self._curve(np.arange(periods, dtype=float))[0]
        self.power = float(np.mean(self.window**2))
        #: The number of bins to one independent bin. A real signal's spectrum repeats itself.
        self.overcount = float(np.mean(self.window**4) / self.power**2) * (1 + signals.real)
        #: The mean square of the window's frequencies.
        self.width = np.mean(self._curve(np.arange(periods, dtype=float))[1] ** 2) / self.power
        reach = SPREAD * periods / self.length * bins / self.cycles if signals.window else 0
        from_edge = np.minimum(np.arange(bins), np.arange(bins)[::-1])
        #: The bins that the window spreads across the Nyquist frequency, where no delay fits.
        self.blurred: Mask = from_edge < reach
        # Below the Nyquist rate, they may share their place with the slow part of the state.
        self.trusted: Mask = (from_edge >= min(reach, bins // 6)) | (fleet.cycle > 1)
        self._across = signals.quarter_turned(signals.streams)
        self.energy = energy(self.aligned(fleet.start(None)))

    def aligned(self, offsets: Vector) -> Complex:
        """Return the data that ``design(offsets) @ spectrum`` should match."""
        return self.spectra(offsets, self.fleet.carriers * offsets)

    def spectra(
        self, offsets: Vector, angles: Vector, rows: Mask | slice = slice(None), order: int = 0
    ) -> Complex:
        """Return ``rows`` of the data, delayed and turned back separately, (..., rows, K).

        ``order`` 1 takes the window's slope in place of the window.
        """
        signals, angle = self.signals, angles[..., self.owner[rows], None]
        turned = np.cos(angle) * signals.streams[rows] + np.sin(angle) * self._across[rows]
        return self._transformed(turned - signals.constant[rows], offsets, rows, order)

    def rate(self, offsets: Vector, design: Complex, gain: Complex, spectrum: Complex) -> Complex:
        """Return the derivative of each row's prediction by its sensor's offset.

        It is made of the fitted state alone. The residual would lend a false slope to offsets that
        the samples leave free.
        """
        rate, carriers = design @ self.swing(offsets, gain, spectrum), self.fleet.carriers
        if carriers.any():
            fitted = design @ spectrum
            if self.signals.real:
                fitted += self._transformed(self.signals.constant * np.ones(self.cycles), offsets)
            rate -= carriers[self.owner, None] * self.signals.quarter_turned(fitted)
        return rate

    def swing(self, offsets: Vector, gain: Complex, spectrum: Complex) -> Complex:
        """Return the spectrum of the window times the state's derivative by a delay."""
        swing = self._turning * spectrum
        if self.signals.window:
            swing += gain @ self.spectra(offsets, self.fleet.carriers * offsets, order=1)
        return swing

    def state(self, spectrum: Complex) -> Complex:
        """Return the state over the frame, NaN where the window hides it."""
        signals, periods = self.signals, len(self.window)
        swing = without_window(self.signal(spectrum)[..., :periods, :], self.window)
        swing *= self.power**0.5
        if not signals.real:
            return swing + signals.level
        turn = np.exp(1j * signals.drift * np.arange(periods))[:, None]
        return (as_complex(swing) + signals.level) * turn

    def _transformed(
        self, values: Complex, offsets: Vector, rows: Mask | slice = slice(None), order: int = 0
    ) -> Complex:
        streams, place = np.unique(self._stream[rows], return_inverse=True)
        delays = (offsets[..., self._stream_owner] - self._lead)[..., streams, None]
        window = self._curve(self.fleet.cycle * np.arange(self.cycles) - delays)[order]
        spectra = np.fft.fft(values * window[..., place, :], self.bins)
        turns = np.exp(1j * delays * self._omega[0]) / self.power**0.5
        return spectra.take(self._order[: self.bins] % self.bins, -1) * turns[..., place, :]

    def _curve(self, times: Vector) -> tuple[Vector, Vector]:
        if self.signals.window is None:
            return np.ones_like(times), np.zeros_like(times)
        return blackman(times - self._begin, self.length)
