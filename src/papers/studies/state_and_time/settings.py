"""The chapter's parameters. The defaults are the paper's, where it gives them."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from papers.lab.settings import ChapterSettings

Count = Annotated[int, Field(ge=1)]
Length = Annotated[int, Field(ge=4)]
# Algorithm 2 solves a dense system at every instant, which limits the size.
NetworkName = Literal["case14", "case30", "case_ieee30", "case39", "case57"]
LONGEST_CYCLE = 12


class Settings(ChapterSettings):
    chapter = "state_and_time"

    sensors: int = Field(12, ge=3, description="number of sensors P")
    readings: Count = Field(4, description="readings M of each sensor")
    states: Count = Field(8, description="number of states n")
    factor: int = Field(2, ge=2, description="Nyquist periods A between two samples")
    noise_variance: float = Field(0.01, ge=1e-8, le=10, description="variance of the noise")
    offset_limit: float = Field(0.5, ge=0.05, le=1, description="largest offset, in periods")
    bins: Length = Field(192, description="DFT size K")
    tolerance: float = Field(1e-3, gt=0, lt=1, description="relative change that stops a fit")
    link_probability: float = Field(0.5, ge=0.2, le=0.9, description="chance of each gossip link")
    gossip_rounds: tuple[Count, ...] = Field((2, 10), description="rounds per iteration")
    frame_lengths: tuple[Length, ...] = Field((24, 48, 96, 192), description="L in Figs. 2 and 6")
    frame_length: Length = Field(120, description="L in Figs. 3 and 4")
    threshold_readings: Count = Field(3, description="M in Fig. 3")
    state_sizes: tuple[Count, ...] = Field((6, 8, 9, 10, 12, 14), description="n in Fig. 3")
    mixed_factors: tuple[Count, ...] = Field(
        (1, 2, 2, 2, 3, 3, 3, 3), description="each sensor's A under mixed rates"
    )
    network: NetworkName = Field(
        "case30", description="case14, case30, case_ieee30, case39 or case57"
    )
    grid_noise: float = Field(0.01, ge=1e-6, le=0.1, description="meter noise, per unit")
    fluctuation: float = Field(0.01, ge=1e-4, le=0.1, description="voltage swing, per unit")
    offset_spreads: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(
        (1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2), description="largest PMU offsets in Fig. 8, seconds"
    )
    grid_frame_length: Length = Field(40, description="L in Fig. 9")
    damping: float = Field(100.0, ge=0.01, description="damping of the Gauss-Newton steps")
    grid_iterations: Count = Field(80, description="iterations in Fig. 9")

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        for name in ("gossip_rounds", "frame_lengths", "state_sizes", "offset_spreads"):
            values = getattr(self, name)
            if list(values) != sorted(set(values)):
                raise ValueError(f"{name} must rise strictly")
        longest = max(*self.frame_lengths, self.frame_length, self.grid_frame_length)
        if self.bins < longest:
            raise ValueError(f"bins = {self.bins} is below the longest frame, {longest}")
        if self.readings > self.states or self.threshold_readings > self.state_sizes[0]:
            raise ValueError("a sensor cannot take more readings than there are states")
        if (self.sensors // self.factor) * self.readings <= self.states:
            raise ValueError("states must be fewer than (sensors // factor) x readings")
        if self.sensors * self.threshold_readings <= self.factor * self.state_sizes[-1]:
            raise ValueError("state_sizes must stay below sensors x threshold_readings / factor")
        cycle = math.lcm(*self.mixed_factors)
        if cycle > LONGEST_CYCLE or len(self.mixed_factors) < 3:
            raise ValueError(
                f"mixed_factors needs 3 or more entries with a common multiple ≤ {LONGEST_CYCLE}"
            )
        if sum(cycle // f for f in self.mixed_factors) * self.readings <= cycle * self.states:
            raise ValueError(
                "mixed_factors must give more readings per period than there are states"
            )
        return self
