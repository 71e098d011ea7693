"""Where a notebook's figures and tables go: to the folder in ``PAPERS_OUT``, if that is set."""

import atexit
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from papers.files.folders import OutputFolder, claimed
from papers.lab.contents import Contents
from papers.lab.environment import OUT, OVERWRITE

# A notebook has no end, so the folder stays locked until the kernel ends or starts another run.
_held = ExitStack()
_folder: OutputFolder | None = None
atexit.register(_held.close)


def kind_of_run(chapter: str) -> str:
    return f"papers run {chapter}"


def claim(chapter: str) -> None:
    """Lock the folder for a run of this chapter, unless a file is in its way."""
    global _folder
    _held.close()
    _folder = None
    if out := os.environ.get(OUT):
        overwrite = os.environ.get(OVERWRITE) == "1"
        claiming = claimed(Path(out), kind_of_run(chapter), Contents.of(chapter).files, overwrite)
        _folder = _held.enter_context(claiming)


def save(name: str, write: Callable[[Path], object]) -> None:
    """Have ``write`` make the file ``name``, and any others beside it, if the run keeps files."""
    if not (out := os.environ.get(OUT)):
        return
    if _folder is None or _folder.path != Path(out):
        claim("of a notebook")
    assert _folder
    with _folder.staged(whole=False) as new:
        (new / name).parent.mkdir(exist_ok=True)
        write(new / name)
