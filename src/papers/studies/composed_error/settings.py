"""The parameters of the chapter composed_error."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from papers.lab.settings import ChapterSettings


class Settings(ChapterSettings):
    """The paper fixes few of these; the chapter's "Choices and corrections" explains the rest."""

    chapter = "composed_error"

    network: Literal["case9", "case14", "case_ieee30", "case39", "case57", "case118"] = Field(
        "case14", description="network of the experiments beyond the paper's tables"
    )
    metering: Literal["one_end", "full"] = Field(
        "one_end", description="its meters: one_end (of each branch) or full"
    )
    share: float = Field(
        0.01, ge=0.001, le=0.03, description="percentage weights and noise, as a share of the value"
    )
    floor: float = Field(
        0.0001, ge=0.00005, le=0.05, description="least standard deviation under that share, pu"
    )
    sigma: float = Field(
        0.01, ge=0.0001, le=0.02, description="standard deviation of the constant noise, pu"
    )
    threshold: float = Field(3.0, ge=2, le=6, description="threshold of LNRT and LNET")
    alpha: float = Field(0.05, ge=0.001, le=0.5, description="nominal false-alarm rate")
    error_sizes: tuple[Annotated[float, Field(gt=0, le=25)], ...] = Field(
        (3.0, 8.0), description="least and greatest lone gross error, in sigmas"
    )
    error_counts: tuple[Annotated[int, Field(ge=1, le=10)], ...] = Field(
        (1, 3, 6), description="numbers of simultaneous gross errors"
    )
    simultaneous_size: float = Field(
        15.0, gt=0, le=25, description="size of each simultaneous error, in sigmas"
    )

    @model_validator(mode="after")
    def _lists_make_sense(self) -> Self:
        if len(self.error_sizes) != 2 or self.error_sizes[0] > self.error_sizes[1]:
            raise ValueError("error_sizes must be two numbers, the least and then the greatest")
        if len(set(self.error_counts)) < len(self.error_counts):
            raise ValueError("error_counts holds a number twice")
        return self


DEFAULTS = Settings.checked({})
