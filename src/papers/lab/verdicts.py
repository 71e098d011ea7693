"""Write judged claims (the entries of ``claims.json``) as Markdown."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from papers.lab.claims import VERDICTS
from papers.lab.markdown import anchor, pipe_table

Record = Mapping[str, Any]

_OUTCOMES = {True: "then it holds", False: "it fails then too", None: "that stays undecided"}


def label(chapter: str, claim: Record) -> str:
    return f"{chapter}-claim-{claim['id']}".replace("_", "-").lower()


def badge(verdict: str) -> str:
    return f'<span class="verdict {verdict}">{verdict.replace("_", " ")}</span>'


def finding(chapter: str, claim: Record) -> str:
    """Return a claim with everything that its verdict rests on."""
    evidence = [
        f"*{_source(claim)}:* {_sentence(claim['published'])}",
        f"*Measured:* {_sentence(claim['measured_text'])}",
        f"*Rule:* {_sentence(claim['rule'])}",
    ]
    if correction := claim["correction"]:
        measured = f", at {correction['measured_text']}" if "measured" in correction else ""
        outcome = _OUTCOMES[correction["holds"]]
        if claim["verdict"] == "reproduced" and correction["holds"] is False:
            outcome = "then it fails"
        reading = correction["reading"].rstrip(".")
        evidence.append(f"*Other reading:* {reading}; {outcome}{measured}.")
    if claim["note"]:
        evidence.append(_sentence(claim["note"]))
    if changed := claim["changed_parameters"]:
        names = ", ".join(f"`{name}`" for name in changed)
        evidence.append(f"This run changed {names}, so it does not test the statement as made.")
    head = f"{badge(claim['verdict'])} **{claim['where']}.** {_sentence(claim['statement'])}"
    return f"{anchor(label(chapter, claim))}\n\n> {head}\n>\n> {' '.join(evidence)}"


def headline(chapter: str, claim: Record) -> str:
    """Return a claim as one line of the front page."""
    correction = claim["correction"] if claim["verdict"] == "corrected" else None
    more = claim["note"] or (correction["reading"] if correction else "")
    sentences = " ".join(_sentence(text) for text in (claim["statement"], more) if text)
    return f"{badge(claim['verdict'])} {sentences} [Evidence](#{label(chapter, claim)})"


def table(chapter: str, claims: Sequence[Record]) -> str:
    """Return one row per claim, linked to its evidence."""
    rows = [
        [
            f"[{claim['where']}](#{label(chapter, claim)})",
            claim["statement"],
            claim["published"],
            claim["measured_text"],
            badge(claim["verdict"]),
        ]
        for claim in claims
    ]
    sources = " or ".join(dict.fromkeys(map(_source, claims)))
    return pipe_table(["Where", "Claim", sources, "Measured", "Verdict"], rows)


def tally(claims: Sequence[Record]) -> str:
    counts = Counter(claim["verdict"] for claim in claims)
    parts = [f"{counts[verdict]} {badge(verdict)}" for verdict in VERDICTS if counts[verdict]]
    return f"**{len(claims)} claims checked:** {', '.join(parts)}."


def _source(claim: Record) -> str:
    return "Expected" if claim["where"] == "This book" else "Published"


def _sentence(text: str) -> str:
    return text.rstrip(".") + "."
