"""How often each chi-square test raises an alarm on clean readings."""

import numpy as np
import pandas as pd

from papers.lab import intervals, style
from papers.lab.claims import Claim, Control, Evidence, all_of, any_of, with_appeal
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval
from papers.studies.composed_error.forms import (
    BOTH,
    BY_CNE,
    COMPOSED,
    FORMS,
    LNRT,
    PERCENTAGE,
    line,
)
from papers.studies.composed_error.metered_system import NOISES, chosen_system
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON, select
from papers.studies.composed_error.theorem import strongest_correlation

NOMINAL_RATES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
# A test that keeps its level does so at any rate, and not at one by accident.
LOOSER_RATES = (0.2, 0.5)
LEVEL_TOLERANCE = 1.5
# Ranking by CNE leaves the chi-square sum alone: its sum is that of the plain WLS fit.
PLAIN = BY_CNE
NAMES = {form: form.replace("LNET", "paper's") for form in FORMS} | {
    LNRT: "classical",
    PLAIN: "paper's, meters' weights",
}


def rate(trials: pd.DataFrame, form: str, alpha: float, case: str = "proportional") -> Interval:
    return intervals.proportion(select(trials, form, case)["clean_p"] < alpha)


def figure(settings: Settings, trials: pd.DataFrame) -> Figure:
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
            style.curve(axes, rows, "nominal", "measured", **line(form))
        axes.set(xscale="log", xlabel="nominal false-alarm rate", title=f"{noise.title()} noise")
        axes.set_xticks([0.01, 0.05, 0.2], ["1%", "5%", "20%"])
    panels[0].set(ylim=(0.001, 1.3), yscale="log", ylabel="measured false-alarm rate")
    panels[0].set_yticks([0.001, 0.01, 0.05, 0.2, 1], ["0.1%", "1%", "5%", "20%", "100%"])
    style.legend_below(drawing, 2)
    alpha = settings.alpha
    return Figure(
        "false_alarms",
        drawing,
        data,
        "False alarms of each method's chi-square test, with 95% bands.",
        "Measured against nominal false-alarm rate on logarithmic axes, for six chi-square tests "
        "under two kinds of noise.",
        shows=f"""At a nominal rate of {alpha:g}, LNRT's is
        {classical(settings, trials).measured.short} over both kinds of noise. LNET's
        is {rate(trials, PERCENTAGE, alpha).short} under proportional noise, and
        {rate(trials, PERCENTAGE, alpha, "constant").value:.3f} under constant noise.""",
    )


def keeps_its_level(rows: pd.DataFrame, alpha: float) -> Evidence:
    """Hold the odds of a false alarm against the nominal ones; return the rate at ``alpha``."""
    answers = []
    for nominal in (alpha, *LOOSER_RATES):
        odds = nominal / (1 - nominal) * LEVEL_TOLERANCE ** np.array([-1.0, 1.0])
        answers.append(intervals.proportion(rows["clean_p"] < nominal).within(*odds / (1 + odds)))
    return Evidence(intervals.proportion(rows["clean_p"] < alpha), all_of(answers))


def classical(settings: Settings, trials: pd.DataFrame) -> Evidence:
    """The classical test, over both kinds of noise."""
    return keeps_its_level(trials[trials["form"] == LNRT], settings.alpha)


def after_eq_18(settings: Settings, trials: pd.DataFrame) -> str:
    """Say what minimising (18) does to the rate of false alarms."""
    alpha, (loose, loosest) = settings.alpha, LOOSER_RATES
    return (
        f"With percentage weights and (18), under proportional noise, the false-alarm rate is "
        f"{rate(trials, BOTH, alpha).short} at a nominal {alpha:g}, and "
        f"{rate(trials, BOTH, loose).short} at {loose:g}. The two faults can cancel at one rate "
        "and not at another: with (18) and the meters' own weights, under constant noise, it is "
        f"{rate(trials, COMPOSED, alpha, 'constant').short} at {alpha:g}, and "
        f"{rate(trials, COMPOSED, loosest, 'constant').short} at {loosest:g}."
    )


def claims(settings: Settings, trials: pd.DataFrame) -> list[Claim]:
    alpha, depends_on = settings.alpha, (*DEPENDS_ON, "alpha", "sigma")
    textbook = classical(settings, trials)
    by_form = {form: keeps_its_level(select(trials, form), alpha) for form in (PERCENTAGE, BOTH)}
    found, any_form = by_form[PERCENTAGE], any_of(each.holds for each in by_form.values())
    level = f"""the odds of a false alarm are within a factor of {LEVEL_TOLERANCE:g} of the nominal
    ones at {alpha:g} (the rate shown), {LOOSER_RATES[0]:g} and {LOOSER_RATES[1]:g}"""
    return [
        Claim(
            id="paper_test_level",
            role="main",
            where="Section V, and after Remark 2",
            statement="The composed errors are uncorrelated, so their squares sum to a chi-square "
            "with $m$ degrees of freedom",
            published=f"false alarms at the nominal rate, here {alpha:g}",
            quantity="false-alarm rate under proportional noise",
            measured=found.measured,
            rule=f"""with its percentage weights and the proportional noise that suits them,
            {level}. It fails only if it also fails after minimising (18)""",
            holds=with_appeal(found.holds, any_form),
            control=Control.of("the classical test takes its place", textbook),
            depends_on=depends_on,
            note=f"""The true errors are uncorrelated, but their estimates are not: two of them
            correlate at {strongest_correlation(chosen_system(settings)):.2f}""",
        ),
        Claim(
            id="classical_test_is_wrong",
            where="Remarks 3 and 4",
            statement="The classical chi-square test lacks its stated confidence, because the "
            "residuals are correlated",
            published="its false-alarm rate is not the nominal one",
            quantity=f"its false-alarm rate at a nominal {alpha:g}, over both kinds of noise",
            measured=textbook.measured,
            rule=f"over both kinds of noise, it is false that {level}",
            holds=None if textbook.holds is None else not textbook.holds,
            depends_on=depends_on,
            note="The residuals are indeed correlated; $m - n$ degrees of freedom allow for that",
        ),
        _no_guarantee(settings, trials[trials["form"] == LNRT]),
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
        published="an alarm can come with no such residual",
        quantity="share of its false alarms with no $r^N$ above the threshold",
        measured=unexplained,
        rule=f"among its alarms on clean data, a share above {settings.alpha:g} has no such $r^N$",
        holds=unexplained.above(settings.alpha),
        depends_on=(*DEPENDS_ON, "alpha", "sigma", "threshold"),
    )
