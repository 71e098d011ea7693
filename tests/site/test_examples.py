"""Run the commands and code that the README, the manual and the chapters show."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from papers.publish import catalogue, kernel
from papers.resources import BOOK, DATA, NOTEBOOKS, ROOT

pytestmark = pytest.mark.site

DOCUMENTS = [ROOT / "README.md", *sorted((BOOK / "manual").glob("*.md"))]
FENCE = re.compile(r"^```(bash|python)\n(.*?)^```", re.M | re.S)
# These would set up, test or build the project again from inside its tests. Every run of .ci/run
# or of `make benchmarks` executes them; here, make and pip show that they know what to do.
REHEARSED = {
    r"^make ": f"make --dry-run --silent --no-print-directory -C '{ROOT}' >/dev/null ",
    r"^pip install \.$": f"pip install --dry-run --no-deps --quiet '{ROOT}'",
    r"^\. \.venv/": f". '{ROOT}'/.venv/",
}


def run(blocks, folder):
    """Run one document's blocks in order, in a folder that has the checkout's data."""
    shutil.copytree(DATA, folder / "data")
    shutil.copytree(NOTEBOOKS, folder / "notebooks")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shell = "".join(code for language, code in blocks if language == "bash").replace("8786", port)
    shell = re.sub(r"trials \d+", "trials 1", shell)
    for pattern, rehearsal in REHEARSED.items():
        shell = re.sub(pattern, rehearsal, shell, flags=re.M)
    python = "".join(code for language, code in blocks if language == "python")
    for command in (["bash", "-ec", shell], [sys.executable, "-c", python]):
        process = subprocess.Popen(command, cwd=folder, env=os.environ | path, process_group=0)
        try:
            assert process.wait() == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("document", DOCUMENTS, ids=lambda path: path.name)
def test_a_documents_examples_run(document, tmp_path):
    text = document.read_text(encoding="utf-8")
    assert set(re.findall(r"^```(\w+)", text, re.M)) <= {"bash", "python", "text", "bat"}
    run(FENCE.findall(text), tmp_path)


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize("chapter", catalogue.chapters())
def test_a_thing_to_try_runs(chapter, number, tmp_path):
    cells = kernel.read_source(catalogue.source(chapter)).cells
    blocks = FENCE.findall("\n".join(c.source for c in cells if c.cell_type == "markdown"))
    assert len(blocks) == 3
    assert re.search("-p trials|--only", blocks[number][1]), "it would take a whole run"
    run([blocks[number]], tmp_path)
    assert list(tmp_path.glob(f"out/*/{chapter}.html"))


def test_no_two_suggestions_share_a_folder():
    texts = [catalogue.source(name).read_text(encoding="utf-8") for name in catalogue.chapters()]
    folders = re.findall(r"--out (\S+)", "\n".join(texts))
    assert len(set(folders)) == len(folders) >= 27
