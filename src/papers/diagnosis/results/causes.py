"""The table of causes: what was corrected, and the meters that are flagged, over all snapshots."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from papers.diagnosis.findings import Finding, meter_subject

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
# Between the rivals in one cell of text.
SEPARATOR = "; "
CORRECTED = "corrected: "


@dataclass(frozen=True)
class Episode:
    """One cause, with the places of the snapshots that have it."""

    finding: Finding
    places: tuple[int, ...]

    def sentence(self, times: pd.Index | None) -> str:
        """Describe it, with its times and its rivals."""
        text, count = self.finding.description, len(self.places)
        if times is not None:
            first, last = times[self.places[0]], times[self.places[-1]]
            text += (
                f" (at time {first})"
                if count == 1
                else f" (in {count:,} snapshots, from {first} to {last})"
            )
        if self.finding.rivals:
            text += f". The readings cannot tell this from {', or '.join(self.finding.rivals)}"
        return text


def episodes(findings: Iterable[tuple[int, Finding]]) -> list[Episode]:
    """Merge the findings of the snapshots, and put the best supported first."""
    alike: dict[Hashable, list[tuple[int, Finding]]] = {}
    for place, finding in findings:
        alike.setdefault(finding.identity, []).append((place, finding))
    merged = [
        Episode(_merged([finding for _, finding in each]), tuple(sorted({p for p, _ in each})))
        for each in alike.values()
    ]
    return sorted(merged, key=lambda e: (not e.finding.corrected, -e.finding.evidence))


def correction_warnings(
    findings: Iterable[tuple[int, Finding]], times: pd.Index | None
) -> list[str]:
    """An injection is not among them, since every method believes it, with a warning of its own."""
    found = episodes(pair for pair in findings if pair[1].corrected and pair[1].kind != "injection")
    return [f"{CORRECTED}{episode.sentence(times)}" for episode in found]


def cause_table(found: Sequence[Episode], times: pd.Index | None) -> pd.DataFrame:
    rows = []
    for episode in found:
        row = [getattr(episode.finding, name) for name in CAUSE_COLUMNS]
        if times is not None:
            row += [times[episode.places[0]], times[episode.places[-1]], len(episode.places)]
        rows.append(row)
    columns = CAUSE_COLUMNS + SERIES_COLUMNS * (times is not None)
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    numbers = table.columns.intersection(["std", "explains", *SERIES_COLUMNS])
    return table.astype({"std": float, "explains": int}).assign(
        **table[numbers[2:]].infer_objects()
    )


def meter_findings(readings: pd.DataFrame, times: pd.Index | None) -> Iterator[tuple[int, Finding]]:
    """Yield a finding for each flagged row of an estimate's ``measurements``."""
    involved = readings[readings["bad"] | (readings["group"] > 0)]
    rows = list(involved.rename_axis("label").reset_index().itertuples())
    subjects = [
        meter_subject(r.name, r.measurement_type, r.element_type, r.element, r.side) for r in rows
    ]
    groups: dict[int, list[int]] = {}
    for k, row in enumerate(rows):
        groups.setdefault(row.group, []).append(k)
    places = np.zeros(len(rows), int) if times is None else times.get_indexer(involved["time"])
    for k, row in enumerate(rows):
        if row.bad:
            others = [j for j in groups[row.group] if j != k] if row.group else []
            rivals = [f"a bad reading of {subjects[j]}" for j in others]
            rivals += filter(None, row.rivals.split(SEPARATOR))
            yield int(places[k]), _meter_finding(row, subjects[k], tuple(rivals))


def _meter_finding(row: Any, subject: str, rivals: tuple[str, ...]) -> Finding:
    size, place = row.normalized_residual, (row.element_type, row.element)
    fields = {"subject": subject, "buses": (row.bus,), "reading": row.label, "rivals": rivals}
    fields |= {
        "explains": 1,
        "evidence": min(size**2, 1e6) / (1 + 1e6 * bool(rivals)),
        "corrected": False,
    }
    if np.isnan(row.factor):
        std = abs(row.residual) / max(size, 1e-9) / np.hypot(1, row.innovation_index)
        values = row.value, row.estimate, std
        return Finding("meter", *place, *values, quantity=row.measurement_type, **fields)
    kind = "sign" if row.factor < 0 else "unit"
    detail = f": it reads {row.factor:,.7g} times the right value" * (kind == "unit")
    return Finding(
        kind, *place, 1.0, row.factor, quantity="factor", detail=detail, exact=True, **fields
    )


def _merged(findings: list[Finding]) -> Finding:
    """A finding from the mean of n snapshots stands in each of them, so each counts for 1/n."""
    if len(findings) == 1:
        return findings[0]
    explains = sum(finding.explains for finding in findings)
    # One meter may look reversed in most snapshots, and just bad in the others.
    [(usual, _)] = Counter((f.kind, f.quantity) for f in findings).most_common(1)
    findings = [finding for finding in findings if (finding.kind, finding.quantity) == usual]
    shares = np.array([1 / max(finding.pooled, 1) for finding in findings])
    votes = Counter(rival for finding in findings for rival in finding.rivals)
    merged = replace(
        max(findings, key=lambda finding: finding.evidence),
        rivals=tuple(rival for rival, count in votes.items() if 2 * count > len(findings)),
        explains=explains,
        evidence=float(shares @ [finding.evidence for finding in findings]),
    )
    stds = np.array([finding.std for finding in findings])
    if not (merged.corrected and (stds > 0).all()):
        return merged
    weights, values = shares / stds**2, np.array([finding.estimated for finding in findings])
    if merged.exact:
        return replace(merged, std=float(weights.sum() ** -0.5))
    mean = weights @ values / weights.sum()
    # Values that scatter beyond their deviations have changed, and the deviation covers that.
    scatter = max(weights @ (values - mean) ** 2 - shares.sum() - 3 * np.sqrt(2 * shares.sum()), 0)
    std = float(np.sqrt((1 + scatter) / weights.sum()))
    detail = merged.detail + "; that is the mean of a value that varies" * bool(
        scatter > shares.sum()
    )
    return replace(merged, estimated=float(mean), std=std, detail=detail)
