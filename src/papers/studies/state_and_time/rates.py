"""Proposition 2 and Theorem 1: what a finite number of gossip rounds costs."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.clocks import Gossip, alternation, projection
from papers.clocks.alternation import LAST_RIDGE, Centre, Nodes
from papers.clocks.descent import Stopping
from papers.lab import style
from papers.lab.claims import Claim, Control, Evidence
from papers.lab.doing_nothing import DoingNothing
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval, median, summarise
from papers.lab.run import Run
from papers.studies.state_and_time import scenes
from papers.studies.state_and_time.curves import ZERO
from papers.studies.state_and_time.settings import Settings

TRIALS, CYCLES, SETTLING = 40, 8, Stopping(0, 160)
FIXED, RANDOM, FLOOR = "Metropolis-Hastings", "random pairs", "G-AO's limit"
FROZEN = "a step of zero"
# How far each offset starts from the minimum, in Nyquist periods.
NUDGE = 0.01
# The values of lambda^rounds to aim at. Graphs differ, so each gets its own numbers of rounds.
AVERAGE_LEVELS, FLOOR_LEVELS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6), (1e-1, 1e-2, 1e-3)
DEPENDS_ON = (
    *(name for name in scenes.SIZES if name not in ("bins", "tolerance")),
    "link_probability",
)


def trial(settings: Settings, rng: np.random.Generator) -> list[dict[str, Any]]:
    scene = scenes.draw(rng, settings, CYCLES, periodic=True)
    frame, seed = scene.frame(), int(rng.integers(2**32))
    best = projection.descend(frame, scene.offsets, Stopping(1e-12, 50))
    central = Centre(frame).update(best.offsets, LAST_RIDGE).spectra()

    start = best.offsets + NUDGE * np.r_[0, rng.normal(size=settings.sensors - 1)]

    def disagreement(gossip: Gossip) -> float:
        spectra = Nodes(frame, gossip).update(best.offsets, LAST_RIDGE).spectra()
        return np.linalg.norm(spectra - central, axis=(1, 2)).max() / np.linalg.norm(central)

    def floor(gossip: Gossip, stopping: Stopping = SETTLING, **options: Any) -> float:
        end = alternation.descend(
            frame, start, stopping, gossip=gossip, ridge=LAST_RIDGE, **options
        )
        moved = np.mean(np.abs(end.states.mean(axis=0) - best.states[0]) ** 2)
        return moved + np.sum((end.offsets - best.offsets) ** 2)

    rows = []
    for curve, scheme, levels, measure in (
        (FIXED, "metropolis", AVERAGE_LEVELS, disagreement),
        (RANDOM, "pairwise", AVERAGE_LEVELS, disagreement),
        (FLOOR, "metropolis", FLOOR_LEVELS, floor),
        (
            FROZEN,
            "metropolis",
            FLOOR_LEVELS,
            partial(floor, stopping=Stopping(0, 3), step=np.zeros(1)),
        ),
    ):
        eigenvalue, rounds = Gossip(scene.graph, 1, scheme).second_eigenvalue, 0
        for level in levels:
            rounds = max(rounds + 1, round(math.log(level) / math.log(eigenvalue)))
            error = max(measure(Gossip(scene.graph, rounds, scheme, seed)), 1e-30)
            rows.append(
                {"curve": curve, "level": level, "power": eigenvalue**rounds, "error": error}
            )
    return rows


def experiment(run: Run[Settings]) -> pd.DataFrame:
    return run.simulate("rates", partial(trial, run.settings), TRIALS)


def figure(trials: pd.DataFrame) -> Figure:
    # In decades, since a floor can be smaller than the digits that the book prints.
    trials = trials[trials["curve"] != FROZEN]
    logs = trials.assign(error=np.log10(trials["error"]), level=np.log10(trials["level"]))
    data = summarise(logs, ["curve", "level"], log10_error=("error", median))
    data = data.rename(columns={"level": "log10_power"})
    # Answering 0 has a relative error of 1, and the state's mean square is 1.
    zero = DoingNothing(ZERO, 0.0)
    points = logs.groupby(["curve", "level"], sort=False)["error"]
    data["log10_doing_nothing"] = zero.error
    data["worse_than_nothing"] = points.agg(zero.share_worse).to_numpy()
    drawing, (left, right) = style.panels(1, 2, height=4.0)
    for axes, curve, colour in (
        (left, FIXED, style.GREEN),
        (left, RANDOM, style.ORANGE),
        (right, FLOOR, style.INDIGO),
    ):
        mine = data[data["curve"] == curve]
        style.curve(axes, mine, "log10_power", "log10_error", label=curve, color=colour, marker="p")
    for axes, curve, exponent, title in (
        (left, FIXED, 1, "Proposition 2"),
        (right, FLOOR, 0.5, "Theorem 1"),
    ):
        mine = data[data["curve"] == curve]
        x, top = mine["log10_power"].to_numpy(), mine["log10_error"].iloc[0].value
        axes.plot(
            x, top + 0.5 + exponent * (x - x[0]), "--", color=style.BLACK, label="the paper's rate"
        )
        axes.set(xlabel=r"$\log_{10} \lambda^\ell$ (more rounds $\to$)", title=title, xticks=x)
        zero.draw(axes)
        axes.invert_xaxis()
    left.set_ylabel(r"$\log_{10}$ relative error, worst node")
    right.set_ylabel(r"$\log_{10}$ squared distance")
    style.legend_below(drawing, 3)
    caption = f"""Left: how far one gossiped state update lies from the centralised one. Right: how
        far G-AO settles from the minimum. Medians over {trials["trial"].nunique()} random graphs,
        with 95% bands; only the slopes of the dashed lines have meaning.
        {zero.remark(logs["error"])}"""
    alt = "Gossip errors against the second eigenvalue to the power of the rounds, on log axes."
    fixed, random, floor = (_exponent(trials, curve).short for curve in (FIXED, RANDOM, FLOOR))
    shows = rf"""The update's error goes as $\lambda^\ell$ to the power {fixed} with fixed weights
        and {random} with random pairs, where the paper has 1. For the squared distance the power is
        {floor}, where the paper guarantees 1/2."""
    return Figure("gossip_rates", drawing, data, caption, alt, shows=shows)


def _exponent(trials: pd.DataFrame, curve: str) -> Interval:
    groups = trials[trials["curve"] == curve].groupby("trial")
    return median([np.polyfit(np.log(g["power"]), np.log(g["error"]), 1)[0] for _, g in groups])


def claims(trials: pd.DataFrame) -> list[Claim]:
    def falls(curve: str, printed: float) -> Evidence:
        exponent = _exponent(trials, curve)
        return Evidence(exponent, exponent.above(0.9 * printed))

    fixed, random, floor = falls(FIXED, 1), falls(RANDOM, 1), falls(FLOOR, 0.5)
    claim = partial(Claim, depends_on=DEPENDS_ON)
    rule = r"the median exponent of $\lambda^\ell$ is at least nine tenths of the printed one"
    return [
        claim(
            id="gossip-rate",
            where="Proposition 2",
            statement=r"With fixed weights, a node's state update errs by $O(\lambda^\ell)$",
            published="exponent 1",
            measured=fixed.measured,
            quantity=r"exponent of $\lambda^\ell$ in the worst node's error",
            rule=rule,
            holds=fixed.holds,
        ),
        claim(
            id="random-gossip-rate",
            where="Proposition 2",
            statement=r"The same holds for random links, with $\lambda$ of the mean mixing matrix",
            published="exponent 1",
            measured=random.measured,
            quantity=r"exponent of $\lambda^\ell$ in the worst node's error, with random links",
            rule=rule,
            holds=random.holds,
            note="This is the rate of a typical sequence of links; the paper simulates fixed "
            "weights only",
        ),
        claim(
            id="error-floor",
            role="main",
            where="Abstract, Section VII, Theorem 1",
            statement=r"G-AO converges: near a minimum, it settles within a squared distance "
            r"$O(\lambda^{\ell/2})$ of it",
            published="exponent 1/2",
            measured=floor.measured,
            quantity=r"exponent of $\lambda^\ell$ in that squared distance",
            rule=rule,
            holds=floor.holds,
            control=Control.of(f"the offsets take {FROZEN}", falls(FROZEN, 0.5)),
            note="The theorem is an upper bound, so a larger exponent agrees with it",
        ),
    ]
