"""Classes of readings that may share a convention, or a level of noise."""

from dataclasses import dataclass

import numpy as np

from papers.arrays import Indices, Mask, Matrix
from papers.compiled import compiled
from papers.diagnosis.findings import Finding
from papers.diagnosis.hypotheses.protocol import Premises
from papers.grid import Kind, Place

# Where a meter can be. A generating bus has a source and no load.
LOAD, SOURCE, LINE_FROM, LINE_TO, TRAFO_HV, TRAFO_LV = SPOTS = tuple(range(6))
PLACES = {
    "": SPOTS,
    "on buses": (LOAD, SOURCE),
    "on branches": (LINE_FROM, LINE_TO, TRAFO_HV, TRAFO_LV),
    "on generating buses": (SOURCE,),
    "on buses other than generating ones": (LOAD,),
    "on lines": (LINE_FROM, LINE_TO),
    "on transformers": (TRAFO_HV, TRAFO_LV),
    "at to and lv ends": (LINE_TO, TRAFO_LV),
    "at the to ends of lines": (LINE_TO,),
    "at lv ends": (TRAFO_LV,),
    "at from and hv ends": (LINE_FROM, TRAFO_HV),
}


@dataclass(frozen=True)
class ReadingClass:
    kinds: tuple[Kind, ...]
    """Empty for all."""
    place: str = ""

    @property
    def name(self) -> str:
        kinds = " and ".join(kind.name.lower() for kind in self.kinds) or "all"
        return f"{kinds} readings {self.place}".strip()

    @property
    def cells(self) -> Mask:
        """Mark its values of :func:`cells_of`."""
        marks = np.zeros((len(Kind), len(SPOTS)), bool)
        marks[np.ix_(self.kinds or range(len(Kind)), PLACES[self.place])] = True
        return marks.ravel()

    def finding(
        self, kind: str, estimated: float, std: float = np.nan, detail: str = ""
    ) -> Finding:
        subject = f"the {self.name}" if self.kinds else self.name
        values, exact = (kind, "readings", self.name, 1.0, estimated, std), kind != "noise"
        return Finding(*values, quantity="factor", subject=subject, detail=detail, exact=exact)


def cells_of(premises: Premises) -> Indices:
    """Number each reading by its kind and its spot."""
    converted, readings = premises.converted, premises.readings
    meters, elements, expected = readings.meters, converted.topology.elements, converted.forecasts
    generating = (expected.generation != 0) & (expected.load == 0)
    injectors = converted.topology.wiring.injectors
    # An external grid counts as a load of unknown size.
    generating[converted.topology.wiring.slacks] = True
    spot = np.where(generating[readings.vertex], SOURCE, LOAD)
    rows = np.flatnonzero(readings.injector >= 0)
    spot[rows] = np.where(injectors.source[readings.injector[rows]], SOURCE, LOAD)
    spot[readings.coupler >= 0] = LINE_FROM
    rows = np.flatnonzero(meters.place != Place.BUS)
    spot[rows] = LINE_FROM + meters.place[rows] - Place.FROM
    spot[rows] += (TRAFO_HV - LINE_FROM) * elements.transformers[meters.index[rows]]
    return meters.kind * len(SPOTS) + spot


def totals(cells: Indices, values: np.ndarray) -> np.ndarray:
    """Sum the ``values`` of the readings in each cell, for one snapshot or each row."""
    count = len(Kind) * len(SPOTS)
    if values.ndim == 1:
        return np.bincount(cells, values[: len(cells)], count)
    return _totals(cells, np.ascontiguousarray(values), count)


@compiled(nogil=True)
def _totals(cells: Indices, values: np.ndarray, count: int) -> Matrix:
    sums = np.zeros((len(values), count))
    for first in range(0, len(values), 8):  # Sums side by side do not wait for each other.
        for i in range(len(cells)):
            for k in range(np.uint64(first), np.uint64(min(first + 8, len(values)))):
                sums[k, np.uint64(cells[i])] += values[k, i]
    return sums
