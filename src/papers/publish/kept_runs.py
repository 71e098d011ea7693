"""A pytest plugin that keeps what nbval executes as the book's runs, so that it is executed once.

The outputs kept are those of this execution, pictures included, and never the references'.
"""

import os
import tempfile
from collections.abc import Generator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import nbformat
import pytest

from papers.errors import RunError
from papers.publish import catalogue, kernel
from papers.publish.chapter import recording

_RUN = pytest.StashKey["_Run"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    meaning = "with --nbval, write each chapter that passes to DIR, as `papers book --runs` would"
    parser.addoption("--keep-runs", type=Path, metavar="DIR", help=meaning)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item: Any) -> Generator[None, None, None]:
    runs, chapter = item.config.getoption("keep_runs"), item.path.stem
    if not (runs and getattr(item, "cell_num", None) == 0 and chapter in catalogue.chapters()):
        return (yield)
    run = item.parent.stash[_RUN] = _Run(chapter, runs / chapter)
    try:
        # The set-up of a notebook's first cell starts its kernel.
        with patch.dict(os.environ, run.variables):
            return (yield)
    finally:
        item.parent.addfinalizer(run.close)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: Any) -> Generator[None, None, None]:
    yield  # This raises if the cell fails.
    if run := item.parent.stash.get(_RUN, None):
        run.passed.append((item.cell.source, item.test_outputs))


class _Run:
    def __init__(self, chapter: str, out: Path) -> None:
        self.passed: list[tuple[str, list[Any]]] = []
        self._notebook = kernel.read_source(catalogue.source(chapter))
        self._open = ExitStack()
        settings = catalogue.settings_type(chapter).checked({})
        variables, self._keep = self._open.enter_context(recording(settings, out))
        profile = self._open.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self.variables = kernel.kernel_environment(variables, profile)

    def close(self) -> None:
        # pytest has reported the cell or the pair of notebooks that is at fault.
        with suppress(RunError), self._open:
            self._keep(self._executed())

    def _executed(self) -> kernel.Notebook:
        cells = [cell for cell in self._notebook.cells if cell.cell_type == "code"]
        if [cell.source for cell in cells] != [source for source, _ in self.passed]:
            raise RunError("not every cell of the chapter has passed")
        for count, (cell, (_, outputs)) in enumerate(zip(cells, self.passed, strict=True), 1):
            cell.execution_count, cell.outputs = count, list(map(nbformat.from_dict, outputs))
            for output in cell.outputs:
                if "execution_count" in output:
                    output.execution_count = count
        return kernel.without_traces(self._notebook)
