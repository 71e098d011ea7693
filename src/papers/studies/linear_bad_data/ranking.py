"""The two rules by which both chapters rank weights."""

import math
from collections.abc import Sequence

from papers.lab.claims import Evidence, all_of, any_of, unanimous
from papers.lab.intervals import UNMEASURED, Decision, Interval
from papers.studies.linear_bad_data.sweeps import EVERY, Level, Sweep, weight

# Nobody changes estimator for less than 5% of the error, or for 1% of a unit state.
MARGIN, NEGLIGIBLE = 1.05, 0.01
BEATS = f"below 1 (it fails above {MARGIN}, and is a tie in between)"
IS_BEST = f"below {MARGIN}, or the gap is below {NEGLIGIBLE}"
BOTH_ITERATIONS = f"{BEATS}, both as printed (shown) and safeguarded"
NOT_TRIED = Evidence(UNMEASURED, None)


def beats(sweep: Sweep, method: str, rivals: Sequence[str], level: Level = EVERY) -> Evidence:
    """Judge "it outperforms them", and return the least favourable error ratio."""
    if method in rivals or not rivals:
        return NOT_TRIED
    ratios = [sweep.ratio(method, rival, level) for rival in rivals]
    return Evidence(max(ratios, key=lambda ratio: ratio.value), all_of(map(_ahead, ratios)))


def is_best(sweep: Sweep, method: str, level: int) -> Evidence:
    """Judge "it has the best performance of the weights", which a tie does not refute."""
    rivals = [other for other in sweep.weights if other != method]
    close = (
        any_of(
            [
                sweep.ratio(method, rival, level).below(MARGIN),
                sweep.gap(method, rival, level).below(NEGLIGIBLE),
            ]
        )
        for rival in rivals
    )
    return Evidence(beats(sweep, method, rivals, level).measured, all_of(close))


def beats_on_network(
    printed: Sweep, guarded: Sweep, method: str, rivals: Sequence[str], level: Level = EVERY
) -> tuple[Evidence, Interval]:
    """Return :func:`beats` as printed, and the ratio with the safeguard.

    If the two disagree, the answer hangs on how runaway fits are stopped and scored, which neither
    paper says.
    """
    first, second = (
        beats(each, method, rivals, level) if {method, *rivals} <= {*each.methods} else NOT_TRIED
        for each in (printed, guarded)
    )
    return Evidence(first.measured, unanimous([first.holds, second.holds])), second.measured


def limit(method: str, readings: int) -> str:
    """Name the estimator that a weight gives on so many readings."""
    if weight(method) <= 1:
        return "least squares"
    return "least absolute value" if weight(method) >= math.sqrt(readings) else "mix"


def lacking(sweep: Sweep, readings: int) -> str:
    """Say which of the three estimators the weights miss, so that no rule can rank them."""
    wanted = ("least squares", "mix", "least absolute value")
    missed = [n for n, each in zip(wanted, sweep.three, strict=True) if limit(each, readings) != n]
    return missed[0] if missed else ""


def why_not(missing: str, readings: int) -> str:
    return f"""The small, the middle and the large weight must give least squares (λ ≤ 1), the mix
    and least absolute value (λ ≥ {math.sqrt(readings):.3g}). In this run the one that should give
    “{missing}” does not"""


def _ahead(ratio: Interval) -> Decision:
    return True if ratio.below(1) else False if ratio.above(MARGIN) else None
