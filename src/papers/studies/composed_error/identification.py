"""Which test names the faulty reading more often, when both raise equally many false alarms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from papers.arrays import Mask, Matrix
from papers.lab import intervals, style
from papers.lab.claims import Claim, Control, Evidence, any_of
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval
from papers.studies.composed_error.forms import FORMS, LNRT, PERCENTAGE, line
from papers.studies.composed_error.metered_system import NOISES
from papers.studies.composed_error.settings import Settings
from papers.studies.composed_error.single_error import DEPENDS_ON, select

RATES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# The tables show leads of 0.6 and 0.8; a lead counts from this size on.
MARGIN = 0.05
AHEAD = f"at equal false alarms, its share of errors identified leads LNRT's by over {MARGIN:g}"


def _scores(rows: pd.DataFrame) -> Matrix:
    """Return each trial's clean peak, and its faulty peak if that is on the right reading."""
    return np.column_stack([rows["clean_peak"], rows["peak"].where(rows["named"], -1)])


def _identified(scores: Matrix, false_alarms: float) -> Mask:
    """Set the threshold that this share of the clean snapshots exceeds, and apply it."""
    quiet = len(scores) - int(false_alarms * len(scores))
    threshold = np.partition(scores[:, 0], quiet - 1)[quiet - 1] if quiet else 0
    return scores[:, 1] > threshold


def share_identified(rows: pd.DataFrame, false_alarms: float) -> Interval:
    return intervals.proportion(_identified(_scores(rows), false_alarms))


def lead(ours: pd.DataFrame, theirs: pd.DataFrame, false_alarms: float) -> Interval:
    """Return by how much one test's share identified exceeds another's, on the same draws."""

    def difference(*scores: Matrix) -> float:
        first, second = (_identified(each, false_alarms).mean() for each in scores)
        return float(first - second)

    return intervals.bootstrap(difference, _scores(ours), _scores(theirs))


def is_ahead(leads: Sequence[Interval]) -> Evidence:
    """Say whether any of the leads counts, and return the largest."""
    best = max(leads, key=lambda each: each.value)
    return Evidence(best, any_of(each.above(MARGIN) for each in leads))


def in_words(ahead: Interval) -> str:
    """Complete "it finds ... errors" for a test with this lead."""
    if ahead.within(-MARGIN, MARGIN):
        return "about as many"
    if ahead.above(0):
        return "more"
    return "fewer" if ahead.below(0) else "perhaps as many"


def comparison(settings: Settings, trials: pd.DataFrame) -> pd.DataFrame:
    """Return each form's rates at the fixed threshold, and at the false-alarm rate ``alpha``."""
    rows = []
    for (case, form), group in trials.groupby(["case", "form"], sort=False):
        scores, classical = _scores(group), select(trials, LNRT, case)
        rows.append(
            {
                "case": case,
                "form": form,
                "alarms": intervals.proportion(scores[:, 0] > settings.threshold),
                "found": intervals.proportion(scores[:, 1] > settings.threshold),
                "matched": share_identified(group, settings.alpha),
                "lead": None if form == LNRT else lead(group, classical, settings.alpha),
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
            "identified": share_identified(select(trials, form, noise), rate),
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
    shares = {
        (noise, form): share_identified(select(trials, form, noise), settings.alpha).short
        for noise in NOISES
        for form in (LNRT, PERCENTAGE)
    }
    return Figure(
        "identification",
        drawing,
        data,
        f"One error of {low:g}σ to {high:g}σ, as the threshold falls, with 95% bands.",
        "Share of errors identified against false-alarm rate, for LNRT and five forms of LNET "
        "under two kinds of noise.",
        shows=f"""At a false-alarm rate of {settings.alpha:g} and proportional noise, LNRT
        identifies a share of {shares["proportional", LNRT]} and LNET
        {shares["proportional", PERCENTAGE]}. Under constant noise the shares are
        {shares["constant", LNRT]} and {shares["constant", PERCENTAGE]}.""",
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
    leads = compared["lead"].dropna()
    return Table(
        "identification_rates",
        compared[list(columns)].rename(columns=columns),
        f"""Shares of snapshots, at the fixed threshold and at the one that gives each test a
        false-alarm rate of {settings.alpha:g}. An alarm here is a statistic above the threshold,
        with no chi-square test. The lead is paired. {_failures(compared)}""",
        shows=_count_of_leads(leads.tolist()),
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
        f"false-alarm rate of {settings.alpha:g}. Each row has draws of its own, so LNRT's share "
        f"varies by chance where only the floor changes. {_failures(compared)}",
        shows=_count_of_leads([row["Its lead"] for row in rows]),
    )


def _count_of_leads(leads: Sequence[Interval]) -> str:
    ahead, behind = sum(each.low > 0 for each in leads), sum(each.high < 0 for each in leads)
    return f"""In the {len(leads)} comparisons, LNET is measurably ahead of LNRT in
    {ahead or "none"}, and behind in {behind or "none"}."""


def _failures(compared: pd.DataFrame) -> str:
    return (
        f"Fits that failed, scored as an alarm that names no reading: {compared['failed'].sum()}."
    )


def claim(
    settings: Settings, compared: pd.DataFrame, variants: pd.DataFrame, control: Evidence
) -> Claim:
    """``control`` is the same rule where LNRT has the wrong weights."""
    found = is_ahead(compared["lead"].dropna().tolist())
    elsewhere = is_ahead(variants["lead"].dropna().tolist())
    return Claim(
        id="lnet_is_better",
        role="main",
        where="Abstract, Sections IV and V",
        statement="By recovering the hidden part, LNET identifies gross errors that the classical "
        "test misses",
        published="a lead of 0.6 and 0.8 in the tables' share identified",
        quantity=f"largest lead in that share, both at a false-alarm rate of {settings.alpha:g}",
        measured=found.measured,
        rule=f"""for some form of LNET and some kind of noise, {AHEAD} when LNRT has the right
        weights (the largest lead is shown)""",
        holds=found.holds,
        control=Control.of("the noise is proportional, and LNRT has equal weights", control),
        depends_on=(*DEPENDS_ON, "sigma", "alpha", "error_sizes"),
        note=f"""Under the same weights both blame the same reading, so any gain comes from the
        weights. With other meters and floors the largest lead is {elsewhere.measured}""",
        headline=True,
    )
