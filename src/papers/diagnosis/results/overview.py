"""The summary of a result, gathered from any number of its parts."""

from collections import Counter
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis.results.causes import CORRECTED, Causes, Episode
from papers.diagnosis.results.gaps import Gaps
from papers.errors import listed
from papers.files.coded import MarkedRows

if TYPE_CHECKING:
    from papers.diagnosis.results.estimate import Estimate

MOST_TOLD, MOST_GROUPS = 10, 5


def failure_message(snapshots: pd.DataFrame) -> str:
    failed, timed = snapshots["message"][~snapshots["converged"]], snapshots.index.name == "time"
    lines = [f"at time {time}: {text}" if timed else text for time, text in failed.iloc[:3].items()]
    return "\n".join(lines + [f"and so in {len(failed) - 3} more snapshots"] * (len(failed) > 3))


class Overview:
    """``times`` are those of the whole series."""

    def __init__(self, method: str, times: pd.Index | None) -> None:
        self.method, self.times, self.gaps = method, times, Gaps()
        self.marked = {column: MarkedRows() for column in ("bad", "critical", "clustered")}
        self.count = self.groups = self.forecasts = self._used = self._rows = 0
        self.advice: Counter[tuple[Any, ...]] = Counter()
        """For each meter to add, with its bus, the number of snapshots that lack it."""
        self._causes, self._tests = Causes(), list[pd.DataFrame]()
        self._held: Any = False
        self._first_groups: list[tuple[Hashable, ...]] = []
        self._disputed: dict[str, MarkedRows] = {}

    def add(self, result: "Estimate", position: Indices | None = None) -> "Overview":
        """Take in the next snapshots; ``position`` orders their readings among all."""
        readings, tests = result.measurements, result.snapshots
        position = self._rows + np.arange(len(readings)) if position is None else position
        for column, rows in self.marked.items():
            rows.add(readings.index, position, readings[column].to_numpy())
        self._add_disputed(readings, position)
        self._causes.add(result.findings, self.count)
        self.gaps.add(result.buses, result.branches, tests.index)
        held = result.buses["zero_injection"].to_numpy().reshape(len(tests), -1)
        self._held = self._held | held.any(axis=0)
        self._first_groups += result.ambiguous[: MOST_GROUPS - len(self._first_groups)]
        if len(advice := result.meters_to_add):
            columns = advice.drop(columns="time", errors="ignore").fillna({"side": ""})
            self.advice.update(columns.itertuples(index=False, name=None))
        self._tests.append(tests)
        self.count, self.groups = self.count + len(tests), self.groups + len(result.ambiguous)
        self._used, self._rows = (
            self._used + int(readings["used"].sum()),
            self._rows + len(readings),
        )
        self.forecasts += len(result.pseudo_measurements)
        return self

    @property
    def snapshots(self) -> pd.DataFrame:
        if len(self._tests) > 1:
            self._tests = [pd.concat(self._tests)]
        return self._tests[0]

    @property
    def converged(self) -> bool:
        return bool(self.snapshots["converged"].all())

    @property
    def message(self) -> str:
        return failure_message(self.snapshots)

    def summary(self) -> str:
        size = f"{len(self._held):,} buses, {self._used:,} readings used"
        size += f" in {self.count:,} snapshots" if self.count > 1 else ""
        state, found = (
            "converged" if self.converged else "DID NOT CONVERGE",
            self._causes.episodes(),
        )
        corrections = [each for each in found if each.finding.corrected]
        lines = self._listed(corrections, CORRECTED)
        lines += [f"{self.method}: {state}; {size}", *self.message.splitlines()]
        lines += [self._verdict() + self._price_of_passing(bool(corrections)), *self._assumptions()]
        lines += self._listed(found[len(corrections) :], "bias: ")
        for column, title in (
            ("bad", "bad readings"),
            ("critical", "critical (unchecked) readings"),
        ):
            rows = self.marked[column]
            lines.append(f"{title}: {rows.count:,}" + f" (rows {rows.listed()})" * bool(rows.count))
        lines += [f"cannot tell which is bad: rows {listed(group)}" for group in self._first_groups]
        if self.groups > MOST_GROUPS:
            lines.append(f"and {self.groups - MOST_GROUPS:,} more such groups")
        for rivals, rows in sorted(self._disputed.items()):
            lines.append(f"cannot tell bad readings (rows {rows.listed()}) from {rivals}")
        return "\n".join(lines)

    def _add_disputed(self, readings: pd.DataFrame, position: Indices) -> None:
        """Keep the rivals that come first in the alphabet, however the series is divided."""
        rows = np.flatnonzero(readings["bad"].to_numpy() & np.isnan(readings["factor"].to_numpy()))
        rivals = readings["rivals"].to_numpy()[rows]
        rows, rivals = rows[rivals != ""], rivals[rivals != ""]
        texts = sorted({*rivals, *self._disputed})[:MOST_TOLD]
        self._disputed = {text: self._disputed.get(text) or MarkedRows() for text in texts}
        for text, marked in self._disputed.items():
            marked.add(readings.index[rows], position[rows], rivals == text)

    def _listed(self, found: list[Episode], title: str) -> list[str]:
        lines = [title + episode.sentence(self.times) for episode in found[:MOST_TOLD]]
        more = f"{title}{len(found) - MOST_TOLD:,} more; see causes"
        return lines + [more] * (len(found) > MOST_TOLD)

    def _price_of_passing(self, corrected: bool) -> str:
        """Say what was done to the readings for the test to pass."""
        test = self.snapshots
        if not (test["chi_square_passed"] & (test["degrees_of_freedom"] > 0)).any():
            return ""
        done = ["the corrections above"] * corrected
        if dropped := self.marked["bad"].count:
            done.append(f"dropping {dropped:,} reading{'s' * int(dropped > 1)}")
        text = f", after {' and '.join(done)}" if done else ""
        if (rows := self.marked["clustered"]).count:
            text += (
                f"\nWARNING: {rows.count:,} of the readings dropped lie in clusters (rows "
                f"{rows.listed()}), so the network may be wrong there, and the state with it"
            )
        return text

    def _assumptions(self) -> list[str]:
        held, advice = int(self._held.sum()), len({meter[:-1] for meter in self.advice})
        return [
            *[f"empty buses taken as zero injections: {held:,}"] * bool(held),
            *self.gaps.lines(),
            *[f"forecasts added: {self.forecasts:,}"] * bool(self.forecasts),
            *[f"meters to add: {advice:,}"] * bool(advice),
            *self.gaps.directions(),
        ]

    def _verdict(self) -> str:
        test, title = self.snapshots, "chi-square test of the readings kept"
        if len(test) > 1:
            idle = test["converged"] & (test["degrees_of_freedom"] == 0)
            passed = f"passed in {(test['chi_square_passed'] & ~idle).sum():,} of {len(test):,}"
            return f"{title}: {passed}" + (f", impossible in {idle.sum():,}" if idle.any() else "")
        only = test.iloc[0]
        if not only["converged"]:
            return f"{title}: not made"
        if not only["degrees_of_freedom"]:
            return f"{title}: impossible, since no reading is redundant"
        return (
            f"{title}: {'passed' if only['chi_square_passed'] else 'FAILED'} "
            f"(J = {only['chi_square']:,.1f}, limit {only['chi_square_limit']:,.1f})"
        )
