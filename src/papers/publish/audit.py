"""Rerun every chapter under other seeds, and list the verdicts that change: ``make audit``."""

import sys
from collections.abc import Sequence
from pathlib import Path

from papers.publish import catalogue, runs
from papers.publish.record import read_claims
from papers.resources import BOOK

OTHER_SEEDS = (1, 2, 3)


def changed_verdicts(chapter: str, folders: Sequence[Path], *, main: bool) -> list[str]:
    """Return a line for each main claim, or each other, whose verdict differs among ``folders``."""
    verdicts = [
        {
            claim["id"]: claim["verdict"]
            for claim in read_claims(folder / chapter)
            if (claim["role"] == "main") == main
        }
        for folder in folders
    ]
    outcomes = {
        claim: [run.get(claim, "absent") for run in verdicts] for run in verdicts for claim in run
    }
    return [
        f"{chapter}, {claim}: {', '.join(seen)}"
        for claim, seen in outcomes.items()
        if len(set(seen)) > 1
    ]


def audit(chapters: Sequence[str]) -> int:
    folders = {0: BOOK / "chapters"} | {s: BOOK / "_build" / f"seed-{s}" for s in OTHER_SEEDS}
    for seed, folder in folders.items():
        runs.refresh(chapters, folder, {"seed": seed})
    main, others = (
        [line for name in chapters for line in changed_verdicts(name, [*folders.values()], main=m)]
        for m in (True, False)
    )
    for kind, lines in (("Main", main), ("Other", others)):
        count = f"{kind} verdicts that change over the seeds {list(folders)}: {len(lines)}"
        print(count, *lines, sep="\n")
    return 1 if main else 0


if __name__ == "__main__":
    sys.exit(audit(sys.argv[1:] or catalogue.chapters()))
