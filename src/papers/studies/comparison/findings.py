"""What the figures and tables of the scenarios show, in sentences made from their data."""

from collections.abc import Iterable
from operator import attrgetter

import pandas as pd

from papers.lab.intervals import Interval

NEAR_ORACLE = 1.2
# In these scenarios there is nothing to find, or nothing that can be found.
NOTHING_TO_SEE = ("clean", "stealth")


def listed(methods: Iterable[str]) -> str:
    *others, last = (f"`{method}`" for method in methods)
    return f"{', '.join(others)} and {last}" if others else last


def values(column: pd.Series) -> pd.Series:
    """Return the centres of a column of intervals, without the round-off that would break ties."""
    return column.map(attrgetter("value")).round(6)


def leaders(scores: pd.Series) -> str:
    """Name the methods that share the highest score."""
    best = scores.index[scores == scores.max()]
    return "all methods alike" if len(best) == len(scores) else listed(best)


def visible(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[~rows["scenario"].isin(NOTHING_TO_SEE)]


def redundancy(grids: pd.DataFrame) -> str:
    rich, thin = (grids[grids["Metering"] == each] for each in ("rich", "thin"))
    return f"""Rich metering has at least {rich["$m/n$"].min():g} readings for each state, and thin
        metering at most {thin["$m/n$"].max():g}. Critical readings number {rich["Critical"].sum()}
        and {thin["Critical"].sum()} in all."""


def median_errors(data: pd.DataFrame) -> str:
    rows = visible(data)
    near = (values(rows["median_error"]) <= NEAR_ORACLE).groupby(rows["method"], sort=False).sum()
    guarded = rows[rows["method"] != "wls"].groupby("metering")["median_error"]
    rich, thin = (_largest(guarded.get_group(each)).short for each in ("rich", "thin"))
    return f"""Leaving out clean data and the stealth attack, there are {len(rows) // len(near)}
        situations. The median is within {NEAR_ORACLE:g} times the oracle's most often for
        {leaders(near)}: in {near.max()} of them. Apart from `wls`, the worst median is {rich} times
        the oracle's with rich metering, and {thin} times with thin."""


def mean_errors(data: pd.DataFrame) -> str:
    rows = visible(data)
    worst = {name: _largest(part) for name, part in rows.groupby("method")["mean_error"]}
    first, second = sorted(worst, key=lambda name: round(worst[name].value, 6))[:2]
    return f"""Take each method in the worst of those situations. Then `{first}` does best, with a
        mean of {worst[first]} times the oracle's. Next comes `{second}`, with
        {worst[second]} times."""


def networks(data: pd.DataFrame) -> str:
    ratios = data.set_index(["Method", "Metering"])
    centres = ratios.apply(values)
    worst = centres.max(axis=1).groupby("Method", sort=False).max()
    best = worst.idxmin()
    steady = f"""`{best}` has the lowest worst case, at
        {_largest(ratios.loc[best].to_numpy().ravel()).short} times the oracle's error."""
    if centres.shape[1] == 1:
        return steady
    method, metering = row = (centres.max(axis=1) / centres.min(axis=1)).idxmax()
    low, high = centres.loc[row].idxmin(), centres.loc[row].idxmax()
    return f"""{steady} The network matters most to `{method}` with {metering} metering: its ratio
        is {ratios.loc[row, low].short} on {low} and {ratios.loc[row, high].short} on {high}."""


def detection(data: pd.DataFrame) -> str:
    rows = visible(data)
    found = values(rows["detection"]).groupby(rows["method"], sort=False).mean()
    stealth = values(data.loc[data["scenario"] == "stealth", "detection"]).max()
    return f"""Averaged over all but the stealth attack, the share found runs from {found.min():.0%}
        ({leaders(-found)}) to {found.max():.0%} ({leaders(found)}). Of the stealth attack's
        readings, the most that any method flags is {stealth:.1%}."""


def false_alarms(data: pd.DataFrame) -> str:
    accused = values(data["false_alarms"]).groupby(data["method"], sort=False).mean()
    return f"""Averaged over the scenarios, the share of good readings accused runs from
        {accused.min():.2f}% ({leaders(-accused)}) to {accused.max():.2f}% ({leaders(accused)})."""


def failures(data: pd.DataFrame, failed: pd.Series) -> str:
    """``failed`` counts each method's fits that did not converge."""
    gap = (values(data["Alarm under stealth"]) - values(data["Alarm on clean data"])).abs().max()
    alarms = "Each method raises as many alarms under the attack as on clean data."
    if gap:
        alarms = f"The attack changes no method's share of alarms by more than {gap:.2g}."
    if not failed.any():
        return f"{alarms} Every fit converges."
    return f"{alarms} Only {listed(failed.index[failed > 0])} ever failed to converge."


def _largest(intervals: Iterable[Interval]) -> Interval:
    return max(intervals, key=lambda interval: round(interval.value, 6))
