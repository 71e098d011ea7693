import os
import subprocess
import sys

import pytest

from papers.lab import arithmetic

REPORT = """
import numba, numpy, threadpoolctl
print(threadpoolctl.threadpool_info()[0]["architecture"], numba.config.CPU_NAME)
"""


@pytest.fixture(autouse=True)
def unpinned(monkeypatch):
    for name in arithmetic._COMMON_KERNELS:
        monkeypatch.delenv(name, raising=False)


def test_the_libraries_obey_without_a_warning():
    variables = arithmetic.pinned_variables()
    if "NUMBA_CPU_NAME" not in variables:
        pytest.skip("this processor has no AVX2")
    command = [sys.executable, "-W", "error", "-c", REPORT]
    assert (
        subprocess.check_output(command, env=os.environ | variables, text=True)
        == "Haswell haswell\n"
    )


def test_the_users_choice_stands(monkeypatch):
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Sandybridge")
    assert arithmetic.pinned_variables()["OPENBLAS_CORETYPE"] == "Sandybridge"


def test_no_kernel_is_chosen_that_the_processor_cannot_run(monkeypatch):
    monkeypatch.setattr(arithmetic, "get_host_cpu_features", lambda: {"neon": True})
    assert not arithmetic.pinned_variables().keys() & arithmetic._COMMON_KERNELS.keys()
