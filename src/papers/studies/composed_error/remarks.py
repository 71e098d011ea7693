"""Sentences on what a run shows, where no claim says it."""

import pandas as pd

from papers.lab import undecided
from papers.lab.intervals import Interval
from papers.studies import networks
from papers.studies.composed_error import measures, printed
from papers.studies.composed_error.experiments import CORRECTION, PROPORTIONAL, REMOVAL
from papers.studies.composed_error.forms import BOTH, COMPOSED, LNRT, PERCENTAGE
from papers.studies.composed_error.measures import LOOSER_RATES, alarm_rate, is_nominal, select
from papers.studies.composed_error.metered_system import MeteredSystem
from papers.studies.composed_error.settings import Settings
from papers.studies.wording import joined


def on_network(settings: Settings, system: MeteredSystem) -> str:
    rules = {
        "one_end": "every injection, one end of each branch, and each island's reference voltage",
        "full": "every injection and voltage, and both ends of each branch",
    }
    which = "those named in `meters`" if settings.meters else rules[settings.metering]
    return f"""The network is {networks.title(settings.network)}, with
    {system.model.network.n_buses} buses and {system.model.m} meters: {which}."""


def on_printed_sizes(first: pd.DataFrame, second: pd.DataFrame) -> str:
    (*_, one), (_, level, two) = map(measures.best_case, (first, second))
    caveat = (
        f", the latter with only {level:.0%} of the noise that LNRT expects" if level < 1 else ""
    )
    return f"""We also plant the errors at their printed sizes, and vary what the paper leaves open.
    At best LNET leads by {one.short} rows on Table I and {two.short} on Table II{caveat}."""


def on_best_case(chances: pd.DataFrame, alarms: pd.DataFrame) -> str:
    """``alarms`` holds the clean snapshots of the best case of ``chances``."""
    meters, _, lead = measures.best_case(chances)
    if not lead.is_finite:
        return undecided.MARK
    unlike = "There the two tests weigh the readings differently. " * (meters != PROPORTIONAL)
    return f"""That largest lead is in the panel “{meters}”. {unlike}On the same noise with no gross
    error, LNET raises a false alarm in {alarms[PERCENTAGE].sum()} of {len(alarms)} draws, and LNRT
    in {alarms[LNRT].sum()}."""


def on_doubtful_failures() -> str:
    """Name the rows that Table I calls failures of LNRT, although its numbers say otherwise."""
    labelled = printed.rows("I").query("lnrt == 'failed'")
    doubtful = labelled.loc[labelled["rival_rn"].abs() <= labelled["rn"].abs(), "reading"]
    return f"""Table I labels {len(labelled)} rows as failures of LNRT. In {", ".join(doubtful)} the
    rival's $r^N$ is the smaller, which one misread digit would explain."""


def on_eq_18(trials: pd.DataFrame, alpha: float) -> str:
    """Say what minimising (18) does to the rate of false alarms."""
    both, own = select(trials, BOTH), select(trials, COMPOSED, "constant")
    loose, loosest = LOOSER_RATES
    cancel = is_nominal(own, alpha) and alarm_rate(own, loosest).below(loosest)
    opening = "The two faults can cancel at one rate and not at another: with" if cancel else "With"
    return f"""With percentage weights and (18), under proportional noise, the false-alarm rate is
    {alarm_rate(both, alpha).short} at a nominal {alpha:g}, and {alarm_rate(both, loose).short} at
    {loose:g}. {opening} (18) and the meters' own weights, under constant noise, it is
    {alarm_rate(own, alpha).short} at {alpha:g}, and {alarm_rate(own, loosest).short} at
    {loosest:g}."""


def on_correcting(trials: pd.DataFrame) -> str:
    ratio = measures.error_ratio(trials, CORRECTION, REMOVAL)
    winner = "removing" if ratio.above(1) else "correcting" if ratio.below(1) else ""
    outcome = f"{winner} is the more accurate" if winner else "this run cannot tell them apart"
    counts = sorted(set(trials["errors"]) - {0})
    return f"""Averaged over snapshots with {joined(list(map(str, counts)))}
    error{"s" * (counts != [1])}, correcting leaves {ratio} times the estimation error of removing,
    so {outcome}."""


def answer(compared: pd.DataFrame, typical: dict[str, Interval]) -> str:
    leads = compared[compared["method"] == PERCENTAGE].set_index("case")["lead"]
    wrong, known, constant = map(
        measures.in_words, (typical["proportional"], leads["proportional"], leads["constant"])
    )
    return f"""**The method.** Least squares bends towards a bad reading, hiding part of its error.
    The paper scales each misfit back up and corrects the worst reading. While searching, it trusts
    every reading to the same percentage, ignoring the meters' stated accuracies.

    **When it helps.** If the noise really is that percentage, it finds {wrong} bad meters
    {"as" if "as many" in wrong else "than"} the usual test where the stated accuracies are wrong,
    and {known} where they are right. If all meters are equally noisy, it finds {constant} bad
    meters."""


def gists(typical: dict[str, Interval]) -> dict[str, str]:
    split = " (it depends on the noise)" * measures.turns_on_noise(list(typical.values()))
    return {
        "low_index_hides": "poorly checked meters hide their errors",
        "cne_is_close": "with one formula mended and weak noise, it finds an error's size",
        "paper_test_level": "false alarms are as rare as promised",
        "lnet_is_better": "scaling up exposes more errors",
        "percentage_weights": f"ignoring stated accuracies is best{split}",
        "composed_estimate": "minimising scaled-up misfits beats least squares",
    }
