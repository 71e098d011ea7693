"""The best fit within the ranges, and all that it leaves open. Every method is judged by it."""

from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Complex, Vector
from papers.clocks import search
from papers.clocks.cycles import Cycles, cycle_lengths, weigh_cycles
from papers.clocks.information import Precision, precision, state_shift
from papers.clocks.record import Record
from papers.clocks.residue import POOR_MULTIPLE, Residue
from papers.clocks.signals import Signals
from papers.clocks.spectra import inner
from papers.clocks.whole_numbers import SURE

CYCLE_ROUNDS = 6
# The state's error may hold so many times the energy that is seen at the Nyquist frequency.
BLUR = 4.0


@dataclass(frozen=True, eq=False)
class Best:
    """An offset lies outside its range if the samples put it there."""

    state: Complex
    offsets: Vector
    #: The variances about this minimum.
    precision: Precision
    #: For each sensor, the other offsets that fit as well, and the variance that others' cause it.
    rivals: list[Vector]
    dragged: Vector
    #: The stated noise's variance over that behind ``precision``, or one if it is less.
    leeway: float = 1.0
    misfit: bool = False
    poor: bool = False
    #: Below the Nyquist rate rivals come in families, of which a search may meet only some.
    incomplete: bool = False


def best_fit(signals: Signals, hint: Vector | None = None) -> Best:
    """Search the ranges, also from ``hint``, settle the carriers' cycles, and look for rivals."""
    fleet, lengths = signals.fleet, cycle_lengths(signals.rates)
    # An angle must be free to turn either way; which cycle lies in the range is settled later.
    whole = Record(signals, np.r_[fleet.low, fleet.high], slack=lengths / 2)
    found = search.search(whole, hint)

    def settled(offsets: Vector) -> Residue:
        record = Record(signals, offsets, slack=lengths + fleet.high - fleet.low)
        return search.settled(record, offsets)

    residue = search.recycled(settled(found.offsets))
    for left in reversed(range(CYCLE_ROUNDS)):
        local = _precision(residue)
        cycles = weigh_cycles(residue, residue.swing_variance, np.sqrt(local.offset_variance))
        if not (left and cycles.move.any()):
            break
        moved = settled(residue.offsets + cycles.move)
        # A misfit puts every cycle in doubt, but that is no reason to pick a far worse one.
        if residue.misfit and moved.measured > 2 * residue.measured:
            break
        residue = moved
    rivals, more = _rivals(Residue(whole, residue.offsets), cycles, found.equals, local)
    return Best(
        residue.record.state(residue.spectrum),
        residue.offsets,
        replace(local, state_variance=local.state_variance + _state_doubt(residue, cycles)),
        rivals,
        cycles.dragged,
        max(residue.stated / residue.variance, 1),
        residue.misfit,
        residue.poor,
        found.unconfirmed or (more and fleet.cycle > 1),
    )


def _precision(residue: Residue) -> Precision:
    record, signals = residue.record, residue.record.signals
    bounds = precision(
        record, residue.design, residue.rate, residue.variance, overcount=record.overcount,
        estimated=residue.measured / residue.variance,
    )  # fmt: skip
    states, known = (
        each.reshape(-1, signals.fleet.states).sum(axis=0)
        for each in (bounds.state_variance, bounds.known_clock_variance)
    )
    return Precision(np.maximum(bounds.offset_variance, 0), states, known)


def _state_doubt(residue: Residue, cycles: Cycles) -> Vector:
    """Return the variance that the open cycles and the window's blur add to each state."""
    record, swing = residue.record, residue.swing[:, residue.loud(residue.measured)]
    states, nyquist = record.fleet.states, np.pi * (1 - 1 / record.fleet.cycle)
    shift = state_shift(record, residue.gain, swing @ swing.conj().T, cycles.covariance)
    # What stands above the noise at the Nyquist frequency cannot be delayed, and may be all wrong.
    blurred = residue.spectrum * (record.blurred & (np.abs(record.frequencies) > nyquist))
    noise = residue.measured * inner(residue.gain, residue.gain) * (blurred != 0).sum(axis=1)
    shift += BLUR * np.maximum(inner(blurred, blurred) - POOR_MULTIPLE * noise, 0)
    return shift.reshape(-1, states).sum(axis=0) / len(record.window) ** 2


def _rivals(
    residue: Residue, cycles: Cycles, found: list[Vector], local: Precision
) -> tuple[list[Vector], bool]:
    """Add the minima of the swing's misfit to the cycles that are in doubt around this one.

    Also return whether there were any.
    """
    fleet, offsets = residue.record.signals.fleet, residue.offsets
    lengths = cycle_lengths(residue.record.signals.rates)
    rivals = [offset + moves for offset, moves in zip(offsets, cycles.rivals, strict=True)]
    known = [np.r_[offset, others] for offset, others in zip(offsets, rivals, strict=True)]
    covered = np.array([np.ptp(each) for each in known]) + 2 * lengths > fleet.high - fleet.low
    doubted = np.isfinite(local.offset_variance) & fleet.free & ~(covered & (lengths > 0))
    apart = 2 * SURE * np.sqrt(local.offset_variance + cycles.dragged)
    apart += np.clip(lengths / 4, 1e-3, search.SAME)
    # Cycles that a restart happens on have been weighed already, and more finely.
    restarts = [np.where((lengths > 0) & (fleet.cycle == 1), offsets, other) for other in found]
    count = sum(map(len, rivals))
    for other in (*restarts, *search.equals(residue, doubted)):
        inside = np.abs(fleet.projected(other) - other) < apart
        for p in np.flatnonzero(inside):
            if np.abs(np.r_[offsets[p], rivals[p]] - other[p]).min() > apart[p]:
                rivals[p] = np.sort(np.r_[rivals[p], other[p]])
    return rivals, sum(map(len, rivals)) > count
