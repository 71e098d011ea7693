"""The parameters of the chapter multiple_snapshots."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from papers.lab.settings import ChapterSettings
from papers.studies import networks

# The paper's network has 14 buses and 108 power meters. It spoils 12 of them, in 4 areas.
PAPERS_NETWORK, BUSES_PER_AREA, BAD_SHARE = "case14", 14 / 4, 12 / 108
PLACING = ("network", "voltage_meters", "errors_per_area", "areas")
# What the paper fixes. It leaves the other parameters open.
PRINTED = (*PLACING, "sigma", "state_spread", "error_size")

Length = Annotated[int, Field(ge=1)]
Size = Annotated[float, Field(gt=0)]
Chance = Annotated[float, Field(ge=0, le=1)]


def _counts(source: str) -> tuple[int, int, int]:
    """Return the numbers of buses, of power meters, and of areas as large as the paper's."""
    if source == PAPERS_NETWORK:  # Loading a network takes seconds.
        return 14, 108, 4
    net = networks.case(source).network
    buses = net.n_buses
    return buses, 2 * buses + 4 * net.n_branches, max(round(buses / BUSES_PER_AREA), 1)


def _voltage_meters(given: dict[str, Any]) -> bool:
    if given["network"] == PAPERS_NETWORK:
        return False
    from papers.studies.multiple_snapshots.system import needs_voltage_meters

    return needs_voltage_meters(networks.case(given["network"]).network)


def _errors_per_area(given: dict[str, Any]) -> int:
    _, meters, areas = _counts(given["network"])
    return max(round(BAD_SHARE * meters / areas), 1)


def _areas(given: dict[str, Any]) -> int:
    """Take fewer and larger areas than the paper's if they need room: a bus for two errors."""
    buses, _, areas = _counts(given["network"])
    return max(min(areas, buses // ((given["errors_per_area"] + 1) // 2)), 1)


class Settings(ChapterSettings):
    chapter = "multiple_snapshots"
    most_trials = 1000

    network: networks.NetworkSource = Field(PAPERS_NETWORK, description="a case name or a file")
    voltage_meters: bool = Field(
        default_factory=_voltage_meters,
        description="whether each island has a voltage meter; None adds them where needed",
    )
    snapshots: tuple[Length, ...] = Field(
        (1, 2, 3, 5, 10), description="numbers of snapshots L; 1 is always run too"
    )
    sigma: Size = Field(0.005, description="standard deviation of the noise, per unit")
    state_spread: float = Field(
        0.02, ge=0, description="standard deviation of each state about the power flow"
    )
    error_size: Size = Field(
        0.1, description="standard deviation of a Gaussian gross error, per unit"
    )
    errors_per_area: Length = Field(
        default_factory=_errors_per_area,
        description="bad meters in each area; None follows the network (the paper has 3)",
    )
    areas: Length = Field(
        default_factory=_areas,
        description="areas into which the network is cut; None follows it (the paper has 4)",
    )
    budget: Size = Field(1.0, description="noise budget, as a multiple of the chi-square one")
    budgets: tuple[Size, ...] = Field(
        (0.25, 0.5, 0.75, 1.0, 1.5, 2.0), description="further multiples to try"
    )
    max_iterations: Length = Field(
        default_factory=lambda given: 20 if given["network"] == PAPERS_NETWORK else 50,
        description="iterations after which stage 1 gives up; None is 20, or 50 on other networks",
    )
    alpha: float = Field(0.05, gt=0, lt=1, description="false-alarm rate of the J(x) test")
    window: Length = Field(5, description="snapshots in the picture and in the moving-error study")
    move_rates: tuple[Chance, ...] = Field(
        (0.0, 0.1, 0.3, 1.0), description="chances that an error changes meter"
    )

    @property
    def lengths(self) -> list[int]:
        return sorted({1, *self.snapshots})

    @field_validator("snapshots", "budgets", "move_rates")
    @classmethod
    def _in_order(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _errors_fit(self) -> Self:
        buses, meters, _ = _counts(self.network)
        if meters == 2 * buses:
            raise ValueError("the network has no branch")
        if self.areas > buses:
            raise ValueError(f"areas is {self.areas}, but the network has {buses} buses")
        if not self.voltage_meters and _voltage_meters({"network": self.network}):
            raise ValueError(
                "voltage_meters is false, but at the flat start this network's powers do not fix "
                "the level of its voltages"
            )
        if self.errors_per_area > 2 * (buses // self.areas):
            from papers.studies.multiple_snapshots.system import System

            if self.errors_per_area > (most := System.of(self).most_errors):
                raise ValueError(
                    f"errors_per_area is {self.errors_per_area}, but with areas = {self.areas} "
                    f"more than {most} cannot be placed so that the good meters fix the state"
                )
        return self
