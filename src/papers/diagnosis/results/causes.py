"""The table of causes: what was corrected, and the meters that are flagged, over all snapshots."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis.findings import Finding
from papers.diagnosis.results.flagged import FlaggedReading
from papers.diagnosis.results.history import Calendar, History

CAUSE_COLUMNS = [
    "kind",
    "element_type",
    "element",
    "stored",
    "estimated",
    "std",
    "explains",
    "rivals",
]
CAUSE_COLUMNS += ["quantity", "reading", "buses", "description"]
SERIES_COLUMNS = ["first_time", "last_time", "snapshots"]
CORRECTED = "corrected: "


@dataclass(frozen=True)
class Episode:
    """One cause, with the snapshots that have it."""

    finding: Finding
    history: History

    def sentence(self, times: pd.Index | None) -> str:
        """Describe it, with its times and its rivals."""
        text, count = self.finding.description, self.history.count
        if times is not None:
            first, last = times[self.history.first], times[self.history.last]
            text += (
                f" (at time {first})"
                if count == 1
                else f" (in {count:,} snapshots, from {first} to {last})"
            )
        if self.finding.rivals:
            text += f". The readings cannot tell this from {', or '.join(self.finding.rivals)}"
        return text


class Causes:
    """Merges the findings of any number of snapshots, in room that grows with the causes alone."""

    def __init__(self, calendar: Calendar | None = None) -> None:
        self._calendar = calendar
        self._tallies: dict[Hashable, _Tally] = {}

    def add(
        self, findings: Iterable[tuple[int, Finding | FlaggedReading]], first: int = 0
    ) -> "Causes":
        """Take in later findings, whose places count from ``first``."""
        for place, finding in sorted(findings, key=lambda pair: pair[0]):
            if (tally := self._tallies.get(finding.identity)) is None:
                drawn = finding.corrected or finding.pooled
                history = History(self._calendar if drawn else None)
                tally = self._tallies[finding.identity] = _Tally(history)
            tally.add(first + place, finding)
        return self

    def episodes(self) -> list[Episode]:
        """Return the corrections and then the meters, each with the best supported first."""
        merged = [Episode(tally.merged(), tally.history) for tally in self._tallies.values()]
        return sorted(merged, key=lambda e: (not e.finding.corrected, -e.finding.evidence))

    def warnings(self, times: pd.Index | None) -> list[str]:
        """An injection is not among them, since every method believes it, with its own warning."""
        return [
            f"{CORRECTED}{episode.sentence(times)}"
            for episode in self.episodes()
            if episode.finding.corrected and episode.finding.kind != "injection"
        ]


class _Tally:
    """One meter may look reversed in most snapshots, and just bad in the others."""

    __slots__ = "_explains", "_forms", "history"

    def __init__(self, history: History) -> None:
        self.history, self._explains = history, 0
        self._forms: dict[tuple[str, str], _Form] = {}

    def add(self, place: int, finding: Finding | FlaggedReading) -> None:
        self.history.add(place)
        self._explains += finding.explains
        if (form := self._forms.get((finding.kind, finding.quantity))) is None:
            form = self._forms[finding.kind, finding.quantity] = _Form(finding)
        form.add(finding)

    def merged(self) -> Finding:
        usual = max(self._forms.values(), key=lambda form: form.count)
        best = usual.best if isinstance(usual.best, Finding) else usual.best.finding()
        return best if usual.count == len(self._forms) == 1 else usual.merged(best, self._explains)


class _Form:
    """A finding from the mean of n snapshots stands in each of them, so each counts for 1/n."""

    __slots__ = "_evidence", "_origin", "_sums", "_votes", "best", "count"

    def __init__(self, first: Finding | FlaggedReading) -> None:
        self.best, self.count, self._evidence = first, 0, 0.0
        self._votes: Counter[str] | None = None
        # Of the shares, the weights, and the weighted departures from the origin and their squares.
        self._sums = np.zeros(4) if first.corrected else None
        self._origin: Any = first.estimated if isinstance(first, Finding) else None

    def add(self, finding: Finding | FlaggedReading) -> None:
        share = 1 / max(finding.pooled, 1)
        self.count, self._evidence = self.count + 1, self._evidence + share * finding.evidence
        if finding.evidence > self.best.evidence:
            self.best = finding
        if finding.rivals:
            self._votes = self._votes or Counter()
            self._votes.update(finding.rivals)
        if self._sums is not None and isinstance(finding, Finding) and finding.std > 0:
            weight, gap = share / finding.std**2, finding.estimated - self._origin
            self._sums += share, weight, weight * gap, weight * gap**2
        else:
            self._sums = None

    def merged(self, best: Finding, explains: int) -> Finding:
        rivals = tuple(
            rival for rival, votes in (self._votes or {}).items() if 2 * votes > self.count
        )
        merged = replace(best, rivals=rivals, explains=explains, evidence=self._evidence)
        if self._sums is None:
            return merged
        shares, weights, gaps, squares = self._sums.tolist()
        if merged.exact:
            return replace(merged, std=weights**-0.5)
        # Values that scatter beyond their deviations have changed, and the deviation covers that.
        scatter = max(squares - gaps**2 / weights - shares - 3 * (2 * shares) ** 0.5, 0)
        detail = merged.detail + "; that is the mean of a value that varies" * (scatter > shares)
        mean, std = float(self._origin + gaps / weights), ((1 + scatter) / weights) ** 0.5
        return replace(merged, estimated=mean, std=std, detail=detail)


def cause_table(found: Sequence[Episode], times: pd.Index | None) -> pd.DataFrame:
    rows = []
    for episode in found:
        row = [getattr(episode.finding, name) for name in CAUSE_COLUMNS]
        if times is not None:
            row += [
                times[episode.history.first],
                times[episode.history.last],
                episode.history.count,
            ]
        rows.append(row)
    columns = CAUSE_COLUMNS + SERIES_COLUMNS * (times is not None)
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    numbers = table.columns.intersection(["std", "explains", *SERIES_COLUMNS])
    return table.astype({"std": float, "explains": int}).assign(
        **table[numbers[2:]].infer_objects()
    )
