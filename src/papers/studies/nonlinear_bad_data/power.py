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
CONTEST = {True: "the mix wins", False: "the mix loses", None: "the contest is undecided"}


def random_errors(s: Settings, grid: PowerGrid, rng: np.random.Generator, sigma: float) -> Vector:
    return grid.disturbance(rng, sigma, s.grid_rho, s.grid_error_sigma)


def by_noise(run: Run[Settings]) -> NetworkSweeps:
    s, spoil = run.settings, partial(random_errors, run.settings)
    return sweep(run, "network", "sigma", s.grid_noise_levels, s.grid_lams, spoil, 200)


def usefulness(sweeps: NetworkSweeps) -> Prose:
    paper, anchored = sweeps.by_meters.values()
    quiet, loud, helped = (
        paper.nothing.share_worse(errors)
        for errors in (
            paper.error[:, 0, MIDDLE],
            paper.error[:, -1, MIDDLE],
            anchored.error[:, 0, MIDDLE],
        )
    )
    return Prose(
        f"""Take the mix alone (λ = {paper.lams[MIDDLE]:g}), with P and Q only. Of its fits,
        {useless_share(sweeps):.0%} end worse than the flat start: {quiet:.0%} at the lowest noise,
        and {loud:.0%} at the highest. With one voltage reading, the share at the lowest noise is
        {helped:.0%}."""
    )


def useless_share(sweeps: NetworkSweeps) -> float:
    """Return the share of the middle weight's fits that end worse than the flat start."""
    return sweeps.printed.nothing.share_worse(sweeps.printed.error[..., MIDDLE])


def by_mean_error(sweeps: NetworkSweeps) -> Prose:
    printed, guarded = (
        ratio_of_means(each.error[..., MIDDLE], np.maximum(each.error[..., LARGE], RESOLUTION))
        for each in (sweeps.printed, sweeps.safeguarded)
    )
    return Prose(
        f"""The paper's own measure is the mean error, which runaway fits dominate. The mix's mean
        error over that of least absolute value is {printed} as printed, and {guarded} with the
        safeguard. Now set the printed iteration's means against doing nothing.
        {sweeps.printed.useless()}"""
    )


def claims(sweeps: NetworkSweeps) -> list[Claim]:
    found, guarded = ranking.beats_on_network(sweeps, MIDDLE, [SMALL, LARGE])
    swapped, _ = ranking.beats_on_network(sweeps, SMALL, [MIDDLE, LARGE])
    squares, absolute = (
        CONTEST[ranking.beats_on_network(sweeps, MIDDLE, [rival])[0].holds]
        for rival in (SMALL, LARGE)
    )
    return [
        Claim(
            id="network_middle",
            role="main",
            where="Sections I and VII, Fig. 7",
            statement="""On the power network, the mix (λ = 5) is in general more accurate than
            least squares and than least absolute value""",
            published="a smaller error than both",
            quantity="error ratio of the mix to its better rival",
            measured=found.measured,
            rule=f"over all σ, its error ratio to each rival is {ranking.BOTH_ITERATIONS}",
            holds=found.holds,
            control=Control.of("least squares takes the mix's place", swapped),
            depends_on=BY_NOISE,
            note=f"""Against least squares {squares}, and against least absolute value {absolute}.
            With the safeguard the ratio is {guarded}. The paper does not say how it stopped or
            scored runaway fits""",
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
        published="a smaller error",
        quantity="error ratio of the first weight to the second",
        measured=found.measured,
        rule=f"""at σ = {sweeps.printed.levels[level]:g}, the error ratio is
        {ranking.BOTH_ITERATIONS}""",
        holds=found.holds,
        depends_on=BY_NOISE,
        note=f"With the safeguard the ratio is {guarded}",
    )
