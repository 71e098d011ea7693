"""A tap that single snapshots place only to within a step or so does not move in each of them."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from papers.arrays import Indices, Matrix
from papers.diagnosis.hypotheses.protocol import Cause
from papers.diagnosis.persistence.records import Lasting, Record
from papers.estimators.suspect_search import PLAUSIBLE_COST


def steady_positions(records: list[Record | None]) -> Iterator[Lasting]:
    """Yield each position, with the snapshots that had picked another by chance."""
    picks: dict[Hashable, dict[int, Cause]] = {}
    for place, record in enumerate(records):
        for cause in record.causes if record else ():
            if cause.finding.kind == "tap" and cause.finding.exact:
                picks.setdefault((cause.key, cause.finding.quantity), {})[place] = cause
    for own in picks.values():
        places = np.array(list(own))
        findings = [cause.finding for cause in own.values()]
        picked, free, std = np.array([(f.estimated, f.unrounded, f.std) for f in findings]).T
        positions, first = np.unique(picked, return_index=True)
        steady = _cheapest_path(((free[:, None] - positions) / (std[:, None] + 1e-9)) ** 2)
        for k in np.unique(steady[positions[steady] != picked]):
            cause = own[source := int(places[first[k]])]
            wrong = places[(steady == k) & (picked != positions[k])].tolist()
            finding = replace(cause.finding, explains=0, unrounded=positions[k])
            borrowed = replace(cause, finding=finding)
            yield Lasting(borrowed, wrong, source)


def _cheapest_path(costs: Matrix) -> Indices:
    """Pick a column in each row by Viterbi's method, with a price for each move."""
    move = (PLAUSIBLE_COST + 2 * np.log(len(costs))) * (1 - np.eye(costs.shape[1]))
    totals = [costs[0]]
    for row in costs[1:]:
        totals.append(row + (totals[-1] + move).min(axis=1))
    path = [int(totals[-1].argmin())]
    for total in totals[-2::-1]:
        path.append(int((total + move[path[-1]]).argmin()))
    return np.array(path[::-1])
