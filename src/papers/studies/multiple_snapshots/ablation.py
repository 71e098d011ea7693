"""Which stage of the method earns its accuracy."""

import numpy as np
import pandas as pd

from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.row_sparse import noise_budget
from papers.lab.claims import Claim, Correction
from papers.lab.exhibits import Prose, Table
from papers.lab.intervals import exact, mean
from papers.lab.run import Run
from papers.studies.multiple_snapshots.scoring import (
    FULL,
    MARGIN,
    NO_GUARD,
    NO_REFIT,
    SETUP,
    TOLERANCE,
    Scorer,
    cases,
    median_nmse,
    nmse,
    nmse_ratio,
)
from papers.studies.multiple_snapshots.settings import Settings
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL, system

LABELS = {FULL: "whole method", NO_GUARD: "no observability step", NO_REFIT: "no refit, or neither"}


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
    return Table(
        "ablation",
        data,
        f"""The method with stages left out. The last two columns count runs, of
        {trials["trial"].nunique()}: those in which the observability step kept a candidate, and
        those in which the variant's last stage had no answer.""",
    )


def commentary(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    length = run.settings.lengths[-1]
    full, bare = (cases(trials, method, REVERSAL, length) for method in (FULL, NO_GUARD))
    ratio = nmse_ratio(full, bare)
    outcome = "so there it does help" if ratio.below(1) else "which shows no gain"
    return Prose(
        f"""With sign reversals at $L = {length}$, the observability step acted in
        {int(full["guard_acted"].sum())} of {len(full)} runs and multiplied the MSE by {ratio},
        {outcome}."""
    )


def claims(run: Run[Settings], single: pd.DataFrame) -> list[Claim]:
    full = cases(single, FULL, GAUSSIAN)
    guard, stages = (nmse_ratio(full, cases(single, m, GAUSSIAN)) for m in (NO_GUARD, NO_REFIT))
    shrinkage, gap = mean(full["shrinkage"]), _gap_to_l1(run)
    return [
        Claim(
            id="errors-biased",
            where="Section 3.2",
            statement="The program's estimate of the gross errors is biased",
            published="tends to be biased",
            measured=shrinkage,
            rule="the true errors exceed their estimates in size, on average (in sigmas)",
            holds=shrinkage.above(0),
            depends_on=SETUP,
        ),
        Claim(
            id="one-snapshot-is-l1",
            where="Section 4.1",
            statement="With one snapshot and without the later stages, the method is ℓ1 "
            "minimisation",
            published="equivalent",
            measured=exact(gap),
            rule="on one draw, its state and that of the book's ℓ1 solver agree to the "
            f"iteration's tolerance of {TOLERANCE:g}, to which the gap is rounded",
            holds=gap <= TOLERANCE,
            depends_on=("network", "budget"),
        ),
        Claim(
            id="observability-step-helps",
            where="Section 4.1",
            statement="The observability-aware step is why the row-sparse estimator improves "
            "on ℓ1 minimisation",
            published="a significant improvement",
            measured=guard,
            rule=f"at $L = 1$ with Gaussian errors, the MSE with the rank test is below "
            f"{1 - MARGIN:g} of that without it",
            holds=guard.below(1 - MARGIN),
            correction=Correction(
                reading="let the step mean all of section 3.2, with its threshold and refit",
                holds=stages.below(1 - MARGIN),
                measured=stages,
            ),
            note=f"The rank test acted in {int(full['guard_acted'].sum())} of {len(full)} runs and "
            f"multiplied the MSE by {guard.value:.2f}; together with the refit, by {stages.short}",
            depends_on=SETUP,
            headline=True,
        ),
    ]


def _gap_to_l1(run: Run[Settings]) -> float:
    grid, budget = system(run.settings), run.settings.budget
    scorer = Scorer(grid, grid.draw(run.rng("one snapshot"), GAUSSIAN, 1))
    ours = scorer.program(range(1), budget).fit.x[:, 0]
    problem = grid.model, scorer.draw.y[:, 0], scorer.sigma, grid.model.flat_start()
    theirs = nonlinear_mixed_norm(*problem, eps=budget * noise_budget(scorer.sigma)).x
    return round(float(np.abs(ours - theirs).max()) / TOLERANCE) * TOLERANCE
