"""Which weight wins where: Figs. 3, 4 and 5."""

import numpy as np

from papers.lab.claims import Claim, Correction, all_of, any_of
from papers.lab.intervals import Interval, exact, ratio_of_means
from papers.lab.run import Run
from papers.studies.linear_bad_data import gaussian, weights
from papers.studies.linear_bad_data.sweeps import AXES, LARGE, MIDDLE, RESOLUTION, SMALL, Sweep
from papers.studies.nonlinear_bad_data.settings import Settings

BY_NOISE = (*gaussian.BY_NOISE, "error_sigma")


def by_share(run: Run[Settings]) -> Sweep:
    return gaussian.by_share(run, 150)


def by_noise(run: Run[Settings]) -> Sweep:
    return gaussian.by_noise(run, run.settings.lams, 150, flips=False)


def search(run: Run[Settings]) -> Sweep:
    return gaussian.by_noise(run, gaussian.search_grid(run.settings, 0.05), 300, flips=False)


def share_claims(run: Run[Settings], sweep: Sweep) -> list[Claim]:
    gaps, overall = _interior_gaps(sweep), sweep.gap_to_best_rival(MIDDLE)
    to_squares, to_absolute = weights.limit_distances(run, 0.05, 0.05)[0]
    return [
        _wins("no_errors", "Fig. 3", "With no bad data, λ = 0.05 is best", sweep, SMALL, 0),
        _wins("all_errors", "Fig. 3", "With all readings bad, λ = 0.05 is best", sweep, SMALL, -1),
        Claim(
            id="middle_shares",
            where="Fig. 3",
            statement="With ρ away from 0 and 1, λ = 8 beats both λ = 0.05 and λ = 18",
            published="the best of the three",
            measured=max(gaps or [overall], key=lambda gap: gap.value),
            rule="its error less the better rival's is below 0 at every inner ρ (largest shown)",
            holds=all_of(gap.below(0) for gap in gaps),
            depends_on=gaussian.BY_SHARE,
            correction=Correction(
                reading="the error is averaged over ρ", holds=overall.below(0), measured=overall
            ),
            note=sweep.winners(),
            headline=True,
        ),
        Claim(
            id="small_lam_limit",
            where="Fig. 3",
            statement="With λ = 0.05 the program approaches ℓ₁ minimisation",
            published="ℓ₁",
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
    gaps, quiet = _interior_gaps(sweep), sweep.error[:, 0]
    behind = ratio_of_means(quiet[:, LARGE], np.maximum(quiet[:, MIDDLE], RESOLUTION))
    scale = np.maximum(quiet[:, SMALL], RESOLUTION)
    visible = ratio_of_means(quiet[:, LARGE] - quiet[:, MIDDLE], scale)
    lost = sweep.gap_to_best_rival(LARGE, 0)
    return [
        Claim(
            id="low_noise",
            where="Fig. 4",
            statement="With almost no noise, λ = 18 is best",
            published="the best of the three",
            measured=lost,
            rule=f"at σ = {sweep.levels[0]:g}, its error less the better rival's is below 0",
            holds=lost.below(0),
            depends_on=(*BY_NOISE, "lams"),
            note=f"""Its error is {behind} times that of the middle λ. The gap is {visible.short}
            of the least-squares error, so a plot would hardly show it""",
        ),
        Claim(
            id="middle_noise",
            where="Fig. 4",
            statement="At noise levels in between, λ = 8 is best",
            published="the best of the three",
            measured=min(gaps or [sweep.gap_to_best_rival(MIDDLE)], key=lambda gap: gap.value),
            rule="its error less the better rival's is below 0 at some inner σ (least shown)",
            holds=any_of(gap.below(0) for gap in gaps),
            depends_on=(*BY_NOISE, "lams"),
            note=sweep.winners(),
        ),
        _wins("high_noise", "Fig. 4", "With much noise, λ = 0.05 is best", sweep, SMALL, -1),
    ]


def search_claims(run: Run[Settings], sweep: Sweep) -> list[Claim]:
    s = run.settings
    return [
        gaussian.best_lam_claim("Fig. 5", sweep, (*BY_NOISE, *gaussian.SEARCH)),
        Claim(
            id="share_of_errors",
            where="Fig. 5",
            statement="The twelve errors are a share of 0.12 of the readings",
            published="12/100",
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


def _interior_gaps(sweep: Sweep) -> list[Interval]:
    return [sweep.gap_to_best_rival(MIDDLE, level) for level in range(1, len(sweep.levels) - 1)]


def _wins(name: str, where: str, statement: str, sweep: Sweep, lam: int, level: int) -> Claim:
    gap, place = sweep.gap_to_best_rival(lam, level), AXES[sweep.axis][0]
    return Claim(
        id=name,
        where=where,
        statement=statement,
        published="the best of the three",
        measured=gap,
        rule=f"at {place} = {sweep.levels[level]:g}, its error less the better rival's is below 0",
        holds=gap.below(0),
        depends_on=gaussian.BY_SHARE if sweep.axis == "rho" else (*BY_NOISE, "lams"),
    )
