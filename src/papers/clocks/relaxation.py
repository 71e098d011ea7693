"""First guesses that need no start: let each site scale its readings as well as turn them."""

import numpy as np

from papers.arrays import Complex, Indices, Mask, Vector
from papers.clocks.residue import Residue

# The loudest bins give the phasors' angles; more of them give the delays of a wide spectrum.
ANGLE_BINS, DELAY_BINS = 3, 48
DELAY_STEP = 0.1


def relaxed_starts(residue: Residue) -> list[Vector]:
    """Return the offsets that the carriers' angles suggest, and those that the bins' turns do."""
    record, rates, starts = residue.record, residue.record.signals.rates, []
    fleet, loudest, still = record.signals.fleet, np.argsort(-residue.power), np.zeros(len(rates))

    def angles(bins: Indices, free: Mask) -> Vector:
        return relaxed_angles(residue.hat, residue.data[:, bins], record.owner, free, still)

    if (turning := fleet.free & (rates != 0)).any():
        turns = angles(loudest[:ANGLE_BINS], turning)
        starts.append(residue.offsets + np.divide(turns, rates, out=still.copy(), where=turning))
    bins = loudest[:DELAY_BINS]
    bins = bins[residue.loud(residue.least)[bins]]
    if fleet.cycle == 1 and not record.signals.static and len(bins) > 1:
        factors = np.exp(1j * np.array([angles(k, fleet.free) for k in bins[:, None]]))
        offsets, reach = residue.offsets.copy(), len(record.window)
        for p in np.flatnonzero(fleet.free):
            low, high = np.clip([fleet.low[p], fleet.high[p]] - offsets[p], -reach, reach)
            shifts = np.linspace(low, high, int((high - low) / DELAY_STEP) + 2)
            sums = np.exp(-1j * np.outer(shifts, record.frequencies[0, bins])) @ factors[:, p]
            sums *= np.exp(-1j * fleet.carriers[p] * shifts)
            # A fast carrier lets a small move mend the angle, so only the size counts.
            fast = abs(rates[p]) > np.pi
            best = np.argmax(np.abs(sums) if fast else sums.real)
            offsets[p] += shifts[best] + (np.angle(sums[best]) / rates[p] if fast else 0)
        starts.append(offsets)
    return starts


def relaxed_angles(
    hat: Complex, data: Complex, owner: Indices, free: Mask, known: Vector
) -> Vector:
    """Return the turns that fit best if the ``free`` sites may also scale their phasors.

    That problem is linear, so it needs no start and has no false minimum. The other sites turn by
    their ``known`` angles.
    """
    own, shares = site_shares(hat, data, owner)
    misfit, factors = (own - shares).reshape(-1, len(free)), np.exp(1j * known)
    target = -misfit[:, ~free] @ factors[~free]
    factors[free] = np.linalg.lstsq(misfit[:, free], target, rcond=1e-8)[0]
    return np.angle(factors)


def site_shares(hat: Complex, data: Complex, owner: Indices) -> tuple[Complex, Complex]:
    """Return each site's data, and what they add to each prediction: (rows, snapshots, P)."""
    own = data[:, :, None] * np.equal.outer(owner, np.arange(owner[-1] + 1))[:, None, :]
    return own, (hat @ own.reshape(len(own), -1)).reshape(own.shape)
