"""The chapter's answer in plain words, with what this run found."""

import pandas as pd

from papers.lab.run import Run
from papers.studies.multiple_snapshots.baselines import over_j_test
from papers.studies.multiple_snapshots.moving import pooled_over_alone
from papers.studies.multiple_snapshots.scoring import FULL, cases, nmse_ratio
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN

GISTS = {
    "more-snapshots-help": "more scans give a better estimate",
    "beats-benchmarks": "given several, it beats two rivals that see one",
    "stays-observable": "the meters kept always determine the voltages",
    "observability-step-helps": "sparing indispensable meters improves accuracy",
}
WHEN_MOVING = {
    True: "Here it helped even when faults jumped between meters.",
    False: "It does harm when faults keep jumping between meters.",
    None: "With faults that jump between meters, this run shows no clear gain.",
}


def answer(
    run: Run[Settings], fixed: pd.DataFrame, single: pd.DataFrame, moving: pd.DataFrame
) -> str:
    length, rate = run.settings.lengths[-1], run.settings.move_rates[-1]
    gain = nmse_ratio(cases(fixed, FULL, GAUSSIAN, length), cases(fixed, FULL, GAUSSIAN))
    staying = f"""With errors of random size, {length} scans left {gain.short} times the squared
        voltage error that a single scan left."""
    alone = (
        "Given one scan of such errors, it lost to repeatedly dropping the worst-fitting reading."
        if over_j_test(single).above(1) and length > 1
        else ""
    )
    jumping = WHEN_MOVING[pooled_over_alone(moving, rate).below(1)]
    return f"""**The method.** Look at several scans of a grid's meters together, and blame as few
        meters as possible. Drop those, except any that the estimate cannot do without.
        Estimate the voltages from the rest.

        **When it helps.** When the same few meters stay broken, so that one scan exposes what
        another hides. {staying if length > 1 else ""} {alone} {jumping if rate > 0 else ""}"""
