"""Who is ahead of whom. Nothing is said here that a paired interval has not decided."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from papers.contest.comparison import paired_errors
from papers.lab.intervals import Interval, paired_ratio
from papers.studies.wording import joined

# Errors within this factor of each other are as good as equal.
NEAR = 1.2
AHEAD, LEVEL, BEHIND, OPEN = "ahead", "level", "behind", "undecided"


class Duel(NamedTuple):
    """A method's error over that of its strongest ``rival``."""

    scenario: str
    rival: str
    ratio: Interval

    @property
    def standing(self) -> str:
        if self.ratio.above(1):
            return BEHIND
        if self.ratio.below(1):
            return AHEAD
        return LEVEL if self.ratio.below(NEAR) else OPEN

    @property
    def named(self) -> str:
        gap = f" ({self.ratio.short} times the error of `{self.rival}`)"
        return f"*{self.scenario}*{gap * (self.standing == BEHIND)}"


def by_scenario(draws: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for (_, scenario), errors in paired_errors(draws):
        yield scenario, errors


def ratios(errors: pd.DataFrame, method: str) -> dict[str, Interval]:
    """Return the error of ``method`` over each other's. Rounding ends ties alike on any machine."""
    found = {other: paired_ratio(errors[method], errors[other]) for other in errors}
    return {
        other: Interval(round(each.value, 4), round(each.low, 4), round(each.high, 4))
        for other, each in found.items()
        if other != method
    }


def duels(draws: pd.DataFrame, method: str) -> list[Duel]:
    """The rival is picked on the same draws, which counts against ``method``."""
    found = []
    for scenario, errors in by_scenario(draws):
        rival, ratio = max(ratios(errors, method).items(), key=lambda pair: pair[1].value)
        found.append(Duel(scenario, rival, ratio))
    return found


def near_the_best(errors: pd.DataFrame) -> list[str]:
    """Return the methods that are shown to come near every other."""
    return [m for m in errors if all(ratio.below(NEAR) for ratio in ratios(errors, m).values())]


def far_behind(errors: pd.DataFrame, factor: float) -> list[str]:
    """Return those that are shown to have more than ``factor`` times the error of some other."""
    return [m for m in errors if any(ratio.above(factor) for ratio in ratios(errors, m).values())]


def in_words(draws: pd.DataFrame, method: str) -> str:
    openings = {
        AHEAD: "{} is ahead of all others in",
        LEVEL: "{} is level with the best in",
        BEHIND: "{} is behind in",
        OPEN: "{} has no decided place in",
    }
    every, sentences = duels(draws, method), list[str]()
    for standing, opening in openings.items():
        if names := [each.named for each in every if each.standing == standing]:
            subject = "It" if sentences else f"`{method}`"
            sentences.append(f"{opening.format(subject)} {joined(names)}.")
    return " ".join(sentences)
