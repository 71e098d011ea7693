"""The chapter's answer, in plain words."""

import pandas as pd

from papers.lab.run import Run
from papers.studies.state_and_time.results import AO, INTERPOLATION, versus
from papers.studies.state_and_time.settings import Settings

GISTS = {
    "beats-interpolation": "together, sensors recover a signal too fast for each",
    "rank-necessary": "the test for a unique answer is correct",
    "gossip-matches-centre": "talking to neighbours rivals a central computer",
    "error-floor": "from a good start, the steps settle near a solution",
    "mixed-rates": "sampling rates may differ",
    "taylor-breaks": "with large clock errors, the method beats one that assumes small ones",
    "transient-recovered": "slow grid meters reveal fast voltage swings",
}
DETAILS = ("window-needed", "threshold", "every-clock")


def text(run: Run[Settings], by_length: pd.DataFrame) -> str:
    failed = any(run.verdict(claim) == "not_reproduced" for claim in DETAILS)
    details = ", and some lesser claims fail" if failed else ""
    gain = versus(by_length, INTERPOLATION, AO, L=by_length["L"].max())
    here = {
        True: f"""Here, ignoring the clock errors makes the squared error {gain.short} times as
        large""",
        False: f"""With these settings, though, ignoring the clock errors leaves only
        {gain.short} times the squared error""",
        None: "Whether it beats ignoring the clock errors is undecided here",
    }[gain.above(1)]
    return f"""**The method.** Neighbouring sensors repeat two steps: fit the signal to everyone's
        samples, then correct each clock against that fit.

        **When it helps.** When sensors sample one signal too slowly, at different moments.
        {here}. It fails if sensors all sample together, or have no readings to spare.

        **Our reservations.** The paper's test for a unique answer is sound but too strict to
        use{details}."""
