"""A slice must give what the whole notebook gives, and run no more than that takes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers.lab import dataflow

NAMES = st.sampled_from("abc")
FORMS = [
    "{0} = [{3}]",
    "{0} = [sum({1}) + sum({2})]",
    "{0} = [{1} + {3} for {1} in {2}]",
    "{0}[0] += {3}",
    "{0}.append({3})",
    "if sum({1}) % 2:\n    {0} = [{3}]",
    "def f({0}={1}[0]):\n    return {0} + sum({2})",
    "g = {{1: lambda: f()}}",
    "{0} = [g[1]()]",
    "{0} = [int(rng.integers(99))]",
]
START = ["import numpy as np", "rng = np.random.default_rng(0)", "a = [1]", "b = [2]", "c = [3]"]
START += ["def f():\n    return 0", "g = {1: lambda: f()}"]


def sliced(*cells):
    found = dataflow.statements(cells)
    needed = dataflow.backward_slice(found[-1:])
    return [each.text for each in found if each in needed]


@given(st.lists(st.tuples(st.sampled_from(FORMS), NAMES, NAMES, NAMES, st.integers(0, 9))))
def test_a_slice_gives_the_value_of_the_whole(lines):
    cells = [*START, *(form.format(*parts) for form, *parts in lines), "result = a"]
    cells = [
        cell for cell in cells if not any(f"f({n}=" in cell and f"m({n})" in cell for n in "abc")
    ]
    exec("\n".join(cells), whole := {})
    exec("\n".join(sliced(*cells)), part := {})
    assert part["result"] == whole["result"]


def test_a_slice_leaves_out_what_only_shares_a_local_name():
    cells = "x = slow()", "y = [x for x in (1, 2)]", "def f(x):\n    return x", "f(y)"
    assert sliced(*cells) == list(cells[1:])


BOOK = ["import lib", "def trial():\n    return draw()", "draw = lib.normal"]
BOOK += ["rows = run.simulate(trial)", "other = 1", "run.judge(rows)"]


@pytest.mark.parametrize(
    ("old", "new", "edited"),
    [
        ("lib.normal", "lib.laplace", True),
        ("other = 1", "rows['error'] /= 2", True),
        ("other = 1", "lib.normal = None", True),
        ("other = 1", "other = 2\nrows.head()", False),
        ("other = 1", "draw = None", False),
        ("import lib", "import lib, math", False),
        ("lib.normal", "lib.normal  # the noise\n", False),
        ("other = 1", "draw = 0\ndraw = lib.normal\nrows = run.simulate(trial)", False),
        ("other = 1", "not Python!", False),
    ],
)
def test_only_the_code_behind_a_claim_is_its_experiment(old, new, edited):
    def digest(cells):
        return dataflow.experiment_digest(dataflow.statements(cells)[-1])

    assert (digest([cell.replace(old, new) for cell in BOOK]) != digest(BOOK)) == edited
