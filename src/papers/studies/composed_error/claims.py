"""The verdict rules for what the book's own experiments test."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.estimators.composed_error import residual_covariance
from papers.lab import intervals
from papers.lab.claims import Claim, Control, Evidence, all_of, any_of, unanimous, with_appeal
from papers.lab.intervals import Interval
from papers.studies.composed_error import experiments, measures
from papers.studies.composed_error.experiments import CLASSES, EQUAL, KINDS, MISJUDGED, WLS
from papers.studies.composed_error.forms import BOTH, COMPOSED, LNRT, PERCENTAGE
from papers.studies.composed_error.measures import LOOSER_RATES, MARGIN, TYPICAL, lead, select
from papers.studies.composed_error.metered_system import NOISES, MeteredSystem

SETUP = ("network", "metering", "meters", "share", "floor", "trials")
LOW_INDEX = 0.5
# Resampling can leave a group of fewer trials empty.
FEW = 10
AHEAD = f"at equal false alarms, its share of errors identified leads LNRT's by over {MARGIN:g}"
# An estimate is better if its error is lower by a twentieth.
BETTER = 0.95


def low_index_hides(trials: pd.DataFrame, system: MeteredSystem, threshold: float) -> Claim:
    rows = select(trials, LNRT)
    low, found = (rows["innovation"] < LOW_INDEX).to_numpy(), rows["statistic"] > threshold
    fewer = int(min(low.sum(), (~low).sum()))

    def gap(low: Vector, found: Vector) -> float:
        if low.all() or not low.any():
            return np.nan
        return float(found[low == 0].mean() - found[low == 1].mean())

    def hides(low: Vector) -> Evidence:
        measured = measures.with_unseen(intervals.bootstrap(gap, low, found), fewer)
        return Evidence(measures.if_solved(measured, rows), measured.above(0.2))

    evidence, weak = hides(low), system.design.innovation[system.design.checked] < LOW_INDEX
    why = f"""Of the {len(weak)} meters that can get an error, {weak.sum() or "none"}
    {"have" if weak.sum() > 1 else "has"} an index below {LOW_INDEX}, so one of the two groups is
    {"too small in these trials" if fewer else "empty"}"""
    return Claim(
        id="low_index_hides",
        role="main",
        where="Abstract, Section IV",
        statement="Least squares hides part of every error, and where the innovation index is "
        "low, LNRT misses the error",
        published="LNRT tends to fail at a low index",
        quantity=f"drop in the share detected at an index below {LOW_INDEX} against the rest",
        measured=evidence.measured,
        rule=f"the share of errors detected is lower by over 0.2 where $II < {LOW_INDEX}$",
        holds=evidence.holds,
        control=Control.of(
            "each error gets the index of another trial's meter", hides(np.roll(low, 1))
        ),
        depends_on=(*SETUP, "threshold", "error_sizes"),
        note="" if evidence.measured.is_finite or fewer >= FEW else why,
        headline=True,
    )


def strongest_correlation(system: MeteredSystem) -> Interval:
    """Return the largest correlation of two residuals, which is that of their CME too."""
    if not system.design.factor.observable:
        return intervals.UNMEASURED
    checked = np.flatnonzero(system.design.checked)
    H, deviations = system.model.jacobian(system.x), np.sqrt(system.design.variance[checked])
    covariance = residual_covariance(H, system.sigma, checked)[checked]
    largest = np.abs(np.triu(covariance / np.outer(deviations, deviations), 1)).max()
    return intervals.exact(min(largest, 1))


def keeps_its_level(rows: pd.DataFrame, alpha: float) -> Evidence:
    answers = (measures.is_nominal(rows, nominal) for nominal in (alpha, *LOOSER_RATES))
    return Evidence(measures.alarm_rate(rows, alpha), all_of(answers))


def false_alarms(
    trials: pd.DataFrame, system: MeteredSystem, threshold: float, alpha: float
) -> list[Claim]:
    depends_on, wls = (*SETUP, "alpha", "sigma"), trials[trials["method"] == LNRT]
    textbook = keeps_its_level(wls, alpha)
    found, kinder = (keeps_its_level(select(trials, form), alpha) for form in (PERCENTAGE, BOTH))
    level = f"""the odds of a false alarm are within a factor of {measures.LEVEL_TOLERANCE:g} of the
    nominal ones at {alpha:g} (the rate shown), {LOOSER_RATES[0]:g} and {LOOSER_RATES[1]:g}"""
    peaks = wls.loc[wls["clean_p"] < alpha, "clean_peak"]
    unexplained = intervals.proportion(peaks[np.isfinite(peaks)] <= threshold)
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
            holds=with_appeal(found.holds, any_of([found.holds, kinder.holds])),
            control=Control.of("the classical test takes its place", textbook),
            depends_on=depends_on,
            note=f"""The true errors are uncorrelated, but their estimates are not: two of them
            correlate at {strongest_correlation(system):.2f}""",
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
        Claim(
            id="no_guarantee",
            where="Section III-A",
            statement="A classical chi-square alarm does not guarantee a residual above the "
            "threshold",
            published="an alarm can come with no such residual",
            quantity="share of its false alarms with no $r^N$ above the threshold",
            measured=unexplained,
            rule=f"among its alarms on clean data, a share above {alpha:g} has no such $r^N$",
            holds=unexplained.above(alpha),
            depends_on=(*depends_on, "threshold"),
        ),
    ]


def is_ahead(leads: Iterable[Interval]) -> Evidence:
    """Say whether any of the leads counts, and return the largest."""
    every = list(leads)
    return Evidence(every[measures.largest(every)], any_of(each.above(MARGIN) for each in every))


def _over_equal_weights(misjudged: pd.DataFrame, alpha: float) -> Evidence:
    return is_ahead([lead(select(misjudged, PERCENTAGE), select(misjudged, LNRT, EQUAL), alpha)])


def lnet_is_better(
    compared: pd.DataFrame, variants: pd.DataFrame, misjudged: pd.DataFrame, alpha: float
) -> Claim:
    found, elsewhere = (is_ahead(each["lead"].dropna()) for each in (compared, variants))
    control = _over_equal_weights(misjudged, alpha)
    return Claim(
        id="lnet_is_better",
        role="main",
        where="Abstract, Sections IV and V",
        statement="By recovering the hidden part, LNET identifies gross errors that the classical "
        "test misses",
        published="a lead of 0.6 and 0.8 in the tables' share identified",
        quantity=f"largest lead in that share, both at a false-alarm rate of {alpha:g}",
        measured=found.measured,
        rule=f"""for some form of LNET and some kind of noise, {AHEAD} when LNRT has the right
        weights (the largest lead is shown)""",
        holds=found.holds,
        control=Control.of("the noise is proportional, and LNRT has equal weights", control),
        depends_on=(*SETUP, "sigma", "alpha", "error_sizes"),
        note=f"""Under the same weights both blame the same reading, so any gain comes from the
        weights. With other meters and floors the largest lead is {elsewhere.measured}""",
        headline=True,
    )


def percentage_weights(trials: pd.DataFrame, alpha: float) -> Claim:
    # The paper's premise is that the stated deviations cannot be trusted.
    leads = {
        (noise, factor): lead(*measures.misjudged_pair(trials, noise, factor), alpha)
        for noise in KINDS
        for factor in MISJUDGED[1:]
    }
    answers = [_over_equal_weights(trials, alpha).holds, *(x.above(MARGIN) for x in leads.values())]
    _, rival = measures.misjudged_pair(trials, "proportional", TYPICAL)
    shuffled = is_ahead([lead(select(trials, LNRT, experiments.SHUFFLED), rival, alpha)])
    turns = "Their lead in the share of errors identified depends on the noise."
    turns *= measures.turns_on_noise([leads[noise, TYPICAL] for noise in KINDS])
    return Claim(
        id="percentage_weights",
        role="main",
        where="Sections III-C and V",
        statement="Gross errors are best sought with percentage weights, whatever the meters' "
        "stated quality",
        published="they find more errors than the stated weights",
        quantity=f"lead in the share identified (proportional noise, σ misjudged by {TYPICAL:g})",
        measured=leads["proportional", TYPICAL],
        rule=f"""{AHEAD} wherever σ is misjudged (shown: proportional noise, σ misjudged by
        {TYPICAL:g}). It is undecided if that turns on the meters' noise, which the paper does not
        describe""",
        holds=unanimous(answers),
        control=Control.of("the percentage weights are dealt to the wrong meters", shuffled),
        depends_on=(*SETUP, "sigma", "alpha", "error_sizes"),
        note=f"""{turns} For mixed classes the lead is {leads[CLASSES, TYPICAL]}, and under constant
        noise {leads["constant", TYPICAL]}. A verdict needs all kinds of noise to agree, since the
        paper does not say which it means""",
        headline=True,
    )


def composed_estimate(single: pd.DataFrame, trials: pd.DataFrame) -> Claim:
    def more_accurate(pairs: Sequence[tuple[pd.DataFrame, pd.DataFrame]]) -> Evidence:
        ratios = [
            measures.if_solved(intervals.ratio_of_means(ours[column], theirs[column]), ours, theirs)
            for ours, theirs in pairs
            for column in ("clean_distance", "distance")
        ]
        least = min(ratios, key=lambda ratio: ratio.value if ratio.is_finite else np.inf)
        return Evidence(least, any_of(ratio.below(BETTER) for ratio in ratios))

    equal = select(trials, LNRT, EQUAL)
    pairs = [
        (select(single, composed, noise), select(single, plain, noise))
        for noise in NOISES
        for composed, plain in ((COMPOSED, LNRT), (BOTH, PERCENTAGE))
    ]
    found = more_accurate([*pairs, (select(trials, COMPOSED, EQUAL), equal)])
    _, right = measures.misjudged_pair(trials, "proportional", 1)
    return Claim(
        id="composed_estimate",
        role="main",
        where="Abstract, Section V, eq. (18)",
        statement="Minimising the composed error estimates the state better than WLS",
        published="WLS is not optimal; no number is given",
        quantity="mean state error over that of WLS, at best",
        measured=found.measured,
        rule=f"""its mean state error over that of WLS with the same weights is below {BETTER} in
        some case: the meters' weights, percentages or equal ones, with or without a gross error
        (the best is shown)""",
        holds=found.holds,
        control=Control.of(
            "WLS with the right weights meets WLS with equal ones", more_accurate([(right, equal)])
        ),
        depends_on=(*SETUP, "sigma", "error_sizes"),
        note="Eq. (18) is WLS with other weights. On clean readings, no weights beat the true "
        r"$1/\sigma^2$ in the linearised model (the Gauss–Markov theorem)",
    )


def procedure_repairs(trials: pd.DataFrame) -> Claim:
    methods = experiments.PAPER, experiments.WITH_18
    helps, with_18 = (measures.error_ratio(trials, method, WLS) for method in methods)
    return Claim(
        id="procedure_repairs",
        where="Section V",
        statement="Correcting the readings and estimating again improves an estimate that "
        "gross errors have spoilt",
        published="the correction is proposed, with no number for its gain",
        quantity="error of the estimate over that of plain WLS",
        measured=helps,
        rule=f"""with the root in (20) and proportional noise, its error over that of plain WLS is
        below {BETTER}""",
        holds=helps.below(BETTER),
        depends_on=(*SETUP, "threshold", "alpha", "error_counts", "simultaneous_size"),
        note=f"With (18) in place of WLS the ratio is {with_18}",
    )
