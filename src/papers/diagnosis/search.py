"""Find the simplest explanation of one snapshot.

Each kind of cause makes proposals from the present fit. The few best are refitted, the cheapest is
kept if it pays its price, and the search goes on from there. Bad meters are every fit's own part.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from papers.arrays import Indices, Vector
from papers.diagnosis.explanation import Explanation
from papers.diagnosis.findings import NETWORK_KINDS, Finding
from papers.diagnosis.hypotheses import (
    clocks,
    couplers,
    impedances,
    noise,
    outages,
    status,
    taps,
    units,
)
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import UNKNOWN, Cause, Proposal, Push
from papers.diagnosis.solution import Solution
from papers.errors import counted
from papers.estimators.robust import variance_of_doubt
from papers.estimators.suspect_search import EQUAL_FIT_MARGIN, PLAUSIBLE_COST

KINDS = (noise, clocks, status, couplers, outages, taps, impedances)
MOST_CAUSES, MOST_SETTLINGS = 20, 5
# The refits of one round, and the readings in all of them.
LEAST_REFITS, MOST_REFITS, MOST_READINGS_REFITTED = 3, 10, 300_000
# A prediction may miss the refit's saving by this much, and by this share of the best.
SLACK, SLACK_SHARE = 4.0, 0.15
# A parameter has settled once a better value would lower J by less than this.
SETTLED = 0.02
# A full search might lower the cost of a hasty fit to this share.
HASTE = 0.85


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
            changes = {"evidence": saving, "explains": cleared}
            findings.append(replace(cause.finding, rivals=tuple(dict.fromkeys(titles)), **changes))  # type: ignore[arg-type]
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
            return found.own.factor.solve(errors)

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


def explain(start: Explanation, margin: float = 0.0) -> Verdict:
    """Improve on ``start``. Its own causes stay, unless a better one takes their place.

    A cause in the network or a clock must pay its price and the ``margin``.
    """
    verdict = Verdict(start)
    if start.hasty:
        _mend_classes(verdict)
    for _ in range(MOST_CAUSES):
        present = verdict.chosen
        trials, unconfirmed = _trials(present)
        margins = {trial: margin * (trial.kind in NETWORK_KINDS) for trial in trials}
        paying = {t: t.fit.cost + m for t, m in margins.items() if _improves(t.fit, present, m)}
        best = min(paying, key=paying.__getitem__, default=None)
        if best is None:
            verdict.near_misses = _near_misses(present, trials, unconfirmed)
            break
        _adopt(verdict, best, trials)
    if len(verdict.savings) > 1:
        _review(verdict)
    if verdict.chosen.hasty:
        verdict.chosen = verdict.chosen.thorough()
    return verdict


def _mend_classes(verdict: Verdict) -> None:
    """Put a wrecked fit right by a convention or a level of noise, or else search it in full."""
    # More noise would excuse a wrong convention too, so it comes last.
    for kind in (units, noise):
        for _ in range(MOST_CAUSES):
            if not (present := verdict.chosen).hasty:
                break
            trials = _confirmed(present, kind.propose(present.evidence()))[0]
            best = min(trials, key=lambda trial: trial.fit.cost, default=None)
            if not (best and _improves(best.fit, present) and best.fit.cost < HASTE * present.cost):
                break
            _adopt(verdict, best, trials)
    verdict.chosen = verdict.chosen.thorough()


@dataclass(frozen=True, eq=False)
class _Trial:
    fit: Explanation
    keys: tuple[tuple[Hashable, ...], ...]
    variants: list[Rival]
    """Other causes at the same place that fit about as well."""

    @property
    def kind(self) -> str:
        return self.fit.causes[self.keys[0]].finding.kind

    def as_rival(self, excess: float) -> Rival:
        findings = [self.fit.causes[key].finding for key in self.keys]
        title = " and ".join(finding.title for finding in findings)
        return Rival(title, excess, self.fit, findings[-1].what)


def _trials(present: Explanation) -> tuple[list[_Trial], list[tuple[float, Proposal]]]:
    """Refit the best proposals; return the others too, with their savings."""
    evidence = present.evidence()
    trials = _confirmed(present, units.propose(evidence))[0]
    # A wrong convention leaves a fit that points everywhere, so nothing else is asked of it.
    if any(_improves(t.fit, present) and 2 * t.fit.misfit < present.misfit for t in trials):
        return trials, []
    more, unconfirmed = _confirmed(present, _proposals(evidence))
    trials += more
    # Something else may pay only because it hides a part of a wrong status.
    left = min((trial.fit.suspects.sum() for trial in trials), default=np.inf)
    if not any(_improves(t.fit, present) for t in trials) or 2 * left > present.suspects.sum():
        done = {t.fit.causes[t.keys[0]].finding.identity for t in trials}
        fresh = [p for p in status.hunches(evidence) if p.causes[0].finding.identity not in done]
        explained = any(_improves(t.fit, present) and t.kind == "status" for t in trials)
        trials += [] if explained else _confirmed(present, fresh)[0]
    return trials, unconfirmed


def _proposals(evidence: Evidence) -> list[Proposal]:
    return [proposal for kind in KINDS for proposal in kind.propose(evidence)]


def _saving(present: Explanation, proposal: Proposal) -> float:
    refund = sum(present.causes[c.key].price for c in proposal.causes if c.key in present.causes)
    saving = proposal.gain + refund - sum(cause.price for cause in proposal.causes)
    return -np.inf if np.isnan(saving) else saving


def _confirmed(
    present: Explanation, proposals: Iterable[Proposal]
) -> tuple[list[_Trial], list[tuple[float, Proposal]]]:
    """Refit in the order of promise, while a proposal could still come near the best."""
    rated = sorted(((_saving(present, p), p) for p in proposals), key=lambda pair: -pair[0])
    budget = min(max(MOST_READINGS_REFITTED // len(present.case.labels), LEAST_REFITS), MOST_REFITS)
    trials, unconfirmed, best, settled = [], [], 0.0, set()
    for saving, proposal in rated:
        keys = tuple(cause.key for cause in proposal.causes)
        least = (1 - SLACK_SHARE) * best - PLAUSIBLE_COST - SLACK if best else -SLACK / 2
        if keys in settled or (keys[0] in present.causes and saving < PLAUSIBLE_COST):
            continue
        if saving < least or (proposal.gain != UNKNOWN and budget <= 0):
            unconfirmed.append((saving, proposal))
            continue
        budget -= proposal.gain != UNKNOWN
        if fit := present.changed(proposal.causes, beside=[t.fit for t in trials if t.fit.found.fit.converged]):
            trials.append(_settled(fit, keys))
            best = max(best, present.cost - trials[-1].fit.cost)
            # Settling has weighed the other causes at this place, if the fit was of any use.
            if (
                len(keys) == 1
                and keys[0][0] == "branch"
                and trials[-1].fit.cost < present.cost + PLAUSIBLE_COST
            ):
                settled.add(keys)
    return trials, unconfirmed


def _settled(fit: Explanation, keys: tuple[tuple[Hashable, ...], ...]) -> _Trial:
    """Linearise again at the new fit, where the causes at one place can be told apart best."""
    key = keys[-1]
    rated: list[tuple[float, Proposal]] = []
    for _ in range(MOST_SETTLINGS):
        rated = [(_saving(fit, p), p) for p in _proposals(fit.evidence(key))]
        if not rated:
            break
        saving, best = max(rated, key=lambda pair: pair[0])
        [cause] = best.causes
        same = cause.finding.identity == fit.causes[key].finding.identity
        if same and (cause.finding.exact or abs(best.gain) < SETTLED):
            fit = fit.relabelled(cause) if _corrects_alike(cause, fit.causes[key]) else fit
            if _corrects_alike(cause, fit.causes[key]):
                break
        better = fit.changed([cause]) if saving > 0 or same else None
        if better is None or (better.cost > fit.cost and not (same and better.misfit < fit.misfit)):
            break
        fit = better
    own = fit.causes[key].finding
    top = max((saving for saving, _ in rated), default=0.0)
    variants = [
        Rival(cause.finding.title, top - saving, what=cause.finding.what)
        for saving, ((cause,), *_) in rated
        if saving > top - PLAUSIBLE_COST and cause.finding.what != own.what
    ]
    return _Trial(fit, keys, variants)


def _corrects_alike(one: Cause, other: Cause) -> bool:
    return one.finding.kind != "status" or one.finding.detail == other.finding.detail


def _improves(trial: Explanation, present: Explanation, margin: float = 0.0) -> bool:
    """Convergence alone is luck: where the first fit failed, the next must also fit well."""
    if present.found.fit.converged:
        return trial.cost + margin < present.cost
    sound = trial.cost + trial.flag_price < present.cost and trial.found.analysis.passes(1e-6)
    return sound or 2 * trial.cost < present.cost


def _adopt(verdict: Verdict, best: _Trial, trials: list[_Trial]) -> None:
    present, cost = verdict.chosen, best.fit.cost
    rivals = [*best.variants]
    for trial in trials:
        if trial is not best and trial.fit.cost < cost + PLAUSIBLE_COST:
            rivals.append(trial.as_rival(trial.fit.cost - cost))
    verdict.chosen = best.fit
    for key in best.keys:
        verdict.rivals[key] = rivals
        _credit(verdict, key, present)


def _credit(verdict: Verdict, key: Hashable, without: Explanation) -> None:
    """Record what a cause saves. If that is little, the explanation ``without`` it is a rival."""
    chosen = verdict.chosen
    saving, cleared = without.cost - chosen.cost, without.suspects & ~chosen.suspects
    if key in without.causes:  # It has taken another's place, and inherits its merits.
        earlier = verdict.savings.get(key, (without.causes[key].finding.evidence, 0))
        verdict.savings[key] = earlier[0] + saving, earlier[1] + int(cleared.sum())
        return
    verdict.savings[key] = saving, int(cleared.sum())
    rivals = [rival for rival in verdict.rivals[key] if rival.what is not None]
    if saving < PLAUSIBLE_COST:
        rows = counted("row", "rows", chosen.case.labels[cleared])
        rivals.append(
            Rival(f"a bad meter in {rows}" if cleared.any() else "chance", saving, without)
        )
    verdict.rivals[key] = rivals


def _review(verdict: Verdict) -> None:
    """Drop each cause that later ones have made needless, and settle the others anew."""
    for key in list(verdict.savings):
        without = verdict.chosen.changed(without=key)
        if without and without.cost <= verdict.chosen.cost:
            verdict.chosen = without
            del verdict.savings[key]
            continue
        settled = _settled(verdict.chosen, (verdict.chosen.causes[key].key,))
        verdict.chosen = settled.fit
        if without:
            # Those at the same place were weighed while other causes still blurred the fit.
            verdict.rivals[key] = [r for r in verdict.rivals[key] if r.fit] + settled.variants
            _credit(verdict, key, without)


def _near_misses(
    present: Explanation, trials: list[_Trial], unconfirmed: list[tuple[float, Proposal]]
) -> list[tuple[Rival, Indices]]:
    misses = []
    for trial in trials:
        cleared = np.flatnonzero(present.suspects & ~trial.fit.suspects)
        excess = trial.fit.cost - present.cost
        as_well = trial.fit.misfit < present.misfit - present.flag_price + EQUAL_FIT_MARGIN
        if len(cleared) and (as_well or excess < PLAUSIBLE_COST):
            misses += [(rival, cleared) for rival in (trial.as_rival(excess), *trial.variants)]
    for saving, proposal in unconfirmed:
        finding = proposal.causes[0].finding
        # However rare it is, a clock or a cause with nothing to tune is named if it fits as well.
        rigid = finding.exact or finding.kind == "clock"
        as_well = rigid and proposal.gain > present.flag_price - EQUAL_FIT_MARGIN
        if len(proposal.clears) and (as_well or saving > -PLAUSIBLE_COST):
            misses.append((Rival(finding.title, -saving, push=proposal.push), proposal.clears))
    return misses
