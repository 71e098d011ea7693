"""Checkable statements, and the verdicts that a run gives them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

from papers.lab import undecided
from papers.lab.intervals import UNMEASURED, Decision, Interval
from papers.lab.markdown import one_line

Verdict = Literal["reproduced", "corrected", "not_reproduced", "inconclusive"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
Role = Literal["main", "supporting", "erratum"]
ROLES: tuple[Role, ...] = get_args(Role)


class Evidence(NamedTuple):
    """What a rule returns. As a function of the data, one rule serves a claim and its control."""

    measured: Interval
    holds: Decision


@dataclass(frozen=True, kw_only=True)
class Correction:
    """A slip in print mended, and whether the same claim then holds at the same strength."""

    reading: str
    holds: Decision
    measured: Interval | None = None


@dataclass(frozen=True, kw_only=True)
class Control:
    """A claim's rule applied to a case whose answer is known, and is the opposite of the claim's.

    Attributes
    ----------
    what : str
        The case, in Markdown: the method swapped for its baseline, say.
    holds : bool or None
        What the rule says of that case.
    measured : Interval, optional
        What the rule measured there.

    Examples
    --------
    >>> from papers.lab.claims import Control
    >>> from papers.lab.intervals import Interval
    >>> gain = Interval(0.7, 0.6, 0.8)
    >>> Control(what="the baseline in the method's place", holds=gain.above(1), measured=gain).holds
    False
    """

    what: str
    holds: Decision
    measured: Interval | None = None

    @classmethod
    def of(cls, what: str, evidence: Evidence) -> "Control":
        return cls(what=what, holds=evidence.holds, measured=evidence.measured)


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
    quantity, unit : str
        What ``measured`` is, as a noun phrase, and its unit unless it is a pure number.
    rule : str
        How that is judged.
    holds : bool or None
        The outcome of ``rule`` for the statement as printed; None if the run cannot tell.
    depends_on : tuple of str
        The settings that must be the paper's for the run to speak about the paper.
    correction : Correction, optional
        A mended slip in print, such as a sign or a constant. A weaker claim belongs in ``note``.
    note : str
        A remark, shown with the evidence: where the answer turns, or what holds instead.
    headline : bool
        Whether it is among the findings on the book's front page.
    role : {"main", "supporting", "erratum"}
        One of the few things that the paper exists to say, a step or a detail, or a slip in print.
        Only main claims are counted.
    control : Control, optional
        The proof that ``rule`` can give the other answer. A main claim must have one.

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
    quantity: str = ""
    unit: str = ""
    rule: str
    holds: Decision
    depends_on: tuple[str, ...]
    correction: Correction | None = None
    note: str = ""
    headline: bool = False
    role: Role = "supporting"
    control: Control | None = None

    def __post_init__(self) -> None:
        if self.role not in ROLES:
            raise ValueError(f"claim {self.id} has the role {self.role!r}, not one of {ROLES}")
        if self.role == "main" and self.control is None:
            raise ValueError(f"claim {self.id} is a main claim, so it needs a control")

    @property
    def outcome(self) -> Decision:
        """What the rule says of this run, once a slip in print is mended."""
        holds = _answer(self)
        return _answer(self.correction) if holds is False and self.correction else holds

    @property
    def rule_discriminates(self) -> bool:
        """False if the control is undecided, or gives the same answer as the claim."""
        return self.control is None or _answer(self.control) not in (None, self.outcome)

    def verdict(self) -> Verdict:
        if self.outcome is None or not self.rule_discriminates:
            return "inconclusive"
        if self.holds:
            return "reproduced"
        return "corrected" if self.outcome else "not_reproduced"

    def unmeasured(self, why: str = "") -> "Claim":
        """Return the claim as a run leaves it that cannot test it, with ``why`` as its note."""
        control = self.control and replace(self.control, holds=None, measured=None)
        correction = self.correction and replace(self.correction, holds=None, measured=None)
        return replace(self, measured=UNMEASURED, control=control, correction=correction, note=why)

    def record(self, changed: Iterable[str] = (), edited: bool = False) -> dict[str, Any]:
        """Return the entry of ``claims.json``.

        ``changed`` lists the settings that are not the paper's, and ``edited`` says that the code
        of the experiment is not the book's.
        """
        departures = [name for name in changed if name in self.depends_on]
        correction, control = self.correction, self.control
        return {
            "id": self.id,
            "where": self.where,
            "statement": one_line(self.statement),
            "published": one_line(self.published),
            **_measurement(self.measured),
            "quantity": undecided.in_words(one_line(self.quantity)),
            "unit": self.unit,
            "rule": undecided.in_words(one_line(self.rule)),
            "verdict": "inconclusive" if departures or edited else self.verdict(),
            "changed_parameters": departures,
            "edited": edited,
            "correction": correction
            and {"reading": one_line(correction.reading), **_result(correction)},
            "note": undecided.spoken(one_line(self.note)),
            "headline": self.headline,
            "role": self.role,
            "control": control and {"what": one_line(control.what), **_result(control)},
            "outcome": self.outcome,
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


def unanimous(answers: Iterable[Decision]) -> Decision:
    """Return the answer that all give, or None: then a choice that the paper omits decides it."""
    given = {_decision(answer) for answer in answers}
    return given.pop() if len(given) == 1 else None


def with_appeal(answer: Decision, kinder: Decision) -> Decision:
    """Let a yes stand. Otherwise say no only if a kinder reading of the paper fails."""
    return answer or (False if _decision(kinder) is False else None)


def _decision(answer: Decision) -> Decision:
    """Turn NumPy's booleans into those that JSON and ``is`` know."""
    return None if answer is None else bool(answer)


def _answer(case: Claim | Correction | Control) -> Decision:
    """No rule decides on a value that was not measured."""
    return _decision(case.holds) if case.measured is None or case.measured.is_finite else None


def _result(case: Correction | Control) -> dict[str, Any]:
    measured = _measurement(case.measured) if case.measured else {}
    return {"holds": _answer(case), **measured}


def _measurement(interval: Interval) -> dict[str, Any]:
    numbers = interval.value, interval.low, interval.high
    value, low, high = (float(number) if interval.is_finite else None for number in numbers)
    return {"measured": value, "interval": [low, high], "measured_text": str(interval)}
