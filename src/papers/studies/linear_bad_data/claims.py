"""The verdict rules on the simulations: Figs. 3, 4, 6 and 7."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Control, Correction, Evidence, all_of, any_of, unanimous
from papers.lab.intervals import (
    UNMEASURED,
    mean,
    proportion,
)
from papers.lab.run import Run
from papers.studies.linear_bad_data import causes, ranking
from papers.studies.linear_bad_data.causes import (
    MEGAWATTS,
    PAPERS,
    RANDOM,
    RELIABLE_SHARE,
    REPAIRED,
    RHO,
)
from papers.studies.linear_bad_data.metering import SETUP, PowerGrid
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import RESOLUTION, Sweep

SIZES = ("trials", "readings", "states")
BY_SHARE = (*SIZES, "rhos", "sigma", "error_sigma", "lams")
BY_NOISE = (*SIZES, "wrong", "noise_levels")
SEARCH = ("lam_step", "lam_max")
FLIPS = (*SETUP, "flipped_p", "flipped_q", "grid_noise_levels", "grid_search_lams")
SHARES = (*SETUP, "grid_rhos", "grid_sigma", "grid_error_sigma", "grid_lams")
# The share of bad data in the one Gaussian experiment for which the paper names it.
SPARSE_SHARE = 12 / 150


def best_lam_falls(where: str, trials: pd.DataFrame, *depends_on: str) -> Claim:
    sweep = Sweep.of(trials)
    # The papers give no range of noise. Beyond this level, the best of useless fits means little.
    last = int(np.flatnonzero(sweep.useful()).max(initial=0))
    best = sweep.best_lams()
    change = mean(best[:, last] - best[:, 0]) if last else UNMEASURED
    quiet, loud = (sweep.best_lam_on_average(level).short for level in (0, -1))
    return Claim(
        id="best_lam_falls",
        where=where,
        statement="With the number of bad readings fixed, the best λ falls as the noise grows",
        published="a falling curve of the best λ against the noise level",
        quantity=f"""mean change, from σ = {sweep.levels[0]:g} to {sweep.levels[last]:g}, of each
        trial's best λ""",
        measured=change,
        rule=f"""each trial's best λ falls from σ = {sweep.levels[0]:g} to {sweep.levels[last]:g},
        the most noise at which an estimate still beats answering 0""",
        holds=change.below(-RESOLUTION),
        depends_on=(*BY_NOISE, *SEARCH, *depends_on),
        note=f"Over all the levels, the λ that is best on average goes from {quiet} to {loud}"
        if last
        else "It takes two noise levels at which an estimate beats answering 0",
    )


def mix_beats_both(trials: pd.DataFrame, readings: int) -> Claim:
    sweep = Sweep.of(trials)
    (small, middle, large), useful = sweep.three, sweep.useful()
    level = int(np.argmin([abs(rho - SPARSE_SHARE) if rho else 1 for rho in sweep.levels]))
    found = ranking.beats(sweep, middle, [small, large], level)
    note = f"""The mix {"gains" if found.measured.value < 1 else "loses"}
    {abs(1 - found.measured.value):.1%} on the better rival. It leads at
    {np.sum(sweep.leaders()[useful] == middle)} of the {useful.sum()} shares at which some method
    beats answering 0. The paper states no range of ρ"""
    if missing := ranking.lacking(sweep, readings):
        found, note = ranking.NOT_TRIED, ranking.why_not(missing, readings)
    elif not 0 < sweep.levels[level] < 0.5:
        found, note = ranking.NOT_TRIED, "No share of this run makes the bad data sparse"
    return Claim(
        id="mix_beats_both",
        role="main",
        where="Section II, Fig. 4",
        statement="""With noise and sparse bad data, the mix is more accurate than least squares
        and than least absolute value""",
        published="a smaller error than both",
        quantity=f"""mean error of the mix at ρ = {sweep.levels[level]:g} over that of its better
        rival""",
        measured=found.measured,
        rule=f"""at ρ = {sweep.levels[level]:g}, the nearest to the 12 in 150 of Fig. 3, the ratio
        of the middle λ's mean error to each rival's is {ranking.BEATS}""",
        holds=found.holds,
        control=Control.of(
            "least squares takes the mix's place",
            ranking.beats(sweep, small, [middle, large], level),
        ),
        depends_on=BY_SHARE,
        note=note,
        headline=True,
    )


def network_noise(quiet: pd.DataFrame, loud: pd.DataFrame, grid: PowerGrid) -> list[Claim]:
    """Each table holds the printed iteration, and then the safeguarded one."""
    low_noise, high_noise = (
        [Sweep.of(rows, grid) for _, rows in trials.groupby("method", sort=False)][:2]
        for trials in (quiet, loud)
    )
    small, middle, large = high_noise[0].three
    low, low_guarded = ranking.beats_on_network(low_noise[0], low_noise[1], large, [small])
    (high, high_guarded), (smallest, smallest_guarded) = (
        ranking.beats_on_network(high_noise[0], high_noise[1], each, [large])
        for each in (middle, small)
    )
    if high_noise[0].levels == low_noise[0].levels:  # One level is not both little and much.
        high = smallest = ranking.NOT_TRIED
    useless = grid.nothing.share_worse(high_noise[0].errors(middle))
    return [
        Claim(
            id="network_low_noise",
            where="Fig. 6",
            statement="With little noise, a larger λ gives the better estimate",
            published="a smaller error with the larger λ",
            quantity=f"error ratio of {large} to {small}",
            measured=low.measured,
            rule=f"at σ = {low_noise[0].levels[0]:g}, that ratio is {ranking.BOTH_ITERATIONS}",
            holds=low.holds,
            depends_on=FLIPS,
            note=f"With the safeguard the ratio is {low_guarded}",
        ),
        Claim(
            id="network_high_noise",
            where="Fig. 6",
            statement="With much noise, a smaller λ gives the better estimate",
            published="a smaller error with the smaller λ",
            quantity=f"error ratio of {middle} to {large}",
            measured=high.measured,
            rule=f"""at σ = {high_noise[0].levels[0]:g}, over {loud["trial"].nunique()} trials, that
            ratio is {ranking.BOTH_ITERATIONS}, and likewise for {small}. It is undecided if the
            choice of the smaller λ decides it""",
            holds=unanimous([high.holds, smallest.holds]),
            depends_on=FLIPS,
            note=f"""With the safeguard the ratio is {high_guarded}. As printed, {useless:.0%} of
            the fits with {middle} end worse than the flat start. For {small} the ratios are
            {smallest.measured} and {smallest_guarded}""",
        ),
    ]


def network_shares(
    trials: pd.DataFrame, guarded: pd.DataFrame, fewest: pd.DataFrame, grid: PowerGrid
) -> list[Claim]:
    """``fewest`` holds more trials at the first share."""
    sweep, clean = Sweep.of(trials, grid), Sweep.of(fewest, grid)
    small, middle, large = sweep.three
    missing = ranking.lacking(sweep, grid.powers)

    def suffer(from_noise: str, from_errors: str) -> Evidence:
        if missing or clean.levels[0] > 0 or len(sweep.levels) < 2:
            return ranking.NOT_TRIED
        first = ranking.beats(clean, middle, [from_noise])
        second = ranking.beats(sweep, middle, [from_errors], slice(1, None))
        worst = max(first.measured, second.measured, key=lambda ratio: ratio.value)
        return Evidence(worst, all_of([first.holds, second.holds]))

    printed, swapped = suffer(small, large), suffer(large, small)
    found, ratio = ranking.beats_on_network(sweep, Sweep.of(guarded, grid), middle, [large])
    note = f"""With the safeguard the ratio is {ratio}. The next chapter tests this claim with more
    trials, and counts it"""
    if missing:
        found, note = ranking.NOT_TRIED, ranking.why_not(missing, grid.powers)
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
            rule=f"""as printed, the error ratio of the middle λ to the first at ρ = 0, and to the
            second over the other ρ, is {ranking.BEATS}""",
            holds=printed.holds,
            depends_on=SHARES,
            correction=Correction(
                reading="the two weights change places, as where (V.7) and (V.8) are introduced",
                holds=swapped.holds,
                measured=swapped.measured,
            ),
            note=note if missing else "",
        ),
        Claim(
            id="network_beats_lav",
            where="Section I, Fig. 7",
            statement="On power networks the mix is more accurate than ℓ₁ minimisation alone",
            published="a smaller error than ℓ₁ minimisation",
            quantity="error ratio of the middle λ to the large",
            measured=found.measured,
            rule=f"""over all ρ, the error ratio of the middle λ to the large is
            {ranking.BOTH_ITERATIONS}""",
            holds=found.holds,
            depends_on=SHARES,
            note=note,
        ),
    ]


def works_well(cases: Mapping[object, pd.Series]) -> Evidence:
    """Say whether in any of the ``cases`` enough fits work, and return the best share."""
    shares = [proportion(works) for works in cases.values()]
    best = max(shares, key=lambda share: share.value)
    return Evidence(best, any_of(share.above(RELIABLE_SHARE) for share in shares))


def iteration_converges(run: Run[Settings], readings: pd.DataFrame, changes: pd.DataFrame) -> Claim:
    cases = readings[readings["Errors"] == RANDOM].groupby(["Flow meters", "λ"])
    flips = readings[readings["Errors"] == causes.FLIPS]
    found = works_well(dict(iter(cases["works"])))
    repaired = changes[(changes["change"] == REPAIRED) & (changes["multiple"] == PAPERS)]
    usual = changes[changes["multiple"] == PAPERS].groupby("change")["works"].mean()
    best = max((fits for _, fits in cases), key=lambda fits: fits["works"].mean())
    further, unsettled = np.sum(~best["useful"]), np.sum(best["useful"] & ~best["converged"])
    return Claim(
        id="iteration_converges",
        role="main",
        where="Sections I and V, Fig. 7",
        statement="""The iteration works well on the 30-bus system, with power readings alone and
        gross errors on random meters""",
        published="it works well in the numerical examples",
        quantity="best share of fits that converge and beat the flat start",
        measured=found.measured,
        rule=f"""in some row for random errors, more than {RELIABLE_SHARE:.0%} of the fits settle
        and end nearer the truth than the flat start (the best row is shown)""",
        holds=found.holds,
        control=Control.of(f"it gets {REPAIRED}", works_well({REPAIRED: repaired["works"]})),
        depends_on=(*SETUP, "grid_sigma", "grid_error_sigma", "grid_lams"),
        note=f"""With the best weight and placement of flow meters that we tried, {further} of
        {len(best)} fits end further from the truth than they began, and {unsettled} more do not
        converge. Our pass mark is {RELIABLE_SHARE:.0%}, at ρ = {RHO:g} and noise of
        {run.settings.grid_sigma:g} pu.
        With sign flips instead, {flips["works"].mean():.0%} work
        at that noise, with λ = {flips["λ"].iloc[0]} and the meters of Fig. 5; the count under Fig.
        6 pools all weights and noise levels. With random errors, {usual[MEGAWATTS]:.0%} would work
        if the paper's noise and errors were in MW; its equations do not suggest that""",
        headline=True,
    )
