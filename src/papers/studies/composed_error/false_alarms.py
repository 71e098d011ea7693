"""How often each chi-square test raises an alarm on clean readings, and what (18) costs."""

import numpy as np
import pandas as pd

from papers.lab import intervals, style
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval
from papers.studies.composed_error.forms import BOTH, BY_CNE, COMPOSED, FORMS, LNRT, line
from papers.studies.composed_error.metered_system import NOISES
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON, select

NOMINAL_RATES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
# A test keeps its level if its rate is within this factor of it.
LEVEL_TOLERANCE = 1.5
# Ranking by CNE leaves the chi-square sum alone: its sum is that of the plain WLS fit.
PLAIN = BY_CNE
NAMES = {form: form.replace("LNET", "paper's") for form in FORMS} | {
    LNRT: "classical",
    PLAIN: "paper's, meters' weights",
}


def rate(trials: pd.DataFrame, form: str, alpha: float, case: str = "proportional") -> Interval:
    return intervals.proportion(select(trials, form, case)["clean_p"] < alpha)


def figure(trials: pd.DataFrame) -> Figure:
    data = pd.DataFrame(
        {
            "noise": noise,
            "test": NAMES[form],
            "nominal": a,
            "measured": rate(trials, form, a, noise),
        }
        for noise in NOISES
        for form in FORMS
        for a in NOMINAL_RATES
    )
    drawing, panels = style.panels(1, 2, height=4.6, sharey=True)
    for axes, noise in zip(panels, NOISES, strict=True):
        axes.plot(
            NOMINAL_RATES, NOMINAL_RATES, color="#DDDDDD", linewidth=6, label="measured = nominal"
        )
        for form in FORMS:
            rows = data[(data["noise"] == noise) & (data["test"] == NAMES[form])]
            style.curve(axes, rows, "nominal", "measured", **line(form) | {"label": NAMES[form]})
        axes.set(xscale="log", xlabel="nominal false-alarm rate", title=f"{noise.title()} noise")
        axes.set_xticks([0.01, 0.05, 0.2], ["1%", "5%", "20%"])
    panels[0].set(ylim=(0.001, 1.3), yscale="log", ylabel="measured false-alarm rate")
    panels[0].set_yticks([0.001, 0.01, 0.05, 0.2, 1], ["0.1%", "1%", "5%", "20%", "100%"])
    style.legend_below(drawing, 2)
    return Figure(
        "false_alarms",
        drawing,
        data,
        "False alarms on clean snapshots: the classical test of $J$ with $m - n$ degrees of "
        r"freedom, and the paper's test of $\sum (CME^N)^2$ with $m$. Bands are 95% intervals.",
        "Measured against nominal false-alarm rate on logarithmic axes, for six chi-square tests "
        "under two kinds of noise.",
    )


def claims(settings: Settings, trials: pd.DataFrame, more_clean: pd.DataFrame) -> list[Claim]:
    alpha, depends_on = settings.alpha, (*DEPENDS_ON, "alpha", "sigma")

    wls = trials[trials["form"] == LNRT]
    classical = intervals.proportion(wls["clean_p"] < alpha)
    beyond = intervals.proportion(wls["clean_statistic"].abs() > 1)
    kept = classical.within(alpha / LEVEL_TOLERANCE, alpha * LEVEL_TOLERANCE)
    clean = pd.concat([trials[more_clean.columns], more_clean])
    paper, own = (
        {noise: rate(clean, form, alpha, noise) for noise in NOISES} for form in (BOTH, COMPOSED)
    )
    worst, worst_own = (max(each.values(), key=lambda rate: rate.value) for each in (paper, own))
    return [
        Claim(
            id="standard_normal",
            where="Eqs. (12) to (15)",
            statement="On clean data each normalized residual is standard normal",
            published="$|r^N| > 1$ with probability 0.317",
            measured=beyond,
            rule="the share is within 0.04 of that",
            holds=beyond.within(0.277, 0.357),
            depends_on=(*DEPENDS_ON, "sigma"),
        ),
        Claim(
            id="classical_test_is_wrong",
            where="Remarks 3 and 4",
            statement="The classical chi-square test lacks its stated confidence, because the "
            "residuals are correlated",
            published="its false-alarm rate is not the nominal one",
            measured=classical,
            rule=f"the rate is off the nominal {alpha:g} by more than a factor of "
            f"{LEVEL_TOLERANCE:g}",
            holds=None if kept is None else not kept,
            depends_on=depends_on,
            note="The residuals are indeed correlated; $m - n$ degrees of freedom allow for that",
        ),
        Claim(
            id="paper_test_level",
            where="Section III, after Remark 2",
            statement=r"Testing $\sum (CME^N)^2$ with $m$ degrees of freedom keeps false alarms to "
            "the chosen rate",
            published="the nominal false-alarm rate",
            measured=worst,
            rule="with percentage weights and (18), under the worse kind of noise, the rate is "
            f"below {LEVEL_TOLERANCE:g} times the nominal {alpha:g}",
            holds=worst.below(LEVEL_TOLERANCE * alpha),
            depends_on=depends_on,
            correction=Correction(
                reading="with (18) and the meters' own weights",
                holds=worst_own.below(LEVEL_TOLERANCE * alpha),
                measured=worst_own,
            ),
            note=f"Under proportional noise the paper's test has {paper['proportional']}. On the "
            f"residuals of WLS, without (18), it has {rate(trials, PLAIN, alpha)}. At a tenth of "
            "that nominal rate and under constant noise, the other reading has "
            f"{rate(clean, COMPOSED, alpha / 10, 'constant')}",
        ),
        _no_guarantee(settings, wls),
        _better_estimate(trials),
    ]


def _no_guarantee(settings: Settings, wls: pd.DataFrame) -> Claim:
    alarms = wls.loc[wls["clean_p"] < settings.alpha, "clean_peak"]
    unexplained = Interval(0, 0, 1)
    if len(alarms):
        unexplained = intervals.proportion(alarms <= settings.threshold)
    return Claim(
        id="no_guarantee",
        where="Section III-A",
        statement="A classical chi-square alarm does not guarantee a residual above the threshold",
        published="no guarantee at the chosen confidence",
        measured=unexplained,
        rule=f"among its alarms on clean data, a share above {settings.alpha:g} has no such $r^N$",
        holds=unexplained.above(settings.alpha),
        depends_on=(*DEPENDS_ON, "alpha", "sigma", "threshold"),
    )


def _better_estimate(trials: pd.DataFrame) -> Claim:
    def ratio(column: str) -> Interval:
        top, bottom = (select(trials, form)[column] for form in (COMPOSED, LNRT))
        return intervals.ratio_of_medians(np.sqrt(top), np.sqrt(bottom))

    clean, faulty = ratio("clean_distance"), ratio("distance")
    return Claim(
        id="composed_estimate",
        where="Section II, eq. (18)",
        statement="WLS is not optimal when errors have a hidden part; minimising (18) is better",
        published="a smaller error than WLS",
        measured=clean,
        rule="the median state error of (18) over that of WLS is below 0.98",
        holds=clean.below(0.98),
        depends_on=(*DEPENDS_ON, "error_sizes"),
        correction=Correction(
            reading="with a gross error among the readings",
            holds=faulty.below(0.98),
            measured=faulty,
        ),
        note="Eq. (18) is WLS with other weights, and by the Gauss–Markov theorem no weights beat "
        r"$1/\sigma^2$ in the linearised model",
    )
