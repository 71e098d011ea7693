"""Kernels under Ctrl-C, and their cache under damage and edits."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest
from numba import njit

from papers.compiled import compiled
from papers.grid import Kind
from papers.resources import PACKAGE

Inner, Outer = namedtuple("Inner", "a b"), namedtuple("Outer", "values inner")


def nested(x):
    return x + 1, Outer(x * 2, Inner(x[:1], 3.0))


def python_called_by(call):
    """Python raises a KeyboardInterrupt only in its own code, so there must be none."""
    call()
    called = []
    sys.setprofile(lambda frame, event, _: event == "call" and called.append(frame.f_code.co_name))
    try:
        call()
    finally:
        sys.setprofile(None)
    return [name for name in called[1:] if name != "nested"]  # numba shows profilers the kernel.


def test_a_kernel_returns_its_result_without_python():
    plain, ours, x = njit(nested), compiled(nested), np.arange(2.0)
    assert python_called_by(lambda: plain(x))
    assert python_called_by(lambda: ours(x)) == []
    assert repr(ours(x)) == repr(plain(x))
    counts = sys.getrefcount(Inner), sys.getrefcount(tuple)
    for _ in range(100):
        ours(x)
    assert (sys.getrefcount(Inner), sys.getrefcount(tuple)) == counts


def test_numpy_compares_with_a_code_without_python():
    kinds, code = np.arange(3), Kind.P
    assert python_called_by(lambda: kinds == code) == []


INTERRUPTED = """
import signal, time, warnings, numpy as np, papers
warnings.simplefilter("ignore")
net = papers.read_network("case118")
grid, readings = papers.prepare(net), papers.simulate_readings(net, bad=0.1)
expected, caught = grid.estimate(readings).buses, 0
def interrupt(_, frame):
    global module
    module = frame.f_globals["__name__"]
    raise KeyboardInterrupt
signal.signal(signal.SIGALRM, interrupt)
for delay in np.random.default_rng(0).uniform(0.001, 0.04, 300):
    try:
        signal.setitimer(signal.ITIMER_REAL, delay)
        while signal.getitimer(signal.ITIMER_REAL)[0]:
            grid.estimate(readings)
        time.sleep(0.1)
        print(module)
    except KeyboardInterrupt:
        caught += 1
assert grid.estimate(readings).buses.equals(expected)
print(caught)
"""


@pytest.mark.slow
def test_hundreds_of_interruptions_are_keyboard_interrupts():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *lost_in, caught = done.stdout.split()
    assert int(caught) + len(lost_in) == 300
    # numpy clears any error while it compares a dtype, as pandas has it do for every new index.
    # That takes about one in 4,000.
    theirs = [module for module in lost_in if module.startswith(("numpy.", "pandas."))]
    assert len(theirs) <= 2, lost_in
    # Python itself drops one that falls into a finalizer, and says so.
    assert len(lost_in) - len(theirs) <= done.stderr.count("Exception ignored"), lost_in


@pytest.fixture
def project(tmp_path):
    """A copy of the library's base, with a kernel whose constant stands in another file."""
    (package := tmp_path / "papers").mkdir()
    for name in ("__init__.py", "compiled.py", "resources.py"):
        shutil.copy(PACKAGE / name, package)
    (package / "constant.py").write_text("FACTOR = 2\n")
    imports = "\nfrom papers.compiled import compiled\nfrom papers.constant import FACTOR\n"
    (package / "toy.py").write_text(f"{imports}@compiled\ndef f(x):\n    return FACTOR * x\n")
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(before=""):
        """Return the result, and whether it was compiled."""
        code = f"{before}\nfrom papers.toy import f\nprint(f(3), len(f.stats.cache_misses))"
        options = {"cwd": tmp_path, "env": os.environ | variables, "text": True}
        return subprocess.check_output([sys.executable, "-c", code], **options).split()

    return run


@pytest.mark.slow
def test_a_damaged_cache_costs_one_compilation(project, tmp_path):
    assert project() == ["6", "1"]
    for pattern, damage in [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:100]),
        ("*.nbc", lambda content: content[:500] + bytes(500) + content[1000:]),
        ("*checksum", lambda content: b"\xff"),
    ]:
        [path] = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert project() == ["6", "1"]
    assert project() == ["6", "0"]


@pytest.mark.slow
def test_an_edit_in_another_file_reaches_a_kernel(project, tmp_path):
    assert project() == ["6", "1"]
    (tmp_path / "papers/constant.py").write_text("FACTOR = 5\n")
    assert project() == ["15", "1"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


IN_LLVM = """
import os, signal, time
from numba.core.codegen import CPUCodeLibrary as Library
hook = Library._object_compiled_hook.__func__
def interrupted(*arguments):
    if "papers" in str(arguments[1]):
        os.kill(os.getpid(), signal.SIGINT), time.sleep(0.2)
    hook(*arguments)
Library._object_compiled_hook = classmethod(interrupted)
signal.signal(signal.SIGINT, signal.default_int_handler)
from papers.toy import f
try:
    f(3)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.slow
def test_an_interruption_while_llvm_calls_back_is_not_lost(project):
    assert project(IN_LLVM)[:2] == ["interrupted", "6"]


@pytest.mark.slow
def test_a_kernel_rounds_alike_whether_it_is_compiled_or_loaded(tmp_path):
    script = """
import papers
print(papers.compare(["mixed"], "case14", ["random"], trials=20, jobs=1).draws["error"].tolist())
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (
        subprocess.check_output([sys.executable, "-c", script], env=variables) for _ in range(2)
    )
    assert compiled == loaded
