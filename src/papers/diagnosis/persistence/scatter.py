"""How the residuals scatter over time, which tells noise from many small biases."""

import numpy as np

from papers.diagnosis.hypotheses.noise import lasting_noise
from papers.diagnosis.persistence.records import LEAST_SNAPSHOTS, Lasting, Record

# Of the variance that a cause of noise has claimed, at least this share must show as scatter.
TOO_CALM = 0.75


def noise_or_none(records: list[Record | None]) -> Lasting | None:
    """Take back the noise that snapshots have claimed, or find one that none has."""
    scatter, no_meters = _scatter(records), np.zeros(0, np.intp)
    noisy = {place for place, record in enumerate(records) if record and record.noisy}
    if scatter and noisy and _ratio([scatter[place] for place in noisy]) < TOO_CALM:
        return Lasting(None, sorted(noisy), no_meters)
    quiet = {place: each for place, each in scatter.items() if place not in noisy}
    if len(quiet) < LEAST_SNAPSHOTS:
        return None
    dof = sum(dof for _, dof in quiet.values())
    cause = lasting_noise(_ratio(list(quiet.values())), dof, len(quiet))
    return Lasting(cause, list(quiet), no_meters) if cause else None


def _scatter(records: list[Record | None]) -> dict[int, tuple[float, float]]:
    """Return J and its degrees of freedom by place, without what each meter has on average."""
    given = {place: record for place, record in enumerate(records) if record}
    if len(given) < LEAST_SNAPSHOTS:
        return {}
    sums, totals, counts = np.zeros((3, max(r.meters.max() for r in given.values()) + 1))
    for record in given.values():
        weights = record.mild_weights
        sums[record.meters] += weights * record.residual
        totals[record.meters] += weights
        counts[record.meters] += weights > 0
    mean, lost = (counts > 1) * sums / (totals + 1e-300), counts / np.maximum(counts - 1, 1)
    return {
        place: (
            float(r.mild_weights @ (lost[r.meters] * (r.residual - mean[r.meters]) ** 2)),
            float(r.dof + np.count_nonzero(r.mild_weights[r.bad])),
        )
        for place, r in given.items()
    }


def _ratio(scatter: list[tuple[float, float]]) -> float:
    """The median keeps a few snapshots with another fault from speaking for all."""
    objective, dof = np.array(scatter).T
    typical = np.median((objective + 2 / 3) / np.maximum(dof, 1))
    return float(min(objective.sum() / max(dof.sum(), 1), typical))
