"""A set of causes, the fit of the network and readings that they correct, and its cost."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices, Mask, Vector
from papers.diagnosis.fitting import solve
from papers.diagnosis.hypotheses.evidence import Evidence, dark_readings, idle_costs
from papers.diagnosis.hypotheses.meters import in_clusters
from papers.diagnosis.hypotheses.protocol import MANY_READINGS, Cause, Premises
from papers.diagnosis.posing import Posed, posed
from papers.diagnosis.solution import Solution, trial_of
from papers.errors import UnobservableError
from papers.estimators.methods import METHODS
from papers.estimators.noise_level import WIDEST
from papers.estimators.residuals import FLAG_COST
from papers.estimators.robust import Haste, HastyFit
from papers.estimators.wls import refit
from papers.grid.network import wrapped
from papers.lazy import cached_property

# The density of gross errors, per standard deviation, at the sizes that are usual.
ERROR_DENSITY = 1 / 60
# An unlisted load costs as much as this many flags, and beyond so many the file just lists none.
PRICE_OF_INJECTION, MOST_INJECTIONS_PRICED = 1.3, 3
# The search among this many outliers is slow, so a fault of a whole class is looked for first.
WRECKED_SHARE, WRECKED_COUNT = 0.1, 20


@dataclass(frozen=True, eq=False)
class Case:
    """One snapshot as the user gave it, and how it is to be estimated."""

    premises: Premises
    labels: pd.Index
    alpha: float
    in_part: bool
    """Whether to estimate the observable part if the whole is not."""

    def pose(self, premises: Premises) -> Posed:
        return posed(premises.converted, premises.readings, self.labels, self.in_part)

    def explained_by(
        self,
        causes: Iterable[Cause],
        flag_price: float | None = None,
        ready: Posed | None = None,
        patience: float | None = None,
    ) -> "Explanation | None":
        """Fit under the ``causes``, unless they leave the state open; ``ready`` saves the posing.

        The fit is hasty if it has far more outliers than ``patience``. Without that, it is hasty if
        they point to a cause that is quicker to find than they are to search.
        """
        by_key: dict[Hashable, Cause] = {cause.key: cause for cause in causes}
        premises = self.premises.corrected(by_key.values())
        snapshot = ready or self.pose(premises)
        if not (snapshot.solvable and snapshot.problem.live.any()):
            return None
        haste = partial(haste_for, premises, patience)
        problems, method = [snapshot.problem], METHODS["robust"]
        [found] = solve(premises.converted, problems, method, self.alpha, haste=haste)
        price = flag_price or price_of_a_flag(found)
        return Explanation(self, by_key, premises, snapshot, found, price)


@dataclass(frozen=True, eq=False)
class Explanation:
    case: Case
    causes: Mapping[Hashable, Cause]
    premises: Premises
    posed: Posed
    found: Solution
    flag_price: float

    @property
    def cost(self) -> float:
        return self.misfit + sum(cause.price for cause in self.causes.values())

    @property
    def hasty(self) -> bool:
        return isinstance(self.found.fit, HastyFit)

    @property
    def cluster(self) -> Mask | None:
        """The readings around the outliers that a hasty fit has kept."""
        fit = self.found.fit
        if not isinstance(fit, HastyFit) or fit.kept_outliers is None:
            return None
        vertices = _crowded_vertices(self.premises, fit.kept_outliers)
        return np.isin(self.premises.readings.vertex, vertices)

    @property
    def large(self) -> bool:
        return len(self.case.labels) >= MANY_READINGS

    def thorough(self) -> "Explanation":
        """Search a hasty fit in full, and price a flag by how many are then left."""
        if not self.hasty:
            return replace(self, flag_price=price_of_a_flag(self.found))
        return self.case.explained_by(self.causes.values(), None, self.posed, np.inf) or self

    @cached_property
    def misfit(self) -> float:
        """Minus twice the log of the readings' probability, up to a constant."""
        found, given, readings = self.found, self.case.premises.readings, self.premises.readings
        analysis, price = found.analysis, self.flag_price
        if found.fit.converged:
            misfit = analysis.objective + _flag_prices(found, np.arange(found.fit.bad.sum())).sum()
        else:
            sigma = np.maximum(found.problem.sigma, 1e-9)
            misfit = np.minimum((found.fit.residual / sigma) ** 2, price).sum()
        # Wider deviations make every residual less probable.
        rows = np.flatnonzero(analysis.checked[: len(given.y)])
        wider = readings.stated[rows] / given.stated[rows] * readings.unit[rows] / given.unit[rows]
        sizes = analysis.normalized[rows][np.abs(wider) > WIDEST]
        # Deviations far wider than the residuals would excuse anything.
        widest = WIDEST / np.clip(3 * np.median(np.abs(sizes)), 1e-9, 1) if len(sizes) else WIDEST
        misfit += 2 * np.log(np.abs(wider).clip(1 / WIDEST, widest)) @ (1 - analysis.leverage[rows])
        # A bus that the network supplies is not at zero volts, however well that fits its meter.
        misfit += price * np.count_nonzero(dark_readings(readings)[rows])
        # Nor is a part that it cuts off likely to keep its voltage.
        topology = found.problem.topology
        island = topology.network.island
        supplied = island[topology.node[topology.wiring.slacks]]
        misfit += price * len(np.setdiff1d(island[found.problem.live], supplied))
        injections = min(len(found.problem.unlisted), MOST_INJECTIONS_PRICED)
        return float(misfit + self._idle_costs.sum() + PRICE_OF_INJECTION * price * injections)

    @cached_property
    def suspects(self) -> Mask:
        """The readings that are flagged, or that read much where the network has no current."""
        fit = self.found.fit
        flagged = fit.bad.copy()
        if isinstance(fit, HastyFit) and fit.kept_outliers is not None:
            flagged[fit.kept_outliers] = True
        flagged = flagged[: len(self._idle_costs)]
        return flagged | (self._idle_costs >= self.flag_price)

    def evidence(self, focus: tuple[Hashable, ...] | None = None) -> Evidence:
        return self._evidence(self.found, focus) if focus else self._whole_evidence

    @cached_property
    def _whole_evidence(self) -> Evidence:
        return self._evidence(self._with_zeros_held, None)

    def _evidence(self, found: Solution, focus: tuple[Hashable, ...] | None) -> Evidence:
        stored = self.case.premises.converted
        return Evidence(stored, self.premises, self.causes, found, self.flag_price, focus)

    def changed(
        self,
        more: Iterable[Cause] = (),
        without: Hashable = None,
        beside: Iterable["Explanation"] = (),
    ) -> "Explanation | None":
        """Refit with ``more`` causes. One that leaves more of the state open explains nothing.

        Little time is spent on a fit that is far worse than this one, or than those ``beside`` it.
        """
        kept = [cause for key, cause in self.causes.items() if key != without]
        flags = [2 * fit.found.fit.bad.sum() for fit in (self, *beside) if not fit.hasty]
        patience = min(flags, default=WRECKED_SHARE * len(self.case.labels))
        trial = self.case.explained_by([*kept, *more], self.flag_price, patience=patience)
        if trial is None or not trial.found.fit.converged or trial.posed.unused > self.posed.unused:
            return None
        return trial

    def with_flags_of(self, other: "Explanation") -> "Explanation | None":
        """Return least squares under these causes, without the readings that ``other`` flags."""
        problem, count = self.posed.problem, len(self.case.labels)
        bad = np.append(other.found.fit.bad[:count], np.zeros(len(problem.y) - count, bool))
        try:
            fit = refit(problem.model, problem.y, problem.sigma, problem.x0, bad)
        except UnobservableError:
            return None
        return replace(self, found=Solution(problem, fit)) if fit.converged else None

    def relabelled(self, cause: Cause) -> "Explanation":
        """Swap in a cause that corrects the same, without a refit."""
        return replace(self, causes={**self.causes, cause.key: cause})

    def shift_to(self, other: "Explanation") -> Vector:
        """Return the change of the state that gives each bus the ``other`` voltage."""
        problems = [each.found.problem for each in (self, other)]
        mine, theirs = (
            (each.found.voltage * np.exp(1j * p.offset))[p.topology.node]
            for each, p in zip((self, other), problems, strict=True)
        )
        both = np.all([p.live[p.topology.node] for p in problems], axis=0)
        changes = np.zeros((2, len(problems[0].live)))
        gaps = np.abs(theirs) - np.abs(mine), wrapped(np.angle(theirs) - np.angle(mine))
        for change, gap in zip(changes, gaps, strict=True):
            np.maximum.at(change, problems[0].topology.node, np.abs(gap) * both)
        shift = problems[0].grid_model.from_polar(*changes)
        return np.append(shift, np.zeros(len(self.found.fit.x) - len(shift)))

    @cached_property
    def _idle_costs(self) -> Vector:
        costs = idle_costs(self.premises, self.found, self.flag_price)
        return costs if self.posed.part is None else costs * ~self.posed.part.unused

    @cached_property
    def _with_zeros_held(self) -> Solution:
        """An injection that is believed absorbs the very residuals that point to a branch."""
        if not self.found.problem.unlisted:
            return self.found
        return trial_of(self.posed.problem, "robust", self.case.alpha)


def haste_for(premises: Premises, patience: float | None, outliers: Indices) -> Haste:
    """One cluster on a large network is kept, since least squares shows its branch best."""
    count = len(premises.readings.y)
    if len(outliers) > WRECKED_COUNT + (WRECKED_SHARE * count if patience is None else patience):
        return Haste.DROP
    if patience is not None or count < MANY_READINGS:
        return Haste.SEARCH
    crowd = len(_crowded_vertices(premises, outliers))
    return Haste.KEEP if crowd and len(outliers) < WRECKED_COUNT + 3 * crowd else Haste.SEARCH


def _crowded_vertices(premises: Premises, outliers: Indices) -> Indices:
    vertex = premises.readings.vertex
    marks = np.bincount(outliers, minlength=len(vertex))[: len(vertex)] > 0
    return vertex[in_clusters(premises.converted.topology, premises.readings, marks)]


def price_of_a_flag(found: Solution) -> Any:
    """Return that of one more."""
    return _flag_prices(found, found.fit.bad.sum(axis=-1))


def _flag_prices(found: Solution, earlier: Any) -> Any:
    """A bad meter is the less surprising, the more ``earlier`` ones there are."""
    shares = (earlier + 1) / np.maximum(np.count_nonzero(found.problem.sigma < np.inf, axis=-1), 1)
    return np.maximum(-2 * np.log(shares * np.sqrt(2 * np.pi) * ERROR_DENSITY), FLAG_COST)
