"""The two-variable example, printed beside computed."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from papers import bounds
from papers.arrays import Matrix
from papers.lab.exhibits import Table
from papers.lab.run import Run
from papers.resources import data_file
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.settings import Settings

EQUATIONS = {"local": "(V.26)", "near": "(V.27)", "far": "(V.29)"}
TITLES = {
    "local": "The Jacobian at the first guess",
    "near": "The mean-value matrix from there to the near state",
    "far": "The mean-value matrix from there to the far state",
}
PRINTED = {
    "near_gain": "1.6590",
    "far_gain": "6.6885",
    "least_gain": "3.9284",
    "balance": "13.5501",
    "near_factor": "0.9792",
    "far_factor": "3.9478",
}
SYMBOLS = {
    "near_gain": r"$\sigma^1_{\max}$, near state",
    "far_gain": r"$\sigma^1_{\max}$, far state",
    "least_gain": r"$\sigma^1_{\min}$",
    "balance": "$C$",
    "near_factor": r"$\beta$, near state (V.28)",
    "far_factor": r"$\beta$, far state (V.30)",
}
STEPS = 25
# The paper finds its mean-value points and its steps numerically, so its fourth digit is soft.
AGREEMENT = 1e-3


@dataclass(frozen=True)
class Example:
    """What we compute for the paper's matrices and constants, under the keys above."""

    matrices: dict[str, Matrix]
    constants: dict[str, float]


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
    return Example(matrices, constants)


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


def matrix_table(example: Example, name: str) -> Table:
    printed, computed = printed_matrix(name), example.matrices[name]
    data = pd.DataFrame(
        {
            "Reading": [f"{number}: {text}" for number, text in enumerate(model.READINGS, 1)],
            "Printed": ["illegible" if np.isnan(row).any() else _pair(*row) for row in printed],
            "Computed": [_pair(*row) for row in computed],
        }
    )
    return Table(
        f"{name}_matrix",
        data,
        f"{TITLES[name]}, {EQUATIONS[name]}.",
        shows=f"""The legible entries differ from ours by at most
        {np.nanmax(np.abs(computed - printed)):.5f}.""",
    )


def constants_table(example: Example) -> Table:
    rows = [(SYMBOLS[key], text, f"{example.constants[key]:.4f}") for key, text in PRINTED.items()]
    near, far = (
        "holds" if example.constants[f"{run}_factor"] < 1 else "fails" for run in ("near", "far")
    )
    return Table(
        "example_constants",
        pd.DataFrame(rows, columns=["Quantity", "Printed", "Computed"]),
        "The constants of Theorem 5.4 for the first step. With two variables, ours are exact.",
        markdown=("Quantity",),
        shows=f"""The condition β < 1 {near} for the near state, and {far} for the far one. The
        printed C less ours is {float(PRINTED["balance"]) - example.constants["balance"]:.2f}.""",
    )


def iterates_table(run: Run[Settings], rows: pd.DataFrame) -> Table:
    s = run.settings
    data = pd.DataFrame(
        {
            "Run, step": rows["run"] + ", " + rows["step"],
            "Printed": rows["a"] + ", " + rows["b"],
            "Computed": map(_pair, rows["our_a"], rows["our_b"]),
            "Printed error": rows["error"],
            "Computed error": rows["our_error"],
        }
    )
    gap = np.abs(rows[["our_a", "our_b"]].to_numpy() - rows[["a", "b"]].to_numpy(float)).max()
    shows = f"Our guesses differ from the paper's by up to {gap:.2g}."
    if gap < AGREEMENT:
        shows = "Our guesses match the paper's."
    printed = rows.loc[rows["run"] == "near", "error"].iloc[-1]
    if abs(runner_up(run)[1] / float(printed) - 1) < AGREEMENT:
        shows += f""" The near run's last error differs, but we too get {printed} if that step's
        solver stops just short of its minimum."""
    start, near, far = (f"({a:g}, {b:g})" for a, b in (s.first_guess, s.near_state, s.far_state))
    return Table(
        "iterates",
        data,
        f"""The paper's guesses $(a, b)$ and ours, from {start} towards the true states {near} and
        {far}. Errors are Euclidean distances.""",
        3,
        shows=shows,
    )


def _pair(a: float, b: float) -> str:
    return f"{a:z.4f}, {b:z.4f}"
