"""Sentences on what a run shows, where no claim says it."""

import numpy as np
import pandas as pd

from papers.lab.run import Run
from papers.studies.composed_error import false_alarms, identification, procedure
from papers.studies.composed_error.forms import BOTH, LNRT
from papers.studies.composed_error.metered_system import NOISES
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


def answer(run: Run[Settings], single: pd.DataFrame, compared: pd.DataFrame) -> str:
    alpha, lead = run.settings.alpha, identification.best_lead(compared)
    index = (
        "The hidden part is real, and the innovation index tells which meters' errors will hide."
        if run.verdict("low_index_hides") == "reproduced"
        else "The innovation index gives the share of a meter's error that the residual shows."
    )
    gain = {
        True: "a form of the new test does identify more errors",
        False: "no form of the new test identifies clearly more errors",
        None: "this run cannot tell whether the new test identifies more errors",
    }[lead.above(identification.MARGIN)]
    alarms = {
        form: " and ".join(f"{false_alarms.rate(single, form, alpha, n).value:.0%}" for n in NOISES)
        for form in (BOTH, LNRT)
    }
    return (
        f"**The answer.** {index} With a square root in (20), the CNE estimates a lone gross "
        "error. But on the same fit the normalized error equals the classical normalized residual. "
        f"At equal false alarms, {gain}: the best lead in the share identified is {lead}. "
        f"At a nominal {100 * alpha:g}%, the paper's chi-square test has {alarms[BOTH]} false "
        f"alarms under proportional and constant noise (with our floor under its weights); the "
        f"classical test has {alarms[LNRT]}."
    )
