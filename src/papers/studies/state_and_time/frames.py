"""Figs. 2 and 6: the error against the frame length, before and after retiming."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.arrays import Complex
from papers.clocks import interleaved_fit, retiming_delays, sample
from papers.clocks.alternation import LAST_RIDGE, Centre
from papers.clocks.sampling import delayed
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.lab import style
from papers.lab.claims import Claim, Correction, all_of
from papers.lab.exhibits import Figure, Prose
from papers.lab.intervals import mean, median, ratio_of_means, summarise
from papers.lab.run import Run
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.curves import (
    AO,
    BOUND,
    INTERPOLATION,
    PROJECTION,
    by_trial,
    gossip_label,
)
from papers.studies.state_and_time.scenes import Scene
from papers.studies.state_and_time.settings import Settings

RETIMED, IDEAL, AFTERWARDS = "retimed by G-AO", "retimed exactly", "samples shifted afterwards"
DEPENDS_ON = (*scenes.SIZES, *scenes.GOSSIP, "frame_lengths")
WINDOW_TRIALS = 400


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
        rows += [{"L": length, "method": method} | score for method, score in scores.items()]
    return rows


def _without_fitting(scene: Scene, found: Any, rng: np.random.Generator) -> dict[str, Complex]:
    sensors, factor, noise = scene.sensors, scene.settings.factor, int(rng.integers(2**32))
    fleet = Fleet(sensors)
    slow = np.hstack(fleet.samples()) @ np.linalg.pinv(np.vstack(fleet.matrices())).T
    lags = np.arange(len(scene.state))[:, None] / factor - np.arange(len(slow))
    states = {INTERPOLATION: np.sinc(lags) @ slow}
    for method, offsets in ((RETIMED, found), (IDEAL, scene.offsets)):
        delays = retiming_delays(sensors, offsets)
        states[method] = interleaved_fit(
            sample(sensors, scene.state, scene.offsets + delays, noise)
        )
    late = zip(sensors, fleet.samples(), retiming_delays(sensors, scene.offsets), strict=True)
    shifted = [replace(s, samples=delayed(block, tau / factor, False)) for s, block, tau in late]
    return states | {AFTERWARDS: interleaved_fit(shifted)}


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("frames", partial(trial, run.settings), scenes.TRIALS)


def window_trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Measure what the finite frame alone costs: no noise, known offsets, and K = 2L."""
    rows = []
    for length in sorted({settings.frame_lengths[0], settings.frame_lengths[-1]}):
        scene = scenes.draw(rng, settings, length)
        frame = Frame(
            Fleet(sample(scene.sensors, scene.state, scene.offsets)), "blackman", 2 * length
        )
        spectra = Centre(frame).update(scene.offsets, LAST_RIDGE).spectra()
        rows.append(
            {"L": length, "method": AO, "state_error": scene.state_error(frame.state(spectra))}
        )
    return rows


def window_experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("window", partial(window_trial, run.settings), WINDOW_TRIALS)


def figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    data = curves.errors_by(trials[~trials["method"].isin([RETIMED, IDEAL, AFTERWARDS])], "L")
    drawing, (left, right) = style.panels(1, 2, height=4.4)
    curves.draw_methods(left, data, "L", "state_error")
    curves.draw_methods(right, data[data["method"] != INTERPOLATION], "L", "offset_error")
    for axes, label in ((left, curves.STATE_AXIS), (right, curves.OFFSET_AXIS)):
        curves.log_axis(axes, run.settings.frame_lengths, "frame length $L$ (samples)")
        axes.set_ylabel(label)
    style.legend_below(drawing)
    caption = f"""Errors in the state (left) and in the offsets (right) against the frame length:
        means of {trials["trial"].nunique()} trials with 95% bands. G-AO is scored at its worst
        node."""
    alt = "State and offset errors against frame length on log axes, one curve for each method."
    return Figure("fig2", drawing, data, caption, alt)


def commentary(run: Run[Settings], trials: pd.DataFrame) -> Prose:
    longest = run.settings.frame_lengths[-1]
    last = trials[trials["L"] == longest].groupby("method", sort=False)
    state, offset = (
        {m: mean(g[c]).short for m, g in last} for c in ("state_error", "offset_error")
    )
    failures = trials[trials["method"].str.contains("AO") & (trials["method"] != RETIMED)]
    counts = failures.groupby("method", sort=False)["failed"].sum()
    fits = len(failures) // len(counts)
    return Prose(f"""At $L = {longest}$, AO's state error is {state[AO]} and the bound is
        {state[BOUND]}. Its offset error is {offset[AO]}, against {offset[PROJECTION]} for variable
        projection on the same spectra. Of each method's
        {fits} fits, so many failed with an error above {scenes.FAILED_ERROR}:
        {"; ".join(f"{n} for {m}" for m, n in counts.items())}.""")


def claims(run: Run[Settings], trials: pd.DataFrame, window: pd.DataFrame) -> list[Claim]:
    lengths, rounds = run.settings.frame_lengths, run.settings.gossip_rounds
    central, most, fewest = (
        by_trial(trials, m, "L") for m in (AO, gossip_label(rounds[-1]), gossip_label(rounds[0]))
    )
    decay, offsets = curves.slope(lengths, central), by_trial(trials, AO, "L", "offset_error")
    offset_decay = curves.slope(lengths, offsets, np.median)
    alone = curves.slope(window["L"].unique(), by_trial(window, AO, "L"))
    close, far = (median(np.median(errors / central, axis=1)) for errors in (most, fewest))
    gain = ratio_of_means(by_trial(trials, INTERPOLATION, "L")[:, -1], central[:, -1])
    claim = partial(Claim, where="Fig. 2", depends_on=DEPENDS_ON)
    return [
        claim(
            id="beats-interpolation",
            statement="Unknown offsets let slow sensors recover the state at the Nyquist rate",
            published="impossible without using the offsets",
            measured=gain,
            rule="at the longest frame, interpolation's error is over ten times AO's",
            holds=gain.above(10),
            note=f"Interpolating the slow samples is {gain.short} times worse than the joint fit",
            headline=True,
        ),
        claim(
            id="errors-fall",
            statement="Both errors fall as the frame grows",
            published="they decrease",
            measured=offset_decay,
            rule="the log-log slopes of AO's state error and median offset error (shown) are "
            "negative",
            holds=all_of([decay.below(0), offset_decay.below(0)]),
        ),
        claim(
            id="state-decay",
            statement="The state error decays as $1/L$",
            published="slope −1",
            measured=decay,
            rule="the log-log slope of AO's mean error is within 15% of −1",
            holds=decay.within(-1.15, -0.85),
            correction=Correction(
                reading="count only the error of the finite frame (no noise, known offsets, $K = "
                "2L$)",
                holds=alone.within(-1.15, -0.85),
                measured=alone,
            ),
            note="Noise sets a floor that no frame length lowers",
        ),
        claim(
            id="gossip-matches-centre",
            statement="G-AO does about as well as the centralised algorithm",
            published="similar",
            measured=close,
            rule="with the most rounds, the median ratio of the worst node's error to AO's is "
            "below 1.1",
            holds=close.below(1.1),
        ),
        claim(
            id="more-rounds-help",
            statement="More gossip rounds bring G-AO closer to the centralised algorithm",
            published="it approaches",
            measured=far,
            rule="that ratio at the fewest rounds (shown) exceeds the one at the most, trial by "
            "trial",
            holds=median(np.median((fewest - most) / central, axis=1)).above(0),
        ),
    ]


def retiming_figure(run: Run[Settings], trials: pd.DataFrame) -> Figure:
    shown = [gossip_label(run.settings.gossip_rounds[-1]), BOUND, RETIMED, IDEAL, AFTERWARDS]
    data = summarise(
        trials[trials["method"].isin(shown)], ["L", "method"], state_error=("state_error", mean)
    )
    looks = {
        RETIMED: {"color": style.VERMILION, "marker": "o"},
        IDEAL: style.look("oracle"),
        AFTERWARDS: style.look("interpolation"),
    }
    drawing, axes = style.panels(height=4.2)
    curves.draw_methods(axes, data, "L", "state_error", **looks)
    curves.log_axis(axes, run.settings.frame_lengths, "frame length $L$ (samples)")
    axes.set_ylabel(curves.STATE_AXIS)
    style.legend_below(drawing)
    caption = """State error after retiming, against the length of the frame that gave the offsets.
        The bound is that of the frame before retiming, so a retimed system may lie below it."""
    alt = "State error against frame length for retimed converters and their benchmarks."
    return Figure("fig6", drawing, data, caption, alt)


def retiming_claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    retimed, ideal, late = (by_trial(trials, m, "L")[:, -1] for m in (RETIMED, IDEAL, AFTERWARDS))
    ratio = median(retimed / ideal)
    return [
        Claim(
            id="retiming",
            where="Fig. 6",
            statement="On long frames, retiming by the estimated offsets rivals perfect "
            "interleaving",
            published="comparable",
            measured=ratio,
            rule="at the longest frame, the median ratio of the two errors is below 1.5",
            holds=ratio.below(1.5),
            depends_on=DEPENDS_ON,
            note=f"""The delay belongs before the converter, as the paper says. Shifting the
                recorded samples instead gives an error of {mean(late).short}, even with the true
                offsets""",
        )
    ]
