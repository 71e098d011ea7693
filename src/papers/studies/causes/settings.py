"""The parameters of the chapter causes."""

from pydantic import Field

from papers.lab.settings import ChapterSettings
from papers.studies.networks import NetworkSource


class Settings(ChapterSettings):
    chapter = "causes"
    most_trials = 250

    network: NetworkSource = Field("case39", description="the network on which faults are planted")
    rho: float = Field(0.01, ge=0, lt=1, description="share of bad meters beside each fault")
