"""Sentences on what a run shows, where no claim says it."""

import numpy as np
import pandas as pd

from papers.lab.run import Run
from papers.studies.composed_error import procedure, weights
from papers.studies.composed_error.forms import PERCENTAGE
from papers.studies.composed_error.settings import Settings


def on_the_map(smallest: pd.DataFrame) -> str:
    checked = smallest[~smallest["critical"]]
    weakest = checked.round({"smallest_sigmas": 1}).nlargest(3, "smallest_sigmas")
    listed = ", ".join(
        f"{row.reading} ({row.smallest_sigmas:.0f}σ)" for row in weakest.itertuples()
    )
    critical = ", ".join(smallest.loc[smallest["critical"], "reading"])
    blind = f"Critical, and so blind to any error: {critical}." if critical else "None is critical."
    return (
        f"Half of the {len(smallest)} meters reveal an error of "
        f"{np.median(smallest['smallest_sigmas']):.1f}σ. Counted in each meter's own σ, the "
        f"largest errors can hide in {listed}. {blind}"
    )


def on_correcting(trials: pd.DataFrame) -> str:
    ratio = procedure.ratio(trials, procedure.CORRECTION, procedure.REMOVAL)
    if ratio.above(1):
        outcome = "removing is the more accurate"
    elif ratio.below(1):
        outcome = "correcting is the more accurate"
    else:
        outcome = "this run cannot tell them apart"
    paper, safeguarded = (
        procedure.ratio(trials, method, procedure.REMOVAL, "constant")
        for method in (procedure.PAPER, procedure.SAFEGUARDED)
    )
    return (
        f"With the same weights, the error after correcting is {ratio} times that after "
        f"removing, so {outcome}. Under constant noise, the paper's procedure has {paper} times "
        f"the error of removal, and {safeguarded} times with each meter's σ as the floor."
    )


def answer(run: Run[Settings], compared: pd.DataFrame, misjudged: pd.DataFrame) -> str:
    over_equal = weights.lead_over_equal_weights(run.settings, misjudged).measured
    leads = compared.set_index(["case", "form"])["lead"]
    return f"""**The answer.** The hidden part is real, and the innovation index tells how much of a
    meter's error will hide. With a square root in (20), the CNE estimates a lone gross error, as
    closely as the noise allows. But on the same fit the normalized error equals the classical
    normalized residual, so what differs is the weights. Where the noise is the same percentage of
    every reading, the paper's weights lead equal ones by {over_equal.short} in the share of errors
    identified, at equal false alarms. Over the meters' true deviations their lead is
    {leads["proportional", PERCENTAGE].short} there, and {leads["constant", PERCENTAGE].short} under
    constant noise."""
