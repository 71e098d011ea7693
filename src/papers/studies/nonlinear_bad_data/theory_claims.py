"""The verdict rules on the theorems and on the two-variable example."""

import numpy as np
import pandas as pd

from papers.bounds.recovery import amplified
from papers.lab.claims import Claim, Control, Correction, Evidence
from papers.lab.digits import rounded
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import (
    model,
)
from papers.studies.nonlinear_bad_data.example import (
    AGREEMENT,
    PRINTED,
    SETTING,
    Example,
    iterates,
    printed_matrix,
    runner_up,
)
from papers.studies.nonlinear_bad_data.guarantees import ARRIVED
from papers.studies.nonlinear_bad_data.identifiability import INSIDE
from papers.studies.nonlinear_bad_data.settings import Settings


def lemma_claim(pairs: pd.DataFrame) -> Claim:
    anywhere, inside = pairs["Fewest differing"]
    twin = np.array([np.pi / 2, 0])
    differing = np.sum(np.abs(model.h(twin) - model.h(-twin)) > 1e-9)
    return Claim(
        id="lemma",
        where="Lemma 5.6",
        statement="Any two states of the example differ in at least three of its twelve readings",
        published="at least 3 differing readings",
        quantity="fewest readings in which two states differ",
        measured=exact(anywhere),
        rule="no pair on the lattice differs in fewer",
        holds=anywhere >= 3,
        depends_on=(),
        note=f"""The states (π/2, 0) and (−π/2, 0) differ in {differing} readings, so nothing
        can tell them apart. The paper sets no limit on the states. Where
        {INSIDE}, any two on the lattice differ in at least {inside}""",
    )


def decoding_claim(trials: pd.DataFrame) -> Claim:
    outcomes = trials["missed"]
    return Claim(
        id="l0_recovery",
        where="Theorem 5.1",
        statement="Where states differ in three readings, the ℓ₀ decoder corrects any one error",
        published="the decoder never fails",
        quantity="draws in which the decoder fails",
        measured=exact(outcomes.sum()),
        rule=f"of {len(outcomes)} random states near the origin, with one error each, none fails",
        holds=not outcomes.any(),
        depends_on=("trials",),
    )


def condition_claims(found: pd.DataFrame) -> list[Claim]:
    def decides(condition: str) -> Evidence:
        wrong = int(np.sum(found[condition] != found["recovers"]))
        both_sides = found["recovers"].nunique() == 2
        return Evidence(exact(wrong), False if wrong else True if both_sides else None)

    theorem = decides("outvoted")
    unexplained = int(np.sum(found["stays"] & ~found["balanced"]))
    return [
        Claim(
            id="l1_recovery",
            where="Theorem 5.2",
            statement="""From nonlinear readings, ℓ₁ minimisation corrects every error on a set K
            exactly when the other readings outvote K for every rival state""",
            published="the condition is necessary and sufficient",
            quantity="draws in which the condition and recovery disagree",
            measured=theorem.measured,
            rule=f"""in {len(found)} draws, with cases on both sides, the condition and recovery
            never disagree""",
            holds=theorem.holds,
            control=Control.of(
                "the Jacobian's C > 1 stands in for the condition", decides("balanced")
            ),
            depends_on=("trials",),
            note=f"""The condition held in {found["outvoted"].sum()} of the draws. The errors tried
            include each rival's own readings, as in the proof""",
        ),
        Claim(
            id="necessary_condition",
            where="Theorem 5.3",
            statement="""The iteration reaches the true state, whatever the errors on K, only if the
            Jacobian there has C ≥ 1""",
            published="the condition is necessary",
            quantity="draws that stay at the truth without it",
            measured=exact(unexplained),
            rule="no draw stays at the truth for every pattern of signs without that",
            holds=unexplained == 0,
            depends_on=("trials",),
            note="""The words "whatever the errors" come from Theorem 5.2, on which its proof rests.
            For one given error it is false, since the median of three readings with errors +1, −1
            and 0 is right although C = 1/2""",
        ),
    ]


def within_bounds(runs: pd.DataFrame, prefix: str = "") -> Evidence:
    """Hold every step against its bound, and the last error against the limit."""
    final = runs[f"{prefix}error"] / np.maximum(runs["bound"], ARRIVED)
    worst = float(max(runs[f"{prefix}step"].max(), final.max()))
    return Evidence(exact(float(f"{worst:.2g}")), worst <= 1)


def contraction_claim(runs: pd.DataFrame) -> Claim:
    clean = runs[runs["eps"] == 0]
    found = within_bounds(clean)
    return Claim(
        id="contraction",
        role="main",
        where="Abstract, Theorem 5.4",
        statement="""Where its condition holds and there is no noise, the iteration reaches the true
        state from any start, despite the gross errors""",
        published="each step multiplies the error by at most β",
        quantity="largest ratio of the error after a step to what β allows",
        measured=found.measured,
        rule=f"""on {len(clean)} rippled models every run arrives, and the largest ratio of a step's
        factor to β is at most 1""",
        holds=found.holds,
        control=_least_squares_control(clean),
        depends_on=("trials",),
        note=f"""The condition is strict. In these models it lets the Jacobian vary by about
        {clean["bend"].median():.0%}, so little that a fixed Jacobian would do. The paper's own
        example is far more curved, and meets it only near the truth""",
        headline=True,
    )


def noise_claim(runs: pd.DataFrame) -> Claim:
    noisy = runs[runs["eps"] > 0]
    found = within_bounds(noisy)
    return Claim(
        id="noisy_bound",
        role="main",
        where="Section V-C, Theorem 5.5",
        statement="With noise, the same condition bounds the error in proportion to the noise",
        published="the error never exceeds the bound",
        quantity="largest ratio of an error to its bound, over all steps",
        measured=found.measured,
        rule="over every step and the final error, the largest ratio to its bound is at most 1",
        holds=found.holds,
        control=_least_squares_control(noisy),
        depends_on=("trials",),
        note="The noise lies along the direction that the readings fix least well",
    )


def _least_squares_control(runs: pd.DataFrame) -> Control:
    return Control.of("each step is one of least squares", within_bounds(runs, "squares_"))


def matrix_claim(example: Example) -> Claim:
    entries = [
        np.nanmax(np.abs(computed - printed_matrix(name)))
        for name, computed in example.matrices.items()
    ]
    gains = [_off(example.constants[key], key) for key in ("near_gain", "far_gain", "least_gain")]
    off = float(max(*entries, *gains))
    claim = Claim(
        id="matrices",
        where="(V.26), (V.27), (V.29)",
        statement="The Jacobian, the two mean-value matrices and their gains are as printed",
        published="three matrices and three gains, to four decimals",
        quantity="largest difference of an entry, or relative difference of a gain",
        measured=exact(round(off, 5)),
        rule=f"no legible entry differs by {AGREEMENT}, and no gain by that share",
        holds=off < AGREEMENT,
        depends_on=SETTING,
    )
    return _compared(claim, example)


def balance_claim(example: Example) -> Claim:
    ours = example.constants

    def largest_gap(balance: float) -> float:
        factors = (
            _off(amplified(ours[f"{run}_gain"], balance, ours["least_gain"]), f"{run}_factor")
            for run in ("near", "far")
        )
        return round(min(max(_off(balance, "balance"), *factors), 1e6), 5)

    printed, mended = largest_gap(ours["balance"]), largest_gap(ours["balance"] + 1)
    claim = Claim(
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
        depends_on=SETTING,
        correction=Correction(
            reading="the number printed, and used, for C is C + 1",
            holds=mended < AGREEMENT,
            measured=exact(mended),
        ),
        note="That cause is our inference. The table of constants has the values that we compute",
    )
    return _compared(claim, example)


def iterate_claims(run: Run[Settings], example: Example, rows: pd.DataFrame) -> list[Claim]:
    def largest_gap(table: pd.DataFrame) -> float:
        ours = table[["our_a", "our_b", "our_error"]].to_numpy()
        return round(float(np.abs(ours - table[["a", "b", "error"]].to_numpy(float)).max()), 5)

    ours, seventh = largest_gap(rows), largest_gap(iterates(run, reading=7))
    near, far = (rows.loc[rows["run"] == name, "final_error"].iloc[0] for name in ("near", "far"))
    extra_cost, stopped_short = runner_up(run)
    factors = example.constants["near_factor"], example.constants["far_factor"]
    printed, conservative = [
        Claim(
            id="iterates",
            where="Section V-D",
            statement="Both runs take the printed steps, and leave the printed errors",
            published="five guesses with their errors",
            quantity="largest difference from a printed number",
            measured=exact(ours),
            rule=f"no number differs by {AGREEMENT}",
            holds=ours < AGREEMENT,
            depends_on=SETTING,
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
            depends_on=SETTING,
        ),
    ]
    return [_compared(printed, example), conservative]


def _compared(claim: Claim, example: Example) -> Claim:
    """Printed digits can be checked only in the paper's setting."""
    note = "The printed numbers belong to another setting"
    return claim if example.as_printed else claim.unmeasured(note)


def _off(computed: float, key: str) -> float:
    return abs(computed / float(PRINTED[key]) - 1)
