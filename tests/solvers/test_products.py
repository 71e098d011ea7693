"""The kernels' own matrix products, and the rule that keeps the library on one pool of threads."""

import ast
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from papers.resources import PACKAGE
from papers.solvers.least_squares import factorize
from papers.solvers.products import combine, gain, lower_product, product, transposed

sizes = st.integers(0, 70)
BLAS_IN_NUMBA = re.compile(r"np\.(linalg\.\w+|v?dot|cov|corrcoef|convolve|correlate)|.*\.dot")


@given(sizes, sizes, sizes, st.booleans())
def test_products_equal_numpys(rows, inner, columns, triangular):
    rng = np.random.default_rng([rows, inner, columns])
    left, right = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    left = np.tril(left, -1) if triangular else left
    np.testing.assert_allclose(product(left, right), left @ right, atol=1e-13)
    lower = np.tril(lower_product(left, transposed(left)))
    np.testing.assert_allclose(lower, np.tril(left @ left.T), atol=1e-12)
    weights = rng.normal(size=rows)
    full = (left.T * weights) @ left
    np.testing.assert_allclose(np.tril(gain(left, weights)), np.tril(full), atol=1e-12)


@pytest.mark.parametrize("share", [0.05, 0.5])
@pytest.mark.parametrize("states", [20, 90])
def test_the_gain_matrix_of_a_jacobian_with_zeros_gives_least_squares(states, share):
    rng = np.random.default_rng(states)
    entries = rng.normal(size=(3 * states, states)) * (rng.random((3 * states, states)) < share)
    H = np.vstack([entries, np.eye(states)])
    roots, r = rng.uniform(0.5, 2, len(H)), rng.normal(size=len(H))
    expected = np.linalg.lstsq(H * roots[:, None], r * roots)[0]
    np.testing.assert_allclose(factorize(H, roots**2).solve(r), expected, atol=1e-12)


@njit
def combine_from_python(rows, weights, count, out):
    combine(rows, weights, count, out)


@pytest.mark.parametrize("width", [0, 1, 7, 8, 9, 31, 32, 33, 70])
def test_a_combination_writes_its_own_entries_only(width):
    rows, weights = np.arange(3.0 * width).reshape(3, width), np.array([2.0, -1.0, np.nan])
    padded = np.full(width + 80, -7.0)
    combine_from_python(rows, weights, 2, padded[40:-40])
    assert padded.tolist() == [-7] * 40 + (weights[:2] @ rows[:2]).tolist() + [-7] * 40


def uses_of_scipys_blas(source):
    """Return the imports of ``scipy.linalg``, and what numba would hand to scipy's BLAS."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names]
            found += [name for name in names if "scipy.linalg" in name]
        marks = " ".join(map(ast.unparse, getattr(node, "decorator_list", ())))
        for part in ast.walk(node) if re.search("compiled|vectorised|njit", marks) else ():
            if isinstance(part, ast.MatMult):
                found.append("@")
            elif isinstance(part, ast.Call) and BLAS_IN_NUMBA.fullmatch(ast.unparse(part.func)):
                found.append(ast.unparse(part.func))
    return found


@pytest.mark.parametrize(
    ("source", "uses"),
    [
        ("from scipy import linalg, sparse", ["scipy.linalg"]),
        ("@compiled\ndef f(a): return a @ a", ["@"]),
        ("@vectorised\ndef f(a): return np.linalg.solve(a, a)", ["np.linalg.solve"]),
        ("def f(a): return np.linalg.solve(a, a @ a)", []),
    ],
)
def test_a_use_of_scipys_blas_is_seen(source, uses):
    assert uses_of_scipys_blas(source) == uses


def test_the_library_leaves_scipys_blas_alone():
    # The studies run on one thread.
    modules = [path for path in PACKAGE.rglob("*.py") if "studies" not in path.parts]
    uses = {path.name: uses_of_scipys_blas(path.read_bytes()) for path in modules}
    assert {name: found for name, found in uses.items() if found} == {}


UNTOUCHED = """
import os, numpy, scipy.linalg, threadpoolctl
threadpoolctl.threadpool_limits(2)

def settings():
    pools = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    return pools, dict(os.environ)

before = settings()
import papers

def h(x):
    assert settings() == before
    return numpy.repeat(x, 5)

papers.nonlinear_mixed_norm(h, [1, 1, 1, 1, 9], 1, [0])
assert settings() == before
"""


def test_the_callers_thread_settings_stand():
    subprocess.run([sys.executable, "-c", UNTOUCHED], check=True)
