"""What a series keeps of each snapshot, and what it finds in them."""

import hashlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.explanation import Case, Explanation
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.protocol import Cause
from papers.diagnosis.problem import Problem
from papers.diagnosis.solution import Solution
from papers.diagnosis.verdict import Verdict
from papers.solvers.least_squares import has_noise

LEAST_SNAPSHOTS = 4
# A cause with less evidence is found only in the snapshots that chance favours. Pooling their
# corrected residuals would bias the mean, so it is left for the series to decide.
DECISIVE = 30.0


@dataclass(frozen=True, eq=False)
class Record:
    """What is kept of one snapshot, beside its :class:`Residuals`."""

    causes: tuple[Cause, ...]
    layout: tuple[Hashable, ...]
    """Snapshots that agree in this have one corrected network, and states that can be added."""
    dof: int
    weighed: int
    """The number of its readings that have a weight."""

    @property
    def noisy(self) -> bool:
        return any(cause.finding.kind == "noise" for cause in self.causes)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Those of consecutive snapshots on common meters, a row for each."""

    meters: Indices
    """The number of each in the whole series."""
    residual: NDArray[Any]
    weights: NDArray[Any]
    """Zero where there is no reading, and in a snapshot that has no record."""
    bad: Mask
    states: list[Vector]

    @classmethod
    def blank(cls, meters: Indices, snapshots: int) -> "Residuals":
        residual, weights = np.zeros((2, snapshots, len(meters)), np.float32)
        return cls(
            meters, residual, weights, np.zeros(weights.shape, bool), [np.zeros(0)] * snapshots
        )

    def put(self, snapshots: Any, columns: Any, found: Solution) -> None:
        """Enter one snapshot, whose readings are these ``columns``; or several, on all meters."""
        own = ..., slice(self.meters[columns].size)
        sigma = found.problem.sigma[own]
        largest = np.sqrt(np.finfo(np.float32).max) / 10
        self.residual[snapshots, columns] = found.fit.residual[own].clip(-largest, largest)
        self.weights[snapshots, columns] = (sigma > 0) / np.maximum(sigma, 1 / largest) ** 2
        self.bad[snapshots, columns] = found.fit.bad[own]
        for snapshot, x in zip(np.atleast_1d(snapshots), np.atleast_2d(found.fit.x), strict=True):
            self.states[snapshot] = x


class Period(Protocol):
    """The snapshots that are pooled, by their place among these."""

    records: list[Record | None]
    periods: int
    """How many such the series has."""

    def residuals(self) -> Iterator[tuple[int, Residuals]]:
        """Yield them all, each with the place of its first snapshot."""

    def case(self, place: int) -> tuple[Case, Indices]:
        """Return a snapshot as it was given, and the number of each reading's meter."""


def recorded(start: Explanation, verdict: Verdict) -> tuple[Record, Solution] | None:
    """Return the record of a snapshot that has converged, and the fit that belongs to it."""
    new = [f for f in verdict.findings() if not f.pooled]
    weak = all(f.evidence < DECISIVE and f.kind in NETWORK_KINDS for f in new)
    fit = start if weak and not start.hasty else verdict.chosen
    found, causes = fit.found, tuple(fit.causes.values())
    if not found.fit.converged:
        return None
    if fit is verdict.chosen:
        causes = tuple(
            replace(c, finding=f) for c, f in zip(causes, verdict.findings(), strict=True)
        )
    weighed = int(has_noise(found.problem.sigma[: len(fit.case.labels)]).sum())
    return Record(causes, layout_of(found.problem, causes), found.analysis.dof, weighed), found


def layout_of(problem: Problem, causes: tuple[Cause, ...]) -> tuple[Hashable, ...]:
    corrections = frozenset(c.finding.identity for c in causes if c.finding.kind != "noise")
    states = (
        problem.grid_model.free,
        problem.live,
        problem.shares.vertex,
        problem.topology.connected,
    )
    digest = hashlib.sha256(b"|".join(part.tobytes() for part in states)).digest()
    return corrections, problem.unlisted, digest


@dataclass(frozen=True, eq=False)
class Lasting:
    """A cause of the snapshots at these ``places``. None takes back their noise."""

    cause: Cause | None
    places: list[int]
    source: int
    """The place of the snapshot to which the rows of the cause's ``doubts`` belong."""

    def causes_of(self, record: Record, same: bool) -> tuple[Cause, ...]:
        """Return the causes of a snapshot, which may have the ``same`` rows as the source."""
        if self.cause is None:
            return tuple(cause for cause in record.causes if cause.finding.kind != "noise")
        return *record.causes, self.cause if same else replace(self.cause, doubts=())


@dataclass(frozen=True, eq=False)
class Bias:
    """A meter that is a little off in the mean of the snapshots at these ``places``."""

    reading: tuple[int, int]
    """One of its readings: the place of a snapshot, and a row of that."""
    places: list[int]
    size: float
    std: float
    """Both are in the reading's unit."""
    rivals: tuple[str, ...]
