"""The two rules by which both chapters rank weights."""

from collections.abc import Iterable

from papers.lab.claims import Evidence, all_of, any_of, unanimous
from papers.lab.intervals import Decision, Interval
from papers.studies.linear_bad_data.network_sweeps import NetworkSweeps
from papers.studies.linear_bad_data.sweeps import EVERY, Level, Sweep

# Nobody changes estimator for less than 5% of the error, or for 1% of a unit state.
MARGIN, NEGLIGIBLE = 1.05, 0.01
BEATS = f"below 1 (it fails above {MARGIN}, and is a tie in between)"
IS_BEST = f"below {MARGIN}, or the gap is below {NEGLIGIBLE}"
BOTH_ITERATIONS = f"{BEATS}, both as printed (shown) and safeguarded"


def beats(sweep: Sweep, lam: int, rivals: Iterable[int], level: Level = EVERY) -> Evidence:
    """Judge "it outperforms them", and return the least favourable error ratio."""
    ratios = [sweep.ratio(lam, rival, level) for rival in rivals]
    return Evidence(max(ratios, key=lambda ratio: ratio.value), all_of(map(_ahead, ratios)))


def is_best(sweep: Sweep, lam: int, level: int) -> Evidence:
    """Judge "it has the best performance", which a tie does not refute."""
    rivals = [other for other in range(len(sweep.lams)) if other != lam]
    close = (
        any_of(
            [
                sweep.ratio(lam, rival, level).below(MARGIN),
                sweep.gap(lam, rival, level).below(NEGLIGIBLE),
            ]
        )
        for rival in rivals
    )
    return Evidence(beats(sweep, lam, rivals, level).measured, all_of(close))


def beats_on_network(
    sweeps: NetworkSweeps, lam: int, rivals: Iterable[int], level: Level = EVERY
) -> tuple[Evidence, Interval]:
    """Return :func:`beats` as printed, and the ratio with the safeguard.

    If the two disagree, the answer hangs on how runaway fits are stopped and scored, which neither
    paper says.
    """
    rivals = list(rivals)
    printed, guarded = (beats(s, lam, rivals, level) for s in (sweeps.printed, sweeps.safeguarded))
    return Evidence(printed.measured, unanimous([printed.holds, guarded.holds])), guarded.measured


def _ahead(ratio: Interval) -> Decision:
    return True if ratio.below(1) else False if ratio.above(MARGIN) else None
