"""The parameters of the chapter comparison."""

from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from papers.lab.settings import ChapterSettings
from papers.studies.networks import NetworkSource

Size = Annotated[float, Field(gt=0, le=1e100)]
Shares = tuple[Annotated[float, Field(ge=0, le=1)], ...]
SMALLEST, LARGEST = 20.0, 40.0


def _largest_error(given: dict[str, Any]) -> float:
    return LARGEST if given["smallest_error"] <= LARGEST else 2 * given["smallest_error"]


class Settings(ChapterSettings):
    chapter = "comparison"
    most_trials = 400

    networks: tuple[NetworkSource, ...] = Field(
        ("case14", "case_ieee30", "case118"), description="networks; the first gets every scenario"
    )
    held_out: NetworkSource = Field(
        "case57", description="network that confirms the targets of robust"
    )
    sigma_power: Size = Field(0.01, description="noise of P and Q, per unit")
    sigma_voltage: Size = Field(0.004, description="noise of V, per unit")
    smallest_error: Size = Field(
        default_factory=lambda: SMALLEST,
        description="least gross error, in sigmas; None is 20, or half a largest below that",
    )
    largest_error: Size = Field(
        default_factory=_largest_error,
        description="largest gross error, in sigmas; None is 40, or twice a least above that",
    )
    rho: float = Field(0.05, gt=0, le=1, description="share of bad readings in each scenario")
    rates: Shares = Field((0.01, 0.1, 0.2), description="further shares of bad readings")
    snapshots: int = Field(5, ge=1, description="snapshots over which errors persist")
    pmu_network: NetworkSource = Field("case30", description="network of the spoofed PMUs")
    pmu_rates: Shares = Field(
        (0.0, 0.15, 0.3), description="further shares of bad phasors at spoofed PMUs"
    )
    pmu_offsets: tuple[Size, ...] = Field(
        (1e-6, 1e-4, 1e-3), description="their largest clock offsets, seconds"
    )

    @model_validator(mode="before")
    @classmethod
    def _smallest_follows(cls, given: dict[str, Any]) -> dict[str, Any]:
        with suppress(KeyError, TypeError, ValueError):  # The field says what is wrong with it.
            if 0 < (largest := float(given["largest_error"])) < SMALLEST:
                return {"smallest_error": largest / 2} | given
        return given

    @field_validator("networks", "rates")
    @classmethod
    def _once_each(cls, values: tuple[object, ...]) -> tuple[object, ...]:
        return tuple(dict.fromkeys(values))

    @model_validator(mode="after")
    def _errors_in_order(self) -> Self:
        if self.smallest_error > self.largest_error:
            raise ValueError("smallest_error must not exceed largest_error")
        return self
