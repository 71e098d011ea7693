"""Checkable statements, and the verdicts that a run gives them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

from papers.lab.intervals import Decision, Interval

Verdict = Literal["reproduced", "corrected", "not_reproduced", "inconclusive"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)


@dataclass(frozen=True, kw_only=True)
class Correction:
    """Another reading of a claim, and whether the claim holds under it."""

    reading: str
    holds: Decision
    measured: Interval | None = None


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One statement of a paper with the evidence on it. Its texts are Markdown.

    Attributes
    ----------
    id : str
        Its name within the chapter.
    where, statement, published : str
        The place in the paper, what it says in our words, and its value there.
    measured : Interval
        What the run found.
    rule : str
        How that is judged.
    holds : bool or None
        The outcome of ``rule`` for the statement as printed; None if the run cannot tell.
    depends_on : tuple of str
        The settings that must be the paper's for the run to speak about the paper.
    correction : Correction, optional
        Another reading, and whether the claim holds under it.
    note : str
        A remark, shown with the evidence.
    headline : bool
        Whether it is among the findings on the book's front page.

    Examples
    --------
    >>> from papers.lab.claims import Claim
    >>> from papers.lab.intervals import Interval
    >>> gain = Interval(1.4, 0.9, 1.9)
    >>> Claim(
    ...     id="gain", where="Fig. 1", statement="It gains", published="above 1", measured=gain,
    ...     rule="the interval lies above 1", holds=gain.above(1), depends_on=(),
    ... ).verdict()
    'inconclusive'
    """

    id: str
    where: str
    statement: str
    published: str
    measured: Interval
    rule: str
    holds: Decision
    depends_on: tuple[str, ...]
    correction: Correction | None = None
    note: str = ""
    headline: bool = False

    def verdict(self) -> Verdict:
        if self.holds is None:
            return "inconclusive"
        if self.holds:
            return "reproduced"
        if self.correction is None:
            return "not_reproduced"
        if self.correction.holds is None:
            return "inconclusive"
        return "corrected" if self.correction.holds else "not_reproduced"

    def record(self, changed: Iterable[str] = ()) -> dict[str, Any]:
        """Return the entry of ``claims.json``; ``changed`` lists settings off the paper's."""
        departures = [name for name in changed if name in self.depends_on]
        correction = self.correction
        return {
            "id": self.id,
            "where": self.where,
            "statement": _one_line(self.statement),
            "published": _one_line(self.published),
            **_measurement(self.measured),
            "rule": _one_line(self.rule),
            "verdict": "inconclusive" if departures else self.verdict(),
            "changed_parameters": departures,
            "correction": correction
            and {
                "reading": _one_line(correction.reading),
                "holds": None if correction.holds is None else bool(correction.holds),
                **(_measurement(correction.measured) if correction.measured else {}),
            },
            "note": _one_line(self.note),
            "headline": self.headline,
        }


def all_of(answers: Iterable[Decision]) -> Decision:
    """Return no if any answer is no, yes if all are yes, and otherwise None."""
    given = list(answers)
    if any(answer is not None and not answer for answer in given):
        return False
    return None if not given or any(answer is None for answer in given) else True


def any_of(answers: Iterable[Decision]) -> Decision:
    """Return yes if any answer is yes, no if all are no, and otherwise None."""
    given = list(answers)
    if any(given):
        return True
    return None if not given or any(answer is None for answer in given) else False


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _measurement(interval: Interval) -> dict[str, Any]:
    value, low, high = (
        float(number) if math.isfinite(number) else None
        for number in (interval.value, interval.low, interval.high)
    )
    return {"measured": value, "interval": [low, high], "measured_text": str(interval)}
