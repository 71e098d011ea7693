"""What the report needs of a result, gathered part by part in room that grows with the meters."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Indices
from papers.diagnosis import Estimate
from papers.diagnosis.results.causes import Causes, Episode, cause_table
from papers.diagnosis.results.estimate import PLACE_COLUMNS
from papers.diagnosis.results.flagged import flagged_readings
from papers.diagnosis.results.history import Calendar
from papers.diagnosis.results.overview import Overview
from papers.diagnosis.results.suspects import Suspects


class Dossier:
    """``times`` are those of the whole series."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    """Those of the first snapshot."""
    label: str
    """What the labels of the readings are called."""

    def __init__(self, method: str, times: pd.Index | None) -> None:
        self.times, self.calendar, self.overview = times, Calendar(times), Overview(method, times)
        self.suspects, self._causes = Suspects(self.calendar), Causes(self.calendar)
        count = len(self.calendar.bins)
        self.corrections, self.clustered = np.zeros(count, int), np.zeros(count, bool)
        """By snapshot."""
        self.critical: dict[Hashable, dict[str, Any]] = {}
        """The first critical reading of each meter, with the number of snapshots that have one."""

    def add(self, result: Estimate, position: Indices | None = None) -> "Dossier":
        """Take in the next snapshots; ``position`` orders their readings among all."""
        first, readings = self.overview.count, result.measurements
        if not first:
            count, self.label = len(result.snapshots), readings.index.name or "index"
            self.buses, self.branches = (
                _first_of(t, count) for t in (result.buses, result.branches)
            )
        flagged = flagged_readings(readings, result._times)
        self._causes.add([*result.findings, *(pair for pair in flagged if pair[1].bad)], first)
        self.suspects.add(flagged, first)
        for place, finding in result.findings:
            self.corrections[first + place] += finding.corrected
        self.clustered[[first + place for place, reading in flagged if reading.clustered]] = True
        if readings["critical"].any():
            self._add_critical(readings[readings["critical"]].rename_axis("reading").reset_index())
        self.overview.add(result, position)
        return self

    @cached_property
    def episodes(self) -> list[Episode]:
        return self._causes.episodes()

    def causes(self) -> pd.DataFrame:
        return cause_table(self.episodes, self.times)

    def _add_critical(self, table: pd.DataFrame) -> None:
        identity = ["name", *PLACE_COLUMNS]
        if self.times is None:
            self.critical = dict(enumerate(table[["reading", *identity]].to_dict("records")))
            return
        meter = table.groupby(identity, sort=False, dropna=False, observed=True).ngroup()
        table = table.assign(snapshots=table.groupby(meter)["time"].transform("nunique"))
        for row in table.loc[~meter.duplicated(), ["reading", *identity, "snapshots"]].to_dict(
            "records"
        ):
            known = self.critical.setdefault(tuple(str(row[name]) for name in identity), row)
            known["snapshots"] += row["snapshots"] * (known is not row)


def _first_of(table: pd.DataFrame, snapshots: int) -> pd.DataFrame:
    first = table.iloc[: len(table) // snapshots]
    plain = dict.fromkeys(first.select_dtypes("category"), object)
    return first.set_axis(first.index.get_level_values(-1)).astype(plain)
