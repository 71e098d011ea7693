"""The explanation chosen for one snapshot, with its rivals and the doubt that they leave."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from papers.arrays import Indices, Vector
from papers.diagnosis.explanation import Explanation
from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.protocol import Push
from papers.diagnosis.solution import Solution
from papers.estimators.identification import variance_of_doubt


@dataclass(frozen=True, eq=False)
class Rival:
    title: str
    excess: float
    """By how much it costs more than the explanation chosen."""
    fit: Explanation | None = None
    what: Hashable = None
    push: Push | None = None
    """Its effect on the readings, if it has no ``fit``."""


@dataclass(eq=False)
class Verdict:
    """The explanation chosen, and what speaks against each part of it."""

    chosen: Explanation
    savings: dict[Hashable, tuple[float, int]] = field(default_factory=dict)
    """For each cause, the cost that it saves and the number of suspects that it clears."""
    rivals: dict[Hashable, list[Rival]] = field(default_factory=dict)
    near_misses: list[tuple[Rival, Indices]] = field(default_factory=list)
    """Causes that almost paid, each with the flagged readings that it would clear."""

    def findings(self) -> list[Finding]:
        findings = []
        for key, cause in self.chosen.causes.items():
            saving, cleared = self.savings.get(key, (cause.finding.evidence, 0))
            titles = (*cause.finding.rivals, *(rival.title for rival in self._standing(key)))
            rivals = tuple(dict.fromkeys(titles))
            findings.append(
                replace(cause.finding, rivals=rivals, evidence=saving, explains=cleared)
            )
        return findings

    def meter_rivals(self) -> dict[int, list[str]]:
        """Return, by row, the causes that would explain a flagged reading about as well."""
        titles: dict[int, dict[str, None]] = {}
        for rival, rows in sorted(self.near_misses, key=lambda miss: miss[0].excess):
            for row in rows.tolist():
                titles.setdefault(row, {})[rival.title] = None
        return {row: list(each) for row, each in titles.items()}

    def solution(self) -> Solution:
        """Return the fit, with the variance that estimated parameters and rivals add."""
        chosen, found = self.chosen, self.chosen.found
        rivals = [rival for key in chosen.causes for rival in self._standing(key)]
        rivals += [rival for rival, _ in self.near_misses]
        doubts = [doubt for cause in chosen.causes.values() for doubt in cause.doubts]
        if not (rivals or doubts):
            return found

        def shift(push: Push) -> Vector:
            rows, moves = push
            errors = np.bincount(rows, moves, len(found.problem.y))[: len(found.problem.y)]
            return found.own.factor.solve(errors.astype(float))

        shifts = [(r.excess, chosen.shift_to(r.fit)) for r in rivals if r.fit]
        shifts += [(r.excess, shift(r.push)) for r in rivals if r.push]
        chances = ((expit(-excess / 2), moved) for excess, moved in shifts)
        variance = found.problem.extra_variance + variance_of_doubt(len(found.fit.x), chances)
        variance += sum(shift(doubt) ** 2 for doubt in doubts)
        problem = replace(found.problem, extra_variance=variance, parameters=len(doubts))
        return replace(found, problem=problem)

    def _standing(self, key: Hashable) -> list[Rival]:
        """A cause that was adopted later is no rival."""
        adopted = {cause.finding.what for cause in self.chosen.causes.values()}
        rivals = [rival for rival in self.rivals.get(key, ()) if rival.what not in adopted]
        return sorted(rivals, key=lambda rival: rival.excess)
