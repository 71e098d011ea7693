"""Sentences on what a run shows, where no claim says it."""

import pandas as pd

from papers.studies.composed_error import identification, printed_sizes, procedure, weights
from papers.studies.composed_error.forms import PERCENTAGE
from papers.studies.composed_error.settings import Settings

GISTS = {
    "low_index_hides": "poorly checked meters hide their errors",
    "cne_is_close": "an error's size can be recovered",
    "paper_test_level": "false alarms are as rare as promised",
    "lnet_is_better": "the recovery exposes more errors",
    "percentage_weights": "percentages beat stated accuracies",
    "composed_estimate": "its fit beats least squares",
}


def on_printed_sizes(first: pd.DataFrame, second: pd.DataFrame) -> str:
    one, two = (
        max(printed_sizes.leads(chances).values(), key=lambda lead: lead.value)
        for chances in (first, second)
    )
    return (
        "We also plant the errors at their printed sizes, and vary what the paper leaves open. At "
        f"best LNET then has {one.short} more rows right than LNRT on Table I, and {two.short} "
        "more on Table II. Such counts ignore false alarms."
    )


def on_correcting(trials: pd.DataFrame) -> str:
    ratio = procedure.ratio(trials, procedure.CORRECTION, procedure.REMOVAL)
    if ratio.above(1):
        outcome = "removing is the more accurate"
    elif ratio.below(1):
        outcome = "correcting is the more accurate"
    else:
        outcome = "this run cannot tell them apart"
    return (
        f"With the same weights, the estimate's error after correcting is {ratio} times that after "
        f"removing, so {outcome}."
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
    return f"""**The method.** Least squares bends towards a bad reading, which hides part of its
    error. The paper computes that share for each meter, scales the misfit back up, and corrects the
    worst reading. It assumes noise is a fixed percentage of each reading.

    **When it helps.** If that is so and the meters' stated accuracies are wrong, it
    finds {wrong} bad meters {"as" if "as many" in wrong else "than"} the classical test. If they
    are right, it finds {known}. If all meters are equally noisy, it finds {constant}."""
