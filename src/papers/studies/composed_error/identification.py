"""Which test names the faulty reading more often, when both raise equally many false alarms."""

from functools import partial

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix
from papers.lab import intervals, style
from papers.lab.claims import Claim, Correction, any_of
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval
from papers.studies.composed_error.forms import BOTH, FORMS, LNET_FORMS, LNRT, PERCENTAGE, line
from papers.studies.composed_error.metered_system import NOISES
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON, select

RATES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# The tables show leads of 0.6 and 0.8; a lead counts from this size on.
MARGIN = 0.05


def _scores(trials: pd.DataFrame, form: str, case: str) -> Matrix:
    """Return each trial's clean peak, and its faulty peak if that is on the right reading."""
    rows = select(trials, form, case)
    return np.column_stack([rows["clean_peak"], rows["peak"].where(rows["named"], -1)])


def _identified(scores: Matrix, false_alarms: float) -> Mask:
    """Set the threshold that this share of the clean snapshots exceeds, and apply it."""
    quiet = len(scores) - int(false_alarms * len(scores))
    threshold = np.partition(scores[:, 0], quiet - 1)[quiet - 1] if quiet else 0
    return scores[:, 1] > threshold


def _difference(false_alarms: float, ours: Matrix, theirs: Matrix) -> float:
    return float(_identified(ours, false_alarms).mean() - _identified(theirs, false_alarms).mean())


def comparison(settings: Settings, trials: pd.DataFrame) -> pd.DataFrame:
    """Return each form's rates at the fixed threshold, and at the false-alarm rate ``alpha``."""
    rows = []
    for (case, form), group in trials.groupby(["case", "form"], sort=False):
        scores, classical = _scores(trials, form, case), _scores(trials, LNRT, case)
        lead = partial(_difference, settings.alpha)
        rows.append(
            {
                "case": case,
                "form": form,
                "alarms": intervals.proportion(scores[:, 0] > settings.threshold),
                "found": intervals.proportion(scores[:, 1] > settings.threshold),
                "matched": intervals.proportion(_identified(scores, settings.alpha)),
                "lead": None if form == LNRT else intervals.bootstrap(lead, scores, classical),
                "failed": int(group["failed"].sum()),
            }
        )
    return pd.DataFrame(rows)


def figure(settings: Settings, trials: pd.DataFrame) -> Figure:
    data = pd.DataFrame(
        {
            "noise": noise,
            "test": form,
            "false_alarms": rate,
            "identified": intervals.proportion(_identified(_scores(trials, form, noise), rate)),
        }
        for noise in NOISES
        for form in FORMS
        for rate in RATES
    )
    drawing, panels = style.panels(1, 2, height=4.4, sharey=True)
    for axes, noise in zip(panels, NOISES, strict=True):
        for form in FORMS:
            rows = data[(data["noise"] == noise) & (data["test"] == form)]
            width = 3.5 if form == LNRT else 1.6
            style.curve(axes, rows, "false_alarms", "identified", linewidth=width, **line(form))
        axes.set(xscale="log", xlabel="false-alarm rate", title=f"{noise.title()} noise")
        axes.set_xticks([0.01, 0.05, 0.2, 1], ["1%", "5%", "20%", "100%"])
    panels[0].set(ylim=(0, 1), ylabel="share of errors identified")
    style.legend_below(drawing, 2)
    low, high = settings.error_sizes
    return Figure(
        "identification",
        drawing,
        data,
        f"Correct identification of one error of {low:g}σ to {high:g}σ as the threshold falls. "
        "Bands are 95% intervals at the thresholds found.",
        "Share of errors identified against false-alarm rate, for LNRT and five forms of LNET "
        "under two kinds of noise.",
    )


def table(settings: Settings, compared: pd.DataFrame) -> Table:
    columns = {
        "case": "Noise",
        "form": "Test",
        "alarms": f"False alarms at {settings.threshold:g}",
        "found": f"Identified at {settings.threshold:g}",
        "matched": "Identified at equal alarms",
        "lead": "Lead over LNRT",
    }
    return Table(
        "identification_rates",
        compared[list(columns)].rename(columns=columns),
        f"Each test at the fixed threshold, and at the threshold that gives it a false-alarm rate "
        f"of {settings.alpha:g}. The lead is paired. {_failures(compared)}",
    )


def variants_table(settings: Settings, compared: pd.DataFrame) -> Table:
    rows = []
    for case, group in compared.groupby("case", sort=False):
        by_form = group.set_index("form")
        best = max(by_form.index.drop(LNRT), key=lambda form: by_form.loc[form, "lead"].value)
        rows.append(
            {
                "Variant": case,
                "LNRT identifies": by_form.loc[LNRT, "matched"],
                "Best form of LNET": best,
                "Its lead": by_form.loc[best, "lead"],
            }
        )
    return Table(
        "identification_variants",
        pd.DataFrame(rows),
        f"Other meter sets (proportional noise) and other floors (percentage weights only), at a "
        f"false-alarm rate of {settings.alpha:g}. {_failures(compared)}",
    )


def _failures(compared: pd.DataFrame) -> str:
    return (
        f"Fits that failed, scored as an alarm that names no reading: {compared['failed'].sum()}."
    )


def best_lead(compared: pd.DataFrame) -> Interval:
    return max(compared["lead"].dropna(), key=lambda lead: lead.value)


def claims(compared: pd.DataFrame) -> list[Claim]:
    leads = compared.set_index(["case", "form"])["lead"].dropna()
    percentage = [leads[noise, PERCENTAGE] for noise in NOISES]
    depends_on = (*DEPENDS_ON, "sigma", "alpha", "error_sizes")
    rule = f"at equal false alarms, it identifies a share of the errors larger by over {MARGIN:g}"
    return [
        Claim(
            id="lnet_is_better",
            where="Sections IV and V",
            statement="The largest normalized error test identifies gross errors more reliably "
            "than the classical largest normalized residual test",
            published="a lead of 0.6 and 0.8 in the tables",
            measured=leads["proportional", BOTH],
            rule=f"with percentage weights and (18), {rule}",
            holds=leads["proportional", BOTH].above(MARGIN),
            depends_on=depends_on,
            correction=Correction(
                reading=f"with the best of {len(LNET_FORMS)} forms under either kind of noise",
                holds=any_of(lead.above(MARGIN) for lead in leads),
                measured=best_lead(compared),
            ),
            note="Under the same weights the two tests are the same test. At equal false alarms, "
            f"the best form's lead in the share of errors identified is {best_lead(compared)}",
            headline=True,
        ),
        Claim(
            id="percentage_weights",
            where="Section III-C",
            statement="Gross errors should be sought with weights from a fixed percentage of each "
            "reading, whatever the meter's quality",
            published="better than the meters' own weights",
            measured=percentage[1],
            rule=f"under constant noise and {rule}",
            holds=percentage[1].above(MARGIN),
            depends_on=depends_on,
            correction=Correction(
                reading="when the noise too is that percentage",
                holds=percentage[0].above(MARGIN),
                measured=percentage[0],
            ),
            note="The floor matters here: see the table of variants",
        ),
    ]
