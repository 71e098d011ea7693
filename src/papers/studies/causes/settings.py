"""The parameters of the chapter causes."""

from typing import Literal

from pydantic import Field

from papers.lab.settings import ChapterSettings

Network = Literal[
    "case14", "case24_ieee_rts", "case_ieee30", "case39", "case57", "case118", "case_illinois200"
]


class Settings(ChapterSettings):
    chapter = "causes"

    network: Network = Field("case39", description="the network on which faults are planted")
    rho: float = Field(0.01, ge=0, le=0.1, description="share of bad meters beside each fault")
