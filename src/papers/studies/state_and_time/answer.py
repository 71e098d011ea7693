"""The chapter's answer, in the run's own numbers."""

import pandas as pd

from papers.lab.intervals import mean
from papers.lab.run import Run
from papers.studies.state_and_time.curves import INTERPOLATION, by_trial, gossip_label
from papers.studies.state_and_time.hybrid import UNIDENTIFIABLE, Example
from papers.studies.state_and_time.settings import Settings
from papers.studies.state_and_time.threshold import largest_recovered, printed_limit


def text(run: Run[Settings], by_length: pd.DataFrame, recovery: pd.DataFrame, grid: Example) -> str:
    rounds = run.settings.gossip_rounds[-1]
    ours, plain = (
        mean(by_trial(by_length, m, "L")[:, -1]) for m in (gossip_label(rounds), INTERPOLATION)
    )
    opening = "Yes." if 10 * ours.value < plain.value else "Not well, with these settings."
    limit, reached = printed_limit(run.settings), largest_recovered(recovery)
    count = "is cautious" if reached > limit else "is not beaten here"
    lost = len(grid.groups().get(UNIDENTIFIABLE, []))
    return f"""**The answer.** {opening} With {rounds} round{"s" * (rounds > 1)} of gossip an
        iteration, the worst node has a squared state error of {ours.short}, where interpolating the
        slow samples gives {plain.short}. No slow sensors meet the paper's condition for a unique
        answer to every signal. For a typical signal, its count of how many states they can carry
        {count}: it allows {limit}, and our centralised fit solves noiseless problems up to
        {reached}. On the grid, {lost or "none"} of the SCADA clocks
        {"cannot be found from these meters' readings" if lost else "is beyond finding"}."""
