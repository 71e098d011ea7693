"""The parameters of the chapter multiple_snapshots."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from papers.lab.settings import ChapterSettings

Length = Annotated[int, Field(ge=1, le=200)]
Scale = Annotated[float, Field(ge=0.01, le=100)]
Chance = Annotated[float, Field(ge=0, le=1)]


class Settings(ChapterSettings):
    chapter = "multiple_snapshots"

    network: Literal["case9", "case14", "case30", "case57", "case118"] = Field(
        "case14", description="test network: case9, case14, case30, case57 or case118"
    )
    snapshots: tuple[Length, ...] = Field(
        (1, 2, 3, 5, 10), description="numbers of snapshots L; 1 is always run too"
    )
    sigma: float = Field(
        0.005, ge=1e-5, le=0.1, description="standard deviation of the noise, per unit"
    )
    state_spread: float = Field(
        0.02, ge=0, le=0.1, description="standard deviation of each state about the power flow"
    )
    error_size: float = Field(
        0.1, gt=0, le=100, description="standard deviation of a Gaussian gross error, per unit"
    )
    areas: int = Field(4, ge=1, description="areas into which the network is cut")
    errors_per_area: int = Field(3, ge=1, description="bad meters in each area")
    budget: Scale = Field(1.0, description="noise budget, as a multiple of the chi-square one")
    budgets: tuple[Scale, ...] = Field(
        (0.25, 0.5, 0.75, 1.0, 1.5, 2.0), description="further multiples to try"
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
        buses = int(self.network.removeprefix("case"))
        if self.areas > buses:
            raise ValueError(f"areas is {self.areas}, but {self.network} has {buses} buses")
        if self.errors_per_area > (most := 2 * (buses // self.areas)):
            raise ValueError(
                f"errors_per_area is {self.errors_per_area}, but {self.areas} areas of "
                f"{self.network} take at most {most} each: two for each bus"
            )
        return self
