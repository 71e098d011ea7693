"""In which cycle of its carrier an offset lies.

The angle of a phasor gives its clock's offset to microseconds, but only modulo a cycle. A steady
drift changes the cycle's length and no more. What tells the cycles apart is the delay of the
state's swing, which is far less precise. So that delay is estimated on its own, and the cycles that
agree with it are kept, as a satellite receiver does with code and carrier.
"""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Indices, Matrix, Vector
from papers.clocks.information import NULL_EIGENVALUE, curvature, fitted_noise
from papers.clocks.residue import SIGNAL, Residue, limit
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import inner

# A rival is ruled out at so many standard deviations, which befalls the truth 7 times in a million.
SURE = 4.5
# No delay is taken as known to better than this share of a cycle: instruments shift phases too.
LEAST_DOUBT = 1 / 40
# Where noise makes up more than this share of a swing's information, none is counted.
MOST_NOISE = 0.4
# Most clocks are right: the cycle nearest to zero is chosen unless another is e^4 times as likely.
HOME_ODDS = 4.0
MOST_RIVALS = 1000


@dataclass(frozen=True, eq=False)
class Cycles:
    """The whole cycles by which the offsets may move, in periods."""

    #: The most probable move.
    move: Vector
    #: For each sensor, every move but zero that the samples allow.
    rivals: list[Vector]
    #: The covariance of those moves, and the variance that they cause in the other offsets.
    covariance: Matrix
    dragged: Vector


def cycle_lengths(rates: Vector) -> Vector:
    """Return the periods in which phasors turn once at these ``rates``; zero if they do not."""
    return np.divide(2 * np.pi, np.abs(rates), out=np.zeros(len(rates)), where=rates != 0)


def whole_moves(low: float, high: float, length: float) -> Indices:
    """Return the whole numbers of cycles from ``low`` to ``high``, thinned if there are many."""
    first, last = np.ceil(low / length), np.floor(high / length)
    return (
        np.linspace(first, last, int(np.clip(last - first + 1, 0, MOST_RIVALS))).round().astype(int)
    )


def cycles_in_range(fleet: Fleet, offsets: Vector, deviations: Vector) -> list[Vector]:
    """Return the rivals where nothing swings: each offset's other cycles within its range."""
    lengths = cycle_lengths(fleet.carriers)
    moves = map(whole_moves, *_room(fleet, offsets, deviations, lengths), lengths)
    return [offsets[p] + lengths[p] * each[each != 0] for p, each in enumerate(moves)]


def weigh_cycles(residue: Residue, deviations: Vector) -> Cycles:
    """``deviations`` are those of the offsets within their cycles."""
    signals, offsets = residue.record.signals, residue.offsets
    fleet, lengths = signals.fleet, cycle_lengths(signals.rates)
    low, high = _room(fleet, offsets, deviations, lengths)
    unsure = np.flatnonzero(fleet.free & (lengths > 0) & ((low <= -lengths) | (high >= lengths)))
    move, covariance = np.zeros(fleet.size), np.zeros((fleet.size, fleet.size))
    rivals = [np.zeros(0)] * fleet.size
    if not len(unsure):
        return Cycles(move, rivals, covariance, move)
    information, pull, follow = _delay_information(residue, unsure)
    # From here on, a delay counts in cycles. The range keeps it finite where nothing swings.
    scale, widths = lengths[unsure], (high - low)[unsure] + lengths[unsure]
    spread = np.linalg.inv(information + np.diag(widths**-2.0))
    belief = _Belief(
        spread @ pull / scale, spread / np.outer(scale, scale), low[unsure] / scale,
        high[unsure] / scale,
    )  # fmt: skip
    options = belief.settle()
    sizes = scale * [np.sqrt(np.mean(np.square(each, dtype=float))) for each in options]
    sizes /= np.sqrt(np.diag(belief.covariance) + LEAST_DOUBT**2)
    doubt = (belief.covariance + LEAST_DOUBT**2 * np.eye(len(unsure))) * np.outer(sizes, sizes)
    covariance[np.ix_(unsure, unsure)] = doubt
    move[unsure] = scale * belief.choose(options, (fleet.start(None) - offsets)[unsure] / scale)
    for p, each in zip(unsure, options, strict=True):
        rivals[p] = lengths[p] * each[each != 0]
    return Cycles(move, rivals, covariance, np.einsum("pi,ij,pj->p", follow, doubt, follow))


def _room(
    fleet: Fleet, offsets: Vector, deviations: Vector, lengths: Vector
) -> tuple[Vector, Vector]:
    """Return how far each offset may move down and up. Noise may carry it just out of its range."""
    margin = np.minimum(2 * SURE * deviations, lengths / 4)
    return fleet.low - offsets - margin, fleet.high - offsets + margin


class _Belief:
    """A normal distribution of numbers that are known to be whole, and to lie within limits."""

    def __init__(self, mean: Vector, covariance: Matrix, low: Vector, high: Vector) -> None:
        self.mean, self.covariance, self.low, self.high = mean, covariance, low, high

    def settle(self) -> list[Indices]:
        """Fix each number that has one option left, which sharpens the rest. Return the options."""
        fixed: dict[int, Indices] = {}
        while True:
            options = [fixed[i] if i in fixed else self._options(i) for i in range(len(self.mean))]
            single = [i for i, each in enumerate(options) if len(each) == 1 and i not in fixed]
            if not single:
                return options
            i = min(single, key=lambda i: self.covariance[i, i])
            fixed[i] = options[i]
            self._observe(i, options[i][0], 0)

    def choose(self, options: list[Indices], home: Vector) -> Vector:
        """Pick options that agree with each other, with as many as may be nearest to ``home``."""
        chosen, home = np.array([each[0] for each in options], dtype=float), np.round(home)
        left = [i for i, each in enumerate(options) if len(each) > 1]
        for i in left:
            if home[i] in options[i]:
                self._observe(i, home[i], 4.0)
        while left:
            i = min(left, key=lambda i: abs(self.mean[i] - home[i]))
            inside = options[i][(options[i] >= self.low[i]) & (options[i] <= self.high[i])]
            cost = (inside - self.mean[i]) ** 2 / (2 * self._variance(i))
            chosen[i] = inside[np.argmin(cost + HOME_ODDS * (inside != home[i]))]
            self._observe(i, chosen[i], 0)
            left.remove(i)
        return chosen

    def _options(self, i: int) -> Indices:
        mean, reach = self.mean[i], SURE * self._variance(i) ** 0.5
        found = whole_moves(max(mean - reach, self.low[i]), min(mean + reach, self.high[i]), 1)
        if len(found):
            return found
        # The swing agrees with no cycle in the range. Its neighbours are then all in question.
        nearest = np.clip(np.round(mean), np.ceil(self.low[i]), np.floor(self.high[i]))
        return np.unique([np.floor(mean), np.ceil(mean), nearest]).astype(int)

    def _variance(self, i: int) -> float:
        return max(self.covariance[i, i], 0) + LEAST_DOUBT**2

    def _observe(self, i: int, value: float, variance: float) -> None:
        gain = self.covariance[i] / (self._variance(i) + variance)
        self.mean = self.mean + gain * (value - self.mean[i])
        self.covariance = self.covariance - np.outer(gain, self.covariance[i])


def _delay_information(residue: Residue, unsure: Indices) -> tuple[Matrix, Vector, Matrix]:
    """Return the information on the swings' delays, its pull, and how the offsets follow them."""
    record, hat, free = residue.record, residue.hat, residue.record.fleet.free
    inverse = residue.gain @ residue.gain.conj().T
    # The fitted swing holds noise, which tells no time. Only bins well above it are heard.
    mixing = ((residue.design.conj().T @ residue.design).T * inverse).real
    hiss = (
        inner(residue.frequencies.T, residue.frequencies.T @ mixing) + record.width * residue.rank
    )
    power = np.sum(np.abs(residue.swing) ** 2, axis=0)
    heard = power > residue.measured * hiss * limit(residue.rank, SIGNAL)
    swing, rate = residue.swing * heard, residue.rate * (heard | residue.loud(residue.measured))

    def crossed(left: np.ndarray, right: np.ndarray) -> Matrix:
        return curvature(record, hat, left @ right.conj().T)

    own, mixed = crossed(rate, rate)[np.ix_(free, free)], crossed(rate, swing)[np.ix_(free, unsure)]
    size = np.sqrt(np.maximum(np.diag(own), residue.floor))
    follow = np.zeros((len(free), len(unsure)))
    follow[free] = np.linalg.lstsq(own / np.outer(size, size), mixed / size[:, None], 1e-10)[0]
    follow[free] /= size[:, None]
    pulls = [record.per_sensor(inner(each, residue.residual)) for each in (swing, rate)]
    seen = crossed(swing, swing)[np.ix_(unsure, unsure)] - mixed.T @ follow[free]
    noise = fitted_noise(residue.design, inverse, residue.frequencies[:, heard])
    noise = residue.measured * curvature(record, hat, noise + heard.sum() * record.width * hat)
    basis, scores = _above_noise(
        seen, noise[np.ix_(unsure, unsure)], pulls[0][unsure] - follow.T @ pulls[1], power @ heard
    )
    variance = residue.swing_variance * record.overcount / 2
    return basis.T @ basis / variance, basis.T @ scores / variance, follow


def _above_noise(seen: Matrix, noise: Matrix, pull: Vector, size: float) -> tuple[Matrix, Vector]:
    """Return B and s such that s is B times the delays, plus white noise.

    All that is ``seen`` adds to the pull's variance, but only what is not ``noise`` to its mean.
    """
    values, vectors = np.linalg.eigh(seen)
    kept = values > NULL_EIGENVALUE * size
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    shares, turn = np.linalg.eigh(whitening.T @ noise @ whitening)
    directions = (whitening @ turn)[:, shares < MOST_NOISE].T
    return (1 - shares[shares < MOST_NOISE, None]) * (directions @ seen), directions @ pull
