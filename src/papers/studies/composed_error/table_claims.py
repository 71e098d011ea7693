"""What the paper concludes from Tables I and II."""

import numpy as np
import pandas as pd

from papers.lab import intervals
from papers.lab.claims import Claim, Correction
from papers.lab.intervals import exact
from papers.studies.composed_error.forms import LNET_FORMS, LNRT, PERCENTAGE
from papers.studies.composed_error.printed import ROWS_NEEDED
from papers.studies.composed_error.protocol import PublishedTable, without_noise
from papers.studies.composed_error.settings import Settings

DEPENDS_ON = ("share", "floor", "threshold", "trials")
# Noise of one standard deviation moves r^N by a standard normal amount.
NOISE_REACH = 2.0
RATIO_TOLERANCE = 0.1


def claims(
    settings: Settings, study: PublishedTable, draws: pd.DataFrame, chances: pd.DataFrame
) -> list[Claim]:
    quiet = without_noise(settings, study)
    values = chances[chances["trial"] < 0].set_index(["meters", "noise", "form"])["values"]
    return [
        _residual_column(study, values),
        _error_column(study, values),
        _all_right(study, draws),
        _lead(study, draws, chances),
        _cne_is_close(study, draws, quiet),
    ]


def _residual_column(study: PublishedTable, values: pd.Series) -> Claim:
    miss = np.abs(study.rows["rn"] - values["fitted", "proportional", LNRT]).max()
    return Claim(
        id=f"{study.name}_residuals",
        where=f"Table {study.number}",
        statement="The printed errors give the printed normalized residuals",
        published="the column $r^N$",
        measured=exact(round(miss, 2)),
        rule=f"no entry is further than {NOISE_REACH:g} from its value without noise, which is "
        "what noise explains",
        holds=bool(miss <= NOISE_REACH),
        depends_on=("share", "floor"),
    )


def _error_column(study: PublishedTable, values: pd.Series) -> Claim:
    wanted = (study.rows["cme_n"] / study.rows["rn"]).to_numpy()
    ratios = {
        (meters, noise, form): np.divide(column, values[meters, noise, LNRT])
        for (meters, noise, form), column in values.items()
        if form != LNRT
    }
    fits = {
        key: int(np.sum(abs(ratio / wanted - 1) <= RATIO_TOLERANCE))
        for key, ratio in ratios.items()
    }
    main = "fitted", "proportional", PERCENTAGE
    return Claim(
        id=f"{study.name}_errors",
        where=f"Table {study.number}",
        statement="$CME^N$ exceeds $r^N$ by the printed factors",
        published=f"10 factors, from {wanted.min():.2f} to {wanted.max():.2f}",
        measured=exact(fits[main]),
        rule=f"without noise, {ROWS_NEEDED} of them are met within {RATIO_TOLERANCE:.0%}",
        holds=fits[main] >= ROWS_NEEDED,
        depends_on=("share", "floor", "sigma"),
        correction=Correction(
            reading=f"with the best of {len(fits)} choices of form, meters and their deviations",
            holds=max(fits.values()) >= ROWS_NEEDED,
            measured=exact(max(fits.values())),
        ),
        note=f"Percentage weights give factors from {ratios[main].min():.2f} to "
        f"{ratios[main].max():.2f}. The authors' weights for $r^N$ are not stated, and others "
        "than ours could widen the gap",
    )


def _all_right(study: PublishedTable, draws: pd.DataFrame) -> Claim:
    counts = draws.groupby("trial")["lnet"].sum()
    all_ten = intervals.proportion(counts == 10)
    return Claim(
        id=f"{study.name}_lnet",
        where=f"Table {study.number}",
        statement="LNET detects and identifies all ten errors",
        published="10 rows, in one draw",
        measured=all_ten,
        rule="that is an ordinary outcome: it happens in more than 5% of the draws of the noise",
        holds=all_ten.above(0.05),
        depends_on=DEPENDS_ON,
        note=f"It is no guarantee: on average, {intervals.mean(counts)} rows are right",
    )


def _lead(study: PublishedTable, draws: pd.DataFrame, chances: pd.DataFrame) -> Claim:
    published = int((study.rows["lnrt"] == "failed").sum())
    counts = draws.groupby("trial")[["lnet", "lnrt", "lnrt_ranks_first"]].sum()
    lead = intervals.mean(counts["lnet"] - counts["lnrt"])
    by_rank = intervals.mean(counts["lnet"] - counts["lnrt_ranks_first"])
    right = chances.pivot_table("right", ["trial", "meters", "noise"], "form")
    leads = right[list(LNET_FORMS)].sub(right[LNRT], axis=0).stack()
    quiet = leads.loc[-1]
    noisy = leads.drop(-1, level="trial").groupby(["meters", "noise", "form"]).mean()
    return Claim(
        id=f"{study.name}_lead",
        where=f"Table {study.number}",
        statement=f"LNRT fails in {published} of the ten rows that LNET gets right",
        published=f"a lead of {published} rows for LNET",
        measured=lead,
        rule="on the same draws, LNET's mean lead is more than half of that",
        holds=lead.above(published / 2),
        depends_on=(*DEPENDS_ON, "sigma"),
        correction=Correction(
            reading="with the printed errors, and the choice of form and meters that favours LNET "
            "most",
            holds=bool(noisy.max() > published / 2),
            measured=exact(round(noisy.max(), 1)),
        ),
        note="If LNRT need only rank the faulty reading first, the measured lead is "
        f"{by_rank}. Without the random errors that the paper adds, the best choice leads by "
        f"{quiet.max():g}. None of these counts allows for false alarms; the sections beyond the "
        "paper do",
    )


def _cne_is_close(study: PublishedTable, draws: pd.DataFrame, quiet: pd.DataFrame) -> Claim:
    def miss(rows: pd.DataFrame) -> pd.Series:
        return (rows["cne"] - rows["added"]).abs()

    published = miss(study.rows).mean()
    measured = intervals.mean(miss(draws).groupby(draws["trial"]).mean())
    return Claim(
        id=f"{study.name}_cne",
        where=f"Table {study.number}, Section V",
        statement="The CNE is very close to the error that was added",
        published=f"{published:.2f}σ apart on average",
        measured=measured,
        rule="with the root in (20), they are less than twice as far apart",
        holds=measured.below(2 * published),
        depends_on=DEPENDS_ON,
        correction=Correction(
            reading="with random errors too small to matter",
            holds=bool(miss(quiet).mean() < 2 * published),
            measured=exact(round(miss(quiet).mean(), 2)),
        ),
        note=r"The CNE is unbiased, but noise gives it a deviation of $\sqrt{1 + 1/II^2}$",
    )
