"""When the readings determine the state despite errors: Theorems 5.1 to 5.3 and Lemma 5.6."""

import itertools

import numpy as np
import pandas as pd

from papers import bounds
from papers.errors import InputError
from papers.estimators.l0 import l0_decode
from papers.estimators.mixed_norm import mixed_norm
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.nonlinear_bad_data import model
from papers.studies.nonlinear_bad_data.settings import Settings

# Random pairs of states differ in every reading. Coincidences need special angles, so search those.
DIVISIONS = 12
INSIDE, EVERYWHERE = "$|a| + |b| < \\pi/2$", "$|a|, |b| \\le \\pi$"


def closest_pairs() -> pd.DataFrame:
    """Count the pairs of lattice states by the number of readings that tell them apart."""
    steps = np.array(list(itertools.product(range(-DIVISIONS, DIVISIONS + 1), repeat=2)))
    rows = []
    for region, chosen in (
        (EVERYWHERE, steps),
        (INSIDE, steps[np.abs(steps).sum(1) < DIVISIONS / 2]),
    ):
        values = np.array([model.h(step * np.pi / DIVISIONS) for step in chosen])
        first, second = np.triu_indices(len(values), 1)
        differing = np.sum(np.abs(values[first] - values[second]) > 1e-9, axis=1)
        rows.append((region, len(differing), int(np.sum(differing < 3)), int(differing.min())))
    return pd.DataFrame(rows, columns=["Region", "Pairs", "Pairs below 3", "Fewest differing"])


def pairs_table(pairs: pd.DataFrame) -> Table:
    return Table(
        "lemma",
        pairs,
        f"In how many readings two states differ, for all states at multiples of π/{DIVISIONS}.",
        markdown=("Region",),
    )


def lemma_claim(pairs: pd.DataFrame) -> Claim:
    anywhere, inside = pairs["Fewest differing"]
    twin = np.array([np.pi / 2, 0])
    differing = np.sum(np.abs(model.h(twin) - model.h(-twin)) > 1e-9)
    return Claim(
        id="lemma",
        where="Lemma 5.6",
        statement="Any two states of the example differ in at least three of its twelve readings",
        published="at least 3",
        measured=exact(anywhere),
        rule="no pair on the lattice differs in fewer",
        holds=anywhere >= 3,
        depends_on=(),
        correction=Correction(
            reading="the states satisfy $|a| + |b| < \\pi/2$",
            holds=inside >= 3,
            measured=exact(inside),
        ),
        note=f"""The states (π/2, 0) and (−π/2, 0) differ in {differing} readings, so nothing
        can tell them apart. The lemma holds near the origin""",
        headline=True,
    )


def decoding_claim(run: Run[Settings]) -> Claim:
    def trial(rng: np.random.Generator) -> dict[str, bool]:
        state = rng.uniform(-np.pi / 4, np.pi / 4, 2)
        y = model.spoiled(state, int(rng.integers(1, 13)), rng.normal(0, 10))
        try:
            found = l0_decode(model.h, y, [0, 0], jacobian=model.jacobian, max_errors=1)
        except InputError:
            return {"missed": True}
        return {"missed": not (found.unique and np.allclose(found.x, state, atol=1e-6))}

    outcomes = run.simulate("decoding", trial, 100)["missed"]
    return Claim(
        id="l0_recovery",
        where="Theorem 5.1",
        statement="Where states differ in three readings, the ℓ₀ decoder corrects any one error",
        published="always",
        measured=exact(outcomes.sum()),
        rule=f"of {len(outcomes)} random states near the origin, with one error each, none fails",
        holds=not outcomes.any(),
        depends_on=(),
    )


def l1_claims(run: Run[Settings]) -> list[Claim]:
    def trial(rng: np.random.Generator) -> dict[str, bool]:
        matrix = rng.standard_normal((9, 2))
        errors = np.zeros((2, 9))
        errors[:, :2] = [[1, 1], [1, -1]]
        exact_fits = [np.abs(mixed_norm(matrix, e, eps=0).x).max() < 1e-9 for e in errors]
        balanced = bounds.balance_constant(matrix, [0, 1]).value > 1
        return {"balanced": balanced, "always": all(exact_fits), "sometimes": any(exact_fits)}

    found = run.simulate("balance", trial, 200)
    wrong = int(np.sum(found["balanced"] != found["always"]))
    lucky = int(np.sum(found["sometimes"] & ~found["balanced"]))
    unexplained = int(np.sum(found["always"] & ~found["balanced"]))
    # Three readings of one number, of which two err in opposite directions.
    ones = np.ones((3, 1))
    balance = bounds.balance_constant(ones, [0, 1]).value
    recovered = abs(mixed_norm(ones, [1, -1, 0], eps=0).x[0]) < 1e-9
    return [
        Claim(
            id="l1_recovery",
            where="Theorem 5.2",
            statement="ℓ₁ minimisation corrects every error on K exactly when the rest outvote K",
            published="if and only if",
            measured=exact(wrong),
            rule=f"on {len(found)} random linear models, C > 1 and recovery never disagree",
            holds=wrong == 0,
            depends_on=(),
            note=f"The condition held in {found['balanced'].sum()} of them",
        ),
        Claim(
            id="necessary_condition",
            where="Theorem 5.3",
            statement="The iteration reaches the true state only if the Jacobian there has C ≥ 1",
            published="necessary",
            measured=exact(balance),
            rule="in the three-reading example above, C is at least 1 or the state is missed",
            holds=balance >= 1 or not recovered,
            depends_on=(),
            correction=Correction(
                reading="it must do so for every error on K, as in Theorem 5.2",
                holds=unexplained == 0,
            ),
            note=f"In {lucky} of the random models, C < 1 but one pattern of signs is corrected",
        ),
    ]


def sampled_condition(run: Run[Settings]) -> Prose:
    s, support = run.settings, [run.settings.wrong_reading - 1]
    others = run.rng("other states").uniform(-np.pi, np.pi, (4000, 2))
    ratio = bounds.sampled_balance(model.h, s.near_state, others, support).value
    local = bounds.balance_constant(model.jacobian(np.array(s.near_state)), support).value
    outcome = "does not refute" if ratio > 1 else "refutes"
    return Prose(
        f"""For the example's near state and an error on reading {s.wrong_reading}, the Jacobian has
        C = {local:.3g}. Against {len(others):,} other states with entries up to π, the least ratio
        is {ratio:.2g}, which {outcome} the condition of Theorem 5.2."""
    )
