import numpy as np
from pydantic import Field

from papers.lab import start
from papers.lab.claims import Claim
from papers.lab.intervals import ratio_of_means
from papers.lab.settings import ChapterSettings


class Settings(ChapterSettings):
    chapter = "medians"
    outlier: float = Field(30.0, description="the gross error")


run = start(Settings, globals())  # In a notebook, this checks the parameters cell.
errors = np.r_[run.settings.outlier, np.zeros(19)]


def trial(rng):
    y = rng.normal(size=20) + errors  # Both methods see the same draw.
    return {"mean": y.mean() ** 2, "median": np.median(y) ** 2}


trials = run.simulate("location", trial, 200)
ratio = ratio_of_means(trials["median"], trials["mean"])
claim = Claim(
    id="median-wins",
    where="Section 2",
    statement="The median has the smaller squared error",
    published="a ratio below 1",
    measured=ratio,
    rule="the interval of the ratio lies below 1",
    holds=ratio.below(1),
    depends_on=("outlier", "trials"),
)
run.judge([claim])
print(ratio, run.verdict("median-wins"))
