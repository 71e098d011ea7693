"""The paper's second simulation: Figs. 6 and 7."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab import style
from papers.lab.claims import Claim, Correction, all_of
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval, exact, mean, median
from papers.lab.run import Run
from papers.studies.linear_bad_data import weights
from papers.studies.linear_bad_data.metering import ERROR_CAP, SETUP, PowerGrid
from papers.studies.linear_bad_data.network_sweeps import METER_SETS, NetworkSweep, sweep
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import LARGE, MIDDLE, RESOLUTION, SMALL

TRIALS = 50
# Some comparisons are too close for the paper's count, and get a run of their own.
DECIDING_TRIALS = 600
# An error is "relatively large" from a tenth above another's.
MARGIN = 1.1
FLIPS = (*SETUP, "flipped_p", "flipped_q", "grid_noise_levels", "grid_search_lams")
SHARES = (*SETUP, "grid_rhos", "grid_sigma", "grid_error_sigma", "grid_lams")


def flipped_signs(s: Settings, grid: PowerGrid, rng: np.random.Generator, sigma: float) -> Vector:
    buses = grid.model.network.n_buses
    flipped = np.array([*s.flipped_p, *(buses + bus for bus in s.flipped_q)]) - 1
    added = grid.disturbance(rng, sigma)
    added[flipped] -= 2 * grid.model.h(grid.x)[flipped]
    return added


def random_errors(s: Settings, grid: PowerGrid, rng: np.random.Generator, rho: float) -> Vector:
    return grid.disturbance(rng, s.grid_sigma, rho, s.grid_error_sigma)


def by_noise(run: Run[Settings]) -> list[NetworkSweep]:
    s, spoil = run.settings, partial(flipped_signs, run.settings)
    return sweep(run, "flips", "sigma", s.grid_noise_levels, s.grid_search_lams, spoil, TRIALS)


def by_share(run: Run[Settings]) -> list[NetworkSweep]:
    s, spoil = run.settings, partial(random_errors, run.settings)
    return sweep(run, "errors", "rho", s.grid_rhos, s.grid_lams, spoil, TRIALS)


def best_lam_figure(sweeps: Sequence[NetworkSweep]) -> Figure:
    drawing, (left, right) = style.panels(1, 2)
    frames = []
    for meters, each, marker in zip(METER_SETS, sweeps, "os", strict=True):
        data = pd.DataFrame(
            {
                "meters": meters,
                "sigma": each.levels,
                "best_lam": [mean(best) for best in each.best_lams().T],
                "least_error": [median(least) for least in each.error.min(axis=2).T],
                "unconverged": np.sum(~each.converged, axis=(0, 2)),
                "lost": np.sum(each.error >= ERROR_CAP, axis=(0, 2)),
            }
        )
        style.curve(left, data, "sigma", "best_lam", label=meters, marker=marker)
        style.curve(right, data, "sigma", "least_error", label=meters, marker=marker)
        frames.append(data)
    left.set(title="Mean of each trial's best", ylabel=r"best weight $\lambda^*$")
    right.set(title="Its median error", ylabel="state error (pu and rad)")
    for axes in (left, right):
        axes.set(xlabel=r"noise level $\sigma$ (pu)", ylim=(0, None))
    style.legend_below(drawing)
    failed = [int(data["unconverged"].sum()) for data in frames]
    return Figure(
        "fig6",
        drawing,
        pd.concat(frames),
        f"""The best of {len(sweeps[0].lams)} weights for the printed iteration under sign flips:
        {len(sweeps[0].error)} trials, 95% bands. Of {sweeps[0].error.size:,} fits, {failed[0]} did
        not converge with the paper's meters and {failed[1]} with the voltage reading; their last
        iterates count.""",
        "The best weight and its state error against the noise level, for two meter sets.",
    )


def noise_claims(run: Run[Settings], sweeps: Sequence[NetworkSweep]) -> list[Claim]:
    s, (paper, anchored) = run.settings, sweeps
    ends, spoil = (paper.lams[0], paper.lams[-1]), partial(flipped_signs, s)
    (noisy,) = sweep(run, "noisy", "sigma", paper.levels[-1:], ends, spoil, DECIDING_TRIALS, 1)
    quiet, loud = paper.ratio(-1, 0, 0), noisy.ratio(0, 1)
    change, change_anchored = map(_change_of_best, sweeps)
    return [
        Claim(
            id="network_best_lam",
            where="Fig. 6",
            statement="On the network too, the best λ is smaller at high noise than at low",
            published="larger at σ = 0 than at 0.2",
            measured=change,
            rule="each trial's best λ, over the upper half of the σ less the lower, is below 0",
            holds=change.below(-RESOLUTION),
            depends_on=FLIPS,
            note=f"With the voltage reading the change is {change_anchored}",
        ),
        Claim(
            id="network_low_noise",
            where="Fig. 6",
            statement="With little noise, a large λ gives the better estimate",
            published="better",
            measured=quiet,
            rule="at the lowest σ, the error ratio of the largest λ to the smallest is below 1",
            holds=quiet.below(1),
            depends_on=FLIPS,
            note=f"With the voltage reading it is {anchored.ratio(-1, 0, 0)}",
        ),
        Claim(
            id="network_high_noise",
            where="Fig. 6",
            statement="With much noise, a small λ gives the better estimate",
            published="better",
            measured=loud,
            rule=f"""at the highest σ, over {len(noisy.error)} trials, the error ratio of the
            smallest λ to the largest is below 1""",
            holds=loud.below(1),
            depends_on=FLIPS,
            note=f"With the voltage reading, in fewer trials, it is {anchored.ratio(0, -1, -1)}",
        ),
    ]


def _change_of_best(each: NetworkSweep) -> Interval:
    best, half = each.best_lams(), max(len(each.levels) // 2, 1)
    return mean(best[:, -half:].mean(axis=1) - best[:, :half].mean(axis=1))


def share_claims(run: Run[Settings], sweeps: Sequence[NetworkSweep]) -> list[Claim]:
    s, paper = run.settings, sweeps[0]
    spoil = partial(random_errors, s)
    (few,) = sweep(run, "few", "rho", s.grid_rhos[:2], s.grid_lams[:2], spoil, DECIDING_TRIALS, 1)
    clean, spoiled = few.ratio(SMALL, MIDDLE, 0), few.ratio(SMALL, MIDDLE, -1)
    overall = [paper.ratio(MIDDLE, other) for other in (SMALL, LARGE)]
    apart = weights.limit_distances(run, 0.5, 1e3)
    (many,) = sweep(
        run, "many", "rho", s.grid_rhos, s.grid_lams[1:], spoil, DECIDING_TRIALS // 2, 1
    )
    over_absolute = many.ratio(0, 1)
    return [
        Claim(
            id="network_limits",
            where="Fig. 7",
            statement="A small λ approaches ℓ₁, (V.7), and a large one ℓ₂, (V.8)",
            published="in this order",
            measured=exact(min(apart[0, 1], apart[1, 0])),
            rule="on one linear problem, the distance from the named limit is below 1e-6",
            holds=max(apart[0, 1], apart[1, 0]) < RESOLUTION,
            depends_on=(),
            correction=Correction(
                reading="the two equation numbers change places, as where they are introduced",
                holds=apart.diagonal().max() < RESOLUTION,
                measured=exact(apart.diagonal().max()),
            ),
        ),
        Claim(
            id="network_small_lam",
            where="Fig. 7",
            statement="λ = 0.5 has a relatively large error when there is little but noise",
            published="relatively large",
            measured=clean,
            rule=f"""at ρ = {few.levels[0]:g}, over {len(few.error)} trials, its error ratio to the
            middle λ is above {MARGIN}""",
            holds=clean.above(MARGIN),
            depends_on=SHARES,
            correction=Correction(
                reading=f"a few gross errors are present, ρ = {few.levels[-1]:g}",
                holds=spoiled.above(MARGIN),
                measured=spoiled,
            ),
        ),
        Claim(
            id="network_large_lam",
            where="Fig. 7",
            statement="λ = 12 has a relatively large error when many readings are wrong",
            published="relatively large",
            measured=paper.ratio(LARGE, MIDDLE, -1),
            rule=f"""none, since the text does not say how large ρ gets. The figure is its error
            ratio to the middle λ at ρ = {paper.levels[-1]:g}""",
            holds=None,
            depends_on=SHARES,
        ),
        Claim(
            id="network_middle_lam",
            where="Fig. 7",
            statement="λ = 7 keeps the error relatively small",
            published="relatively small",
            measured=max(overall, key=lambda ratio: ratio.value),
            rule=f"over all ρ, its error ratio to each other λ is below {MARGIN}",
            holds=all_of(ratio.below(MARGIN) for ratio in overall),
            depends_on=SHARES,
            note=f"The ratio is {overall[0]} to the small λ and {overall[1]} to the large",
        ),
        Claim(
            id="network_beats_lav",
            where="Section I",
            statement="On power networks the mix is more accurate than ℓ₁ minimisation alone",
            published="better",
            measured=over_absolute,
            rule=f"""over all ρ and {len(many.error)} trials, the error ratio of the middle λ to the
            large is below 1""",
            holds=over_absolute.below(1),
            depends_on=SHARES,
        ),
    ]
