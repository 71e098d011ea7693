"""Find the simplest explanation of one snapshot.

Each kind of cause makes proposals from the present fit. The few best are refitted, the cheapest is
kept if it pays its price, and the search goes on from there. Bad meters are every fit's own part.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from papers.arrays import Indices, Mask
from papers.diagnosis.explanation import Explanation
from papers.diagnosis.hypotheses import noise, units
from papers.diagnosis.hypotheses.protocol import Push
from papers.diagnosis.trials import Round, Trial, settled
from papers.diagnosis.verdict import Rival, Verdict
from papers.errors import counted
from papers.estimators.suspect_search import EQUAL_FIT_MARGIN, PLAUSIBLE_COST

MOST_CAUSES = 20
# A full search might lower the cost of a wrecked fit to this share.
HASTE = 0.85


def explain(start: Explanation, margins: Mapping[str, float] | None = None) -> Verdict:
    """Improve on ``start``. Its own causes stay, unless a better one takes their place.

    A cause must pay its price, and what ``margins`` holds for its kind.
    """
    verdict = Verdict(start)
    if start.hasty:
        if (cluster := start.cluster) is None:
            _mend_classes(verdict)
        else:
            _mend_cluster(verdict, cluster)
        doubtful = verdict.savings and _doubtful(verdict.chosen)
        verdict.chosen = verdict.chosen.thorough()
        if doubtful and (plain := start.thorough()).cost <= verdict.chosen.cost:
            verdict = Verdict(plain)
    for _ in range(MOST_CAUSES):
        tried = Round(verdict.chosen).ask_every_kind()
        costs = {t: t.fit.cost + (margins or {}).get(t.finding.kind, 0) for t in tried.paying()}
        best = min(costs, key=costs.__getitem__, default=None)
        if best is None or costs[best] >= verdict.chosen.cost or _only_mimicked(best):
            verdict.near_misses = _near_misses(tried)
            break
        _adopt(verdict, best, tried)
    if len(verdict.savings) > 1:
        _review(verdict)
    if verdict.chosen.hasty:
        verdict.chosen = verdict.chosen.thorough()
    return verdict


def _only_mimicked(best: Trial) -> bool:
    """If small errors pass for noise, the flags stay; and what noise has outbid is no better."""
    cause = best.fit.causes[best.keys[0]]
    return isinstance(cause, noise.Noise) and noise.are_small_errors(best.fit.evidence(), cause)


def _mend_classes(verdict: Verdict) -> None:
    """Put a wrecked fit right by a convention, or by more noise, which would excuse that too."""
    for kind in (units, noise):
        for _ in range(MOST_CAUSES):
            if not (present := verdict.chosen).hasty:
                return
            tried = Round(present).confirm(kind.propose(present.evidence()))
            paying = tried.paying()
            if not (paying and paying[0].fit.cost < HASTE * present.cost):
                break
            if _only_mimicked(paying[0]):
                break
            _adopt(verdict, paying[0], tried)


def _doubtful(mended: Explanation) -> bool:
    """A fit that had only gone astray is helped by a cause too, but never quite fits under it."""
    analysis = mended.found.analysis
    noisy = any(cause.finding.kind == "noise" for cause in mended.causes.values())
    return mended.hasty or (noisy and 2 * analysis.objective < analysis.dof)


def _mend_cluster(verdict: Verdict, cluster: Mask) -> None:
    """Anything gains on a fit that keeps its outliers, so ask a rigid cause to clear them all."""
    tried = Round(verdict.chosen).ask_for_a_rigid_cause()
    for best in tried.paying()[:1]:
        if best.finding.exact and not best.fit.suspects[cluster].any():
            _adopt(verdict, best, tried)


def _adopt(verdict: Verdict, best: Trial, tried: Round) -> None:
    present, cost = verdict.chosen, best.fit.cost
    rivals = [*best.variants]
    for trial in tried.trials:
        if trial is not best and trial.fit.cost < cost + PLAUSIBLE_COST:
            rivals.append(trial.as_rival(trial.fit.cost - cost))
    # What is predicted from a fit that has failed means nothing.
    predicted = tried.unconfirmed if present.found.fit.converged else []
    for saving, proposal in predicted:
        cause, push = proposal.causes[0], proposal.push
        excess = present.cost - cost - saving
        if excess < PLAUSIBLE_COST and saving > 0 and cause.key not in best.keys:
            instead = _difference(push, best.push) if push and best.push else None
            rivals.append(Rival(cause.finding.title, excess, None, cause.finding.what, instead))
    verdict.chosen = best.fit
    for key in best.keys:
        verdict.rivals[key] = rivals
        _credit(verdict, key, present)


def _difference(one: Push, other: Push) -> Push:
    return np.append(one[0], other[0]), np.append(one[1], -other[1])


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
        title = f"a bad meter in {rows}" if cleared.any() else "chance"
        named = chosen.causes[key].finding.rivals
        rivals.append(Rival(named[0] if named else title, saving, without))
    verdict.rivals[key] = rivals


def _review(verdict: Verdict) -> None:
    """Drop each cause that later ones have made needless, and settle the others anew."""
    for key in list(verdict.savings):
        without = verdict.chosen.changed(without=key)
        if without and without.cost <= verdict.chosen.cost:
            verdict.chosen = without
            del verdict.savings[key]
            continue
        again = settled(verdict.chosen, (verdict.chosen.causes[key].key,))
        verdict.chosen = again.fit
        if without:
            # Those at the same place were weighed while other causes still blurred the fit.
            verdict.rivals[key] = [
                r for r in verdict.rivals[key] if r.fit or r.push
            ] + again.variants
            _credit(verdict, key, without)


def _near_misses(tried: Round) -> list[tuple[Rival, Indices]]:
    present, misses = tried.present, []
    for trial in tried.trials:
        cleared = np.flatnonzero(present.suspects & ~trial.fit.suspects)
        excess = trial.fit.cost - present.cost
        as_well = trial.fit.misfit < present.misfit - present.flag_price + EQUAL_FIT_MARGIN
        if len(cleared) and (as_well or excess < PLAUSIBLE_COST):
            misses += [(rival, cleared) for rival in (trial.as_rival(excess), *trial.variants)]
    for saving, proposal in tried.unconfirmed:
        finding = proposal.causes[0].finding
        # However rare it is, a clock or a cause with nothing to tune is named if it fits as well.
        rigid = finding.exact or finding.kind == "clock"
        as_well = rigid and proposal.gain > present.flag_price - EQUAL_FIT_MARGIN
        if len(proposal.clears) and (as_well or saving > -PLAUSIBLE_COST):
            misses.append((Rival(finding.title, -saving, push=proposal.push), proposal.clears))
    return misses
