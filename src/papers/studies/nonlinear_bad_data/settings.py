"""The chapter's parameters."""

from typing import Annotated

from pydantic import Field

from papers.studies.linear_bad_data.settings import MixedNormSettings, Size, Sizes

Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=2)]


class Settings(MixedNormSettings):
    chapter = "nonlinear_bad_data"
    most_trials = 300

    lam_max: Size = Field(12.05, description="end of that grid, which starts at 0.05")
    lams: Sizes = Field((0.05, 8, 18), description="the λ compared, from small to large")
    grid_noise_levels: Sizes = Field(
        (0.005, 0.02, 0.05, 0.1, 0.2), description="noise levels on the network, in pu"
    )
    grid_lams: Sizes = Field((0.5, 5, 12), description="the λ compared on the network")
    grid_rho: float = Field(0.06, ge=0, le=1, description="share of wrong readings on the network")
    first_guess: Point = Field((0.1, 0.2), description="where the two-variable example starts")
    near_state: Point = Field((0.2, 0.45), description="its true state in the first run")
    far_state: Point = Field((0.4, 1.2), description="its true state in the second run")
    wrong_reading: int = Field(6, ge=1, le=12, description="which of its twelve readings is wrong")
    gross_error: float = Field(1.7783, description="by how much")
    map_points: int = Field(36, ge=2, description="starting points along a side of the map")
