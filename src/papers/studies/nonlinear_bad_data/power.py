"""Which weight wins on the power network: Fig. 7."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from papers.arrays import Vector
from papers.lab.claims import Claim
from papers.lab.intervals import Interval
from papers.lab.run import Run
from papers.studies.linear_bad_data.metering import SETUP, PowerGrid
from papers.studies.linear_bad_data.network_sweeps import NetworkSweep, sweep
from papers.studies.linear_bad_data.power import DECIDING_TRIALS
from papers.studies.linear_bad_data.sweeps import LARGE, MIDDLE, SMALL
from papers.studies.nonlinear_bad_data.settings import Settings


def random_errors(s: Settings, grid: PowerGrid, rng: np.random.Generator, sigma: float) -> Vector:
    return grid.disturbance(rng, sigma, s.grid_rho, s.grid_error_sigma)


def by_noise(run: Run[Settings]) -> list[NetworkSweep]:
    s, spoil = run.settings, partial(random_errors, run.settings)
    return sweep(run, "network", "sigma", s.grid_noise_levels, s.grid_lams, spoil, 200)


def claims(run: Run[Settings], sweeps: Sequence[NetworkSweep]) -> list[Claim]:
    paper, anchored = sweeps
    spoil, ends = partial(random_errors, run.settings), paper.lams[::2]
    (noisy,) = sweep(run, "noisy", "sigma", paper.levels[-1:], ends, spoil, DECIDING_TRIALS, 1)
    return [
        _better(
            "network_low_noise",
            "With little noise, λ = 12 beats λ = 0.5",
            f"at σ = {paper.levels[0]:g}, its mean error less the other's",
            *(each.gap(LARGE, SMALL, 0) for each in sweeps),
        ),
        _better(
            "network_high_noise",
            "With much noise, λ = 0.5 beats λ = 12",
            f"""at σ = {paper.levels[-1]:g}, over {len(noisy.error)} trials, its mean error less the
            other's""",
            noisy.gap(0, 1),
            anchored.gap(SMALL, LARGE, -1),
        ),
        _better(
            "network_middle",
            "In general λ = 5 beats both",
            "over all σ, its mean error less the better rival's",
            *(each.gap_to_best_rival(MIDDLE) for each in sweeps),
        ),
    ]


def _better(name: str, statement: str, quantity: str, gap: Interval, anchored: Interval) -> Claim:
    return Claim(
        id=name,
        where="Fig. 7",
        statement=statement,
        published="better",
        measured=gap,
        rule=f"{quantity} is below 0",
        holds=gap.below(0),
        depends_on=(*SETUP, "grid_noise_levels", "grid_rho", "grid_error_sigma", "grid_lams"),
        note=f"With the voltage reading, in the figure's trials, the difference is {anchored}",
    )
