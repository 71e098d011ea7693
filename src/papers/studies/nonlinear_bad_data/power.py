"""Which weight wins on the power network: Fig. 7."""

from functools import partial

import numpy as np

from papers.arrays import Vector
from papers.lab.claims import Claim, Control
from papers.lab.exhibits import Prose
from papers.lab.intervals import ratio_of_means
from papers.lab.run import Run
from papers.studies.linear_bad_data import ranking
from papers.studies.linear_bad_data.metering import SETUP, PowerGrid
from papers.studies.linear_bad_data.network_sweeps import NetworkSweeps, sweep
from papers.studies.linear_bad_data.sweeps import LARGE, MIDDLE, RESOLUTION, SMALL
from papers.studies.nonlinear_bad_data.settings import Settings

BY_NOISE = (*SETUP, "grid_noise_levels", "grid_rho", "grid_error_sigma", "grid_lams")


def random_errors(s: Settings, grid: PowerGrid, rng: np.random.Generator, sigma: float) -> Vector:
    return grid.disturbance(rng, sigma, s.grid_rho, s.grid_error_sigma)


def by_noise(run: Run[Settings]) -> NetworkSweeps:
    s, spoil = run.settings, partial(random_errors, run.settings)
    return sweep(run, "network", "sigma", s.grid_noise_levels, s.grid_lams, spoil, 200)


def usefulness(sweeps: NetworkSweeps) -> Prose:
    (_, paper), (_, anchored) = sweeps.by_meters.items()
    quiet, loud, helped = (
        paper.nothing.share_worse(errors)
        for errors in (
            paper.error[:, 0, MIDDLE],
            paper.error[:, -1, MIDDLE],
            anchored.error[:, 0, MIDDLE],
        )
    )
    return Prose(
        f"""At λ = {paper.lams[MIDDLE]:g}, {quiet:.0%} of the fits end worse than the flat start at
        the lowest noise, and {loud:.0%} at the highest. One voltage reading takes the first figure
        to {helped:.0%}. {paper.useless()}"""
    )


def claims(sweeps: NetworkSweeps) -> list[Claim]:
    found, guarded = ranking.beats_on_network(sweeps, MIDDLE, [SMALL, LARGE])
    swapped, _ = ranking.beats_on_network(sweeps, SMALL, [MIDDLE, LARGE])
    over_squares, _ = ranking.beats_on_network(sweeps, MIDDLE, [SMALL])
    means = [
        ratio_of_means(each.error[..., MIDDLE], np.maximum(each.error[..., LARGE], RESOLUTION))
        for each in (sweeps.printed, sweeps.safeguarded)
    ]
    return [
        Claim(
            id="network_middle",
            role="main",
            where="Sections I and VII, Fig. 7",
            statement="""On the power network, the mix (λ = 5) is in general more accurate than
            least squares and than ℓ₁ minimisation""",
            published="outperforms both",
            measured=found.measured,
            rule=f"over all σ, its error ratio to each rival is {ranking.BOTH_ITERATIONS}",
            holds=found.holds,
            control=Control.of("least squares takes the mix's place", swapped),
            depends_on=BY_NOISE,
            note=f"""Its ratio to least squares is {over_squares.measured.short}. By the paper's own
            measure, the mean error, its ratio to ℓ₁ is {means[0]} as printed. With the safeguard
            that is {means[1]}, and the rule's ratio {guarded}. What the safeguard takes from its
            lead was due to runaway fits, and the paper does not say how it stopped or scored
            those""",
        ),
        _at_one_end(sweeps, "network_low_noise", "little", 0, LARGE, SMALL),
        _at_one_end(sweeps, "network_high_noise", "much", -1, SMALL, LARGE),
    ]


def _at_one_end(
    sweeps: NetworkSweeps, name: str, noise: str, level: int, lam: int, rival: int
) -> Claim:
    found, guarded = ranking.beats_on_network(sweeps, lam, [rival], level)
    published = {SMALL: 0.5, LARGE: 12}
    return Claim(
        id=name,
        where="Fig. 7",
        statement=f"With {noise} noise, λ = {published[lam]} beats λ = {published[rival]}",
        published="better",
        measured=found.measured,
        rule=f"""at σ = {sweeps.printed.levels[level]:g}, the error ratio is
        {ranking.BOTH_ITERATIONS}""",
        holds=found.holds,
        depends_on=BY_NOISE,
        note=f"With the safeguard the ratio is {guarded}",
    )
