"""The parameters of the chapter composed_error."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from papers.errors import counted
from papers.lab.settings import ChapterSettings
from papers.studies import networks

SHARE, FLOOR, SIGMA = 0.01, 0.0001, 0.01
# Beyond these, the square of a deviation is no floating-point number.
Size = Annotated[float, Field(ge=1e-30, le=1e30)]


class Settings(ChapterSettings):
    """The paper fixes few of these; the chapter's "Choices and corrections" explains the rest."""

    chapter = "composed_error"
    most_trials = 2000

    network: networks.NetworkSource = Field(
        "case14", description="case name or file, beyond the paper's tables"
    )
    metering: Literal["one_end", "full"] = Field(
        "one_end", description="its meters: one_end (of each branch) or full"
    )
    meters: tuple[str, ...] | None = Field(
        None, description="or all of them by name, such as [V1, P3, Q1-2, ...]"
    )
    share: Size = Field(SHARE, description="percentage weights and noise, as a share of the value")
    floor: Size = Field(FLOOR, description="least standard deviation under that share, pu")
    sigma: Size = Field(SIGMA, description="standard deviation of the constant noise, pu")
    threshold: Size = Field(3.0, description="threshold of LNRT and LNET")
    alpha: float = Field(0.05, gt=0, lt=1, description="nominal false-alarm rate")
    error_sizes: tuple[Size, ...] = Field(
        (3.0, 8.0), description="least and greatest lone gross error, in sigmas"
    )
    error_counts: tuple[Annotated[int, Field(ge=1)], ...] = Field(
        (1, 3, 6), description="numbers of simultaneous gross errors"
    )
    simultaneous_size: Size = Field(15.0, description="size of each simultaneous error, in sigmas")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.error_sizes) != 2 or self.error_sizes[0] > self.error_sizes[1]:
            raise ValueError("error_sizes must be two numbers, the least and then the greatest")
        if len(set(self.error_counts)) < len(self.error_counts):
            raise ValueError("error_counts holds a number twice")
        if self.meters:
            if self.metering != "one_end":
                raise ValueError("set either metering or meters")
            _require_redundancy(self.network, self.meters)
        return self


def _require_redundancy(network: str, names: tuple[str, ...]) -> None:
    from papers.estimators.observability import undetermined
    from papers.grid import GridModel, meters_named

    case = networks.case(network)
    model = GridModel(case.network, meters_named(case.network, names))
    if model.m <= model.n:
        raise ValueError(f"meters names {model.m}, but {model.n} states need more to show an error")
    H = model.jacobian(model.state(case.voltages))
    if idle := np.array(names)[abs(H) @ np.ones(model.n) == 0].tolist():
        raise ValueError(f"no state changes what is read by {counted('meter', 'meters', idle)}")
    if (lost := undetermined(H, np.ones(model.m))).any():
        numbers = np.array(case.numbers)
        buses = np.unique(np.r_[numbers[model.free], numbers][lost]).tolist()
        raise ValueError(f"meters do not determine the voltage at {counted('bus', 'buses', buses)}")
