"""Which stage of the method earns its accuracy."""

import numpy as np
import pandas as pd

from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.row_sparse import noise_budget
from papers.lab.claims import Claim, Control, Evidence, any_of, unanimous
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import Interval, exact, mean
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    IMPROVES,
    MARGIN,
    NO_GUARD,
    NO_REFIT,
    SETUP,
    TOLERANCE,
    Scorer,
    cases,
    counted,
    improves,
    median_nmse,
    nmse,
    nmse_ratio,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, system

LABELS = {FULL: "whole method", NO_GUARD: "no observability step", NO_REFIT: "no refit, or neither"}
NAMES = {GAUSSIAN: "Gaussian errors", REVERSAL: "sign reversals"}


def table(run: Run[Settings], trials: pd.DataFrame) -> Table:
    data = pd.DataFrame(
        {
            "Errors": kind,
            "$L$": L,
            "Variant": label,
            "Normalized MSE": nmse(rows),
            "Ratio of medians": median_nmse(rows),
            "Step acts": int(rows["guard_acted"].sum()) if method == FULL else None,
            "Failures": int(rows["failed"].sum()),
        }
        for kind in KINDS
        for L in sorted({1, run.settings.lengths[-1]})
        for method, label in LABELS.items()
        for rows in [cases(trials, method, kind, L)]
    )
    errors = data["Normalized MSE"].map(lambda each: each.value).to_numpy().reshape(-1, len(LABELS))
    ours = errors[:, 0]
    raised = dict(zip(LABELS, ((1 + MARGIN) * ours < errors.T).sum(axis=1), strict=True))
    return Table(
        "ablation",
        data,
        f"""The method with stages left out. The last two columns count runs, of
        {trials["trial"].nunique()}: those in which the observability step kept a candidate, and
        those in which the variant's last stage had no answer.""",
        shows=f"""Leaving out the refit raises the normalized MSE in {raised[NO_REFIT]} of the
        {len(ours)} cases, and leaving out the observability step in {raised[NO_GUARD]}, counting
        only changes of more than {MARGIN:.0%}.""",
    )


def commentary(trials: pd.DataFrame, single: pd.DataFrame) -> Prose:
    """Add the refit to stage 1 and then the rank test, on the draws that judge the claim."""
    refit, guard = (
        [nmse_ratio(cases(single, after, kind), cases(single, before, kind)) for kind in KINDS]
        for before, after in ((NO_REFIT, NO_GUARD), (NO_GUARD, FULL))
    )
    refit_leads = unanimous(a.value < b.value for a, b in zip(refit, guard, strict=True))
    moral = {
        True: "the refit gains more than the rank test",
        False: "the refit gains no more than the rank test",
        None: "the kind of error decides which gains more",
    }
    return Prose(
        f"""In the {counted(single["trial"].nunique(), "further run")} with one snapshot, the refit
        alone multiplies the MSE of stage 1 by {refit[0]} with Gaussian errors, and by {refit[1]}
        with sign reversals. Adding the rank test then multiplies it by {guard[0]} and by
        {guard[1]}. So with this fallback, **{moral[refit_leads]}**.

        {_on_other_draws(trials, single)}"""
    )


def _on_other_draws(trials: pd.DataFrame, single: pd.DataFrame) -> str:
    """Give the refit's factor in the runs of Fig. 1, and the runaways that set the two apart."""
    there, here = (cases(runs, NO_REFIT, REVERSAL) for runs in (trials, single))
    factor = nmse_ratio(cases(trials, NO_GUARD, REVERSAL), there)
    opening = (
        f"With sign reversals, the runs of Fig. 1 give the refit a factor of {factor} instead."
    )
    lost_there, lost_here = (rows["error"][rows["error"] > rows["flat"]] for rows in (there, here))
    if lost_there.empty and lost_here.empty:
        return f"{opening} They are other draws."

    def share(lost: pd.Series, rows: pd.DataFrame, runs: str) -> str:
        if lost.empty:
            return f"none of {runs}"
        return f"{len(lost)} of {runs} ({lost.sum() / rows['error'].sum():.0%} of its MSE)"

    return f"""{opening} Rare runaways sway these means: stage 1 ends worse than the flat start in
        {share(lost_here, here, "the further runs")}, and in
        {share(lost_there, there, "Fig. 1's")}."""


def when_pooled(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    length = run.settings.lengths[-1]
    full, bare = (cases(trials, method, REVERSAL, length) for method in (FULL, NO_GUARD))
    ratio = nmse_ratio(full, bare)
    effect = "does lower the error" if ratio.below(1) else "brings no clear gain"
    return Prose(
        f"""The verdict above concerns one snapshot only. In the runs of Fig. 1 with sign reversals
        and $L = {length}$, the rank test {effect}. It keeps a candidate in
        {int(full["guard_acted"].sum())} of the {counted(len(full), "run")}, and multiplies the MSE
        by {ratio}, with stage 1 as the fallback."""
    )


def claims(run: Run[Settings], single: pd.DataFrame) -> list[Claim]:
    full = cases(single, FULL, GAUSSIAN)
    shrinkage, gap = mean(full["shrinkage"]), _gap_to_l1(run)
    return [
        Claim(
            id="errors-biased",
            where="Section 3.2",
            statement="The program's estimate of the gross errors is biased",
            published="the estimate tends to be biased",
            measured=shrinkage,
            quantity="true size of a bad meter's row minus its estimate, with one snapshot",
            unit="σ",
            rule="the true errors exceed their estimates in size, on average (in sigmas)",
            holds=shrinkage.above(0),
            depends_on=SETUP,
        ),
        Claim(
            id="one-snapshot-is-l1",
            where="Section 4.1",
            statement="With one snapshot and without the later stages, the method is ℓ1 "
            "minimisation",
            published="the two are equivalent",
            measured=exact(gap),
            quantity="largest difference between their estimates of a state",
            unit="pu or rad",
            rule="on one draw, its state and that of the book's ℓ1 solver agree to the "
            f"iteration's tolerance of {TOLERANCE:g}, to which the gap is rounded",
            holds=gap <= TOLERANCE,
            depends_on=("network", "budget"),
        ),
    ]


def guard_claim(single: pd.DataFrame) -> Claim:
    # A fit with no answer is scored by the state of stage 1, or like a failed J(x) test.
    strict = single.assign(error=single["error"].mask(single["failed"], single["flat"]))

    def either_kind(trials: pd.DataFrame, rival: str) -> Evidence:
        found = [improves(cases(trials, FULL, kind), cases(trials, rival, kind)) for kind in KINDS]
        least = min((each.measured for each in found), key=lambda ratio: ratio.value)
        return Evidence(least, any_of(each.holds for each in found))

    def however_scored(rival: str) -> Evidence:
        lenient, harsh = either_kind(single, rival), either_kind(strict, rival)
        return Evidence(lenient.measured, unanimous([lenient.holds, harsh.holds]))

    def ratio(trials: pd.DataFrame, kind: str) -> Interval:
        return nmse_ratio(cases(trials, FULL, kind), cases(trials, NO_GUARD, kind))

    shown, other = sorted(KINDS, key=lambda kind: ratio(single, kind).value)
    found, whole = however_scored(NO_GUARD), however_scored(NO_REFIT)
    blind = [cases(single, NO_GUARD, kind)["failed"].mean() for kind in KINDS]
    return Claim(
        id="observability-step-helps",
        role="main",
        where="Sections 1, 2.5, 4.1 and 5",
        statement="Keeping the system observable improves the accuracy",
        published="a significantly lower error",
        measured=found.measured,
        quantity=f"""MSE with the rank test over that without it, at $L = 1$ with
        {NAMES[shown]}""",
        rule=f"""at $L = 1$, as in section 4.1, the MSE with the rank test over that without it
        {IMPROVES} for either kind of error (the better is shown). It is undecided if that turns on
        how a refit with no answer is scored, which the paper does not say""",
        holds=found.holds,
        control=Control.of("all of section 3.2 is on trial, with its refit", whole),
        note=f"""Without that step, the refit fails in {blind[0]:.1%} of the
        runs with Gaussian errors, and {blind[1]:.1%} with sign reversals. What that costs depends
        on the fallback, which the paper does not give. With the flat start as the fallback, the
        {found.measured.short} above becomes {ratio(strict, shown).short}
        ({ratio(strict, other).short} with {NAMES[other]}). We decide only if both fallbacks
        agree""",
        depends_on=SETUP,
        headline=True,
    )


def _gap_to_l1(run: Run[Settings]) -> float:
    grid, budget = system(run.settings), run.settings.budget
    scorer = Scorer(grid, grid.draw(run.rng("one snapshot"), GAUSSIAN, 1))
    ours = scorer.program(range(1), budget).fit.x[:, 0]
    problem = grid.model, scorer.draw.y[:, 0], scorer.sigma, grid.model.flat_start()
    theirs = nonlinear_mixed_norm(*problem, eps=budget * noise_budget(scorer.sigma)).x
    return round(float(np.abs(ours - theirs).max()) / TOLERANCE) * TOLERANCE
