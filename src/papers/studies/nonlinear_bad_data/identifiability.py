"""When the readings determine the state despite errors: Theorem 5.1 and Lemma 5.6."""

import itertools

import numpy as np
import pandas as pd

from papers.errors import InputError
from papers.estimators.l0 import l0_decode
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


def decoding(run: Run[Settings]) -> pd.DataFrame:
    """Decode random states near the origin, with one error each."""

    def trial(rng: np.random.Generator) -> dict[str, bool]:
        state = rng.uniform(-np.pi / 4, np.pi / 4, 2)
        y = model.spoiled(state, int(rng.integers(1, 13)), rng.normal(0, 10))
        try:
            found = l0_decode(model.h, y, [0, 0], jacobian=model.jacobian, max_errors=1)
        except InputError:
            return {"missed": True}
        return {"missed": not (found.unique and np.allclose(found.x, state, atol=1e-6))}

    return run.simulate("decoding", trial, 100)
