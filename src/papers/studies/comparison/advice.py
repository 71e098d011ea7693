"""What to use when, as far as the run's own numbers say."""

import pandas as pd

from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.studies.comparison.contest import mean_ratio, median_ratio
from papers.studies.comparison.settings import Settings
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
    return Table(
        "what_to_use",
        data,
        f"""What to use when. Of the methods whose median error is within {NEAR_BEST:g} times the
        least, these are within {NEAR_BEST:g} times the least mean.""",
    )


def answer(run: Run[Settings], trials: pd.DataFrame, targets: pd.DataFrame) -> str:
    spoilt = trials[~trials["scenario"].isin(["clean", "stealth"])]
    choices = [contenders(rows) for _, rows in spoilt.groupby(["scenario", "metering"])]
    wins = pd.Series({m: sum(m in each for each in choices) for m in trials["method"].unique()})
    first, second = wins.sort_values(ascending=False, kind="stable").index[:2]
    rich, thin = (targets[targets["metering"] == metering] for metering in ("rich", "thin"))
    shown = run.verdict("joint-near-oracle") == "reproduced"
    clocks = "comes close to an oracle" if shown else "is tried below"
    return f"""**The answer.** Of {len(choices)} situations with bad data, `{first}` is among the
        best in {wins[first]}, and `{second}` in {wins[second]}. With random gross errors and rich
        metering, the squared error of `{OURS}` is {median_ratio(rich).short} times an oracle's in
        the median and {mean_ratio(rich).short} times in the mean; with thin metering,
        {median_ratio(thin).short} and {mean_ratio(thin).short} times. No method can see an attack
        that mimics another state. For bad readings and wrong clocks together, the book's own joint
        fit {clocks}."""
