"""What the report says of each cause, and of each snapshot's chi-square test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from papers.diagnosis.findings import Finding
from papers.diagnosis.results.causes import Episode
from papers.diagnosis.results.history import History
from papers.publish.dossier import Dossier

HEADINGS = {
    "status": "Wrong status",
    "tap": "Wrong tap",
    "impedance": "Wrong impedance",
    "clock": "Clock offset",
    "unit": "Wrong unit",
    "sign": "Reversed sign",
    "noise": "More noise than stated",
    "injection": "Unlisted load or source",
    "meter": "Bad meter",
}
MOST_RIVALS = 6
# Failures that noise would cause less often than this are worth an alarm.
RARE = 0.01


@dataclass(frozen=True)
class ListedCause:
    """A cause as the page lists it; corrections and meters are each numbered from 1."""

    number: int
    finding: Finding
    snapshots: int
    first_time: Any
    last_time: Any
    once: bool
    """Whether it is in just one of several snapshots."""
    history: History

    @property
    def heading(self) -> str:
        if self.finding.quantity == "bias":
            return "Biased meter"
        if self.finding.kind == "meter" and self.once:
            return "One bad reading"
        return HEADINGS.get(self.finding.kind, self.finding.kind.capitalize())

    @property
    def rivals(self) -> str:
        rivals = list(self.finding.rivals)
        if len(rivals) > MOST_RIVALS + 1:
            rivals[MOST_RIVALS:] = [f"{len(rivals) - MOST_RIVALS:,} more in the table of causes"]
        return ", or ".join(rivals)


def listed_causes(dossier: Dossier) -> tuple[list[ListedCause], list[ListedCause]]:
    """Return the corrections, best supported first, and the meters, most often found first."""
    corrections: list[ListedCause] = []
    meters: list[ListedCause] = []
    times = dossier.overview.snapshots.index.tolist()
    for episode in sorted(dossier.episodes, key=_rank):
        finding, own = episode.finding, episode.history
        causes = corrections if finding.corrected else meters
        span = own.count, times[own.first], times[own.last], own.count == 1 < len(times)
        causes.append(ListedCause(len(causes) + 1, finding, *span, own))
    return corrections, meters


def _rank(episode: Episode) -> int:
    return 0 if episode.finding.corrected else -episode.history.count


def chi_square_tests(dossier: Dossier) -> pd.DataFrame:
    """Return the snapshots, each with its ``test`` in a word and its ``outcome`` in full.

    Dropping readings makes any test pass, so the outcome says what came before. A snapshot is
    ``doubtful`` if its state is.
    """
    tests, corrections, clustered = (
        dossier.overview.snapshots,
        dossier.corrections,
        dossier.clustered,
    )
    test = np.select(
        [~tests["converged"], tests["degrees_of_freedom"] == 0, tests["chi_square_passed"]],
        ["not made", "impossible", "passed"],
        "failed",
    )
    outcomes = map(_outcome, test.tolist(), corrections, tests["bad"], clustered)
    return tests.reset_index(names="time").assign(
        corrections=corrections,
        test=test,
        outcome=list(outcomes),
        doubtful=clustered | np.isin(test, ["not made", "failed"]),
    )


def fail_by_chance(tests: pd.DataFrame) -> bool:
    """Say whether the failed tests of a series are as few, and as narrow, as noise makes them."""
    made = tests[tests["test"].isin(["passed", "failed"])]
    failed = (made["test"] == "failed").sum()
    if not 0 < failed < len(made):
        return False
    alpha = special.chdtrc(*made[["degrees_of_freedom", "chi_square_limit"]].iloc[0])
    return (
        min(special.bdtrc(failed - 1, len(made), alpha), made["p_value"].min() * len(made)) > RARE
    )


def outcome_counts(tests: pd.DataFrame) -> pd.DataFrame:
    """Count the snapshots of each outcome, the doubtful ones first."""
    times = tests.groupby(["doubtful", "outcome"], sort=False)["time"]
    counts = times.agg(["size", "first", "last"]).reset_index()
    return counts.sort_values(["doubtful", "size"], ascending=False, kind="stable")


def _outcome(test: str, corrections: int, dropped: int, clustered: bool) -> str:
    done = ["corrections"] if corrections else []
    if dropped:
        done.append("dropping a cluster of readings" if clustered else "dropping readings")
    if not done or test == "not made":
        return test
    link = "even after" if test == "failed" else "after"
    warning = ": the network may be wrong there, and the state with it" if clustered else ""
    return f"{test} {link} {' and '.join(done)}{warning}"
