"""Figs. 2 and 6: the error against the frame length, before and after retiming."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex
from papers.clocks import Sensor, UnidentifiableWarning, interleaved_fit, retiming_delays, sample
from papers.clocks.descent import Stopping
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet
from papers.lab import style
from papers.lab.claims import Claim, Control, Evidence, all_of, unanimous
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import Interval, mean, median, ratio_of_means, summarise
from papers.lab.run import Run
from papers.quiet import ignoring
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.curves import (
    AO,
    BOUND,
    INTERPOLATION,
    PROJECTION,
    ZERO,
    by_trial,
    gossip_label,
)
from papers.studies.state_and_time.scenes import CLOSE, Scene
from papers.studies.state_and_time.settings import Settings

RETIMED, IDEAL, AFTERWARDS = "retimed by G-AO", "retimed exactly", "samples shifted afterwards"
DEPENDS_ON = (*scenes.SIZES, *scenes.GOSSIP, "frame_lengths")
IN_STEP, ONE_ROUND = "AO with all clocks right", "G-AO with one round"


def trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    scene, rows = scenes.draw(rng, settings, 1), []
    for length in settings.frame_lengths:
        scene = scene.again(rng, length)
        frame = scene.frame()
        fits = {AO: scene.alternate(frame)}
        fits |= {gossip_label(r): scene.alternate(frame, r) for r in settings.gossip_rounds}
        fits[PROJECTION] = scene.project(frame)
        scores = {method: scene.score(fit) for method, fit in fits.items()}
        scores[BOUND] = scene.bound()
        found = fits[gossip_label(settings.gossip_rounds[-1])].offsets
        for method, state in _without_fitting(scene, found, rng).items():
            error = scene.state_error(np.nan_to_num(state)[None])
            scores[method] = {
                "state_error": error,
                "offset_error": np.sum(scene.offsets**2),
                "failed": error > scenes.FAILED_ERROR,
            }
        if length == settings.frame_lengths[0]:
            scores[ONE_ROUND] = scene.score(scene.alternate(frame, 1))
        if length == settings.frame_lengths[-1]:
            scores[IN_STEP] = _with_clocks_right(scene, rng)
        case = {"L": length} | scene.doing_nothing()
        rows += [case | {"method": method} | score for method, score in scores.items()]
    return rows


def _with_clocks_right(scene: Scene, rng: np.random.Generator) -> dict[str, Any]:
    zeros = np.zeros_like(scene.offsets)
    aligned = replace(scene, offsets=zeros, sensors=sample(scene.sensors, scene.state, zeros, rng))
    # Without offsets the fit has nothing to find, and would wander up to the limit.
    brief = Stopping(scene.settings.tolerance, scenes.MOST_ITERATIONS // 10)
    return aligned.score(aligned.alternate(aligned.frame(), stopping=brief))


def _without_fitting(scene: Scene, found: Any, rng: np.random.Generator) -> dict[str, Complex]:
    sensors, factor, noise = scene.sensors, scene.settings.factor, int(rng.integers(2**32))
    fleet = Fleet(sensors)
    slow = np.hstack(fleet.samples()) @ np.linalg.pinv(np.vstack(fleet.matrices())).T
    lags = np.arange(len(scene.state))[:, None] / factor - np.arange(len(slow))
    states = {INTERPOLATION: np.sinc(lags) @ slow}
    for method, offsets in ((RETIMED, found), (IDEAL, scene.offsets)):
        delays = retiming_delays(sensors, offsets)
        states[method] = _interleaved(sample(sensors, scene.state, scene.offsets + delays, noise))
    late = zip(sensors, fleet.samples(), retiming_delays(sensors, scene.offsets), strict=True)
    shifted = [replace(s, samples=delayed(block, tau / factor, False)) for s, block, tau in late]
    return states | {AFTERWARDS: _interleaved(shifted)}


def _interleaved(sensors: list[Sensor]) -> Complex:
    # The state is scored whether or not the fit vouches for it.
    with ignoring(UnidentifiableWarning):
        return interleaved_fit(sensors)


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("frames", partial(trial, run.settings), scenes.TRIALS)


def figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    shown = trials[~trials["method"].isin([RETIMED, IDEAL, AFTERWARDS, IN_STEP, ONE_ROUND])]
    data = curves.errors_by(shown, "L")
    drawing, (left, right) = style.panels(1, 2, height=4.4)
    curves.draw_doing_nothing(left, data, "L", "doing_nothing", ZERO)
    curves.draw_doing_nothing(right, data, "L", "offset_doing_nothing", ZERO)
    curves.draw_methods(left, data, "L", "state_error")
    curves.draw_methods(right, data[data["method"] != INTERPOLATION], "L", "offset_error")
    for axes, label in ((left, curves.STATE_AXIS), (right, curves.OFFSET_AXIS)):
        curves.log_axis(axes, run.settings.frame_lengths, "frame length $L$ (samples)")
        axes.set_ylabel(label)
    style.legend_below(drawing)
    s = run.settings
    caption = f"""Errors in the state (left) and the offsets (right): means of
        {trials["trial"].nunique()} trials with 95% bands. There are {s.sensors} sensors with
        {s.readings} readings each, $n = {s.states}$ and $A = {s.factor}$.
        {curves.nothing_remark(shown, ZERO)}"""
    alt = "State and offset errors against frame length on log axes, one curve for each method."
    ours, plain, bound = (curves.column_of(data, m) for m in (AO, INTERPOLATION, BOUND))
    creep = ratio_of_means(
        *(by_trial(trials, m, "L", "offset_error")[:, -1] for m in (AO, PROJECTION))
    )
    shows = f"""Over these frame lengths, AO's state error {curves.trend(ours)}, where interpolation
        ends at {plain[-1].short} and the bound at {bound[-1].short}. Where AO stops on the longest
        frame, its offset error is {creep.short} times that of variable projection."""
    return Figure("fig2", drawing, data, caption, alt, shows=shows)


def commentary(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    ours, projected = (
        curves.skewed_mean(by_trial(trials, method, "L", "offset_error")[:, -1]).short
        for method in (AO, PROJECTION)
    )
    failures = trials[trials["method"].isin([AO, *map(gossip_label, run.settings.gossip_rounds)])]
    counts = failures.groupby("method", sort=False)["failed"].sum()
    fits = len(failures) // len(counts)
    return Prose(f"""On the longest frame of Fig. 2, AO's offset error is {ours} periods², against
        {projected} for variable projection on the same spectra. A fit has failed if its state error
        exceeds {scenes.FAILED_ERROR}. The failures among each method's {fits} fits are
        {"; ".join(f"{n} for {m}" for m, n in counts.items())}.""")


def claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    lengths, central = run.settings.frame_lengths, by_trial(trials, AO, "L")
    decay, offsets = curves.slope(lengths, central), by_trial(trials, AO, "L", "offset_error")
    offset_decay = curves.slope(lengths, offsets, np.median)
    spans = [slice(i, i + 2) for i in range(max(len(lengths) - 1, 1))]
    local = [curves.slope(lengths[span], central[:, span]) for span in spans]
    claim = partial(Claim, where="Fig. 2", depends_on=DEPENDS_ON)
    return [
        _sub_nyquist_claim(trials),
        claim(
            id="errors-fall",
            statement="Both errors fall as the frame grows",
            published="both decrease with $L$",
            measured=offset_decay,
            quantity="log-log slope of AO's median offset error against $L$",
            rule="the log-log slopes of AO's state error and median offset error (shown) are "
            "negative",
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
            holds=unanimous(slope.within(-1.15, -0.85) for slope in local),
            note=f"""The slope is {local[0]} between the shortest frames and {local[-1]} between the
            longest. Noise sets a floor that no frame length lowers""",
        ),
    ]


def gain_over_interpolation(trials: pd.DataFrame, method: str = AO) -> Interval:
    """Return interpolation's mean state error over that of ``method``, on the longest frame."""
    return ratio_of_means(*(by_trial(trials, m, "L")[:, -1] for m in (INTERPOLATION, method)))


def _sub_nyquist_claim(trials: pd.DataFrame) -> Claim:
    def recovers(method: str) -> Evidence:
        gain = gain_over_interpolation(trials, method)
        return Evidence(gain, gain.above(10))

    found = recovers(AO)
    return Claim(
        id="beats-interpolation",
        role="main",
        where="Abstract, Section VII, Fig. 2",
        statement="Unknown offsets let slow sensors recover the state at the Nyquist rate",
        published="impossible without using the offsets",
        measured=found.measured,
        quantity="interpolation's state error over AO's",
        rule="at the longest frame, interpolation's mean error is over ten times AO's",
        holds=found.holds,
        control=Control.of("all clocks are right, so no sensor is out of step", recovers(IN_STEP)),
        depends_on=DEPENDS_ON,
        note=f"""On the longest frame, interpolating the slow samples leaves {found.measured.short}
        times the squared error of the joint fit""",
        headline=True,
    )


def gossip_claim(run: Run[Settings], trials: pd.DataFrame) -> Claim:
    rounds, central = run.settings.gossip_rounds, by_trial(trials, AO, "L")

    def matches(method: str) -> Evidence:
        errors = by_trial(trials, method, "L")
        ratios = [median(column) for column in (errors / central[:, : errors.shape[1]]).T]
        worst = max(ratios, key=lambda ratio: ratio.value)
        return Evidence(worst, all_of(ratio.below(CLOSE) for ratio in ratios))

    found, fewest = matches(gossip_label(rounds[-1])), matches(gossip_label(rounds[0]))
    means = ratio_of_means(by_trial(trials, gossip_label(rounds[-1]), "L"), central)
    return Claim(
        id="gossip-matches-centre",
        role="main",
        where="Abstract, Section VII, Figs. 2 and 4",
        statement="With enough gossip, the sensors do about as well as a centre",
        published="similar errors",
        measured=found.measured,
        quantity="median ratio of G-AO's state error to AO's",
        rule=f"""with {rounds[-1]} rounds, the median ratio of the worst node's error to AO's is
        below {CLOSE} at every frame length (the largest is shown)""",
        holds=found.holds,
        control=Control.of("one round, on the shortest frame", matches(ONE_ROUND)),
        depends_on=DEPENDS_ON,
        note=f"""That is for {rounds[-1]} rounds, at the worst frame length of Fig. 2. Over all its
        trials, the ratio of the means is {means.short}. With {rounds[0]} rounds, the median ratio
        reaches {fewest.measured.short}""",
    )


def retiming_figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    shown = [gossip_label(run.settings.gossip_rounds[-1]), BOUND, RETIMED, IDEAL, AFTERWARDS]
    fits = trials[trials["method"].isin(shown)].drop(columns="offset_doing_nothing")
    data = summarise(fits, ["L", "method"], state_error=("state_error", mean))
    data = curves.with_doing_nothing(data, fits, "L")
    looks = {
        RETIMED: {"color": style.VERMILION, "marker": "o"},
        IDEAL: style.look("oracle"),
        AFTERWARDS: style.look("interpolation"),
    }
    drawing, axes = style.panels(height=4.2)
    curves.draw_doing_nothing(axes, data, "L", "doing_nothing", ZERO)
    curves.draw_methods(axes, data, "L", "state_error", **looks)
    curves.log_axis(axes, run.settings.frame_lengths, "frame length $L$ (samples)")
    axes.set_ylabel(curves.STATE_AXIS)
    style.legend_below(drawing, 2)
    caption = f"""Mean state error against the length of the frame that gave the offsets. G-AO and
        the bound are before retiming. {curves.nothing_remark(fits, ZERO)}"""
    retimed, ideal, late = (curves.column_of(data, m)[-1] for m in (RETIMED, IDEAL, AFTERWARDS))
    shortcut = "fails" if late.value > scenes.FAILED_ERROR else "also works"
    shows = f"""After the longest frame, retiming gives a state error of {retimed.short}, against
        {ideal.short} with the true offsets. Shifting recorded samples {shortcut}, at
        {late.short}."""
    alt = "State error against frame length for retimed converters and their benchmarks."
    return Figure("fig6", drawing, data, caption, alt, shows=shows)


def retiming_claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    retimed, ideal = (by_trial(trials, m, "L")[:, -1] for m in (RETIMED, IDEAL))
    ratio = median(retimed / ideal)
    return [
        Claim(
            id="retiming",
            where="Fig. 6",
            statement="On long frames, retiming by the estimated offsets rivals perfect "
            "interleaving",
            published="comparable errors",
            measured=ratio,
            quantity="median ratio of the state errors with estimated and with true offsets",
            rule=f"at the longest frame, the median ratio of the two errors is below {CLOSE}",
            holds=ratio.below(CLOSE),
            depends_on=DEPENDS_ON,
            note="""The delay belongs before the converter, as the paper says. The samples shifted
                afterwards in Fig. 6 even have the true offsets""",
        )
    ]
