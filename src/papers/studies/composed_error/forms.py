"""LNRT and each way to read the paper's LNET, applied to one snapshot."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from papers.arrays import Vector
from papers.errors import UnobservableError
from papers.estimators.composed_error import ComposedErrors, compose
from papers.estimators.residuals import ResidualAnalysis, analyse, largest
from papers.estimators.result import Fit
from papers.estimators.wls import wls
from papers.lab import style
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

_COLOURS = {COMPOSED: style.WINE, BOTH: style.OLIVE, NEW_HAT: style.GREY, BY_CNE: style.BLACK}
_DASHES = {COMPOSED: "--", BOTH: "-.", NEW_HAT: ":", BY_CNE: (0, (5, 4))}


def line(form: str) -> dict[str, Any]:
    """Return the plotting options of a form's curve."""
    colour = _COLOURS.get(form) or style.look("lnr" if form == LNRT else "lnet")["color"]
    return {"color": colour, "linestyle": _DASHES.get(form, "-"), "label": form}


@dataclass(frozen=True, eq=False)
class WeightedFits:
    """The fits of readings ``y`` under one set of weights. Each is made when first needed."""

    system: MeteredSystem
    y: Vector
    sigma: Vector
    start: Vector

    @cached_property
    def fit(self) -> Fit:
        return wls(self.system.model, self.y, self.sigma, self.start, tol=LAST_STEP)

    @cached_property
    def analysis(self) -> ResidualAnalysis:
        return analyse(self.system.model.jacobian(self.fit.x), self.fit.residual, self.sigma)

    @cached_property
    def errors(self) -> ComposedErrors:
        return compose(self.analysis)

    @cached_property
    def composed(self) -> "WeightedFits":
        """The same readings under the weights of eq. (18)."""
        return replace(self, sigma=self.errors.composed_sigma, start=self.fit.x)

    @cached_property
    def composed_errors(self) -> ComposedErrors:
        """The errors at the minimum of eq. (18), with the indices that define it."""
        return replace(self.errors, residual=self.composed.fit.residual)


class Snapshot:
    """Readings that are off by ``errors`` standard deviations, and what each test makes of them."""

    def __init__(self, system: MeteredSystem, errors: Vector) -> None:
        y = system.read(errors)
        stated = system.sigma if system.stated is None else system.stated
        self.own = WeightedFits(system, y, stated, system.x)
        self.percentage = WeightedFits(system, y, system.percentage_sigma(y), system.x)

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

    def examination(self, form: str) -> WeightedFits:
        """Return the fit whose residuals ``form`` tests."""
        weighted = self._weighted(form)
        return weighted.composed if form in (COMPOSED, BOTH, NEW_HAT) else weighted

    def converged(self, form: str) -> bool:
        try:
            return self._weighted(form).fit.converged and self.examination(form).fit.converged
        except UnobservableError:  # Weights far apart can cost a weak meter set its rank.
            return False

    def peak(self, form: str) -> tuple[int, float]:
        """Return the reading that ``form`` ranks first, and its statistic's size.

        A fit that fails raises an alarm and names no reading (-1).
        """
        if not self.converged(form):
            return -1, np.inf
        statistics = self.statistics(form)
        reading = largest(statistics)
        return reading, abs(float(statistics[reading]))

    def names(self, form: str, reading: int, threshold: float) -> bool:
        first, size = self.peak(form)
        return first == reading and size > threshold

    def _weighted(self, form: str) -> WeightedFits:
        return self.percentage if form in (PERCENTAGE, BOTH) else self.own
