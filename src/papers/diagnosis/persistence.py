"""Add up the evidence of many snapshots, to find causes too small for any one of them.

The mean residual of a stretch of time, at its mean state, is one snapshot of very precise meters.
The search for causes runs on that as on any other. A cause that it finds gets the stretch in which
the residuals have its pattern.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Indices, Matrix, Vector
from papers.diagnosis.explanation import Case, Explanation
from papers.diagnosis.findings import NETWORK_KINDS
from papers.diagnosis.hypotheses.noise import MILD, lasting_noise
from papers.diagnosis.hypotheses.protocol import Cause, Premises
from papers.diagnosis.inputs.readings import Readings
from papers.diagnosis.problem import Problem
from papers.diagnosis.search import explain
from papers.diagnosis.solution import trial_of
from papers.diagnosis.verdict import Verdict
from papers.estimators.suspect_search import PLAUSIBLE_COST

LEAST_SNAPSHOTS, SHORTEST_PART = 4, 16
# Beyond this many snapshots, the mean's own approximations would show.
MOST_AVERAGED = 400
# A meter that is flagged this often has a lasting fault, which belongs in the mean.
LASTING_SHARE = 0.25
# A cause with less evidence is found only in the snapshots that chance favours. Pooling their
# corrected residuals would bias the mean, so it is left for the series to decide.
DECISIVE = 30.0
# Of the variance that a cause of noise has claimed, at least this share must show as scatter.
TOO_CALM = 0.75


@dataclass(frozen=True, eq=False)
class Record:
    """What is kept of one snapshot, by its own readings."""

    case: Case
    meters: Indices
    """The number of each reading's meter in the whole series."""
    causes: tuple[Cause, ...]
    layout: tuple[Hashable, ...]
    """Snapshots that agree in this have one corrected network, and states that can be added."""
    x: Vector
    residual: Vector
    weights: Vector
    bad: np.ndarray
    dof: int

    @property
    def noisy(self) -> bool:
        return any(cause.finding.kind == "noise" for cause in self.causes)

    @property
    def mild_weights(self) -> Vector:
        """Those of the readings that may be just noise."""
        return self.weights * ~(self.bad & (self.weights * self.residual**2 > MILD**2))

    @classmethod
    def of(cls, start: Explanation, verdict: Verdict, meters: Indices) -> "Record | None":
        new = [f for f in verdict.findings() if not f.pooled]
        weak = all(f.evidence < DECISIVE and f.kind in NETWORK_KINDS for f in new)
        fit = start if weak and not start.hasty else verdict.chosen
        found, count = fit.found, len(meters)
        if not found.fit.converged:
            return None
        causes = tuple(fit.causes.values())
        if fit is verdict.chosen:
            causes = tuple(
                replace(c, finding=f) for c, f in zip(causes, verdict.findings(), strict=True)
            )
        problem, sigma = found.problem, found.problem.sigma[:count]
        corrections = frozenset(c.finding.identity for c in causes if c.finding.kind != "noise")
        states = (
            problem.grid_model.free,
            problem.live,
            problem.shares.vertex,
            problem.topology.connected,
        )
        layout = corrections, problem.unlisted, b"|".join(part.tobytes() for part in states)
        weights = 1 / np.where(sigma > 0, sigma, np.inf) ** 2
        arrays = found.fit.x, found.fit.residual[:count], weights, found.fit.bad[:count]
        return cls(fit.case, meters, causes, layout, *arrays, found.analysis.dof)


@dataclass(frozen=True, eq=False)
class Lasting:
    """A cause of the snapshots at these ``places``. None takes back their noise."""

    cause: Cause | None
    places: list[int]
    meters: Indices
    """Those to which the rows of the cause's ``doubts`` belong."""

    def causes_of(self, record: Record) -> tuple[Cause, ...]:
        if self.cause is None:
            return tuple(cause for cause in record.causes if cause.finding.kind != "noise")
        same = np.array_equal(record.meters, self.meters)
        return *record.causes, self.cause if same else replace(self.cause, doubts=())


@dataclass(frozen=True, eq=False)
class Bias:
    """A meter that is a little off in the mean of the snapshots at these ``places``."""

    meter: int
    places: list[int]
    size: float
    std: float
    """Both are in the reading's unit."""
    rivals: tuple[str, ...]


class Pool:
    """Searches groups of records, each of them once."""

    def __init__(self) -> None:
        self._searched: dict[tuple[Hashable, ...], list[Bias]] = {}
        self.biases: list[Bias] = []
        self.noise_refuted = False

    def next_cause(self, records: list[Record | None]) -> Lasting | None:
        """Return a cause that the ``records`` still hold. If there is none, set ``biases``."""
        groups: dict[Hashable, dict[int, Record]] = {}
        for place, record in enumerate(records):
            if record is not None:
                groups.setdefault(record.layout, {})[place] = record
        self.biases = []
        if lasting := self._noise(records):
            return lasting
        for layout, members in groups.items():
            if len(members) < LEAST_SNAPSHOTS:
                continue
            if (key := (layout, *members)) not in self._searched:
                group = _Group(members)
                lasting = group.lasting_cause()
                self._searched[key] = group.biases
                if lasting:
                    return lasting
            self.biases += self._searched[key]
        return None

    def _noise(self, records: list[Record | None]) -> Lasting | None:
        """Many small biases look like noise in one snapshot, but do not scatter over time."""
        scatter, no_meters = _scatter(records), np.zeros(0, np.intp)
        noisy = [place for place, record in enumerate(records) if record and record.noisy]
        if self.noise_refuted or not scatter:
            return None
        if noisy and _ratio([scatter[place] for place in noisy]) < TOO_CALM:
            self.noise_refuted = True
            return Lasting(None, noisy, no_meters)
        known = set(noisy)
        quiet = {place: each for place, each in scatter.items() if place not in known}
        if len(quiet) < LEAST_SNAPSHOTS:
            return None
        dof = sum(dof for _, dof in quiet.values())
        cause = lasting_noise(_ratio(list(quiet.values())), dof, len(quiet))
        return Lasting(cause, list(quiet), no_meters) if cause else None


def _scatter(records: list[Record | None]) -> dict[int, tuple[float, float]]:
    """Return J and its degrees of freedom by place, without what each meter has on average."""
    given = {place: record for place, record in enumerate(records) if record}
    if len(given) < LEAST_SNAPSHOTS:
        return {}
    sums, totals, counts = np.zeros((3, max(r.meters.max() for r in given.values()) + 1))
    for record in given.values():
        weights = record.mild_weights
        sums[record.meters] += weights * record.residual
        totals[record.meters] += weights
        counts[record.meters] += weights > 0
    mean, lost = (counts > 1) * sums / (totals + 1e-300), counts / np.maximum(counts - 1, 1)
    return {
        place: (
            float(r.mild_weights @ (lost[r.meters] * (r.residual - mean[r.meters]) ** 2)),
            float(r.dof + np.count_nonzero(r.mild_weights[r.bad])),
        )
        for place, r in given.items()
    }


def _ratio(scatter: list[tuple[float, float]]) -> float:
    """The median keeps a few snapshots with another fault from speaking for all."""
    objective, dof = np.array(scatter).T
    typical = np.median((objective + 2 / 3) / np.maximum(dof, 1))
    return float(min(objective.sum() / max(dof.sum(), 1), typical))


class _Group:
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
