"""When the readings determine the state despite errors: Theorem 5.1 and Lemma 5.6."""

import itertools

import numpy as np
import pandas as pd

from papers.errors import InputError
from papers.estimators.l0 import l0_decode
from papers.lab.claims import Claim
from papers.lab.exhibits import Table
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
    anywhere, inside = pairs["Pairs below 3"]
    return Table(
        "lemma",
        pairs,
        f"In how many readings two states differ, for all states at multiples of π/{DIVISIONS}.",
        markdown=("Region",),
        shows=f"""On the whole lattice, {anywhere} pairs of states differ in fewer than three
        readings. Near the origin, {inside or "none"} do.""",
    )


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
        published="the decoder never fails",
        quantity="draws in which the decoder fails",
        measured=exact(outcomes.sum()),
        rule=f"of {len(outcomes)} random states near the origin, with one error each, none fails",
        holds=not outcomes.any(),
        depends_on=(),
    )
