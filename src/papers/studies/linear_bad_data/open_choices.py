"""Whether the iteration works well under the kindest choices that the paper leaves open."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Control, Evidence, any_of
from papers.lab.exhibits import Table
from papers.lab.intervals import proportion, summarise
from papers.lab.run import Run
from papers.studies.linear_bad_data.causes import (
    MEGAWATTS,
    MW_PER_PU,
    PAPERS,
    REPAIRED,
    RHO,
    scored,
)
from papers.studies.linear_bad_data.metering import PLACEMENTS, SETUP, PowerGrid
from papers.studies.linear_bad_data.power import flipped_signs
from papers.studies.linear_bad_data.settings import Settings
from papers.studies.linear_bad_data.sweeps import MIDDLE

RELIABLE_SHARE = 0.9
# A fit whose steps are this small has settled for any practical purpose.
LENIENT_TOLERANCE = 0.01
RANDOM, FLIPS = "random (Fig. 7)", "sign flips (Fig. 6)"


def experiment(run: Run[Settings]) -> pd.DataFrame:
    """Try the printed iteration, leniently stopped, over what the paper leaves open."""
    s, middle = run.settings, run.settings.grid_lams[MIDDLE]
    lenient = {
        rule: replace(
            PowerGrid.of(s, rule=rule),
            max_iterations=4 * s.max_iterations,
            tolerance=LENIENT_TOLERANCE,
        )
        for rule in PLACEMENTS
    }
    cases = [
        (RANDOM, rule, lam)
        for rule in PLACEMENTS
        for lam in (s.grid_lams if rule == "checking" else [middle])
    ]
    cases.append((FLIPS, "spread", s.grid_search_lams[len(s.grid_search_lams) // 2]))

    def trial(rng: np.random.Generator) -> list[dict[str, object]]:
        added = lenient["spread"].disturbance(rng, s.grid_sigma, RHO, s.grid_error_sigma)
        flips = flipped_signs(s, lenient["spread"], rng, s.grid_sigma)
        return [
            {"Errors": errors, "Flow meters": PLACEMENTS[rule], "λ": f"{lam:g}"}
            | scored(lenient[rule], added if errors == RANDOM else flips, lam)
            for errors, rule, lam in cases
        ]

    return run.simulate("kindest readings", trial, 200)


def table(run: Run[Settings], fits: pd.DataFrame) -> Table:
    columns = {
        "Settled": ("converged", proportion),
        "Nearer than flat": ("useful", proportion),
        "Both": ("works", proportion),
    }
    works = fits[fits["Errors"] == RANDOM].groupby(["Flow meters", "λ"])["works"].mean()
    placement, lam = max(works.index, key=works.__getitem__)
    return Table(
        "choices",
        summarise(fits, ["Errors", "Flow meters", "λ"], **columns),
        f"""Shares of {fits["trial"].nunique()} fits of the printed iteration, on P and Q readings
        with noise of {run.settings.grid_sigma:g} pu, and {RHO:.0%} wrong at random or the flips of
        Fig. 6. Here a fit may take {4 * run.settings.max_iterations} steps, and has settled when
        one is below {LENIENT_TOLERANCE:g}. This rule and fresh draws set these shares apart from
        those above.""",
        shows=f"""With random errors, the best row has λ = {lam} and the flow meters {placement}.
        In {np.sum(works > RELIABLE_SHARE) or "none"} of those {len(works)} rows do more than
        {RELIABLE_SHARE:.0%} of the fits both settle and beat the flat start.""",
    )


def works_well(cases: Mapping[object, pd.Series]) -> Evidence:
    """Say whether in any of the ``cases`` enough fits work, and return the best share."""
    shares = [proportion(works) for works in cases.values()]
    best = max(shares, key=lambda share: share.value)
    return Evidence(best, any_of(share.above(RELIABLE_SHARE) for share in shares))


def claim(run: Run[Settings], readings: pd.DataFrame, changes: pd.DataFrame) -> Claim:
    cases = readings[readings["Errors"] == RANDOM].groupby(["Flow meters", "λ"])
    flips = readings[readings["Errors"] == FLIPS]
    found = works_well(dict(iter(cases["works"])))
    repaired = changes[(changes["change"] == REPAIRED) & (changes["multiple"] == PAPERS)]
    usual = changes[changes["multiple"] == PAPERS].groupby("change")["works"].mean()
    best = max((fits for _, fits in cases), key=lambda fits: fits["works"].mean())
    further, unsettled = np.sum(~best["useful"]), np.sum(best["useful"] & ~best["converged"])
    return Claim(
        id="iteration_converges",
        role="main",
        where="Sections I and V, Fig. 7",
        statement="""The iteration works well on the 30-bus system, with power readings alone and
        gross errors on random meters""",
        published="it works well in the numerical examples",
        quantity="best share of fits that converge and beat the flat start",
        measured=found.measured,
        rule=f"""in some row for random errors, more than {RELIABLE_SHARE:.0%} of the fits settle
        and end nearer the truth than the flat start (the best row is shown)""",
        holds=found.holds,
        control=Control.of(f"it gets {REPAIRED}", works_well({REPAIRED: repaired["works"]})),
        depends_on=(*SETUP, "grid_sigma", "grid_error_sigma", "grid_lams"),
        note=f"""With the best weight and placement of flow meters that we tried, {further} of
        {len(best)} fits end further from the truth than they began, and {unsettled} more do not
        converge. Our pass mark is {RELIABLE_SHARE:.0%}, at ρ = {RHO:g} and noise of
        {run.settings.grid_sigma:g} pu.
        With sign flips instead, {flips["works"].mean():.0%} work
        at that noise, with λ = {flips["λ"].iloc[0]} and the meters of Fig. 5; the count under Fig.
        6 pools all weights and noise levels. With random errors, {usual[MEGAWATTS]:.0%} would work
        if the paper's noise and errors were in MW, and so {MW_PER_PU} times smaller; its equations
        do not suggest that""",
        headline=True,
    )
