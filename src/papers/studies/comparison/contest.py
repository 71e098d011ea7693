"""The chapter's calls of ``papers.compare``: who takes part, in what, and how often."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from papers.contest.compare import compare
from papers.contest.scenario import Scenario, as_scenario
from papers.estimators.methods import METHODS
from papers.grid.cases import solved_net
from papers.lab.run import Run
from papers.studies.comparison.settings import Settings

OURS, PLAIN = "robust", "wls"
CONTESTANTS = (*METHODS, "gm", "lts")
# On a feeder the convex methods are slow, since ammeters make each of them refit many times.
ON_THE_FEEDER = (PLAIN, "lnr", OURS, "lts")
THIN = " (thin)"

# Each round's scenarios, and its draws on 14 buses. The larger a gap, the fewer decide it.
MAIN = ("random", "agreeing", "faint", "frozen", "heavy-tailed", "sigma-x5"), 150
FURTHER = (
    (("clean", "correlated", "sigma-x2", "stealth"), 50),
    (("reversed",), 100),
    (("random" + THIN,), 300),
    (("agreeing" + THIN,), 150),
    (("leverage" + THIN,), 40),
)
MISMODELLED = ("noise-x2", "noise-x5", "status", "tap", "persistent"), 20
FEEDER_TRIALS, SMALLEST_BUSES, LEAST_TRIALS = 24, 14, 12

# Those that had no part in the making of robust.
UNSEEN = ("frozen", "heavy-tailed", "correlated", "sigma-x2", "sigma-x5")
# The settings that every claim on these draws rests on.
SETUP = (
    *("networks", "sigma_power", "sigma_voltage", "smallest_error", "largest_error"),
    *("rho", "trials"),
)


def scenario(settings: Settings, label: str, net: Any, **changes: Any) -> Scenario:
    """Return the named scenario at the chapter's settings."""
    named = as_scenario(label.removesuffix(THIN))
    own: dict[str, Any] = {
        "share": settings.rho,
        "error_size": (settings.smallest_error, settings.largest_error),
        "snapshots": settings.snapshots,
    }
    if label != "feeder":
        own["metering"] = "thin" if label.endswith(THIN) else "rich"
        own["sigma_voltage"] = settings.sigma_voltage
        own["sigma_power"] = settings.sigma_power * net.sn_mva
    return replace(named, **own | changes)


def contest(
    run: Run[Settings],
    labels: Iterable[str] | Mapping[str, float],
    trials: int,
    methods: Sequence[str] = CONTESTANTS,
    network: str | None = None,
) -> pd.DataFrame:
    """Return the draws, by default on the first network. A larger one gets fewer ``trials``.

    A mapping gives the shares of random errors, by their labels.
    """
    settings = run.settings
    name = network or settings.networks[0]
    net = solved_net(name)
    if isinstance(labels, Mapping):
        worlds = {k: scenario(settings, "random", net, share=v) for k, v in labels.items()}
    else:
        worlds = {k: scenario(settings, k, net) for k in labels if k != "tap" or len(net.trafo)}
    count = max(min(trials, round(trials * SMALLEST_BUSES / len(net.bus))), LEAST_TRIALS)
    return _draws(run, methods, {name: net}, worlds, count)


def _draws(run: Run[Settings], methods: Any, nets: Any, worlds: Any, trials: int) -> pd.DataFrame:
    """Times differ from run to run, so the chapter has none."""
    result = compare(methods, nets, worlds, run.count(trials), run.settings.seed)
    return result.draws.assign(seconds=0.0)


def main_round(run: Run[Settings]) -> pd.DataFrame:
    return contest(run, *MAIN)


def second_round(run: Run[Settings]) -> pd.DataFrame:
    return pd.concat((contest(run, *each) for each in FURTHER), ignore_index=True)


def third_round(run: Run[Settings]) -> pd.DataFrame:
    from pandapower.networks import create_cigre_network_mv

    net = create_cigre_network_mv(with_der="pv_wind")
    world = {"feeder": scenario(run.settings, "feeder", net)}
    feeder = _draws(run, ON_THE_FEEDER, {"CIGRE MV": net}, world, FEEDER_TRIALS)
    return pd.concat([contest(run, *MISMODELLED), feeder], ignore_index=True)


def of(draws: pd.DataFrame, scenario: str, method: str) -> pd.DataFrame:
    return draws[(draws["scenario"] == scenario) & (draws["method"] == method)]


def draw_counts(draws: pd.DataFrame, by: str = "scenario") -> str:
    """Say how many draws each scenario, or each network, has."""
    counts = draws.groupby(by, sort=False)["trial"].nunique()
    if counts.nunique() == 1:
        return f"{counts.iloc[0]} draws each"
    groups = counts.groupby(counts, sort=False)
    return "; ".join(f"{count} draws of {', '.join(some.index)}" for count, some in groups)
