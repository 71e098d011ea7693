"""Each record says what its function really does."""

import inspect

import numpy as np
import pytest

from papers.estimators.methods import METHODS
from papers.estimators.model import LinearModel
from papers.lab import style
from papers.resources import BOOK

each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
# Six meters read the first state, and two the second, which therefore only check each other.
MODEL = LinearModel(np.repeat(np.eye(2), [6, 2], axis=0))


@each_method
def test_takes_alpha(method):
    assert method.takes_alpha == ("alpha" in inspect.signature(method.function).parameters)


@each_method
def test_flags_readings(method):
    fit = method.function(MODEL, [30, 0, 0, 0, 0, 0, 0, 0], 1, [0, 0])
    assert method.flags_readings == fit.bad[0]


@each_method
def test_checks_own_flags(method):
    fit = method.function(MODEL, [0, 0, 0, 0, 0, 0, 15, -15], 1, [0, 0])
    assert method.checks_own_flags == ([group.tolist() for group in fit.groups] == [[6, 7]])


@each_method
def test_joins_snapshots(method):
    try:
        shape = method.function(MODEL, np.zeros((8, 3)), 1, [0, 0]).x.shape
    except ValueError:
        shape = None
    assert method.joins_snapshots == (shape == (2, 3))


@each_method
def test_the_manual_says_the_same(method):
    abilities = method.flags_readings, method.takes_alpha, method.joins_snapshots
    cells = [f"`{method.name}`", method.label, *("yes" if can else "no" for can in abilities)]
    assert f"| {' | '.join(cells)} |" in (BOOK / "manual/estimating.md").read_text(encoding="utf-8")


def test_a_new_method_can_be_drawn_and_told_from_the_others():
    looks = [tuple(style.look(name).values()) for name in (*METHODS, "a newcomer")]
    assert len(set(looks)) == len(looks)
