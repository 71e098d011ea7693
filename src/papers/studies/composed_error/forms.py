"""LNRT and each way to read the paper's LNET, applied to one snapshot."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from papers.arrays import Vector
from papers.errors import UnobservableError
from papers.estimators.composed_error import ComposedErrors, compose
from papers.estimators.residuals import ResidualAnalysis, analyse, largest
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.lazy import cached_property
from papers.studies.composed_error.metered_system import MeteredSystem

LNRT = "LNRT"
PERCENTAGE = "LNET, % weights"
COMPOSED = "LNET, (18)"
BOTH = "LNET, % weights and (18)"
NEW_HAT = "LNET, (18) and new K"
BY_CNE = "LNET by CNE"
LNET_FORMS = (PERCENTAGE, COMPOSED, BOTH, NEW_HAT, BY_CNE)
FORMS = (LNRT, *LNET_FORMS)
# After a step this small, what is left moves no statistic in its third decimal.
LAST_STEP = 1e-5
# An error grows in steps of this many σ, up to so many thresholds.
STEP, MOST_THRESHOLDS = 0.1, 20

Test = Callable[["Snapshot"], Vector]


@dataclass(frozen=True, eq=False)
class WeightedFits:
    """The fits of readings ``y`` under one set of weights. Each is made when first needed."""

    system: MeteredSystem
    y: Vector
    sigma: Vector
    start: Vector

    @cached_property
    def fit(self) -> Fit | None:
        """None if it fails. Every statistic is then 0, so that it names no reading."""
        try:
            fit = wls(self.system.model, self.y, self.sigma, self.start, tol=LAST_STEP)
        except UnobservableError:  # Weights far apart can cost a weak meter set its rank.
            return None
        return fit if fit.converged else None

    @property
    def x(self) -> Vector:
        return self.fit.x if self.fit else self.start

    @property
    def residual(self) -> Vector:
        return self.fit.residual if self.fit else np.zeros(len(self.y))

    @cached_property
    def analysis(self) -> ResidualAnalysis:
        return analyse(self.system.model.jacobian(self.x), self.residual, self.sigma)

    @cached_property
    def errors(self) -> ComposedErrors:
        return compose(self.analysis)

    @cached_property
    def composed(self) -> "WeightedFits":
        """The same readings under the weights of eq. (18)."""
        return replace(self, sigma=self.errors.composed_sigma, start=self.x) if self.fit else self

    @cached_property
    def composed_errors(self) -> ComposedErrors:
        """The errors at the minimum of eq. (18), with the indices that define it."""
        return replace(self.errors, residual=self.composed.residual)


class Snapshot:
    """Readings that are off by ``errors`` standard deviations, and what each test makes of them."""

    def __init__(self, system: MeteredSystem, errors: Vector) -> None:
        self.system, self.y = system, system.read(errors)
        stated = system.sigma if system.stated is None else system.stated
        self.own = WeightedFits(system, self.y, stated, system.x)
        self.percentage = WeightedFits(system, self.y, system.percentage_sigma(self.y), system.x)

    def errors(self, form: str) -> ComposedErrors:
        if form == NEW_HAT:
            return replace(self.own.composed.errors, sigma=self.own.sigma)
        weighted = self._weighted(form)
        return weighted.composed_errors if form in (COMPOSED, BOTH) else weighted.errors

    def statistics(self, form: str) -> Vector:
        """Return the signed number that ``form`` compares with its threshold, for each reading."""
        if form == LNRT:
            return self.own.analysis.normalized
        return self.errors(form).cne if form == BY_CNE else self.errors(form).cme_n

    def fit(self, form: str) -> Fit | None:
        """Return the fit whose residuals ``form`` tests."""
        weighted = self._weighted(form)
        return (weighted.composed if form in (COMPOSED, BOTH, NEW_HAT) else weighted).fit

    def peak(self, form: str) -> tuple[int, float]:
        """Return the first-ranked reading and its statistic's size. A failed fit is an alarm."""
        if not self.fit(form):
            return -1, np.inf
        statistics = self.statistics(form)
        reading = largest(statistics)
        return reading, abs(float(statistics[reading]))

    def in_sigmas(self, values: Vector) -> Vector:
        """Convert from the percentage deviations to the meters' own, the unit of an error."""
        return values * self.percentage.sigma / self.system.sigma

    def _weighted(self, form: str) -> WeightedFits:
        return self.percentage if form in (PERCENTAGE, BOTH) else self.own


def names(statistics: Vector, reading: int, threshold: float) -> bool:
    """Say whether this reading's statistic is the largest, and above the threshold."""
    return largest(statistics) == reading and bool(abs(statistics[reading]) > threshold)


def planted(
    system: MeteredSystem, noise: Vector, errors: dict[int, float]
) -> Iterator[tuple[int, float, Snapshot]]:
    """Yield each reading, its error, and a snapshot that holds this one error."""
    for reading, size in errors.items():
        yield reading, size, Snapshot(system, noise + system.spike(reading, size))


def largest_error(threshold: float) -> float:
    return MOST_THRESHOLDS * max(threshold, 3)


def raise_until_detected(
    system: MeteredSystem,
    noise: Vector,
    reading: int,
    sign: float,
    tests: Sequence[Test],
    threshold: float,
) -> tuple[float, Snapshot]:
    """Return the first multiple of ``STEP`` at which all tests pass; infinite if none does."""
    # The statistic is almost linear in the error, so Newton's guesses close the bracket at once.
    slope = STEP * np.sqrt(max(1 - system.design.leverage[reading], 1e-6))
    below, above, steps = 0, round(largest_error(threshold) / STEP) + 1, threshold / slope
    found = None
    while above - below > 1:
        tried = min(max(int(np.ceil(steps)), below + 1), above - 1)
        snapshot = Snapshot(system, noise + system.spike(reading, sign * STEP * tried))
        over = min(sign * test(snapshot)[reading] for test in tests) - threshold
        below, above, found = (below, tried, snapshot) if over > 0 else (tried, above, found)
        steps = tried - over / slope
    return (sign * STEP * above, found) if found else (sign * np.inf, snapshot)
