"""Sentences on what a run shows, where no claim says it."""

import pandas as pd

from papers.studies.composed_error import identification, printed_sizes, procedure, weights
from papers.studies.composed_error.forms import LNRT, PERCENTAGE
from papers.studies.composed_error.settings import Settings

GISTS = {
    "low_index_hides": "poorly checked meters hide their errors",
    "cne_is_close": "with a square root restored, its formula gives an error's size",
    "paper_test_level": "false alarms are as rare as promised",
    "lnet_is_better": "scaling up exposes more errors",
    "percentage_weights": "ignoring stated accuracies is always best",
    "composed_estimate": "minimising scaled-up misfits beats least squares",
}


def on_printed_sizes(first: pd.DataFrame, second: pd.DataFrame, alarms: pd.DataFrame) -> str:
    """``alarms`` holds the clean snapshots of the best case of ``second``."""
    *_, one = printed_sizes.best_case(first)
    meters, level, two = printed_sizes.best_case(second)
    setting = f"“{meters}”"
    if meters != printed_sizes.PROPORTIONAL:
        setting += ", where the two tests weigh readings differently,"
    blunted = ", so that LNRT expects more noise than there is" if level < 1 else ""
    return (
        "We also plant the errors at their printed sizes, and vary what the paper leaves open. At "
        f"best LNET leads by {one.short} rows on Table I and {two.short} on Table II. The latter "
        f"needs the setting {setting} and noise at {level:.0%} of σ{blunted}. On noise alone, LNET "
        f"there raises a false alarm in {alarms[PERCENTAGE].sum()} of {len(alarms)} draws, and "
        f"LNRT in {alarms[LNRT].sum()}."
    )


def on_correcting(trials: pd.DataFrame) -> str:
    ratio = procedure.ratio(trials, procedure.CORRECTION, procedure.REMOVAL)
    if ratio.above(1):
        outcome = "removing is the more accurate"
    elif ratio.below(1):
        outcome = "correcting is the more accurate"
    else:
        outcome = "this run cannot tell them apart"
    *fewer, most = map(str, sorted(set(trials["errors"]) - {0}))
    counts = f"{', '.join(fewer)} and {most}" if fewer else most
    return (
        f"Averaged over snapshots with {counts} errors, correcting leaves {ratio} times the "
        f"estimation error of removing, so {outcome}."
    )


def answer(settings: Settings, compared: pd.DataFrame, misjudged: pd.DataFrame) -> str:
    leads = compared.set_index(["case", "form"])["lead"]
    wrong, known, constant = map(
        identification.in_words,
        (
            weights.lead(settings, misjudged, "proportional"),
            leads["proportional", PERCENTAGE],
            leads["constant", PERCENTAGE],
        ),
    )
    return f"""**The method.** Least squares bends towards a bad reading, hiding part of its error.
    The paper scales each misfit back up and corrects the worst reading. It ignores the meters'
    stated accuracies, and trusts every reading to the same percentage.

    **When it helps.** If the noise really is that percentage and the stated accuracies are wrong,
    it finds {wrong} bad meters {"as" if "as many" in wrong else "than"} a test that believes them.
    If they are right, it finds {known}. If all meters are equally noisy, it finds {constant}."""
