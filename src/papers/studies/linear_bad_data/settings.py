"""The chapter's parameters, most of which the next chapter shares."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from papers.lab.settings import ChapterSettings

# Networks small enough for thousands of fits, with their numbers of buses.
NETWORKS = {"case9": 9, "case14": 14, "case30": 30, "case_ieee30": 30, "case39": 39, "case57": 57}
MOST_LAMS = 1000


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError("the values must rise")
    return values


Size = Annotated[float, Field(ge=0, le=1e6)]
Sizes = Annotated[tuple[Size, ...], AfterValidator(_rising)]
Shares = Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], AfterValidator(_rising)]
ThreeLams = Annotated[Sizes, Field(min_length=3, max_length=3)]
Buses = tuple[Annotated[int, Field(ge=1)], ...]


class MixedNormSettings(ChapterSettings):
    """What both papers of Xu, Wang and Tang set."""

    delta: float = Field(0.5, ge=0.05, le=0.9, description="states per reading in Fig. 2")
    readings: int = Field(150, ge=2, le=2000, description="Gaussian readings, m")
    states: int = Field(60, ge=1, description="states behind the Gaussian readings, n")
    wrong: int = Field(12, ge=0, description="wrong Gaussian readings while the noise varies")
    noise_levels: Sizes = Field(
        (0.01, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5), description="noise levels of the Gaussian readings"
    )
    lam_step: float = Field(0.2, gt=0, description="spacing of the grid searched for the best λ")
    lam_max: Size = Field(13, description="end of that grid")
    rhos: Shares = Field(
        (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1),
        description="shares of wrong Gaussian readings",
    )
    sigma: Size = Field(0.5, description="noise level while that share varies")
    error_sigma: Size = Field(5, description="standard deviation of a gross error there")
    lams: ThreeLams = Field((0.05, 8, 15), description="a small, a middle and a large λ")
    network: str = Field("case_ieee30", description="pandapower case of up to 57 buses")
    flow_share: float = Field(0.5, ge=0, le=1, description="share of branches with flow meters")
    grid_noise_levels: Sizes = Field(
        (0, 0.01, 0.05, 0.1, 0.2), description="noise levels on the network, in pu"
    )
    grid_error_sigma: Size = Field(0.7, description="standard deviation of a gross error, in pu")
    grid_lams: ThreeLams = Field((0.5, 7, 12), description="the three λ compared on the network")
    max_iterations: int = Field(25, ge=1, description="iterations after which a fit gives up")

    @field_validator("network")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in NETWORKS:
            raise ValueError(f"choose from {', '.join(NETWORKS)}")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.states >= self.readings:
            raise ValueError(f"states ({self.states}) must be below readings ({self.readings})")
        if self.wrong > self.readings:
            raise ValueError(f"wrong ({self.wrong}) cannot exceed readings ({self.readings})")
        if not 1 <= self.lam_max / self.lam_step <= MOST_LAMS:
            raise ValueError(f"lam_max must be 1 to {MOST_LAMS} times lam_step")
        return self


class Settings(MixedNormSettings):
    chapter = "linear_bad_data"

    flipped_p: Buses = Field((2, 3, 5, 26, 30), description="buses whose P has the wrong sign")
    flipped_q: Buses = Field((30,), description="buses whose Q has the wrong sign")
    grid_search_lams: Sizes = Field(
        (0.5, 2, 3.5, 5, 7, 9, 12), description="the λ searched for the best on the network"
    )
    grid_rhos: Shares = Field(
        (0, 0.03, 0.06, 0.1, 0.2, 0.3), description="shares of wrong readings on the network"
    )
    grid_sigma: Size = Field(0.05, description="noise level while that share varies, in pu")

    @model_validator(mode="after")
    def _buses_exist(self) -> Self:
        for name, buses in (("flipped_p", self.flipped_p), ("flipped_q", self.flipped_q)):
            if max(buses) > NETWORKS[self.network]:
                raise ValueError(
                    f"{name} names bus {max(buses)}, but {self.network} has "
                    f"{NETWORKS[self.network]} buses; set {name} too"
                )
        return self
