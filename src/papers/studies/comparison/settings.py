"""The parameters of the chapter comparison."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from papers.lab.settings import ChapterSettings

Network = Literal["case9", "case14", "case_ieee30", "case39", "case57", "case118", "case300"]
Share = Annotated[float, Field(gt=0, le=0.5)]


class Settings(ChapterSettings):
    chapter = "comparison"

    networks: tuple[Network, ...] = Field(
        ("case14", "case_ieee30", "case118"), description="networks; the first gets every scenario"
    )
    held_out: Network = Field("case57", description="network that confirms the targets of robust")
    sigma_power: float = Field(0.01, ge=1e-4, le=0.1, description="noise of P and Q, per unit")
    sigma_voltage: float = Field(0.004, ge=1e-4, le=0.1, description="noise of V, per unit")
    smallest_error: float = Field(20.0, gt=0, le=1000, description="least gross error, in sigmas")
    largest_error: float = Field(40.0, gt=0, le=1000, description="largest gross error, in sigmas")
    rho: Share = Field(0.05, description="share of bad readings in each scenario")
    rates: tuple[Share, ...] = Field((0.01, 0.1, 0.2), description="further shares of bad readings")
    snapshots: int = Field(5, ge=1, le=100, description="snapshots over which errors persist")
    pmu_rates: tuple[Annotated[float, Field(ge=0, le=0.5)], ...] = Field(
        (0.0, 0.15, 0.3), description="further shares of bad phasors at spoofed PMUs"
    )
    pmu_offsets: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        (1e-6, 1e-4, 1e-3), description="their largest clock offsets, seconds"
    )

    @field_validator("networks", "rates")
    @classmethod
    def _once_each(cls, values: tuple[object, ...]) -> tuple[object, ...]:
        return tuple(dict.fromkeys(values))

    @model_validator(mode="after")
    def _errors_in_order(self) -> Self:
        if self.smallest_error > self.largest_error:
            raise ValueError("smallest_error must not exceed largest_error")
        return self
