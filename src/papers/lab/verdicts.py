"""Write judged claims (the entries of ``claims.json``) as Markdown."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from papers.lab.claims import VERDICTS
from papers.lab.markdown import anchor, folded, one_line, pipe_table

Record = Mapping[str, Any]

_MENDED = {True: "then it holds", False: "it fails then too", None: "that stays undecided"}
_CONTROL = {True: "passes", False: "fails", None: "cannot decide"}
HERE = {True: "holds here", False: "fails here", None: "undecided here"}
# The book cannot reproduce what nobody else has published.
_OWN_WORDS = {"reproduced": "holds", "not_reproduced": "fails"}
_OURS = "**What we checked**, with the verdicts:"
_THE_PAPERS = "**How far the paper holds.** What it claims, sorted by our verdict:"
_MINOR = {"supporting": ("supporting claim", "supporting claims"), "erratum": ("erratum", "errata")}


def label(chapter: str, claim: Record) -> str:
    return f"{chapter}-claim-{claim['id']}".replace("_", "-").lower()


def badge(verdict: str, plural: bool = False) -> str:
    words = verdict.removesuffix("s") if plural else verdict
    return f'<span class="verdict {verdict.replace(" ", "_")}">{words.replace("_", " ")}</span>'


def main_claims(claims: Sequence[Record]) -> list[Record]:
    return [claim for claim in claims if claim["role"] == "main"]


def findings(chapter: str, claims: Sequence[Record]) -> str:
    """Return a box of evidence for each claim, with all but the main ones folded."""
    parts = [_finding(chapter, claim) for claim in main_claims(claims)]
    if minor := _minor_claims(claims):
        boxes = "\n\n".join(_finding(chapter, claim) for claim in minor)
        parts.append(folded(_count_of_minor(minor), boxes))
    return "\n\n".join(parts)


def headline(chapter: str, claim: Record) -> str:
    """Return a claim as one line of the front page, with the first sentence of its note."""
    correction = claim["correction"] if claim["verdict"] == "corrected" else None
    more = re.split(r"(?<=\.) (?=[A-Z])", claim["note"])[0] or (
        correction["reading"] if correction else ""
    )
    sentences = " ".join(_sentence(text) for text in (claim["statement"], more) if text)
    return f"{_badges(claim)} {sentences} [Evidence](#{label(chapter, claim)})"


def tables(chapter: str, claims: Sequence[Record]) -> str:
    """Return a row for each claim, linked to its evidence, with all but the main ones folded."""
    main, minor = main_claims(claims), _minor_claims(claims)
    if not (main and minor):
        return _table(chapter, claims)
    return f"{_table(chapter, main)}\n\n{folded(_count_of_minor(minor), _table(chapter, minor))}"


def tally(claims: Sequence[Record]) -> str:
    """Count the main claims, or all if none is marked as main."""
    main = main_claims(claims)
    counted = main or claims
    ordered = sorted(counted, key=lambda claim: VERDICTS.index(claim["verdict"]))
    counts = Counter(map(_word, ordered))
    parts = [f"{count} {badge(word, plural=count > 1)}" for word, count in counts.items()]
    plural = "s" * (len(counted) != 1)
    noun = f"main claim{plural}" if main else f"claim{plural} checked"
    text = f"**{len(counted)} {noun}:** {', '.join(parts)}."
    here = Counter(claim["outcome"] for claim in counted if _departs(claim))
    if here:
        parts = [f"{here[outcome]} {badge(HERE[outcome])}" for outcome in HERE if here[outcome]]
        text += f" Those whose parameters or code this run changed: {', '.join(parts)}."
    return text


def in_words(claims: Sequence[Record], gists: Mapping[str, str]) -> str:
    """List the main claims by verdict, each as the clause that ``gists`` has under its id."""
    main = sorted(main_claims(claims), key=lambda claim: VERDICTS.index(claim["verdict"]))
    if missing := [claim["id"] for claim in main if claim["id"] not in gists]:
        raise ValueError(f"these main claims have no gist: {', '.join(missing)}")
    clauses: dict[str, list[str]] = {}
    for claim in main:
        clauses.setdefault(_badges(claim), []).append(one_line(gists[claim["id"]]).rstrip("."))
    lines = [
        f"- {badges} {_sentence(_capital('; '.join(said)))}" for badges, said in clauses.items()
    ]
    ours = all(_source(claim) == "Expected" for claim in main)
    head = _OURS if ours else _THE_PAPERS
    return "\n\n".join([head, "\n".join(lines)]) if lines else ""


def changes(parameters: Sequence[str], edited: bool = False) -> str:
    """Say how a run departs from the book's."""
    names = ", ".join(f"`{name}`" for name in parameters)
    parts = [names] * bool(names) + ["the code of the experiment"] * edited
    return f"This run changed {' and '.join(parts)}."


def _finding(chapter: str, claim: Record) -> str:
    evidence = [
        f"*{_source(claim)}:* {_sentence(claim['published'])}",
        f"*Measured:* {_sentence(_measured(claim))}",
    ]
    test = [f"*Rule:* {_sentence(claim['rule'])}"]
    if correction := claim["correction"]:
        outcome = _MENDED[correction["holds"]]
        if claim["outcome"] and correction["holds"] is False:
            outcome = "then it fails"
        reading = correction["reading"].rstrip(".")
        evidence.append(f"*Mended:* {reading}; {outcome}{_at(correction, claim)}.")
    if control := claim["control"]:
        result = f"the rule {_CONTROL[control['holds']]}{_at(control, claim)}"
        test.append(f"*Control:* {control['what'].rstrip('.')}; {result}.")
        if claim["measured"] is not None and control["holds"] in (None, claim["outcome"]):
            evidence.append("In this run, the rule's control does not tell the two answers apart.")
    if _departs(claim):
        evidence.append(changes(claim["changed_parameters"], claim["edited"]))
        evidence.append("The rule speaks of this run, not of the statement as made.")
    head = f"{_badges(claim)} **{claim['where']}.** {_sentence(claim['statement'])}"
    note = [_sentence(claim["note"])] if claim["note"] else []
    # The boxes of other claims lie in a fold already.
    how = folded("How it is judged", " ".join(test)) if claim["role"] == "main" else " ".join(test)
    body = "\n\n".join([head, " ".join(evidence), *note, how])
    quoted = "\n".join(f"> {line}".rstrip() for line in body.splitlines())
    return f"{anchor(label(chapter, claim))}\n\n{quoted}"


def _table(chapter: str, claims: Sequence[Record]) -> str:
    rows = [
        [
            f"[{claim['where']}](#{label(chapter, claim)})",
            claim["statement"],
            claim["published"],
            _measured(claim) + _once_mended(claim),
            _badges(claim),
        ]
        for claim in claims
    ]
    sources = " or ".join(dict.fromkeys(map(_source, claims)))
    return pipe_table(["Where", "Claim", sources, "Measured", "Verdict"], rows)


def _badges(claim: Record) -> str:
    here = f" {badge(HERE[claim['outcome']])}" if _departs(claim) else ""
    return badge(_word(claim)) + here


def _departs(claim: Record) -> bool:
    return bool(claim["changed_parameters"] or claim["edited"])


def _word(claim: Record) -> str:
    verdict: str = claim["verdict"]
    return _OWN_WORDS.get(verdict, verdict) if _source(claim) == "Expected" else verdict


def _minor_claims(claims: Sequence[Record]) -> list[Record]:
    return [claim for role in _MINOR for claim in claims if claim["role"] == role]


def _count_of_minor(claims: Sequence[Record]) -> str:
    counts = Counter(claim["role"] for claim in claims)
    return " and ".join(f"{count} {_MINOR[role][count > 1]}" for role, count in counts.items())


def _measured(claim: Record) -> str:
    return ", ".join(filter(None, [claim["quantity"], _with_unit(claim, claim["unit"])]))


def _once_mended(claim: Record) -> str:
    case = claim["correction"] or {}
    return f"; once mended, {_with_unit(case, claim['unit'])}" if "measured" in case else ""


def _at(case: Record, claim: Record) -> str:
    return "" if case.get("measured") is None else f", at {_with_unit(case, claim['unit'])}"


def _with_unit(case: Record, unit: str) -> str:
    return f"{case['measured_text']} {'' if case['measured'] is None else unit}".strip()


def _capital(text: str) -> str:
    return text[0].upper() + text[1:] if text[0].isascii() else text


def _source(claim: Record) -> str:
    return "Expected" if claim["where"] == "This book" else "Published"


def _sentence(text: str) -> str:
    return text.rstrip(".") + "."
