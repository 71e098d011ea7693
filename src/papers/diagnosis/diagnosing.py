"""Name the causes in each snapshot, and then those that only the series shows."""

import math
from collections.abc import Callable, Iterable, Sequence

from papers.arrays import Indices
from papers.diagnosis.explanation import Case, Explanation
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.status import closings
from papers.diagnosis.persistence.pool import Pool
from papers.diagnosis.persistence.records import DECISIVE, LEAST_SNAPSHOTS, Bias, Record
from papers.diagnosis.posing import Posed
from papers.diagnosis.results.snapshot import SnapshotResult
from papers.diagnosis.search import explain
from papers.diagnosis.verdict import Verdict

MOST_LASTING_CAUSES = 20


def diagnosed(
    cases: Iterable[Case],
    meters: Sequence[Indices] | None,
    tabulate: Callable[[int, Verdict | Posed], SnapshotResult],
) -> tuple[list[SnapshotResult], list[Bias]]:
    """Return what ``tabulate`` makes of each snapshot's place and verdict, and the biased meters.

    A snapshot with no verdict is passed as it was posed. ``meters`` numbers the readings of each
    snapshot by their meter; without it, the snapshots are not pooled.
    """
    # Chance favours some cause in one of many snapshots. One that lasts is found in their mean.
    margins: dict[str, float] = {}
    if meters is not None:
        margins = dict.fromkeys(NETWORK_KINDS, 2 * math.log(len(meters)))
        margins["impedance"] = DECISIVE  # It does not come and go.

    def judged(place: int, start: Explanation) -> tuple[SnapshotResult, Record | None]:
        verdict = explain(start, margins)
        record = None if meters is None else Record.of(start, verdict, meters[place])
        return tabulate(place, verdict), record

    outcomes = []
    for place, case in enumerate(cases):
        snapshot = case.pose(case.premises)
        start = case.explained_by((), ready=snapshot) or _with_a_branch_closed(case)
        outcomes.append(judged(place, start) if start else (tabulate(place, snapshot), None))
    pool = Pool()
    for _ in range(MOST_LASTING_CAUSES if len(outcomes) >= LEAST_SNAPSHOTS else 0):
        records = [record for _, record in outcomes]
        if (lasting := pool.next_cause(records)) is None:
            break
        if pool.noise_refuted:
            margins["noise"] = math.inf
        for place in lasting.places:
            if (record := records[place]) and (
                start := record.case.explained_by(lasting.causes_of(record))
            ):
                outcomes[place] = judged(place, start)
    return [result for result, _ in outcomes], pool.biases


def _with_a_branch_closed(case: Case) -> Explanation | None:
    """Readings on a branch that is stored open may be just what the state lacks."""
    fits = [case.explained_by([cause]) for cause in closings(case.premises)]
    sound = [
        fit
        for fit in fits
        if fit
        and fit.found.fit.converged
        and not fit.suspects[fit.premises.readings.sigma < case.premises.readings.sigma].any()
    ]
    return min(sound, key=lambda fit: fit.cost, default=None)
