"""The chapter's calls of ``papers.compare``: who takes part, in what, and how often."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from papers.contest.compare import compare
from papers.contest.comparison import KEYS
from papers.contest.draws import NoPlaceError
from papers.contest.scenario import Scenario, as_scenario
from papers.errors import UnobservableError
from papers.estimators.methods import METHODS
from papers.grid.cases import solved_net
from papers.lab import undecided
from papers.lab.run import Run
from papers.studies.comparison.settings import Settings
from papers.studies.wording import joined

OURS, PLAIN = "robust", "wls"
CONTESTANTS = (*METHODS, "gm", "lts")
# On a feeder the convex methods are slow, since ammeters make each of them refit many times.
ON_THE_FEEDER = (PLAIN, "lnr", OURS, "lts")
THIN = " (thin)"

# Each figure's scenarios, and their draws on 14 buses. The larger a gap, the fewer decide it.
ROUNDS = {
    "contest": dict.fromkeys(
        ("random", "agreeing", "faint", "frozen", "heavy-tailed", "sigma-x5"), 150
    ),
    "more_errors": dict.fromkeys(("clean", "correlated", "sigma-x2", "stealth"), 50)
    | {"reversed": 100, "random" + THIN: 300, "agreeing" + THIN: 150, "leverage" + THIN: 40},
    "wrong_model": dict.fromkeys(("noise-x2", "noise-x5", "status", "tap", "persistent"), 20),
}
TRIALS = {label: count for scenarios in ROUNDS.values() for label, count in scenarios.items()}
NO_GROSS_ERRORS = ("clean", "heavy-tailed", "correlated", "status", "tap")
# What a scenario leaves that the network has no place for.
NO_DRAWS = pd.DataFrame(
    columns=[*KEYS, "trial", "error", "oracle", "alarm", "misleading"], dtype=float
)
FEEDER_TRIALS, SMALLEST_BUSES, LEAST_TRIALS = 24, 14, 12

# Those that had no part in the making of robust.
UNSEEN = ("frozen", "heavy-tailed", "correlated", "sigma-x2", "sigma-x5")
# The settings that every claim on these draws rests on.
SETUP = (
    *("networks", "sigma_power", "sigma_voltage", "smallest_error", "largest_error"),
    *("rho", "trials"),
)


def scenario(settings: Settings, label: str, net: Any, share: float | None = None) -> Scenario:
    """Return the named scenario, from those settings alone that bear on it."""
    named, own = as_scenario("clean" if share == 0 else label.removesuffix(THIN)), dict[str, Any]()
    if named.fault not in NO_GROSS_ERRORS:
        own["share"] = share or settings.rho
        own["error_size"] = settings.smallest_error, settings.largest_error
    if label == "persistent":
        own["snapshots"] = settings.snapshots
    if label != "feeder":
        own["metering"] = "thin" if label.endswith(THIN) else "rich"
        own["sigma_voltage"] = settings.sigma_voltage
        own["sigma_power"] = settings.sigma_power * net.sn_mva
    return replace(named, **own)


def play(
    run: Run[Settings],
    label: str,
    trials: int | None = None,
    methods: Sequence[str] = CONTESTANTS,
    network: str | None = None,
    share: float | None = None,
) -> pd.DataFrame:
    """Return a scenario's draws, by default on the first network. A larger one gets fewer."""
    source, most = network or run.settings.networks[0], trials or TRIALS[label]
    net = solved_net(source)
    count = max(min(most, round(most * SMALLEST_BUSES / len(net.bus))), LEAST_TRIALS)
    world = {label: scenario(run.settings, label, net, share)}
    try:
        return _draws(run, methods, {Path(source).name: net}, world, count)
    except (NoPlaceError, UnobservableError):
        return NO_DRAWS


def on_the_feeder(run: Run[Settings]) -> pd.DataFrame:
    from pandapower.networks import create_cigre_network_mv

    net = create_cigre_network_mv(with_der="pv_wind")
    world = {"feeder": scenario(run.settings, "feeder", net)}
    return _draws(run, ON_THE_FEEDER, {"CIGRE MV": net}, world, FEEDER_TRIALS)


def _draws(run: Run[Settings], methods: Any, nets: Any, worlds: Any, trials: int) -> pd.DataFrame:
    """Times differ from run to run, so the chapter has none."""
    result = compare(methods, nets, worlds, run.count(trials), run.settings.seed)
    return result.draws.assign(seconds=0.0)


def together(*parts: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or [NO_DRAWS], ignore_index=True)


def unplayed(draws: pd.DataFrame, labels: Iterable[str]) -> str:
    """Say which of these scenarios have no draws."""
    if not (missing := [f"*{label}*" for label in labels if label not in set(draws["scenario"])]):
        return ""
    that = "those are" if len(missing) > 1 else "that is"
    return f"This network has no place for {joined(missing)}, so {that} {undecided.WORDS}."


def of(draws: pd.DataFrame, scenario: str, method: str) -> pd.DataFrame:
    return draws[(draws["scenario"] == scenario) & (draws["method"] == method)]


def draw_counts(draws: pd.DataFrame) -> str:
    """Say how many draws each scenario has."""
    counts = draws.groupby("scenario", sort=False)["trial"].nunique()
    if counts.nunique() == 1:
        return f"{counts.iloc[0]} draw{'s' * int(counts.iloc[0] > 1)} each"
    groups = counts.groupby(counts, sort=False)
    return "; ".join(f"{count} draws of {', '.join(some.index)}" for count, some in groups)
