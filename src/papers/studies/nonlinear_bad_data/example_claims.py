"""The numbers of the two-variable example, each held to its printed digits."""

import numpy as np
import pandas as pd

from papers.bounds.recovery import amplified
from papers.lab.claims import Claim, Correction
from papers.lab.digits import rounded
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import example as paper
from papers.studies.nonlinear_bad_data.example import EQUATIONS, PRINTED, Example, digits_off
from papers.studies.nonlinear_bad_data.settings import Settings

SETUP = ("first_guess", "near_state", "far_state", "wrong_reading", "gross_error")
LAST_DIGIT = "within one unit of the last printed digit"
THREE_DECIMALS = "the mean-value points are approximate, so only three decimals count"


def matrix_claims(example: Example) -> list[Claim]:
    claims = []
    for name, computed in example.matrices.items():
        off = float(np.nanmax(np.abs(computed - paper.printed_matrix(name))))
        looser = Correction(reading=THREE_DECIMALS, holds=off < 1e-3)
        claims.append(
            Claim(
                id=f"{name}_matrix",
                where=EQUATIONS[name],
                statement=f"{paper.TITLES[name]} is as printed",
                published="four decimals",
                measured=exact(round(off, 5)),
                rule=f"the largest difference of a legible entry is {LAST_DIGIT}",
                holds=off < 1e-4,
                depends_on=SETUP,
                correction=None if name == "local" else looser,
            )
        )
    return claims


def constant_claims(example: Example) -> list[Claim]:
    ours, balance = example.constants, float(PRINTED["balance"])
    corrections = {
        "balance": Correction(
            reading="the printed number is C + 1, to within 0.1%",
            holds=abs((ours["balance"] + 1) / balance - 1) < 1e-3,
            measured=exact(ours["balance"] + 1),
        )
    }
    for name in ("near", "far"):
        gain, key = ours[f"{name}_gain"], f"{name}_factor"
        close = digits_off(PRINTED[f"{name}_gain"], gain) < 10
        corrections[f"{name}_gain"] = Correction(reading=THREE_DECIMALS, holds=close)
        factor = amplified(gain, balance, ours["least_gain"])
        corrections[key] = Correction(
            reading="the printed C is used, and three decimals count",
            holds=digits_off(PRINTED[key], factor) < 10,
            measured=exact(factor),
        )
    claims = []
    for key, printed in PRINTED.items():
        agrees = digits_off(printed, ours[key]) < 1
        claims.append(
            Claim(
                id=key,
                where="Section V-D",
                statement=f"{paper.SYMBOLS[key]}: the value is {printed}",
                published=printed,
                measured=exact(ours[key]),
                rule=LAST_DIGIT,
                holds=agrees,
                depends_on=SETUP,
                correction=None if agrees else corrections.get(key),
            )
        )
    return claims


def iterate_claims(run: Run[Settings], example: Example, rows: pd.DataFrame) -> list[Claim]:
    def largest_gap(table: pd.DataFrame) -> float:
        gaps = table[["our_a", "our_b"]].to_numpy() - table[["a", "b"]].to_numpy(dtype=float)
        return round(float(np.abs(gaps).max()), 5)

    seventh, sixth = largest_gap(paper.iterates(run, reading=7)), largest_gap(rows)
    second = (rows["run"] == "near") & (rows["step"] == "2")
    tiny, others = rows[second].iloc[0], rows[~second]
    off = max(map(digits_off, others["error"], others["our_error"]))
    near, far = (rows.loc[rows["run"] == name, "final_error"].iloc[0] for name in ("near", "far"))
    extra_cost, stopped_short = paper.runner_up(run)
    factors = example.constants["near_factor"], example.constants["far_factor"]
    return [
        Claim(
            id="iterates",
            where="Section V-D",
            statement="With the error on reading 7, both runs take the printed steps",
            published="five points, to four decimals",
            measured=exact(seventh),
            rule=f"the largest difference is {LAST_DIGIT}",
            holds=seventh < 1e-4,
            depends_on=SETUP,
            correction=Correction(
                reading=f"the error is on reading {run.settings.wrong_reading}",
                holds=sixth < 1e-4,
                measured=exact(sixth),
            ),
            note="In our copy the error vector has 13 entries, so one leading zero may be spurious",
        ),
        Claim(
            id="distances",
            where="Section V-D",
            statement="The steps leave the printed errors, the near run's second step aside",
            published=", ".join(others["error"]),
            measured=exact(round(off, 2)),
            rule="the largest difference, in units of the last printed digit, is below 1",
            holds=off < 1,
            depends_on=SETUP,
        ),
        Claim(
            id="second_distance",
            where="Section V-D",
            statement=f"The near run's second step leaves an error of {tiny['error']}",
            published=tiny["error"],
            measured=exact(tiny["our_error"]),
            rule=LAST_DIGIT,
            holds=digits_off(tiny["error"], tiny["our_error"]) < 1,
            depends_on=SETUP,
            correction=Correction(
                reading="the solver stops at the next best vertex of that step's linear program, "
                f"which costs {rounded(extra_cost, 1)} more",
                holds=digits_off(tiny["error"], stopped_short) < 1,
                measured=exact(stopped_short),
            ),
            note="Nothing else rests on this number",
        ),
        Claim(
            id="near_run",
            where="(V.28)",
            statement="The near run meets the condition at its first step, and converges",
            published="β below 1",
            measured=exact(factors[0]),
            rule="β is below 1, and the last iterate is within 1e-8 of the true state",
            holds=factors[0] < 1 and near < 1e-8,
            depends_on=SETUP,
        ),
        Claim(
            id="far_run",
            where="(V.30)",
            statement="The condition is conservative: the far run breaks it, yet converges",
            published="β above 1",
            measured=exact(factors[1]),
            rule="β is above 1, and the last iterate is within 1e-8 of the true state",
            holds=factors[1] > 1 and far < 1e-8,
            depends_on=SETUP,
        ),
    ]
