"""Periodic signals, where the bound applies: equal and mixed rates, and Algorithm 2."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.clocks import Gossip, sweeps
from papers.clocks.alternation import FIRST_RIDGE, Centre
from papers.clocks.descent import Descent, Stopping
from papers.lab.claims import Claim, Control, Evidence, unanimous
from papers.lab.exhibits import Table
from papers.lab.intervals import Interval, median, ratio_of_means, summarise
from papers.lab.run import Run
from papers.studies.state_and_time import scenes
from papers.studies.state_and_time.curves import AO, PROJECTION, gossip_label
from papers.studies.state_and_time.settings import Settings

TRIALS, SWEEP_TRIALS, SWEEP_CYCLES, SWEEP_LIMIT = 50, 10, 4, 150
EQUAL, MIXED, IGNORED = "equal", "mixed", "offsets taken as zero"
CENTRAL = "GGN-AO at a centre"


def trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    rows, rounds = [], settings.gossip_rounds[-1]
    for rates, factors in (
        (EQUAL, (settings.factor,) * settings.sensors),
        (MIXED, settings.mixed_factors),
    ):
        cycles = max(settings.frame_length * settings.factor // int(np.lcm.reduce(factors)), 4)
        scene = scenes.draw(rng, settings, cycles, factors=factors, periodic=True)
        frame, bound, zeros = scene.frame(), scene.bound(), np.zeros(len(factors))
        untimed = frame.state(Centre(frame).update(zeros, FIRST_RIDGE).spectra())
        fits = {
            IGNORED: Descent(untimed, zeros, np.nan, 0, True),
            # Sensors of different rates differ in curvature, so each takes its own step.
            AO: scene.alternate(frame, step=None),
            gossip_label(rounds): scene.alternate(frame, rounds, step=None),
            PROJECTION: scene.project(frame),
        }
        bounds = {"state_bound": bound["state_error"], "offset_bound": bound["offset_error"]}
        rows += [
            {"rates": rates, "method": m} | scene.score(fit) | bounds for m, fit in fits.items()
        ]
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("efficiency", partial(trial, run.settings), TRIALS)


def against_bound(trials: pd.DataFrame, rates: str, method: str, what: str = "state") -> Interval:
    mine = trials[(trials["rates"] == rates) & (trials["method"] == method)]
    # A bound is infinite if that draw is not identifiable; the ratio is then zero.
    return ratio_of_means(mine[f"{what}_error"], mine[f"{what}_bound"])


def table(run: Run[Settings], trials: pd.DataFrame) -> Table:
    rows = [
        {
            "Rates": rates,
            "Method": method,
            "State error / bound": against_bound(trials, rates, method),
            "Offset error / bound": against_bound(trials, rates, method, "offset"),
            "Median iterations": int(group["iterations"].median()),
            "Failed": int(group["failed"].sum()),
        }
        for (rates, method), group in trials.groupby(["rates", "method"], sort=False)
    ]
    caption = f"""Mean errors over the Cramér-Rao bounds on {trials["trial"].nunique()} periodic
        signals. The mixed sensors have the factors
        {", ".join(map(str, run.settings.mixed_factors))}."""
    equal, mixed = (against_bound(trials, rates, PROJECTION) for rates in (EQUAL, MIXED))
    reached = equal.below(1.1) and mixed.below(1.1)
    verdict = "so no unbiased method can do much better" if reached else "which leaves some room"
    ours, best = (against_bound(trials, EQUAL, m, "offset").short for m in (AO, PROJECTION))
    shows = f"""Variable projection's state error is {equal.short} times the bound at equal rates
        and {mixed.short} times at mixed rates, {verdict}. At equal rates its offset error is {best}
        times the bound, and AO's {ours} times."""
    return Table("mixed_rates", pd.DataFrame(rows), caption, shows=shows)


def mixed_rates_claim(run: Run[Settings], trials: pd.DataFrame) -> Claim:
    def near_bound(method: str) -> Evidence:
        ratio = against_bound(trials, MIXED, method)
        return Evidence(ratio, ratio.below(scenes.CLOSE))

    found = near_bound(gossip_label(run.settings.gossip_rounds[-1]))
    return Claim(
        id="mixed-rates",
        role="main",
        where="Abstract, Section II",
        statement="The method also serves sensors that sample at different rates",
        published="modelled, but not simulated for linear sensors",
        measured=found.measured,
        quantity="G-AO's state error over the bound",
        rule=f"G-AO's mean state error is below {scenes.CLOSE} times the Cramér-Rao bound",
        holds=found.holds,
        control=Control.of("the offsets are taken as zero", near_bound(IGNORED)),
        depends_on=(*scenes.SIZES, *scenes.GOSSIP, "mixed_factors", "frame_length"),
    )


def _rounds_compared(settings: Settings) -> tuple[int, int]:
    return settings.gossip_rounds[-1], 5 * settings.gossip_rounds[-1]


def _spread_label(rounds: int) -> str:
    return gossip_label(rounds).replace("G-AO", "GGN-AO")


def sweep_trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Give Algorithm 2 a linear problem, which Algorithm 1 can solve too."""
    scene = scenes.draw(rng, settings, SWEEP_CYCLES, periodic=True)
    frame, stopping = scene.frame(), Stopping(settings.tolerance, SWEEP_LIMIT)
    sweep = partial(
        sweeps.descend,
        frame.fleet,
        np.zeros_like(scene.state),
        np.zeros(settings.sensors),
        stopping,
        window=frame.window,
        bins=frame.bins,
        damping=sweeps.default_damping(frame.fleet, scene.state[0], frame.bins),
    )
    fits = {
        CENTRAL: sweep(),
    }
    for count in _rounds_compared(settings):
        fits[gossip_label(count)] = scene.alternate(frame, count, step=None, stopping=stopping)
        fits[_spread_label(count)] = sweep(gossip=Gossip(scene.graph, count))
    return [{"method": m, "messages": fit.messages} | scene.score(fit) for m, fit in fits.items()]


def sweep_experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("sweeps", partial(sweep_trial, run.settings), SWEEP_TRIALS)


def sweep_table(run: Run[Settings], trials: pd.DataFrame) -> Table:
    columns = {"State error": "state_error", "Iterations": "iterations", "Messages": "messages"}
    data = summarise(trials, ["method"], **{new: (old, median) for new, old in columns.items()})
    caption = f"""Algorithms 1 and 2 on the same {trials["trial"].nunique()} linear problems of
        {SWEEP_CYCLES} samples a sensor: medians, with at most {SWEEP_LIMIT} iterations. A message
        of G-AO covers the whole frame, and one of GGN-AO a single instant."""
    counts = data.set_index("method")["Iterations"]
    shows = " ".join(
        f"""With {r} round{"s" * (r > 1)}, GGN-AO's median is {counts[_spread_label(r)].short}
        iterations and G-AO's {counts[gossip_label(r)].short}."""
        for r in _rounds_compared(run.settings)
    )
    return Table("two_algorithms", data.rename(columns={"method": "Method"}), caption, shows=shows)


def sweep_claims(run: Run[Settings], trials: pd.DataFrame) -> list[Claim]:
    counts = trials.pivot(index="trial", columns="method", values="iterations")
    few, many = rounds = _rounds_compared(run.settings)
    ratios = [ratio_of_means(counts[_spread_label(r)], counts[gossip_label(r)]) for r in rounds]
    return [
        Claim(
            id="closed-form-is-faster",
            where="Section V-A",
            statement="G-AO should converge faster than GGN-AO",
            published="faster convergence is expected, but not measured",
            measured=ratios[0],
            quantity="GGN-AO's mean number of iterations over G-AO's",
            rule=f"""GGN-AO takes more iterations on average than G-AO, with {few} rounds of gossip
            (the ratio shown) and with {many}. It is undecided if the rounds decide it""",
            holds=unanimous(ratio.above(1) for ratio in ratios),
            note=f"""With {many} rounds the ratio is {ratios[1]}. GGN-AO's nodes average their steps
                but never their states, so with few rounds the copies drift apart""",
            depends_on=(*scenes.SIZES, *scenes.GOSSIP),
        )
    ]
