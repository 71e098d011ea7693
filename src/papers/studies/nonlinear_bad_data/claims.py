"""The verdict rules on which weight wins where: Figs. 3, 4, 5 and 7."""

from dataclasses import replace

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Control, Correction, Evidence, all_of, any_of
from papers.lab.intervals import UNMEASURED, exact
from papers.lab.run import Run
from papers.studies.linear_bad_data import claims as linear
from papers.studies.linear_bad_data import gaussian, ranking
from papers.studies.linear_bad_data.metering import SETUP, PowerGrid
from papers.studies.linear_bad_data.sweeps import AXES, RESOLUTION, Sweep
from papers.studies.nonlinear_bad_data.settings import Settings

BY_NOISE = (*linear.BY_NOISE, "error_sigma", "lams")
ON_NETWORK = (*SETUP, "grid_noise_levels", "grid_rho", "grid_error_sigma", "grid_lams")
CONTEST = {True: "the mix wins", False: "the mix loses", None: "the contest is undecided"}


def by_share(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    sweep = Sweep.of(trials)
    small, inner = sweep.three[0], _mix_at(sweep, [0 < rho < 1 for rho in sweep.levels])
    sparse = [f"{sweep.levels[level]:g}" for level, found in inner.items() if found.holds]
    ratios = [found.measured for found in inner.values()]
    to_squares, to_absolute = gaussian.limit_distances(run, 0.05, 0.05)[0]
    none, every = (sweep.levels.index(rho) if rho in sweep.levels else None for rho in (0, 1))
    return [
        _best("no_errors", "With no bad data, λ = 0.05 is best", sweep, small, none),
        _best("all_errors", "With all readings bad, λ = 0.05 is best", sweep, small, every),
        Claim(
            id="middle_shares",
            where="Fig. 3",
            statement="With ρ away from 0 and 1, λ = 8 outperforms both λ = 0.05 and λ = 18",
            published="a smaller error than both",
            quantity=f"""mean error of {sweep.three[1]} over that of its better rival, at the worst
            ρ""",
            measured=max(ratios, key=lambda ratio: ratio.value, default=UNMEASURED),
            rule=f"""at every inner ρ, its error ratio to each rival (the largest is shown) is
            {ranking.BEATS}""",
            holds=all_of(found.holds for found in inner.values()),
            depends_on=linear.BY_SHARE,
            note=f"It does at ρ = {', '.join(sparse) or 'none of ours'}. {sweep.winners()} "
            + sweep.useless(),
        ),
        Claim(
            id="small_lam_limit",
            role="erratum",
            where="Fig. 3",
            statement="With λ = 0.05 the program approaches ℓ₁ minimisation",
            published="the text names ℓ₁ for both the large and the small λ",
            quantity="distance from the estimate of least absolute value",
            measured=exact(to_absolute),
            rule="on one problem, the distance from least absolute value is below 1e-6",
            holds=to_absolute < RESOLUTION,
            depends_on=(),
            correction=Correction(
                reading="ℓ₂ is meant, as in the rest of that paragraph",
                holds=to_squares < RESOLUTION,
                measured=exact(to_squares),
            ),
        ),
    ]


def by_noise(trials: pd.DataFrame) -> list[Claim]:
    sweep = Sweep.of(trials)
    (small, middle, large), last = sweep.three, len(sweep.levels) - 1
    inner = _mix_at(sweep, [0 < level < last for level in range(last + 1)]).values()
    ratios = [found.measured for found in inner]
    quiet, loud = (0, last) if last else (None, None)  # One level is not both little and much.
    return [
        replace(
            _best("low_noise", "With almost no noise, λ = 18 is best", sweep, large, quiet),
            note=f"""Its error less the middle λ's is {sweep.gap(large, middle, 0)}, on a state of
            length 1. Where both are nearly exact, the rule calls that a tie""",
        ),
        Claim(
            id="middle_noise",
            where="Fig. 4",
            statement="At some noise levels in between, λ = 8 outperforms both",
            published="the least error of the three weights",
            quantity=f"mean error of {middle} over that of its better rival, at the best σ",
            measured=min(ratios, key=lambda ratio: ratio.value, default=UNMEASURED),
            rule=f"""at some inner σ, its error ratio to each rival (the best σ is shown) is
            {ranking.BEATS}""",
            holds=any_of(found.holds for found in inner),
            depends_on=BY_NOISE,
            note=f"Unlike for ρ, the text does not say where the middle lies. {sweep.winners()}",
        ),
        _best("high_noise", "With much noise, λ = 0.05 is best", sweep, small, loud),
    ]


def best_weight(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    s = run.settings
    slip = Claim(
        id="share_of_errors",
        role="erratum",
        where="Fig. 5",
        statement="The twelve errors are a share of 0.12 of the readings",
        published="a share of 12/100",
        quantity="share of wrong readings",
        measured=exact(s.wrong / s.readings),
        rule="the share is 0.12",
        holds=s.wrong / s.readings == 0.12,
        depends_on=("wrong", "readings"),
        correction=Correction(
            reading="there are 150 readings, as stated before, and the share is 0.08",
            holds=s.wrong / s.readings == 0.08,
        ),
    )
    return [
        linear.best_lam_falls("Fig. 5", trials, "error_sigma"),
        slip.unmeasured() if s.changed(*slip.depends_on) else slip,
    ]


def on_network(trials: pd.DataFrame, guarded: pd.DataFrame, grid: PowerGrid) -> list[Claim]:
    both = printed, _ = Sweep.of(trials, grid), Sweep.of(guarded, grid)
    small, middle, large = printed.three
    found, _ = ranking.beats_on_network(*both, middle, [small, large])
    swapped, _ = ranking.beats_on_network(*both, small, [middle, large])
    squares = CONTEST[ranking.beats_on_network(*both, middle, [small])[0].holds]
    plain, safe = (ranking.beats(each, middle, [large]) for each in both)
    note = f"""Against least squares {squares}. Against least absolute value {CONTEST[plain.holds]}
    as printed. With the safeguard, the library's default, {CONTEST[safe.holds]}: the ratio is
    {safe.measured}. The paper does not give its step limit, or say how it scored runaway fits"""
    if missing := ranking.lacking(printed, grid.powers):
        found, note = ranking.NOT_TRIED, ranking.why_not(missing, grid.powers)
    return [
        Claim(
            id="network_middle",
            role="main",
            where="Sections I and VII, Fig. 7",
            statement="""On the power network, the mix (λ = 5) is in general more accurate than
            least squares and than least absolute value""",
            published="a smaller error than both",
            quantity=f"error ratio of {middle} to its better rival",
            measured=found.measured,
            rule=f"over all σ, its error ratio to each rival is {ranking.BOTH_ITERATIONS}",
            holds=found.holds,
            control=Control.of("least squares takes the mix's place", swapped),
            depends_on=ON_NETWORK,
            note=note,
        ),
        _at_end(both, "network_low_noise", "little noise, λ = 12 beats λ = 0.5", 0, large, small),
        _at_end(both, "network_high_noise", "much noise, λ = 0.5 beats λ = 12", -1, small, large),
    ]


def _mix_at(sweep: Sweep, chosen: list[bool]) -> dict[int, Evidence]:
    small, middle, large = sweep.three
    levels = np.flatnonzero(chosen).tolist()
    return {level: ranking.beats(sweep, middle, [small, large], level) for level in levels}


def _best(name: str, statement: str, sweep: Sweep, method: str, level: int | None) -> Claim:
    found = ranking.NOT_TRIED if level is None else ranking.is_best(sweep, method, level)
    place = "there" if level is None else f"at {AXES[sweep.axis][0]} = {sweep.levels[level]:g}"
    return Claim(
        id=name,
        where="Fig. 3" if sweep.axis == "rho" else "Fig. 4",
        statement=statement,
        published="the least error of the three weights",
        quantity=f"mean error of {method} over that of its better rival",
        measured=found.measured,
        rule=f"{place}, its error ratio to each rival is {ranking.IS_BEST}",
        holds=found.holds,
        depends_on=linear.BY_SHARE if sweep.axis == "rho" else BY_NOISE,
    )


def _at_end(
    both: tuple[Sweep, Sweep], name: str, said: str, level: int, method: str, rival: str
) -> Claim:
    found, guarded = ranking.beats_on_network(*both, method, [rival], level)
    found = found if len(both[0].levels) > 1 else ranking.NOT_TRIED
    return Claim(
        id=name,
        where="Fig. 7",
        statement=f"With {said}",
        published="a smaller error",
        quantity=f"error ratio of {method} to {rival}",
        measured=found.measured,
        rule=f"at σ = {both[0].levels[level]:g}, the error ratio is {ranking.BOTH_ITERATIONS}",
        holds=found.holds,
        depends_on=ON_NETWORK,
        note=f"With the safeguard the ratio is {guarded}",
    )
