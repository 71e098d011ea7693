"""Have nbval compare every cell, under the arithmetic that the references were made with."""

import gc
import os
import re

import pytest

from papers.lab.arithmetic import pinned_variables

pytest_plugins = ["papers.publish.mismatch"]

# nbval's kernels inherit this, and so round as the book's did.
os.environ.update(pinned_variables())
# The libraries make so many objects that the default costs a twentieth of the time.
gc.set_threshold(50_000)

EXEMPTION = re.compile(r"NBVAL_|PYTEST_VALIDATE_|nbval-|raises-exception")


def pytest_runtest_setup(item):
    cell = getattr(item, "cell", None)
    if cell is None:
        return
    if cell.execution_count is None:
        pytest.fail("this cell has no recorded output; run `make notebooks`", pytrace=False)
    if EXEMPTION.search(f"{cell.source} {cell.metadata.get('tags')}"):
        pytest.fail("no cell may be exempt from the comparison", pytrace=False)
