"""Noise that is larger than stated, in all readings or in a class of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.hypotheses.classes import ReadingClass, cells_of, totals
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import (
    Cause,
    Premises,
    Proposal,
    price_of,
    price_of_size,
)
from papers.diagnosis.solution import Solution
from papers.estimators.noise_level import (
    LEAST_FREEDOM,
    NoiseLevel,
    is_mimicked,
    noise_level,
    sizes_and_freedom,
)
from papers.estimators.residuals import ResidualAnalysis
from papers.grid import Kind

POWERS = (Kind.P, Kind.Q)
# Each class, with its share of the kind.
SHARES = {
    ReadingClass(()): 0.4,
    ReadingClass((Kind.V,)): 0.05,
    ReadingClass(POWERS): 0.05,
    ReadingClass(POWERS, "on buses"): 0.05,
    ReadingClass(POWERS, "on branches"): 0.02,
    ReadingClass((Kind.P,)): 0.01,
    ReadingClass((Kind.Q,)): 0.01,
    ReadingClass((Kind.I,)): 0.02,
    ReadingClass((Kind.VA, Kind.IA)): 0.02,
}
CELLS = np.array([members.cells for members in SHARES], float)
# In the log of the factor.
TYPICAL = 1.0
# A flagged reading up to this size may be the tail of the noise.
MILD = 6.0
# A class is looked at if the readings kept promise this gain, or this share of it is flagged.
LEAST_GAIN, MANY_FLAGGED = 10.0, 0.15
# No std_dev is known better than to this factor, however long the series.
LEAST_FACTOR = 1.1


@dataclass(frozen=True, eq=False)
class Noise(Cause):
    members: ReadingClass

    def applied(self, premises: Premises) -> Premises:
        readings = premises.readings
        factor = np.where(self.members.cells[cells_of(premises)], self.finding.estimated, 1)
        wider = replace(readings, sigma=factor * readings.sigma, stated=factor * readings.stated)
        return replace(premises, readings=wider)


def propose(evidence: Evidence) -> Iterator[Proposal]:
    if not (evidence.asks_for("noise") and evidence.found.fit.converged):
        return
    seen = set()
    for members, suspect in zip(SHARES, strained(evidence.found, evidence.cells), strict=True):
        if ("noise", members) == evidence.focus or (suspect and evidence.focus is None):
            rows = _rows(evidence, members)
            if rows.tobytes() not in seen:
                seen.add(rows.tobytes())
                level = noise_level(*_tested(evidence, rows), evidence.flag_price)
                yield from _proposal(evidence, members, level)


def are_small_errors(widened: Evidence, cause: Noise) -> bool:
    """Say whether the fit under ``cause`` shows many small errors instead."""
    sizes, freedom, _ = _tested(widened, _rows(widened, cause.members))
    return is_mimicked(sizes, freedom, cause.finding.estimated)


def _rows(evidence: Evidence, members: ReadingClass) -> Indices:
    tested = evidence.found.analysis.checked | evidence.found.fit.bad
    return np.flatnonzero(members.cells[evidence.cells] & tested[: len(evidence.cells)])


def _tested(evidence: Evidence, rows: Indices) -> tuple[Vector, Vector, Mask]:
    found, bad = evidence.found, evidence.found.fit.bad
    sizes, freedom = sizes_and_freedom(found.analysis, found.problem.sigma, bad)
    return sizes[rows], freedom[rows], bad[rows]


def strained(found: Solution, cells: Indices) -> Mask:
    """Mark the classes whose residuals are large enough to look at."""
    analysis, bad = found.analysis, found.fit.bad
    restless = (analysis.objective >= analysis.dof + np.sqrt(2 * analysis.dof)) | (
        bad.sum(axis=-1) > 1
    )
    if not restless.any():
        return np.zeros((*bad.shape[:-1], len(SHARES)), bool)
    freedom = _freedom(analysis)
    # The tail of the noise is among the flags.
    mild = bad & (np.abs(found.put_back) < MILD)
    each = freedom * analysis.normalized**2 + mild * found.put_back**2, freedom + mild, bad
    sums, dof, flagged = (totals(cells, values) @ CELLS.T for values in each)
    ratio = np.maximum(sums / np.maximum(dof, 1), 1)
    marks = (dof * (ratio - 1 - np.log(ratio)) > LEAST_GAIN) | (flagged > MANY_FLAGGED * dof)
    return marks & restless[..., None]


def _freedom(analysis: ResidualAnalysis) -> Vector:
    return analysis.checked * (1 - analysis.leverage)


def _proposal(
    evidence: Evidence, members: ReadingClass, level: NoiseLevel | None
) -> Iterator[Proposal]:
    if not level:
        return
    earlier = evidence.causes.get(("noise", members))
    factor = float(level.factor * (earlier.finding.estimated if earlier else 1))
    if factor > 1:
        yield Proposal((_noise(members, factor, level.dof),), level.gain)


def lasting_noise(ratio: float, dof: float, snapshots: int) -> Noise | None:
    """Return the cause for snapshots whose J is ``ratio`` times their ``dof``, if it pays."""
    if ratio < LEAST_FACTOR**2 or dof < LEAST_FREEDOM:
        return None
    cause = _noise(ReadingClass(()), ratio**0.5, dof)
    evidence = dof * (ratio - 1 - np.log(ratio)) - cause.price
    finding = replace(cause.finding, evidence=evidence, pooled=snapshots)
    return replace(cause, finding=finding) if evidence > 0 else None


def _noise(members: ReadingClass, factor: float, dof: float) -> Noise:
    std = 1 / np.sqrt(2 * dof)
    price = price_of(SHARES[members], 1) + price_of_size(np.log(factor), std, TYPICAL)
    return Noise(("noise", members), price, members.finding("noise", factor, factor * std), members)
