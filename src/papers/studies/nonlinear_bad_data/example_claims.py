"""The numbers of the two-variable example."""

import numpy as np
import pandas as pd

from papers.bounds.recovery import amplified
from papers.lab.claims import Claim, Correction
from papers.lab.digits import rounded
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import example as paper
from papers.studies.nonlinear_bad_data.example import AGREEMENT, PRINTED, Example
from papers.studies.nonlinear_bad_data.settings import Settings

SETUP = ("first_guess", "near_state", "far_state", "wrong_reading", "gross_error")


def matrix_claim(example: Example) -> Claim:
    entries = [
        np.nanmax(np.abs(computed - paper.printed_matrix(name)))
        for name, computed in example.matrices.items()
    ]
    gains = [_off(example.constants[key], key) for key in ("near_gain", "far_gain", "least_gain")]
    off = float(max(*entries, *gains))
    return Claim(
        id="matrices",
        where="(V.26), (V.27), (V.29)",
        statement="The Jacobian, the two mean-value matrices and their gains are as printed",
        published="three matrices and three gains, to four decimals",
        quantity="largest difference of an entry, or relative difference of a gain",
        measured=exact(round(off, 5)),
        rule=f"no legible entry differs by {AGREEMENT}, and no gain by that share",
        holds=off < AGREEMENT,
        depends_on=SETUP,
    )


def balance_claim(example: Example) -> Claim:
    ours = example.constants

    def largest_gap(balance: float) -> float:
        factors = (
            _off(amplified(ours[f"{run}_gain"], balance, ours["least_gain"]), f"{run}_factor")
            for run in ("near", "far")
        )
        return round(min(max(_off(balance, "balance"), *factors), 1e6), 5)

    printed, mended = largest_gap(ours["balance"]), largest_gap(ours["balance"] + 1)
    return Claim(
        id="balance",
        role="erratum",
        where="(V.28), (V.30)",
        statement=f"""C is {PRINTED["balance"]}, which makes β {PRINTED["near_factor"]} for the near
        state and {PRINTED["far_factor"]} for the far one""",
        published="C and the two β, to four decimals",
        quantity="largest relative difference from our three values",
        measured=exact(printed),
        rule=f"the largest relative difference is below {AGREEMENT}",
        holds=printed < AGREEMENT,
        depends_on=SETUP,
        correction=Correction(
            reading="the number printed, and used, for C is C + 1",
            holds=mended < AGREEMENT,
            measured=exact(mended),
        ),
        note="That cause is our inference. The table of constants has the values that we compute",
    )


def iterate_claims(run: Run[Settings], example: Example, rows: pd.DataFrame) -> list[Claim]:
    def largest_gap(table: pd.DataFrame) -> float:
        ours = table[["our_a", "our_b", "our_error"]].to_numpy()
        return round(float(np.abs(ours - table[["a", "b", "error"]].to_numpy(float)).max()), 5)

    ours, seventh = largest_gap(rows), largest_gap(paper.iterates(run, reading=7))
    near, far = (rows.loc[rows["run"] == name, "final_error"].iloc[0] for name in ("near", "far"))
    extra_cost, stopped_short = paper.runner_up(run)
    factors = example.constants["near_factor"], example.constants["far_factor"]
    return [
        Claim(
            id="iterates",
            where="Section V-D",
            statement="Both runs take the printed steps, and leave the printed errors",
            published="five guesses with their errors",
            quantity="largest difference from a printed number",
            measured=exact(ours),
            rule=f"no number differs by {AGREEMENT}",
            holds=ours < AGREEMENT,
            depends_on=SETUP,
            note=f"""Our copy's error vector has 13 entries, so the error is on reading 6 or 7. On
            reading 7 the difference would be {seventh:.2g}. The near run's second step leaves an
            error of {rounded(stopped_short, 5)} if its solver stops one vertex short, which adds
            only {rounded(extra_cost, 1)} to the cost""",
        ),
        Claim(
            id="conservative",
            where="(V.28), (V.30)",
            statement="""The condition is conservative: the near run meets it at its first step and
            the far run does not, yet both converge""",
            published="β below 1 for the near run, and above 1 for the far one",
            quantity="β of the far run's first step",
            measured=exact(factors[1]),
            rule="""the near β is below 1, the far β (shown) above 1, and both runs end within 1e-8
            of the true state""",
            holds=factors[0] < 1 < factors[1] and max(near, far) < 1e-8,
            depends_on=SETUP,
        ),
    ]


def _off(computed: float, key: str) -> float:
    return abs(computed / float(PRINTED[key]) - 1)
