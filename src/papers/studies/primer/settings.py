"""The parameters of the chapter primer. Only its claims depend on them."""

from pydantic import Field

from papers.lab.settings import ChapterSettings


class Settings(ChapterSettings):
    chapter = "primer"
    most_trials = 3000

    error_size: float = Field(
        20.0, gt=0, le=1e100, description="the claims' gross error, in sigmas"
    )
    alpha: float = Field(0.05, gt=0, lt=1, description="the claims' stated rate of false alarms")
