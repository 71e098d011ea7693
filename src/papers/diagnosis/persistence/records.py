"""What a series keeps of each snapshot, and what it finds in them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Vector
from papers.diagnosis.explanation import Case, Explanation
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.noise import MILD
from papers.diagnosis.hypotheses.protocol import Cause
from papers.diagnosis.verdict import Verdict

LEAST_SNAPSHOTS = 4
# A cause with less evidence is found only in the snapshots that chance favours. Pooling their
# corrected residuals would bias the mean, so it is left for the series to decide.
DECISIVE = 30.0


@dataclass(frozen=True, eq=False)
class Record:
    """What is kept of one snapshot, by its own readings."""

    case: Case
    meters: Indices
    """The number of each reading's meter in the whole series."""
    causes: tuple[Cause, ...]
    layout: tuple[Hashable, ...]
    """Snapshots that agree in this have one corrected network, and states that can be added."""
    x: Vector
    residual: Vector
    weights: Vector
    bad: np.ndarray
    dof: int

    @property
    def noisy(self) -> bool:
        return any(cause.finding.kind == "noise" for cause in self.causes)

    @property
    def mild_weights(self) -> Vector:
        """Those of the readings that may be just noise."""
        return self.weights * ~(self.bad & (self.weights * self.residual**2 > MILD**2))

    @classmethod
    def of(cls, start: Explanation, verdict: Verdict, meters: Indices) -> "Record | None":
        new = [f for f in verdict.findings() if not f.pooled]
        weak = all(f.evidence < DECISIVE and f.kind in NETWORK_KINDS for f in new)
        fit = start if weak and not start.hasty else verdict.chosen
        found, count = fit.found, len(meters)
        if not found.fit.converged:
            return None
        causes = tuple(fit.causes.values())
        if fit is verdict.chosen:
            causes = tuple(
                replace(c, finding=f) for c, f in zip(causes, verdict.findings(), strict=True)
            )
        problem, sigma = found.problem, found.problem.sigma[:count]
        corrections = frozenset(c.finding.identity for c in causes if c.finding.kind != "noise")
        states = (
            problem.grid_model.free,
            problem.live,
            problem.shares.vertex,
            problem.topology.connected,
        )
        layout = corrections, problem.unlisted, b"|".join(part.tobytes() for part in states)
        weights = 1 / np.where(sigma > 0, sigma, np.inf) ** 2
        arrays = found.fit.x, found.fit.residual[:count], weights, found.fit.bad[:count]
        return cls(fit.case, meters, causes, layout, *arrays, found.analysis.dof)


@dataclass(frozen=True, eq=False)
class Lasting:
    """A cause of the snapshots at these ``places``. None takes back their noise."""

    cause: Cause | None
    places: list[int]
    meters: Indices
    """Those to which the rows of the cause's ``doubts`` belong."""

    def causes_of(self, record: Record) -> tuple[Cause, ...]:
        if self.cause is None:
            return tuple(cause for cause in record.causes if cause.finding.kind != "noise")
        same = np.array_equal(record.meters, self.meters)
        return *record.causes, self.cause if same else replace(self.cause, doubts=())


@dataclass(frozen=True, eq=False)
class Bias:
    """A meter that is a little off in the mean of the snapshots at these ``places``."""

    meter: int
    places: list[int]
    size: float
    std: float
    """Both are in the reading's unit."""
    rivals: tuple[str, ...]
