"""The verdict rules for the paper's identities, its theorem and its two tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from papers.arrays import Vector
from papers.estimators.composed_error import percentage_sigma
from papers.estimators.model import LinearModel
from papers.estimators.wls import wls
from papers.lab import intervals
from papers.lab.claims import Claim, Control, Correction, Evidence, any_of, with_appeal
from papers.lab.intervals import exact
from papers.studies.composed_error import measures, printed
from papers.studies.composed_error.experiments import GROWING_SIZES, LEVELS, PROPORTIONAL
from papers.studies.composed_error.forms import (
    BOTH,
    LNET_FORMS,
    LNRT,
    PERCENTAGE,
    Snapshot,
    planted,
)
from papers.studies.composed_error.printed import PublishedTable

WEIGHTS = ("share", "floor")
TABLES = (*WEIGHTS, "sigma", "threshold", "trials")
# Noise of one σ moves the mean of ten normalized residuals near 3 by a tenth; this is twice that.
RESIDUAL_TOLERANCE = 0.2


def geometry(parts: Mapping[str, Vector], innovation: float) -> list[Claim]:
    """``parts`` are those of a small error in P1-2, whose index is ``innovation``."""
    error, hidden, visible = (
        np.linalg.norm(parts[k]) for k in ("error", "hidden part", "residual")
    )
    # A critical reading leaves no residual to compose, and so nothing to measure.
    index = innovation if innovation and hidden and visible else np.nan
    factor = np.sqrt(1 + 1 / index**2)
    whole, own = factor * visible / error, factor * abs(parts["residual"][0]) / error
    ratios = visible / (hidden * index), np.hypot(visible, hidden) / error
    worst = max(ratios, key=lambda ratio: abs(ratio - 1))
    rule = "for a small error in P1-2, the ratio is within 1% of 1"
    return [
        Claim(
            id="decomposition",
            where="Eqs. (7), (8) and (16), Fig. 2",
            statement="An error splits into the residual and a hidden part at right angles to it, "
            "and the innovation index is the ratio of their lengths",
            published="the parts compose to the whole error, and their ratio equals the index",
            quantity="composed length over the error's, or the parts' ratio over the index "
            "(whichever is farther from 1)",
            measured=exact(round(worst, 3)),
            rule=rule,
            holds=bool(abs(worst - 1) <= 0.01),
            depends_on=WEIGHTS,
        ),
        Claim(
            id="composition",
            where="Eq. (17)",
            statement=r"$\sqrt{1 + 1/II_i^2}$ times the residual's length is the size of an "
            "error in reading $i$",
            published="the composed size equals the error",
            quantity="composed size over the true error",
            measured=exact(round(whole, 3)),
            rule=rule,
            holds=bool(abs(whole - 1) <= 0.01),
            depends_on=WEIGHTS,
            note=f"""The text takes $r_i^2$ from (3), the whole residual. With the entry $r_i$,
            which is what LNET uses, the ratio is {exact(own):.3f}""",
        ),
    ]


def average(share: float, floor: float) -> Claim:
    sigma = max(share, floor)
    y = 1 + sigma * np.array([-2, -1, 0, 1, 2])
    fit = wls(LinearModel(np.ones((5, 1))), y, percentage_sigma(y, np.ones(5), share, floor), [1])
    gap = round((y.mean() - fit.x[0]) / sigma, 3)
    return Claim(
        id="percentage_average",
        where="Section III-C",
        statement="For equally good readings of one quantity, percentage weights give the average",
        published="the estimate is the readings' average",
        quantity="distance of the estimate from the average",
        unit="σ",
        measured=exact(abs(gap)),
        rule="for five readings spread over ±2σ, the estimate is within 0.1σ of their mean",
        holds=bool(abs(gap) < 0.1),
        depends_on=WEIGHTS,
        note="It lies below the average, since the smaller readings weigh more" if gap > 0 else "",
    )


def theorem(increments: pd.DataFrame) -> Claim:
    worst, limit = increments.groupby("method")["rival"].max(), 1 + measures.TIE_TOLERANCE
    unbounded = "After minimising (18), some faulty reading shows nothing at all"
    reach = f"After minimising (18) it reaches {worst[BOTH]:.3g}"
    return Claim(
        id="theorem_error",
        where="Theorem, after (23)",
        statement="A lone gross error raises its own reading's $|CME^N|$ the most",
        published="no rival's increment is larger: a ratio of at most 1",
        quantity="largest ratio of a rival's increment to the faulty reading's",
        measured=exact(round(worst[PERCENTAGE], 3)),
        rule=f"the ratio is at most {limit:g} for every reading of both networks",
        holds=bool(worst[PERCENTAGE] <= limit),
        depends_on=WEIGHTS,
        note=reach if np.isfinite(worst[BOTH]) else unbounded,
    )


def large_enough(grown: pd.DataFrame) -> Claim:
    named = measures.if_solved(intervals.proportion(grown["named"]), grown)
    return Claim(
        id="large_enough",
        where="Section III-B",
        statement="Amid noise, a large enough error makes its reading's $|CME^N|$ the largest",
        published="some size of error always suffices",
        quantity="share of trials in which some size gets the reading named",
        measured=named,
        rule=f"""doubling the error up to {GROWING_SIZES[-1]:g}σ gets it named in over 90% of trials
        on IEEE 14""",
        holds=named.above(0.9),
        depends_on=(*WEIGHTS, "threshold", "trials"),
        note="The size needed has no bound as a rival's correlation approaches 1",
    )


def formally_equal() -> Claim:
    system = printed.fourteen_buses()
    own = Snapshot(system, np.cos(np.arange(system.model.m))).own
    root = np.sqrt(1 + 1 / own.analysis.innovation**2)
    gap = np.abs(root * own.residual / own.sigma - own.analysis.normalized).max()
    return Claim(
        id="formally_equal",
        where="Section III-B",
        statement="$CME^N$ and $r^N$ are formally equal",
        published="the two are equal unless $K$ differs",
        quantity="largest difference between the two on one fit",
        unit="σ",
        measured=exact(round(gap, 9)),
        rule="under the same weights they differ by less than $10^{-9}$ on IEEE 14",
        holds=bool(gap < 1e-9),
        depends_on=(),
    )


def table1_indices(misses: Mapping[str, Vector], if_equal: Mapping[str, Vector]) -> Claim:
    """The arguments hold the best fit's misses, with percentage weights and with equal ones."""
    values, indices = np.abs(misses["value"]).max(), np.abs(misses["ii"]).max()
    return Claim(
        id="table1_indices",
        where="Table I",
        statement="The printed values and innovation indices belong to one three-bus network",
        published="indices from 0.70 to 1.88",
        quantity="largest miss of an innovation index, with faultless readings",
        measured=exact(round(indices, 2)),
        rule="ten fitted parameters give the ten values within 0.01 pu and the ten indices "
        "within 0.1 (the measured number is the largest miss of an index)",
        holds=bool(values <= 0.01 and indices <= 0.1),
        depends_on=(),
        note=f"""That is with percentage weights. With equal weights the best fit misses an index by
        {np.abs(if_equal["ii"]).max():.1f}""",
    )


def table2_indices(found: pd.DataFrame) -> Claim:
    miss = printed.index_misses(found)
    likeness = found[miss.index].corrwith(found["published"])
    return Claim(
        id="table2_indices",
        where="Table II",
        statement="The ten readings of IEEE 14 have the printed innovation indices",
        published="indices from 0.175 to 1.683",
        quantity="largest miss of an innovation index, before any fitting",
        measured=exact(round(miss["one end"], 2)),
        rule="""with the meters that the table names and one end of each other branch, no index is
        missed by more than 0.1. It is undecided if only a meter set fitted to them does it""",
        holds=with_appeal(bool(miss["one end"] <= 0.1), bool(miss["fitted"] <= 0.1)),
        depends_on=(),
        note=f"""The fitted set misses by {miss["fitted"]:.2f}, but it had every meter to choose
        from. Before any fitting, the printed indices correlate with ours at
        {likeness["one end"]:.2f} under percentage weights and at
        {likeness["one end, equal weights"]:.2f} under equal weights""",
    )


def residual_column(study: PublishedTable) -> Claim:
    def ours(scale: float) -> Vector:
        errors = {reading: scale * size for reading, size in study.errors.items()}
        cases = planted(study.system, np.zeros(study.system.model.m), errors)
        # A failed fit, or a critical reading, has no normalized residual.
        return np.array([each.statistics(LNRT)[reading] or np.nan for reading, _, each in cases])

    def agrees(scale: float) -> Evidence:
        ratio = float(study.rows["rn"].abs().sum() / np.abs(ours(scale)).sum())
        return Evidence(exact(round(ratio, 2)), abs(ratio - 1) <= RESIDUAL_TOLERANCE)

    found, widest = agrees(1), np.abs(study.rows["rn"].to_numpy() - ours(1)).max()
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
        depends_on=WEIGHTS,
        note=f"Single rows differ by up to {exact(widest):.1f}",
    )


def table_lead(study: PublishedTable, chances: pd.DataFrame) -> Claim:
    right = chances.groupby(["meters", "level", "method"])["right"].mean()
    largest = chances.groupby(["meters", "level"])["largest_cme_n"].median()

    def leads(forms: Sequence[str]) -> tuple[Evidence, str]:
        found = measures.row_leads(chances, forms)
        form, meters, level = best = list(found)[measures.largest(list(found.values()))]
        text = f"""with {meters} and random errors of {level:g}σ, where “{form}” has
        {right[meters, level, form]:.1f} rows right and LNRT {right[meters, level, LNRT]:.1f}"""
        if form == PERCENTAGE:
            text += f""". Its $CME^N$ then reach {largest[meters, level]:.2g}, and the printed ones
            {study.rows["cme_n"].abs().max():.2g}"""
        return Evidence(found[best], any_of(x.above(study.lead / 2) for x in found.values())), text

    (found, where), (kindest, elsewhere) = leads([PERCENTAGE]), leads(LNET_FORMS)
    others = f"Among all forms it is {kindest.measured}, {elsewhere}. "
    others *= not found.holds and elsewhere != where
    note = f"The lead is largest {where}. {others}These counts ignore false alarms"
    return Claim(
        id=f"{study.name}_lead",
        where=f"Table {study.number}",
        statement=f"LNET names all ten errors, and LNRT fails on {study.lead} of them",
        published=f"a lead of {study.lead} rows",
        quantity="LNET's largest mean lead over LNRT",
        unit="rows",
        measured=found.measured,
        rule="""at the printed sizes, LNET's mean lead is more than half of that, for some meters
        and random errors of the figure. It fails only if no form of LNET gets there""",
        holds=with_appeal(found.holds, kindest.holds),
        depends_on=TABLES,
        note=note if found.measured.is_finite else "",
    )


def cne_is_close(*chances: pd.DataFrame) -> Claim:
    rows = printed.audit()
    published = float((rows["cne"] - rows["added"]).abs().mean())
    draws = min(each["trial"].nunique() for each in chances)
    both = pd.concat(each[each["trial"] < draws] for each in chances)
    both = both[(both["method"] == PERCENTAGE) & (both["meters"] == PROPORTIONAL)]
    misses = both.groupby(["level", "trial"])[["cne_printed", "cne", "cme_n", "failed"]].mean()

    def gaps(column: str) -> list[intervals.Interval]:
        by_level = (misses.loc[level] for level in LEVELS)
        return [measures.if_solved(intervals.mean(rows[column]), rows) for rows in by_level]

    def close(column: str) -> Evidence:
        least = min(gaps(column), key=lambda miss: miss.value if miss.is_finite else np.inf)
        return Evidence(least, any_of(miss.below(2 * published) for miss in gaps(column)))

    as_printed, with_root, mended = close("cne_printed"), close("cne"), gaps("cne")
    passing = [level for level, gap in zip(LEVELS, mended, strict=True) if gap.below(2 * published)]
    reach = "No noise tried gives a pass"
    if LEVELS[-1] in passing:
        reach = "The claim passes with full noise"
    elif passing:
        reach = f"The verdict needs weak noise: it passes up to {max(passing):.0%}"
    first, second = printed.rows_fitted("root")
    kindest = LEVELS[mended.index(with_root.measured)]
    noise = f"""The mended gap is for noise of {kindest:.0%} of what the meters state; the paper
    gives no size. {reach}. With full noise the gap is {mended[-1].short}σ."""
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
        depends_on=TABLES,
        note=f"""{noise * with_root.measured.is_finite} Applied to the printed $r^N$ (not $CME^N$),
        the root gives the printed CNE in {first} rows of Table I and {second} of Table II""",
    )
