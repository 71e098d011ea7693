"""The verdict rules on the simulations: Fig. 1, Table 1, and the method's stages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from papers.errors import UnobservableError
from papers.estimators.nonlinear_mixed_norm import nonlinear_mixed_norm
from papers.estimators.row_sparse import noise_budget
from papers.lab.claims import Claim, Control, Correction, Evidence, all_of, any_of, unanimous
from papers.lab.intervals import UNMEASURED, Decision, Interval, exact, mean, median
from papers.studies.multiple_snapshots import measures, stages
from papers.studies.multiple_snapshots.draws import Draw
from papers.studies.multiple_snapshots.measures import (
    J_TEST,
    L1,
    MARGIN,
    cases,
    longest,
    nmse,
    nmse_ratio,
    outvoted,
)
from papers.studies.multiple_snapshots.settings import PRINTED
from papers.studies.multiple_snapshots.stages import FULL, NO_GUARD, NO_REFIT, TOLERANCE
from papers.studies.multiple_snapshots.system import GAUSSIAN, KINDS, REVERSAL

IMPROVES = f"is below {1 - MARGIN:g}"
# We have not seen Fig. 1, on whose scale a smaller excess might look "very close".
NOT_CLOSE = 1.5
# About twice the standard error of a share near 0.8 in the paper's 500 runs.
SHARE_MARGIN = 0.03
NAMES = {GAUSSIAN: "Gaussian errors", REVERSAL: "sign reversals"}
# The settings that every simulated claim rests on.
ONE_DRAW = (*PRINTED, "budget", "max_iterations")
SETUP = (*ONE_DRAW, "trials")
POOLED = (*SETUP, "snapshots")
ONE_LENGTH = "This run has only one snapshot at a time, so it pools nothing"


def improves(ratio: Interval) -> Evidence:
    """The one rule for every claim that something lowers the error."""
    return Evidence(ratio, ratio.below(1 - MARGIN))


def unless(untested: bool, why: str, claim: Claim) -> Claim:
    return claim.unmeasured(why) if untested else claim


def pooling_helps(runs: pd.DataFrame, moving: pd.DataFrame) -> Claim:
    length, rate = longest(runs), moving["move_rate"].max()
    found = improves(measures.pooling_gain(runs))
    ends = [nmse(cases(runs, FULL, kind, length)) for kind in KINDS]
    claim = Claim(
        id="more-snapshots-help",
        role="main",
        where="Abstract, Fig. 1",
        statement="Because errors stay on their meters, pooling snapshots lowers the state error",
        published="the normalized MSE falls as $L$ grows",
        measured=found.measured,
        quantity=f"normalized MSE at $L = {length}$ over that at $L = 1$, with Gaussian errors",
        rule=f"""with Gaussian errors, the normalized MSE at $L = {length}$ over that at $L = 1$
        {IMPROVES}""",
        holds=found.holds,
        control=Control.of(
            f"each error moves with chance {rate:g}, at $L = {longest(moving)}$",
            improves(measures.pooled_over_alone(moving, rate)),
        ),
        depends_on=(*POOLED, "move_rates", "window"),
        note=f"""At $L = {length}$ the squared error is {ends[0].short} times an oracle's with
        Gaussian errors, and {ends[1].short} times with sign reversals""",
        headline=True,
    )
    return unless(length == 1, ONE_LENGTH, claim)


def detection_rises(runs: pd.DataFrame) -> Claim:
    def found_all(kind: str, length: int) -> np.ndarray:
        return (cases(runs, FULL, kind, length)["found"] == 1).to_numpy(float)

    length = longest(runs)
    gains = (mean(found_all(kind, length) - found_all(kind, 1)) for kind in KINDS)
    least = min(gains, key=lambda gain: gain.low)
    claim = Claim(
        id="detection-rises",
        where="Section 4.1",
        statement="For both kinds of error, more snapshots locate the errors better",
        published="the probability of detection rises with $L$",
        measured=least,
        quantity="gain in the probability of finding all bad meters, for the kind that gains less",
        rule=f"from $L = 1$ to {length}, even the lesser paired gain in detection is above 0",
        holds=least.above(0),
        depends_on=POOLED,
    )
    # Runs that all agree give an interval of no width, which says nothing of a rare gain.
    alike = "With one kind of error, more snapshots change the outcome of none of these runs"
    return unless(least.low == least.high == 0, ONE_LENGTH if length == 1 else alike, claim)


def detection_values(runs: pd.DataFrame, as_printed: bool) -> Claim:
    printed = measures.printed_detection()

    def matches(share: Callable[[pd.DataFrame], Interval]) -> Evidence:
        gaps = [
            Interval(found.value - value, found.low - value, found.high - value)
            for kind, length, value in printed.itertuples(index=False)
            for found in [share(cases(runs, FULL, kind, length))]
        ]
        widest = max(gaps, key=lambda gap: abs(gap.value) if gap.is_finite else -1)
        return Evidence(widest, all_of(gap.within(-SHARE_MARGIN, SHARE_MARGIN) for gap in gaps))

    defined, each = matches(measures.all_found), matches(measures.share_found)
    claim = Claim(
        id="detection-values",
        role="erratum",
        where="Section 4.1",
        statement="The four printed probabilities are those of finding all bad meters in a run",
        published="probabilities " + ", ".join(f"{p:g}" for p in printed["detection"]),
        measured=defined.measured,
        quantity="our probability minus the printed one, where they differ most",
        rule=f"each differs from ours by less than {SHARE_MARGIN:g} (the largest gap is shown)",
        holds=defined.holds,
        correction=Correction(
            reading="the definition says “each bad meter” where it says “all”",
            holds=each.holds,
            measured=each.measured,
        ),
        note="""Neither 0.8194 nor 0.9552 can be a share of 500 runs, the count given for Fig. 1.
        Our default noise budget was chosen after seeing that it gives the first, so the second is
        the independent evidence""",
        depends_on=POOLED,
    )
    return unless(not as_printed, measures.ELSEWHERE, claim)


def beats_benchmarks(runs: pd.DataFrame, rivals: pd.DataFrame, single: pd.DataFrame) -> Claim:
    length = longest(runs)

    def beats_both(method: str) -> Evidence:
        found = [
            improves(nmse_ratio(cases(runs, method, kind, length), cases(rivals, rival, kind)))
            for kind in KINDS
            for rival in (J_TEST, L1)
        ]
        shown = max(found, key=lambda each: (each.holds is False, each.measured.value))
        return Evidence(shown.measured, all_of(each.holds for each in found))

    found, over_j = beats_both(FULL), measures.over_j_test(single)
    which = (
        "that of a rival that it does not beat" if found.holds is False else "the closest rival's"
    )
    pooling = f"So it loses at $L = 1$, and owes its lead at $L = {length}$ to pooling."
    moral = pooling if found.holds and over_j.above(1) and length > 1 else ""
    return Claim(
        id="beats-benchmarks",
        role="main",
        where="Abstract, Section 5, Table 1",
        statement="The method is more accurate than the $J(x)$ test and than ℓ1 minimisation",
        published="a lower normalized MSE than both",
        measured=found.measured,
        quantity=f"its normalized MSE at $L = {length}$ over {which}",
        rule=f"""at $L = {length}$, for both kinds of error, its normalized MSE over each rival's
        {IMPROVES} (the closest is shown, or one that fails)""",
        holds=found.holds,
        control=Control.of("the refit is left out", beats_both(NO_REFIT)),
        note=f"""The rivals see one snapshot. Given only one, in
        {measures.runs_of(single, "further run")} with Gaussian errors, the method has {over_j}
        times the MSE of the $J(x)$ test. {moral} The method and ℓ1 minimisation both have our
        safeguard""",
        depends_on=(*POOLED, "alpha"),
    )


def printed_row(name: str, rivals: pd.DataFrame, further: pd.DataFrame, as_printed: bool) -> Claim:
    """Judge a row of Table 1; the ``further`` runs try the choices that the paper leaves open."""
    others = (measures.other_j_tests if name == J_TEST else measures.other_l1_budgets)(further)
    printed = measures.printed_errors()[name]
    gaussian, reversal = (nmse(cases(rivals, name, kind)) for kind in KINDS)
    answers = _agrees(printed[GAUSSIAN], gaussian, others), _agrees(printed[REVERSAL], reversal, [])
    claim = Claim(
        id=f"table1-{'j' if name == J_TEST else 'l1'}",
        where="Table 1",
        statement=f"The benchmark “{name}” has the normalized MSE that the table prints",
        published=f"""{printed[GAUSSIAN]:g} with Gaussian errors, {printed[REVERSAL]:g} with sign
        reversals""",
        measured=gaussian,
        quantity="its normalized MSE with Gaussian errors",
        rule=f"""both are within {MARGIN:.0%} of the printed value (the Gaussian one is shown). A
        mean is undecided if the unstated choices reach the printed value, or the runs cannot fix it
        that closely""",
        holds=all_of(answers),
        note=f"""Over the other choices tried, the Gaussian value {measures.span(others)}. With sign
        reversals it is {reversal}: the mean of a heavy tail""",
        depends_on=(*SETUP, "alpha", "budgets"),
    )
    return unless(not as_printed, measures.ELSEWHERE, claim)


def _agrees(printed: float, ours: Interval, others: list[Interval]) -> Decision:
    band = (1 - MARGIN) * printed, (1 + MARGIN) * printed
    if ours.within(*band):
        return True
    reach = Interval(
        ours.value, min(i.low for i in (ours, *others)), max(i.high for i in (ours, *others))
    )
    vague = ours.high - ours.low > 2 * MARGIN * ours.value
    return False if reach.within(*band) is False and not vague else None


def stays_observable(runs: pd.DataFrame) -> Claim:
    def always_full_rank(method: str) -> Evidence:
        lost = int(np.sum(~runs.loc[runs["method"] == method, "full_rank"].astype(bool)))
        return Evidence(exact(lost), lost == 0)

    found, unguarded = always_full_rank(FULL), always_full_rank(NO_GUARD)
    fits = np.sum(runs["method"] == FULL)
    return Claim(
        id="stays-observable",
        role="main",
        where="Abstract",
        statement="The meters that the method keeps always determine the state",
        published="the system stays observable",
        measured=found.measured,
        quantity=f"number of the {fits:,} fits of Fig. 1 left unobservable",
        rule=f"""in none of {fits:,} fits does a singular value decomposition find their Jacobian
        short of rank, at the flat start or at the true state""",
        holds=found.holds,
        control=Control.of("the observability step is left out", unguarded),
        note=f"Without the observability step, that number is {unguarded.measured}",
        depends_on=("trials",),
    )


def near_oracle(runs: pd.DataFrame, kind: str, method: str = FULL) -> Evidence:
    measured = nmse(cases(runs, method, kind, longest(runs)))
    if measured.below(1 + MARGIN):
        return Evidence(measured, True)
    scope = outvoted(cases(runs, FULL, kind, longest(runs)))["trial"]
    in_scope = nmse(cases(runs[runs["trial"].isin(scope)], method, kind, longest(runs)))
    return Evidence(measured, False if in_scope.above(NOT_CLOSE) else None)


def near_oracle_gaussian(runs: pd.DataFrame) -> Claim:
    found, length = near_oracle(runs, GAUSSIAN), longest(runs)
    return Claim(
        id="near-oracle-gaussian",
        where="Section 4.1, Fig. 1",
        statement="""With Gaussian gross errors on fixed meters, a few snapshots make the row-sparse
        estimator as accurate as an oracle""",
        published="a normalized MSE very close to 1",
        measured=found.measured,
        quantity=f"normalized MSE with Gaussian errors at $L = {length}$",
        rule=f"""the normalized MSE at $L = {length}$ is below {1 + MARGIN:g}. It fails above
        {NOT_CLOSE:g} on the runs whose bad meters are outvoted, which are the paper's scope""",
        holds=found.holds,
        control=Control.of("the refit is left out", near_oracle(runs, GAUSSIAN, NO_REFIT)),
        depends_on=POOLED,
    )


def near_oracle_reversal(runs: pd.DataFrame, other_budgets: pd.DataFrame) -> Claim:
    found, rows = near_oracle(runs, REVERSAL), cases(runs, FULL, REVERSAL, longest(runs))
    typical = median((rows["error"] / rows["oracle"]).round(3))
    swept = (f"{nmse(each)} at {budget:g}" for budget, each in other_budgets.groupby("budget"))
    return replace(
        near_oracle_gaussian(runs),
        id="near-oracle-reversal",
        statement="With sign reversals too, the mean error falls to the oracle's",
        measured=found.measured,
        quantity=f"normalized MSE with sign reversals at $L = {longest(runs)}$",
        holds=found.holds,
        control=Control.of("the errors are Gaussian", near_oracle(runs, GAUSSIAN)),
        note=f"""The median of each run's own ratio is {typical}. The normalized MSE is
        {nmse(outvoted(rows))} over the runs whose bad meters are outvoted. On separate draws,
        multiples of the chi-square budget give {", and ".join(swept)}. The text does not say how
        close each curve of its figure comes. Our safeguard takes over in
        {int(rows["rescued"].sum())} of the runs""",
        depends_on=(*POOLED, "budgets"),
    )


def rank_test_helps(single: pd.DataFrame) -> Claim:
    # A fit with no answer is scored by the state of stage 1, or like a failed J(x) test.
    strict = single.assign(error=single["error"].mask(single["failed"], single["flat"]))

    def ratio(trials: pd.DataFrame, kind: str, rival: str = NO_GUARD) -> Interval:
        return nmse_ratio(cases(trials, FULL, kind), cases(trials, rival, kind))

    def either_kind(trials: pd.DataFrame, rival: str) -> Evidence:
        found = [improves(ratio(trials, kind, rival)) for kind in KINDS]
        least = min((each.measured for each in found), key=lambda ratio: ratio.value)
        return Evidence(least, any_of(each.holds for each in found))

    def however_scored(rival: str) -> Evidence:
        lenient, harsh = either_kind(single, rival), either_kind(strict, rival)
        return Evidence(lenient.measured, unanimous([lenient.holds, harsh.holds]))

    shown, other = sorted(KINDS, key=lambda kind: ratio(single, kind).value)
    found, whole = however_scored(NO_GUARD), however_scored(NO_REFIT)
    blind = [cases(single, NO_GUARD, kind)["failed"].mean() for kind in KINDS]
    claim = Claim(
        id="observability-step-helps",
        role="main",
        where="Sections 1, 2.5, 4.1 and 5",
        statement="Keeping the system observable improves the accuracy",
        published="a significantly lower error",
        measured=found.measured,
        quantity=f"MSE with the rank test over that without it, at $L = 1$ with {NAMES[shown]}",
        rule=f"""at $L = 1$, as in section 4.1, the MSE with the rank test over that without it
        {IMPROVES} for either kind of error (the better is shown). It is undecided if that turns on
        how a refit with no answer is scored, which the paper does not say""",
        holds=found.holds,
        control=Control.of("all of section 3.2 is on trial, with its refit", whole),
        note=f"""Without that step, the refit fails in {blind[0]:.1%} of the runs with Gaussian
        errors, and {blind[1]:.1%} with sign reversals. What that costs depends on the fallback,
        which the paper does not give. With the flat start as the fallback, the
        {found.measured.short} above becomes {ratio(strict, shown).short}
        ({ratio(strict, other).short} with {NAMES[other]}). We decide only if both fallbacks
        agree""",
        depends_on=SETUP,
        headline=True,
    )
    idle = not single["guard_acted"].any()
    return unless(idle, "The rank test keeps a candidate in none of these runs", claim)


def errors_biased(single: pd.DataFrame) -> Claim:
    shrinkage = mean(cases(single, FULL)["shrinkage"])
    return Claim(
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
    )


def one_snapshot_is_l1(d: Draw, budget: float) -> Claim:
    gap = _gap_to_l1(d, budget)
    return Claim(
        id="one-snapshot-is-l1",
        where="Section 4.1",
        statement="With one snapshot and without the later stages, the method is ℓ1 minimisation",
        published="the two are equivalent",
        measured=gap,
        quantity="largest difference between their estimates of a state",
        unit="pu or rad",
        rule=f"""on one draw, its state and that of the book's ℓ1 solver agree to the iteration's
        tolerance of {TOLERANCE:g}, to which the gap is rounded""",
        holds=gap.value <= TOLERANCE,
        note="" if gap.is_finite else "On this draw, one does not converge or finds no error",
        depends_on=ONE_DRAW,
    )


def _gap_to_l1(d: Draw, budget: float) -> Interval:
    ours, eps = stages.program(d, budget), budget * noise_budget(np.ones(d.y.shape))
    try:
        theirs = nonlinear_mixed_norm(d.grid.model, d.y[:, 0], d.sigma, d.flat[:, 0], eps=eps)
    except UnobservableError:
        return UNMEASURED
    # With no error to find, every state within the budget solves the program.
    if not (ours.converged and theirs.converged and ours.errors.any()):
        return UNMEASURED
    gap = np.abs(d.grid.canonical(ours.x) - d.grid.canonical(theirs.x[:, None])).max()
    return exact(round(gap / TOLERANCE) * TOLERANCE)
