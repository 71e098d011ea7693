"""The chapter's parameters, most of which the next chapter shares."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from papers.lab.settings import ChapterSettings
from papers.studies import networks

PAPERS_NETWORK = "case_ieee30"


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError("the values must rise")
    return values


Size = Annotated[float, Field(ge=0, le=1e100)]
Sizes = Annotated[tuple[Size, ...], AfterValidator(_rising)]
Shares = Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], AfterValidator(_rising)]
Numbers = tuple[Annotated[int, Field(ge=1)], ...]


def _flipped(*papers: int) -> Any:
    """Default to the paper's buses, or on a network that lacks one to those as far along."""

    def buses(given: dict[str, Any]) -> tuple[int, ...]:
        if given["network"] == PAPERS_NETWORK:
            return papers
        numbers = networks.case(given["network"]).numbers
        if set(papers) <= set(numbers):
            return papers
        return tuple(dict.fromkeys(numbers[(bus * len(numbers) - 1) // 30] for bus in papers))

    return buses


class MixedNormSettings(ChapterSettings):
    """What both papers of Xu, Wang and Tang set."""

    delta: float = Field(0.5, ge=0.005, le=0.995, description="states per reading in Fig. 2")
    readings: int = Field(150, ge=2, description="Gaussian readings, m")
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
    lams: Sizes = Field((0.05, 8, 15), description="the λ compared, from small to large")
    network: networks.NetworkSource = Field(PAPERS_NETWORK, description="a case name or a file")
    flow_share: float = Field(0.5, ge=0, le=1, description="share of branches with flow meters")
    flow_branches: Numbers | None = Field(
        None, description="or those branches, counted from 1 as in the diagram's data"
    )
    grid_noise_levels: Sizes = Field(
        (0, 0.01, 0.05, 0.1, 0.2), description="noise levels on the network, in pu"
    )
    grid_error_sigma: Size = Field(0.7, description="standard deviation of a gross error, in pu")
    grid_lams: Sizes = Field((0.5, 7, 12), description="the λ compared on the network")
    max_iterations: int = Field(25, ge=1, description="iterations after which a fit gives up")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.states >= self.readings:
            raise ValueError(f"states ({self.states}) must be below readings ({self.readings})")
        if self.wrong > self.readings:
            raise ValueError(f"wrong ({self.wrong}) cannot exceed readings ({self.readings})")
        if self.lam_step > self.lam_max:
            raise ValueError("lam_step cannot exceed lam_max")
        if self.flow_branches:
            if self.changed("flow_share"):
                raise ValueError("set either flow_share or flow_branches")
            count = networks.case(self.network).network.n_branches
            if max(self.flow_branches) > count:
                raise ValueError(f"flow_branches goes beyond the network's {count} branches")
        return self


class Settings(MixedNormSettings):
    chapter = "linear_bad_data"
    most_trials = 500

    flipped_p: Numbers = Field(
        default_factory=_flipped(2, 3, 5, 26, 30),
        description="buses whose P has the wrong sign; None follows the network",
    )
    flipped_q: Numbers = Field(default_factory=_flipped(30), description="the same for Q")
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
            if self.network == PAPERS_NETWORK and max(buses) <= 30:
                continue
            if missing := set(buses) - set(networks.case(self.network).numbers):
                raise ValueError(f"{name} names bus {max(missing)}, which the network lacks")
        return self
