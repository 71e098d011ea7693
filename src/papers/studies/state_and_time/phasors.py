"""Fig. 8: PMU sites whose clocks turn their phasors."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from papers.clocks import Gossip
from papers.clocks.descent import Stopping
from papers.clocks.identifiability import variance_bounds
from papers.clocks.phasors import Sites
from papers.clocks.sampling import complex_normal
from papers.clocks.sensors import Fleet
from papers.lab import style
from papers.lab.claims import Claim, Control, Evidence, all_of, unanimous
from papers.lab.exhibits import Figure
from papers.lab.intervals import Interval, exact, median, ratio_of_means, summarise
from papers.lab.run import Run
from papers.studies.pmu_sites import HERTZ, Placement
from papers.studies.state_and_time import curves, scenes
from papers.studies.state_and_time.curves import AO, BOUND, TAYLOR, by_trial, gossip_label
from papers.studies.state_and_time.scenes import CLOSE
from papers.studies.state_and_time.settings import Settings

TRIALS = 1000
# The paper's Taylor baseline falls behind from this spread on, in seconds.
PRINTED_SPREAD = 1e-3
FLAT = "the flat start"
DEPENDS_ON = (
    *("trials", "network", "grid_noise", "fluctuation", "offset_spreads", "tolerance"),
    *scenes.GOSSIP,
)


def trial(
    settings: Settings, placement: Placement, centre: Sites, rng: np.random.Generator
) -> list[dict[str, Any]]:
    fleet, rounds = centre.fleet, settings.gossip_rounds[-1]
    graph = scenes.random_graph(rng, fleet.size, settings.link_probability)
    network, stopping = Sites(fleet, Gossip(graph, rounds)), Stopping(settings.tolerance)
    state = placement.voltages(rng, 1, settings.fluctuation)
    shares, zeros = np.r_[0, rng.uniform(-1, 1, fleet.size - 1)], np.zeros(fleet.size)
    noise = settings.grid_noise * complex_normal(rng, len(fleet.owner), 1)
    # Turning a site changes no information, so one bound serves every spread.
    bound = variance_bounds(
        fleet, state, zeros, settings.grid_noise**2, static=True
    ).state_variance.mean()
    methods = {AO: centre.descend, gossip_label(rounds): network.descend, TAYLOR: centre.taylor}
    rows = []
    for spread in settings.offset_spreads:
        turns = np.exp(-1j * fleet.carriers * spread * shares)[fleet.owner, None]
        readings = turns * (centre.matrix @ state.T) + noise
        for method, fit in methods.items():
            error = np.mean(np.abs(fit(readings, zeros, stopping).states - state) ** 2, axis=(1, 2))
            rows.append({"spread": spread, "method": method, "state_error": error.max()})
        rows.append({"spread": spread, "method": BOUND, "state_error": bound})
    flat = float(np.mean(np.abs(state - 1) ** 2))
    return [row | {"doing_nothing": flat} for row in rows]


def _fleet(settings: Settings, placement: Placement) -> Fleet:
    return Fleet(placement.sites(settings.grid_noise, placement.many))


def experiment(run: Run[Settings], placement: Placement) -> pd.DataFrame:
    centre = Sites(_fleet(run.settings, placement))
    return run.simulate("phasors", partial(trial, run.settings, placement, centre), TRIALS)


def figure(trials: pd.DataFrame) -> Figure:
    statistics = {
        "state_error": ("state_error", curves.skewed_mean),
        "state_error_median": ("state_error", median),
    }
    data = summarise(trials, ["spread", "method"], **statistics)
    data = curves.with_doing_nothing(data, trials, "spread")
    drawing, (left, right) = style.panels(1, 2, height=3.9, sharey=True)
    for axes, column, title in (
        (left, "state_error", "Mean"),
        (right, "state_error_median", "Median"),
    ):
        curves.draw_doing_nothing(axes, data, "spread", "doing_nothing", FLAT)
        curves.draw_methods(axes, data, "spread", column)
        axes.set(xscale="log", xlabel="largest offset (s)", title=title)
    left.set_ylabel("squared voltage error per bus (pu²)")
    style.legend_below(drawing, 3)
    caption = f"""Voltage error over {trials["trial"].nunique():,} trials, with 95% bands.
        {curves.nothing_remark(trials, FLAT)}"""
    alt = "Mean and median voltage error against offset size for AO, G-AO, Taylor and the bound."
    return Figure("fig8", drawing, data, caption, alt, shows=_finding(data))


def _finding(data: pd.DataFrame) -> str:
    spreads, bound = data["spread"].unique(), curves.column_of(data, BOUND)[0].value

    def leaves(method: str, column: str) -> str:
        errors = np.array([each.value for each in curves.column_of(data, method, column)])
        far = spreads[errors > CLOSE * bound]
        return f"leaves the bound at {far[0]:g} s" if len(far) else "stays near the bound"

    mean, middle = (leaves(AO, column) for column in ("state_error", "state_error_median"))
    rare = ", so only a minority of its fits go astray" * (mean != middle and "stays" in middle)
    return f"""As the offsets grow, Taylor's mean error {leaves(TAYLOR, "state_error")}. AO's mean
        {mean}, and its median {middle}{rare}."""


@dataclass(frozen=True)
class _Ratios:
    trials: pd.DataFrame
    spreads: tuple[float, ...]

    def of(self, top: str, bottom: str) -> dict[float, Interval]:
        pairs = zip(*(by_trial(self.trials, m, "spread").T for m in (top, bottom)), strict=True)
        return dict(zip(self.spreads, (ratio_of_means(*pair) for pair in pairs), strict=True))


def _falls_behind(ratios: list[Interval]) -> Evidence:
    least = min(ratios, key=lambda ratio: ratio.value, default=Interval(1, 0, np.inf))
    return Evidence(least, all_of(ratio.above(CLOSE) for ratio in ratios))


def claims(run: Run[Settings], placement: Placement, trials: pd.DataFrame) -> list[Claim]:
    settings, ours = run.settings, gossip_label(run.settings.gossip_rounds[-1])
    fleet, ratios = _fleet(settings, placement), _Ratios(trials, settings.offset_spreads)
    rival, efficiency = ratios.of(TAYLOR, AO), ratios.of(ours, BOUND)
    large = [ratio for spread, ratio in rival.items() if spread >= PRINTED_SPREAD]
    worst = max(efficiency.values(), key=lambda ratio: ratio.value)
    near = [f"{spread:g}" for spread, ratio in efficiency.items() if ratio.below(CLOSE)]
    widest, bound = (by_trial(trials, method, "spread")[:, -1] for method in (ours, BOUND))
    zeros = np.zeros(fleet.size)
    least = variance_bounds(fleet, placement.case.voltages[None], zeros, 1.0, static=True)
    open_questions = len(least.unidentifiable) + len(least.undetermined_states)
    claim = partial(Claim, where="Fig. 8", depends_on=DEPENDS_ON)
    smallest = rival[settings.offset_spreads[0]]
    breaks = _falls_behind(large)
    return [
        claim(
            id="pmu-count",
            statement="The listed PMUs take 62 phasors, which determine the state and the offsets",
            published="62 phasors",
            measured=exact(len(fleet.owner)),
            quantity="number of phasors read",
            rule="the count is the printed one, and the Fisher test leaves nothing open",
            holds=len(fleet.owner) == 62 and not open_questions,
            depends_on=("network",),
        ),
        claim(
            id="taylor-on-par",
            statement="For small offsets, the Taylor method and the paper's are on a par",
            published="errors on a par",
            measured=smallest,
            quantity="Taylor's mean error over AO's at the smallest offsets",
            rule=f"at the smallest spread, Taylor's error is within a factor of {CLOSE} of AO's",
            holds=smallest.within(1 / CLOSE, CLOSE),
            note="Both are centralised. With tiny offsets, stopping near the start can beat the "
            "bound",
        ),
        claim(
            id="taylor-breaks",
            role="main",
            where="Section VII, Fig. 8",
            statement="From offsets of a millisecond on, the exact model beats the Taylor "
            "expansion",
            published="Taylor is worse from 0.001 s on",
            measured=breaks.measured,
            quantity="least ratio of Taylor's mean error to AO's",
            rule=f"Taylor's mean error is over {CLOSE} times AO's at every such spread (the least "
            "is shown)",
            holds=breaks.holds,
            control=Control.of("the offsets have the smallest spread", _falls_behind([smallest])),
            note="We did not have the rival's paper, so the Taylor method is our version of it",
        ),
        claim(
            id="near-the-bound",
            statement="The paper's method comes close to the Cramér-Rao bound",
            published="an error close to the bound",
            measured=worst,
            quantity="largest ratio of G-AO's mean error to the bound",
            rule=f"""G-AO's mean error is below {CLOSE} times the bound at every spread (the worst
            is shown). It is undecided if the range of spreads, which the text omits, decides it""",
            holds=unanimous(ratio.below(CLOSE) for ratio in efficiency.values()),
            note=f"""It holds where the largest offset, in seconds, is
            {", ".join(near) or "none of those tried"}. At the largest spread,
            {np.sum(widest > 100 * bound)} of {len(widest)} runs end in a false minimum, over 100
            times the bound. Half a cycle of the mains is {0.5 / HERTZ:.2g} s""",
        ),
    ]
