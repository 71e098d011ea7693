"""What a chapter's notebook held when `make notebooks` last ran it."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import yaml

from papers.resources import NOTEBOOKS

# The calls that ask whether the code behind their statement is the book's.
CHECKED_CALLS = "run.judge", "run.as_published"


@dataclass(frozen=True)
class Contents:
    """A chapter that is not in the book has none."""

    cells: dict[str, list[str]] = field(default_factory=dict)
    """By the digest of each code cell, the exhibits and claims that it shows."""
    experiments: list[str] = field(default_factory=list)
    """The digests of the code behind the claims. Other code is an edited experiment."""
    files: list[str] = field(default_factory=list)
    """What a run writes, so that it knows beforehand which files are in its way."""

    @classmethod
    def of(cls, chapter: str) -> "Contents":
        path = _path(chapter)
        return cls(**yaml.safe_load(path.read_bytes())) if path.is_file() else cls()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for shown in self.cells.values() for name in shown))

    def save(self, chapter: str) -> None:
        listing = yaml.safe_dump(asdict(self), default_flow_style=None, sort_keys=False, width=90)
        _path(chapter).write_text(f"# `make notebooks` writes this.\n{listing}", encoding="utf-8")


def _path(chapter: str) -> Path:
    return NOTEBOOKS / "contents" / f"{chapter}.yaml"
