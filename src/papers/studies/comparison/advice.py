"""What to pass to ``papers.estimate``, as far as the run's own draws decide it."""

import pandas as pd

from papers.estimators.methods import METHODS
from papers.lab import undecided
from papers.lab.exhibits import Table
from papers.lab.markdown import one_line
from papers.studies.comparison import standings
from papers.studies.comparison.contest import OURS
from papers.studies.wording import joined

FAR = 2


def table(draws: pd.DataFrame) -> Table:
    offered = draws[draws["method"].isin(METHODS) & (draws["scenario"] != "stealth")]
    near = {k: standings.near_the_best(errors) for k, errors in standings.by_scenario(offered)}
    decided = [methods for methods in near.values() if methods]
    data = pd.DataFrame(
        {
            "You expect": scenario,
            "Pass as `method`": _named(near[scenario], errors, "undecided"),
            "Avoid": _named(standings.far_behind(errors, FAR), errors, "–"),
        }
        for scenario, errors in standings.by_scenario(offered)
    )
    return Table(
        "what_to_use",
        data,
        f"""What to use when. A method is named if its error is shown to be within
        {standings.NEAR:g} times that of every other, and is to be avoided if it is shown to be over
        {FAR} times that of some other.""",
        shows=f"""The draws decide {len(decided)} of the {len(near)} rows, and name the default,
        `{OURS}`, in {sum(OURS in methods for methods in decided)} of them.""",
    )


def answer(draws: pd.DataFrame) -> str:
    every = standings.duels(draws[draws["scenario"] != "stealth"], OURS)
    good = sum(each.standing in (standings.AHEAD, standings.LEVEL) for each in every)
    lost = [f"*{each.scenario}*" for each in every if each.standing == standings.BEHIND]
    behind = f" It is behind in {joined(lost)}." if lost else ""
    found = f"""The default, `{OURS}`, is ahead of the best other method or level with it in
        {good} of the {len(every)} scenarios other than the stealth attack.{behind}"""
    if unsure := sum(each.standing == standings.OPEN for each in every):
        found += f" The {'others are' if unsure > 1 else 'other is'} {undecided.WORDS}."
    if unsure == len(every):
        found = f"That is {undecided.WORDS}: these draws place `{OURS}` in no scenario."
    return f"""**The contest.** Every method gets the same readings, spoilt in many ways. Each is
        scored against a fit that is told what is wrong. `{OURS}` is this book's own method, and was
        developed on most of these scenarios.

        **What to use.** {one_line(found)}"""


def _named(methods: list[str], errors: pd.DataFrame, if_none: str) -> str:
    others = [method for method in errors if method not in methods]
    if len(others) <= 2 < len(methods):
        return f"all but {joined(others)}" if others else "any"
    return ", ".join(methods) or if_none
