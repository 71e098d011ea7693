"""Fig. 3: how many states the sensors can carry."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.clocks import cramer_rao, projection, rank_counts, sample
from papers.clocks.descent import Stopping
from papers.clocks.sensors import Fleet
from papers.clocks.spectra import Frame
from papers.lab import style
from papers.lab.claims import Claim, unanimous
from papers.lab.exhibits import Figure, Table
from papers.lab.intervals import Interval, proportion, ratio_of_means, summarise
from papers.lab.run import Run
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.curves import BOUND, PROJECTION, ZERO, gossip_label
from papers.studies.state_and_time.settings import Settings

# The ratio is near 1.4 and its mark is 2; with 200 trials the verdict changes with the seed.
PSEUDO_INVERSE_TRIALS = 500
RECOVERY_TRIALS, RECOVERY_CYCLES = 20, 24
DEPENDS_ON = (*scenes.SETUP, "threshold_readings")


def printed_limit(settings: Settings) -> int:
    """Return the largest n that eq. (20) allows."""
    return settings.sensors * settings.threshold_readings // (2 * settings.factor)


def trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    rows, rounds = [], settings.gossip_rounds[-1]
    for size in settings.state_sizes:
        shape = (settings.threshold_readings, size)
        scene = scenes.draw(rng, settings, settings.frame_length, shape=shape)
        frame = scene.frame()
        scores = {
            gossip_label(rounds): scene.score(scene.alternate(frame, rounds)),
            PROJECTION: scene.score(scene.project(frame)),
            BOUND: scene.bound(),
        }
        case = {"n": size} | scene.doing_nothing()
        rows += [case | {"method": method} | score for method, score in scores.items()]
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("threshold", partial(trial, run.settings), scenes.TRIALS)


def figure(run: Run[Settings], trials: pd.DataFrame, recovery: pd.DataFrame) -> Figure:
    data, limit = curves.errors_by(trials, "n"), printed_limit(run.settings)
    drawing, (left, right) = style.panels(1, 2, height=4.0)
    curves.draw_doing_nothing(left, data, "n", "doing_nothing", ZERO)
    curves.draw_doing_nothing(right, data, "n", "offset_doing_nothing", ZERO)
    panels = ((left, "state_error", curves.STATE_AXIS), (right, "offset_error", curves.OFFSET_AXIS))
    for axes, column, label in panels:
        curves.draw_methods(axes, data, "n", column)
        axes.axvline(limit + 0.5, color=style.BLACK, linestyle="--", label="limit of eq. (20)")
        axes.set(xlabel="number of states $n$", ylabel=label, xticks=run.settings.state_sizes)
    style.legend_below(drawing, 2)
    s = run.settings
    caption = f"""Errors against the number of states: means of {trials["trial"].nunique()} trials
        with 95% bands. Here {s.sensors} sensors with {s.threshold_readings} readings each give a
        bin {s.sensors * s.threshold_readings} equations for ${s.factor}n$ unknowns, so the count
        requires $n \\le {limit}$. {curves.nothing_remark(trials, ZERO)}"""
    ours = curves.column_of(data, gossip_label(run.settings.gossip_rounds[-1]))
    errors = dict(zip(run.settings.state_sizes, ours, strict=True))
    jump = ""
    if {limit, limit + 1} <= set(errors):
        doubles = errors[limit + 1].value > 2 * errors[limit].value
        jump = f", with {'a' if doubles else 'no'} jump at the dashed line"
    shows = f"""Over these sizes, G-AO's state error {curves.trend(ours)}{jump}.
        {_reach(run.settings, recovery)}"""
    alt = "State and offset errors against the number of states, with the paper's limit marked."
    return Figure("fig3", drawing, data, caption, alt, shows=shows)


def _reach(settings: Settings, recovery: pd.DataFrame) -> str:
    reached = largest_recovered(recovery)
    if not reached:
        return "Without noise, variable projection solves most problems at no size that we tried."
    cautious = ", so the count is too cautious" * (reached > printed_limit(settings))
    return f"""In a separate test without noise (folded below), variable projection
        solves most problems exactly up to $n = {reached}${cautious}."""


def recovery_trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Try noiseless periodic signals, from the paper's limit up to as many unknowns as rows."""
    limit = printed_limit(settings)
    full = -(-settings.sensors * settings.threshold_readings // settings.factor)
    rows = []
    for size in sorted({max(limit, 1), limit + 1, (limit + full + 1) // 2, full - 1, full}):
        shape = (settings.threshold_readings, size)
        scene = scenes.draw(rng, settings, RECOVERY_CYCLES, shape=shape, periodic=True)
        clean = sample(scene.sensors, scene.state, scene.offsets, periodic=True)
        fit = projection.descend(Frame(Fleet(clean)), np.zeros(len(clean)), Stopping(1e-9, 60))
        rows.append(
            {
                "n": size,
                "counted": rank_counts(clean).meets_corollary,
                "informed": not cramer_rao(clean, scene.state, scene.offsets).unidentifiable,
                "recovered": scene.state_error(fit.states) < 1e-8,
            }
        )
    return rows


def recovery_experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("recovery", partial(recovery_trial, run.settings), RECOVERY_TRIALS)


def recovery_table(recovery: pd.DataFrame) -> Table:
    headings = {
        "counted": "Meets (19)",
        "informed": "Passes the Fisher test",
        "recovered": "Recovered exactly",
    }
    data = summarise(recovery, ["n"], **{new: (old, proportion) for old, new in headings.items()})
    caption = "Share of noiseless periodic problems that pass each test, by the number of states."
    caption += " The recovery is by variable projection."
    fisher, count = (
        int((recovery[test] == recovery["recovered"]).sum()) for test in ("informed", "counted")
    )
    shows = f"""The Fisher test foretells the outcome of {fisher} of the {len(recovery)} problems,
        and the count that of {count}."""
    return Table("noiseless_recovery", data, caption, shows=shows)


def largest_recovered(recovery: pd.DataFrame) -> int:
    shares = recovery.groupby("n")["recovered"].mean()
    return int(max(shares.index[shares > 0.5], default=0))


def _pseudo_inverse_trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    # A run that has failed only wanders, so waiting for the usual limit would tell no more.
    rows, brief = [], Stopping(settings.tolerance, scenes.MOST_ITERATIONS // 3)
    for size in (printed_limit(settings), printed_limit(settings) + 1):
        shape = (settings.threshold_readings, size)
        scene = scenes.draw(rng, settings, settings.frame_length, shape=shape)
        rows.append(
            {"n": size} | scene.score(scene.alternate(scene.frame(), ridge=0, stopping=brief))
        )
    return rows


def claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    settings, limit = run.settings, printed_limit(run.settings)
    jumps, note = [Interval(1, 0, np.inf)], "The run's sizes do not include both sides of the limit"
    if {limit, limit + 1} <= set(settings.state_sizes):
        gossip = trials[trials["method"] == gossip_label(settings.gossip_rounds[-1])]
        trial = partial(_pseudo_inverse_trial, settings)
        # A runaway fit counts as no estimate, so that one of them does not decide the mean.
        ridge, raw = (
            fits.pivot(index="trial", columns="n", values="state_error").clip(upper=1)
            for fits in (gossip, run.simulate("pseudo-inverse", trial, PSEUDO_INVERSE_TRIALS))
        )
        jumps = [ratio_of_means(each[limit + 1], each[limit]) for each in (ridge, raw)]
        failed = (raw > scenes.FAILED_ERROR).mean()
        note = f"""With a pseudo-inverse in place of our ridge the ratio is {jumps[1]}: AO then
            fails in {failed[limit]:.0%} of the trials at $n = {limit}$ and {failed[limit + 1]:.0%}
            at $n = {limit + 1}$"""
    return [
        Claim(
            id="threshold",
            where="Fig. 3",
            statement="The error jumps once the states outnumber the limit of Corollary 1",
            published="a marked rise from 10 states on",
            measured=jumps[0],
            quantity="G-AO's mean state error just past the limit over that at the limit",
            rule="""the mean error at least doubles from the limit to one state more. It is
            undecided if that turns on how the singular first step is solved, which the paper does
            not say""",
            holds=unanimous(jump.above(2) for jump in jumps),
            depends_on=(*DEPENDS_ON, *scenes.GOSSIP, "frame_length", "state_sizes"),
            note=note,
        ),
    ]
