"""The world in which methods are compared: the meters, their noise, and what goes wrong."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

import pandas as pd
from numpy.random import Generator

from papers.contest.faults import FAULTS
from papers.contest.meterings import METERINGS
from papers.diagnosis.simulation import is_size, require, size_rules
from papers.errors import InputError, unknown

Spoil = Callable[[pd.DataFrame, Generator], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario for :func:`papers.compare`, with settings of your own.

    Parameters
    ----------
    fault : str or callable
        What goes wrong: a name from the manual's page on comparing, or a function
        ``f(readings, rng)``. That gets one draw's honest readings, as from
        :func:`papers.simulate_readings`, and returns them with other ``value`` or ``std_dev``.
        The readings whose value it changes are the bad ones, unless it adds a column ``bad``.
    metering : {"rich", "thin", "feeder"} or DataFrame
        The meters. A table has the columns of :func:`papers.estimate`, and needs no ``value``.
    share : float
        The share of the readings that a named fault spoils, as far as the state can spare them.
    error_size : (float, float)
        The least and the largest gross error, in standard deviations of the real noise.
    noise : float
        The real noise over that which the methods are told.
    snapshots : int
        For how many snapshots the fault ``"persistent"`` lasts.
    sigma_voltage, sigma_power : float
        With rich or thin metering, the stated deviations, as in :func:`papers.simulate_readings`.

    Examples
    --------
    >>> import papers
    >>> hard = papers.Scenario("leverage", metering="thin", share=0.1)
    >>> result = papers.compare(["lav"], "case9", {"hard": hard}, trials=3, jobs=1)
    >>> result.table["scenario"].tolist()
    ['hard']
    """

    fault: str | Spoil = "random"
    _: KW_ONLY
    metering: str | pd.DataFrame = "rich"
    share: float = 0.05
    error_size: tuple[float, float] = (20, 40)
    noise: float = 1.0
    snapshots: int = 5
    sigma_voltage: float = 0.004
    sigma_power: float | None = None

    def __post_init__(self) -> None:
        if not (callable(self.fault) or (isinstance(self.fault, str) and self.fault in FAULTS)):
            raise InputError(unknown("fault", self.fault, list(FAULTS)))
        named = isinstance(self.metering, str) and self.metering in METERINGS
        if not (named or isinstance(self.metering, pd.DataFrame)):
            raise InputError(unknown("metering", self.metering, list(METERINGS)))
        share, noise, count = self.share, self.noise, self.snapshots
        require(
            size_rules(self.error_size, self.sigma_voltage, self.sigma_power)
            | {
                "share": (share, is_size(share) and 0 < share <= 1, "above 0 and at most 1"),
                "noise": (noise, is_size(noise) and noise > 0, "above 0"),
                "snapshots": (count, isinstance(count, Integral) and count > 0, "1 or more"),
            }
        )
        stated = self.sigma_voltage, self.sigma_power
        if not (named and self.metering != "feeder") and stated != (Scenario.sigma_voltage, None):
            raise InputError("sigma_voltage and sigma_power hold for rich and thin metering only")


# What each name means, beyond the defaults.
NAMED: dict[str, dict[str, Any]] = {name: {"fault": name} for name in FAULTS} | {
    "thin": {"metering": "thin"},
    "feeder": {"metering": "feeder"},
    "noise-x2": {"fault": "clean", "noise": 2},
    "noise-x5": {"fault": "clean", "noise": 5},
    "sigma-x2": {"noise": 1 / 2},
    "sigma-x5": {"noise": 1 / 5},
}


def as_scenario(given: Any) -> Scenario:
    if isinstance(given, Scenario):
        return given
    if callable(given):
        return Scenario(given)
    if not (isinstance(given, str) and given in NAMED):
        raise InputError(unknown("scenario", given, list(NAMED)))
    return Scenario(**NAMED[given])
