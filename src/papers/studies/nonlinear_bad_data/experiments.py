"""Which weight wins where: Figs. 3, 4 and 5."""

from dataclasses import replace

from papers.lab.claims import Claim, Correction, Evidence, all_of, any_of
from papers.lab.intervals import exact
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian, ranking, weights
from papers.studies.linear_bad_data.sweeps import AXES, LARGE, MIDDLE, RESOLUTION, SMALL, Sweep
from papers.studies.nonlinear_bad_data.settings import Settings

BY_NOISE = (*gaussian.BY_NOISE, "error_sigma")


def by_share(run: Run[Settings]) -> Sweep:
    return gaussian.by_share(run, 300)


def by_noise(run: Run[Settings]) -> Sweep:
    return gaussian.by_noise(run, run.settings.lams, 150, flips=False)


def search(run: Run[Settings]) -> Sweep:
    return gaussian.by_noise(run, gaussian.search_grid(run.settings, 0.05), 300, flips=False)


def share_claims(run: Run[Settings], sweep: Sweep) -> list[Claim]:
    inner = inner_levels(sweep)
    sparse = [f"{sweep.levels[level]:g}" for level, found in inner.items() if found.holds]
    worst = max((found.measured for found in inner.values()), key=lambda ratio: ratio.value)
    to_squares, to_absolute = weights.limit_distances(run, 0.05, 0.05)[0]
    return [
        _best("no_errors", "With no bad data, λ = 0.05 is best", sweep, SMALL, 0),
        _best("all_errors", "With all readings bad, λ = 0.05 is best", sweep, SMALL, -1),
        Claim(
            id="middle_shares",
            where="Fig. 3",
            statement="With ρ away from 0 and 1, λ = 8 outperforms both λ = 0.05 and λ = 18",
            published="a smaller error than both",
            quantity="mean error of the mix over that of its better rival, at the worst ρ",
            measured=worst,
            rule=f"""at every inner ρ, its error ratio to each rival (the largest is shown) is
            {ranking.BEATS}""",
            holds=all_of(found.holds for found in inner.values()),
            depends_on=gaussian.BY_SHARE,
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


def noise_claims(sweep: Sweep) -> list[Claim]:
    inner = inner_levels(sweep).values()
    quiet = _best("low_noise", "With almost no noise, λ = 18 is best", sweep, LARGE, 0)
    gap = sweep.gap(LARGE, MIDDLE, 0)
    return [
        replace(
            quiet,
            note=f"""Its error less the middle λ's is {gap}, on a state of length 1. Where both are
            nearly exact, the rule calls that a tie""",
        ),
        Claim(
            id="middle_noise",
            where="Fig. 4",
            statement="At some noise levels in between, λ = 8 outperforms both",
            published="the least error of the three weights",
            quantity="mean error of the mix over that of its better rival, at the best σ",
            measured=min((found.measured for found in inner), key=lambda ratio: ratio.value),
            rule=f"""at some inner σ, its error ratio to each rival (the best σ is shown) is
            {ranking.BEATS}""",
            holds=any_of(found.holds for found in inner),
            depends_on=(*BY_NOISE, "lams"),
            note=f"Unlike for ρ, the text does not say where the middle lies. {sweep.winners()}",
        ),
        _best("high_noise", "With much noise, λ = 0.05 is best", sweep, SMALL, -1),
    ]


def search_claims(run: Run[Settings], sweep: Sweep) -> list[Claim]:
    s = run.settings
    return [
        gaussian.best_lam_claim("Fig. 5", sweep, (*BY_NOISE, *gaussian.SEARCH)),
        Claim(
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
        ),
    ]


def inner_levels(sweep: Sweep) -> dict[int, Evidence]:
    levels = range(1, len(sweep.levels) - 1) or range(len(sweep.levels))
    return {level: ranking.beats(sweep, MIDDLE, [SMALL, LARGE], level) for level in levels}


def _best(name: str, statement: str, sweep: Sweep, lam: int, level: int) -> Claim:
    found, by_share = ranking.is_best(sweep, lam, level), sweep.axis == "rho"
    return Claim(
        id=name,
        where="Fig. 3" if by_share else "Fig. 4",
        statement=statement,
        published="the least error of the three weights",
        quantity="mean error of that weight over that of its better rival",
        measured=found.measured,
        rule=f"""at {AXES[sweep.axis][0]} = {sweep.levels[level]:g}, its error ratio to each rival
        is {ranking.IS_BEST}""",
        holds=found.holds,
        depends_on=gaussian.BY_SHARE if by_share else (*BY_NOISE, "lams"),
    )
