"""Theorems 5.2 and 5.3 on the paper's curved readings: when does ℓ₁ correct every error?"""

import itertools

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from papers import bounds
from papers.arrays import Indices, Matrix, Vector
from papers.estimators.mixed_norm import mixed_norm
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.settings import Settings

# The theorem holds for any set of states, so a finite one lets us minimise by trying them all.
LATTICE = np.array(list(itertools.product(np.linspace(-np.pi, np.pi, 31), repeat=2)))
_ANGLES = np.linspace(0, 2 * np.pi, 180, endpoint=False)
NEARBY = np.vstack([r * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) for r in (0.01, 0.1)])
MOST_WRONG, RANDOM_ERRORS = 4, 40


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Draw a state and a set K, and compare both conditions with what ℓ₁ minimisation does."""
    on_lattice = np.array([model.h(state) for state in LATTICE])

    def trial(rng: np.random.Generator) -> dict[str, bool]:
        x = rng.uniform(-np.pi / 2, np.pi / 2, 2)
        wrong = rng.choice(len(model.READINGS), rng.integers(1, MOST_WRONG + 1), replace=False)
        changes = np.vstack([on_lattice, [model.h(state) for state in x + NEARBY]]) - model.h(x)
        # An opponent copies a rival state's readings into K. Chance supplies errors of any size.
        sizes = 10.0 ** rng.uniform(-2, 2, (RANDOM_ERRORS, 1))
        errors = np.vstack([changes[:, wrong], sizes * rng.normal(size=(len(sizes), len(wrong)))])
        return {
            "outvoted": bounds.sampled_balance(model.h, x, [*LATTICE, *x + NEARBY], wrong).value
            > 1,
            "balanced": bounds.balance_constant(model.jacobian(x), wrong).value > 1,
            "recovers": _always_recovers(changes, wrong, errors),
            "stays": _always_stays(x, wrong),
        }

    return run.simulate("l1 condition", trial, 100)


def _always_recovers(changes: Matrix, wrong: Indices, errors: Matrix) -> bool:
    """Compare the truth's ℓ₁ cost with each rival's, whose readings differ by ``changes``."""
    sound = np.abs(np.delete(changes, wrong, axis=1)).sum(axis=1)
    rivals = cdist(errors, changes[:, wrong], "cityblock") + sound
    return bool((rivals.min(axis=1) > np.abs(errors).sum(axis=1)).all())


def _always_stays(x: Vector, wrong: Indices) -> bool:
    errors = np.zeros((2 ** len(wrong), len(model.READINGS)))
    errors[:, wrong] = list(itertools.product((-1, 1), repeat=len(wrong)))
    return all(np.abs(mixed_norm(model.jacobian(x), e, eps=0).x).max() < 1e-9 for e in errors)
