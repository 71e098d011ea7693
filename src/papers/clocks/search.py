"""Look through the offsets' whole ranges, for the best minimum and for others as good."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from papers.arrays import Complex, Mask, Vector
from papers.clocks import projection
from papers.clocks.alternation import FIRST_RIDGE, LAST_RIDGE
from papers.clocks.cycles import cycle_lengths, weigh_cycles
from papers.clocks.descent import Stopping
from papers.clocks.information import curvature
from papers.clocks.record import LEAST_SHARE, Record
from papers.clocks.relaxation import relaxed_starts
from papers.clocks.residue import Residue
from papers.clocks.spectra import inner
from papers.clocks.whole_numbers import SURE

BRIEFLY = Stopping(1e-6, 40)
PASSES, RESTARTS = 6, 12
# A minimum that so many starts agree on is taken to be the best.
AGREED = 3
# A spectrum is narrow if less than this share of its bins is above the noise.
NARROW = 0.7
# Minima less than so many periods apart are one.
SAME = 0.05
# A scan holds the angle of a carrier that is so many times faster than the swing.
DENSE = 3.0
# The fastest frequencies, with this share of the swing's energy, make no minima of their own.
RIPPLE = 0.01
# A minimum is refined by so many parabolas, each so many times narrower than the last.
PARABOLAS, NARROWING = 3, 6
# A scan takes at most so many numbers at once.
BATCH = 2**20


def settled(record: Record, offsets: Vector, *, cold: bool = False) -> Residue:
    """Descend to the nearest minimum. From a ``cold`` start, aliases may not be apart yet."""
    fleet = record.fleet
    ridge = FIRST_RIDGE if cold and fleet.cycle > 1 and not fleet.carriers.any() else LAST_RIDGE
    return Residue(
        record, projection.descend(record, fleet.projected(offsets), BRIEFLY, ridge).offsets
    )


class Found(NamedTuple):
    """The best offsets, and others that a restart found to be as good."""

    offsets: Vector
    equals: list[Vector]
    #: There was cause to start afresh, and the restarts did not remove it.
    unconfirmed: bool = False


def search(record: Record, hint: Vector | None = None) -> Found:
    """Descend from zero, from ``hint`` and from the relaxed problem, then scan the ranges."""
    fleet = record.signals.fleet
    best = settled(record, fleet.start(None), cold=True)
    if not fleet.free.any():
        return Found(best.offsets, [])
    starts = [] if hint is None else [hint]
    if not record.signals.real:
        starts += relaxed_starts(Residue(record, fleet.start(None)))
    for start in starts:
        other = settled(record, start)
        best = other if other.merit < best.merit - _margin(other) else best
    return _restarted(_scanned(best))


def _restarted(best: Residue) -> Found:
    """Start afresh while the residual is too high, or if other aliases might do as well.

    Below the Nyquist rate, a narrow spectrum can pass for its alias under other offsets.
    """
    record, fleet, found = best.record, best.record.signals.fleet, [best]
    rng, aliased = np.random.default_rng(0), fleet.cycle > 1

    def agreed() -> int:
        return sum(each.merit < best.merit + _margin(best) for each in found)

    def narrow() -> bool:
        return fleet.factors.min() > 1 and best.loud(best.measured).mean() < NARROW

    for tried in range(RESTARTS):
        # Twice, since the best may change.
        if fleet.factors.min() > 1 and (steps := 1 + tried % (RESTARTS // 2)) < fleet.cycle:
            other = settled(record, _stretched(best, steps))
        elif narrow() or (best.suspect and agreed() < AGREED):
            other = settled(record, rng.uniform(fleet.low, fleet.high, fleet.size), cold=True)
        else:
            continue
        if (aliased and best.suspect) or other.merit < best.merit - _margin(other):
            other = _scanned(other)
        best = other if other.merit < best.merit - _margin(other) else best
        found.append(other)
    scan = _Scan(best, best.measured, best.swing_variance)
    near = [
        e.offsets for e in found if scan.allows(e) and np.abs(e.offsets - best.offsets).max() > SAME
    ]
    doubtful = narrow() or (aliased and best.suspect and not best.quiet)
    # A slow swing is the ordinary kind, so its fast alias is never taken on trust.
    fast = narrow() and abs(_loudest(best)) > np.pi / fleet.cycle
    return Found(best.offsets, near, fast or (doubtful and agreed() < 2))


def _loudest(residue: Residue) -> float:
    column = residue.power.argmax()
    return residue.record.frequencies[np.abs(residue.spectrum[:, column]).argmax(), column]


def _stretched(residue: Residue, steps: int) -> Vector:
    """Return the offsets under which an alias of the loudest frequency turns just as that does."""
    fleet, loudest = residue.record.fleet, _loudest(residue)
    alias = np.pi - (np.pi - loudest - 2 * np.pi * steps / fleet.cycle) % (2 * np.pi)
    own, other = fleet.carriers + loudest, fleet.carriers + alias
    anchor = fleet.low[~fleet.free][0]
    ratio = np.divide(own, other, out=np.ones(fleet.size), where=np.abs(other) > 1e-9)
    return anchor + ratio * (residue.offsets - anchor)


def equals(residue: Residue, doubted: Mask) -> Iterator[Vector]:
    """Yield the other minima that the samples allow, where a ``doubted`` clock moves."""
    scan = _Scan(residue, residue.measured, residue.swing_variance)
    for group in scan.groups():
        if (group & doubted).any():
            for shift, gain in zip(*scan.minima(group), strict=True):
                if abs(shift) > scan.step(group) and gain > -scan.margin(group):
                    yield scan.moved(group, shift)


def _margin(residue: Residue) -> float:
    return SURE**2 / 2 * residue.measured * residue.record.overcount


def _scanned(best: Residue) -> Residue:
    """Move one clock, or a group that agrees with itself, as long as that lowers the misfit."""
    for _ in range(PASSES):
        before, best = best, recycled(best)
        scan = _Scan(best, best.least, best.least)
        for group in scan.groups():
            if (offsets := scan.better(group)) is not None:
                other = settled(best.record, offsets)
                if other.merit < best.merit:
                    best, scan = other, _Scan(other, other.least, other.least)
        if best is before:
            break
    return best


def recycled(best: Residue) -> Residue:
    """Move all clocks at once to the cycles that their swings suggest, while that helps."""
    for _ in range(PASSES):
        if not (best.suspect and (move := weigh_cycles(best, best.least).move).any()):
            break
        other = settled(best.record, best.offsets + move)
        if other.merit >= best.merit:
            break
        best = other
    return best


class _Scan:
    """The misfit in the bins above ``noise``, as a group of clocks shifts together.

    A difference must stand out against ``variance`` to count.
    """

    def __init__(self, residue: Residue, noise: float, variance: float) -> None:
        self.residue, self.variance, self.record = residue, variance, residue.record
        self.fleet, self.rates = self.record.signals.fleet, self.record.signals.rates
        self.bins = residue.loud(noise)
        frequencies, powers = residue.swing_powers(self.bins)
        order = np.argsort(-np.abs(frequencies))
        counted = order[np.cumsum(powers[order]) > RIPPLE * powers.sum()]
        self.fastest = np.abs(frequencies[counted]).max(initial=1 / self.record.length)
        if self.fleet.cycle > 1:
            self.fastest = np.pi  # The swing may belong to another alias than it seems to.
        self.held = np.abs(self.rates) > DENSE * self.fastest
        self._data = residue.data[:, self.bins]
        self._here = np.sum(np.abs(residue.residual[:, self.bins]) ** 2)

    def groups(self) -> list[Mask]:
        """Return each free clock, then the clusters of clocks that are bound most tightly."""
        if self.record.signals.static or not self.bins.any():
            return []
        swing, free = self.residue.swing[:, self.bins], self.fleet.free
        bonds = np.abs(curvature(self.record, self.residue.hat, swing @ swing.conj().T))
        clusters = np.eye(self.fleet.size, dtype=bool)
        found = [*clusters[free], free]
        while len(clusters) > 2:
            means = clusters / clusters.sum(axis=1, keepdims=True)
            between = means @ bonds @ means.T
            np.fill_diagonal(between, -1)
            pair = list(np.unravel_index(between.argmax(), between.shape))
            joined = clusters[pair].any(axis=0)
            clusters = np.vstack([np.delete(clusters, pair, axis=0), joined])
            found.append(joined if free[joined].all() else free & ~joined)
        return list({group.tobytes(): group for group in found if group.any()}.values())

    def better(self, group: Mask) -> Vector | None:
        """Return a better place for ``group``, if any: the best, or among equals nearest zero."""
        lost = self.held[group].any() and self.residue.poor
        turns = np.pi / 2 * np.arange(4 if lost else 1)
        found = [
            (s, t, gain) for t in turns for s, gain in zip(*self.minima(group, t), strict=True)
        ]
        most = max((gain for *_, gain in found), default=0)
        # While the residual is too high, a likely gain will do.
        margin = self.margin(group & (not self.residue.suspect))
        if most <= margin:
            return None
        good = (self.moved(group, s, t) for s, t, gain in found if gain > most - margin)
        return min(good, key=lambda offsets: np.abs(offsets).sum())

    def margin(self, group: Mask) -> float:
        """Return by how much noise may favour one shift over another.

        It meets the signal, and, because the state is fitted, the noise of the other sensors.
        """
        rows, overcount = group[self.record.owner], self.record.overcount
        shared = np.sum(np.abs(self.residue.hat[np.ix_(rows, ~rows)]) ** 2) * self.bins.sum()
        return self.variance * (SURE**2 * overcount / 2 + 2 * SURE * np.sqrt(shared * overcount))

    def allows(self, other: Residue) -> bool:
        """Whether noise could account for what ``other`` leaves over and above this fit."""
        excess = np.sum(np.abs(other.residual[:, self.bins]) ** 2) - self._here
        return bool(excess < self.margin(np.arange(self.fleet.size) % 2 == 0))

    def step(self, group: Mask) -> float:
        """Return a sixth of the shortest period that the misfit can have."""
        turning = self.fleet.carriers[group & ~self.held] + self.record.signals.centre
        return 1 / (self.fastest + np.abs(turning).max(initial=0))

    def moved(self, group: Mask, shift: float, turn: float = 0.0) -> Vector:
        """Return the shifted offsets. A held angle lets its clock move by whole cycles only."""
        moves, held = shift * group, self.held & group
        part, lengths = turn / self.rates[held], cycle_lengths(self.rates[held])
        moves[held] = part + lengths * np.round((shift - part) / lengths)
        return self.residue.offsets + moves

    def minima(self, group: Mask, turn: float = 0.0) -> tuple[Vector, Vector]:
        """Return the shifts at the deep minima, and by how much each lowers the misfit."""
        offsets, step = self.residue.offsets, self.step(group)
        reach = (1 - LEAST_SHARE) * len(self.record.window)
        low = np.clip((self.fleet.low - offsets)[group].max(), -reach, 0)
        high = np.clip((self.fleet.high - offsets)[group].min(), 0, reach)
        if max(high, -low) <= 2 * step and turn == 0:
            return np.zeros(0), np.zeros(0)
        grid = step * np.arange(np.floor(low / step) - 1, np.ceil(high / step) + 2)
        values = self._misfits(group, grid, turn)
        left, middle, right = values[:-2].copy(), values[1:-1], values[2:].copy()
        depth = middle - np.abs(left + right - 2 * middle) / 2 - np.abs(left - right) / 2
        left[0] = right[-1] = np.inf
        deep = depth < min(middle.min(), self._here) + self.margin(group)
        shifts = grid[1:-1][deep & (middle < left) & (middle <= right)]
        # The descent has already found the bottom of the minimum at hand.
        shifts = shifts[(shifts != 0) | (turn != 0)]
        for _ in range(PARABOLAS if len(shifts) else 0):
            around = np.concatenate([shifts - step, shifts, shifts + step])
            left, middle, right = self._misfits(group, around, turn).reshape(3, -1)
            bend = np.maximum(
                left + right - 2 * middle, np.abs(left - right) / 2 + self.residue.floor
            )
            shifts, step = shifts + step * (left - right) / (2 * bend), step / NARROWING
        shifts = np.clip(shifts, low, high)
        return shifts, self._here - self._misfits(group, shifts, turn)

    def _misfits(self, group: Mask, shifts: Vector, turn: float) -> Vector:
        record, rows, carriers = self.record, group[self.record.owner], self.fleet.carriers
        count = BATCH // (rows.sum() * record.bins) + 1
        if not 0 < len(shifts) <= count:
            parts = (shifts[first : first + count] for first in range(0, len(shifts), count))
            return np.concatenate([[], *(self._misfits(group, part, turn) for part in parts)])
        moves, here = np.outer(shifts, group), self.residue.offsets
        turning = np.where(self.held, -record.signals.centre, carriers)
        angles = carriers * here + turning * moves + turn * (self.held & group)
        moved = record.spectra(here + moves, angles, rows)[..., self.bins]
        # A held angle is only nearly right, so it may give a little.
        turned = 1j * moved * (self.held[record.owner[rows], None] & (not record.signals.real))
        if self.fleet.cycle == 1:
            # The projection is the same at all offsets, so only the group's rows need any work.
            change, rest = moved - self._data[rows], self.residue.residual[np.ix_(rows, self.bins)]
            hat = self.residue.hat[np.ix_(rows, rows)]
            left = rest + change - hat @ change
            misfits = self._here + _inner(change, rest + left)
            if not turned.any():
                return misfits
            stiffness = _inner(turned, turned - hat @ turned) + self.residue.floor
            return misfits - _inner(turned, left) ** 2 / stiffness
        misfits, both = np.zeros(len(shifts)), np.array([self._data, 0 * self._data])
        for i, offsets in enumerate(here + moves):
            both[:, rows], design = (moved[i], turned[i]), record.design(offsets)
            left, give = both - design @ (projection.gain_of(design, LAST_RIDGE) @ both)
            stiffness = _inner(give, give) + self.residue.floor
            misfits[i] = _inner(left, left) - _inner(give, left) ** 2 / stiffness
        return misfits


def _inner(left: Complex, right: Complex) -> Vector:
    return inner(left, right).sum(axis=-1)
