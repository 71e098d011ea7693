"""The mean residual of a stretch of time, at its mean state, is one snapshot of precise meters.

The search for causes runs on that as on any other. A cause that it finds gets the stretch in which
the residuals have its pattern.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Matrix, Vector
from papers.compiled import compiled
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.persistence.records import Bias, Lasting, Period, Residuals
from papers.diagnosis.problem import Problem
from papers.diagnosis.search import explain
from papers.diagnosis.solution import trial_of
from papers.diagnosis.stacked.layouts import Layouts
from papers.diagnosis.stacked.solving import solved_together
from papers.diagnosis.verdict import Verdict
from papers.estimators.methods import METHODS
from papers.estimators.suspect_search import PLAUSIBLE_COST

SHORTEST_PART = 16
# Beyond this many snapshots, the mean's own approximations would show.
MOST_AVERAGED = 400
# A meter that is flagged this often has a lasting fault, which belongs in the mean.
LASTING_SHARE, LASTING_COUNT = 0.25, 3


class Group:
    """Snapshots of one layout, summed over the readings of the best metered one."""

    def __init__(self, period: Period, places: list[int], layouts: Layouts | None) -> None:
        self.period, self.places, self._layouts = period, np.array(places), layouts
        records = {place: record for place in places if (record := period.records[place])}
        self.source = max(places, key=lambda place: records[place].weighed)
        self.reference = records[self.source]
        self.case, self.meters = period.case(self.source)
        self.premises = self.case.premises.corrected(self.reference.causes)
        self._problem: Problem | None = None
        self.biases: list[Bias] = []

    def lasting_cause(self) -> Lasting | None:
        windows = list(_windows(len(self.places)))
        least = 2 * np.log(len(windows) * self.period.periods)
        means, lasting = self._means(windows)
        for window, judged in zip(windows, self._verdicts(means), strict=True):
            verdict = judged()
            if verdict and (key := self._strongest(verdict, least)):
                span = self._span(verdict, key, lasting)
                verdict = verdict if span == window else self._verdict(self._means([span])[0].at(0))
                if verdict and (key := self._strongest(verdict, least)):
                    return self._lasting(verdict, key, self.places[span].tolist())
            elif verdict and window is windows[0]:
                self.biases = self._biases(verdict, lasting)
        return None

    def _members(self) -> Iterator[tuple[Residuals, Indices, Indices, Indices]]:
        """Yield residuals, the rows of members, their numbers, and each column's reading or -1."""
        for first, each in self.period.residuals():
            numbers = np.flatnonzero((first <= self.places) & (self.places < first + len(each.bad)))
            if len(numbers):
                columns = pd.Index(self.meters).get_indexer(each.meters)
                yield each, self.places[numbers] - first, numbers, columns

    def _means(self, windows: list[slice]) -> tuple[Readings, Mask]:
        """Return a snapshot for each window, and the meters with a lasting fault in the first."""
        edges = np.unique([(window.start, window.stop) for window in windows])
        sums = np.zeros((len(edges) - 1, len(self.meters), 2, 3))
        states: list[Vector | int] = [0] * len(sums)
        for each, rows, numbers, columns in self._members():
            parts = edges.searchsorted(numbers, "right") - 1
            inside = (parts >= 0) & (parts < len(sums))
            rows, parts = rows[inside], parts[inside]
            _add_sums(each.residual, each.weights, each.bad, rows, parts, columns, sums)
            for row, part in zip(rows.tolist(), parts.tolist(), strict=True):
                states[part] = states[part] + each.states[row]
        means, faults = [], []
        for window in windows:
            within = slice(*edges.searchsorted([window.start, window.stop]))
            length = window.stop - window.start
            kept, flagged = sums[within].sum(axis=0).transpose(1, 2, 0)
            faults.append(flagged[2] >= max(LASTING_SHARE * length, LASTING_COUNT))
            weighted, total, count = kept + flagged * faults[-1]
            means.append(self._mean(weighted, total, count, sum(states[within]) / length))
        y, sigma = np.array(means).transpose(1, 0, 2).copy()
        return self.premises.readings.with_numbers(y, sigma, sigma), faults[0]

    def _mean(
        self, weighted: Vector, total: Vector, count: Vector, x: Any
    ) -> tuple[Vector, Vector]:
        problem = self._problem = self._problem or self.case.pose(self.premises).problem
        y = problem.model.h(x)
        if len(problem.zeros) and not self.reference.layout[1]:
            # The mean of states that inject nothing at a bus need not be such a state.
            y[problem.zeros] = 0
            y -= trial_of(replace(problem, y=y, x0=x), "wls", self.case.alpha).fit.residual
        sigma = np.sqrt(np.maximum(count / MOST_AVERAGED, 1) / (total + 1e-300))
        unread = np.where(self.premises.readings.sigma == 0, 0, np.inf)
        return y[: len(total)] + weighted / (total + 1e-300), np.where(count > 0, sigma, unread)

    def _verdicts(self, means: Readings) -> list[Callable[[], Verdict | None]]:
        """Return for each window what judges it; the first needs a verdict even without causes."""
        judges = [partial(self._verdict, means.at(k)) for k in range(len(means.y))]
        if self._layouts and not self.reference.causes:
            labels, method = self.case.labels, METHODS["robust"]
            for stack in solved_together(
                self._layouts, means, lambda _: labels, method, self.case.alpha
            ):
                searched = stack.searched({})
                for row, k in enumerate(stack.members.tolist()):
                    verdict = searched[row][1] if row in searched else None
                    verdict = verdict or (None if k else Verdict(stack.explanation(row)))
                    judges[k] = partial(lambda found: found, verdict)
        return list(judges)

    def _verdict(self, pooled: Readings) -> Verdict | None:
        # The readings are corrected already, and the network is corrected again from the stored.
        stored, index = self.case.premises.converted, self.case.premises.readings.meters
        given = [cause for cause in self.reference.causes if cause.key[0] in ("branch", "coupler")]
        case = replace(self.case, premises=Premises(stored, replace(pooled, meters=index)))
        start = case.explained_by(given)
        return explain(start) if start and start.found.fit.converged else None

    def _strongest(self, verdict: Verdict, least: float) -> Hashable:
        """Return the key of the best new cause; with many windows tried, it must beat ``least``."""
        known = {cause.key for cause in self.reference.causes}
        found = {
            key: finding.evidence
            for key, finding in zip(verdict.chosen.causes, verdict.findings(), strict=True)
            if finding.kind in NETWORK_KINDS and key not in known and finding.evidence > least
        }
        return max(found, key=found.__getitem__, default=None)

    def _span(self, verdict: Verdict, key: Hashable, lasting: Mask) -> slice:
        """Return the stretch whose residuals have the pattern that this cause leaves."""
        chosen, count = verdict.chosen, len(self.meters)
        case, bad = chosen.case, chosen.found.fit.bad[:count]
        premises = case.premises.corrected(c for k, c in chosen.causes.items() if k != key)
        readings = replace(premises.readings, sigma=np.where(bad, np.inf, premises.readings.sigma))
        without = trial_of(
            case.pose(replace(premises, readings=readings)).problem, "wls", case.alpha
        )
        pattern = ~bad * (without.fit.residual[:count] - chosen.found.fit.residual[:count])
        scores, information = np.zeros((2, len(self.places)))
        for each, rows, numbers, columns in self._members():
            own, weights = np.append(pattern, 0)[columns], each.weights[rows]
            # A flagged reading may count for a cause, but a gross error must not outvote the rest.
            limit = np.abs(own) + 6 / np.sqrt(np.maximum(weights, 1e-30))
            weights = weights * ~(each.bad[rows] & ~lasting[columns])
            scores[numbers] = (weights * each.residual[rows].clip(-limit, limit)) @ own
            information[numbers] = weights @ own**2
        return best_stretch(scores, information)

    def _lasting(self, verdict: Verdict, key: Hashable, places: list[int]) -> Lasting:
        finding = dict(zip(verdict.chosen.causes, verdict.findings(), strict=True))[key]
        finding = replace(finding, pooled=len(places), explains=0)
        cause = replace(verdict.chosen.causes[key], finding=finding)
        return Lasting(cause, places, self.source)

    def _biases(self, verdict: Verdict, lasting: Mask) -> list[Bias]:
        found, unit = verdict.chosen.found, self.premises.readings.unit
        count = len(unit)
        std = np.sqrt(found.problem.sigma**2 + found.own.fitted_variance)[:count] * np.abs(unit)
        least = verdict.chosen.flag_price + PLAUSIBLE_COST + 2 * np.log(self.period.periods)
        clear = found.put_back[:count] ** 2 > least
        rivals, labels = verdict.meter_rivals(), self.case.labels
        for group in found.fit.groups:
            for row in group:
                rivals.setdefault(row, []).extend(
                    f"a bias in row {labels[k]}" for k in group if k != row
                )
        return [
            Bias(
                (self.source, row),
                self.places.tolist(),
                found.fit.residual[row] * unit[row],
                std[row],
                tuple(rivals.get(row, ())),
            )
            for row in np.flatnonzero(clear & ~lasting).tolist()
        ]


@compiled(nogil=True)
def _add_sums(
    residual: Matrix,
    weights: Matrix,
    bad: Mask,
    rows: Indices,
    parts: Indices,
    columns: Indices,
    sums: Matrix,
) -> None:
    """Sum the weighted residuals, the weights and their number, by part, reading and flag."""
    for k in range(len(rows)):
        row, own = rows[k], sums[parts[k]]
        for i in range(len(columns)):
            if columns[i] >= 0 and weights[row, i] > 0:
                flag = 1 if bad[row, i] else 0
                own[columns[i], flag, 0] += np.float64(weights[row, i]) * residual[row, i]
                own[columns[i], flag, 1] += weights[row, i]
                own[columns[i], flag, 2] += 1


def _windows(count: int) -> Iterator[slice]:
    """Yield the whole, its halves, its eighths and so on."""
    yield slice(0, count)
    parts = 2
    while count >= parts * SHORTEST_PART:
        edges = np.linspace(0, count, parts + 1).astype(int).tolist()
        yield from map(slice, edges[:-1], edges[1:])
        parts *= 4


def best_stretch(scores: Vector, information: Vector) -> slice:
    """Return the stretch in which ``scores / information`` is most clearly above zero.

    Each end of the series is given up only if that makes the stretch clearly more probable.
    """
    size, stretch = 1.0, slice(0, len(scores))
    for _ in range(5):
        total = np.append(0, np.cumsum(2 * size * scores - size**2 * information))
        starts, ends = total.copy(), total.copy()
        starts[0] -= PLAUSIBLE_COST
        ends[-1] += PLAUSIBLE_COST
        end = int((ends[1:] - np.minimum.accumulate(starts[:-1])).argmax()) + 1
        stretch = slice(int(starts[:end].argmin()), end)
        size = scores[stretch].sum() / (information[stretch].sum() + 1e-300)
    return stretch
