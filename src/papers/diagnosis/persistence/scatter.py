"""How the residuals scatter over time, which tells noise from many small biases."""

import numpy as np

from papers.arrays import Indices, Mask, Matrix
from papers.compiled import compiled
from papers.diagnosis.hypotheses.noise import MILD, lasting_noise
from papers.diagnosis.persistence.records import LEAST_SNAPSHOTS, Lasting, Period

# Of the variance that a cause of noise has claimed, at least this share must show as scatter.
TOO_CALM = 0.75


def noise_or_none(period: Period) -> Lasting | None:
    """Take back the noise that snapshots have claimed, or find one that none has."""
    scatter, records = _scatter(period), period.records
    noisy = {place for place, record in enumerate(records) if record and record.noisy}
    if scatter and noisy and _ratio([scatter[place] for place in noisy]) < TOO_CALM:
        return Lasting(None, sorted(noisy), 0)
    quiet = {place: each for place, each in scatter.items() if place not in noisy}
    if len(quiet) < LEAST_SNAPSHOTS:
        return None
    dof = sum(dof for _, dof in quiet.values())
    cause = lasting_noise(_ratio(list(quiet.values())), dof, len(quiet))
    return Lasting(cause, list(quiet), 0) if cause else None


def _scatter(period: Period) -> dict[int, tuple[float, float]]:
    """Return J and its degrees of freedom by place, without what each meter has on average."""
    given = {place: record for place, record in enumerate(period.records) if record}
    if len(given) < LEAST_SNAPSHOTS:
        return {}
    sums = np.zeros((0, 3))
    for _, each in period.residuals():
        sums = np.pad(sums, [(0, max(each.meters.max() + 1 - len(sums), 0)), (0, 0)])
        _add_sums(each.meters, each.residual, each.weights, each.bad, sums)
    weighted, totals, counts = sums.T
    mean, lost = (counts > 1) * weighted / (totals + 1e-300), counts / np.maximum(counts - 1, 1)
    squares = np.concatenate(
        [
            _squares(each.residual, each.weights, each.bad, mean[each.meters], lost[each.meters])
            for _, each in period.residuals()
        ]
    ).tolist()
    return {place: (squares[place][0], r.dof + squares[place][1]) for place, r in given.items()}


@compiled(inline="always")
def _mild(weight: float, residual: float, bad: bool) -> float:
    """Return the weight of a reading that may be just noise, and else zero."""
    return 0.0 if bad and weight * residual**2 > MILD**2 else weight


@compiled(nogil=True)
def _add_sums(meters: Indices, residual: Matrix, weights: Matrix, bad: Mask, sums: Matrix) -> None:
    for k in range(len(residual)):
        for i in range(len(meters)):
            weight = _mild(weights[k, i], residual[k, i], bad[k, i])
            sums[meters[i], 0] += weight * residual[k, i]
            sums[meters[i], 1] += weight
            sums[meters[i], 2] += weight > 0


@compiled(nogil=True)
def _squares(residual: Matrix, weights: Matrix, bad: Mask, mean: Matrix, lost: Matrix) -> Matrix:
    """Return each snapshot's J about the mean, and the number of flagged readings in that."""
    squares = np.zeros((len(residual), 2))
    for k in range(len(residual)):
        total, flags = 0.0, 0
        for i in range(len(mean)):
            weight = _mild(weights[k, i], residual[k, i], bad[k, i])
            total += weight * lost[i] * (residual[k, i] - mean[i]) ** 2
            flags += bad[k, i] and weight > 0
        squares[k, 0], squares[k, 1] = total, flags
    return squares


def _ratio(scatter: list[tuple[float, float]]) -> float:
    """The median keeps a few snapshots with another fault from speaking for all."""
    objective, dof = np.array(scatter).T
    typical = np.median((objective + 2 / 3) / np.maximum(dof, 1))
    return float(min(objective.sum() / max(dof.sum(), 1), typical))
