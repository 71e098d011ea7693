"""The paper's second simulation: Figs. 6 and 7."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from papers import bounds
from papers.arrays import Indices, Vector
from papers.lab import style
from papers.lab.claims import Claim, Correction, Evidence, all_of, unanimous
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import mean, median
from papers.lab.run import Run
from papers.studies.linear_bad_data import ranking
from papers.studies.linear_bad_data.metering import ERROR_CAP, SETUP, PowerGrid
from papers.studies.linear_bad_data.network_sweeps import NetworkSweeps, random_errors, sweep
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import LARGE, MIDDLE, SMALL
from papers.studies.linear_bad_data.wording import course, joined, moves

TRIALS = 50
# Some comparisons are too close for the paper's count, and get a run of their own.
DECIDING_TRIALS = 500
FLIPS = (*SETUP, "flipped_p", "flipped_q", "grid_noise_levels", "grid_search_lams")
SHARES = (*SETUP, "grid_rhos", "grid_sigma", "grid_error_sigma", "grid_lams")


def flipped_signs(s: Settings, grid: PowerGrid, rng: np.random.Generator, sigma: float) -> Vector:
    flipped, added = _flipped_rows(s, grid), grid.noise(rng, sigma)
    added[flipped] -= 2 * grid.model.h(grid.x)[flipped]
    return added


def by_noise(run: Run[Settings]) -> NetworkSweeps:
    s, spoil = run.settings, partial(flipped_signs, run.settings)
    levels, lams = s.grid_noise_levels, s.grid_search_lams
    return sweep(run, "flips", "sigma", levels, lams, spoil, TRIALS, ("printed", "anchored"))


def by_share(run: Run[Settings]) -> NetworkSweeps:
    s = run.settings
    spoil = random_errors(s, sigma=s.grid_sigma)
    return sweep(run, "errors", "rho", s.grid_rhos, s.grid_lams, spoil, TRIALS)


def best_lam_figure(sweeps: NetworkSweeps) -> Figure:
    drawing, (left, right) = style.panels(1, 2)
    frames, paper = [], sweeps.printed
    for (meters, each), marker in zip(sweeps.by_meters.items(), "os", strict=True):
        data = pd.DataFrame(
            {
                "meters": meters,
                "sigma": each.levels,
                "best_lam": [mean(best) for best in each.best_lams().T],
                "least_error": [median(least) for least in each.error.min(axis=2).T],
                "unconverged": np.sum(~each.converged, axis=(0, 2)),
                "lost": np.sum(each.error >= ERROR_CAP, axis=(0, 2)),
            }
        ).join(pd.DataFrame(map(each.nothing.columns, each.error.swapaxes(0, 1))))
        style.curve(left, data, "sigma", "best_lam", label=meters, marker=marker)
        style.curve(right, data, "sigma", "least_error", label=meters, marker=marker)
        frames.append(data)
    paper.nothing.draw(right)
    left.set(title="Mean of each trial's best", ylabel=r"best weight $\lambda^*$")
    right.set(title="Its median error", ylabel="state error (pu and rad)")
    for axes in (left, right):
        axes.set(xlabel=r"noise level $\sigma$ (pu)", ylim=(0, None))
    style.legend_below(drawing)
    best = [f"{lam:.1f}" for lam in paper.best_lams().mean(axis=0)]
    least = (f"{error:.2g}" for error in np.median(paper.error.min(axis=2), axis=0)[[0, -1]])
    return Figure(
        "fig6",
        drawing,
        pd.concat(frames),
        f"""The best of {len(paper.lams)} weights for the printed iteration under sign flips:
        {len(paper.error)} trials, 95% bands. Counts are for all weights, with P and Q only.
        {paper.nothing.remark(paper.error)} {np.sum(~paper.converged):,} did not converge; their
        last iterates count.""",
        "The best weight and its state error against the noise level, for two meter sets.",
        shows=f"""As the noise goes from {paper.levels[0]:g} to {paper.levels[-1]:g} pu, the best
        weight with P and Q only {course(best)}. Its median error, in pu and rad,
        {moves(*least)}, against {paper.nothing.error:.2g} for the flat start.""",
    )


def without_noise(run: Run[Settings]) -> Prose:
    """Say how many of the flips the best weight finds when nothing else is wrong."""
    s, grid = run.settings, PowerGrid.of(run.settings)
    flipped = _flipped_rows(s, grid)
    added = flipped_signs(s, grid, run.rng("no noise"), 0.0)
    lam = min(s.grid_search_lams, key=lambda lam: grid.fit(added, lam)[0])
    fit = grid.solve(added, lam)
    found = np.abs(fit.residual - added[: grid.model.m])[flipped] <= np.abs(added[flipped]) / 2
    labels = np.array(grid.model.meters.labels(grid.model.network))[flipped]
    balance = bounds.balance_constant(grid.model.jacobian(grid.x), flipped).value
    lost = _at_buses(labels[~found])
    missed = f" It misses {lost}." if lost else ""
    return Prose(
        f"""The {len(flipped)} flipped readings are {_at_buses(labels)}. With no noise at all, the
        best weight, λ = {lam:g}, recovers {found.sum()} of them to within half the error's
        size.{missed} For this set of readings and the tangent at the truth, $C$ is {balance:.2g};
        the linear theorem asks for more than 1."""
    )


def noise_claims(run: Run[Settings], sweeps: NetworkSweeps) -> list[Claim]:
    s, paper = run.settings, sweeps.printed
    spoil, both = partial(flipped_signs, s), ("printed", "safeguarded")
    small, middle, large = paper.lams[0], paper.lams[len(paper.lams) // 2], paper.lams[-1]
    quiet = sweep(run, "quiet", "sigma", paper.levels[:1], (large, small), spoil, 20, both)
    # At the highest level no estimator beats the flat start, so a ranking there means little.
    noisy = paper.levels[-2:][:1]
    loud = sweep(run, "noisy", "sigma", noisy, (middle, large, small), spoil, 4 * TRIALS, both)
    (low, low_guarded), (high, high_guarded) = (
        ranking.beats_on_network(each, 0, [1]) for each in (quiet, loud)
    )
    smallest, smallest_guarded = ranking.beats_on_network(loud, 2, [1])
    useless = paper.nothing.share_worse(loud.printed.error[..., 0])
    return [
        Claim(
            id="network_low_noise",
            where="Fig. 6",
            statement="With little noise, a larger λ gives the better estimate",
            published="a smaller error with the larger λ",
            quantity=f"error ratio of the larger λ ({large:g}) to the smaller ({small:g})",
            measured=low.measured,
            rule=f"""at σ = {paper.levels[0]:g}, the error ratio of λ = {large:g} to λ = {small:g}
            is {ranking.BOTH_ITERATIONS}""",
            holds=low.holds,
            depends_on=FLIPS,
            note=f"With the safeguard the ratio is {low_guarded}",
        ),
        Claim(
            id="network_high_noise",
            where="Fig. 6",
            statement="With much noise, a smaller λ gives the better estimate",
            published="a smaller error with the smaller λ",
            quantity=f"error ratio of the smaller λ ({middle:g}) to the larger ({large:g})",
            measured=high.measured,
            rule=f"""at σ = {noisy[0]:g}, over {len(loud.printed.error)} trials, the error
            ratio of λ = {middle:g} to λ = {large:g} is {ranking.BOTH_ITERATIONS}, and likewise for
            λ = {small:g}. It is undecided if the choice of the smaller λ decides it""",
            holds=unanimous([high.holds, smallest.holds]),
            depends_on=FLIPS,
            note=f"""With the safeguard the ratio is {high_guarded}. As printed, {useless:.0%} of
            the smaller weight's fits end worse than the flat start. For λ = {small:g} the ratios
            are {smallest.measured} and {smallest_guarded}""",
        ),
    ]


def share_claims(run: Run[Settings], sweeps: NetworkSweeps) -> list[Claim]:
    s = run.settings
    spoil = random_errors(s, sigma=s.grid_sigma)
    clean = sweep(
        run, "few", "rho", s.grid_rhos[:1], s.grid_lams, spoil, DECIDING_TRIALS, ("printed",)
    ).printed
    spoiled = slice(min(1, len(s.grid_rhos) - 1), None)

    def suffer(from_noise: int, from_errors: int) -> Evidence:
        first = ranking.beats(clean, MIDDLE, [from_noise])
        second = ranking.beats(sweeps.printed, MIDDLE, [from_errors], spoiled)
        worst = max(first.measured, second.measured, key=lambda ratio: ratio.value)
        return Evidence(worst, all_of([first.holds, second.holds]))

    printed, swapped = suffer(SMALL, LARGE), suffer(LARGE, SMALL)
    over_absolute, guarded = ranking.beats_on_network(sweeps, MIDDLE, [LARGE])
    return [
        Claim(
            id="network_limits",
            role="erratum",
            where="Fig. 7",
            statement="""λ = 0.5 is ℓ₁, and does badly when there is only noise; λ = 12 is ℓ₂, and
            does badly when many readings are wrong""",
            published="each of the two has a relatively large error there",
            quantity="error ratio of the middle λ to the one said to do badly, in the worse case",
            measured=printed.measured,
            rule=f"""as printed, the error ratio of the middle λ to the first at ρ =
            {clean.levels[0]:g}, and to the second over the other ρ, is {ranking.BEATS}""",
            holds=printed.holds,
            depends_on=SHARES,
            correction=Correction(
                reading="the two weights change places, as where (V.7) and (V.8) are introduced",
                holds=swapped.holds,
                measured=swapped.measured,
            ),
        ),
        Claim(
            id="network_beats_lav",
            where="Section I, Fig. 7",
            statement="On power networks the mix is more accurate than ℓ₁ minimisation alone",
            published="a smaller error than ℓ₁ minimisation",
            quantity="error ratio of the middle λ to the large",
            measured=over_absolute.measured,
            rule=f"""over all ρ, the error ratio of the middle λ to the large is
            {ranking.BOTH_ITERATIONS}""",
            holds=over_absolute.holds,
            depends_on=SHARES,
            note=f"""With the safeguard the ratio is {guarded}. The next chapter tests this claim
            with more trials, and counts it""",
        ),
    ]


def _at_buses(labels: Iterable[str]) -> str:
    """Put labels such as P2 and Q30 in words."""
    buses: dict[str, list[str]] = {}
    for label in labels:
        buses.setdefault(label[0], []).append(label[1:])
    return ", and ".join(
        f"{kind} at {'buses' if len(at) > 1 else 'bus'} {joined(at)}" for kind, at in buses.items()
    )


def _flipped_rows(s: Settings, grid: PowerGrid) -> Indices:
    buses = grid.model.network.n_buses
    return np.unique([*s.flipped_p, *(buses + bus for bus in s.flipped_q)]) - 1
