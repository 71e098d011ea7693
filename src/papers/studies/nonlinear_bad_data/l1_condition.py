"""Theorems 5.2 and 5.3 on the paper's curved readings: when does ℓ₁ correct every error?"""

import itertools

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from papers import bounds
from papers.arrays import Indices, Matrix, Vector
from papers.estimators.mixed_norm import mixed_norm
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import exact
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


def table(found: pd.DataFrame) -> Table:
    data = found.groupby(["balanced", "outvoted"]).agg(
        Draws=("recovers", "size"), Recovered=("recovers", "sum"), Stayed=("stays", "sum")
    )
    names = {"balanced": "Jacobian has C > 1", "outvoted": "Condition of Theorem 5.2"}
    return Table(
        "l1_condition",
        data.reset_index().rename(columns=names),
        f"""Random states of the example, with 1 to {MOST_WRONG} readings in K. *Recovered*: for
        every error tried, the truth has a lower ℓ₁ cost than {len(LATTICE) + len(NEARBY):,} rival
        states. *Stayed*: for every pattern of signs, a step from the truth does not leave it.""",
        shows=f"""The truth is recovered in {found["recovers"].sum()} of the {len(found)} draws, and
        the iteration stays there in {found["stays"].sum()}.""",
    )


def summary(found: pd.DataFrame) -> Prose:
    distant, nearby = (
        np.sum(found[name] == found["recovers"]) for name in ("outvoted", "balanced")
    )
    return Prose(
        f"""We drew {len(found)} states of the paper's example, each with 1 to {MOST_WRONG} wrong
        readings. A global search corrected every error tried in {found["recovers"].sum()} draws.
        Theorem 5.2 predicted the outcome in {distant}; the test C > 1, blind to distant rivals, in
        {nearby}."""
    )


def claims(found: pd.DataFrame) -> list[Claim]:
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
            depends_on=(),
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
            depends_on=(),
            note="""The words "whatever the errors" come from Theorem 5.2, on which its proof rests.
            For one given error it is false, since the median of three readings with errors +1, −1
            and 0 is right although C = 1/2""",
        ),
    ]


def _always_recovers(changes: Matrix, wrong: Indices, errors: Matrix) -> bool:
    """Compare the truth's ℓ₁ cost with each rival's, whose readings differ by ``changes``."""
    sound = np.abs(np.delete(changes, wrong, axis=1)).sum(axis=1)
    rivals = cdist(errors, changes[:, wrong], "cityblock") + sound
    return bool((rivals.min(axis=1) > np.abs(errors).sum(axis=1)).all())


def _always_stays(x: Vector, wrong: Indices) -> bool:
    errors = np.zeros((2 ** len(wrong), len(model.READINGS)))
    errors[:, wrong] = list(itertools.product((-1, 1), repeat=len(wrong)))
    return all(np.abs(mixed_norm(model.jacobian(x), e, eps=0).x).max() < 1e-9 for e in errors)
