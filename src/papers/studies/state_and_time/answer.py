"""The chapter's answer, in plain words."""

import pandas as pd

from papers.studies.state_and_time.frames import gain_over_interpolation

GISTS = {
    "beats-interpolation": "slow sensors recover a fast signal",
    "rank-necessary": "a very strict test tells when the answer is unique",
    "gossip-matches-centre": "neighbours match a central computer",
    "error-floor": "the steps settle near a solution",
    "mixed-rates": "sampling rates may differ",
    "taylor-breaks": "at large clock errors it beats a linear approximation",
    "transient-recovered": "slow grid meters reveal fast voltage swings",
}


def text(by_length: pd.DataFrame) -> str:
    gain = gain_over_interpolation(by_length)
    here = (
        f"Here, ignoring the clock errors makes the squared error {gain.short} times as large"
        if gain.value > 1
        else "With these settings, though, ignoring the clock errors does as well"
    )
    return f"""**The method.** The sensors repeat two steps: fit the signal to everyone's samples,
        then correct each clock against that fit. Each talks only to its neighbours.

        **When it helps.** When slow sensors read one smooth signal at different, unknown moments.
        {here}. It fails if the sensors all sample together, or have no readings to spare."""
