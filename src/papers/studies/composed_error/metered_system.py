"""A metered network with a known state, on which errors are planted."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from papers.arrays import Complex, Indices, Vector
from papers.estimators.composed_error import percentage_sigma
from papers.estimators.residuals import ResidualAnalysis, analyse
from papers.grid import GridModel, Meters, Network, flows, injections, load_case, voltages
from papers.grid.meters import full_metering, meters_named
from papers.lazy import cached_property
from papers.studies.composed_error.settings import FLOOR, SHARE, Settings

NOISES = ("proportional", "constant")


@dataclass(frozen=True, eq=False)
class MeteredSystem:
    """The true state ``x``, and meters whose noise is a share of the true value, or ``constant``.

    ``classes`` multiplies each meter's share. ``stated`` holds the deviations that the estimator is
    told, if they are not the true ones."""

    model: GridModel
    x: Vector
    share: float = SHARE
    floor: float = FLOOR
    constant: float | None = None
    classes: Vector | float = 1.0
    stated: Vector | None = None

    @classmethod
    def of(cls, network: Network, meters: Meters, state: Complex) -> Self:
        model = GridModel(network, meters)
        return cls(model, model.state(state))

    def with_percentage(self, share: float, floor: float) -> Self:
        return replace(self, share=share, floor=floor)

    def with_constant(self, sigma: float | None) -> Self:
        return replace(self, constant=sigma)

    def by_noise(self, sigma: float) -> dict[str, Self]:
        return dict(zip(NOISES, map(self.with_constant, (None, sigma)), strict=True))

    @cached_property
    def truth(self) -> Vector:
        return self.model.h(self.x)

    @cached_property
    def sigma(self) -> Vector:
        """The meters' own standard deviations."""
        if self.constant:
            return np.full(self.model.m, self.constant)
        return self.classes * self.percentage_sigma(self.truth)

    @cached_property
    def labels(self) -> list[str]:
        return self.model.meters.labels(self.model.network)

    @cached_property
    def design(self) -> ResidualAnalysis:
        """Leverages and innovation indices at the true state, with the meters' own weights."""
        H = self.model.jacobian(self.x)
        analysis = analyse(H, np.zeros(self.model.m), self.sigma)
        if analysis.factor.observable:
            return analysis
        # Weights too far apart for the gain matrix still suit QR, with the heaviest rows first.
        order = np.argsort(self.sigma)
        basis, _ = np.linalg.qr((H @ np.eye(self.model.n) / self.sigma[:, None])[order])
        leverage = np.sum(basis**2, axis=1)[np.argsort(order)]
        return replace(analysis, fitted_variance=leverage * self.sigma**2)

    def percentage_sigma(self, y: Vector) -> Vector:
        return percentage_sigma(y, np.ones(len(y)), self.share, self.floor)

    def read(self, errors: Vector) -> Vector:
        """Return the readings with ``errors``, given in standard deviations."""
        return self.truth + self.sigma * errors

    def spike(self, readings: int | Indices, sizes: float | Vector) -> Vector:
        """Return errors that are zero except at ``readings``."""
        errors = np.zeros(self.model.m)
        errors[readings] = sizes
        return errors


def one_end_metering(network: Network) -> Meters:
    """Meter every injection, the flows at one end of each branch, and each reference's voltage."""
    buses, branches = np.arange(network.n_buses), np.arange(network.n_branches)
    return injections(buses) + flows(branches) + voltages(network.references)


def chosen_system(settings: Settings) -> MeteredSystem:
    """Return the network and meters that the settings name."""
    case = load_case(settings.network)
    rule = full_metering if settings.metering == "full" else one_end_metering
    meters = meters_named(case.network, settings.meters) if settings.meters else rule(case.network)
    system = MeteredSystem.of(case.network, meters, case.voltages)
    return system.with_percentage(settings.share, settings.floor)
