"""In which cycle of its carrier an offset lies.

The angle of a phasor gives its clock's offset to microseconds, but only modulo a cycle. A steady
drift changes the cycle's length and no more. What tells the cycles apart is the delay of the
state's swing, which is far less precise. So that delay is estimated on its own, and the cycles that
agree with it are kept, as a satellite receiver does with code and carrier.
"""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.clocks.information import NULL_EIGENVALUE, curvature, fitted_noise
from papers.clocks.residue import SIGNAL, Residue, limit
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import energy, inner
from papers.clocks.whole_numbers import SURE, Belief, whole_moves

# Where noise makes up more than this share of a swing's information, none is counted.
MOST_NOISE = 0.4
# Most clocks are right: the cycle nearest to zero is chosen unless another is e^4 times as likely.
HOME_ODDS = 4.0
# A faster swing may be the ringing of a filter, or of the frame's ends.
FASTEST_HEARD = 0.8 * np.pi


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


def cycles_in_range(fleet: Fleet, offsets: Vector, deviations: Vector) -> list[Vector]:
    """Return the rivals where nothing swings: each offset's other cycles within its range."""
    lengths = cycle_lengths(fleet.carriers)
    moves = map(whole_moves, *_room(fleet, offsets, 2 * SURE * deviations, lengths), lengths)
    return [offsets[p] + lengths[p] * each[each != 0] for p, each in enumerate(moves)]


def weigh_cycles(residue: Residue, noise: float, deviations: Vector | float = 0.0) -> Cycles:
    """``noise`` is the variance to reckon with, and ``deviations`` are those within a cycle."""
    record, signals, offsets = residue.record, residue.record.signals, residue.offsets
    fleet, lengths, heard = signals.fleet, cycle_lengths(signals.rates), _heard(residue)
    # A swing lengthens or shortens each sensor's cycle by a little of its own.
    swing, total = (record.per_sensor(inner(z, z)) for z in (residue.swing * heard, residue.data))
    stretch = np.sqrt(swing / (total + residue.floor)) * lengths / (2 * np.pi)
    margin = 2 * SURE * deviations + stretch * (fleet.high - fleet.low)
    low, high = _room(fleet, offsets, margin, lengths)
    unsure = np.flatnonzero(fleet.free & (lengths > 0) & ((low <= -lengths) | (high >= lengths)))
    move, covariance = np.zeros(fleet.size), np.zeros((fleet.size, fleet.size))
    rivals = [np.zeros(0)] * fleet.size
    if not len(unsure):
        return Cycles(move, rivals, covariance, move)
    information, pull, follow = _delay_information(residue, unsure, heard, noise)
    # From here on, a delay counts in cycles. The range keeps it finite where nothing swings.
    scale, widths = lengths[unsure], (high - low)[unsure] + lengths[unsure]
    spread = np.linalg.inv(information + np.diag(widths**-2.0))
    seen = residue.swing_powers(heard)
    echoes = [_echoes(*seen, whole_moves(low[p], high[p], lengths[p]), lengths[p]) for p in unsure]
    belief = Belief(
        spread @ pull / scale, spread / np.outer(scale, scale), low[unsure] / scale,
        high[unsure] / scale,
    )  # fmt: skip
    options = belief.settle(echoes)
    sizes = scale * [np.sqrt(np.mean(each**2.0)) for each in options]
    sizes /= np.sqrt(np.diag(belief.doubt))
    doubt = belief.doubt * np.outer(sizes, sizes)
    covariance[np.ix_(unsure, unsure)] = doubt
    costs = [
        _unlikeliness(fleet, p, offsets[p] + lengths[p] * each, lengths[p])
        for p, each in zip(unsure.tolist(), options, strict=True)
    ]
    move[unsure] = scale * belief.choose(options, costs)
    for p, each in zip(unsure, options, strict=True):
        rivals[p] = lengths[p] * each[each != 0]
    return Cycles(move, rivals, covariance, np.einsum("pi,ij,pj->p", follow, doubt, follow))


def _unlikeliness(fleet: Fleet, p: int, offsets: Vector, length: float) -> Vector:
    away = np.abs(offsets - fleet.start(None)[p]) > length / 2
    return HOME_ODDS * (away + 0.5 * ((offsets < fleet.low[p]) | (offsets > fleet.high[p])))


def _room(fleet: Fleet, offsets: Vector, margin: Vector, lengths: Vector) -> tuple[Vector, Vector]:
    """Return how far each offset may move down and up, if it may leave its range by ``margin``."""
    margin = np.minimum(margin, lengths / 4)
    return fleet.low - offsets - margin, fleet.high - offsets + margin


def _echoes(frequencies: Vector, powers: Vector, moves: Indices, length: float) -> Matrix:
    """Return the moves at which the swing comes back to itself, and how far each then seems."""
    if not powers.any():
        return np.zeros((2, 0))
    shrunk = (
        np.sinc(np.outer(moves * length, frequencies) / (2 * np.pi)) ** 2 @ powers / powers.sum()
    )
    return np.array([moves, np.abs(moves) * np.sqrt(shrunk)])[:, shrunk < 0.5]


def _heard(residue: Residue) -> Mask:
    """Mark the bins in which the fitted swing is well above its noise, which tells no time."""
    design, gain, frequencies = residue.design, residue.gain, residue.frequencies.T
    mixing = ((design.conj().T @ design).T * (gain @ gain.conj().T)).real
    hiss = np.vecdot(frequencies, frequencies @ mixing) + residue.record.width * residue.rank
    power = np.sum(np.abs(residue.swing) ** 2, axis=0)
    # What sampling folds back of the window has a frequency of a whole turn per period.
    folded = residue.floor * len(design) * (2 * np.pi) ** 2
    slow = np.abs(residue.record.frequencies).min(axis=0) < FASTEST_HEARD
    return slow & (power > residue.measured * hiss * limit(residue.rank, SIGNAL) + folded)


def _delay_information(
    residue: Residue, unsure: Indices, heard: Mask, variance: float
) -> tuple[Matrix, Vector, Matrix]:
    """Return the information on the swings' delays, its pull, and how the offsets follow them."""
    record, hat, free = residue.record, residue.hat, residue.record.fleet.free
    inverse = residue.gain @ residue.gain.conj().T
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
        seen, noise[np.ix_(unsure, unsure)], pulls[0][unsure] - follow.T @ pulls[1], energy(swing)
    )
    variance *= record.overcount / 2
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
