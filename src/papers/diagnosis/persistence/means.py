"""The mean residual of a stretch of time, at its mean state, is one snapshot of precise meters.

The search for causes runs on that as on any other. A cause that it finds gets the stretch in which
the residuals have its pattern.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from papers.arrays import Matrix, Vector
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.protocol import Premises
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.persistence.records import Bias, Lasting, Record
from papers.diagnosis.problem import Problem
from papers.diagnosis.search import explain
from papers.diagnosis.solution import trial_of
from papers.diagnosis.verdict import Verdict
from papers.estimators.suspect_search import PLAUSIBLE_COST

SHORTEST_PART = 16
# Beyond this many snapshots, the mean's own approximations would show.
MOST_AVERAGED = 400
# A meter that is flagged this often has a lasting fault, which belongs in the mean.
LASTING_SHARE = 0.25


class Group:
    """Snapshots of one layout, as rows of arrays over the readings of the best metered one."""

    def __init__(self, members: dict[int, Record]) -> None:
        self.places, self.records = list(members), list(members.values())
        self.reference = reference = max(self.records, key=lambda r: np.count_nonzero(r.weights))
        column = np.full(max(r.meters.max() for r in self.records) + 1, len(reference.meters))
        column[reference.meters] = np.arange(len(reference.meters))

        def gathered(name: str) -> np.ndarray:
            values = np.zeros((len(members), len(reference.meters) + 1), np.float32)
            for row, record in zip(values, self.records, strict=True):
                row[column[record.meters]] = getattr(record, name)
            return values[:, :-1]

        self.residual, self.weights, self.bad = map(gathered, ("residual", "weights", "bad"))
        self.premises = reference.case.premises.corrected(reference.causes)
        self.problem: Problem = reference.case.pose(self.premises).problem
        self.biases: list[Bias] = []

    def lasting_cause(self) -> Lasting | None:
        windows = list(_windows(len(self.records)))
        least = 2 * np.log(len(windows))
        for window in windows:
            verdict = self._verdict(window)
            if verdict and (key := self._strongest(verdict, least)):
                span = self._span(verdict, key)
                verdict = verdict if span == window else self._verdict(span)
                if verdict and (key := self._strongest(verdict, least)):
                    return self._lasting(verdict, key, self.places[span])
            elif verdict and window is windows[0]:
                self.biases = self._biases(verdict)
        return None

    def _kept_weights(self, window: slice) -> Matrix:
        bad = self.bad[window]
        return self.weights[window] * (1 - bad * (bad.mean(axis=0) < LASTING_SHARE))

    def _verdict(self, window: slice) -> Verdict | None:
        weights, readings, problem = (
            self._kept_weights(window),
            self.premises.readings,
            self.problem,
        )
        total = weights.sum(axis=0, dtype=float)
        mean = (weights * self.residual[window]).sum(axis=0, dtype=float) / (total + 1e-300)
        x = np.mean([record.x for record in self.records[window]], axis=0)
        y = problem.model.h(x)
        if len(problem.zeros) and not self.reference.layout[1]:
            # The mean of states that inject nothing at a bus need not be such a state.
            y[problem.zeros] = 0
            y -= trial_of(
                replace(problem, y=y, x0=x), "wls", self.reference.case.alpha
            ).fit.residual
        count = np.count_nonzero(weights, axis=0)
        sigma = np.sqrt(np.maximum(count / MOST_AVERAGED, 1) / (total + 1e-300))
        sigma = np.where(count > 0, sigma, np.where(readings.sigma == 0, 0, np.inf))
        pooled: Readings = replace(readings, y=y[: len(mean)] + mean, sigma=sigma, stated=sigma)
        # The readings are corrected already, and the network is corrected again from the stored.
        stored = self.reference.case.premises.converted
        given = [cause for cause in self.reference.causes if cause.key[0] in ("branch", "coupler")]
        index = self.reference.case.premises.readings.meters
        case = replace(
            self.reference.case, premises=Premises(stored, replace(pooled, meters=index))
        )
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

    def _span(self, verdict: Verdict, key: Hashable) -> slice:
        """Return the stretch whose residuals have the pattern that this cause leaves."""
        chosen, count = verdict.chosen, self.residual.shape[1]
        case, bad = chosen.case, chosen.found.fit.bad[:count]
        premises = case.premises.corrected(c for k, c in chosen.causes.items() if k != key)
        readings = replace(premises.readings, sigma=np.where(bad, np.inf, premises.readings.sigma))
        without = trial_of(
            case.pose(replace(premises, readings=readings)).problem, "wls", case.alpha
        )
        pattern = ~bad * (without.fit.residual[:count] - chosen.found.fit.residual[:count])
        weights = self._kept_weights(slice(None))
        # A flagged reading may count for a cause, but a gross error must not outvote the rest.
        limit = np.abs(pattern) + 6 / np.sqrt(np.maximum(self.weights, 1e-30))
        return best_stretch(
            (weights * self.residual.clip(-limit, limit)) @ pattern, weights @ pattern**2
        )

    def _lasting(self, verdict: Verdict, key: Hashable, places: list[int]) -> Lasting:
        finding = dict(zip(verdict.chosen.causes, verdict.findings(), strict=True))[key]
        finding = replace(finding, pooled=len(places), explains=0)
        cause = replace(verdict.chosen.causes[key], finding=finding)
        return Lasting(cause, places, self.reference.meters)

    def _biases(self, verdict: Verdict) -> list[Bias]:
        found, unit = verdict.chosen.found, self.premises.readings.unit
        count = len(unit)
        std = np.sqrt(found.problem.sigma**2 + found.own.fitted_variance)[:count] * np.abs(unit)
        clear = found.put_back[:count] ** 2 > verdict.chosen.flag_price + PLAUSIBLE_COST
        rivals, labels = verdict.meter_rivals(), self.reference.case.labels
        for group in found.fit.groups:
            for row in group:
                rivals.setdefault(row, []).extend(
                    f"a bias in row {labels[k]}" for k in group if k != row
                )
        return [
            Bias(
                int(self.reference.meters[row]),
                self.places,
                found.fit.residual[row] * unit[row],
                std[row],
                tuple(rivals.get(row, ())),
            )
            for row in np.flatnonzero(clear & (self.bad.mean(axis=0) < LASTING_SHARE)).tolist()
        ]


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
