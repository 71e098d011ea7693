"""The matrices, constants and iterates of the two-variable example."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from papers import bounds
from papers.arrays import Matrix
from papers.lab.run import Run
from papers.resources import data_file
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.settings import Settings

PRINTED = {
    "near_gain": "1.6590",
    "far_gain": "6.6885",
    "least_gain": "3.9284",
    "balance": "13.5501",
    "near_factor": "0.9792",
    "far_factor": "3.9478",
}
SETTING = ("first_guess", "near_state", "far_state", "wrong_reading", "gross_error")
STEPS = 25
# The paper finds its mean-value points and its steps numerically, so its fourth digit is soft.
AGREEMENT = 1e-3


@dataclass(frozen=True)
class Example:
    """What we compute for the paper's matrices and constants, under the keys above."""

    matrices: dict[str, Matrix]
    constants: dict[str, float]
    as_printed: bool


def compute(run: Run[Settings]) -> Example:
    s, support = run.settings, [run.settings.wrong_reading - 1]
    local = model.jacobian(np.array(s.first_guess))
    matrices = {"local": local}
    constants = {
        "least_gain": bounds.smallest_l1_gain(local).value,
        "balance": bounds.balance_constant(local, support).value,
    }
    for name, state in (("near", s.near_state), ("far", s.far_state)):
        true = matrices[name] = bounds.mean_value_matrix(
            model.h, model.jacobian, s.first_guess, state
        )
        constants[f"{name}_gain"] = bounds.largest_l1_gain(true - local).value
        constants[f"{name}_factor"] = bounds.contraction_factor(local, true, support).value
    return Example(matrices, constants, not s.changed(*SETTING))


def printed_matrix(name: str) -> Matrix:
    printed = pd.read_csv(data_file("nonlinear_bad_data_matrices.csv"), comment="#")
    return printed[[f"{name}_a", f"{name}_b"]].to_numpy()


def iterates(run: Run[Settings], reading: int | None = None) -> pd.DataFrame:
    """Return the printed iterates, as text, with ours in the columns ``our_*``."""
    s = run.settings
    rows = pd.read_csv(data_file("nonlinear_bad_data_iterates.csv"), comment="#", dtype=str)
    ours = []
    for name, step in zip(rows["run"], rows["step"].astype(int), strict=True):
        state = s.near_state if name == "near" else s.far_state
        y = model.spoiled(state, reading or s.wrong_reading, s.gross_error)
        x, last = (model.printed_iteration(y, s.first_guess, n).x for n in (step, STEPS))
        ours.append([*x, np.linalg.norm(x - state), np.linalg.norm(last - state)])
    return rows.join(pd.DataFrame(ours, columns=["our_a", "our_b", "our_error", "final_error"]))


def runner_up(run: Run[Settings]) -> tuple[float, float]:
    """Return the extra cost and the error if the near run's second step ends one vertex short.

    A vertex of that linear program fits two readings exactly.
    """
    s = run.settings
    y = model.spoiled(s.near_state, s.wrong_reading, s.gross_error)
    x = model.printed_iteration(y, s.first_guess, 1).x
    H, r = model.jacobian(x), y - model.h(x)
    pairs = map(list, combinations(range(len(y)), 2))
    steps = np.array([np.linalg.lstsq(H[pair], r[pair])[0] for pair in pairs])
    costs = np.abs(r - steps @ H.T).sum(axis=1)
    best, second = np.argsort(costs)[:2]
    error = np.linalg.norm(x + steps[second] - s.near_state)
    return float(costs[second] - costs[best]), float(error)
