"""The chapter's parameters. The defaults are the paper's, where it gives them."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from papers.lab.settings import ChapterSettings
from papers.studies import networks

# The Blackman window needs so many periods.
SHORTEST_FRAME = 8

Count = Annotated[int, Field(ge=1)]
# Beyond these, squares and their ratios leave the range of floating-point numbers.
Size = Annotated[float, Field(ge=1e-30, le=1e30)]
Rising = AfterValidator(lambda values: tuple(sorted(set(values))))
Counts = Annotated[tuple[Count, ...], Rising]
Buses = Annotated[tuple[Count, ...], Field(min_length=1)]


def printed_limit(sensors: int, readings: int, factor: int) -> int:
    """Return the largest n that eq. (20) allows."""
    return sensors * readings // (2 * factor)


def _around_the_limit(given: dict[str, Any]) -> tuple[int, ...]:
    limit = printed_limit(given["sensors"], given["threshold_readings"], given["factor"])
    scaled = (round(size * limit / 9) for size in (6, 12, 14))
    return tuple(sorted({max(size, 1) for size in (limit - 1, limit, limit + 1, *scaled)}))


class Settings(ChapterSettings):
    chapter = "state_and_time"
    most_trials = 1000

    sensors: int = Field(12, ge=2, description="number of sensors P")
    readings: Count = Field(4, description="readings M of each sensor")
    states: Count = Field(8, description="number of states n")
    factor: Count = Field(2, description="Nyquist periods A between two samples")
    noise_variance: Size = Field(0.01, description="variance of the noise")
    offset_limit: Size = Field(0.5, description="largest offset, in periods")
    bins: Count = Field(192, description="DFT size K; a longer frame has K equal to L")
    tolerance: float = Field(1e-3, ge=0, description="relative change that stops a fit")
    link_probability: float = Field(0.5, ge=0, le=1, description="chance of each gossip link")
    gossip_rounds: Counts = Field((2, 10), description="rounds per iteration")
    frame_lengths: Counts = Field((24, 48, 96, 192), description="L in Figs. 2 and 6")
    frame_length: Count = Field(120, description="L in Figs. 3 and 4")
    threshold_readings: Count = Field(3, description="M in Fig. 3")
    state_sizes: Counts = Field(
        default_factory=_around_the_limit, description="n in Fig. 3; None follows the paper's limit"
    )
    mixed_factors: tuple[Count, ...] = Field(
        (1, 2, 2, 2, 3, 3, 3, 3), min_length=2, description="each sensor's A under mixed rates"
    )
    network: networks.NetworkSource = Field("case30", description="a case name or a file")
    pmu_buses: Buses | None = Field(
        None, description="buses with a PMU in Fig. 8; None follows the network"
    )
    hybrid_pmu_buses: Buses | None = Field(None, description="the same in Fig. 9")
    site_count: Count = Field(7, description="sites in Fig. 8, each with one clock")
    site_buses: tuple[Buses, ...] | None = Field(
        None, description="or a list of buses for each site; other buses join the nearest"
    )
    grid_noise: Size = Field(0.01, description="meter noise, per unit")
    fluctuation: float = Field(0.01, ge=0, le=1e30, description="voltage swing, per unit")
    offset_spreads: Annotated[tuple[Size, ...], Rising] = Field(
        (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2), description="largest PMU offsets in Fig. 8, seconds"
    )
    grid_frame_length: Count = Field(40, description="L in Fig. 9")
    damping: Size = Field(100.0, description="damping of the Gauss-Newton steps")
    grid_iterations: Count = Field(80, description="iterations in Fig. 9")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        shortest = min(*self.frame_lengths, self.frame_length, self.grid_frame_length)
        if self.factor * shortest < SHORTEST_FRAME:
            raise ValueError(
                f"a frame of {shortest} samples at factor {self.factor} is shorter than the "
                f"{SHORTEST_FRAME} periods that the window needs"
            )
        in_sites = [bus for site in self.site_buses or () for bus in site]
        if len(set(in_sites)) < len(in_sites):
            raise ValueError("site_buses names a bus twice")
        if in_sites and self.changed("site_count"):
            raise ValueError("set either site_count or site_buses")
        named = {"pmu_buses": self.pmu_buses, "hybrid_pmu_buses": self.hybrid_pmu_buses}
        for name, buses in (named | {"site_buses": in_sites}).items():
            if buses and (missing := set(buses) - set(networks.case(self.network).numbers)):
                raise ValueError(f"{name} names bus {max(missing)}, which the network lacks")
        return self
