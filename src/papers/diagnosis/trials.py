"""Refit the most promising proposals, and settle each at its new fit."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import NamedTuple

import numpy as np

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
    transfers,
    units,
)
from papers.diagnosis.hypotheses.evidence import Evidence
from papers.diagnosis.hypotheses.protocol import UNKNOWN, Cause, Proposal, Push
from papers.diagnosis.verdict import Rival
from papers.estimators.suspect_search import PLAUSIBLE_COST

KINDS = (noise, clocks, status, couplers, outages, taps, impedances)
# Those whose gain a linear model predicts.
PLACED = (clocks, status, taps, impedances)
MOST_SETTLINGS, FEW_SITES = 5, 6
# The least and most refits of one round, and the readings in all of them.
LEAST_REFITS, MOST_REFITS, MOST_READINGS_REFITTED = 3, 10, 300_000
# A prediction may miss the refit's saving by this much, and by this share of the best.
SLACK, SLACK_SHARE = 4.0, 0.15
# A parameter has settled once a better value would lower J by less than this.
SETTLED = 0.02

Key = tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    fit: Explanation
    keys: tuple[Key, ...]
    variants: list[Rival]
    """Other causes at the same place that fit about as well."""
    push: Push | None = None

    @property
    def finding(self) -> Finding:
        return self.fit.causes[self.keys[0]].finding

    def as_rival(self, excess: float) -> Rival:
        findings = [self.fit.causes[key].finding for key in self.keys]
        title = " and ".join(finding.title for finding in findings)
        return Rival(title, excess, self.fit, findings[-1].what)


class Unconfirmed(NamedTuple):
    saving: float
    proposal: Proposal


@dataclass(eq=False)
class Round:
    """What was tried from the ``present`` explanation, and what was only predicted."""

    present: Explanation
    trials: list[Trial] = field(default_factory=list)
    unconfirmed: list[Unconfirmed] = field(default_factory=list)

    def ask_every_kind(self) -> "Round":
        present, evidence = self.present, self.present.evidence()
        self.confirm(units.propose(evidence))
        # A wrong convention leaves a fit that points everywhere, so nothing else is asked of it.
        if any(2 * trial.fit.misfit < present.misfit for trial in self.paying()):
            return self
        self.confirm(_proposals(evidence))
        # Something else may pay only because it hides a part of a wrong status.
        if all(trial.finding.kind != "status" for trial in self.paying()):
            done = {trial.finding.identity for trial in self.trials}
            hunches = status.hunches(evidence)
            self.confirm(p for p in hunches if p.causes[0].finding.identity not in done)
        if not any(trial.finding.kind == "status" for trial in self.paying()[:1]):
            self.confirm(transfers.propose(evidence))
        for best in self.paying()[:1]:
            if best.finding.kind in NETWORK_KINDS and not (present.large and best.finding.exact):
                self._look_again(best)
        return self

    def _look_again(self, best: Trial) -> None:
        """Flags on the wrong readings hide rivals, so ask with only those that ``best`` leaves."""
        if (plain := self.present.with_flags_of(best.fit)) is None:
            return
        done, lead = {trial.keys[0] for trial in self.trials}, self.present.cost - plain.cost
        proposals = [
            proposal._replace(gain=proposal.gain + lead, clears=np.zeros(0, np.intp))
            for proposal in _proposals(replace(plain.evidence(), most_sites=2 * FEW_SITES), PLACED)
            if proposal.causes[0].key not in done
        ]
        self.confirm(proposals, best=self.present.cost - best.fit.cost)

    def ask_for_a_rigid_cause(self) -> "Round":
        """Look at the few best branches, and refit only if the best cause has nothing to tune."""
        proposals = _proposals(replace(self.present.evidence(), most_sites=FEW_SITES))
        best = max(proposals, key=lambda proposal: _saving(self.present, proposal), default=None)
        return self.confirm(proposals, once=True) if best and best.causes[0].finding.exact else self

    def paying(self) -> list[Trial]:
        """Return the trials that improve on the present, the cheapest first."""
        trials = [trial for trial in self.trials if _improves(trial.fit, self.present)]
        return sorted(trials, key=lambda trial: trial.fit.cost)

    def confirm(
        self, proposals: Iterable[Proposal], once: bool = False, best: float = 0.0
    ) -> "Round":
        """Refit in the order of promise, while a proposal could still come near the best."""
        present = self.present
        rated = sorted(((_saving(present, p), p) for p in proposals), key=lambda pair: -pair[0])
        affordable = MOST_READINGS_REFITTED // len(present.case.labels)
        budget = 1 if once else min(max(affordable, LEAST_REFITS), MOST_REFITS)
        weighed = set()
        for saving, proposal in rated:
            keys = tuple(cause.key for cause in proposal.causes)
            if keys in weighed or (keys[0] in present.causes and saving < PLAUSIBLE_COST):
                continue
            if saving < self._least_saving(best) or (proposal.gain != UNKNOWN and budget <= 0):
                self.unconfirmed.append(Unconfirmed(saving, proposal))
                continue
            budget -= proposal.gain != UNKNOWN
            others = [trial.fit for trial in self.trials if trial.fit.found.fit.converged]
            if fit := present.changed(proposal.causes, beside=others):
                self.trials.append(trial := settled(fit, keys, proposal.push))
                # A prediction that fell short has probably done so for the others too.
                best = max(best, min(present.cost - trial.fit.cost, max(saving, 1.0)))
                # Settling has weighed the other causes at this place, if the fit was of any use.
                if (
                    len(keys) == 1
                    and keys[0][0] == "branch"
                    and trial.fit.cost < present.cost + PLAUSIBLE_COST
                ):
                    weighed.add(keys)
        return self

    def _least_saving(self, best: float) -> float:
        """On a large network, a mere rival is not worth a refit."""
        if not best:
            return -SLACK / 2
        return best + 1 if self.present.large else (1 - SLACK_SHARE) * best - PLAUSIBLE_COST - SLACK


def settled(fit: Explanation, keys: tuple[Key, ...], push: Push | None = None) -> Trial:
    """Linearise again at the new fit, where the causes at one place can be told apart best."""
    key = keys[-1]
    rated: list[tuple[float, Proposal]] = []
    refuted: set[Hashable] = set()
    for _ in range(MOST_SETTLINGS):
        proposals = (
            p for p in _proposals(fit.evidence(key)) if p.causes[0].finding.what not in refuted
        )
        rated = [(_saving(fit, p), p) for p in proposals]
        if not rated:
            break
        saving, best = max(rated, key=lambda pair: pair[0])
        [cause] = best.causes
        same = cause.finding.identity == fit.causes[key].finding.identity
        at_rest = cause.finding.exact or abs(best.gain) < SETTLED
        if same and at_rest and _corrects_alike(cause, fit.causes[key]):
            fit = fit.relabelled(cause)
            break
        better = fit.changed([cause]) if saving > 0 or same else None
        other = cause.finding.what != fit.causes[key].finding.what
        if other and better and better.cost > fit.cost + PLAUSIBLE_COST:
            refuted.add(cause.finding.what)
            continue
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
    return Trial(fit, keys, variants, push)


def _corrects_alike(one: Cause, other: Cause) -> bool:
    return one.finding.kind != "status" or one.finding.detail == other.finding.detail


def _improves(trial: Explanation, present: Explanation) -> bool:
    """Convergence alone is luck: where the first fit failed, the next must also fit well."""
    if present.found.fit.converged:
        return trial.cost < present.cost
    sound = trial.cost + trial.flag_price < present.cost and trial.found.analysis.passes(1e-6)
    return sound or 2 * trial.cost < present.cost


def _proposals(evidence: Evidence, kinds: Iterable[ModuleType] = KINDS) -> list[Proposal]:
    return [proposal for kind in kinds for proposal in kind.propose(evidence)]


def _saving(present: Explanation, proposal: Proposal) -> float:
    refund = sum(present.causes[c.key].price for c in proposal.causes if c.key in present.causes)
    saving = proposal.gain + refund - sum(cause.price for cause in proposal.causes)
    return -np.inf if np.isnan(saving) else saving
