"""The parts of the book that look across chapters. All of them come from the runs."""

from collections import Counter
from pathlib import Path

import nbformat

from papers.lab import verdicts
from papers.lab.claims import VERDICTS
from papers.lab.markdown import pipe_table
from papers.publish import catalogue
from papers.publish.blocks import Picture, blocks
from papers.publish.pages import myst_block
from papers.publish.record import read_claims, read_record

# These chapters test the book's own claims, not a paper's.
OWN_CHAPTERS = ("primer", "your_grid", "causes", "comparison")
FRONT_FIGURE = ("comparison", "contest")


def overviews(runs: Path, link: str) -> dict[str, str]:
    """Return each part's Markdown by its name. Sphinx knows the folder ``runs`` as ``link``."""
    return {
        "figure": _front_figure(runs, link),
        "papers": _verdict_counts(runs),
        "findings": _findings(runs),
        "claims": _all_claims(runs),
        "status": _status(runs),
    }


def _link(chapter: str) -> str:
    return f"[{catalogue.menu_title(chapter)}](/chapters/{chapter}.md)"


def _front_figure(runs: Path, link: str) -> str:
    chapter, name = FRONT_FIGURE
    shown = blocks(nbformat.read(runs / chapter / f"{chapter}.ipynb", 4))
    picture = next(block for block in shown if isinstance(block, Picture) and block.name == name)
    return f"{myst_block(picture, f'{link}/{chapter}')}\n\nFrom {_link(chapter)}."


def _verdict_counts(runs: Path) -> str:
    rows = []
    for chapter in catalogue.chapters():
        if chapter not in OWN_CHAPTERS:
            main = verdicts.main_claims(read_claims(runs / chapter))
            counts = Counter(claim["verdict"] for claim in main)
            rows.append([_link(chapter), *(str(counts[verdict]) for verdict in VERDICTS)])
    return pipe_table(["Paper", *map(verdicts.badge, VERDICTS)], rows)


def _findings(runs: Path) -> str:
    parts = []
    for chapter in catalogue.chapters():
        main = verdicts.main_claims(read_claims(runs / chapter))
        if lines := [f"- {verdicts.headline(chapter, c)}" for c in main if c["headline"]]:
            parts += [f"**{_link(chapter)}**", "\n".join(lines)]
    return "\n\n".join(parts)


def _all_claims(runs: Path) -> str:
    claims = {chapter: read_claims(runs / chapter) for chapter in catalogue.chapters()}
    return "\n\n".join(
        f"## {catalogue.menu_title(chapter)}\n\n{verdicts.tally(judged)} Read the "
        f"[chapter](/chapters/{chapter}.md).\n\n{verdicts.tables(chapter, judged)}"
        for chapter, judged in claims.items()
    )


def _status(runs: Path) -> str:
    records = {chapter: read_record(runs / chapter) for chapter in catalogue.chapters()}
    rows = [
        [
            _link(chapter),
            str(record["seed"]),
            str(record["parameters"]["trials"] or "its own"),
            record["workers"] if record["workers"].isdecimal() else "a cluster",
            f"{record['seconds']:.0f}",
            f"`{record['fingerprint'][:8]}`",
        ]
        for chapter, record in records.items()
    ]
    first = next(iter(records.values()))
    versions = {"state-estimation-papers": first["version"], "Python": first["python"]}
    versions |= first["packages"]
    return "\n\n".join(
        [
            "## Runs",
            pipe_table(["Chapter", "Seed", "Trials", "Workers", "Seconds", "Fingerprint"], rows),
            "## Versions",
            pipe_table(["Package", "Version"], list(versions.items())),
        ]
    )
