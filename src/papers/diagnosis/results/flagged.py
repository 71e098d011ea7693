"""The rows of a result that are flagged or in dispute. A series has millions, so each is light."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from papers.diagnosis.findings import SEPARATOR, Finding, meter_place, meter_subject


class FlaggedReading(NamedTuple):
    """It has what merging asks of a :class:`Finding`."""

    name: Any
    measurement_type: str
    element_type: str
    element: int
    side: str
    bus: int
    value: float
    estimate: float
    estimated_error: float
    bad: bool
    group: int
    factor: float
    clustered: bool
    other_causes: str
    reading: Hashable
    time: Any
    size: float
    """The estimated error, in standard deviations."""
    std: float
    """That of what the other meters imply."""
    evidence: float
    subject: str
    rivals: tuple[str, ...]

    @property
    def corrected(self) -> bool:
        return False

    @property
    def pooled(self) -> int:
        return 0

    @property
    def explains(self) -> int:
        return 1

    @property
    def identity(self) -> tuple[Hashable, ...]:
        return (self.subject,)

    @property
    def kind(self) -> str:
        return "sign" if self.factor < 0 else "unit" if self.factor > 0 else "meter"

    @property
    def quantity(self) -> str:
        return self.measurement_type if self.kind == "meter" else "factor"

    @property
    def place(self) -> str:
        return meter_place(self.measurement_type, self.element_type, self.element, self.side)

    def finding(self) -> Finding:
        where = self.kind, self.element_type, self.element
        fields: dict[str, Any] = {
            name: getattr(self, name)
            for name in (
                "quantity",
                "subject",
                "reading",
                "rivals",
                "evidence",
                "explains",
                "corrected",
            )
        }
        if self.kind == "meter":
            return Finding(*where, self.value, self.estimate, self.std, buses=(self.bus,), **fields)
        detail = f": it reads {self.factor:,.7g} times the right value" * (self.kind == "unit")
        return Finding(
            *where, 1.0, self.factor, detail=detail, exact=True, buses=(self.bus,), **fields
        )


_COLUMNS = (*FlaggedReading._fields[: FlaggedReading._fields.index("other_causes")], "rivals")


def flagged_readings(
    table: pd.DataFrame, times: pd.Index | None
) -> list[tuple[int, FlaggedReading]]:
    """Return those of an estimate's ``measurements``, each with the place of its snapshot."""
    rows = table[table["bad"].to_numpy() | (table["group"].to_numpy() > 0)]
    if rows.empty:
        return []
    cells = {name: rows[name].tolist() for name in _COLUMNS}
    subjects = list(map(meter_subject, *(cells[name] for name in _COLUMNS[:5])))
    groups: dict[int, list[int]] = {}
    for k, group in enumerate(cells["group"]):
        groups.setdefault(group, []).append(k)
    rivals = [
        (
            *(
                f"a bad reading of {subjects[j]}"
                for j in (groups[group] if group else ())
                if j != k
            ),
            *filter(None, text.split(SEPARATOR)),
        )
        if group or text
        else ()
        for k, (group, text) in enumerate(zip(cells["group"], cells["rivals"], strict=True))
    ]
    normalized = rows["normalized_residual"]
    size = (rows["estimated_error"].abs() / rows["std_dev"]).fillna(0)
    std = rows["residual"].abs() / normalized.clip(1e-9) / np.hypot(1, rows["innovation_index"])
    evidence = (normalized**2).clip(upper=1e6) / (1 + 1e6 * np.array([bool(r) for r in rivals]))
    places = [0] * len(rows) if times is None else times.get_indexer(rows["time"]).tolist()
    moments = [None] if times is None else times.tolist()
    more = rows.index.tolist(), [moments[k] for k in places], size.tolist(), std.tolist()
    readings = map(FlaggedReading, *cells.values(), *more, evidence.tolist(), subjects, rivals)
    return list(zip(places, readings, strict=True))
