"""What to use when, as far as the run's own numbers say."""

import pandas as pd

from papers.lab.exhibits import Table
from papers.studies.comparison.findings import leaders, visible
from papers.studies.comparison.targets import NEAR_BEST, OURS

SITUATIONS = {
    "clean": "No bad data",
    "random": "Scattered gross errors",
    "reversed": "Reversed signs",
    "agreeing": "Errors that agree",
    "leverage": "Errors on leverage points",
    "persistent": "Small errors that persist",
    "stealth": "A stealth attack",
}


def contenders(rows: pd.DataFrame) -> list[str]:
    """Return the methods near the least median error; those also near the least mean, if any."""
    errors = rows.groupby("method", sort=False)["error"]
    medians, means = errors.median(), errors.mean()
    means = means[medians <= NEAR_BEST * medians.min()]
    return list(means.index[means <= NEAR_BEST * means.min()])


def table(trials: pd.DataFrame) -> Table:
    def choice(scenario: str, rows: pd.DataFrame) -> str:
        if scenario == "stealth":
            return "none helps: secure some meters"
        names = contenders(rows)
        return "any" if len(names) == rows["method"].nunique() else ", ".join(names)

    data = pd.DataFrame(
        {"You expect": SITUATIONS[scenario]}
        | {
            f"With {metering} metering, use": choice(scenario, rows)
            for metering, rows in part.groupby("metering", sort=False)
        }
        for scenario, part in trials.groupby("scenario", sort=False)
    )
    wins, situations = _wins(trials)
    first, second = wins.sort_values(ascending=False, kind="stable").index[:2]
    return Table(
        "what_to_use",
        data,
        f"""What to use when. Of the methods whose median error is within {NEAR_BEST:g} times the
        least, these are within {NEAR_BEST:g} times the least mean.""",
        shows=f"""Of the {situations} situations in which bad data can be seen, `{first}` is among
        the best in {wins[first]}, and `{second}` in {wins[second]}.""",
    )


def answer(trials: pd.DataFrame) -> str:
    wins, situations = _wins(trials)
    return f"""**The contest.** Every method gets the same readings, spoilt in several ways, on
        grids with many meters and with few. Each is scored against a fit that is told which
        readings are bad. `{OURS}` is this book's own method, and was developed on such errors.

        **What to use.** The best record goes to {leaders(wins)}: among the most accurate in
        {wins.max()} of the {situations} situations in which bad data can be seen."""


def _wins(trials: pd.DataFrame) -> tuple[pd.Series, int]:
    """Count how often each method is a contender, and the situations with visible bad data."""
    choices = [contenders(rows) for _, rows in visible(trials).groupby(["scenario", "metering"])]
    wins = pd.Series({m: sum(m in each for each in choices) for m in trials["method"].unique()})
    return wins, len(choices)
