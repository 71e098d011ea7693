"""What the paper concludes from Tables I and II."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.lab import intervals
from papers.lab.claims import Claim, Control, Correction, Evidence, any_of, with_appeal
from papers.lab.intervals import exact
from papers.studies.composed_error import printed, printed_sizes
from papers.studies.composed_error.forms import LNET_FORMS, LNRT, PERCENTAGE
from papers.studies.composed_error.printed_sizes import PROPORTIONAL, planted
from papers.studies.composed_error.protocol import PublishedTable

DEPENDS_ON = ("share", "floor", "sigma", "threshold", "trials")
# Noise of one σ moves the mean of ten normalized residuals near 3 by a tenth; this is twice that.
RESIDUAL_TOLERANCE = 0.2


def claims(study: PublishedTable, chances: pd.DataFrame) -> list[Claim]:
    return [_residual_column(study), _lead(study, chances)]


def _residual_column(study: PublishedTable) -> Claim:
    def ours(scale: float) -> Vector:
        cases = planted(study, study.system, np.zeros(study.system.model.m), scale)
        return np.array([snapshot.statistics(LNRT)[reading] for reading, _, snapshot in cases])

    def agrees(scale: float) -> Evidence:
        ratio = float(study.rows["rn"].abs().sum() / np.abs(ours(scale)).sum())
        return Evidence(exact(round(ratio, 2)), abs(ratio - 1) <= RESIDUAL_TOLERANCE)

    found = agrees(1)
    return Claim(
        id=f"{study.name}_residuals",
        where=f"Table {study.number}",
        statement="The printed errors give the printed normalized residuals, on average",
        published=f"a mean $|r^N|$ of {study.rows['rn'].abs().mean():.2f}",
        quantity="the printed mean $|r^N|$ over ours",
        measured=found.measured,
        rule=f"the column's mean size over ours without noise is within {RESIDUAL_TOLERANCE} of 1",
        holds=found.holds,
        control=Control.of("the errors are halved", agrees(0.5)),
        depends_on=("share", "floor"),
        note=f"Single rows differ by up to {(study.rows['rn'] - ours(1)).abs().max():.1f}",
    )


def _lead(study: PublishedTable, chances: pd.DataFrame) -> Claim:
    published = len(study.rows) - study.lnrt_right
    right = chances.pivot_table("right", ["meters", "level", "trial"], "form")

    largest = chances.groupby(["meters", "level"])["largest_cme_n"].median()

    def leads(forms: Sequence[str]) -> tuple[Evidence, str]:
        found = printed_sizes.leads(chances, forms)
        form, meters, level = best = max(found, key=lambda case: found[case].value)
        counts = right.loc[meters, level].mean()
        text = f"""with {meters} and random errors of {level:g}σ, where “{form}” has
        {counts[form]:.1f} rows right and LNRT {counts[LNRT]:.1f}"""
        if form == PERCENTAGE:
            text += f""". Its $CME^N$ then reach {largest[meters, level]:.2g}, and the printed ones
            {study.rows["cme_n"].abs().max():.2g}"""
        return Evidence(found[best], any_of(x.above(published / 2) for x in found.values())), text

    (found, where), (kindest, elsewhere) = leads([PERCENTAGE]), leads(LNET_FORMS)
    others = "" if found.holds else f"Among all forms it is {kindest.measured}, {elsewhere}. "
    return Claim(
        id=f"{study.name}_lead",
        where=f"Table {study.number}",
        statement=f"LNET names all ten errors, and LNRT fails on {published} of them",
        published=f"a lead of {published} rows",
        quantity="LNET's largest mean lead over LNRT",
        unit="rows",
        measured=found.measured,
        rule="""at the printed sizes, LNET's mean lead is more than half of that, for some meters
        and random errors of the figure. It fails only if no form of LNET gets there""",
        holds=with_appeal(found.holds, kindest.holds),
        depends_on=DEPENDS_ON,
        note=f"""The lead is largest {where}. {others}These counts ignore false alarms""",
    )


def cne_claim(chances: Sequence[pd.DataFrame]) -> Claim:
    rows = printed.audit()
    published = float((rows["cne"] - rows["added"]).abs().mean())
    draws = min(each["trial"].nunique() for each in chances)
    both = pd.concat(each[each["trial"] < draws] for each in chances)
    both = both[(both["form"] == PERCENTAGE) & (both["meters"] == PROPORTIONAL)]
    columns = ["cne_printed", "cne", "cme_n"]
    misses = both.groupby(["level", "trial"])[columns].mean().groupby("level")

    def close(column: str) -> Evidence:
        found = [intervals.mean(each[column]) for _, each in misses]
        least = min(found, key=lambda miss: miss.value)
        return Evidence(least, any_of(miss.below(2 * published) for miss in found))

    as_printed, with_root = close("cne_printed"), close("cne")
    gaps = {level: intervals.mean(each["cne"]) for level, each in misses}
    kindest, full = min(gaps, key=lambda level: gaps[level].value), printed_sizes.LEVELS[-1]
    passing = [level for level, gap in gaps.items() if gap.below(2 * published)]
    if not passing:
        reach = "No noise tried gives a pass"
    elif full in passing:
        reach = "The claim also passes with full noise"
    else:
        reach = f"The verdict needs weak noise: it passes up to {max(passing):.0%}"
    first, second = (printed.rows_fitted(each, "root") for _, each in rows.groupby("table"))
    return Claim(
        id="cne_is_close",
        role="main",
        where="Section V, eq. (20), Tables I and II",
        statement="The faulty reading's CNE is very close to its error, and so can correct it",
        published=f"a mean gap of {published:.2f}σ",
        quantity="mean gap between CNE and error, at the most favourable noise",
        unit="σ",
        measured=as_printed.measured,
        rule="""for the twenty printed errors, and random errors of some size tried, they are less
        than twice as far apart""",
        holds=as_printed.holds,
        correction=Correction(
            reading="(20) gets the square root that our copy may have lost",
            holds=with_root.holds,
            measured=with_root.measured,
        ),
        control=Control.of("$CME^N$ takes the CNE's place", close("cme_n")),
        depends_on=DEPENDS_ON,
        note=f"""The mended gap is for noise cut to {kindest:.0%} of what the meters state; the
        paper gives no size. {reach}. With full noise the gap is {gaps[full].short}σ. Applied to the
        printed $r^N$ (not $CME^N$), the root gives the printed CNE in {first} rows of Table I and
        {second} of Table II""",
    )
