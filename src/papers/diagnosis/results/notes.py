"""The warnings of a result, gathered from any number of its parts."""

import numpy as np
import pandas as pd

from papers.diagnosis.inputs.meter_list import KINDS, MeterList
from papers.diagnosis.inputs.network import ConvertedNetwork
from papers.diagnosis.inputs.places import ELEMENT_TYPES
from papers.diagnosis.inputs.values import NO_SUPPLY, LeftOut
from papers.diagnosis.results.causes import Causes
from papers.diagnosis.results.chunk import Results
from papers.diagnosis.results.estimate import Estimate
from papers.diagnosis.results.gaps import Gaps
from papers.errors import listed
from papers.files.coded import Rows
from papers.grid import Kind
from papers.grid.injectors import INJECTORS

# A kind of reading is suspect as a whole once this share of it, and this many, are flagged.
WIDESPREAD_SHARE, WIDESPREAD_COUNT = 0.4, 5
PLACES = {"bus": "buses"} | dict.fromkeys(INJECTORS, "loads and sources")
# Each snapshot of a long series may have a remark of its own.
MOST_REMARKS = 100


class Notes:
    def __init__(
        self, converted: ConvertedNetwork, meters: MeterList, times: pd.Index | None
    ) -> None:
        self._converted, self._meters, self._times = converted, meters, times
        self._left_out, self._gaps, self._causes = LeftOut(meters), Gaps(), Causes()
        self._remarks: dict[str, None] = {}
        self._snapshots = self._untold = 0
        self._used, self._flagged = np.zeros((2, len(meters.kind)), int)
        self._odd = np.zeros(len(converted.lookups["bus"].index), bool)
        self._converged = True

    def add(self, result: Estimate, rows: Rows, results: Results) -> None:
        """Take in the next snapshots; ``result`` holds the tables of the other two."""
        readings, used = results.readings, results.readings["used"]
        more = {}
        if not used.all():
            ammeter, unused = self._meters.kind[rows.entry] == Kind.I, readings["unused"]
            more[NO_SUPPLY] = readings["dark"]
            more["what it reads is unobservable"] = unused & ~ammeter
            more["an ammeter alone gives no direction"] = unused & ammeter
        self._left_out.add(rows, used, more)
        for _, remarks in sorted(results.remarks.items()):
            for note in remarks.notes:
                if note in self._remarks or len(self._remarks) < MOST_REMARKS:
                    self._remarks[note] = None
                else:
                    self._untold += 1
        self._causes.add(result.findings, self._snapshots)
        self._snapshots += len(results.sizes)
        self._gaps.add(result.buses, result.branches, result.snapshots.index)
        self._used += np.bincount(
            rows.entry if used.all() else rows.entry[used], minlength=len(self._used)
        )
        self._flagged += np.bincount(rows.entry[readings["bad"]], minlength=len(self._used))
        self._odd |= (np.abs(results.buses["vm_pu"][:, : len(self._odd)] - 1) > 0.5).any(axis=0)
        self._converged &= bool(results.verdicts["converged"].all())

    def warnings(self) -> list[str]:
        notes = [*self._left_out.warnings(), *self._converted.warnings, *self._remarks]
        notes += [f"{self._untold:,} more remarks on single snapshots are not shown"] * bool(
            self._untold
        )
        notes += self._causes.warnings(self._times) + self._gaps.warnings()
        if self._converged:
            notes += self._widespread_flags() + self._implausible_voltages()
        return list(dict.fromkeys(notes))

    def _widespread_flags(self) -> list[str]:
        """Warn of each kind of reading that is flagged too often for single bad meters."""
        if self._flagged.sum() < WIDESPREAD_COUNT:
            return []
        names, places = np.unique(
            [PLACES.get(t, "branches") for t in ELEMENT_TYPES], return_inverse=True
        )
        cell = self._meters.kind * len(names) + places[self._meters.element_type]
        flagged, used = (
            np.bincount(cell, each).astype(int) for each in (self._flagged, self._used)
        )
        return [
            f"{flagged[k]:,} of the {used[k]:,} {KINDS[k // len(names)]} readings on "
            f"{names[k % len(names)]} are flagged: check their unit, sign and std_dev, and the "
            "network's switches"
            for k in np.flatnonzero(
                flagged >= np.maximum(WIDESPREAD_COUNT, WIDESPREAD_SHARE * used)
            )
        ]

    def _implausible_voltages(self) -> list[str]:
        buses = self._converted.lookups["bus"].index[self._odd]
        cause = "a critical reading nearby may be wrong, or in another unit"
        note = f"the voltage is outside 0.5 to 1.5 pu at bus {listed(buses)}: {cause}"
        return [note] * bool(len(buses))
