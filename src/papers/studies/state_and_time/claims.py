"""The verdicts on the paper's simulations with random sensors, and on its convergence."""

from functools import partial

import numpy as np
import pandas as pd

from papers.lab.claims import Claim, Control, Evidence, all_of, any_of, unanimous
from papers.lab.exhibits import Prose
from papers.lab.intervals import UNMEASURED, median, proportion
from papers.studies.state_and_time import checks
from papers.studies.state_and_time.checks import BARE, CUT, CUT_BARE, USED
from papers.studies.state_and_time.results import (
    AO,
    CLOSE,
    FAILED_ERROR,
    IDEAL,
    INTERPOLATION,
    RETIMED,
    against_bound,
    by_trial,
    column,
    extreme,
    gossip_exponent,
    gossip_label,
    plural,
    ratio,
    slope,
    versus,
)
from papers.studies.state_and_time.settings import Settings

DRAW = ("trials", "sensors", "factor", "noise_variance", "offset_limit")
SHAPE, FIT = ("readings", "states"), ("bins", "tolerance")
GOSSIP = ("link_probability", "gossip_rounds")
SIZES = (*DRAW, *SHAPE, *FIT)
FIG2 = (*SIZES, *GOSSIP, "frame_lengths")


def printed_only(claim: Claim, is_papers: bool) -> Claim:
    """Compare with a printed value only in the setting for which it was printed."""
    if is_papers:
        return claim
    note = f"""The published value belongs to the paper's setting, which this is not. This run gives
        {claim.measured}"""
    return claim.unmeasured(note)


def frame_lengths(trials: pd.DataFrame, controls: pd.DataFrame) -> list[Claim]:
    lengths, central = trials["L"].unique(), by_trial(trials, AO, "L")
    decay = slope(lengths, central)
    offset_decay = slope(lengths, by_trial(trials, AO, "L", "offset_error"), np.median)
    spans = [slice(i, i + 2) for i in range(max(len(lengths) - 1, 1))]
    local = [slope(lengths[span], central[:, span]) for span in spans]
    plain = column(trials, INTERPOLATION, L=lengths[-1])
    gain, in_step = ratio(plain, central[:, -1]), ratio(plain, column(controls, checks.IN_STEP))
    ends = f"""The slope is {local[0]} between the shortest frames and {local[-1]} between the
        longest. """ * (len(local) > 1)
    claim = partial(Claim, where="Fig. 2", depends_on=FIG2)
    return [
        claim(
            id="beats-interpolation",
            role="main",
            where="Abstract, Section VII, Fig. 2",
            statement="Unknown offsets let slow sensors recover the state at the Nyquist rate",
            published="impossible without using the offsets",
            measured=gain,
            quantity="interpolation's state error over AO's",
            rule="at the longest frame, interpolation's mean error is over ten times AO's",
            holds=gain.above(10),
            control=Control.of(
                "all clocks are right, so no sensor is out of step",
                Evidence(in_step, in_step.above(10)),
            ),
            note=f"""On the longest frame, interpolating the slow samples leaves {gain.short} times
            the squared error of the joint fit""",
            headline=True,
        ),
        claim(
            id="errors-fall",
            statement="Both errors fall as the frame grows",
            published="both decrease with $L$",
            measured=offset_decay,
            quantity="log-log slope of AO's median offset error against $L$",
            rule="""the log-log slopes of AO's state error and median offset error (shown) are
            negative""",
            holds=all_of([decay.below(0), offset_decay.below(0)]),
        ),
        claim(
            id="state-decay",
            statement="The state error decays as $1/L$",
            published="slope −1",
            measured=decay,
            quantity="log-log slope of AO's mean state error against $L$",
            rule="""the log-log slope of AO's mean error is within 15% of −1 from each frame length
            to the next. It is undecided if the range of $L$, which the text omits, decides it""",
            holds=unanimous(each.within(-1.15, -0.85) for each in local),
            note=f"{ends}Noise sets a floor that no frame length lowers",
        ),
    ]


def gossip(trials: pd.DataFrame, controls: pd.DataFrame, rounds: tuple[int, ...]) -> Claim:
    central = by_trial(trials, AO, "L")
    fewest, most = (by_trial(trials, gossip_label(r), "L") for r in (rounds[0], rounds[-1]))

    def matches(errors: np.ndarray) -> Evidence:
        ratios = [ratio(*pair, of_each=True) for pair in zip(errors.T, central.T, strict=False)]
        return Evidence(extreme(max, ratios), all_of(each.below(CLOSE) for each in ratios))

    found, starved = matches(most), matches(column(controls, checks.ONE_ROUND)[:, None])
    fewer = f""". With {plural(rounds[0], "round")}, the median ratio reaches
        {matches(fewest).measured.short}"""
    return Claim(
        id="gossip-matches-centre",
        role="main",
        where="Abstract, Section VII, Figs. 2 and 4",
        statement="With enough gossip, the sensors do about as well as a centre",
        published="similar errors",
        measured=found.measured,
        quantity="median ratio of G-AO's state error to AO's",
        rule=f"""with {plural(rounds[-1], "round")}, the median ratio of the worst node's error to
        AO's is below {CLOSE} at every frame length (the largest is shown)""",
        holds=found.holds,
        control=Control.of("one round, on the shortest frame", starved),
        depends_on=FIG2,
        note=f"""That is for {plural(rounds[-1], "round")}, at the worst frame length of Fig. 2.
        Over all its trials, the ratio of the means is
        {ratio(most, central).short}{fewer * (len(rounds) > 1)}""",
    )


def threshold(trials: pd.DataFrame, unsteadied: pd.DataFrame, s: Settings) -> Claim:
    limit, ours = checks.limit_of(s), gossip_label(s.gossip_rounds[-1])
    # A runaway fit counts as no estimate, so that one of them does not decide the mean.
    ridge, raw = (
        [column(fits, method, n=size).clip(max=1) for size in (limit + 1, limit)]
        for fits, method in ((trials, ours), (unsteadied, AO))
    )
    past, at = (proportion(errors > FAILED_ERROR) for errors in raw)
    note = f"""With a pseudo-inverse in place of our ridge the ratio is {ratio(*raw)}: AO then fails
        in {at:.0%} of the trials at $n = {limit}$ and {past:.0%} at $n = {limit + 1}$"""
    claim = Claim(
        id="threshold",
        where="Fig. 3",
        statement="The error jumps once the states outnumber the limit of Corollary 1",
        published="a marked rise from 10 states on",
        measured=ratio(*ridge),
        quantity="G-AO's mean state error just past the limit over that at the limit",
        rule="""the mean error at least doubles from the limit to one state more. It is undecided if
        that turns on how the singular first step is solved, which the paper does not say""",
        holds=unanimous(ratio(*errors).above(2) for errors in (ridge, raw)),
        depends_on=(*DRAW, *FIT, *GOSSIP, "threshold_readings", "frame_length", "state_sizes"),
        note=note if len(unsteadied) else "The run's sizes do not include both sides of the limit",
    )
    if len(unsteadied) and ridge[1].mean() > 0.5:
        return claim.unmeasured("Here the fits fail at the limit already")
    return claim


def iterations(trials: pd.DataFrame, s: Settings) -> Claim:
    counts = [median(column(trials, m, "iterations")) for m in (USED, checks.HALF, checks.DOUBLE)]
    claim = Claim(
        id="iterations",
        where="Fig. 4",
        statement="The alternation converges in 30 to 40 iterations",
        published="30 to 40 iterations",
        measured=counts[0],
        quantity="median number of AO's iterations",
        rule="""AO's median count lies in that range. It is undecided if the step size, which the
        paper does not give, decides it""",
        holds=unanimous(count.within(30, 40) for count in counts),
        depends_on=(*SIZES, "frame_length"),
        note="The table of choices has the counts for half and for twice our step",
    )
    return printed_only(claim, not s.changed(*claim.depends_on[1:]))


def window(trials: pd.DataFrame) -> Claim:
    state, cut_state, offset, cut_offset = ratios = [
        ratio(column(trials, bare, value), column(trials, windowed, value), of_each=True)
        for value in ("state_error", "offset_error")
        for bare, windowed in ((BARE, USED), (CUT_BARE, CUT))
    ]
    return Claim(
        id="window-needed",
        where="Section VI",
        statement="A window is needed to keep the error of the finite frame down",
        published="the authors found a window necessary",
        measured=state,
        quantity="median ratio of the state error without a window to that with one",
        rule=f"""the median ratio of the error without a window to that with one exceeds {CLOSE},
        for the state (shown) or the offsets, on the paper's frames or on those cut from a longer
        signal""",
        holds=any_of(each.above(CLOSE) for each in ratios),
        depends_on=(*SIZES, "frame_length"),
        note=f"""On the cut frames the ratio is {cut_state}. For the offsets it is {offset}, and
        {cut_offset} on the cut frames. The state is scored on the middle of the frame""",
    )


def window_remark(trials: pd.DataFrame, length: int) -> Prose:
    used, bare = (median(column(trials, variant)).short for variant in (USED, BARE))
    words = {True: "bears that out", False: "does not bear that out", None: "cannot tell"}
    return Prose(f"""The paper finds the window necessary, and this run
        {words[window(trials).outcome]}. At $L = {length}$, AO's median state error is {used} with
        it and {bare} without. We keep the window, to follow the paper.""")


def gossip_rates(trials: pd.DataFrame) -> list[Claim]:
    def falls(curve: str, printed: float) -> Evidence:
        exponent = gossip_exponent(trials, curve)
        return Evidence(exponent, exponent.above(0.9 * printed))

    claim = partial(
        Claim,
        where="Proposition 2",
        published="exponent 1",
        rule=r"the median exponent of $\lambda^\ell$ is at least nine tenths of the printed one",
        depends_on=(*DRAW, *SHAPE, "link_probability"),
    )
    return [
        claim(
            id="gossip-rate",
            statement=r"With fixed weights, a node's state update errs by $O(\lambda^\ell)$",
            quantity=r"exponent of $\lambda^\ell$ in the worst node's error",
            **falls(checks.FIXED, 1)._asdict(),
        ),
        claim(
            id="random-gossip-rate",
            statement=r"The same holds for random links, with $\lambda$ of the mean mixing matrix",
            quantity=r"exponent of $\lambda^\ell$ in the worst node's error, with random links",
            **falls(checks.RANDOM, 1)._asdict(),
            note="""This is the rate of a typical sequence of links; the paper simulates fixed
            weights only""",
        ),
        claim(
            id="error-floor",
            role="main",
            where="Abstract, Section VII, Theorem 1",
            statement=r"""G-AO converges: near a minimum, it settles within a squared distance
            $O(\lambda^{\ell/2})$ of it""",
            published="exponent 1/2",
            quantity=r"exponent of $\lambda^\ell$ in that squared distance",
            **falls(checks.FLOOR, 0.5)._asdict(),
            control=Control.of(f"the offsets take {checks.FROZEN}", falls(checks.FROZEN, 0.5)),
            note="The theorem is an upper bound, so a larger exponent agrees with it",
        ),
    ]


def retiming(trials: pd.DataFrame) -> Claim:
    errors = (column(trials, method, L=trials["L"].max()) for method in (RETIMED, IDEAL))
    measured = ratio(next(errors), next(errors), of_each=True)
    return Claim(
        id="retiming",
        where="Fig. 6",
        statement="On long frames, retiming by the estimated offsets rivals perfect interleaving",
        published="comparable errors",
        measured=measured,
        quantity="median ratio of the state errors with estimated and with true offsets",
        rule=f"at the longest frame, the median ratio of the two errors is below {CLOSE}",
        holds=measured.below(CLOSE),
        depends_on=FIG2,
        note="""The delay belongs before the converter, as the paper says. The samples shifted
        afterwards in Fig. 6 even have the true offsets""",
    )


def mixed_rates(trials: pd.DataFrame, s: Settings) -> Claim:
    def near_bound(method: str) -> Evidence:
        measured = against_bound(trials, checks.MIXED, method)
        return Evidence(measured, measured.below(CLOSE))

    claim = Claim(
        id="mixed-rates",
        role="main",
        where="Abstract, Section II",
        statement="The method also serves sensors that sample at different rates",
        published="modelled, but not simulated for linear sensors",
        quantity="G-AO's state error over the bound",
        rule=f"G-AO's mean state error is below {CLOSE} times the Cramér-Rao bound",
        **near_bound(gossip_label(s.gossip_rounds[-1]))._asdict(),
        control=Control.of("the offsets are taken as zero", near_bound(checks.IGNORED)),
        depends_on=(*SIZES, *GOSSIP, "mixed_factors", "frame_length"),
    )
    if len(set(s.mixed_factors)) > 1:
        return claim
    return claim.unmeasured("In this run the mixed sensors all have one rate")


def two_algorithms(trials: pd.DataFrame) -> Claim:
    few, many = rounds = trials["rounds"].unique()[1:]
    # Two fits that never settle are not equally fast.
    ratios = [
        versus(trials, gossip_label(r, "GGN-AO"), gossip_label(r), "iterations")
        if trials.loc[trials["rounds"] == r, "converged"].any()
        else UNMEASURED
        for r in rounds
    ]
    return Claim(
        id="closed-form-is-faster",
        where="Section V-A",
        statement="G-AO should converge faster than GGN-AO",
        published="faster convergence is expected, but not measured",
        measured=ratios[0],
        quantity="GGN-AO's mean number of iterations over G-AO's",
        rule=f"""GGN-AO takes more iterations on average than G-AO, with {plural(few, "round")} of
        gossip (the ratio shown) and with {many}. It is undecided if the rounds decide it""",
        holds=unanimous(each.above(1) for each in ratios),
        note=f"""With {many} rounds the ratio is {ratios[1]}. GGN-AO's nodes average their steps but
        never their states, so with few rounds the copies can drift apart""",
        depends_on=(*SIZES, *GOSSIP),
    )
