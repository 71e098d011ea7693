"""Sentences on what a run shows, where no claim says it."""

import pandas as pd

from papers.studies.composed_error import identification, printed_sizes, procedure, weights
from papers.studies.composed_error.forms import LNRT, PERCENTAGE
from papers.studies.composed_error.settings import Settings


def gists(settings: Settings, misjudged: pd.DataFrame) -> dict[str, str]:
    leads = [weights.lead(settings, misjudged, noise) for noise in weights.KINDS]
    split = any(lead.above(0) for lead in leads) and any(lead.below(0) for lead in leads)
    return {
        "low_index_hides": "poorly checked meters hide their errors",
        "cne_is_close": "with one formula mended and weak noise, it finds an error's size",
        "paper_test_level": "false alarms are as rare as promised",
        "lnet_is_better": "scaling up exposes more errors",
        "percentage_weights": "ignoring stated accuracies is best"
        + (" (it depends on the noise)" if split else ""),
        "composed_estimate": "minimising scaled-up misfits beats least squares",
    }


def on_settings(settings: Settings) -> str:
    return (
        f"In our experiments the percentage is {100 * settings.share:g}%, with a floor of "
        f"{settings.floor:g} pu, for both weights and noise. The constant σ is "
        f"{settings.sigma:g} pu."
    )


def on_printed_sizes(first: pd.DataFrame, second: pd.DataFrame) -> str:
    *_, one = printed_sizes.best_case(first)
    _, level, two = printed_sizes.best_case(second)
    caveat = f", the latter with only {level:.0%} of the noise that LNRT expects"
    return (
        "We also plant the errors at their printed sizes, and vary what the paper leaves open. At "
        f"best LNET leads by {one.short} rows on Table I and {two.short} on Table II"
        f"{caveat if level < 1 else ''}."
    )


def on_best_case(found: pd.DataFrame, alarms: pd.DataFrame) -> str:
    """``alarms`` holds the clean snapshots of the best case of ``found``."""
    meters, *_ = printed_sizes.best_case(found)
    unlike = "There the two tests weigh the readings differently. "
    return (
        f"That largest lead is in the panel “{meters}”. "
        f"{'' if meters == printed_sizes.PROPORTIONAL else unlike}On the same noise with no gross "
        f"error, LNET raises a false alarm in {alarms[PERCENTAGE].sum()} of {len(alarms)} draws, "
        f"and LNRT in {alarms[LNRT].sum()}."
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
    The paper scales each misfit back up and corrects the worst reading. While searching, it trusts
    every reading to the same percentage, ignoring the meters' stated accuracies.

    **When it helps.** Suppose the noise really is that percentage. Then it finds {wrong} bad meters
    {"as" if "as many" in wrong else "than"} the usual test if the stated accuracies are wrong, and
    {known} if they are right. If instead all meters are equally noisy, it finds {constant}."""
