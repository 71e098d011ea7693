"""What the best state leaves unexplained at given offsets, and what that says of the noise."""

from functools import cached_property

import numpy as np
from scipy.special import gammainccinv, ndtri, stdtrit

from papers.arrays import Complex, Mask, Matrix, Vector
from papers.clocks.alternation import LAST_RIDGE
from papers.clocks.projection import projected
from papers.clocks.record import Record
from papers.clocks.spectra import energy, inner

# A residual is suspicious if its variance is above this share of the signal's, which a window does
# not explain, and above this multiple of the noise's, where that is known.
POOR_SHARE, POOR_MULTIPLE = 0.05, 4.0
# The chances at which noise is taken for a misfit, for a signal, and for a cause to look again.
ALARM, SIGNAL, HINT = 1e-6, 1e-4, 1e-3
# So many bins that hold this small a share of the signal show the noise alone.
QUIET_BINS, QUIET_SHARE = 4, 0.01
# Shares of the loudest bin: round-off, what the window leaks from the Nyquist frequency, and, over
# the sixth power of its length, what sampling it folds back.
ROUND_OFF, LEAK, FOLDED = 1e-15, 1e-4, 3.0


class Residue:
    """The fit of the state to a record at ``offsets``. Variances are those of one row and bin."""

    def __init__(self, record: Record, offsets: Vector) -> None:
        point, signals, fleet = projected(record, offsets, LAST_RIDGE), record.signals, record.fleet
        self.record, self.offsets, self.merit = record, offsets, point.merit
        self.design, self.gain, self.spectrum = point.design, point.gain, point.spectrum
        self.residual, self.hat = point.residual, point.design @ point.gain
        self.data = record.trusted * record.aligned(offsets)
        #: The data's power in each bin.
        self.power: Vector = np.mean(np.abs(self.data) ** 2, axis=0)
        self.rank = round(np.trace(self.hat).real)
        self.spare = len(self.hat) - self.rank
        # Each offset is one real unknown, or half a complex one.
        self.freedom = self.spare * record.trusted.sum() / record.overcount - fleet.free.sum() / 2
        self._per_bin = np.sum(np.abs(self.residual) ** 2, axis=0) / max(self.spare, 1)
        nominal = fleet.sigma.min() ** 2 * record.cycles / (1 + signals.real)
        #: What the sensors' sigma say; zero if they have none.
        self.stated = nominal * fleet.noise_known
        folded = FOLDED / record.length**6 if signals.window else 0.0
        self.floor = max(ROUND_OFF, folded) * self.power.max() + np.finfo(float).tiny ** 0.25
        self.measured = nominal
        if self.freedom > 0:
            self.measured = max(energy(self.residual) / record.overcount / self.freedom, self.floor)

    @cached_property
    def rate(self) -> Complex:
        record = self.record
        return record.trusted * record.rate(self.offsets, self.design, self.gain, self.spectrum)

    @cached_property
    def frequencies(self) -> Matrix:
        """Those of the stacked spectrum, (A n, K), less the common drift."""
        return self.record.frequencies - self.record.signals.centre

    @cached_property
    def swing(self) -> Complex:
        """The part of :attr:`rate` that is left if the phasors are delayed but not turned."""
        record = self.record
        swing = record.swing(self.offsets, self.gain, self.spectrum)
        swing += 1j * record.signals.centre * self.spectrum
        return record.trusted * (self.design @ swing)

    def swing_powers(self, bins: Mask) -> tuple[Vector, Vector]:
        """Return the frequencies in these ``bins``, and the energy of :attr:`swing` at each."""
        sizes = inner(self.design.T, self.design.T)[:, None]
        swing, spectrum = self.gain @ self.swing[:, bins], self.spectrum[:, bins]
        if self.record.signals.drift and self.record.fleet.carriers.all():
            # A part in step with the state itself is more common drift, and no swing.
            size = np.vdot(spectrum, sizes * spectrum).real + self.floor
            swing -= spectrum * np.vdot(spectrum, sizes * swing) / size
        powers = sizes * np.abs(swing) ** 2
        per_alias = powers.reshape(self.record.fleet.cycle, self.record.states, -1).sum(axis=1)
        return self.frequencies[:: self.record.states, bins].ravel(), per_alias.ravel()

    @cached_property
    def variance(self) -> float:
        """The noise to reckon with, wherever the offsets' information lies."""
        variance = self._variance_under(self.timing(self.rate))
        # A misfit need not spread over the spare readings: one offset may take much of it.
        return variance * max(self.spare / 4, 1) if self.misfit else variance

    @cached_property
    def swing_variance(self) -> float:
        """The same for the swing's delay. A residual there may mean that a cycle is wrong."""
        variance = self._variance_under(self.timing(self.swing * self.loud(self.measured)))
        raised = variance > POOR_MULTIPLE * max(self.quiet or np.inf, self.floor)
        return variance * max(self.spare / 4, 1) if raised else variance

    def _variance_under(self, weights: Matrix) -> float:
        """Return the noise in the bins that a row of ``weights`` favours, for the worst row."""
        if self.freedom <= 0:
            return self.measured
        # Few spare readings may agree by chance.
        modest = self.measured * (stdtrit(2 * self.freedom, SIGNAL) / ndtri(SIGNAL)) ** 2
        if self.stated:
            modest = min(modest, max(self.stated, self.measured))
        levels, counts = self._levels(weights)
        return float(levels[levels > self.measured * limit(counts, HINT)].max(initial=modest))

    def timing(self, rate: Complex) -> Matrix:
        """Return the energy of each free sensor's ``rate`` in each bin."""
        free = np.flatnonzero(self.record.fleet.free)
        return np.equal.outer(free, self.record.owner) @ np.abs(rate) ** 2

    def loud(self, variance: float) -> Mask:
        """Mark the bins that hold more than noise of ``variance``."""
        return self.power > variance * limit(len(self.hat), SIGNAL)

    @cached_property
    def quiet(self) -> float:
        """The residual in the bins that hold next to no signal; zero if there are too few."""
        typical = self.power @ self.power / max(self.power.sum(), self.floor)
        bins = self.record.trusted & (self.power < QUIET_SHARE * typical)
        if bins.any():
            bins &= self.power < POOR_MULTIPLE * self._per_bin[bins].mean()
        return float(self._per_bin[bins].mean()) if bins.sum() >= QUIET_BINS else 0.0

    @property
    def least(self) -> float:
        """A low guess of the noise, for while wrong offsets may swell the residual."""
        noise = min(self.stated or self.measured / 10, self.measured, self.quiet or np.inf)
        return max(noise, self.floor)

    @cached_property
    def misfit(self) -> bool:
        """Whether the residual is well above the noise where the signal is."""
        noise, blurred = max(self.stated, self.quiet), self.record.blurred
        if noise == 0 or self.freedom <= 0:
            return False
        noise = max(noise, self.floor, LEAK * self.power[blurred].max(initial=0))
        weights = np.vstack([self.timing(self.rate), self.power]) * ~blurred
        levels, counts = self._levels(weights)
        return bool((levels > noise * np.maximum(POOR_MULTIPLE, limit(counts, ALARM))).any())

    @property
    def poor(self) -> bool:
        """Whether the residual is a good part of the signal, and not known to be noise."""
        allowed = max(POOR_MULTIPLE * self.stated, POOR_SHARE * self.power.mean(), self.floor)
        return self.freedom > 0 and self.measured > allowed and (self.misfit or not self.quiet)

    @property
    def suspect(self) -> bool:
        """Whether other offsets might leave less."""
        noise = max(self.quiet or self.stated, self.floor)
        return self.misfit or (
            self.freedom > 0 and self.measured > noise * limit(self.freedom, HINT)
        )

    def _levels(self, weights: Matrix) -> tuple[Vector, Vector]:
        """Return the residual under each row of ``weights``, and its degrees of freedom."""
        weights = weights[weights.sum(axis=1) > 0]
        shares = weights / weights.sum(axis=1, keepdims=True)
        bins = 1 / np.sum(shares**2, axis=1) / self.record.overcount
        return shares @ self._per_bin, max(self.spare, 1) * bins


def limit(count: Vector | float, chance: float) -> Vector:
    """Return what the mean power of ``count`` unit complex normals exceeds with that chance."""
    return gammainccinv(count, chance) / count
