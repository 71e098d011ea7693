"""Which weight wins on the power network: Fig. 7."""

import numpy as np

from papers.lab.claims import Claim, Control
from papers.lab.exhibits import Prose
from papers.lab.intervals import ratio_of_means
from papers.lab.run import Run
from papers.studies.linear_bad_data import ranking
from papers.studies.linear_bad_data.metering import SETUP
from papers.studies.linear_bad_data.network_sweeps import NetworkSweeps, random_errors, sweep
from papers.studies.linear_bad_data.sweeps import LARGE, MIDDLE, RESOLUTION, SMALL, Sweep
from papers.studies.nonlinear_bad_data.settings import Settings

BY_NOISE = (*SETUP, "grid_noise_levels", "grid_rho", "grid_error_sigma", "grid_lams")
CONTEST = {True: "the mix wins", False: "the mix loses", None: "the contest is undecided"}


def by_noise(run: Run[Settings]) -> NetworkSweeps:
    s = run.settings
    spoil = random_errors(s, rho=s.grid_rho)
    return sweep(run, "network", "sigma", s.grid_noise_levels, s.grid_lams, spoil, 200)


def usefulness(sweeps: NetworkSweeps) -> Prose:
    paper, anchored = sweeps.by_meters.values()
    (quiet, loud), (helped_quiet, helped_loud) = useless_shares(paper), useless_shares(anchored)
    before, after = (
        each.nothing.share_worse(each.error[..., MIDDLE]) for each in (paper, anchored)
    )
    cause = "causes most failures" if after < before / 2 else "is not the main cause here"
    return Prose(
        f"""With P and Q only, {quiet:.0%} of the mix's fits (λ = {paper.lams[MIDDLE]:g}) end worse
        than the flat start at a noise of {paper.levels[0]:g} pu, and {loud:.0%} at
        {paper.levels[-1]:g} pu. One voltage reading makes that {helped_quiet:.0%} and
        {helped_loud:.0%}. So the loosely fixed level of the voltages {cause}."""
    )


def useless_shares(sweep: Sweep) -> tuple[float, float]:
    """Return the share of the mix's fits that end worse than flat, at the first and last noise."""
    quiet, loud = (sweep.nothing.share_worse(sweep.error[:, end, MIDDLE]) for end in (0, -1))
    return quiet, loud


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
    found, _ = ranking.beats_on_network(sweeps, MIDDLE, [SMALL, LARGE])
    swapped, _ = ranking.beats_on_network(sweeps, SMALL, [MIDDLE, LARGE])
    squares = CONTEST[ranking.beats_on_network(sweeps, MIDDLE, [SMALL])[0].holds]
    plain, guarded = (
        ranking.beats(each, MIDDLE, [LARGE]) for each in (sweeps.printed, sweeps.safeguarded)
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
            note=f"""Against least squares {squares}. Against least absolute value
            {CONTEST[plain.holds]} as printed. With the safeguard, the library's default,
            {CONTEST[guarded.holds]}: the ratio is {guarded.measured}. The paper does not give its
            step limit, or say how it scored runaway fits""",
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
