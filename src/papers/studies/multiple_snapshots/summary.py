"""The chapter's answer, in the numbers of the run."""

import pandas as pd

from papers.lab.run import Run
from papers.studies.multiple_snapshots.detection import share_found
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    NO_REFIT,
    NORMALIZED,
    cases,
    nmse,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, REVERSAL


def answer(run: Run[Settings], trials: pd.DataFrame, single: pd.DataFrame) -> str:
    length = run.settings.lengths[-1]
    alone, unrefitted, textbook = (
        cases(single, method, GAUSSIAN) for method in (FULL, NO_REFIT, NORMALIZED)
    )
    pooled, reversal = (cases(trials, FULL, kind, length) for kind in (GAUSSIAN, REVERSAL))
    return f"""**The answer.** With Gaussian gross errors, the squared error is {nmse(alone).short}
        times an oracle's with one snapshot and {nmse(pooled).short} times at $L = {length}$; with
        sign reversals it is then {nmse(reversal).short} times. With one snapshot and Gaussian
        errors, the textbook $J(x)$ test reaches {nmse(textbook).short}, and the method without its
        refit {nmse(unrefitted).short}. Its observability step then acts in
        {alone["guard_acted"].astype(bool).mean():.0%} of the runs.
        One snapshot finds {share_found(alone).value:.0%} of the bad meters, and all of them in
        {alone["all_found"].mean():.0%} of the runs."""
